"""The types that a column can have, and how a value of each is written."""

import re
from typing import Literal

ColumnType = Literal["character", "double", "integer", "logical", "Date"]
_MIDNIGHT = re.compile(r"(?<=^\d{4}-\d\d-\d\d)[ T]00:00:00(\.0+)?(Z|\+0000)?$")


def cell_text(value: object) -> str | None:
    """Write a value as the hubverse does: the shortest exact number, an ISO date, TRUE or FALSE."""
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, bool):
        return "TRUE" if value else "FALSE"
    if isinstance(value, float):
        return repr(float(value)).removesuffix(".0")
    return without_midnight(str(value))


def without_midnight(text: str) -> str:
    """Return a date that pandas, Arrow or a workbook keeps as a time as a plain date; other text as it is."""
    return _MIDNIGHT.sub("", text) if "00:00:00" in text else text
