"""A table as the checks see it: each column is a code for each row and a text for each code.

Rules are applied to the few distinct texts, and only integer arrays are as long as the file.
"""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np
import pyarrow as pa

from hubcore.errors import HubcoreError
from hubcore.numerics.grouping import Groups, combined_key, group
from hubcore.tables.buffers import as_numpy, bits_of, in_one_piece
from hubcore.tables.formats.factored_csv import FactoredTable
from hubcore.tables.types import cell_text
from hubcore.validation.findings.wording import as_number, plain

_MIDNIGHT = re.compile(r" 00:00:00(\.0+)?(Z|\+0000)?$")


@dataclass(frozen=True)
class Column:
    """Every text occurs in some row, and none is listed twice. None is a null cell.

    ``entries`` has a code for each row; or for each head, if ``head_of`` gives the head of each row.
    """

    entries: np.ndarray
    texts: list[str | None]
    head_of: np.ndarray | None = None

    @cached_property
    def codes(self) -> np.ndarray:
        """The code of each row."""
        return self._by_row(self.entries)

    @cached_property
    def position(self) -> dict[str | None, int]:
        """The code of each text. A file may have thousands of sample ids, and a rule lists few texts."""
        return dict(zip(self.texts, range(len(self.texts)), strict=True))

    def __getitem__(self, row: int) -> str | None:
        return self.texts[self.codes[row]]

    def map(self, function: Callable[[str | None], Any], dtype: type = float) -> np.ndarray:
        """The function's value for each row."""
        return self._by_row(np.array([function(text) for text in self.texts], dtype)[self.entries])

    def looked_up(self, numbers: Mapping[str | None, int], rows: np.ndarray) -> np.ndarray:
        """The number of each of these rows' texts; 0 if it has none."""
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

    def _by_row(self, of_entries: np.ndarray) -> np.ndarray:
        return of_entries if self.head_of is None else of_entries[self.head_of]


def coded(codes: np.ndarray, texts: Sequence[str | None], head_of: np.ndarray | None = None) -> Column:
    """A column from texts that may be unused or repeated."""
    used = np.zeros(len(texts), bool)
    used[codes] = True
    if used.all() and len((column := Column(codes, list(texts), head_of)).position) == len(texts):
        return column
    kept = dict.fromkeys(text for text, count in zip(texts, used.tolist(), strict=True) if count)
    place = {text: i for i, text in enumerate(kept)}
    return Column(np.array([place.get(text, 0) for text in texts], np.intp)[codes], list(kept), head_of)


def _texts(values: pa.Array) -> list[str | None]:
    if pa.types.is_timestamp(values.type):
        return [text and _MIDNIGHT.sub("", text) for text in values.cast(pa.string()).to_pylist()]
    if pa.types.is_temporal(values.type):
        return values.cast(pa.string()).to_pylist()
    cells = values.to_pylist()
    return cells if pa.types.is_string(values.type) else [cell_text(cell) for cell in cells]


def _encode(column: pa.ChunkedArray, head_of: np.ndarray | None) -> Column:
    if column.null_count == len(column):
        return coded(np.zeros(len(column), np.intp), [None], head_of)
    array = in_one_piece(column)
    if not pa.types.is_dictionary(array.type):
        array = array.dictionary_encode()
    indices, texts = array.indices, _texts(array.dictionary)
    codes = as_numpy(indices if indices.type == pa.int32() else indices.cast(pa.int32())).astype(np.intp)
    if indices.null_count:
        codes[~bits_of(indices, 0)] = len(texts)
        texts.append(None)
    return coded(codes, texts, head_of)


@dataclass
class Table:
    """``types`` has the hubverse type of each column, or else Arrow's name for it."""

    stored: pa.Table | FactoredTable
    names: list[str]
    types: dict[str, str]
    lines_of: Callable[[Sequence[int]], Sequence[int | None]] = lambda rows: [None] * len(rows)
    columns: dict[str, Column] = field(default_factory=dict)

    def __len__(self) -> int:
        return self.stored.num_rows

    def __getitem__(self, name: str) -> Column:
        if name not in self.columns:
            try:
                self.columns[name] = _encode(*self._cells(name))
            except (pa.ArrowException, ValueError, OverflowError) as error:
                raise HubcoreError(
                    f"The column {plain(name)}, stored as {self.types[name]}, cannot be read. "
                    "Store it as the hub's type."
                ) from error
        return self.columns[name]

    def _cells(self, name: str) -> tuple[pa.ChunkedArray, np.ndarray | None]:
        """A column as stored, and each row's place in it if it has a cell for each head."""
        position = self.names.index(name)
        if not isinstance(self.stored, FactoredTable):
            return self.stored.column(position), None
        if position < self.stored.heads.num_columns:
            return self.stored.heads.column(position), self._head_of
        return self.stored.tails.column(name), None

    @cached_property
    def _head_of(self) -> np.ndarray:
        return self.stored.head_of_row()

    def numbers(self, name: str) -> np.ndarray:
        """A column as floats, with NaN for a null and for text that is no number."""
        column = self._cells(name)[0]  # heads are all text
        if not (pa.types.is_floating(column.type) or pa.types.is_integer(column.type)):
            return self[name].map(as_number)
        array = in_one_piece(column if column.type == pa.float64() else column.cast(pa.float64(), safe=False))
        values = as_numpy(array, np.float64)
        return np.where(bits_of(array, 0), values, np.nan) if array.null_count else values

    def rows_in(self, allowed: Mapping[str, Mapping[str | None, Any]]) -> np.ndarray:
        """The rows whose cell in each of these columns is among its allowed ones."""
        if any(listed.keys().isdisjoint(self[name].position.keys()) for name, listed in allowed.items()):
            return np.zeros(0, np.intp)
        columns = [(self[name], listed) for name, listed in allowed.items()]
        of_heads = [column.entries_in(listed) for column, listed in columns if column.head_of is not None]
        fits = np.logical_and.reduce(of_heads)[self._head_of] if of_heads else np.ones(len(self), bool)
        for column, listed in columns:
            if column.head_of is None and fits.any():
                fits &= column.isin(listed)
        return np.flatnonzero(fits)

    def group(self, names: Iterable[str], rows: np.ndarray | None = None) -> Groups:
        """Group the rows (default: all) by these columns."""
        return group(self._keys(names, rows), len(self if rows is None else rows))

    def has_repeats(self, names: Iterable[str]) -> bool:
        """Whether two rows agree in these columns."""
        ordered = np.sort(combined_key(self._keys(names, None), len(self))[0])
        return bool((ordered[1:] == ordered[:-1]).any())

    def _keys(self, names: Iterable[str], rows: np.ndarray | None) -> list[np.ndarray]:
        chosen = slice(None) if rows is None or len(rows) == len(self) else rows
        varying, keys = (self[name] for name in names if len(self[name].texts) > 1), []
        for are_heads, columns in groupby(varying, lambda column: column.head_of is not None):
            entries = [column.entries for column in columns]
            if are_heads:
                keys.append(group(entries, len(entries[0])).labels[self._head_of[chosen]])
            else:
                keys += [codes[chosen] for codes in entries]
        return keys

    def describe(self, names: Iterable[str], row: int) -> str:
        return describe_cells({name: self[name][row] for name in names})

    def place(self, row: int) -> str:
        line = self.lines_of([row])[0]
        return f"row {row + 1}" if line is None else f"line {line}"


def describe_cells(cells: Mapping[str, str | None]) -> str:
    """``location 06, horizon 1``: the cells that are not null."""
    return (
        ", ".join(f"{name} {plain(cell)}" for name, cell in cells.items() if cell is not None) or "The file"
    )
