"""Coded columns as typed pandas columns."""

from __future__ import annotations

from typing import TYPE_CHECKING

from hubcore.validation.findings.wording import as_number
from hubcore.validation.strict.coded_table import Column, Table
from hubcore.validation.strict.read_file import LOGICALS

if TYPE_CHECKING:
    import pandas as pd


def typed_series(column: Column, column_type: str) -> pd.Series:
    """Dates become ``datetime64``, and integers ``Int64`` where a cell is null."""
    import pandas as pd

    if column_type == "Date":
        distinct = pd.to_datetime(pd.Series(column.texts), errors="coerce", format="ISO8601")
    elif column_type == "logical":
        distinct = pd.Series([LOGICALS.get(str(text)) for text in column.texts], dtype="boolean")
    elif column_type in ("integer", "double"):
        distinct = pd.Series([as_number(text) for text in column.texts], dtype=float)
        if column_type == "integer":
            distinct = distinct.astype("Int64" if distinct.hasnans else "int64")
    else:
        distinct = pd.Series(column.texts)
    return distinct.take(column.codes).reset_index(drop=True)


def typed_frame(table: Table) -> pd.DataFrame:
    import pandas as pd

    return pd.DataFrame(
        {
            name: table.numbers(name)
            if column_type == "double" and name not in table.columns
            else typed_series(table[name], column_type)
            for name, column_type in table.types.items()
        }
    )
