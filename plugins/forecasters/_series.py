"""Transforms, means and intervals that several forecasters share."""

from typing import Literal

import numpy as np

import hubcore

WEEK = 7

Transform = Literal["none", "sqrt", "fourth_root", "log"]

_POWERS = {"sqrt": 0.5, "fourth_root": 0.25}
_LARGEST = 1e12  # beyond any count; keeps an exploding path finite

_WEEKDAY_HALF_LIFE_WEEKS = 8
_WEEKDAY_PRIOR_WEEKS = 0.5  # imagined weeks without any pattern

ERROR_DAYS = 365  # origins older than this are left out
_ENOUGH_ERRORS = 5

_CEILING = 100  # times the highest report
_MOST_EXPLOSIVE = 0.025  # the share of paths that a 95% interval does not show


def transformed(values: np.ndarray, transform: Transform) -> np.ndarray:
    """Return values on a scale with steadier variance. ``log`` is ln(x + 1)."""
    if transform == "none":
        return np.array(values, dtype=float)
    values = np.maximum(values, 0.0)
    return np.log1p(values) if transform == "log" else values ** _POWERS[transform]


def untransformed(values: np.ndarray, transform: Transform) -> np.ndarray:
    """Return the inverse of ``transformed``, never below zero and never infinite."""
    largest = float(transformed(np.array(_LARGEST), transform))
    values = np.clip(values, 0.0, largest)
    if transform == "none":
        return values
    return np.expm1(values) if transform == "log" else values ** (1 / _POWERS[transform])


def interpolated(values: np.ndarray) -> np.ndarray:
    """Return a copy with NaN filled linearly, and held flat at the ends. Zeros if nothing is known."""
    known = np.flatnonzero(~np.isnan(values))
    return np.interp(np.arange(len(values)), known, values[known]) if len(known) else np.zeros(len(values))


def carried_forward(values: np.ndarray) -> np.ndarray:
    """Return (dates, locations) with each NaN replaced by the last known value above it."""
    rows = np.where(np.isnan(values), 0, np.arange(len(values))[:, None])
    return values[np.maximum.accumulate(rows, axis=0), np.arange(values.shape[1])]


def with_backlogs_spread(values: np.ndarray) -> np.ndarray:
    """Return a copy of reported counts with each run of zeros averaged with the report that ends it.

    A negative correction repeats the report before it. Zeros at the very end are unreported, so
    they become NaN, unless nothing but zeros was ever reported. Gaps stay NaN.
    """
    spread = np.full(len(values), np.nan)
    reported = np.flatnonzero(~np.isnan(values))
    reports = values[reported]
    closing = np.flatnonzero(reports)
    if not len(closing):
        return values.astype(float)
    lengths = np.diff(closing, prepend=-1)
    averaged = np.repeat(reports[closing] / lengths, lengths)
    latest_valid = np.maximum.accumulate(np.where(averaged < 0, 0, np.arange(len(averaged))))
    spread[reported[: len(averaged)]] = np.maximum(averaged[latest_valid], 0.0)
    return spread


def trailing_mean(values: np.ndarray, window: int) -> np.ndarray:
    """Return the mean of the known values in each trailing window; NaN where there are none."""
    known = ~np.isnan(values)
    ones = np.ones(min(window, len(values)))
    sums, counts = (np.convolve(part, ones)[: len(values)] for part in (np.where(known, values, 0.0), known))
    return np.divide(sums, counts, out=np.full(len(values), np.nan), where=counts > 0)


def is_counted(values: np.ndarray) -> bool:
    """Return whether at least half of the values above zero are whole numbers."""
    positive = values[values > 0]
    return 2 * int(np.count_nonzero(positive % 1)) <= len(positive)


def count_unit(values: np.ndarray) -> float:
    """Return what stands for one event: 1 for counts, and for small rates a tenth of their low values."""
    return 1.0 if is_counted(values) else min(1.0, float(np.quantile(values[values > 0], 0.05)) / 10)


def known_mean(values: np.ndarray, axis: int, weights: np.ndarray | float = 1.0) -> np.ndarray:
    """Return the weighted mean of the values that are not NaN; NaN where there are none."""
    weights = np.where(np.isnan(values), 0.0, weights)
    totals, sums = weights.sum(axis=axis), (np.nan_to_num(values) * weights).sum(axis=axis)
    return np.divide(sums, totals, out=np.full_like(sums, np.nan), where=totals > 0)


def weekly_means(values: np.ndarray, week: int) -> np.ndarray:
    """Return the means (weeks, locations) of each ``week`` rows. The last week ends with the last row."""
    padded = np.pad(values, ((-len(values) % week, 0), (0, 0)), constant_values=np.nan)
    return known_mean(padded.reshape(-1, week, values.shape[1]), axis=1)


def weekday_factors(roots: np.ndarray, step_days: int, steps: int) -> np.ndarray:
    """Return how each day's fourth root compares with its week's, for these dates and ``steps`` more.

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


def quantiles_from_past_errors(observed: np.ndarray, predicted: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Return quantiles (steps, levels) whose median is the last row of ``predicted``.

    Row t of ``predicted`` (origins, steps) is the forecast made at ``observed[t]``. Errors are taken
    on the square-root scale, so that they shrink with the counts, and each counts with both signs.
    A step with few errors takes the spread of the last step with enough, widened like a random walk.
    """
    steps = predicted.shape[1]
    padded = np.concatenate([np.sqrt(observed[1:]), np.full(steps, np.nan)])
    outcomes = np.lib.stride_tricks.sliding_window_view(padded, steps)
    sizes = np.sort(np.abs(outcomes - np.sqrt(predicted)).T, axis=1)  # NaN sorts last
    counts = np.count_nonzero(~np.isnan(sizes), axis=1)
    if not counts[0]:
        raise hubcore.Refusal("intervals need past errors, and there are no two reports in a row")

    step = np.arange(steps)
    source = np.maximum.accumulate(np.where(counts >= _ENOUGH_ERRORS, step, 0))[:, None]
    # The quantiles of (-sizes, sizes), interpolated linearly, without building that array.
    position = np.abs(levels - 0.5) * (2 * counts[source] - 1) - 0.5
    below = np.floor(position).astype(int)
    lower = np.where(below < 0, -sizes[source, 0], sizes[source, np.maximum(below, 0)])
    upper = sizes[source, np.minimum(below + 1, counts[source] - 1)]
    shifts = np.sign(levels - 0.5) * (lower + (position - below) * (upper - lower))
    shifts *= np.sqrt((step[:, None] + 1) / (source + 1))

    point = predicted[-1][:, None]
    return np.where(shifts == 0, point, np.maximum(np.sqrt(point) + shifts, 0.0) ** 2)


def bounded(paths: np.ndarray, highest_report: float, advice: str) -> np.ndarray:
    """Cap the odd explosive path (paths, steps), which would swamp a mean, and refuse many."""
    ceiling = _CEILING * highest_report
    if (~(paths <= ceiling)).any(axis=1).mean() > _MOST_EXPLOSIVE:
        raise hubcore.Refusal(f"its forecast explodes, past {_CEILING} times the highest report; {advice}")
    return np.fmin(paths, ceiling)
