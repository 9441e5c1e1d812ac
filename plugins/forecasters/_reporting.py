"""Faults and rhythms of reporting that a model must not take for the epidemic.

Each rule is strict, so that a clean series comes back unchanged.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import wraps
from typing import Any, Self, TypeVar, cast

import numpy as np

import hubcore

WEEK = 7

Forecast = TypeVar("Forecast", bound=Callable[..., hubcore.Quantiles | hubcore.Paths])

_NEIGHBOURS = 7
_SMALL_COUNT = 10.0
_ABSURD_JUMP = 20
_ABSURD_LAST_JUMP = 100  # no later report can tell an error from an outbreak
_LONGEST_ABSURD_RUN = 8  # reports; a longer run is a new level

_HOLIDAY_DAYS = 13  # from 23 December to 4 January
_HOLIDAY_MEMORY_DAYS = 5 * WEEK
_DIP = 0.7
_STEADY = 0.85  # the least weekly ratio of a series that was not falling already

_RHYTHM_WEEKS = 4
_LEAST_WEEKLY_TOTAL = 5  # smaller counts can fall on one weekday by chance


def absurd(values: np.ndarray) -> np.ndarray:
    """Marks short runs of reports that jump to 20 times those before them, and drop back as abruptly.

    >>> absurd(np.array([40.0, 45, 100_000, 100_000, 42, 300])).nonzero()[0]
    array([2, 3])
    """
    marked = np.zeros(len(values), dtype=bool)
    positive = np.flatnonzero(values > 0)
    if len(positive):
        reports = values[positive]
        usual = float(np.sort(reports)[(len(reports) - 1) // 2])
        floor = max(usual, 0.0 if (reports % 1).any() else _SMALL_COUNT)
        if reports.max() > _ABSURD_JUMP * floor:
            marked[positive] = _absurd_runs(reports, floor)
    return marked


def _absurd_runs(reports: np.ndarray, floor: float) -> np.ndarray:
    marked = np.zeros(len(reports), dtype=bool)
    for start in np.flatnonzero(reports > _ABSURD_JUMP * floor):
        level = reports[:start][~marked[:start]][-_NEIGHBOURS:].max(initial=floor)
        if marked[start] or reports[start] <= _ABSURD_JUMP * level:
            continue
        stop = start + np.logical_and.accumulate(reports[start:] > _ABSURD_JUMP * level).sum()
        lowest = reports[start:stop].min()
        if stop < len(reports):
            is_abrupt = lowest > _ABSURD_JUMP / 2 * reports[stop]
        else:
            is_abrupt = lowest > _ABSURD_LAST_JUMP * level
        marked[start:stop] = is_abrupt and stop - start <= _LONGEST_ABSURD_RUN
    return marked


def holiday_dip(values: np.ndarray, days: np.ndarray) -> np.ndarray:
    """Marks reports of a recent Christmas and New Year that are 30% below a level that was not falling.

    ``days`` count from 1970. The level is the lower of the last two reports on the same weekday before
    the holidays, and the fall must also be beyond Poisson noise.
    """
    year = (np.datetime64(int(days[-1]), "D") + 9).astype("datetime64[Y]")
    into_holidays = days - (year.astype("datetime64[D]").astype(int) - 9)
    marked = np.zeros(len(values), dtype=bool)
    if into_holidays[-1] > _HOLIDAY_DAYS + _HOLIDAY_MEMORY_DAYS:
        return marked
    by_day = dict(zip(into_holidays.tolist(), values.tolist(), strict=True))
    for position in np.flatnonzero((into_holidays >= 0) & (into_holidays < _HOLIDAY_DAYS)):
        weekday = into_holidays[position] % WEEK
        last, earlier = (by_day.get(weekday - weeks * WEEK, np.nan) for weeks in (1, 2))
        if last >= _STEADY * earlier and (level := min(last, earlier)) > 0:
            marked[position] = values[position] < min(_DIP * level, level - 3 * np.sqrt(level))
    return marked


@dataclass(frozen=True)
class WeeklyRhythm:
    """A daily series that is now reported on one weekday.

    Attributes
    ----------
    days_since
        From the latest such weekday to the last row.
    totals
        The other days hold zeros, so a report is its week's total. Otherwise they hold nothing.
    """

    days_since: int
    totals: bool

    @classmethod
    def of(cls, values: np.ndarray) -> Self | None:
        """Found where the last four weeks have three or four reports, at least three on one weekday."""
        recent = values[::-1][: _RHYTHM_WEEKS * WEEK]
        is_report = np.nan_to_num(recent) != 0
        on_weekday = np.bincount(np.flatnonzero(is_report) % WEEK, minlength=WEEK)
        days_since = int(on_weekday.argmax())
        if on_weekday[days_since] < _RHYTHM_WEEKS - 1 or is_report.sum() > _RHYTHM_WEEKS:
            return None
        totals = np.count_nonzero(recent == 0) > np.count_nonzero(np.isnan(recent))
        if totals and np.median(recent[is_report]) < _LEAST_WEEKLY_TOTAL:
            return None
        return cls(days_since, bool(totals))

    def weekly_request(self, request: hubcore.ForecastRequest) -> hubcore.ForecastRequest:
        """The request with a row a week, for as many weeks as hold its steps."""
        history = request.history
        if self.totals:
            history = history.rolling(WEEK, min_periods=1).sum()
        weekly = history.iloc[len(history) - 1 - self.days_since :: -WEEK].iloc[::-1]
        part_week = request.history.iloc[: (len(history) - self.days_since) % WEEK]
        if self.totals and np.count_nonzero(part_week, axis=0).max() > 1:  # days that make no whole week
            weekly = weekly.iloc[1:]
        steps = -(-(self.days_since + request.steps) // WEEK)
        return replace(request, history=weekly, steps=steps, step_days=WEEK, vintages=None, reported_steps=0)

    def daily(self, weekly: np.ndarray, steps: int, axis: int) -> np.ndarray:
        """Weeks along ``axis`` as ``steps`` days: a total on the day of the report, a level on every day."""
        days = self.days_since + np.arange(1, steps + 1)
        weeks = (days - 1) // WEEK
        held = np.moveaxis(weekly, axis, -1)[..., weeks - weeks[-1] - 1]
        return np.moveaxis(held * (days % WEEK == 0) if self.totals else held, -1, axis)


def following_weekly_reports(forecaster: Forecast) -> Forecast:
    """Let a forecaster of one location forecast by the week where a daily hub gets weekly reports."""

    @wraps(forecaster)
    def in_rhythm(request: hubcore.ForecastRequest, **options: Any) -> hubcore.Quantiles | hubcore.Paths:
        rhythm = WeeklyRhythm.of(request.series.to_numpy()) if request.step_days == 1 else None
        if rhythm is None:
            return forecaster(request, **options)
        try:
            by_week = rhythm.weekly_request(request).for_location(request.history.columns[0])
            answer = forecaster(by_week, **options)
        except hubcore.Refusal as refusal:
            raise hubcore.Refusal(f"it reports once a week, and as a weekly series {refusal}") from None
        if isinstance(answer, hubcore.Quantiles):
            return hubcore.Quantiles(rhythm.daily(answer.values, request.steps, axis=0))
        stated = None if answer.quantiles is None else rhythm.daily(answer.quantiles, request.steps, axis=0)
        return hubcore.Paths(rhythm.daily(answer.values, request.steps, axis=1), quantiles=stated)

    return cast(Forecast, in_rhythm)
