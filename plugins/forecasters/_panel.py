"""What the forecasters of many locations at once share. Arrays are dates × locations."""

import numpy as np

import hubcore
from hubcore.numerics import day_numbers

from ._reporting import holiday_dip
from ._series import with_gaps_marked
from ._signals import LONGEST_SILENCE_DAYS, WEEK

_WEEKDAY_HALF_LIFE_WEEKS = 8
_WEEKDAY_PRIOR_WEEKS = 0.5  # imagined weeks without any pattern


def sound_reports(values: np.ndarray) -> np.ndarray:
    """A copy with NaN for negative corrections, absurd values and false zeros."""
    return np.column_stack([with_gaps_marked(column) for column in values.T])


def reports_without_dips(request: hubcore.ForecastRequest) -> np.ndarray:
    """The request's sound reports, with NaN for a recent holiday dip as well."""
    reports, days = sound_reports(request.history.to_numpy(dtype=float)), day_numbers(request.history.index)
    return np.where(np.column_stack([holiday_dip(column, days) for column in reports.T]), np.nan, reports)


def is_counted(values: np.ndarray) -> bool:
    """Whether at least half of the values above zero are whole numbers."""
    positive = values[values > 0]
    return 2 * int(np.count_nonzero(positive % 1)) <= len(positive)


def count_unit(values: np.ndarray) -> float:
    """What stands for one event: 1 for counts, and for small rates a tenth of their low values."""
    return 1.0 if is_counted(values) else min(1.0, float(np.quantile(values[values > 0], 0.05)) / 10)


def silent_steps(reports: np.ndarray) -> np.ndarray:
    """For each location, the steps since its last report; all of them if it has none."""
    return np.logical_and.accumulate(np.isnan(reports[::-1])).sum(axis=0)


def silent_locations(request: hubcore.ForecastRequest, reports: np.ndarray) -> dict[str, str]:
    """The locations without a recent report, each with the reason to refuse it."""
    silence = silent_steps(reports)
    silent = (silence == len(reports)) | (silence * request.step_days > LONGEST_SILENCE_DAYS)
    reason = f"its last {LONGEST_SILENCE_DAYS} days hold only gaps, negative corrections or false zeros"
    return dict.fromkeys(request.history.columns[silent], reason)


def known_mean(values: np.ndarray, axis: int, weights: np.ndarray | float = 1.0) -> np.ndarray:
    """The weighted mean of the values that are not NaN; NaN where there are none."""
    weights = np.where(np.isnan(values), 0.0, weights)
    totals, sums = weights.sum(axis=axis), (np.nan_to_num(values) * weights).sum(axis=axis)
    return np.divide(sums, totals, out=np.full_like(sums, np.nan), where=totals > 0)


def weekday_factors(roots: np.ndarray, step_days: int, steps: int) -> np.ndarray:
    """How each day's fourth root compares with its week's, for the dates of ``roots`` and ``steps`` more.

    A factor is half the location's own and half that of the median location, both from recent weeks.
    """
    factors = np.ones((len(roots) + steps, roots.shape[1]))
    if step_days != 1 or len(roots) < WEEK:
        return factors
    excess = np.full_like(factors, np.nan)
    centred = slice(WEEK // 2, len(roots) - WEEK // 2)
    weeks = np.lib.stride_tricks.sliding_window_view(roots, WEEK, axis=0)
    excess[centred] = roots[centred] / known_mean(weeks, axis=-1) - 1
    sums, counts = np.nan_to_num(excess), (~np.isnan(excess)).astype(float)
    decay = 0.5 ** (1 / _WEEKDAY_HALF_LIFE_WEEKS)
    for day in range(WEEK, len(factors)):
        sums[day] += decay * sums[day - WEEK]
        counts[day] += decay * counts[day - WEEK]
    local_pattern = sums / (counts + _WEEKDAY_PRIOR_WEEKS)
    return factors + (local_pattern + np.median(local_pattern, axis=1, keepdims=True)) / 2
