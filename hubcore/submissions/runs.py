"""Submitted rows in runs: consecutive rows that differ only in ``output_type_id`` and ``value``.

A forecast is usually one run, so work on its task ids is done once and not for each quantile.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from hubcore.tables.buffers import as_numpy, bits_of
from hubcore.tables.keys import column_codes

ID, VALUE = "output_type_id", "value"
NULL_CELLS = ["", "NA"]
ROWS_PER_SLICE = 100  # copying a slice costs about as much as masking this many rows


@dataclass(frozen=True)
class Runs:
    """``keys`` and ``sizes`` have an entry for each run; ``id_codes`` and ``values`` one for each row.

    ``id_codes`` are positions in ``id_cells``, or -1 for null. Each file adds its own cells.
    """

    keys: pd.DataFrame
    sizes: np.ndarray
    id_codes: np.ndarray
    id_cells: pa.Array
    values: np.ndarray

    @classmethod
    def of(cls, rows: pd.DataFrame) -> "Runs":
        """Each row as a run of its own."""
        keys, sizes = rows.drop(columns=[ID, VALUE]), np.ones(len(rows), dtype=int)
        codes, cells = column_codes(rows[ID])
        return cls(
            keys, sizes, codes, pa.array(map(str, cells.tolist()), pa.string()), rows[VALUE].to_numpy()
        )

    @classmethod
    def of_files(cls, keys: pd.DataFrame, folded: pa.Table) -> "Runs":
        """``folded`` has a chunk for each file. Most uses want few of the ids, so they are not unified."""
        sizes = pc.list_value_length(folded[VALUE]).to_numpy()
        values = pc.list_flatten(folded[VALUE]).to_numpy()
        codes, cells, row, n_cells = np.empty(len(values), np.int32), [pa.nulls(0, pa.string())], 0, 0
        for ids in pc.list_flatten(folded[ID]).chunks:
            of_file = np.add(as_numpy(ids.indices), n_cells, out=codes[row : row + len(ids)])
            if ids.null_count:
                of_file[~bits_of(ids, 0)] = -1
            cells.append(ids.dictionary)
            row, n_cells = row + len(ids), n_cells + len(cells[-1])
        return cls(keys, sizes, codes, pa.concat_arrays(cells), values)

    @cached_property
    def found(self) -> dict[Hashable, Any]:
        """What has been worked out about these rows, for those who look at them next."""
        return {}

    def ids(self) -> tuple[np.ndarray, pa.Array]:
        """Each row's position, or -1, among the ids in use, which are trimmed and sorted."""
        codes, is_used = self.id_codes.astype(np.intp), np.zeros(len(self.id_cells) + 1, dtype=bool)
        is_used[codes] = True
        used = np.flatnonzero(is_used[:-1])
        spellings = self.id_cells.take(used).dictionary_encode()
        trimmed = pc.utf8_trim_whitespace(spellings.dictionary)
        labels = trimmed.filter(pc.invert(pc.is_in(trimmed, pa.array(NULL_CELLS)))).unique().sort()
        places = np.full(len(is_used), -1)
        places[used] = pc.index_in(trimmed, labels).take(spellings.indices).fill_null(-1).to_numpy()
        return places[codes], labels

    def spread(self, of_runs: np.ndarray) -> np.ndarray:
        """A value for each run, as one for each row."""
        return np.repeat(of_runs, self.sizes)

    def only(self, keep: np.ndarray) -> "Runs":
        if keep.all():
            return self
        edges = np.r_[0, np.cumsum(self.sizes)][np.flatnonzero(np.diff(keep, prepend=False, append=False))]
        if len(edges) * ROWS_PER_SLICE < len(self.values):
            stretches = [slice(0), *map(slice, edges[::2].tolist(), edges[1::2].tolist())]
            codes, values = (
                np.concatenate([of[s] for s in stretches]) for of in (self.id_codes, self.values)
            )
        else:
            rows = self.spread(keep)
            codes, values = self.id_codes[rows], self.values[rows]
        return Runs(self.keys[keep].reset_index(drop=True), self.sizes[keep], codes, self.id_cells, values)

    def only_rows(self, keep: np.ndarray) -> "Runs":
        sizes = np.bincount(self.spread(np.arange(len(self.sizes)))[keep], minlength=len(self.sizes))
        return Runs(self.keys, sizes, self.id_codes[keep], self.id_cells, self.values[keep]).only(sizes > 0)

    def files_of(self, rows: np.ndarray) -> list[str]:
        """The files that hold these rows, in order."""
        runs = np.unique(self.spread(np.arange(len(self.sizes)))[rows])
        return self.keys["file"].iloc[runs].unique().tolist()

    def frame(self) -> pd.DataFrame:
        """A row for each submitted row."""
        rows = self.keys.iloc[self.spread(np.arange(len(self.sizes)))].reset_index(drop=True)
        after_type = rows.columns.get_loc("output_type") + 1
        rows.insert(after_type, VALUE, self.values)
        codes, labels = self.ids()
        rows.insert(after_type, ID, pd.Categorical.from_codes(codes, pd.Index(labels.to_pylist(), dtype=str)))
        return rows
