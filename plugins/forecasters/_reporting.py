"""Turn faulty reports into gaps: negative corrections, false zeros, outliers and holiday dips.

Each rule is strict, so that a clean series comes back unchanged.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import wraps
from itertools import compress
from statistics import median_low
from typing import Any, cast

import numpy as np

import hubcore
from hubcore.numerics import day_numbers

from ._cadence import ForecastFunction, QuantilesOrPaths
from ._series import WEEK, Transform, carried_forward, transformed

_NEIGHBOURS = 7
_SMALL_COUNT = 10.0
_OUTLIER_JUMP = 20
_OUTLIER_LAST_JUMP = 100  # no later report can tell an error from an outbreak
_LONGEST_OUTLIER_RUN = 8  # reports; a longer run is a new level

_HOLIDAY_DAYS = 13  # from 23 December to 4 January
_HOLIDAY_MEMORY_DAYS = 5 * WEEK
_DIP = 0.7
_STEADY = 0.85  # the least weekly ratio of a series that was not falling already

_FALSE_ZERO_LEVEL = 10.0  # a Poisson count with this mean is zero once in 22,000 reports
_TAPERED = 5.0  # next to a smaller report, zeros are true
_NO_SUDDEN_END = 100.0  # no outbreak goes from so many in a week to none

_NOTED_DAYS = 5 * WEEK  # older gaps hardly move a forecast

LONGEST_SILENCE_DAYS = 35  # as in the core, which leaves out a location that is later than this


def outliers(values: np.ndarray) -> np.ndarray:
    """Mark short runs of reports that jump to 20 times those before them, and drop back as abruptly.

    >>> outliers(np.array([40.0, 45, 100_000, 100_000, 42, 300])).nonzero()[0]
    array([2, 3])
    """
    marked = np.zeros(len(values), dtype=bool)
    positive = np.flatnonzero(values > 0)
    if len(positive):
        reports = values[positive]
        usual = float(np.sort(reports)[(len(reports) - 1) // 2])
        floor = max(usual, 0.0 if (reports % 1).any() else _SMALL_COUNT)
        if reports.max() > _OUTLIER_JUMP * floor:
            marked[positive] = _outlier_runs(reports, floor)
    return marked


def _outlier_runs(reports: np.ndarray, floor: float) -> np.ndarray:
    marked = np.zeros(len(reports), dtype=bool)
    for start in np.flatnonzero(reports > _OUTLIER_JUMP * np.maximum(np.append(0, reports[:-1]), floor)):
        level = reports[:start][~marked[:start]][-_NEIGHBOURS:].max(initial=floor)
        if marked[start] or reports[start] <= _OUTLIER_JUMP * level:
            continue
        stop = start + np.logical_and.accumulate(reports[start:] > _OUTLIER_JUMP * level).sum()
        lowest = reports[start:stop].min()
        if stop < len(reports):
            is_abrupt = lowest > _OUTLIER_JUMP / 2 * reports[stop]
        else:
            is_abrupt = lowest > _OUTLIER_LAST_JUMP * level
        marked[start:stop] = is_abrupt and stop - start <= _LONGEST_OUTLIER_RUN
    return marked


def holiday_dip(values: np.ndarray, days: np.ndarray) -> np.ndarray:
    """Mark the reports of a recent Christmas and New Year that are 30% below a level that was not falling.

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


def mask_anomalies(values: np.ndarray, step_days: int = WEEK) -> np.ndarray:
    """Return a copy with NaN for negative corrections, outliers and false zeros, column by column.

    >>> mask_anomalies(np.array([410.0, 439, 0, 0])), mask_anomalies(np.array([31.0, 22, 14, 0, 0]))
    (array([410., 439.,  nan,  nan]), array([31., 22., 14.,  0.,  0.]))
    """
    columns = values[:, None] if values.ndim == 1 else values
    marked = np.where(columns < 0, np.nan, columns).astype(float)
    # Most columns have no jump and no sudden zero, and are passed over all at once.
    positive = np.where(marked > 0, marked, np.nan)
    for column in np.flatnonzero(_has_jump(positive)):
        marked[outliers(marked[:, column]), column] = np.nan
    if (marked == 0).any():
        reports = carried_forward(marked)
        is_sudden = (reports[1:] == 0) & (reports[:-1] >= _TAPERED)
        is_sudden |= (reports[:-1] == 0) & (reports[1:] >= _TAPERED)
        for column in np.flatnonzero(is_sudden.any(axis=0)):
            marked[_false_zeros(marked[:, column], step_days), column] = np.nan
    return marked.reshape(values.shape)


def _has_jump(positive: np.ndarray) -> np.ndarray:
    """Mark the columns where a report is large enough beside its neighbours to begin or end an outlier."""
    reports = carried_forward(positive)
    before, after = reports[:-1], reports[1:]
    return ((after > _OUTLIER_JUMP * before) | (before > _OUTLIER_JUMP / 2 * after)).any(axis=0)


def _false_zeros(values: np.ndarray, step_days: int) -> list[int]:
    """Return the positions of the zeros that stand for "not reported"."""
    reported = np.flatnonzero(~np.isnan(values))
    reports = values[reported]
    starts, stops = np.flatnonzero(np.diff(reports == 0, prepend=False, append=False)).reshape(-1, 2).T
    is_large = np.concatenate([[True], reports >= _TAPERED, [True]])
    is_sudden, found = is_large[starts] & is_large[stops + 1], []
    for start, stop in zip(starts[is_sudden].tolist(), stops[is_sudden].tolist(), strict=True):
        before, after = reports[max(0, start - _NEIGHBOURS) : start], reports[stop : stop + _NEIGHBOURS]
        if _are_false_zeros(before[::-1].tolist(), after.tolist(), stop - start, step_days):
            found += reported[start:stop].tolist()
    return found


def _are_false_zeros(before: list[float], after: list[float], zeros: int, step_days: int) -> bool:
    """Return whether the reports around a run of zeros, each list nearest first, rule it out.

    At the end of a series the outbreak may be over, which each further week of zeros makes more likely.
    """
    sides = [side for side in (before, after) if side]
    if not sides or any(median_low(side) < _FALSE_ZERO_LEVEL for side in sides):
        return False
    weeks = -(-zeros * step_days // WEEK)
    least_weekly_count = min(_FALSE_ZERO_LEVEL * 2 ** min(weeks - 1, 10), _NO_SUDDEN_END)
    return bool(after) or before[0] * WEEK / step_days >= least_weekly_count


def recent_anomalies(values: np.ndarray, rows: int, step_days: int) -> np.ndarray:
    """Mark the reports in the last rows of (dates, locations) that ``mask_anomalies`` would mask."""
    window, marked = values[-rows - _LONGEST_OUTLIER_RUN :], np.zeros(values[-rows:].shape, dtype=bool)
    is_wild = ~(window.max(axis=0) < _OUTLIER_JUMP * window.min(axis=0))  # few are, which saves the work
    if is_wild.any():
        marked[:, is_wild] = np.isnan(mask_anomalies(values[:, is_wild], step_days)[-rows:])
    return marked & ~np.isnan(values[-rows:])


def reports_without_dips(request: hubcore.ForecastRequest) -> np.ndarray:
    """Return the history with NaN for anomalies and for a recent holiday dip."""
    reports = mask_anomalies(request.history.to_numpy(dtype=float), request.step_days)
    days = day_numbers(request.history.index)
    return np.where(np.column_stack([holiday_dip(column, days) for column in reports.T]), np.nan, reports)


def noting_gaps(*, holiday_dips: bool = True) -> Callable[[ForecastFunction], ForecastFunction]:
    """Make a forecaster say which kinds of recent reports it set aside, in the ``notes`` of its answer."""

    def decorator(forecaster: ForecastFunction) -> ForecastFunction:
        @wraps(forecaster)
        def noting(request: hubcore.ForecastRequest, *arguments: Any, **options: Any) -> QuantilesOrPaths:
            answer = forecaster(request, *arguments, **options)
            notes = dict(answer.notes)
            for location, note in _gap_notes(request, holiday_dips).items():
                notes[location] = f"{note}, and {notes[location]}" if location in notes else note
            return replace(answer, notes=notes)

        return cast(ForecastFunction, noting)

    return decorator


def _gap_notes(request: hubcore.ForecastRequest, holiday_dips: bool) -> dict[str, str]:
    values, rows = request.history.to_numpy(dtype=float), _NOTED_DAYS // request.step_days
    is_masked, latest = recent_anomalies(values, rows, request.step_days), values[-rows:]
    has_holidays = holiday_dips and request.history.index[-1].month in (12, 1, 2)
    if not (has_holidays or is_masked.any()):
        return {}
    kinds = {
        "zeros that follow far larger reports": is_masked & (latest == 0),
        "negative corrections": is_masked & (latest < 0),
        f"values over {_OUTLIER_JUMP} times those before them": is_masked & (latest > 0),
    }
    if has_holidays:
        days = day_numbers(request.history.index)
        dips = np.column_stack(
            [holiday_dip(column, days) for column in mask_anomalies(values, request.step_days).T]
        )
        kinds["a dip over Christmas and New Year"] = dips[-rows:]
    found = np.array([marked.any(axis=0) for marked in kinds.values()])
    return {
        request.history.columns[column]: "the forecaster set recent reports aside as gaps: "
        + "; ".join(compress(kinds, found[:, column]))
        for column in np.flatnonzero(found.any(axis=0))
    }


def silent_steps(reports: np.ndarray) -> np.ndarray:
    """Return the steps since each location's last report; all of them if it has none."""
    return np.logical_and.accumulate(np.isnan(reports[::-1])).sum(axis=0)


def silent_locations(request: hubcore.ForecastRequest, reports: np.ndarray) -> dict[str, str]:
    """Return the locations without a recent report, each with the reason to refuse it."""
    silence = silent_steps(reports)
    silent = (silence == len(reports)) | (silence * request.step_days > LONGEST_SILENCE_DAYS)
    reason = f"its last {LONGEST_SILENCE_DAYS} days hold only gaps, negative corrections or false zeros"
    return dict.fromkeys(request.history.columns[silent], reason)


@dataclass(frozen=True)
class Dated:
    """Values, and their days as numbers."""

    days: np.ndarray
    values: np.ndarray

    @property
    def daily(self) -> bool:
        return len(self.days) < 2 or bool((np.diff(self.days) % WEEK).any())


def usable_reports(request: hubcore.ForecastRequest, fewest: int = 1) -> tuple[np.ndarray, int]:
    """Return the series up to its last usable report, with NaN for gaps, and the steps since then.

    A gap at the end is left to be forecast across, since filling it would understate the doubt.
    """
    values = mask_anomalies(request.series.to_numpy(), request.step_days)
    values[holiday_dip(values, day_numbers(request.history.index))] = np.nan
    known = np.flatnonzero(~np.isnan(values))
    if not len(known) and fewest == 1:
        raise hubcore.Refusal("every report is negative")
    if len(known) < fewest:
        raise hubcore.Refusal(f"it needs {fewest} usable reports and has {len(known)}")
    silent_steps = len(values) - 1 - int(known[-1])
    if silent_steps * request.step_days > LONGEST_SILENCE_DAYS:
        raise hubcore.Refusal(
            f"the reports drop to zero after {request.history.index[known[-1]]:%Y-%m-%d} and stay there, "
            "or are negative or far too large, as if reporting had stopped"
        )
    return values[: known[-1] + 1], silent_steps


def transformed_reports(
    request: hubcore.ForecastRequest, transform: Transform, fewest: int
) -> tuple[np.ndarray, int]:
    """Return the usable reports from the first on, transformed, and the steps to forecast after them."""
    values, silent_steps = usable_reports(request, fewest)
    return transformed(values[np.isnan(values).argmin() :], transform), silent_steps + request.steps


def recent_signal(request: hubcore.ForecastRequest, name: str) -> Dated | None:
    """Return a signal from its first report to its last, gaps as NaN; None if absent or long silent."""
    if name not in request.signals:
        return None
    signal = request.signals[name]
    days, values = day_numbers(signal.index).astype(int), signal.to_numpy(dtype=float)[:, 0]
    last_day = day_numbers(request.history.index).astype(int)[-1]
    reported = np.flatnonzero(~np.isnan(values))
    if not len(reported) or last_day - days[reported[-1]] > LONGEST_SILENCE_DAYS:
        return None
    span = slice(reported[0], reported[-1] + 1)
    return Dated(days[span], values[span])


def required_signal(request: hubcore.ForecastRequest, name: str) -> Dated:
    """Return the signal as ``recent_signal`` does, or refuse if there is none."""
    if (signal := recent_signal(request, name)) is None:
        raise hubcore.Refusal(f"the signal {name} has no report in the last {LONGEST_SILENCE_DAYS} days")
    return signal
