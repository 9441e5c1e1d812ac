"""Read a table file as a user saved it."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import pyarrow as pa
import pyarrow.parquet as pq

from hubcore.errors import HubcoreError
from hubcore.tables.cells.types import ColumnType
from hubcore.tables.files import read_bytes
from hubcore.tables.loading import load
from hubcore.tables.sheet import Dialect, match_names
from hubcore.tables.typed_columns import ARROW_TYPES, inferred, typed

if TYPE_CHECKING:
    import pandas as pd

HEAD_BYTES = 1 << 16


def read_table(
    path: Path,
    types: Mapping[str, ColumnType],
    *,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    only_typed: bool = False,
    data: bytes | None = None,
) -> pa.Table:
    """The table in a file. Columns named in ``types`` get that type, if present; others are inferred.

    A column gets a name of ``types`` whatever its case, spaces and punctuation. With ``only_typed``
    there are no others. ``data`` stands in for the file's content.
    """
    hints = {name: ARROW_TYPES[column_type] for name, column_type in types.items()}
    sheet = load(path, Dialect(date_order, decimal, encoding), hints, only_expected=only_typed, data=data)
    return pa.table(
        {
            name: typed(sheet, name, types[name]) if name in types else inferred(sheet, name)
            for name in sheet.table.column_names
            if name in types or not only_typed
        }
    )


def read_column_names(path: Path, types: Mapping[str, ColumnType], dialect: Dialect) -> list[str]:
    """The names that ``read_table`` gives a file's columns, where possible without parsing its rows."""
    data, hints = read_bytes(path), {name: ARROW_TYPES[column_type] for name, column_type in types.items()}
    with suppress(HubcoreError, pa.ArrowException, OSError):
        if data.startswith(b"PAR1"):
            names = pq.read_schema(pa.BufferReader(data)).names
            renamed = {headings[0]: name for name, headings in match_names(names, types).items()}
            return [renamed.get(name, name) for name in names]
        return list(
            load(path, dialect, hints, data=data[: data.rfind(b"\n", 0, HEAD_BYTES) + 1]).table.column_names
        )
    return list(load(path, dialect, hints, data=data).table.column_names)


def to_frame(table: pa.Table) -> pd.DataFrame:
    """The table in pandas, with dates as ``datetime64[ns]``."""
    return table.to_pandas(date_as_object=False, coerce_temporal_nanoseconds=True, ignore_metadata=True)
