"""Give a sheet's columns their types."""

from contextlib import suppress

import pyarrow as pa
import pyarrow.compute as pc

from hubcore.errors import HubcoreError
from hubcore.tables.cells import distinct_texts, fitting_marks, parse_numbers, translate
from hubcore.tables.dates import Readings, date_readings, parse_dates, read_date
from hubcore.tables.sheet import Sheet
from hubcore.tables.types import ColumnType

ARROW_TYPES = {
    "character": pa.string(),
    "double": pa.float64(),
    "integer": pa.int32(),
    "logical": pa.bool_(),
    "Date": pa.date32(),
}
_TWO_TEXTS = pa.struct({"min": pa.string(), "max": pa.string()})
_TRUTHS = {
    "true": True,
    "t": True,
    "yes": True,
    "1": True,
    "false": False,
    "f": False,
    "no": False,
    "0": False,
}


def typed(sheet: Sheet, name: str, column_type: ColumnType) -> pa.ChunkedArray:
    """Return the column as a hub type, or an error that names the first cell that is not of it."""
    column = _converted(sheet, name, column_type)
    if column_type == "Date" and column.null_count < len(column):
        for day in pc.min_max(column).cast(_TWO_TEXTS).as_py().values():
            if not read_date(day):
                raise sheet.bad_cell(name, day, "is centuries away. Correct its year.")
    return column


def _converted(sheet: Sheet, name: str, column_type: ColumnType) -> pa.ChunkedArray:
    column, wanted = sheet.table[name], ARROW_TYPES[column_type]
    if column.type == wanted:
        return column
    if column_type == "Date" and pa.types.is_timestamp(column.type):
        return column.cast(wanted, safe=False)
    if column_type == "double" and (pa.types.is_floating(column.type) or pa.types.is_integer(column.type)):
        return column.cast(wanted, safe=False)
    text = as_text(sheet, name)
    if column_type == "Date":
        return _dates(sheet, name, text)
    if column_type == "logical":
        return _truths(sheet, name, text)
    if column_type == "character":
        return text
    numbers = plain_numbers(sheet, name).cast(pa.float64())
    try:
        return numbers.cast(wanted)
    except pa.ArrowInvalid:
        whole = pc.and_(pc.equal(pc.floor(numbers), numbers), pc.less(pc.abs(numbers), 2**31))
        cell = text[pc.index(whole, False).as_py()].as_py()
        raise sheet.bad_cell(name, cell, "is not a whole number of 32 bits. Correct it.") from None


def as_text(sheet: Sheet, name: str) -> pa.ChunkedArray:
    column = sheet.table[name]
    try:
        return column.cast(pa.string())
    except pa.ArrowException as error:
        raise HubcoreError(
            f"{sheet.name}: the column {name} holds {column.type}. Store text, numbers or dates in it."
        ) from error


def plain_numbers(sheet: Sheet, name: str) -> pa.ChunkedArray:
    """Return a column of numbers as text, without grouping and with a decimal point."""
    text = as_text(sheet, name)
    if sheet.table[name].type != pa.string():
        return text
    if not sheet.doubtful_points and sheet.dialect.decimal != ",":
        with suppress(pa.ArrowInvalid):
            text.cast(pa.float64())
            return text
    texts = distinct_texts(text)
    return translate(text, texts, parse_numbers(texts, name, sheet, lambda: _marks_in(sheet)), pa.string())


def _text_columns(sheet: Sheet) -> list[list[str]]:
    return [distinct_texts(column) for column in sheet.table.columns if column.type == pa.string()]


def _marks_in(sheet: Sheet) -> set[str]:
    """Return the decimal marks that some column of the file proves."""
    proven = {min(marks) for texts in _text_columns(sheet) if len(marks := fitting_marks(texts)) == 1}
    return proven - {"."} if sheet.form == "xlsx" else proven  # the points in its numeric cells are our own


def _dates(sheet: Sheet, name: str, text: pa.ChunkedArray) -> pa.ChunkedArray:
    with suppress(pa.ArrowInvalid):
        return text.cast(pa.date32())
    texts = distinct_texts(text)
    others: list[Readings] = [
        date_readings(column_texts, serials=False) for column_texts in _text_columns(sheet)
    ]
    return translate(text, texts, parse_dates(texts, name, sheet, others), pa.date32())


def _truths(sheet: Sheet, name: str, text: pa.ChunkedArray) -> pa.ChunkedArray:
    texts = distinct_texts(text)
    for cell in texts:
        if cell.lower() not in _TRUTHS:
            raise sheet.bad_cell(name, cell, "is not TRUE or FALSE. Correct it.")
    return translate(text, texts, [_TRUTHS[cell.lower()] for cell in texts], pa.bool_())


def looks_like(sheet: Sheet, name: str) -> ColumnType:
    """Return the type that most of a column's first distinct cells have. Codes such as 06 are text."""
    column = sheet.table[name]
    if pa.types.is_temporal(column.type):
        return "Date"
    if column.type != pa.string():
        numeric = pa.types.is_integer(column.type) or pa.types.is_floating(column.type)
        return "double" if numeric or pa.types.is_decimal(column.type) else "character"
    texts = distinct_texts(column[:5000])[:50] or distinct_texts(column)[:50]
    if 2 * sum(bool(read_date(text, serials=False)) and not text.isdigit() for text in texts) > len(texts):
        return "Date"
    if texts and all(text.lower() in ("true", "false") for text in texts):
        return "logical"
    if 2 * sum(bool(fitting_marks([text])) for text in texts) > len(texts):
        coded = pc.any(pc.match_substring_regex(column, r"^0[0-9]+$")).as_py()
        return "character" if coded else "double"
    return "character"


def inferred(sheet: Sheet, name: str) -> pa.ChunkedArray:
    """Return a column as the type that all its cells have, or else as text."""
    column = sheet.table[name]
    if sheet.form in ("parquet", "arrow") or column.type != pa.string():
        return column
    column_type = looks_like(sheet, name)
    try:
        if column_type != "double":
            return typed(sheet, name, column_type)
        plain = plain_numbers(sheet, name)
    except HubcoreError:
        return column
    with suppress(pa.ArrowInvalid):
        return plain.cast(pa.int64())
    return plain.cast(pa.float64())
