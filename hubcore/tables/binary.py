"""Read parquet and Arrow files from bytes, within the limits."""

from collections.abc import Callable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from hubcore.errors import HubcoreError
from hubcore.tables.files import MAX_DECOMPRESSED_BYTES, check_shape, check_unpacked

_FRAME_STARTS = (0xFD2FB528, 0x184D2204)  # of zstd and LZ4


def read_binary(
    data: bytes,
    extension: str,
    name: str,
    *,
    as_dictionary: Sequence[str] = (),
    wanted: Callable[[str], bool] | None = None,
) -> pa.Table:
    """Read a parquet or Arrow table with its stored types. Text in ``as_dictionary`` may stay encoded.

    Parquet columns that are not ``wanted`` are left unread.
    """
    try:
        return (
            _read_parquet(data, name, as_dictionary, wanted)
            if extension == "parquet"
            else _read_arrow(data, name)
        )
    except (pa.ArrowException, OSError, ValueError) as error:
        raise HubcoreError(
            f"{name}: is not a readable {extension} file ({str(error).strip()}). "
            "It may be cut short; write it again."
        ) from error


def _nested(name: str) -> HubcoreError:
    return HubcoreError(f"{name}: has a column of lists or records. Store one plain value in each cell.")


def _read_parquet(
    data: bytes, name: str, as_dictionary: Sequence[str], wanted: Callable[[str], bool] | None
) -> pa.Table:
    metadata = pq.read_metadata(pa.BufferReader(data))
    groups = [metadata.row_group(i) for i in range(metadata.num_row_groups)]
    rows, size = sum(group.num_rows for group in groups), sum(group.total_byte_size for group in groups)
    check_shape(name, rows, metadata.num_columns)
    check_unpacked(name, size)
    columns = list(metadata.schema)
    if any(column.max_repetition_level or column.path != column.name for column in columns):
        raise _nested(name)
    check_unpacked(name, rows * sum(max(column.length, 8) for column in columns))
    encoded = [column.name for column in columns if column.name in as_dictionary]
    # Text is stored once however often it repeats. Only in a file this large can that pass the limit.
    may_swell = rows * size > MAX_DECOMPRESSED_BYTES
    if may_swell:
        _check_repeated_text(data, metadata, name, skip=encoded)
    file = pq.ParquetFile(pa.BufferReader(data), metadata=metadata, read_dictionary=encoded)
    table = file.read(
        wanted and [column.name for column in columns if wanted(column.name)], use_threads=False
    )
    for column in table.columns:  # parquet's reader does not check that text is UTF-8
        if isinstance(column.type, pa.DictionaryType):
            for chunk in column.chunks:
                chunk.dictionary.validate(full=True)
        elif column.type.num_buffers != 2:
            column.validate(full=True)
    if may_swell:
        check_unpacked(
            name, sum(_expanded_size(chunk) for column in table.columns for chunk in column.chunks)
        )
    return table


def _check_repeated_text(data: bytes, metadata: pq.FileMetaData, name: str, skip: Sequence[str]) -> None:
    total = 0
    for place, column in enumerate(metadata.schema):
        if column.physical_type != "BYTE_ARRAY" or column.name in skip:
            continue
        chunks = [metadata.row_group(i).column(place) for i in range(metadata.num_row_groups)]
        # Delta encodings cannot be read as a dictionary, so they are measured a few rows at a time.
        delta = any(encoding.startswith("DELTA") for chunk in chunks for encoding in chunk.encodings)
        largest = max(chunk.total_uncompressed_size for chunk in chunks)
        step = max(MAX_DECOMPRESSED_BYTES // 8 // max(largest, 1), 4) if delta else metadata.num_rows
        encoded = [] if delta else [column.name]
        file = pq.ParquetFile(pa.BufferReader(data), metadata=metadata, read_dictionary=encoded)
        for group in range(metadata.num_row_groups):
            for batch in file.iter_batches(max(step, 1), [group], [column.name], use_threads=False):
                batch.validate(full=True)
                total += sum(map(_expanded_size, batch.columns))
                check_unpacked(name, total)


def _read_arrow(data: bytes, name: str) -> pa.Table:
    # A compressed buffer starts with its unpacked size in eight aligned bytes, and then its frame.
    words = np.frombuffer(data, "<u4", len(data) // 8 * 2).reshape(-1, 2)
    before = words[:-1][(words[1:, 0] == _FRAME_STARTS[0]) | (words[1:, 0] == _FRAME_STARTS[1])]
    check_unpacked(name, sum(size for size in before.view("<u8").ravel().tolist() if size < 1 << 44))
    file = pa.ipc.open_file(pa.BufferReader(data))
    if any(
        pa.types.is_nested(getattr(arrow_type, "value_type", arrow_type)) or arrow_type.num_fields
        for arrow_type in file.schema.types
    ):
        raise _nested(name)
    batches, rows, size = [], 0, 0
    for index in range(file.num_record_batches):
        batches.append(batch := file.get_batch(index))
        rows += batch.num_rows
        check_shape(name, rows, batch.num_columns)
        batch.validate(full=True)  # bad offsets would crash whatever reads the cells
        size += sum(map(_expanded_size, batch.columns))
        check_unpacked(name, size)
    return pa.Table.from_batches(batches, file.schema)


def _expanded_size(array: pa.Array) -> int:
    """Return the bytes that the array needs once each row holds its own copy of its value."""
    if pa.types.is_dictionary(array.type):
        lengths = _lengths(array.dictionary)
        if (most := len(array) * int(lengths.max(initial=0))) < 16 << 20:
            return most
        indices = array.indices.drop_null().cast(pa.int64())  # to_numpy would import pandas, which is slow
        return int(
            lengths[np.frombuffer(indices.buffers()[1], np.int64, len(indices), 8 * indices.offset)].sum()
        )
    if array.type in (pa.string_view(), pa.binary_view()):
        return int(_lengths(array).sum())
    return array.nbytes


def _lengths(values: pa.Array) -> np.ndarray:
    if len(values) and values.type in (pa.string_view(), pa.binary_view()):
        views = np.frombuffer(values.buffers()[1], np.uint32, 4 * (values.offset + len(values)))
        return views[4 * values.offset :: 4].astype(np.int64)
    if len(values) and values.type in (pa.string(), pa.binary(), pa.large_string(), pa.large_binary()):
        width = np.int32 if values.type in (pa.string(), pa.binary()) else np.int64
        offsets = np.frombuffer(values.buffers()[1], width, values.offset + len(values) + 1)
        return np.diff(offsets[values.offset :]).astype(np.int64)
    return np.full(len(values), values.nbytes // max(len(values), 1))
