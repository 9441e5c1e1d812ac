"""Read one submission tolerantly into a given schema, or say why it cannot be used."""

import datetime as dt
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from hubcore.errors import HubcoreError, listing
from hubcore.submissions.folding import folded_by_task, folded_into_runs
from hubcore.submissions.runs import ID, NULL_CELLS, VALUE
from hubcore.tables.binary import read_binary
from hubcore.tables.buffers import as_numpy, bits_of, in_one_piece
from hubcore.tables.files import check_shape
from hubcore.tables.formats.factored_csv import FactoredTable, read_factored
from hubcore.tables.types import cell_text

ENCODED_TEXT = pa.dictionary(pa.int32(), pa.string())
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
    stored: pa.Table | FactoredTable | None = None,
) -> pa.Table:
    """The file's rows in ``schema``, folded into runs. Columns that are not ``needed`` may be absent.

    ``stored`` is the file as validation has parsed it, if it has.
    """
    try:
        stored = read_as_stored(path, data, schema) if stored is None else stored
        if not stored.num_rows:
            raise ValueError("it has no rows")
        stored = _conformed(stored, schema, needed, sample_id_columns)
        table = ending = folded_by_task(stored)
        if isinstance(stored, FactoredTable) and table.num_rows < len(stored.head_of_run):
            ending = folded_into_runs(stored.last_runs(TAIL_RUNS))
        for place, (stored_as, wanted) in enumerate(zip(table.schema.types, schema.types, strict=True)):
            if stored_as != wanted and not pa.types.is_list(stored_as):
                table = table.set_column(place, schema.field(place), _conform(table.column(place), wanted))
        for name, column_type in zip(schema.names, schema.types, strict=True):
            if pa.types.is_date32(column_type) and _lies_far(in_one_piece(table[name])):
                raise ValueError("a date lies centuries away")
        if _extension(path) == "csv" and _ends_midway(ending, whole_line=data.endswith((b"\n", b"\r"))):
            raise ValueError("it ends in the middle of a forecast, so it was cut short")
    except (pa.ArrowException, ValueError) as error:
        cause = " ".join(str(error).split())[:200]
        raise HubcoreError(f"{path}: {cause}. `hubcore validate {path}` says more.") from error
    return table


def _conformed(
    stored: pa.Table | FactoredTable,
    schema: pa.Schema,
    needed: Sequence[str],
    sample_id_columns: Sequence[str],
) -> pa.Table | FactoredTable:
    """The columns of ``schema``, in its order. Task ids may still be coded text."""
    naming = [name for name in sample_id_columns if name in stored.column_names]
    if isinstance(stored, FactoredTable) and not naming:
        _require_columns(stored.column_names, needed)
        tails = stored.tails
        if tails.schema.types[-1] != pa.float64():  # as validation reads a hub of integers
            tails = tails.set_column(1, VALUE, tails[VALUE].cast(pa.float64()))
        heads = _in_schema(stored.heads, schema.remove(len(schema) - 1).remove(len(schema) - 2))
        return replace(stored, heads=heads, tails=tails)
    stored = stored.whole() if isinstance(stored, FactoredTable) else stored
    _require_columns(stored.column_names, needed)
    table = _in_schema(stored, schema)
    return _with_sample_ids(table, [stored[name] for name in naming]) if naming else table


def read_as_stored(path: str, data: bytes, schema: pa.Schema) -> pa.Table | FactoredTable:
    """All columns of the file. ``schema`` gives types to those of a CSV."""
    if _extension(path) == "csv":
        return _read_csv(path, data, schema)
    texts = [field.name for field in schema if field.type == ENCODED_TEXT]
    return read_binary(data, _extension(path), path, as_dictionary=texts)


def _lies_far(dates: pa.Array) -> bool:
    days = as_numpy(dates)[bits_of(dates, 0) if dates.null_count else slice(None)]
    return bool(len(days)) and not FIRST_DAY <= days.min() <= days.max() <= LAST_DAY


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


def _read_csv(path: str, data: bytes, schema: pa.Schema) -> pa.Table | FactoredTable:
    ending = b"\n" if b"\n" in data else b"\r"
    width = data.count(b",", 0, data.find(ending)) + 1
    try:  # counting lines takes a tenth of the time of parsing them, and a line has a byte for each cell
        check_shape(path, len(data) // width, width)
    except HubcoreError:
        check_shape(path, data.count(ending), width)
    quoting = pyarrow.csv.ParseOptions(quote_char='"' if b'"' in data else False)

    def read(text: bytes, types: Mapping[str, pa.DataType]) -> pa.Table:
        convert = pyarrow.csv.ConvertOptions(
            column_types=types, null_values=NULL_CELLS, strings_can_be_null=True
        )
        serial = pyarrow.csv.ReadOptions(use_threads=False, block_size=16 << 20)
        return pyarrow.csv.read_csv(pa.BufferReader(text), serial, quoting, convert)

    types = dict(zip(schema.names, schema.types, strict=True))
    if VALUE in types and (
        factored := read_factored(data, ID, VALUE, types[VALUE], partial(read, types=types))
    ):
        return factored
    try:
        return read(data, types)
    except pa.ArrowInvalid:  # such as `1.0` or ` NA` in an integer column
        return read(data, dict.fromkeys(schema.names, pa.string()))


def _require_columns(names: Sequence[str], needed: Sequence[str]) -> None:
    names = [name.strip().lower() for name in names]
    if wrong := [name for name in needed if names.count(name.lower()) != 1]:
        raise ValueError(f"it needs exactly one column named {listing(wrong)}")


def _in_schema(table: pa.Table, schema: pa.Schema) -> pa.Table:
    if set(schema.names) == set(table.column_names) and table.num_columns == len(schema):
        table = table.select(schema.names)
        if table.schema.equals(schema):
            return table
    columns = dict(zip((name.strip().lower() for name in table.column_names), table.columns, strict=True))
    conformed = {}
    for field in schema:
        if (column := columns.get(field.name.lower())) is None:
            column = pa.chunked_array([pa.nulls(table.num_rows)])
        # Coded task ids can be folded into runs as they are, which leaves far fewer cells to convert.
        waits = column.type == ENCODED_TEXT and field.name not in (ID, VALUE)
        conformed[field.name] = column if waits else _conform(column, field.type)
    return pa.table(conformed)


def _conform(column: pa.ChunkedArray, wanted: pa.DataType) -> pa.ChunkedArray | pa.Array:
    if column.type == wanted:
        return column
    if column.null_count == len(column):
        return pa.nulls(len(column), wanted)
    if column.type == ENCODED_TEXT:
        coded = in_one_piece(column)
        with suppress(pa.ArrowException):
            return coded.dictionary.cast(wanted).take(coded.indices)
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
    before, last, values = before.as_py(), last.as_py(), runs[VALUE][-1].as_py()
    last_type, type_before = (runs["output_type"][place].as_py() for place in (-1, -2))
    if last != before[: len(last)]:
        return False
    if len(last) < len(before):
        looks_cut = last_type == type_before
    elif len(last) < 2 or last_type != "quantile":
        looks_cut = False
    else:
        looks_cut = None in values[-2:] or (
            values[-1] < values[-2] and float(last[-1] or 0) > float(last[-2] or 0)
        )
    return looks_cut and not _last_task_came_before(runs)


def _last_task_came_before(runs: pa.Table) -> bool:
    """As in a file whose forecasts are interleaved."""
    keys = runs.slice(max(runs.num_rows - TAIL_RUNS, 0)).drop_columns([ID, VALUE]).columns
    tasks = list(zip(*(column.to_pylist() for column in keys), strict=True))
    return tasks.count(tasks[-1]) > 1
