"""Seasons, as the ids of a target such as the peak week state them. Dates are days since 1970."""

import datetime as dt
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress

import numpy as np

from hubcore.hub.config.tasks import Target
from hubcore.hub.hub import Hub
from hubcore.tables.dates import week_end

Season = tuple[int, int]
"""The first and the last date."""

_MMWR_WEEK = re.compile(r"EW(\d{4})-?(\d\d)|(\d{4})-?EW(\d\d)")
_LONGEST_PAUSE_DAYS = 42  # ids that lie further apart are of two seasons
_YEAR_DAYS = 365.25


def day_number(date: dt.date) -> int:
    return (date - dt.date(1970, 1, 1)).days


def day_text(day: float) -> str:
    return str(np.datetime64(int(day), "D"))


def id_days(ids: Iterable[object]) -> np.ndarray:
    """Return the date that each id names, be it 2025-01-04 or EW202501 (its Saturday); NaN for any other."""
    return np.array([_id_day(str(label)) for label in ids], dtype=float)


def _id_day(label: str) -> float:
    if week := _MMWR_WEEK.fullmatch(label):
        year, number = map(int, filter(None, week.groups()))
        return day_number(end) if (end := week_end(year, number, "mmwr")) else np.nan
    with suppress(ValueError):
        if "-" in label:
            return day_number(dt.date.fromisoformat(label))
    return np.nan


def listed_seasons(hub: Hub, target: Target) -> list[Season]:
    """Return the spans of the dates that a target's pmf or cdf lists as its ids."""
    days = id_days(
        label
        for task in hub.config.model_tasks
        for name, output_type in task.output_types.items()
        if task.has(target) and name in ("pmf", "cdf")
        for label in output_type.ids.all
    )
    days = np.unique(days[~np.isnan(days)]).astype(int)
    runs = np.split(days, np.flatnonzero(np.diff(days) > _LONGEST_PAUSE_DAYS) + 1)
    return [(int(run[0]), int(run[-1])) for run in runs if len(run)]


def season_of(reference: float, seasons: Sequence[Season]) -> Season:
    """Return the season nearest to a reference date. A year without one has the same weeks as the others.

    Hubs overwrite the ids each autumn, and earlier rounds must not be held to the new season.

    >>> [day_text(day) for day in season_of(id_days(["2025-01-11"])[0], [(20414, 20596)])]  # 2025-26
    ['2024-11-23', '2025-05-24']
    """
    if np.isnan(reference):
        return seasons[-1]
    candidates = []
    for first, last in seasons:
        years = round((reference - (first + last) / 2) / _YEAR_DAYS)
        shift = 7 * round(years * _YEAR_DAYS / 7)
        candidates.append((abs(years), abs(reference - (first + last) / 2), first + shift, last + shift))
    return min(candidates)[2:]
