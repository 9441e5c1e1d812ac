"""Read a table file as a user saved it."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import pyarrow as pa
import pyarrow.csv

from hubcore.errors import HubcoreError
from hubcore.hub.binary import read_binary
from hubcore.hub.config import ColumnType
from hubcore.hub.files import read_bytes

if TYPE_CHECKING:
    import pandas as pd

ARROW_TYPES = {
    "character": pa.string(),
    "double": pa.float64(),
    "integer": pa.int32(),
    "logical": pa.bool_(),
    "Date": pa.date32(),
}


def read_table(
    path: Path,
    types: Mapping[str, ColumnType],
    *,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pa.Table:
    """The table in a file. Columns named in ``types`` get that type, if present; others are inferred."""
    data, extension = read_bytes(path), path.suffix[1:].lower()
    wanted = {name: ARROW_TYPES[kind] for name, kind in types.items()}
    try:
        if extension in ("parquet", "arrow"):
            table = read_binary(data, extension, str(path))
        else:
            convert = pyarrow.csv.ConvertOptions(
                column_types=wanted, null_values=["", "NA"], strings_can_be_null=True
            )
            table = pyarrow.csv.read_csv(pa.BufferReader(data), convert_options=convert)
        return table.cast(pa.schema([(f.name, wanted.get(f.name, f.type)) for f in table.schema]))
    except pa.ArrowException as error:
        raise HubcoreError(f"{path}: cannot be read ({error}).") from error


def to_frame(table: pa.Table) -> pd.DataFrame:
    """The table in pandas, with dates as ``datetime64[ns]``."""
    return table.to_pandas(date_as_object=False, coerce_temporal_nanoseconds=True, ignore_metadata=True)
