"""The one parser of submissions. It keeps each cell as it was written, and needs no pandas."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from hubcore.errors import HubcoreError
from hubcore.numerics.grouping import group_by_appearance
from hubcore.submissions.table import (
    ID,
    INT32_TYPES,
    NULL_CELLS,
    VALUE,
    Column,
    SubmissionTable,
    clipped,
    coded,
    column_of,
    csv_records,
    unreadable_column,
)
from hubcore.tables.buffers import as_arrow, as_numpy, bits_of, in_one_piece
from hubcore.tables.files import check_shape

FEWEST_FAST_BYTES = 1 << 15  # a smaller CSV is quicker to read whole
_TEXT = pa.dictionary(pa.int32(), pa.string())
_NUMBER_TYPES = {"double": pa.float64(), "integer": pa.int32()}
_NEWLINE, _RETURN, _COMMA, _QUOTE = b'\n\r,"'


class NotCsv(HubcoreError):
    """The rows of a file are ragged, or its quotes are not closed. The CSV reader's error is its cause."""


def parse(
    source: bytes | pa.Table, path: str, types: Mapping[str, str], measure: str = VALUE
) -> SubmissionTable:
    """Parse a CSV, parquet or Arrow file by the extension of ``path``, or take in a table from memory.

    ``types`` are the hub's column types. Only the ``measure`` column of a CSV is read as numbers, and it
    stays text if a cell is no number. With another measure than ``value``, each row is a task of its own.
    """
    task_names = [name for name in types if name not in (ID, VALUE)] if measure == VALUE else []
    if isinstance(source, pa.Table):
        return _from_arrow(source, task_names)
    if _extension(path) != "csv":
        from hubcore.tables.binary import read_binary

        arrow = read_binary(source, _extension(path), path, as_dictionary=list(types))
        try:
            return _from_arrow(arrow, task_names)
        except (pa.ArrowException, ValueError) as error:  # such as a heading that is not UTF-8
            raise HubcoreError(f"{path}: is damaged ({clipped(str(error))}). Write it again.") from error
    names = header(source, path)
    _check_size(source, path, max(len(names), 1))
    text = source if source.endswith((b"\n", b"\r")) else source + b"\n"
    number_type = _NUMBER_TYPES.get(types.get(measure, ""), _TEXT)
    table = _read_task_by_task(text, names, task_names, number_type)
    if table is None:
        table = _from_arrow(_read_whole(text, path, names, {measure: number_type}), task_names)
    table.csv = source
    return table


def header(data: bytes, path: str) -> list[str]:
    """Return the column names with which ``parse`` starts, or none if the file has no readable header."""
    if _extension(path) == "csv":
        return next(csv_records(data), (1, []))[1]
    with suppress(pa.ArrowException, OSError, ValueError):
        return binary_schema(data, path).names
    return []


def _extension(path: str) -> str:
    return path.rpartition(".")[2].lower()


def binary_schema(data: bytes, path: str) -> pa.Schema:
    """Return the columns of a parquet or Arrow file, with the types that it stores them as."""
    from pyarrow.parquet import read_schema

    file = pa.BufferReader(data)
    return read_schema(file) if _extension(path) == "parquet" else pa.ipc.open_file(file).schema


def _from_arrow(arrow: pa.Table, task_names: Sequence[str]) -> SubmissionTable:
    names, n_rows = arrow.column_names, arrow.num_rows
    stored = {name: arrow.column(names.index(name)) for name in names}
    cells = {name: in_one_piece(stored.pop(name)) for name in task_names if name in stored}
    if not cells or not n_rows:
        return SubmissionTable(names, np.arange(n_rows), {}, stored | cells)
    # Most rows have the task of the row before, so only the others are coded.
    is_new, columns = np.zeros(n_rows, bool), {}
    is_new[0] = True
    try:
        for name in cells:
            is_new[1:] |= _changes(cells[name])
        starts = np.flatnonzero(is_new)
        for name in cells:
            columns[name] = column_of(cells[name], starts)
    except (pa.ArrowException, ValueError, OverflowError) as error:
        raise unreadable_column(name, cells[name].type) from error
    varying = [column.entries for column in columns.values() if len(column.texts) > 1]
    tasks, first = group_by_appearance(varying, len(starts))
    task_of_row = tasks.repeat(np.diff(starts, append=n_rows))
    columns = {name: Column(one.entries[first], one.texts, task_of_row) for name, one in columns.items()}
    return SubmissionTable(names, task_of_row, columns, stored)


def _changes(cells: pa.Array) -> np.ndarray | bool:
    """Tell where a cell may differ from the one before."""
    if cells.null_count == len(cells):
        return False
    cells = cells.indices if isinstance(cells, pa.DictionaryArray) else cells
    codes = as_numpy(cells if cells.type in INT32_TYPES else cells.dictionary_encode().indices)
    changes = codes[1:] != codes[:-1]
    if cells.null_count:
        is_valid = bits_of(cells, 0)
        return (changes & is_valid[1:]) | (is_valid[1:] != is_valid[:-1])
    return changes


def _check_size(data: bytes, path: str, width: int) -> None:
    try:  # a line has a byte for each cell, so only a huge file needs its lines counted
        check_shape(path, len(data) // width, width)
    except HubcoreError:
        check_shape(path, max(data.count(b"\n"), data.count(b"\r")) - 1, width)


def _read_whole(data: bytes, path: str, names: Sequence[str], numbers: Mapping[str, pa.DataType]) -> pa.Table:
    as_text = dict.fromkeys(names, _TEXT)
    try:
        try:
            arrow = _read_csv(data, as_text | dict(numbers))
        except pa.ArrowInvalid:
            arrow = _read_csv(data, as_text)
        arrow.column_names  # noqa: B018  (it fails if the header is not UTF-8)
    except (pa.ArrowException, UnicodeDecodeError) as error:
        raise NotCsv(f"{path}: is not valid CSV.") from error
    return arrow


def _read_csv(data: bytes, types: Mapping[str, pa.DataType]) -> pa.Table:
    quoted = b'"' in data  # looking out for quotes slows the parser
    return pyarrow.csv.read_csv(
        pa.BufferReader(data),
        pyarrow.csv.ReadOptions(use_threads=False, block_size=16 << 20),
        pyarrow.csv.ParseOptions(quote_char='"' if quoted else False, newlines_in_values=quoted),
        # Text is decoded once for each distinct cell, when its column is coded.
        pyarrow.csv.ConvertOptions(
            column_types=types, null_values=NULL_CELLS, strings_can_be_null=True, check_utf8=False
        ),
    )


# The fast path. Most of a submission's bytes repeat a task. So the lines are cut at their commas, whatever
# the order of the columns, and only the first line of each task has its task ids read. On the real
# files of a FluSight round, that codes all columns in about the time that Arrow takes to parse them.


def _read_task_by_task(
    data: bytes, names: list[str], task_names: Sequence[str], number_type: pa.DataType
) -> SubmissionTable | None:
    """Return the table that reading the CSV whole would give, or None if the file is unusual in any way."""
    places = [place for place, name in enumerate(names) if name in task_names]
    is_usual = places and VALUE in names and number_type != _TEXT and len(set(names)) == len(names)
    is_plain = all(name.isprintable() and "\N{REPLACEMENT CHARACTER}" not in name for name in names)
    if len(data) < FEWEST_FAST_BYTES or not is_usual or not is_plain:
        return None
    text = np.frombuffer(data, np.uint8)
    if (edges := _cell_edges(text, len(names), has_returns=b"\r" in data)) is None:
        return None
    try:
        task_of_row, first = _tasks(text, edges, places)
        starts, ends = (np.stack([edges[p + side][first] for p in places], axis=1) for side in (0, 1))
        cells = _labels(text, starts.ravel() + 1, ends.ravel())
        by_column = zip(places, cells.entries.reshape(len(first), -1).T, strict=True)
        columns = {names[place]: coded(codes, cells.texts, task_of_row) for place, codes in by_column}
        for place, name in enumerate(names):
            if name == VALUE:
                values = _numbers(text, edges[place] + 1, edges[place + 1], number_type)
            elif name not in columns:
                columns[name] = _labels(text, edges[place] + 1, edges[place + 1])
    except (pa.ArrowException, ValueError):
        return None
    return SubmissionTable(names, task_of_row, columns, {VALUE: values})


def _cell_edges(text: np.ndarray, width: int, *, has_returns: bool) -> list[np.ndarray] | None:
    """Find the byte before each cell of each row, and the row's end. All lines must have ``width`` cells."""
    is_edge = text == _NEWLINE
    n_lines = np.count_nonzero(is_edge)
    is_edge |= text == _COMMA
    edges = np.flatnonzero(is_edge)
    newlines = ends = edges[width - 1 :: width]
    if n_lines < 2 or len(edges) != n_lines * width or text[-1] != _NEWLINE:
        return None
    if (text[newlines] != _NEWLINE).any():
        return None
    if has_returns:
        is_crlf = text[newlines - 1] == _RETURN
        if np.count_nonzero(text == _RETURN) > is_crlf.sum():  # any other one ends a row too
            return None
        ends = newlines - is_crlf
    return [newlines[:-1], *edges.reshape(n_lines, width)[1:, :-1].T, ends[1:]]


def _tasks(text: np.ndarray, edges: Sequence[np.ndarray], places: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """Number the rows by the bytes of their columns at ``places``, and find each number's first row."""
    # Neighbouring columns are compared as one stretch of bytes, and each row first with the row before.
    lefts, rights = ([p for p in places if p + step not in places] for step in (-1, 1))
    stretches = [(edges[left], edges[right + 1]) for left, right in zip(lefts, rights, strict=True)]
    is_new = np.arange(len(edges[0])) == 0
    for cells in (_cells(text, *stretch) for stretch in stretches):
        is_new[1:] |= bits_of(pc.not_equal(cells[2:], cells[:-2]), 1)[::2]
    rows = np.flatnonzero(is_new)
    codes = [_encoded(text, starts[rows], ends[rows])[0] for starts, ends in stretches]
    # Arrow numbers cells in order of appearance, so a task's first row raises the highest number so far.
    tasks = codes[0] if len(codes) == 1 else group_by_appearance(codes, len(rows))[0]
    first = np.searchsorted(np.maximum.accumulate(tasks), np.arange(tasks.max() + 1))
    return tasks.repeat(np.diff(rows, append=len(is_new))), rows[first]


def _cells(text: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> pa.Array:
    """View the bytes between these positions as the even cells of an array. The gaps are its null cells."""
    offsets = np.empty(2 * len(starts), np.int32)
    offsets[::2], offsets[1::2] = starts, ends
    is_valid = b"\x55" * (len(offsets) // 8 + 1)  # every other bit
    buffers = list(map(pa.py_buffer, (is_valid, offsets, text)))
    return pa.Array.from_buffers(pa.string(), len(offsets) - 1, buffers, len(starts) - 1)


def _encoded(text: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, pa.Array]:
    """Return a code for each cell, and the distinct cells."""
    cells = _cells(text, starts, ends).dictionary_encode()
    return as_numpy(cells.indices)[::2].astype(np.intp), cells.dictionary


def _numbers(text: np.ndarray, starts: np.ndarray, ends: np.ndarray, number_type: pa.DataType) -> pa.Array:
    if text[starts[0]] == _QUOTE:
        is_quoted = (text[starts] == _QUOTE) & (text[ends - 1] == _QUOTE) & (ends - starts > 1)
        starts, ends = starts + is_quoted, ends - is_quoted
    numbers = _cells(text, starts, ends).cast(number_type)
    dtype = np.float64 if number_type == pa.float64() else np.int32
    return as_arrow(as_numpy(numbers, dtype)[::2], dtype)


def _labels(text: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> Column:
    """Read cells of text. Any quote but a pair around a whole cell is a ValueError."""
    codes, distinct = _encoded(text, starts, ends)
    texts = as_written = distinct.to_pylist()
    if '"' in "".join(texts):
        texts = [cell[1:-1] if len(cell) > 1 and cell[0] == cell[-1] == '"' else cell for cell in texts]
        if '"' in "".join(texts):
            raise ValueError("a cell needs the CSV reader")
    if "" in texts or "NA" in texts:
        texts = [None if cell in NULL_CELLS else cell for cell in texts]
    return Column(codes, as_written).with_texts(texts)
