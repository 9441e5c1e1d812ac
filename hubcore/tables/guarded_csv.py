"""Write a DataFrame as CSV that is safe to open in a spreadsheet. It loads no library, to start quickly."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def as_csv(table: pd.DataFrame) -> str:
    texts = table.select_dtypes(exclude=["number", "datetime", "bool"])
    guarded = {name: column.astype(object).map(_no_formula) for name, column in texts.items()}
    return table.assign(**guarded).to_csv(index=False, na_rep="NA", lineterminator="\n")


def _no_formula(cell: Any) -> Any:
    """Keep a spreadsheet from running other people's text as a formula."""
    if not isinstance(cell, str) or not cell.startswith(_FORMULA_STARTS):
        return cell
    return cell if cell[1:].replace(".", "", 1).isdigit() else f"'{cell}"
