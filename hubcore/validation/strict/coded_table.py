"""A table as the checks see it: each column is a code for each row and a text for each code.

Rules are applied to the few distinct texts, and only integer arrays are as long as the file. Arrays are
taken from Arrow's buffers, since its own conversions import pandas.
"""

import re
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

from hubcore.errors import HubcoreError
from hubcore.numerics.grouping import Groups, group
from hubcore.tables.cells.types import cell_text
from hubcore.validation.findings.wording import as_number, plain

_MIDNIGHT = re.compile(r" 00:00:00(\.0+)?(Z|\+0000)?$")


@dataclass(frozen=True)
class Column:
    """Every text occurs in some row, and none is listed twice. None is a null cell."""

    codes: np.ndarray
    texts: list[str | None]

    def __getitem__(self, row: int) -> str | None:
        return self.texts[self.codes[row]]

    def map(self, function: Callable[[str | None], Any], dtype: type = float) -> np.ndarray:
        """The function's value for each row."""
        return np.array([function(text) for text in self.texts], dtype)[self.codes]

    def isin(self, allowed: Container[str | None]) -> np.ndarray:
        listed = [text in allowed for text in self.texts]
        if all(listed) or not any(listed):
            return np.full(len(self.codes), all(listed))
        return np.array(listed)[self.codes]


def coded(codes: np.ndarray, texts: Sequence[str | None]) -> Column:
    """A column from texts that may be unused or repeated."""
    used = np.bincount(codes, minlength=len(texts)).tolist()
    kept = dict.fromkeys(text for text, count in zip(texts, used, strict=True) if count)
    if len(kept) == len(texts):
        return Column(codes, list(texts))
    place = {text: i for i, text in enumerate(kept)}
    return Column(np.array([place.get(text, 0) for text in texts], np.intp)[codes], list(kept))


def _data(array: pa.Array, dtype: type) -> np.ndarray:
    if not len(array):
        return np.empty(0, dtype)
    return np.frombuffer(array.buffers()[1], dtype, array.offset + len(array))[array.offset :]


def _nulls(array: pa.Array) -> np.ndarray:
    bits = np.unpackbits(np.frombuffer(array.buffers()[0], np.uint8), bitorder="little")
    return bits[array.offset : array.offset + len(array)] == 0


def _whole(column: pa.ChunkedArray) -> pa.Array:
    return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()


def _texts(values: pa.Array) -> list[str | None]:
    if pa.types.is_timestamp(values.type):
        return [text and _MIDNIGHT.sub("", text) for text in values.cast(pa.string()).to_pylist()]
    if pa.types.is_temporal(values.type):
        return values.cast(pa.string()).to_pylist()
    cells = values.to_pylist()
    return cells if pa.types.is_string(values.type) else [cell_text(cell) for cell in cells]


def _encode(column: pa.ChunkedArray) -> Column:
    if column.null_count == len(column):
        return coded(np.zeros(len(column), np.intp), [None])
    array = _whole(column)
    if not pa.types.is_dictionary(array.type):
        array = array.dictionary_encode()
    indices, texts = array.indices, _texts(array.dictionary)
    codes = _data(indices if indices.type == pa.int32() else indices.cast(pa.int32()), np.int32).astype(
        np.intp
    )
    if indices.null_count:
        codes[_nulls(indices)] = len(texts)
        texts.append(None)
    return coded(codes, texts)


@dataclass
class Table:
    """``types`` has the hubverse type of each column, or else Arrow's name for it."""

    arrow: pa.Table
    names: list[str]
    types: dict[str, str]
    lines_of: Callable[[Sequence[int]], Sequence[int | None]] = lambda rows: [None] * len(rows)
    columns: dict[str, Column] = field(default_factory=dict)

    def __len__(self) -> int:
        return self.arrow.num_rows

    def __getitem__(self, name: str) -> Column:
        if name not in self.columns:
            try:
                self.columns[name] = _encode(self.arrow.column(self.names.index(name)))
            except (pa.ArrowException, ValueError, OverflowError) as error:
                raise HubcoreError(
                    f"The column {plain(name)}, stored as {self.types[name]}, cannot be read. "
                    "Store it as the hub's type."
                ) from error
        return self.columns[name]

    def numbers(self, name: str) -> np.ndarray:
        """A column as floats, with NaN for a null and for text that is no number."""
        column = self.arrow.column(self.names.index(name))
        if not (pa.types.is_floating(column.type) or pa.types.is_integer(column.type)):
            return self[name].map(as_number)
        array = _whole(column if column.type == pa.float64() else column.cast(pa.float64(), safe=False))
        values = _data(array, np.float64)
        return np.where(_nulls(array), np.nan, values) if array.null_count else values

    def group(self, names: Iterable[str], rows: np.ndarray | None = None) -> Groups:
        """Group the rows (default: all) by these columns."""
        varying = [self[name].codes for name in names if len(self[name].texts) > 1]
        if rows is None or len(rows) == len(self):
            return group(varying, len(self))
        return group((codes[rows] for codes in varying), len(rows))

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
