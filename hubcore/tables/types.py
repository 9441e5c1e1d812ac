"""The types that a column can have, and how a value of each is written."""

from typing import Literal

ColumnType = Literal["character", "double", "integer", "logical", "Date"]


def cell_text(value: object) -> str | None:
    """A value as hubverse writes it: the shortest exact number, an ISO date, TRUE or FALSE."""
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, bool):
        return "TRUE" if value else "FALSE"
    if isinstance(value, float):
        return repr(float(value)).removesuffix(".0")
    return str(value).removesuffix(" 00:00:00")  # a date that pandas or a workbook keeps as a time
