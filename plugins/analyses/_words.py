"""Help in wording notes and labels."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

_NAMED = 6


def some(names: Iterable[object]) -> str:
    """The first few names, and a count of the others."""
    every = list(map(str, names))
    return ", ".join(every[:_NAMED]) + (f" and {len(every) - _NAMED} more" if len(every) > _NAMED else "")


def place_name(locations: pd.DataFrame, code: str) -> str:
    """A location's name in ``locations.csv``, or else its code."""
    column = next((name for name in ("location_name", "name", "county", "state") if name in locations), None)
    name = locations[column].get(code) if column else None
    return name if isinstance(name, str) else code
