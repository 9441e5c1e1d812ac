"""Read a CSV in which each line is a head that many lines share, then a label and a number.

Most of a submission's bytes repeat a task's ids. Here Arrow's CSV reader sees each distinct head once,
and so does whatever follows. A file is factored only if that gives the same table as reading it whole.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hubcore.tables.buffers import as_arrow, as_numpy, bits_of, in_one_piece

FEWEST_BYTES = 1 << 15  # a smaller file is quicker to read whole
_NEWLINE, _RETURN, _COMMA = b"\n\r,"
_HEAD, _LABEL, _NUMBER = range(3)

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

    def whole(self) -> pa.Table:
        spread = self.heads.take(as_arrow(self.head_of_row()))
        return pa.Table.from_arrays([*spread.columns, *self.tails.columns], self.column_names)


def read_factored(
    data: bytes, label: str, number: str, number_type: pa.DataType, parse: Parse
) -> FactoredTable | None:
    """None if the file does not end in these two columns, or is unusual in any way.

    ``parse`` reads a CSV with a header. It must make ``label`` a dictionary, and take "" and NA for null.
    """
    if len(data) < FEWEST_BYTES or not _ends_in(data, label, number) or (pieces := _pieces(data)) is None:
        return None

    def of_rows(piece: int) -> pa.Array:
        return pieces.take(as_arrow(np.arange(3 + piece, len(pieces), 3, dtype=np.int32)))

    try:
        numbers = of_rows(_NUMBER).cast(number_type)
        labels = _labels(of_rows(_LABEL).dictionary_encode(), label, parse)
        heads = of_rows(_HEAD)
        bounds = np.flatnonzero(np.r_[True, bits_of(pc.not_equal(heads[1:], heads[:-1]), 1), True])
        of_runs = heads.take(as_arrow(bounds[:-1])).dictionary_encode()
        parsed = parse(b"".join([pieces[_HEAD].as_py(), _joined(of_runs.dictionary), b"\n"]))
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
    """Not so where numbers are quoted, which only the CSV reader undoes."""
    names = data[: data.find(b"\n")].removesuffix(b"\r").split(b",")[1:][-2:]
    spellings = [(name.encode(), f'"{name}"'.encode()) for name in (label, number)]
    is_named = len(names) == 2 and names[0] in spellings[0] and names[1] in spellings[1]
    return is_named and data[-3:].rstrip()[-1:] != b'"'


def _pieces(data: bytes) -> pa.Array | None:
    """Three cells for each line, the header too: the head, the label and the number.

    The first two keep the comma after them, and a head has the line end before it.
    """
    data = data if data.endswith(b"\n") else data + b"\n"
    text = np.frombuffer(data, np.uint8)
    ends = np.flatnonzero(text == _NEWLINE)
    if b"\r" in data:
        is_crlf = text[ends - 1] == _RETURN
        if np.count_nonzero(text == _RETURN) > is_crlf.sum():  # any other one ends a row too
            return None
        ends -= is_crlf
    offsets = np.zeros(3 * len(ends) + 1, np.int32)
    offsets[3::3] = ends
    # A bit for each of the 57 to 64 bytes up to a line's end, set at the commas. The lowest is the last.
    commas = np.concatenate([np.zeros(7, np.uint8), np.packbits(text == _COMMA)])
    words = np.ndarray(len(commas) - 7, ">u8", commas, strides=(1,))[ends >> 3].astype(np.uint64)
    words >>= (7 - (ends & 7)).astype(np.uint64)
    for piece in (_NUMBER, _LABEL):
        if not words.all():
            return None
        borrowed = words - np.uint64(1)
        offsets[piece::3] = ends + 2 - np.bitwise_count(words ^ borrowed)
        words &= borrowed
    if len(ends) < 2 or (offsets[_LABEL::3] <= offsets[:-1:3]).any():  # a line with too few commas
        return None
    return pa.Array.from_buffers(
        pa.binary(), len(offsets) - 1, [None, pa.py_buffer(offsets), pa.py_buffer(data)]
    )


def _labels(pieces: pa.DictionaryArray, label: str, parse: Parse) -> pa.Array | None:
    distinct, text = pieces.dictionary, b"," + _joined(pieces.dictionary)
    if not any(mark in text for mark in (b'"', b",,", b",NA,")):
        cells = pc.binary_slice(distinct, 0, -1).cast(pa.string())
        return pa.DictionaryArray.from_arrays(pieces.indices, cells, safe=False)
    parsed = parse(b"\n".join([f"{label},".encode(), *distinct.to_pylist(), b""]))
    return in_one_piece(parsed[label]).take(pieces.indices) if parsed.num_rows == len(distinct) else None


def _joined(distinct: pa.Array) -> bytes:
    _, offsets, data = distinct.buffers()
    return bytes(memoryview(data)[: np.frombuffer(offsets, np.int32)[len(distinct)]])
