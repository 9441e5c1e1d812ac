"""A table as the bytes of a clean CSV, parquet or Arrow file."""

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq


def encode(table: pa.Table, extension: str, *, repetitive: list[str] | None = None) -> bytes:
    """Write a table as a file. The same table always gives the same bytes.

    Parquet keeps a dictionary for the ``repetitive`` columns (default: all).
    """
    sink, table = pa.BufferOutputStream(), table.replace_schema_metadata(None).combine_chunks()
    if extension == "parquet":
        pq.write_table(table, sink, compression="zstd", use_dictionary=repetitive or True)
    elif extension == "arrow":
        with pa.ipc.new_file(sink, table.schema) as writer:
            writer.write_table(table)
    else:
        texts = [column.cast(pa.string()).fill_null("NA") for column in table.columns]
        header = [pa.array([name]) for name in table.column_names]
        return b"".join(_csv_lines(pa.table(cells, names=table.column_names)) for cells in (header, texts))
    return sink.getvalue().to_pybytes()


def _csv_lines(texts: pa.Table, quoting: str = "none") -> bytes:
    """Write rows without quotes, unless some cell needs them."""
    sink = pa.BufferOutputStream()
    options = pyarrow.csv.WriteOptions(include_header=False, quoting_style=quoting)
    try:
        pyarrow.csv.write_csv(texts, sink, options)
    except pa.ArrowInvalid:
        if quoting == "needed":
            raise
        return _csv_lines(texts, "needed")
    return sink.getvalue().to_pybytes()
