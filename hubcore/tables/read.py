"""Read a table file as a user saved it."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import pyarrow as pa

from hubcore.tables.cells.types import ColumnType
from hubcore.tables.loading import load
from hubcore.tables.sheet import Dialect
from hubcore.tables.typed_columns import ARROW_TYPES, inferred, typed

if TYPE_CHECKING:
    import pandas as pd


def read_table(
    path: Path,
    types: Mapping[str, ColumnType],
    *,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pa.Table:
    """The table in a file. Columns named in ``types`` get that type, if present; others are inferred.

    A column gets a name of ``types`` whatever its case, spaces and punctuation.
    """
    hints = {name: ARROW_TYPES[column_type] for name, column_type in types.items()}
    sheet = load(path, Dialect(date_order, decimal, encoding), hints)
    return pa.table(
        {
            name: typed(sheet, name, types[name]) if name in types else inferred(sheet, name)
            for name in sheet.table.column_names
        }
    )


def to_frame(table: pa.Table) -> pd.DataFrame:
    """The table in pandas, with dates as ``datetime64[ns]``."""
    return table.to_pandas(date_as_object=False, coerce_temporal_nanoseconds=True, ignore_metadata=True)
