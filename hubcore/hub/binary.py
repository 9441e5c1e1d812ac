"""Read parquet and Arrow files from bytes, within the limits."""

from collections.abc import Sequence

import pyarrow as pa
import pyarrow.parquet as pq

from hubcore.errors import HubcoreError
from hubcore.hub.limits import MAX_DECOMPRESSED_BYTES, MAX_ROWS


def read_binary(data: bytes, extension: str, name: str, *, as_dictionary: Sequence[str] = ()) -> pa.Table:
    """A parquet or Arrow table with its stored types; text in ``as_dictionary`` may stay encoded."""
    try:
        if extension == "parquet":
            return _read_parquet(data, name, as_dictionary)
        return pa.ipc.open_file(pa.BufferReader(data)).read_all()
    except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
        raise HubcoreError(
            f"{name}: is not a readable {extension} file ({str(error).strip()}). It may be cut short; write it again."
        ) from error


def _read_parquet(data: bytes, name: str, as_dictionary: Sequence[str]) -> pa.Table:
    metadata = pq.read_metadata(pa.BufferReader(data))
    size = sum(metadata.row_group(i).total_byte_size for i in range(metadata.num_row_groups))
    if metadata.num_rows > MAX_ROWS or size > MAX_DECOMPRESSED_BYTES:
        raise HubcoreError(f"{name}: is over the limit of {MAX_ROWS:,} rows or 2 GiB unpacked. Split it.")
    encoded = [column for column in metadata.schema.names if column in as_dictionary]
    return pq.ParquetFile(pa.BufferReader(data), metadata=metadata, read_dictionary=encoded).read(
        use_threads=False
    )
