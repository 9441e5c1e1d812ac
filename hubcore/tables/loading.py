"""From a DataFrame, or a file of any supported form, to a sheet with tidy, named columns."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias, Union

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hubcore.errors import HubcoreError, listing
from hubcore.tables.cells.text import tidy_column
from hubcore.tables.files import read_bytes
from hubcore.tables.formats.binary import read_binary
from hubcore.tables.formats.decoding import to_utf8
from hubcore.tables.formats.delimited import read_delimited
from hubcore.tables.formats.frames import read_frame
from hubcore.tables.formats.workbook import read_workbook
from hubcore.tables.sheet import Dialect, Sheet, match_names, name_key

if TYPE_CHECKING:
    import pandas as pd

TableLike: TypeAlias = Union[str, os.PathLike[str], "pd.DataFrame"]

_FORMS = {b"PAR1": "parquet", b"ARROW1": "arrow", b"PK\x03\x04": "xlsx"}
_UNREADABLE = {
    b"version https://git-lfs": "is a Git LFS pointer, not the table. Run `git lfs pull`.",
    b"\xd0\xcf\x11\xe0": "is an old or password-protected Excel workbook. Save it as xlsx or CSV.",
    b"\x1f\x8b": "is packed with gzip. Unpack it first.",
}
_INDEX_KEYS = {"", "x", "1", "index", "unnamed0", "indexlevel0"}  # as R and pandas name row numbers


def load(
    source: TableLike,
    dialect: Dialect,
    expected: Mapping[str, pa.DataType],
    *,
    rename: bool = True,
    only_expected: bool = False,
    data: bytes | None = None,
) -> Sheet:
    """Read a DataFrame, or a file by its content, not its name.

    With ``rename``, columns that nearly have an ``expected`` name get it. Its type is only a hint
    that saves time: ``typed_columns.typed`` has the last word. With ``only_expected``, the other
    columns may be left unread. ``data`` stands in for the file's content.
    """
    path = Path(source) if isinstance(source, str | os.PathLike) else None
    sheet = Sheet(str(path or "DataFrame"), dialect)
    try:
        if path is None:
            sheet.form, sheet.table = "frame", read_frame(source, sheet.name)
        else:
            _read_file(path, read_bytes(path) if data is None else data, sheet, expected, only_expected)
        if sheet.form not in ("csv", "xlsx"):
            sheet.row_numbers = np.arange(1, sheet.table.num_rows + 1)
        _tidy_cells(sheet)
        _drop_empty_rows(sheet)
        _name_columns(sheet, expected, rename)
    except pa.ArrowException as error:
        raise HubcoreError(f"{sheet.name}: cannot be read ({error}). Save it again as CSV.") from error
    return sheet


def _read_file(
    path: Path, data: bytes, sheet: Sheet, expected: Mapping[str, pa.DataType], only_expected: bool
) -> None:
    suffix = path.suffix[1:].lower()
    for start, problem in _UNREADABLE.items():
        if data.startswith(start):
            raise HubcoreError(f"{path}: {problem}")
    sheet.form = next((form for start, form in _FORMS.items() if data.startswith(start)), "csv")
    if sheet.form == "csv" and suffix in ("parquet", "arrow") and b"\0" in data[:1000]:
        sheet.form = suffix  # damaged, which its own reader explains best
    if sheet.form == "csv":
        read_delimited(to_utf8(data, sheet), sheet, expected)
    elif sheet.form == "xlsx":
        read_workbook(data, sheet, expected)
    else:
        keys = set(map(name_key, expected))
        wanted = (lambda name: name_key(name) in keys) if only_expected else None
        sheet.table = read_binary(data, sheet.form, sheet.name, wanted=wanted)


def _tidy_cells(sheet: Sheet) -> None:
    columns = []
    for column in sheet.table.columns:
        if pa.types.is_dictionary(column.type):
            column = column.cast(column.type.value_type)
        if column.type in (pa.string(), pa.large_string(), pa.string_view()):
            text = column.cast(pa.string())
            column = tidy_column(text)
            if column is not text:
                sheet.note("Trimmed spaces and invisible characters from cells.")
        columns.append(column)
    sheet.table = pa.table(columns, names=sheet.table.column_names)


def _drop_empty_rows(sheet: Sheet) -> None:
    if sheet.table.num_columns and all(column.null_count for column in sheet.table.columns):
        filled = np.zeros(sheet.table.num_rows, dtype=bool)
        for column in sheet.table.columns:
            filled |= pc.is_valid(column).to_numpy()
        if not filled.all():
            sheet.note("Skipped empty rows.")
            sheet.keep_rows(filled)


def _name_columns(sheet: Sheet, expected: Mapping[str, pa.DataType], rename: bool) -> None:
    kept: list[tuple[str, pa.ChunkedArray]] = []
    for place, (name, column) in enumerate(zip(sheet.table.column_names, sheet.table.columns, strict=True)):
        if not name and column.null_count == len(column):
            sheet.note("Dropped empty columns.")
        elif name not in expected and _is_index(name, column, first=not kept):
            sheet.note("Dropped a column of row numbers.")
        else:
            kept.append((name or f"column_{place + 1}", column))
    names = [name for name, _ in kept]
    matches = match_names(names, expected)
    repeated = [[name] * 2 for name, count in Counter(names).items() if count > 1]
    for alike in (*repeated, *matches.values()):
        if len(alike) > 1:
            raise HubcoreError(f"{sheet.name}: the columns {listing(alike)} have the same name. Rename one.")
    renamed = {headings[0]: name for name, headings in matches.items() if rename and headings != [name]}
    if renamed:
        sheet.note(f"Read the column names {listing(renamed)} as {listing(renamed.values())}.")
    sheet.table = pa.table({renamed.get(name, name): column for name, column in kept})


def _is_index(name: str, column: pa.ChunkedArray, *, first: bool) -> bool:
    if name == "__index_level_0__":
        return pa.types.is_integer(column.type)
    if not first or name_key(name) not in _INDEX_KEYS or name == "1" or column.null_count or not len(column):
        return False
    # Rows may have been filtered or sorted since they were numbered; codes such as 06 are no row numbers.
    numbers = pc.all(pc.match_substring_regex(column.cast(pa.string()), r"^(0|[1-9][0-9]*)$")).as_py()
    return numbers and len(pc.unique(column)) == len(column)
