"""Take, interpolate and score quantiles, and draw sample paths through them."""

from __future__ import annotations

from functools import lru_cache
from statistics import NormalDist

import numpy as np

from hubcore.numerics.grouping import dense_groups

USUAL_LEVELS = (0.01, 0.025, *(step / 20 for step in range(1, 20)), 0.975, 0.99)
_SMALL_COUNT, _FIRST_MULTIPLE, _LAST_MULTIPLE = 5, 20, 1000  # of plausible_limit
_EDGE = 1e-6  # keeps the normal scores of levels 0 and 1 finite


def normal_scores(levels: np.ndarray) -> np.ndarray:
    """Return the standard normal quantile of each level, kept finite at 0 and 1."""
    return _normal_scores(np.clip(levels, _EDGE, 1 - _EDGE).astype(float).tobytes()).copy()


@lru_cache(maxsize=32)  # every location asks for the same levels
def _normal_scores(levels: bytes) -> np.ndarray:
    return np.array(list(map(NormalDist().inv_cdf, np.frombuffer(levels).tolist())))


def interpolate_quantiles(values: np.ndarray, levels: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Return quantiles (..., levels) at the ``wanted`` levels. Needs two levels.

    The value is linear in the normal score of the level, so it is exact for a normal distribution.
    """
    known, asked = normal_scores(levels), normal_scores(wanted)
    upper = np.clip(np.searchsorted(known, asked), 1, len(known) - 1)
    share = (asked - known[upper - 1]) / (known[upper] - known[upper - 1])
    low, high = values[..., upper - 1], values[..., upper]
    inner = np.where(share == 1, high, low + share * (high - low))
    return np.where((share >= 0) & (share <= 1), np.minimum(inner, np.maximum(low, high)), inner)


def even_draws(values: np.ndarray, levels: np.ndarray, count: int) -> np.ndarray:
    """Return ``count`` equally likely values of each distribution, ascending."""
    return interpolate_quantiles(values, levels, (np.arange(count) + 0.5) / count)


def at_levels(
    values: np.ndarray, levels: np.ndarray, wanted: np.ndarray, *, interpolate: bool = True
) -> np.ndarray:
    """Return forecasts (n, levels), which have NaN for a level that they lack, as (n, wanted).

    A forecast that lacks a wanted level is interpolated. It is all NaN if it has only one level,
    or if ``interpolate`` is off.

    >>> at_levels(np.array([[8.0, np.nan, 12.0]]), np.array([0.25, 0.5, 0.75]), np.array([0.5]))
    array([[10.]])
    """
    filled = np.full((len(values), len(wanted)), np.nan)
    for rows, present in dense_groups(values):
        given_levels, given = levels[present], values[rows][:, present]
        if np.isin(wanted, given_levels).all():
            filled[rows] = given[:, np.searchsorted(given_levels, wanted)]
        elif interpolate and len(given_levels) > 1:
            with np.errstate(invalid="ignore", over="ignore"):
                filled[rows] = interpolate_quantiles(given, given_levels, wanted)
    return filled


def sorted_quantiles(ordered: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Return quantiles (..., levels) of samples (..., n) that are sorted along the last axis.

    Type 7 of Hyndman and Fan (1996), the default of R and NumPy: the value at position
    ``level * (n - 1)``, linear between neighbours. One sort is several times faster than ``np.quantile``.

    >>> sorted_quantiles(np.array([1.0, 2.0, 6.0]), np.array([0.5, 0.75]))
    array([2., 4.])
    """
    position = levels * (ordered.shape[-1] - 1)
    low, high = ordered[..., np.floor(position).astype(int)], ordered[..., np.ceil(position).astype(int)]
    return np.minimum(low + position % 1 * (high - low), high)


def plausible_limit(reports: np.ndarray, days_ahead: np.ndarray) -> np.ndarray:
    """Return the most that a quantile up to level 0.99 may plausibly be, some days after the last report.

    The limit is 20 times the largest report, doubled for each week ahead, and at most 1,000 times. If all
    reports are whole numbers, the largest counts as at least 5, because small counts jump by chance.

    >>> plausible_limit(np.array([3.0, np.nan, 10.0]), np.array([0, 7, 28, 100])).tolist()
    [200.0, 400.0, 3200.0, 10000.0]
    """
    largest = max(np.nanmax(np.abs(reports)), 0 if np.nansum(reports % 1) else _SMALL_COUNT)
    return largest * np.minimum(_FIRST_MULTIPLE * 2 ** np.clip(days_ahead / 7, 0, 10), _LAST_MULTIPLE)


def pinball_loss(observed: np.ndarray, predicted: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Return the loss (1{q >= y} - t) (q - y) of each quantile q at level t, for the outcome y.

    Twice its mean over the levels is the weighted interval score (Bracher et al. 2021,
    doi:10.1371/journal.pcbi.1008618). Shapes: ``observed`` (...), ``predicted`` and the result (..., levels).

    >>> pinball_loss(np.array([15.0]), np.array([[8.0, 17.0]]), np.array([0.25, 0.75]))
    array([[1.75, 0.5 ]])
    """
    excess = predicted - observed[..., None]
    return ((excess >= 0) - levels) * excess


# Sample paths from quantiles: a Gaussian copula whose correlations are those of past errors


_WEEK = 7
_ERROR_DAYS = 730  # origins older than this are left out
_WEEKLY_DAMPING = 0.7  # of the trend that stands in for the forecaster
_PRIOR_ERRORS = 30  # imagined error paths of a random walk
_REVISION_CORRELATION = 0.3  # between the last report's revision and the error one step ahead
_WEEKLY_REVISION_MEMORY = 0.7  # between the revisions of two reports a week apart


def error_correlation(history: np.ndarray, steps: int, step_days: int = 7, reported: int = 0) -> np.ndarray:
    """Return the correlation of a forecast's errors at its steps, from a ``history`` of dates × locations.

    It is the correlation of the normal scores of a damped trend's errors, over all past origins and
    locations. Where those are few it is that of a random walk with an unknown drift, whose covariance
    at i and j weeks is min(i, j) + i j. The result is (reported + steps) square: the revisions of the
    last ``reported`` dates come first.

    >>> error_correlation(np.ones((1, 1)), 2).round(2)
    array([[1.  , 0.87],
           [0.87, 1.  ]])
    """
    weeks = np.arange(1, steps + 1) * step_days / _WEEK
    covariance = np.minimum.outer(weeks, weeks) + np.outer(weeks, weeks)
    future = covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))
    errors = _trend_errors(history[-_ERROR_DAYS // step_days :], steps, step_days)
    if len(errors) > 1 and np.ptp(errors, axis=0).all():
        scores = normal_scores((np.arange(len(errors)) + 0.5) / len(errors))[_ranks(errors)]
        weight = len(errors) / (len(errors) + _PRIOR_ERRORS)
        future += weight * (np.corrcoef(scores.T) - future)
    ages = np.arange(reported)[::-1]
    memory = _WEEKLY_REVISION_MEMORY ** (step_days / _WEEK)
    across = _REVISION_CORRELATION * np.outer(memory**ages, future[0])
    return np.block([[memory ** np.abs(np.subtract.outer(ages, ages)), across], [across.T, future]])


def paths_from_quantiles(
    quantiles: np.ndarray, levels: np.ndarray, correlation: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Draw ``count`` paths (count, steps) through ``quantiles`` (steps, levels), in random order.

    Each step has exactly the values at the levels (i + 1/2) / count. They are ordered as a normal sample
    with this ``correlation`` is (Iman and Conover 1982, doi:10.1080/03610918208812265).

    >>> quantiles, levels = np.array([[8.0, 12.0], [15.0, 25.0]]), np.array([0.25, 0.75])
    >>> paths = paths_from_quantiles(quantiles, levels, np.eye(2), 2, np.random.default_rng(0))
    >>> np.sort(paths, axis=0)
    array([[ 8., 15.],
           [12., 25.]])
    """
    noise = rng.standard_normal((count, len(correlation)))
    if count > len(correlation):  # rid of its chance correlation, a small sample has the wanted one
        noise = np.linalg.qr(noise - noise.mean(axis=0))[0]
    variances, directions = np.linalg.eigh(correlation)
    root = directions * np.sqrt(np.maximum(variances, 0)) @ directions.T
    return np.take_along_axis(even_draws(quantiles, levels, count).T, _ranks(noise @ root), axis=0)


def _trend_errors(history: np.ndarray, steps: int, step_days: int) -> np.ndarray:
    """Return (origins of all locations, steps): a damped trend's errors, on the fourth-root scale."""
    week = _WEEK // step_days
    if len(history) < 3 * week + steps:
        return np.zeros((0, steps))
    roots = np.where(history > 0, history, np.nan) ** 0.25
    windows = np.lib.stride_tricks.sliding_window_view(roots, 3 * week + steps, axis=0)[::week]
    windows = windows[~np.isnan(windows).any(axis=-1)]
    weekly = windows[:, : 3 * week].reshape(-1, 3, week).mean(axis=2)
    weeks_ahead = (np.arange(1, steps + 1) + (week - 1) / 2) / week
    damped = _WEEKLY_DAMPING * (1 - _WEEKLY_DAMPING**weeks_ahead) / (1 - _WEEKLY_DAMPING)
    slope = (weekly[:, 2] - weekly[:, 0]) / 2
    return windows[:, 3 * week :] - weekly[:, 2:] - slope[:, None] * damped


def _ranks(values: np.ndarray) -> np.ndarray:
    ranks = np.empty(values.shape, dtype=int)
    np.put_along_axis(ranks, values.argsort(axis=0), np.arange(len(values))[:, None], axis=0)
    return ranks
