"""A table as the bytes of a clean CSV, parquet or Arrow file."""

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq

_NEEDS_QUOTES = '[",\r\n]'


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
        for columns in (header, texts):
            awkward = any(
                pc.any(pc.match_substring_regex(pc.unique(c), _NEEDS_QUOTES)).as_py() for c in columns
            )
            options = pyarrow.csv.WriteOptions(
                include_header=False, quoting_style="needed" if awkward else "none"
            )
            pyarrow.csv.write_csv(pa.table(columns, names=table.column_names), sink, options)
    return sink.getvalue().to_pybytes()
