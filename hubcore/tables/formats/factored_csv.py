"""Read a CSV in which each line is a head that many lines share, then a label and a number.

Most of a submission's bytes repeat a task's ids. Here Arrow's CSV reader sees each distinct head once,
and so does whatever follows. A file is factored only if that gives the same table as reading it whole.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hubcore.numerics.grouping import sorting
from hubcore.tables.buffers import as_arrow, as_numpy, bits_of, in_one_piece

FEWEST_BYTES = 1 << 15  # a smaller file is quicker to read whole
_NEWLINE, _RETURN, _COMMA, _QUOTE = b'\n\r,"'

Parse = Callable[[bytes], pa.Table]


@dataclass(frozen=True)
class FactoredTable:
    """``heads`` has the leading columns, a row for each distinct head; ``tails`` has the last two.

    A run is consecutive rows with one head. Run i has the rows from ``bounds[i]`` up to ``bounds[i + 1]``.
    """

    heads: pa.Table
    tails: pa.Table
    head_of_run: np.ndarray
    bounds: np.ndarray

    @property
    def num_rows(self) -> int:
        return self.tails.num_rows

    @property
    def column_names(self) -> list[str]:
        return [*self.heads.column_names, *self.tails.column_names]

    def head_of_row(self) -> np.ndarray:
        return np.repeat(self.head_of_run.astype(np.intp), np.diff(self.bounds))

    def last_runs(self, count: int) -> "FactoredTable":
        bounds = self.bounds[-count - 1 :]
        return FactoredTable(
            self.heads, self.tails[bounds[0] :], self.head_of_run[-count:], bounds - bounds[0]
        )

    def gathered(self) -> tuple["FactoredTable", np.ndarray]:
        """The rows of each head brought together as one run, and the place that each row had."""
        head_of = self.head_of_row()
        order, bounds = sorting(head_of, self.heads.num_rows)[0], np.r_[0, np.cumsum(np.bincount(head_of))]
        tails = self.tails.take(as_arrow(order))
        return FactoredTable(self.heads, tails, np.arange(len(bounds) - 1), bounds), order

    def whole(self) -> pa.Table:
        spread = self.heads.take(as_arrow(self.head_of_row()))
        return pa.Table.from_arrays([*spread.columns, *self.tails.columns], self.column_names)


def read_factored(
    data: bytes, label: str, number: str, number_type: pa.DataType, parse: Parse
) -> FactoredTable | None:
    """None if the file does not end in these two columns, or is unusual in any way.

    ``parse`` reads a CSV with a header. It must make ``label`` a dictionary, and take "" and NA for null.
    """
    if len(data) < FEWEST_BYTES or not _ends_in(data, label, number):
        return None
    text = np.frombuffer(data if data.endswith(b"\n") else data + b"\n", np.uint8)
    if (places := _last_commas(text, has_returns=b"\r" in data)) is None:
        return None
    first, second, ends = places
    try:
        numbers = _numbers(text, second[1:] + 1, ends[1:]).cast(number_type)
        labels = _labels(_cells(text, first[1:] + 1, second[1:]).dictionary_encode(), label, parse)
        # A head has the line end before it and the comma after it, so joined heads are a CSV.
        heads = _with_gaps(text, ends[:-1], first[1:] + 1)
        bounds = np.flatnonzero(np.r_[True, bits_of(pc.not_equal(heads[2:], heads[:-2]), 1)[::2], True])
        of_runs = heads.take(as_arrow(2 * bounds[:-1])).dictionary_encode()
        with _without_signal_thread():
            parsed = parse(b"".join([data[: first[0] + 1], _joined(of_runs.dictionary), b"\n"]))
        *_, after_last_comma = parsed.columns
    except (pa.ArrowException, UnicodeDecodeError):
        return None
    # After a cut inside quotes, rows are ragged, which is an error, or are joined, or end in something.
    if labels is None or after_last_comma.null_count != len(of_runs.dictionary):
        return None
    tails = pa.Table.from_arrays([labels, numbers], [label, number])
    leading = parsed.remove_column(parsed.num_columns - 1)
    return FactoredTable(leading, tails, as_numpy(of_runs.indices), bounds)


def _ends_in(data: bytes, label: str, number: str) -> bool:
    names = data[: data.find(b"\n")].removesuffix(b"\r").split(b",")[1:][-2:]
    spellings = [(name.encode(), f'"{name}"'.encode()) for name in (label, number)]
    return len(names) == 2 and names[0] in spellings[0] and names[1] in spellings[1]


def _last_commas(text: np.ndarray, *, has_returns: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """For each line, the header too, the positions of its last two commas and of its end."""
    ends = np.flatnonzero(text == _NEWLINE).astype(np.int32)
    if has_returns:
        is_crlf = text[ends - 1] == _RETURN
        if np.count_nonzero(text == _RETURN) > is_crlf.sum():  # any other one ends a row too
            return None
        ends -= is_crlf
    # A bit for each of the 57 to 64 bytes up to a line's end, set at the commas. The lowest is the last.
    commas = np.concatenate([np.zeros(7, np.uint8), np.packbits(text == _COMMA)])
    words = np.ndarray(len(commas) - 7, ">u8", commas, strides=(1,))[(ends >> 3).astype(np.intp)]
    words = words >> (7 - (ends & 7)).astype(np.uint8)
    without_last = words & (words - 1)
    first, second = (ends + 1 - np.bitwise_count(bits ^ (bits - 1)) for bits in (without_last, words))
    if len(ends) < 2 or not without_last.all() or (first[1:] < ends[:-1]).any():
        return None
    return first, second, ends


def _with_gaps(text: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> pa.Array:
    """The text between these positions, and as every other cell what lies between them, without a copy."""
    offsets = np.empty(2 * len(starts), np.int32)
    offsets[::2], offsets[1::2] = starts, ends
    return pa.Array.from_buffers(pa.string(), len(offsets) - 1, [None, *map(pa.py_buffer, (offsets, text))])


def _cells(text: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> pa.Array:
    return _with_gaps(text, starts, ends).take(as_arrow(np.arange(0, 2 * len(starts), 2, dtype=np.int32)))


def _numbers(text: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> pa.Array:
    if text[starts[0]] == _QUOTE:
        is_quoted = (text[starts] == _QUOTE) & (text[ends - 1] == _QUOTE) & (ends - starts > 1)
        starts, ends = starts + is_quoted, ends - is_quoted
    return _cells(text, starts, ends)


def _labels(cells: pa.DictionaryArray, label: str, parse: Parse) -> pa.Array | None:
    """Only quotes and nulls need the CSV reader."""
    distinct, joined = cells.dictionary, _joined(cells.dictionary)
    if joined.isascii() and b'"' not in joined and b"NA" not in joined and np.diff(_offsets(distinct)).all():
        return cells
    parsed = parse(b",\n".join([label.encode(), *distinct.cast(pa.binary()).to_pylist(), b""]))
    return in_one_piece(parsed[label]).take(cells.indices) if parsed.num_rows == len(distinct) else None


def _offsets(distinct: pa.Array) -> np.ndarray:
    return np.frombuffer(distinct.buffers()[1], np.int32, len(distinct) + 1)


def _joined(distinct: pa.Array) -> bytes:
    return bytes(memoryview(distinct.buffers()[2])[: _offsets(distinct)[-1]])


@contextmanager
def _without_signal_thread() -> Iterator[None]:
    """Arrow starts a thread for each read, to hear Ctrl-C. That is a third of the cost of a short one."""
    pa.enable_signal_handlers(False)
    try:
        yield
    finally:
        pa.enable_signal_handlers(True)
