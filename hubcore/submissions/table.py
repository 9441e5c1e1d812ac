"""The one form of a submission in memory. It needs no pandas.

A file repeats each task for every quantile or sample, and has few distinct cells. So a column is a list of
texts with integer codes, and the columns that describe the task have one code for each task.
"""

import csv
import io
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np
import pyarrow as pa

from hubcore.errors import HubcoreError
from hubcore.numerics.grouping import Groups, combined_key, group
from hubcore.tables.buffers import as_arrow, as_numpy, bits_of, in_one_piece
from hubcore.tables.types import cell_text, without_midnight

ID, VALUE = "output_type_id", "value"
NULL_CELLS = ["", "NA"]
INT32_TYPES = (pa.int32(), pa.date32())
_LONGEST_LINE = 1 << 20


@dataclass(frozen=True)
class Column:
    """A column as distinct ``texts``, each of which occurs in some row. None is a null cell.

    ``entries`` has a code for each row, or for each task if ``task_of_row`` is given.
    """

    entries: np.ndarray
    texts: list[str | None]
    task_of_row: np.ndarray | None = None

    @cached_property
    def codes(self) -> np.ndarray:
        """The code of each row."""
        return self._by_row(self.entries)

    @cached_property
    def position(self) -> dict[str | None, int]:
        """The code of each text."""
        return dict(zip(self.texts, range(len(self.texts)), strict=True))

    def __getitem__(self, row: int) -> str | None:
        return self.texts[self.entries[row if self.task_of_row is None else self.task_of_row[row]]]

    def map(self, function: Callable[[str | None], Any], dtype: type = float) -> np.ndarray:
        """Return the function's value for each row."""
        return self._by_row(np.array([function(text) for text in self.texts], dtype)[self.entries])

    def looked_up(self, numbers: Mapping[str | None, int], rows: np.ndarray) -> np.ndarray:
        """Return the number of each of these rows' texts, or 0 where it has none."""
        found = np.zeros(len(self.texts), np.intp)
        for text in numbers.keys() & self.position.keys():
            found[self.position[text]] = numbers[text]
        return found[self.codes[rows]]

    def isin(self, allowed: Iterable[str | None]) -> np.ndarray:
        return self._by_row(self.entries_in(allowed))

    def entries_in(self, allowed: Iterable[str | None]) -> np.ndarray:
        listed_texts = allowed.keys() if isinstance(allowed, dict) else set(allowed)
        codes = [self.position[text] for text in self.position.keys() & listed_texts]
        if len(codes) in (0, len(self.texts)):
            return np.full(len(self.entries), bool(codes))
        listed = np.zeros(len(self.texts), bool)
        listed[codes] = True
        return listed[self.entries]

    def with_texts(self, texts: list[str | None]) -> "Column":
        """Return the column with a new text for each code. Texts that are now equal are merged."""
        return self if texts == self.texts else coded(self.entries, texts, self.task_of_row)

    def _by_row(self, of_entries: np.ndarray) -> np.ndarray:
        return of_entries if self.task_of_row is None else of_entries[self.task_of_row]


def coded(codes: np.ndarray, texts: Sequence[str | None], task_of_row: np.ndarray | None = None) -> Column:
    """Make a column from texts that may be unused or repeated."""
    used = np.flatnonzero(np.bincount(codes)).tolist()
    if len(used) == len(texts) == len(set(texts)):
        return Column(codes, list(texts), task_of_row)
    new_codes, place = np.zeros(len(texts), np.intp), dict[str | None, int]()
    new_codes[used] = [place.setdefault(texts[code], len(place)) for code in used]
    return Column(new_codes[codes], list(place), task_of_row)


def end_to_end(
    parts: Sequence[tuple[np.ndarray, Sequence[str | None]]], task_of_row: np.ndarray | None = None
) -> Column:
    """Make one column of several parts, each given as its codes and its texts."""
    starts = np.cumsum([0, *(len(texts) for _, texts in parts)])
    codes = np.concatenate([codes + start for (codes, _), start in zip(parts, starts, strict=False)])
    return coded(codes, [text for _, texts in parts for text in texts], task_of_row)


def column_of(cells: pa.Array | pa.ChunkedArray, rows: np.ndarray | None = None) -> Column:
    """Make a column from these rows (default: all) of Arrow cells, written as hubverse writes them."""
    if cells.null_count == len(cells):
        return coded(np.zeros(len(cells if rows is None else rows), np.intp), [None])
    array = in_one_piece(cells)
    if array.type in INT32_TYPES:
        return _column_of_int32(array, slice(None) if rows is None else rows)
    if not isinstance(array, pa.DictionaryArray):
        array = array.dictionary_encode()
    indices, texts = array.indices, _texts(array.dictionary)
    codes = as_numpy(indices if indices.type == pa.int32() else indices.cast(pa.int32()))
    if indices.null_count:
        codes = np.where(bits_of(indices, 0), codes, len(texts))
        texts.append(None)
    codes = (codes if rows is None else codes[rows]).astype(np.intp)
    if codes.max() >= len(texts):  # parquet's reader does not check this
        raise ValueError("a code has no text")
    return coded(codes, texts)


def _column_of_int32(array: pa.Array, rows: np.ndarray | slice) -> Column:
    """Code dates or integers. For the few hundred tasks of a file, NumPy is quicker at it than Arrow."""
    numbers, null = as_numpy(array)[rows].astype(np.int64), 2**31
    if array.null_count:
        numbers[~bits_of(array, 0)[rows]] = null
    ordered = np.sort(numbers)
    distinct = ordered[np.concatenate([[True], ordered[1:] != ordered[:-1]])]
    values = distinct.astype("datetime64[D]") if isinstance(array, pa.Date32Array) else distinct
    texts = values.astype(str).tolist()
    return Column(distinct.searchsorted(numbers), [*texts[:-1], None] if distinct[-1] == null else texts)


def _texts(values: pa.Array) -> list[str | None]:
    if isinstance(values, pa.StringArray):
        return values.to_pylist()
    if isinstance(values, pa.BinaryArray | pa.LargeBinaryArray):  # as some writers of parquet store text
        return values.cast(pa.string()).to_pylist()
    if pa.types.is_temporal(values.type):
        return [text and without_midnight(text) for text in values.cast(pa.string()).to_pylist()]
    return [cell_text(cell) for cell in values.to_pylist()]


@dataclass
class SubmissionTable:
    """The rows of one submission. Validation holds target data in the same form.

    Attributes
    ----------
    names
        The header, in its order and with any repeats.
    task_of_row
        The number of each row's task: its task ids and output type.
    columns
        The columns that are coded already.
    stored
        The other columns, such as ``value``, as they were parsed. ``table[name]`` codes one on first use.
    types
        Set by validation: the hubverse type of each column, or else Arrow's name for its type.
    csv
        The file's bytes if it is a CSV, in which the lines of rows can be found.
    """

    names: list[str]
    task_of_row: np.ndarray
    columns: dict[str, Column]
    stored: dict[str, pa.Array | pa.ChunkedArray]
    types: dict[str, str] = field(default_factory=dict)
    csv: bytes | None = field(default=None, repr=False)

    def __len__(self) -> int:
        return len(self.task_of_row)

    def __getitem__(self, name: str) -> Column:
        if name not in self.columns:
            try:
                self.columns[name] = column_of(self.stored[name])
            except (pa.ArrowException, ValueError, OverflowError) as error:
                raise unreadable_column(name, self.stored[name].type) from error
        return self.columns[name]

    def holds_numbers(self, name: str) -> bool:
        """Tell whether a column was stored, or could be parsed, as numbers."""
        cells = self.stored.get(name)
        return cells is not None and (pa.types.is_floating(cells.type) or pa.types.is_integer(cells.type))

    def numbers(self, name: str) -> np.ndarray:
        """Return a column as floats, with NaN for a null and for text that is no number."""
        if not self.holds_numbers(name):
            return self[name].map(as_float)
        cells = self.stored[name]
        array = in_one_piece(cells if cells.type == pa.float64() else cells.cast(pa.float64(), safe=False))
        values = as_numpy(array, np.float64)
        return np.where(bits_of(array, 0), values, np.nan) if array.null_count else values

    def rows_in(self, allowed: Mapping[str, Mapping[str | None, Any]]) -> np.ndarray:
        """Return the rows whose cell in each of these columns is among the allowed ones."""
        if any(listed.keys().isdisjoint(self[name].position.keys()) for name, listed in allowed.items()):
            return np.zeros(0, np.intp)
        columns = [(self[name], listed) for name, listed in allowed.items()]
        of_tasks = [column.entries_in(listed) for column, listed in columns if column.task_of_row is not None]
        fits = np.logical_and.reduce(of_tasks)[self.task_of_row] if of_tasks else np.ones(len(self), bool)
        for column, listed in columns:
            if column.task_of_row is None and fits.any():
                fits &= column.isin(listed)
        return np.flatnonzero(fits)

    def group(self, names: Iterable[str], rows: np.ndarray | None = None) -> Groups:
        """Group the rows (default: all) by these columns."""
        return group(self._keys(names, rows), len(self if rows is None else rows))

    def has_repeats(self, names: Iterable[str]) -> bool:
        """Tell whether two rows agree in these columns."""
        key, size = combined_key(self._keys(names, None), len(self))
        ordered = np.sort(key.astype(np.int32) if size < 2**31 else key)  # narrow keys sort twice as fast
        return bool((ordered[1:] == ordered[:-1]).any())

    def _keys(self, names: Iterable[str], rows: np.ndarray | None) -> list[np.ndarray]:
        chosen = slice(None) if rows is None or len(rows) == len(self) else rows
        varying, keys = (self[name] for name in names if len(self[name].texts) > 1), []
        for are_of_tasks, columns in groupby(varying, lambda column: column.task_of_row is not None):
            entries = [column.entries for column in columns]
            if are_of_tasks:
                keys.append(group(entries, len(entries[0])).labels[self.task_of_row[chosen]])
            else:
                keys += [codes[chosen] for codes in entries]
        return keys

    def lines_of(self, rows: Sequence[int]) -> list[int | None]:
        """Return the line of each row in a CSV, and None in other formats. Row -1 is the header."""
        return [int(self._lines[row + 1]) if row + 1 < len(self._lines) else None for row in rows]

    @cached_property
    def _lines(self) -> np.ndarray:
        if self.csv is None:
            return np.zeros(0, int)
        if self.csv.count(b"\n") + (not self.csv.endswith(b"\n")) == len(self) + 1:
            return np.arange(1, len(self) + 2)
        # Blank lines and quoted line breaks shift the rows.
        return np.fromiter((line for line, _ in csv_records(self.csv)), np.int64)

    def describe(self, names: Iterable[str], row: int) -> str:
        return describe_cells({name: self[name][row] for name in names})

    def place(self, row: int) -> str:
        line = self.lines_of([row])[0]
        return f"row {row + 1}" if line is None else f"line {line}"


def table_of(task_of_row: np.ndarray, columns: dict[str, Column], values: np.ndarray) -> SubmissionTable:
    """Make a table from its coded columns and its values."""
    return SubmissionTable([*columns, VALUE], task_of_row, columns, {VALUE: as_arrow(values, np.float64)})


def unreadable_column(name: str, stored_as: object) -> HubcoreError:
    return HubcoreError(
        f"The column {clipped(name)}, stored as {stored_as}, cannot be read. Store it as the hub's type."
    )


def csv_records(data: bytes) -> Iterator[tuple[int, list[str]]]:
    """Yield each record that is not blank, with its first line. It is slow: for the header and faults."""
    text = io.TextIOWrapper(io.BytesIO(data), "utf-8-sig", "replace", newline="")
    reader = csv.reader(iter(lambda: text.readline(_LONGEST_LINE), ""))
    line = 1
    with suppress(csv.Error):
        for cells in reader:
            if cells:
                yield line, cells
            line = reader.line_num + 1


def describe_cells(cells: Mapping[str, str | None]) -> str:
    """Name the cells that are not null, as in ``location 06, horizon 1``."""
    named = [f"{name} {clipped(cell)}" for name, cell in cells.items() if cell is not None]
    return ", ".join(named) or "The file"


def clipped(text: str, most: int = 60) -> str:
    return text if len(text) <= most else f"{text[:most]}..."


def as_float(cell: str | None) -> float:
    """Return the number in a cell, or NaN."""
    try:
        return math.nan if cell is None else float(cell)
    except ValueError:
        return math.nan
