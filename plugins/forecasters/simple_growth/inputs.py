"""Put the target, cases and R on one daily calendar that ends with the history."""

import statistics
from dataclasses import dataclass

import numpy as np

import hubcore

from .._reporting import LONGEST_SILENCE_DAYS, Dated, holiday_dip, mask_anomalies
from .._series import WEEK, trailing_mean

_MIDWEEK = 3  # a week's mean stands for the day this long before its end


@dataclass(frozen=True)
class Cases:
    """Mean daily cases. Each value stands for the day ``age`` days before its place in the calendar."""

    values: np.ndarray
    age: int


def on_calendar(series: Dated, calendar: np.ndarray) -> np.ndarray:
    """Values between reports follow exponential growth; beyond the ends they are held."""
    known = ~np.isnan(series.values)
    return np.expm1(np.interp(calendar, series.days[known], np.log1p(series.values[known])))


def cases_from_signal(signal: Dated, calendar: np.ndarray) -> Cases | None:
    """A signal that ends early or late is moved to end with the calendar. None if it has no recent case."""
    values = _repaired(signal.values)
    values[holiday_dip(values, signal.days)] = np.nan
    known = np.flatnonzero(~np.isnan(values))
    if not len(known) or (delay := int(calendar[-1] - signal.days[known[-1]])) > LONGEST_SILENCE_DAYS:
        return None
    if not np.nansum(values[signal.days > calendar[-1] - 8 * WEEK]):
        return None
    means = trailing_mean(values, WEEK) if signal.daily else values / WEEK
    return Cases(on_calendar(Dated(signal.days + delay, means), calendar), _MIDWEEK + delay)


def _repaired(counts: np.ndarray) -> np.ndarray:
    """Gaps marked, and filled from the report after them where that one holds their backlog.

    Spreading an ordinary report over a gap would make a dip, which then reads as fast growth.
    """
    values = mask_anomalies(counts)
    known = np.flatnonzero(~np.isnan(values))
    for before in np.flatnonzero(np.diff(known) > 1):
        start, closing = known[before] + 1, known[before + 1]
        days = closing + 1 - start
        usual = statistics.median(values[known[max(0, before + 1 - WEEK) : before + 1]].tolist())
        if values[closing] > usual * days**0.5:  # nearer to all those days' worth than to one day's
            values[start : closing + 1] = values[closing] / days
    return values


def cases_from_target(daily_target: np.ndarray, step_days: int) -> Cases:
    """The target as its own leading series: once growth is steady, all three share its rate."""
    if step_days == WEEK:
        return Cases(daily_target, 0)
    return Cases(trailing_mean(daily_target, WEEK), _MIDWEEK)


def latest_r(signal: Dated, calendar: np.ndarray) -> np.ndarray:
    """The last R reported by each day, NaN before the first. The last day takes the newest of all."""
    valid = signal.values >= 0
    if not valid.any():
        raise hubcore.Refusal("the R-effective signal has only negative values")
    values = np.append(signal.values[valid], np.nan)
    reported = values[signal.days[valid].searchsorted(calendar, side="right") - 1]
    reported[-1] = values[-2]
    return reported
