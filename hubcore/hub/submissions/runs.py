"""Submitted rows in runs: consecutive rows that differ only in ``output_type_id`` and ``value``.

A forecast is usually one run, so work on its task ids is done once and not for each quantile.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

ID, VALUE = "output_type_id", "value"


@dataclass(frozen=True)
class Runs:
    """``keys`` and ``sizes`` have an entry for each run; ``ids`` and ``values`` one for each row."""

    keys: pd.DataFrame
    sizes: np.ndarray
    ids: pd.Categorical
    values: np.ndarray

    @classmethod
    def of(cls, rows: pd.DataFrame) -> "Runs":
        """Each row as a run of its own."""
        keys, sizes = rows.drop(columns=[ID, VALUE]), np.ones(len(rows), dtype=int)
        return cls(keys, sizes, pd.Categorical(rows[ID]), rows[VALUE].to_numpy())

    def spread(self, of_runs: np.ndarray) -> np.ndarray:
        """A value for each run, as one for each row."""
        return np.repeat(of_runs, self.sizes)

    def only(self, keep: np.ndarray) -> "Runs":
        if keep.all():
            return self
        rows = self.spread(keep) if keep.any() else slice(0)
        return Runs(
            self.keys[keep].reset_index(drop=True), self.sizes[keep], self.ids[rows], self.values[rows]
        )

    def only_rows(self, keep: np.ndarray) -> "Runs":
        sizes = np.bincount(self.spread(np.arange(len(self.sizes)))[keep], minlength=len(self.sizes))
        return Runs(self.keys, sizes, self.ids[keep], self.values[keep]).only(sizes > 0)

    def files_of(self, rows: np.ndarray) -> list[str]:
        """The files that hold these rows, in order."""
        runs = np.unique(self.spread(np.arange(len(self.sizes)))[rows])
        return self.keys["file"].iloc[runs].unique().tolist()

    def frame(self) -> pd.DataFrame:
        """A row for each submitted row."""
        rows = self.keys.iloc[self.spread(np.arange(len(self.sizes)))].reset_index(drop=True)
        after_type = rows.columns.get_loc("output_type") + 1
        rows.insert(after_type, VALUE, self.values)
        rows.insert(after_type, ID, self.ids)
        return rows


def folded_into_runs(table: pa.Table) -> pa.Table:
    """A file's rows as a row for each run, whose ids and values are lists."""
    columns = {name: _whole(column) for name, column in zip(table.column_names, table.columns, strict=True)}
    is_bound = np.zeros(table.num_rows + 1, dtype=bool)
    is_bound[[0, -1]] = True
    for name, column in columns.items():
        if name not in (ID, VALUE):
            is_bound[1:-1] |= _changes(column.indices if pa.types.is_dictionary(column.type) else column)
    positions = np.flatnonzero(is_bound).astype(np.int32)
    bounds = pa.Array.from_buffers(pa.int32(), len(positions), [None, pa.py_buffer(positions)])
    starts = bounds.slice(0, len(bounds) - 1)
    folded = [
        pa.ListArray.from_arrays(bounds, column) if name in (ID, VALUE) else column.take(starts)
        for name, column in columns.items()
    ]
    return pa.Table.from_arrays(folded, list(columns))


def _changes(cells: pa.Array) -> np.ndarray:
    """Whether each cell but the first differs from the one before. Null equals null."""
    if cells.null_count or cells.type not in (pa.int32(), pa.date32()) or not len(cells):
        cells = pc.dictionary_encode(cells, null_encoding="encode").indices
    codes = np.frombuffer(cells.buffers()[1] or b"", np.int32, len(cells), 4 * cells.offset)
    return codes[1:] != codes[:-1]


def _whole(column: pa.ChunkedArray) -> pa.Array:
    return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
