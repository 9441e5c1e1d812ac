"""Hold a parsed file strictly to its format, name the cause where it departs, and check its columns.

Submissions and target data share these checks.
"""

from __future__ import annotations

import codecs
import difflib
import math
import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from hubcore.errors import listing
from hubcore.plugin.evaluation_kinds import Finding
from hubcore.submissions.parse import NotCsv, binary_schema, parse
from hubcore.submissions.table import Column, SubmissionTable, as_float, clipped, csv_records
from hubcore.tables.delimited import SEPARATORS, marked_encoding
from hubcore.tables.files import MAX_COLUMNS, MAX_ROWS
from hubcore.validation.findings import Unusable
from hubcore.validation.wording import REPAIR, as_day, counted, folded, quoted

if TYPE_CHECKING:
    import pandas as pd

_HUB_TYPES = dict.fromkeys(["string", "large_string", "string_view"], "character")
_HUB_TYPES |= {
    "double": "double",
    "float": "double",
    "int32": "integer",
    "bool": "logical",
    "date32[day]": "Date",
}
_INTEGER = re.compile(r"-?[0-9]{1,18}")
_DOUBLE = re.compile(r"[-+]?(([0-9]+(\.[0-9]*)?|\.[0-9]+)(e[-+]?[0-9]+)?|nan|inf|infinity)", re.IGNORECASE)
LOGICALS = {"TRUE": True, "True": True, "true": True, "1": True}
LOGICALS |= {"FALSE": False, "False": False, "false": False, "0": False}


def read_strictly(data: bytes, path: str, types: Mapping[str, str], measure: str) -> SubmissionTable:
    """Parse a file, and refuse it unless it is just what its format defines. ``measure`` holds numbers."""
    extension = path.rpartition(".")[2]
    refuse_other_format(data, extension)
    if extension != "csv":
        table = parse(data, path, types, measure)
        for field in binary_schema(data, path):
            if field.name in types and field.name != measure:
                table[field.name]  # now, so that a damaged column fails as unreadable
            table.types[field.name] = _hub_type(table, field)
        return table
    if len(data) > MAX_ROWS and max(data.count(b"\n"), data.count(b"\r")) > MAX_ROWS + 1:
        raise Unusable(Finding(f"The file has over {MAX_ROWS:,} lines, which is the limit.", "Shorten it."))
    refuse_other_encoding(data)
    refuse_other_header(csv_records(data), types)
    try:
        table = parse(data, path, types, measure)
    except NotCsv as error:
        raise Unusable(ragged_record(csv_records(data), str(error.__cause__))) from error
    table.types = {name: types.get(name, "character") for name in table.names}
    findings = [
        replace(found, line=table.lines_of([int(found.rows[0])])[0])
        for name, column_type in table.types.items()
        if column_type != "character" and not table.holds_numbers(name)
        for found in _unparsable_cells(table, name)
    ]
    if findings:
        raise Unusable(*findings)
    return table


def _hub_type(table: SubmissionTable, field: pa.Field) -> str:
    """Return the hubverse type of a stored column, or else Arrow's name for its type."""
    if pa.types.is_integer(field.type) and field.type != pa.int32():
        numbers = table.numbers(field.name)
        return str(field.type) if ((numbers < -(2**31)) | (numbers >= 2**31)).any() else "integer"
    return _HUB_TYPES.get(str(field.type), str(field.type))


def parses_as(cell: str | None, column_type: str) -> bool:
    if cell is None or column_type == "character":
        return True
    cell = cell.strip(" \t")
    if column_type == "integer":
        return bool(_INTEGER.fullmatch(cell)) and -(2**31) <= int(cell) < 2**31
    if column_type == "double":
        return bool(_DOUBLE.fullmatch(cell))
    return cell in LOGICALS if column_type == "logical" else not math.isnan(as_day(cell))


def _unparsable_cells(table: SubmissionTable, name: str) -> Iterator[Finding]:
    column, column_type = table[name], table.types[name]
    refused = {text for text in column.texts if not parses_as(text, column_type)}
    if refused:
        rows = np.flatnonzero(column.isin(refused))
        yield from folded(
            rows,
            column.codes[rows],
            lambda row: unparsable(name, str(column[row]), column_type),
            "value",
        )


Records = Iterator[tuple[int, list[str]]]

_SIGNATURES = {
    b"PK\x03\x04": ("a spreadsheet (xlsx) or zip archive", f"Renaming is not enough: save as CSV. {REPAIR}"),
    b"\xd0\xcf\x11\xe0": ("an old Excel workbook (xls)", "Renaming is not enough: save as CSV."),
    b"\x1f\x8b": ("compressed with gzip", "Unpack it."),
    b"PAR1": ("parquet", "Give it the extension .parquet."),
    b"ARROW1": ("arrow", "Give it the extension .arrow."),
    b"version https://git-lfs": ("a Git LFS pointer", "Commit the file itself, or run `git lfs pull`."),
    b"<!DOCTYPE": ("a web page", "Download the raw file."),
}  # fmt: skip
_SEPARATORS = {mark: name for mark, name in SEPARATORS.items() if mark != ","} | {" ": "spaces"}
_NULL_SPELLINGS = {"na", "n/a", "#n/a", "nan", "null", "none", "nat", "<na>", "-", ".", ""}
_TYPE_NAMES = {"integer": "an integer", "double": "a number", "Date": "a date", "logical": "TRUE or FALSE"}


def refuse_other_format(data: bytes, extension: str) -> None:
    if data in (b"", codecs.BOM_UTF8) or data.isspace():
        raise Unusable(Finding("The file is empty.", "Write it again."))
    for signature, (what, fix) in _SIGNATURES.items():
        if data.startswith(signature) and what != extension:
            raise Unusable(Finding(f"The file is {what}, not {extension}.", fix))
    if extension != "csv" and b"\0" not in data[:200] and b"," in data[:200].partition(b"\n")[0]:
        raise Unusable(Finding(f"The file is text, not {extension}.", "Give it the extension .csv."))


def refuse_other_encoding(data: bytes) -> None:
    fix = f"Save it as UTF-8 (in Excel: CSV UTF-8). {REPAIR}"
    if (encoding := marked_encoding(data)[:6].upper()) in ("UTF-16", "UTF-32"):
        raise Unusable(Finding(f"The file is in {encoding}, not UTF-8.", fix, line=1))
    if (position := data.find(b"\0")) >= 0:
        line = data.count(b"\n", 0, position) + 1
        raise Unusable(Finding("The file holds a zero byte, so it is damaged.", "Write it again.", line=line))
    try:
        if not data.isascii():
            data.decode()
    except UnicodeDecodeError as error:
        problem = f"The byte {data[error.start]:#x} is not UTF-8; the file may be in a Windows code page."
        raise Unusable(Finding(problem, fix, line=data.count(b"\n", 0, error.start) + 1)) from None


def refuse_other_header(records: Records, known: Collection[str]) -> None:
    """Refuse a first record that has another separator, or that comes before the real header."""
    names = {name.casefold() for name in known}

    def count_known(cells: list[str]) -> int:
        return sum(cell.strip(' "').casefold() in names for cell in cells)

    first_line, header = next(records, (1, []))
    if not header:
        raise Unusable(Finding("The first line is not a CSV header.", "Write the file again.", line=1))
    if len(header) > MAX_COLUMNS:
        raise Unusable(
            Finding(f"The file has over {MAX_COLUMNS:,} columns, which is the limit.", line=first_line)
        )
    if count_known(header) > 1:
        return
    for line, cells in [(first_line, header), *islice(records, 20)]:
        if count_known(cells) > 1:
            problem = f"The header is on line {line}, below a title row, {quoted(','.join(header))}."
            raise Unusable(Finding(problem, f"Delete what is above the header. {REPAIR}", line=first_line))
        if len(cells) == 1 and count_known(cells[0].split(",")) > 2:
            problem = "Each line is one quoted cell, as when a spreadsheet has all of it in its first column."
            raise Unusable(Finding(problem, "Remove the quotes around the lines.", line=line))
        for separator, name in _SEPARATORS.items():
            if count_known(",".join(cells).split(separator)) > 2:
                problem = f"Cells are separated by {name}, not commas."
                raise Unusable(Finding(problem, f"Save with commas and decimal points. {REPAIR}", line=line))


def ragged_record(records: Records, parser_error: str) -> Finding:
    _, header = next(records)
    for line, cells in records:
        if len(cells) == len(header):
            continue
        problem = (
            f"The row {quoted(','.join(cells))} has {counted(len(cells), 'cell')}, the header {len(header)}."
        )
        if len(cells) > len(header) and not any(cells[len(header) :]):
            fix = f"Delete the commas at the end of the row. {REPAIR}"
        elif len(cells) > len(header):
            fix = (
                "Look for a decimal comma or thousands separator outside quotes, "
                "or an index column with no name."
            )
        elif not "".join(cells).strip():
            fix = "Delete the row: a blank line may not hold spaces or commas."
        elif next(records, None) is None:
            fix = "It is the last row: the file may be cut short, or end in a note. Write it again."
        else:
            fix = "Give every row a cell for each column, and close every quote."
        return Finding(problem, fix, line=line)
    return Finding(
        f"The file is not valid CSV ({clipped(parser_error, 120)}).", "Look for an unclosed quote."
    )


def unparsable(column: str, cell: str, column_type: str) -> tuple[str, str]:
    """Return the problem and the fix for a cell that is not of its column's type."""
    bare = cell.strip()
    if bare == column:
        fix = "The header is repeated here, as when files are joined. Delete the row."
    elif bare.casefold() in _NULL_SPELLINGS:
        fix = "A null is an empty cell or NA, in no other spelling."
    elif column_type == "Date" and not re.search(r"\d", bare):
        fix = "Write a date as YYYY-MM-DD. If this is a row of totals or notes, delete it."
    elif column_type == "Date":
        fix = f"This is another date spelling, or no real day. Write YYYY-MM-DD, with no time. {REPAIR}"
    elif column_type == "integer" and re.fullmatch(r"-?\d+\.0*", bare):
        fix = f"Write {clipped(bare.partition('.')[0])}: an integer has no decimal point. {REPAIR}"
    elif re.fullmatch(r"[-+]?\d*,\d+([eE][-+]?\d+)?", bare):
        fix = f"This is a decimal comma or a thousands separator. Write as in 1234.5. {REPAIR}"
    elif column_type == "double" and re.fullmatch(r"[-+]?\d{1,3}([,.'\s]\d{3})+([,.]\d+)?", bare):
        fix = f"Leave out the thousands separators, as in 1234.5. {REPAIR}"
    elif column_type == "integer":
        fix = "Write a whole number of at most 32 bits, in digits."
    else:
        fix = "Write a plain number, as in 1234.5." if column_type == "double" else "Write TRUE or FALSE."
    return f"{column} {quoted(cell)} is not {_TYPE_NAMES[column_type]}.", fix


_INDEX_NAMES = {"", "unnamed: 0", "index", "x", "...1", "__index_level_0__", "row", "#"}
_STORED_AS = {
    "character": "string",
    "double": "float64",
    "integer": "int32",
    "logical": "bool",
    "Date": "date32",
}


def header_line(table: SubmissionTable) -> int | None:
    return table.lines_of([-1])[0]


def missing_column(table: SubmissionTable, name: str, others: Collection[str]) -> Finding:
    """Word the finding of a missing column. One of ``others`` may be a misspelling of it."""
    spellings = {other.strip().casefold(): other for other in others}
    near = difflib.get_close_matches(name.casefold(), spellings, n=1, cutoff=0.75)
    if near:
        fix = (
            f"Rename the column {quoted(spellings[near[0]])}: names must match exactly, "
            "in case and spaces too." + f" {REPAIR}" * (near[0] == name.casefold())
        )
    else:
        fix = f"Add it. The header has: {listing(map(quoted, table.names), 12)}."
    return Finding(f"The column {name} is missing.", fix, line=header_line(table))


def column_names(
    table: SubmissionTable, needed: Sequence[str], allowed: Collection[str]
) -> Iterator[Finding]:
    extra = [name for name in table.names if name not in allowed]
    for name in needed:
        if name not in table.names:
            yield missing_column(table, name, extra)
    for name in dict.fromkeys(extra):
        if (name.casefold() in _INDEX_NAMES and name == table.names[0]) or name.startswith("__index_level"):
            problem = f"The column {quoted(name)} is an index column."
            fix = f"Write with index=False in pandas, or row.names = FALSE in R. {REPAIR}"
        elif not name:
            problem, fix = "A column has no name.", "Delete it, or the comma at the end of each line."
        elif name == "model_id" and "value" in needed:
            problem, fix = (
                "The column 'model_id' is not allowed.",
                f"The file's name gives the model. {REPAIR}",
            )
        else:
            problem, fix = f"The column {quoted(name)} is not allowed.", f"Keep only: {listing(needed, 20)}."
        yield Finding(problem, fix, line=header_line(table))
    for name, count in Counter(table.names).items():
        if count > 1 and name in allowed:
            yield Finding(f"The column {name} occurs {count} times.", "Keep one.", line=header_line(table))


def column_types(table: SubmissionTable, wanted: Mapping[str, str]) -> Iterator[Finding]:
    for name, column_type in table.types.items():
        if wanted.get(name, column_type) != column_type:
            yield Finding(
                f"The column {name} is stored as {column_type}, and the hub's type is {wanted[name]}.",
                f"Store it as {_STORED_AS[wanted[name]]}. {REPAIR}",
            )


def repeated_rows(table: SubmissionTable, key: Sequence[str]) -> Iterator[Finding]:
    """Find the rows that agree with an earlier one in the key columns."""
    if table.has_repeats(key):
        groups = table.group(key)
        original = groups.first[groups.labels]
        rows = np.flatnonzero(original != np.arange(len(table)))

        def describe(row: int) -> tuple[str, str]:
            return (
                f"{table.describe(key, row)}: repeats {table.place(original[row])}.",
                "Keep one of the rows.",
            )

        yield from folded(rows, rows, describe)


def typed_series(column: Column, column_type: str) -> pd.Series:
    """Convert a column to pandas. Dates become ``datetime64``, and integers with nulls ``Int64``."""
    import pandas as pd

    if column_type == "Date":
        distinct = pd.to_datetime(pd.Series(column.texts), errors="coerce", format="ISO8601")
    elif column_type == "logical":
        distinct = pd.Series([LOGICALS.get(str(text)) for text in column.texts], dtype="boolean")
    elif column_type in ("integer", "double"):
        distinct = pd.Series([as_float(text) for text in column.texts], dtype=float)
        if column_type == "integer":
            distinct = distinct.astype("Int64" if distinct.hasnans else "int64")
    else:
        distinct = pd.Series(column.texts)
    return distinct.take(column.codes).reset_index(drop=True)


def typed_frame(table: SubmissionTable) -> pd.DataFrame:
    import pandas as pd

    return pd.DataFrame(
        {
            name: table.numbers(name)
            if column_type == "double" and name not in table.columns
            else typed_series(table[name], column_type)
            for name, column_type in table.types.items()
        }
    )
