"""Arrow's buffers as NumPy arrays and back, without a copy. Arrow's own conversions import pandas."""

import numpy as np
import pyarrow as pa


def as_numpy(array: pa.Array, dtype: type = np.int32) -> np.ndarray:
    """View the values of an array of this width. Those of null cells are arbitrary."""
    if not len(array):
        return np.empty(0, dtype)
    return np.frombuffer(array.buffers()[1], dtype, array.offset + len(array))[array.offset :]


def as_arrow(numbers: np.ndarray, dtype: type = np.int32) -> pa.Array:
    data = pa.py_buffer(np.ascontiguousarray(numbers, dtype))
    return pa.Array.from_buffers(pa.from_numpy_dtype(dtype), len(numbers), [None, data])


def bits_of(array: pa.Array, buffer: int) -> np.ndarray:
    """Unpack a buffer of bits: 0 tells which cells are not null, and 1 which booleans are true."""
    bits = np.unpackbits(np.frombuffer(array.buffers()[buffer] or b"", np.uint8), bitorder="little")
    return bits[array.offset : array.offset + len(array)].view(bool)


def in_one_piece(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    if isinstance(column, pa.Array):
        return column
    return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()


def table_bytes(table: pa.Table) -> memoryview:
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as stream:
        stream.write_table(table)
    return memoryview(sink.getvalue())


def table_from(data: bytes | memoryview) -> pa.Table:
    """Read back what ``table_bytes`` wrote."""
    return pa.ipc.open_stream(pa.py_buffer(data)).read_all()
