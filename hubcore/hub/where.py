"""``--where COLUMN OP VALUE``: parsed, never evaluated."""

import datetime as dt
import math
import operator
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hubcore.arguments import as_list
from hubcore.errors import HubcoreError, NotApplicable, unknown
from hubcore.tables.keys import column_codes
from hubcore.tables.types import ColumnType

_EXPRESSION = re.compile(r"([^=!<>]+)(==|!=|<=|>=|=|<|>)([^=<>].*)", re.DOTALL)
_ORDERINGS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}

Where = str | Iterable[str] | None


@dataclass(frozen=True)
class Condition:
    """One filter. ``values`` have the column's type, and None stands for a null cell."""

    text: str
    column: str
    operator: str
    values: tuple[Any, ...]

    def holds(self, value: Any) -> bool:
        value = None if pd.isna(value) else value
        if self.operator in _ORDERINGS:
            return value is not None and bool(_ORDERINGS[self.operator](value, self.values[0]))
        return (value in self.values) == (self.operator == "=")

    def mask(self, column: pd.Series) -> np.ndarray:
        codes, distinct = column_codes(column)
        return np.array([*map(self.holds, distinct), self.holds(None)])[codes]


def parse_where(expressions: Where, task_id_types: Mapping[str, ColumnType]) -> tuple[Condition, ...]:
    types: dict[str, ColumnType] = {"model_id": "character", **task_id_types}
    return tuple(_condition(text, types) for text in as_list(expressions))


def _condition(text: str, types: Mapping[str, ColumnType]) -> Condition:
    found = _EXPRESSION.fullmatch(text.strip())
    if not found:
        raise HubcoreError(
            f"--where {text!r} is not COLUMN OP VALUE, with OP one of = != < <= > >=. "
            'An example, with the quotes that a shell needs, is --where "horizon>=0".'
        )
    column, sign = found[1].strip(), "=" if found[2] == "==" else found[2]
    if column not in types:
        raise HubcoreError(f"--where {text!r}: {unknown('column', column, types)}")
    cells = [cell.strip().strip("'\"") for cell in found[3].split(",")]
    if sign in _ORDERINGS and (len(cells) > 1 or cells == ["NA"]):
        raise HubcoreError(f"--where {text!r}: {sign} takes one value. Lists and NA go with = and !=.")
    try:
        return Condition(text, column, sign, tuple(typed(cell, types[column]) for cell in cells))
    except (ValueError, KeyError, OverflowError) as error:
        wanted = {"Date": "dates as YYYY-MM-DD", "logical": "TRUE or FALSE", "character": "text"}
        raise HubcoreError(
            f"--where {text!r}: {column} holds {wanted.get(types[column], 'numbers')}. Correct the value."
        ) from error


def typed(cell: str | None, column_type: ColumnType) -> Any:
    """Return the value of a cell as our DataFrames hold it."""
    if cell is None or cell == "NA":
        return None
    if column_type == "Date":
        return pd.Timestamp(dt.date.fromisoformat(cell))
    if column_type == "logical":
        return {"true": True, "false": False}[cell.lower()]
    if column_type == "character" and cell:
        return cell
    number = float(cell)
    if not math.isfinite(number):
        raise ValueError(cell)
    return int(number) if column_type == "integer" and number.is_integer() else number


def matches(conditions: Sequence[Condition], rows: pd.DataFrame) -> np.ndarray:
    """Tell which rows meet every condition on a column that they have."""
    keep = np.ones(len(rows), dtype=bool)
    for condition in conditions:
        if condition.column in rows:
            keep &= condition.mask(rows[condition.column])
    return keep


def allows(conditions: Sequence[Condition], column: str | None, value: Any) -> bool:
    return all(condition.holds(value) for condition in conditions if condition.column == column)


def nothing_matches(conditions: Sequence[Condition], what: str) -> HubcoreError:
    if not conditions:
        return NotApplicable(f"The hub has no {what}.")
    filters = " ".join(f'--where "{condition.text}"' for condition in conditions)
    return HubcoreError(f"No {what} matches {filters}. Check the values, or loosen the filter.")
