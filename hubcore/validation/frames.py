"""Coded columns as typed pandas columns."""

from __future__ import annotations

from typing import TYPE_CHECKING

from hubcore.validation.reading import LOGICALS
from hubcore.validation.table import Column, Table
from hubcore.validation.wording import as_number

if TYPE_CHECKING:
    import pandas as pd


def typed_series(column: Column, kind: str) -> pd.Series:
    """Dates become ``datetime64``, and integers ``Int64`` where a cell is null."""
    import pandas as pd

    if kind == "Date":
        distinct = pd.to_datetime(pd.Series(column.texts), errors="coerce", format="ISO8601")
    elif kind == "logical":
        distinct = pd.Series([LOGICALS.get(str(text)) for text in column.texts], dtype="boolean")
    elif kind in ("integer", "double"):
        distinct = pd.Series([as_number(text) for text in column.texts], dtype=float)
        if kind == "integer":
            distinct = distinct.astype("Int64" if distinct.hasnans else "int64")
    else:
        distinct = pd.Series(column.texts)
    return distinct.take(column.codes).reset_index(drop=True)


def typed_frame(table: Table) -> pd.DataFrame:
    import pandas as pd

    return pd.DataFrame(
        {
            name: table.numbers(name)
            if kind == "double" and name not in table.columns
            else typed_series(table[name], kind)
            for name, kind in table.types.items()
        }
    )
