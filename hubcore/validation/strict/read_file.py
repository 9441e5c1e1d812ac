"""Read a table strictly, as the format defines it. ``causes`` explains what is refused."""

import csv
import io
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.csv

from hubcore.plugin.evaluation_kinds import Finding
from hubcore.tables.files import MAX_ROWS
from hubcore.tables.formats.factored_csv import read_factored
from hubcore.validation.findings.checklist import Unusable
from hubcore.validation.findings.wording import as_day, clipped, folded
from hubcore.validation.strict import causes
from hubcore.validation.strict.coded_table import Table

_LONGEST_LINE = 1 << 20
_TEXT = pa.dictionary(pa.int32(), pa.string())
_NUMBER_TYPES = {"double": pa.float64(), "integer": pa.int32()}
_INTEGER = re.compile(r"-?[0-9]{1,18}")
_DOUBLE = re.compile(r"[-+]?(([0-9]+(\.[0-9]*)?|\.[0-9]+)(e[-+]?[0-9]+)?|nan|inf|infinity)", re.IGNORECASE)
LOGICALS = {"TRUE": True, "True": True, "true": True, "1": True}
LOGICALS |= {"FALSE": False, "False": False, "false": False, "0": False}


def read_strictly(data: bytes, path: str, types: Mapping[str, str], measure: str) -> Table:
    """The table in a file, by its extension. ``measure`` names the column that is read as numbers."""
    extension = path.rpartition(".")[2]
    causes.refuse_other_format(data, extension)
    if extension == "csv":
        return _read_csv(data, types, measure)
    try:
        return _read_binary(data, extension, path, types, measure)
    except (pa.ArrowException, OSError, ValueError) as error:
        problem = f"The file is not a readable {extension} table ({clipped(str(error).strip(), 200)})."
        raise Unusable(Finding(problem, "It may be cut short or damaged; write it again.")) from error


def parses_as(cell: str | None, column_type: str) -> bool:
    if cell is None or column_type == "character":
        return True
    cell = cell.strip(" \t")
    if column_type == "integer":
        return bool(_INTEGER.fullmatch(cell)) and -(2**31) <= int(cell) < 2**31
    if column_type == "double":
        return bool(_DOUBLE.fullmatch(cell))
    return cell in LOGICALS if column_type == "logical" else not math.isnan(as_day(cell))


def _read_binary(data: bytes, extension: str, path: str, types: Mapping[str, str], measure: str) -> Table:
    from pyarrow.parquet import read_schema

    from hubcore.tables.binary import read_binary

    arrow = read_binary(data, extension, path, as_dictionary=list(types))
    stored = read_schema(pa.BufferReader(data)) if extension == "parquet" else arrow.schema
    table = Table(arrow, arrow.column_names, {})
    for position, field in enumerate(stored):
        table.types[field.name] = _hub_type(field.type, arrow.column(position))
        if field.name in types and field.name != measure:
            table[field.name]  # now, so that a damaged column fails as unreadable
    return table


def _hub_type(stored: pa.DataType, column: pa.ChunkedArray) -> str:
    if pa.types.is_integer(stored):
        with suppress(pa.ArrowInvalid):
            if stored != pa.int32():
                column.cast(pa.int32())
            return "integer"
    if pa.types.is_string(stored) or pa.types.is_large_string(stored) or pa.types.is_string_view(stored):
        return "character"
    if pa.types.is_float64(stored) or pa.types.is_float32(stored):
        return "double"
    return "Date" if pa.types.is_date32(stored) else "logical" if pa.types.is_boolean(stored) else str(stored)


def _records(data: bytes) -> Iterator[tuple[int, list[str]]]:
    """The records that are not blank, each with its first line. It is slow: for the top, and for faults."""
    text = io.TextIOWrapper(io.BytesIO(data), "utf-8-sig", "replace", newline="")
    reader = csv.reader(iter(lambda: text.readline(_LONGEST_LINE), ""))
    line = 1
    with suppress(csv.Error):
        for cells in reader:
            if cells:
                yield line, cells
            line = reader.line_num + 1


class _Lines:
    """Finds the lines of rows, which blank lines and quoted line breaks shift."""

    def __init__(self, data: bytes, rows: int) -> None:
        self.data, self.rows = data, rows
        self.lines: np.ndarray | None = None

    def __call__(self, rows: Sequence[int]) -> list[int | None]:
        if not rows:
            return []
        if self.lines is None:
            if self.data.count(b"\n") + (not self.data.endswith(b"\n")) == self.rows + 1:
                self.lines = np.arange(1, self.rows + 2)
            else:
                self.lines = np.fromiter((line for line, _ in _records(self.data)), np.int64)
        return [int(self.lines[row + 1]) if row + 1 < len(self.lines) else None for row in rows]


def _read_csv(data: bytes, types: Mapping[str, str], measure: str) -> Table:
    if len(data) > MAX_ROWS and max(data.count(b"\n"), data.count(b"\r")) > MAX_ROWS + 1:
        raise Unusable(Finding(f"The file has over {MAX_ROWS:,} lines, which is the limit.", "Shorten it."))
    causes.refuse_other_encoding(data)
    header = causes.header_of(_records(data), types)
    as_text = dict.fromkeys(header, _TEXT)
    number_type = _NUMBER_TYPES.get(types.get(measure, ""))
    try:
        arrow = (
            number_type
            and len(as_text) == len(header)
            and read_factored(data, "output_type_id", measure, number_type, partial(_parse, types=as_text))
        ) or _parse(data, as_text | {measure: number_type or _TEXT})
        unparsed = [name for name in header if name != measure]
    except pa.ArrowException:
        try:
            arrow, unparsed = _parse(data, as_text), header
        except pa.ArrowException as error:
            raise Unusable(causes.ragged_record(_records(data), str(error))) from error
    column_types = {name: types.get(name, "character") for name in arrow.column_names}
    table = Table(arrow, arrow.column_names, column_types, _Lines(data, arrow.num_rows))
    findings = [
        replace(found, line=table.lines_of([int(found.rows[0])])[0])
        for name in column_types
        if column_types[name] != "character" and name in unparsed
        for found in _unparsable_cells(table, name)
    ]
    if findings:
        raise Unusable(*findings)
    return table


def _parse(data: bytes, types: Mapping[str, pa.DataType]) -> pa.Table:
    quoted = b'"' in data  # looking out for quotes slows the parser
    return pyarrow.csv.read_csv(
        pa.BufferReader(data if data.endswith((b"\n", b"\r")) else data + b"\n"),
        pyarrow.csv.ReadOptions(use_threads=False, block_size=16 << 20),
        pyarrow.csv.ParseOptions(quote_char='"' if quoted else False, newlines_in_values=quoted),
        # The encoding has been checked for the whole file.
        pyarrow.csv.ConvertOptions(
            column_types=types, null_values=["", "NA"], strings_can_be_null=True, check_utf8=False
        ),
    )


def _unparsable_cells(table: Table, name: str) -> Iterator[Finding]:
    column, column_type = table[name], table.types[name]
    refused = {text for text in column.texts if not parses_as(text, column_type)}
    if refused:
        rows = np.flatnonzero(column.isin(refused))
        yield from folded(
            rows,
            column.codes[rows],
            lambda row: causes.unparsable(name, str(column[row]), column_type),
            "value",
        )
