"""Add rows to a data set of the hub, keeping its columns, its format and its earlier rows."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import PurePosixPath
from urllib.parse import quote, unquote

import numpy as np
import pandas as pd
import pyarrow as pa

from hubcore.errors import HubcoreError, listing
from hubcore.hub.config.sections import DataSource
from hubcore.hub.hub import Hub
from hubcore.observations.codes import with_known_codes
from hubcore.observations.datasets import dataset_files, find_dataset, is_there, na_codes, read_cells
from hubcore.tables.keys import match_rows
from hubcore.tables.read import load, read_table, to_frame
from hubcore.tables.sheet import Dialect
from hubcore.tables.typed_columns import ARROW_TYPES, typed
from hubcore.tables.types import ColumnType
from hubcore.tables.write import encode


def differ(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Tell where values differ by more than floating-point noise."""
    return ~np.isclose(before, after, rtol=1e-13, atol=0, equal_nan=True)


@dataclass(eq=False)
class Dataset:
    """A data set being edited: the rows ``stored`` on disk (None if it is new), and the ``rows`` to be.

    A stored row keeps its index label in ``rows``.
    """

    hub: Hub
    path: str
    types: Mapping[str, ColumnType]
    stored: pd.DataFrame | None = None
    schema: pa.Schema | None = None
    rows: pd.DataFrame | None = field(init=False)

    def __post_init__(self) -> None:
        self.rows = self.stored

    @property
    def is_folder(self) -> bool:
        return self.hub.path(self.path).is_dir()

    def match(self, new: pd.DataFrame, keys: Sequence[str], value: str) -> tuple[np.ndarray, np.ndarray]:
        """Return the position of each new row's key (or -1), and whether its value differs there."""
        if self.rows is None or self.rows.empty:
            return np.full(len(new), -1), np.zeros(len(new), dtype=bool)
        found = match_rows(new[list(keys)].astype(self.rows[list(keys)].dtypes), self.rows, keys)
        before, after = self.rows[value].to_numpy(dtype=float)[found], new[value].to_numpy(dtype=float)
        return found, (found >= 0) & differ(before, after)

    def put(self, new: pd.DataFrame, keys: Sequence[str], value: str) -> tuple[int, int]:
        """Append the rows with new keys, and replace those whose value differs. Returns both counts."""
        found, differs = self.match(new, keys, value)
        if self.rows is None:
            self.rows = new.reset_index(drop=True)
            return len(new), 0
        start = max([len(self.rows if self.stored is None else self.stored), *(self.rows.index[-1:] + 1)])
        added = new[found < 0].set_axis(range(start, start + (found < 0).sum()))
        replacing = new[differs].set_axis(self.rows.index[found[differs]])
        parts = [part for part in (self.rows.drop(replacing.index), replacing, added) if len(part)]
        self.rows = pd.concat(parts or [self.rows]).sort_index()[list(self.rows)]
        return len(added), len(replacing)

    def remove_values(self, unwanted: pd.DataFrame, keys: Sequence[str], value: str) -> int:
        """Remove the rows that have these keys and a value. Returns their count."""
        found, differs = self.match(unwanted.assign(**{value: np.nan}), keys, value)
        if self.rows is not None:
            self.rows = self.rows.drop(self.rows.index[found[differs]])
        return int(differs.sum())

    def files(self) -> dict[str, bytes]:
        """Return what to write so that the data set holds ``rows``."""
        if self.rows is None:
            return {}
        changed = self._changed_labels()
        added = self.rows if self.stored is None else self.rows[self.rows.index >= len(self.stored)]
        if added.empty and changed.empty:
            return {}
        if not self.is_folder:
            return {self.path: encode(self._table(self.rows), self.path.rpartition(".")[2].lower())}
        return self._rewritten_parts(changed) | self._new_parts(added)

    def _changed_labels(self) -> pd.Index:
        if self.stored is None or self.rows is None:
            return pd.Index([])
        before, after = self.stored, self.rows.reindex(self.stored.index)[list(self.stored)]
        same = (before == after).fillna(False) | (before.isna() & after.isna())
        return before.index[~same.all(axis=1)]

    def _rewritten_parts(self, changed: pd.Index) -> dict[str, bytes]:
        """Return the files of a folder that hold a changed row. Its rows were read file after file."""
        files, start = {}, 0
        for file in dataset_files(self.hub, self.path) if len(changed) else ():
            part = read_table(file, self.types)
            labels = pd.RangeIndex(start, start := start + part.num_rows)
            if self.rows is not None and labels.isin(changed).any():
                table = self._table(self.rows[self.rows.index.isin(labels)]).select(part.column_names)
                files[file.relative_to(self.hub.root).as_posix()] = encode(table, file.suffix[1:].lower())
        return files

    def _new_parts(self, added: pd.DataFrame) -> dict[str, bytes]:
        if added.empty:
            return {}
        sample = dataset_files(self.hub, self.path)[0].relative_to(self.hub.path(self.path))
        keys = [unquote(part.partition("=")[0]) for part in sample.parts[:-1] if "=" in part]
        files = {}
        for _, rows in added.groupby(keys, dropna=False) if keys else [((), added)]:
            table = self._table(rows)
            folders = [f"{quote(key)}={quote(str(table[key][0].as_py() or ''), safe='')}" for key in keys]
            stored = table.select([n for n in table.column_names if self.schema and n in self.schema.names])
            data = encode(stored, sample.suffix[1:].lower())
            name = f"import-{hashlib.sha256(data).hexdigest()[:12]}{sample.suffix}"
            files[str(PurePosixPath(self.path, *folders, name))] = data
        return files

    def _table(self, rows: pd.DataFrame) -> pa.Table:
        table = pa.Table.from_pandas(rows, preserve_index=False)
        wanted = {name: ARROW_TYPES[column_type] for name, column_type in self.types.items()}
        stored = {column.name: column.type for column in self.schema or () if column.type != pa.null()}
        columns = {}
        for name, column in zip(table.column_names, table.columns, strict=True):
            column = column.cast(wanted.get(name, column.type))
            try:
                columns[name] = column.cast(stored.get(name, column.type))
            except pa.ArrowException:  # such as a fraction for a column of whole numbers
                columns[name] = column
            if columns[name].type == pa.float32():  # which would round
                columns[name] = column
        return pa.table(columns)


def open_dataset(hub: Hub, stem: str, types: Mapping[str, ColumnType], source: DataSource) -> Dataset:
    """Return the data set that ``source`` names, or else the one called ``stem``."""
    path = source.file or find_dataset(hub, stem) or f"{stem}.csv"
    files = dataset_files(hub, path)
    if (
        {file.suffix.lower() for file in files} - {".csv", ".parquet", ".arrow"}
        or source.decimal == ","
        or source.encoding
    ):
        raise HubcoreError(
            f"{path}: is kept in a form that import does not write ({listing({f.suffix for f in files})}, or "
            "with a decimal or encoding setting). Move it out of the hub, drop its settings and "
            "import it first."
        )
    if not is_there(hub.path(path)):
        return Dataset(hub, path, types)
    sheet = load(
        hub.path(files[0]),
        Dialect(source.date_order),
        dict.fromkeys(types, pa.string()),
        na_codes=na_codes(hub),
    )
    if hub.path(path).is_dir():
        rows = to_frame(read_cells(hub, path, types, source))
    else:  # columns that we know nothing of stay as they are written
        names = sheet.table.column_names
        rows = to_frame(
            pa.table({n: typed(sheet, n, types[n]) if n in types else sheet.table[n] for n in names})
        )
    texts = [name for name in rows if types.get(name) == "character"]
    task_ids = {name: name for name in hub.config.task_id_types} | {
        source.location or "location": hub.roles.location
    }
    rows = rows.assign(**{n: with_known_codes(hub, rows[n], task_ids[n]) for n in texts if task_ids.get(n)})
    schema = sheet.table.schema
    if sheet.form == "csv":
        schema = pa.schema([(name, pa.null()) for name in schema.names])
    return Dataset(hub, path, types, rows, schema)
