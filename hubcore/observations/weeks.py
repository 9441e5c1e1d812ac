"""The observations of a weekly target from a source that has other days too."""

import calendar
import datetime as dt
from collections import Counter
from collections.abc import Callable

import numpy as np
import pandas as pd

from hubcore.errors import listing
from hubcore.hub.config.tasks import Target
from hubcore.hub.hub import Hub
from hubcore.observations.codes import listed_values
from hubcore.observations.vintages import Vintages, rows_by_version
from hubcore.tables.keys import group_codes

MOST_STRAY_SHARE = 0.1

# From (..., 7) days to (...) weeks. A week that lacks a day has no sum and no mean.
_OF_WEEK: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "sum": lambda days: days.sum(axis=-1),
    "mean": lambda days: days.mean(axis=-1),
    "last": lambda days: days[..., -1],
}


def end_weekday(hub: Hub, target: Target) -> int | None:
    """Return the weekday of most of a weekly target's dates (Monday is 0); None for any other target."""
    if hub.time_unit(target) != "week":
        return None
    offset = dt.timedelta(hub.settings.horizon_offset_days)
    listed = pd.to_datetime(list(listed_values(hub, hub.roles.target_end_date)), "coerce", format="ISO8601")
    days = list(listed.dropna()) or [round_.reference + offset for round_ in hub.rounds]
    weekdays = Counter(sorted(day.weekday() for day in days))
    return weekdays.most_common(1)[0][0] if days else None


def without_stray_days(hub: Hub, target: Target, rows: pd.DataFrame, name: str) -> pd.DataFrame:
    """Drop a few mistyped dates among weekly ones, which would make the whole series daily."""
    days = pd.DatetimeIndex(rows["date"].unique())
    if days.day_of_week.nunique() < 2 or (weekday := end_weekday(hub, target)) is None:
        return rows
    strays = days[days.day_of_week != weekday]
    is_asked = strays.strftime("%Y-%m-%d").isin(listed_values(hub, hub.roles.target_end_date))
    if len(strays) > MOST_STRAY_SHARE * len(days) or is_asked.any():
        return rows
    hub.warn_once(
        f"{name}: left out the rows of {listing(strays.sort_values().date, 5)}, as the weeks of "
        f"{target.id!r} end on a {calendar.day_name[weekday]}. Correct those dates."
    )
    return rows[~rows["date"].isin(strays)]


def in_weeks(days: pd.DataFrame, weekday: int, rule: str) -> pd.DataFrame:
    """Turn rows of days (date, value, maybe as_of, and any labels) into weeks that end on ``weekday``.

    A week has a row in each version that has one of its days. Its other days keep their last report.

    >>> days = pd.DataFrame({"date": pd.date_range("2024-01-06", periods=8), "value": range(8)})
    >>> in_weeks(days, calendar.SATURDAY, "sum")["value"].tolist()
    [nan, 28.0]
    """
    days_left = (weekday - days["date"].dt.day_of_week).to_numpy() % 7
    rows = days.assign(date=days["date"] + pd.to_timedelta(days_left, "D"))
    week, first_rows = group_codes(rows, [name for name in rows if name not in ("value", "as_of")])
    values = rows["value"].to_numpy(dtype=float, na_value=np.nan)
    as_of = (
        rows["as_of"].to_numpy("datetime64[D]").astype(np.int64) if "as_of" in rows else np.zeros(len(rows))
    )
    known, positions, results = np.full((len(first_rows), 7), np.nan), [], []
    for version in rows_by_version(as_of):
        known[week[version], 6 - days_left[version]] = values[version]
        positions.append(version[np.sort(np.unique(week[version], return_index=True)[1])])
        results.append(_OF_WEEK[rule](known[week[positions[-1]]]))
    return rows.iloc[np.concatenate(positions)].assign(value=np.concatenate(results)).reset_index(drop=True)


def weekly_vintages(hub: Hub, target: Target, days: Vintages, rule: str | None) -> Vintages:
    """Turn daily observations into a weekly target's weeks, if the settings give a ``rule``."""
    if rule is None or days.step_days == 7 or (weekday := end_weekday(hub, target)) is None:
        return days
    return Vintages(in_weeks(days.changes(), weekday, rule), days.name, hub.warn_once, is_log=True)
