"""Read one submission tolerantly into a given schema, or say why it cannot be used."""

import datetime as dt
from collections.abc import Mapping, Sequence

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from hubcore.errors import HubcoreError, listing
from hubcore.hub.submissions.runs import ID, VALUE, folded_into_runs
from hubcore.tables.cells.types import cell_text
from hubcore.tables.formats.binary import read_binary
from hubcore.tables.limits import check_shape

ENCODED_TEXT = pa.dictionary(pa.int32(), pa.string())
NULL_CELLS = ["", "NA"]
FIRST_DAY, LAST_DAY = (
    (dt.date(year, 1, 1) - dt.date(1970, 1, 1)).days for year in (1700, 2250)
)  # what pandas holds
TAIL_RUNS = 64  # enough to see whether a file's forecasts are interleaved


def read_submission(
    path: str,
    data: bytes,
    schema: pa.Schema,
    needed: Sequence[str],
    sample_id_columns: Sequence[str] = (),
    stored: pa.Table | None = None,
) -> pa.Table:
    """The file's rows in ``schema``, folded into runs. Columns that are not ``needed`` may be absent.

    ``stored`` is the file as validation has parsed it, if it has.
    """
    try:
        stored = table = read_as_stored(path, data, schema) if stored is None else stored
        if not table.num_rows:
            raise ValueError("it has no rows")
        if not table.schema.equals(schema):
            table = _in_schema(table, schema, needed)
        if naming := [stored[name] for name in sample_id_columns if name in stored.column_names]:
            table = _with_sample_ids(table, naming)
        table = folded_into_runs(table)
        for place, field in enumerate(schema):
            if field.name not in (ID, VALUE) and table[field.name].type != field.type:
                table = table.set_column(place, field, _conform(table[field.name], field.type))
        for column in (column for column in table.columns if column.type == pa.date32()):
            span = pc.min_max(column)
            if span[0].is_valid and not FIRST_DAY <= span[0].value <= span[1].value <= LAST_DAY:
                raise ValueError("a date lies centuries away")
        if _extension(path) == "csv" and _ends_midway(table, whole_line=data.endswith((b"\n", b"\r"))):
            raise ValueError("it ends in the middle of a forecast, so it was cut short")
    except (pa.ArrowException, ValueError) as error:
        cause = " ".join(str(error).split())[:200]
        raise HubcoreError(f"{path}: {cause}. `hubcore validate {path}` says more.") from error
    return table


def read_as_stored(path: str, data: bytes, schema: pa.Schema) -> pa.Table:
    """All columns of the file. ``schema`` gives types to those of a CSV."""
    if _extension(path) == "csv":
        return _read_csv(path, data, schema)
    texts = [field.name for field in schema if field.type == ENCODED_TEXT]
    return read_binary(data, _extension(path), path, as_dictionary=texts)


def _extension(path: str) -> str:
    return path.rpartition(".")[2].lower()


def _with_sample_ids(table: pa.Table, naming: Sequence[pa.ChunkedArray]) -> pa.Table:
    """Fill the empty ids of samples with the cells of the ``naming`` columns, joined by hyphens."""
    cells = [_conform(column, ENCODED_TEXT).cast(pa.string()) for column in naming]
    joined = pc.binary_join_element_wise(*cells, "-", null_handling="replace")
    ids = table["output_type_id"].cast(pa.string())
    is_empty = pc.or_(pc.is_null(ids), pc.is_in(ids, pa.array(NULL_CELLS)))
    is_sample = pc.fill_null(pc.equal(table["output_type"].cast(pa.string()), "sample"), False)
    filled = pc.if_else(pc.and_(is_empty, is_sample), joined, ids).dictionary_encode()
    return table.set_column(table.column_names.index("output_type_id"), "output_type_id", filled)


def _read_csv(path: str, data: bytes, schema: pa.Schema) -> pa.Table:
    ending = b"\n" if b"\n" in data else b"\r"
    width = data.count(b",", 0, data.find(ending)) + 1
    try:  # counting lines takes a tenth of the time of parsing them, and a line has a byte for each cell
        check_shape(path, len(data) // width, width)
    except HubcoreError:
        check_shape(path, data.count(ending), width)
    quoting = pyarrow.csv.ParseOptions(quote_char='"' if b'"' in data else False)

    def read(types: Mapping[str, pa.DataType]) -> pa.Table:
        convert = pyarrow.csv.ConvertOptions(
            column_types=types, null_values=NULL_CELLS, strings_can_be_null=True
        )
        serial = pyarrow.csv.ReadOptions(use_threads=False, block_size=16 << 20)
        return pyarrow.csv.read_csv(pa.BufferReader(data), serial, quoting, convert)

    try:
        return read({field.name: field.type for field in schema})
    except pa.ArrowInvalid:  # such as `1.0` or ` NA` in an integer column
        return read(dict.fromkeys(schema.names, pa.string()))


def _in_schema(table: pa.Table, schema: pa.Schema, needed: Sequence[str]) -> pa.Table:
    names = [name.strip().lower() for name in table.column_names]
    if wrong := [name for name in needed if names.count(name.lower()) != 1]:
        raise ValueError(f"it needs exactly one column named {listing(wrong)}")
    columns, absent = (
        dict(zip(names, table.columns, strict=True)),
        pa.chunked_array([pa.nulls(table.num_rows)]),
    )
    conformed = {}
    for field in schema:
        column = columns.get(field.name.lower(), absent)
        # Coded task ids can be folded into runs as they are, which leaves far fewer cells to convert.
        waits = column.type == ENCODED_TEXT and field.name not in (ID, VALUE)
        conformed[field.name] = column if waits else _conform(column, field.type)
    return pa.table(conformed)


def _conform(column: pa.ChunkedArray, wanted: pa.DataType) -> pa.ChunkedArray | pa.Array:
    if column.type == wanted:
        return column
    if column.null_count == len(column):
        return pa.nulls(len(column), wanted)
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    if pa.types.is_timestamp(column.type):
        column = column.cast(pa.date32(), safe=False)
    if wanted == ENCODED_TEXT:
        encoded = column.combine_chunks().dictionary_encode()
        labels = encoded.dictionary
        if pa.types.is_floating(labels.type):
            # Seven digits are all that a float32 has: its 0.1 is meant as 0.1.
            digits = 17 if labels.type == pa.float64() else 7
            labels = pa.array([cell_text(float(f"{number:.{digits}g}")) for number in labels.to_pylist()])
        return pa.DictionaryArray.from_arrays(encoded.indices, labels.cast(pa.string()))
    if column.type in (pa.string(), pa.large_string(), pa.string_view()):
        column = pc.utf8_trim_whitespace(column.cast(pa.string()))
        column = pc.if_else(pc.is_in(column, pa.array(NULL_CELLS)), pa.scalar(None, pa.string()), column)
        if wanted == pa.int32():
            column = column.cast(pa.float64())
    return column.cast(wanted)


def _ends_midway(runs: pa.Table, *, whole_line: bool) -> bool:
    """Whether a CSV was cut where that leaves it readable: between two lines, or inside the last number.

    Its last forecast then has only the first ids of the one before, or its top quantile has lost digits.
    """
    if runs.num_rows < 2:
        return False
    before, last = runs[ID][-2], runs[ID][-1]
    if len(last) > len(before) or (len(last) == len(before) and whole_line):
        return False
    keys = runs.slice(max(runs.num_rows - TAIL_RUNS, 0)).drop_columns([ID, VALUE]).columns
    tasks = list(zip(*(column.to_pylist() for column in keys), strict=True))
    before, last, values = before.as_py(), last.as_py(), runs[VALUE][-1].as_py()
    if tasks.count(tasks[-1]) > 1 or last != before[: len(last)]:  # interleaved, or of other ids
        return False
    last_type, type_before = (runs["output_type"][place].as_py() for place in (-1, -2))
    if len(last) < len(before):
        return last_type == type_before
    if len(last) < 2 or last_type != "quantile":
        return False
    return None in values[-2:] or (values[-1] < values[-2] and float(last[-1] or 0) > float(last[-2] or 0))
