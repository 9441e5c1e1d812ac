"""Take the usable reports from a request, without the faults that a model would take for the epidemic.

Each rule is strict, so that a clean series comes back unchanged.
"""

from dataclasses import dataclass

import numpy as np

import hubcore
from hubcore.numerics import day_numbers

from ._series import WEEK, Transform, transformed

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

LONGEST_SILENCE_DAYS = 35  # as in the core, which leaves out a location that is later than this


def outliers(values: np.ndarray) -> np.ndarray:
    """Marks short runs of reports that jump to 20 times those before them, and drop back as abruptly.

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
    for start in np.flatnonzero(reports > _OUTLIER_JUMP * floor):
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


def mask_anomalies(values: np.ndarray) -> np.ndarray:
    """A copy with NaN for negative corrections, absurd values, and zeros that their neighbours rule out.

    A run of zeros is a gap if the reports on each side that has any are typically 10 or more. Zeros among
    small counts are true.
    """
    if values.ndim > 1:
        return np.column_stack([mask_anomalies(column) for column in values.T])
    marked = np.where((values < 0) | outliers(values), np.nan, values).astype(float)
    if marked.all():
        return marked
    reported = np.flatnonzero(~np.isnan(marked))
    reports = marked[reported]
    edges = np.flatnonzero(np.diff(reports == 0, prepend=False, append=False))
    for start, stop in edges.reshape(-1, 2):
        sides = (reports[max(0, start - _NEIGHBOURS) : start], reports[stop : stop + _NEIGHBOURS])
        levels = [sorted(side.tolist())[(len(side) - 1) // 2] for side in sides if len(side)]
        if levels and min(levels) >= _FALSE_ZERO_LEVEL:
            marked[reported[start:stop]] = np.nan
    return marked


def reports_without_dips(request: hubcore.ForecastRequest) -> np.ndarray:
    """The request's sound reports, with NaN for a recent holiday dip as well."""
    reports, days = mask_anomalies(request.history.to_numpy(dtype=float)), day_numbers(request.history.index)
    return np.where(np.column_stack([holiday_dip(column, days) for column in reports.T]), np.nan, reports)


def silent_steps(reports: np.ndarray) -> np.ndarray:
    """For each location, the steps since its last report; all of them if it has none."""
    return np.logical_and.accumulate(np.isnan(reports[::-1])).sum(axis=0)


def silent_locations(request: hubcore.ForecastRequest, reports: np.ndarray) -> dict[str, str]:
    """The locations without a recent report, each with the reason to refuse it."""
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
    """The series with its gaps marked, up to its last usable report, and the steps since that report.

    A gap at the end is left to be forecast across, since filling it would understate the doubt.
    """
    values = mask_anomalies(request.series.to_numpy())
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
            "or are negative or absurd, as if reporting had stopped"
        )
    return values[: known[-1] + 1], silent_steps


def transformed_reports(
    request: hubcore.ForecastRequest, transform: Transform, fewest: int
) -> tuple[np.ndarray, int]:
    """``usable_reports`` from the first one on, transformed, and the steps to forecast after the last."""
    values, silent_steps = usable_reports(request, fewest)
    return transformed(values[np.isnan(values).argmin() :], transform), silent_steps + request.steps


def recent_signal(request: hubcore.ForecastRequest, name: str) -> Dated | None:
    """A signal from its first report to its last, gaps as NaN; None if absent or long silent."""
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
    """As ``recent_signal``, with a refusal in place of None."""
    if (signal := recent_signal(request, name)) is None:
        raise hubcore.Refusal(f"the signal {name} has no report in the last {LONGEST_SILENCE_DAYS} days")
    return signal
