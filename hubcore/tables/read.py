"""Read a DataFrame, or a table file of any supported form as a user saved it."""

from __future__ import annotations

import gzip
import io
import os
import zipfile
import zlib
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias, Union

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from hubcore.errors import HubcoreError, listing
from hubcore.tables.binary import read_binary
from hubcore.tables.cells import distinct_texts, tidy_column
from hubcore.tables.delimited import read_delimited, to_utf8
from hubcore.tables.files import MAX_FILE_BYTES, check_shape, read_bytes
from hubcore.tables.sheet import Dialect, NaCodes, Sheet, match_names, name_key
from hubcore.tables.typed_columns import ARROW_TYPES, inferred, typed
from hubcore.tables.types import ColumnType, cell_text
from hubcore.tables.workbook import read_workbook

if TYPE_CHECKING:
    import pandas as pd

TableLike: TypeAlias = Union[str, os.PathLike[str], "pd.DataFrame"]

HEAD_BYTES = 1 << 16
_FORMS = {b"PAR1": "parquet", b"ARROW1": "arrow", b"PK\x03\x04": "xlsx"}
_UNREADABLE = {
    b"version https://git-lfs": "is a Git LFS pointer, not the table. Run `git lfs pull`.",
    b"\xd0\xcf\x11\xe0": "is an old or password-protected Excel workbook. Save it as xlsx or CSV.",
    b"\x1f\x8b": "is packed with gzip. Unpack it first.",
}
_INDEX_KEYS = {"", "x", "1", "index", "unnamed0", "indexlevel0"}  # as R and pandas name row numbers


def read_table(
    path: Path,
    types: Mapping[str, ColumnType],
    *,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    only_typed: bool = False,
    data: bytes | None = None,
    na_codes: NaCodes | None = None,
) -> pa.Table:
    """Return the table in a file. Columns named in ``types`` get that type, if present; others are inferred.

    A column gets a name of ``types`` whatever its case, spaces and punctuation. With ``only_typed``
    there are no others. ``data`` stands in for the file's content.
    """
    hints = {name: ARROW_TYPES[column_type] for name, column_type in types.items()}
    sheet = load(
        path,
        Dialect(date_order, decimal, encoding),
        hints,
        only_expected=only_typed,
        data=data,
        na_codes=na_codes,
    )
    return pa.table(
        {
            name: typed(sheet, name, types[name]) if name in types else inferred(sheet, name)
            for name in sheet.table.column_names
            if name in types or not only_typed
        }
    )


def read_column_names(path: Path, types: Mapping[str, ColumnType], dialect: Dialect) -> list[str]:
    """The names that ``read_table`` gives a file's columns, where possible without parsing its rows."""
    data, hints = read_bytes(path), {name: ARROW_TYPES[column_type] for name, column_type in types.items()}
    with suppress(HubcoreError, pa.ArrowException, OSError):
        if data.startswith(b"PAR1"):
            names = pq.read_schema(pa.BufferReader(data)).names
            renamed = {headings[0]: name for name, headings in match_names(names, types).items()}
            return [renamed.get(name, name) for name in names]
        return list(
            load(path, dialect, hints, data=data[: data.rfind(b"\n", 0, HEAD_BYTES) + 1]).table.column_names
        )
    return list(load(path, dialect, hints, data=data).table.column_names)


def to_frame(table: pa.Table) -> pd.DataFrame:
    """Return the table in pandas, with dates as ``datetime64[ns]``."""
    return table.to_pandas(date_as_object=False, coerce_temporal_nanoseconds=True, ignore_metadata=True)


def load(
    source: TableLike,
    dialect: Dialect,
    expected: Mapping[str, pa.DataType],
    *,
    rename: bool = True,
    only_expected: bool = False,
    data: bytes | None = None,
    na_codes: NaCodes | None = None,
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
        if path is not None and na_codes and (places := _may_have_lost_na(sheet, na_codes)):
            _restore_na(path, data, sheet, expected, places)
        _drop_empty_rows(sheet)
        _name_columns(sheet, expected, rename)
    except pa.ArrowException as error:
        raise HubcoreError(f"{sheet.name}: cannot be read ({error}). Save it again as CSV.") from error
    return sheet


def _read_file(
    path: Path, data: bytes, sheet: Sheet, expected: Mapping[str, pa.DataType], only_expected: bool
) -> None:
    if (suffix := path.suffix[1:].lower()) in ("gz", "zip"):
        data = _unpacked(path, data)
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


def _unpacked(path: Path, data: bytes) -> bytes:
    """Return the content of a gzip file, or of the one file in a zip archive."""
    try:
        if data.startswith(b"\x1f\x8b"):
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_FILE_BYTES + 1)
        elif data.startswith(b"PK"):
            archive = zipfile.ZipFile(io.BytesIO(data))
            names = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name]
            if len(names) != 1:
                raise HubcoreError(f"{path}: holds {len(names):,} files, not one. Unpack it first.")
            data = archive.open(names[0]).read(MAX_FILE_BYTES + 1)
    except (OSError, EOFError, RuntimeError, ValueError, zlib.error, zipfile.BadZipFile) as error:
        raise HubcoreError(f"{path}: cannot be unpacked ({error}). Give the table itself.") from error
    if len(data) > MAX_FILE_BYTES:
        raise HubcoreError(f"{path}: unpacks to more than {MAX_FILE_BYTES:,} bytes. Split or shrink it.")
    return data


def _tidy_cells(sheet: Sheet) -> None:
    columns = []
    for column in sheet.table.columns:
        if pa.types.is_dictionary(column.type):
            column = column.cast(column.type.value_type)
        if column.type in (pa.string(), pa.large_string(), pa.string_view()):
            text = column.cast(pa.string())
            column = tidy_column(text, sheet.gaps)
            if column is not text:
                sheet.note("Trimmed spaces and invisible characters from cells.")
        columns.append(column)
    sheet.table = pa.table(columns, names=sheet.table.column_names)


def _may_have_lost_na(sheet: Sheet, na_codes: NaCodes) -> list[int]:
    """Return the positions of the columns with gaps in which NA would be a code."""
    names, codes = set(map(name_key, na_codes)), {code for some in na_codes.values() for code in some}
    return [
        place
        for place, (name, column) in enumerate(
            zip(sheet.table.column_names, sheet.table.columns, strict=True)
        )
        if sheet.form in ("csv", "xlsx") and column.type == pa.string() and column.null_count
        if name_key(name) in names
        or any(not code.isdigit() for code in codes.intersection(distinct_texts(column)))
    ]


def _restore_na(
    path: Path, data: bytes | None, sheet: Sheet, expected: Mapping[str, pa.DataType], places: list[int]
) -> None:
    """Read these columns again, with only an empty cell as a gap."""
    again = replace(sheet, gaps=("",), notes=list(sheet.notes), remarks=[])
    _read_file(
        path, read_bytes(path) if data is None else data, again, dict.fromkeys(expected, pa.string()), False
    )
    _tidy_cells(again)
    for place in places:
        sheet.table = sheet.table.set_column(
            place, sheet.table.column_names[place], again.table.column(place)
        )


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


def read_frame(frame: object, name: str) -> pa.Table:
    """Return the columns of a DataFrame or Series, with its index unless that only numbers the rows."""
    import pandas as pd

    if isinstance(frame, pd.Series):
        frame = frame.to_frame("value" if frame.name is None else frame.name)
    if not isinstance(frame, pd.DataFrame):
        raise HubcoreError(
            f"The table is of type {type(frame).__name__}. Give a pandas DataFrame, or the path of a file."
        )
    check_shape(name, *frame.shape)
    levels = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
    labels = [
        level.to_series()
        for level in levels
        if level.name not in frame.columns and (level.name is not None or level.dtype.kind not in "iu")
    ]
    return pa.table(
        [_cells(column) for column in (*labels, *(column for _, column in frame.items()))],
        names=[*(_heading(label.name) for label in labels), *_headings(frame.columns)],
    )


def _headings(columns: pd.Index) -> list[str]:
    """Join a frame's levels of headings into one line, without the levels that never vary."""
    lines = [columns.get_level_values(level) for level in range(columns.nlevels)]
    lines = [line for line in lines if line.nunique() > 1] or lines[-1:]
    return [" ".join(map(_heading, parts)).strip() for parts in zip(*lines, strict=True)]


def _heading(label: object) -> str:
    return (cell_text(label) or "").strip()


def _cells(column: pd.Series) -> pa.Array:
    import pandas as pd

    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.end_time.dt.normalize()
    elif isinstance(column.dtype, pd.DatetimeTZDtype):
        column = column.dt.tz_localize(None)  # the day where it was observed, not in UTC
    if column.dtype != object:
        return pa.array(column, from_pandas=True)
    # Cells of mixed types, such as 12 and "<11", are read as they would be from a file.
    texts = column.map(cell_text, na_action="ignore").astype(object)
    return pa.array(texts.where(column.notna(), None), pa.string())
