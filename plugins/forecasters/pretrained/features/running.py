"""Running statistics along the first axis. Each row depends on that row and earlier ones alone."""

from collections.abc import Sequence

import numpy as np

_LARGEST_CHANGE = 0.4  # of the log root: a fivefold jump in a week


def mean(values: np.ndarray, axis: int, weights: np.ndarray | float = 1.0) -> np.ndarray:
    """Return the weighted mean of the known values, with the axis kept; 0 where there are none."""
    known = ~np.isnan(values)
    weights = known * weights
    total = (np.where(known, values, 0.0) * weights).sum(axis, keepdims=True)
    return total / (weights.sum(axis, keepdims=True) + 1e-9)


def lagged(values: np.ndarray, weeks: int = 1) -> np.ndarray:
    shifted = np.full_like(values, np.nan)
    shifted[weeks:] = values[: max(len(values) - weeks, 0)]
    return shifted


def changes(logs: np.ndarray) -> np.ndarray:
    return np.clip(logs - lagged(logs), -_LARGEST_CHANGE, _LARGEST_CHANGE)


def decayed_sum(values: np.ndarray, half_life: float) -> np.ndarray:
    """Return Σ 2^(−k / half_life) × values[t − k], with NaN as 0, in passes that each double the span.

    >>> decayed_sum(np.array([4.0, np.nan, 1.0]), half_life=1)
    array([4., 2., 2.])
    """
    sums, span = np.where(np.isnan(values), 0.0, values), 1
    while span < min(len(sums), 16 * half_life):
        sums[span:] += 0.5 ** (span / half_life) * sums[:-span]
        span *= 2
    return sums


def decayed_mean(
    values: np.ndarray, half_life: float, prior: float = 0.0, prior_weeks: float = 1e-6
) -> np.ndarray:
    known_weeks = decayed_sum(1.0 * ~np.isnan(values), half_life)
    return (decayed_sum(values, half_life) + prior * prior_weeks) / (known_weeks + prior_weeks)


def roughness(weekly_changes: np.ndarray, half_life: float = 26) -> np.ndarray:
    """Return the mean absolute second difference, which measures noise whatever the trend."""
    return decayed_mean(np.abs(weekly_changes - lagged(weekly_changes)), half_life, 0.04, 1)


def common_changes(weekly_changes: np.ndarray) -> np.ndarray:
    """Return the mean over locations (weeks, 1), in which the noisy ones count less."""
    return mean(weekly_changes, 1, 1 / (roughness(weekly_changes) ** 2 + 0.03**2))


def agreement(first: np.ndarray, second: np.ndarray, half_life: float, *, pooled: bool = False) -> np.ndarray:
    """Return twice the correlation about zero of two series of changes, shrunk while they are small."""
    known = ~np.isnan(first + second)
    first, second = np.where(known, first, 0.0), np.where(known, second, 0.0)
    products = [first * second, first**2, second**2]
    if pooled:
        products = [product.mean(axis=1, keepdims=True) for product in products]
    cross, first_squares, second_squares = (decayed_sum(product, half_life) for product in products)
    return 2 * cross / np.sqrt((first_squares + 0.002) * (second_squares + 0.002))


def highest(values: np.ndarray, weeks: int) -> np.ndarray:
    """Return the largest known value of so many weeks.

    >>> highest(np.array([5.0, 1, np.nan, 2, 0]), weeks=3)
    array([5., 5., 5., 2., 2.])
    """
    span = 1
    while span < weeks:
        reach = min(span, weeks - span)
        values, span = np.fmax(values, lagged(values, reach)), span + reach
    return values


def around(values: np.ndarray, origins: np.ndarray, offsets: Sequence[int]) -> np.ndarray:
    """Return the rows at these offsets from origins: (offsets, origins, locations), NaN beyond the ends."""
    rows = origins + np.asarray(offsets)[:, None]
    inside = (rows >= 0) & (rows < len(values))
    return np.where(inside[..., None], values[np.clip(rows, 0, len(values) - 1)], np.nan)
