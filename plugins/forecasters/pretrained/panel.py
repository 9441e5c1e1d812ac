"""A weekly series of many locations with its signals, as the networks see it in training and in use."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from hubcore.numerics import day_numbers

from .._reporting import mask_anomalies
from .._series import WEEK, count_unit, is_counted, known_mean

HORIZONS = 8  # the weeks ahead that the network predicts

_LONGEST_PAST_WEEKS = 11 * 52
_LEAST_OVERLAP_WEEKS = 4
_FACTOR_IN_OVERLAP, _FACTOR_ACROSS_GAP = 1.3, 5.0
_SAME_QUANTITY_SHARE = 0.8  # of the locations


@dataclass(frozen=True)
class WeeklyPanel:
    """Arrays are weeks × locations, with NaN where there is no sound report.

    Attributes
    ----------
    days
        The last day of each week, counted from 1970.
    indicator
        A signal that moves with the reports. It has one row more, as it may be a week ahead of them.
    related
        A series with the same seasons, which stands in for the years that the reports lack.
    has_calendar
        False hides the time of year, so that the network also learns to do without it.
    """

    reports: np.ndarray
    days: np.ndarray
    indicator: np.ndarray | None = None
    related: np.ndarray | None = None
    has_calendar: bool = True

    @cached_property
    def unit(self) -> float:
        return count_unit(self.reports)

    @cached_property
    def is_counted(self) -> bool:
        return is_counted(self.reports)

    @cached_property
    def logs(self) -> np.ndarray:
        return log_roots(self.reports)


def log_roots(values: np.ndarray) -> np.ndarray:
    """Return ln(x + unit) / 4, whose differences are the relative changes of the fourth root."""
    return np.log(values + count_unit(values)) / 4


def panel_of(
    reports: np.ndarray, last_day: int, indicator: pd.DataFrame | None, history: pd.DataFrame | None
) -> WeeklyPanel:
    """Align weekly ``reports`` (weeks × locations) with signals that have the same columns, on any dates."""
    weeks = len(reports)
    if history is not None and len(history):
        reach = int(last_day - day_numbers(history.index)[0]) // WEEK + 1
        weeks = max(weeks, min(reach, _LONGEST_PAST_WEEKS))
    days = last_day - WEEK * np.arange(weeks)[::-1]
    reports = np.pad(reports, ((weeks - len(reports), 0), (0, 0)), constant_values=np.nan)
    related = _by_week(history, days)
    if related is not None and _is_same_quantity(reports, related):
        not_begun = np.logical_and.accumulate(np.isnan(reports), axis=0)
        reports, related = np.where(not_begun, related, reports), None
    return WeeklyPanel(reports, days, _by_week(indicator, np.append(days, last_day + WEEK)), related)


def _by_week(signal: pd.DataFrame | None, days: np.ndarray) -> np.ndarray | None:
    """Put a weekly signal in the week that ends nearest to its date, and sum a daily one by week."""
    if signal is None:
        return None
    signal = signal.dropna(how="all")
    if signal.empty:
        return None
    signal_days = day_numbers(signal.index).astype(int)
    values = pd.DataFrame(mask_anomalies(signal.to_numpy(dtype=float)))
    if (np.diff(signal_days) % WEEK).any():
        by_week = values.groupby((signal_days - days[0] + WEEK - 1) // WEEK)
        weekly = WEEK * by_week.mean()[by_week.size() > WEEK // 2]
        weekly = weekly.round() if is_counted(values.to_numpy()) else weekly
    else:
        weekly = values.set_axis((signal_days - days[0] + WEEK // 2) // WEEK)
    aligned = weekly.reindex(range(len(days))).to_numpy()
    return aligned if (aligned > 0).any() else None


def _is_same_quantity(reports: np.ndarray, related: np.ndarray) -> bool:
    """Return whether both or neither are counts, and most locations have a like size where they meet."""
    if is_counted(reports) != is_counted(related):
        return False
    in_both = ~np.isnan(reports + related)
    if in_both.any(axis=1).sum() >= _LEAST_OVERLAP_WEEKS:
        reports, related = (np.where(in_both, values, np.nan) for values in (reports, related))
        factor = _FACTOR_IN_OVERLAP
    else:
        reports, related = (values[~np.isnan(values).all(axis=1)] for values in (reports, related))
        reports, related, factor = reports[:52], related[-52:], _FACTOR_ACROSS_GAP
    sizes, related_sizes = known_mean(reports, axis=0), known_mean(related, axis=0)
    compared = (sizes > 0) & (related_sizes > 0)
    is_alike = np.abs(np.log(sizes[compared] / related_sizes[compared])) < np.log(factor)
    return bool(compared.any() and is_alike.mean() >= _SAME_QUANTITY_SHARE)
