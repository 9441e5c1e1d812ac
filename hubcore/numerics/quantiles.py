"""Quantiles: of a sample, between and beyond given levels, and their loss."""

from functools import lru_cache
from statistics import NormalDist

import numpy as np

from hubcore.numerics.grouping import dense_groups

USUAL_LEVELS = (0.01, 0.025, *(step / 20 for step in range(1, 20)), 0.975, 0.99)
_EDGE = 1e-6  # keeps the normal scores of levels 0 and 1 finite


def normal_scores(levels: np.ndarray) -> np.ndarray:
    return _normal_scores(np.clip(levels, _EDGE, 1 - _EDGE).astype(float).tobytes()).copy()


@lru_cache(maxsize=32)  # every location asks for the same levels
def _normal_scores(levels: bytes) -> np.ndarray:
    return np.array(list(map(NormalDist().inv_cdf, np.frombuffer(levels).tolist())))


def interpolate_quantiles(values: np.ndarray, levels: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Quantiles (..., levels) at the ``wanted`` levels. Needs two levels.

    The value is linear in the normal score of the level, so it is exact for a normal distribution.
    """
    known, asked = normal_scores(levels), normal_scores(wanted)
    upper = np.clip(np.searchsorted(known, asked), 1, len(known) - 1)
    share = (asked - known[upper - 1]) / (known[upper] - known[upper - 1])
    low, high = values[..., upper - 1], values[..., upper]
    inner = np.where(share == 1, high, low + share * (high - low))
    return np.where((share >= 0) & (share <= 1), np.minimum(inner, np.maximum(low, high)), inner)


def even_draws(values: np.ndarray, levels: np.ndarray, count: int) -> np.ndarray:
    """``count`` equally likely values of each distribution, ascending."""
    return interpolate_quantiles(values, levels, (np.arange(count) + 0.5) / count)


def at_levels(
    values: np.ndarray, levels: np.ndarray, wanted: np.ndarray, *, interpolate: bool = True
) -> np.ndarray:
    """Forecasts (n, levels), with NaN for a level that one lacks, as (n, wanted).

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
    """Quantiles (..., levels) of samples (..., n) that are sorted along the last axis.

    Type 7 of Hyndman and Fan (1996), the default of R and NumPy: the value at position
    ``level * (n - 1)``, linear between neighbours. One sort is several times faster than ``np.quantile``.

    >>> sorted_quantiles(np.array([1.0, 2.0, 6.0]), np.array([0.5, 0.75]))
    array([2., 4.])
    """
    position = levels * (ordered.shape[-1] - 1)
    low, high = ordered[..., np.floor(position).astype(int)], ordered[..., np.ceil(position).astype(int)]
    return np.minimum(low + position % 1 * (high - low), high)


def pinball_loss(observed: np.ndarray, predicted: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """The loss (1{q >= y} - t) (q - y) of each quantile q at level t, for the outcome y.

    Twice its mean over the levels is the weighted interval score (Bracher et al. 2021,
    doi:10.1371/journal.pcbi.1008618). Shapes: ``observed`` (...), ``predicted`` and the result (..., levels).

    >>> pinball_loss(np.array([15.0]), np.array([[8.0, 17.0]]), np.array([0.25, 0.75]))
    array([[1.75, 0.5 ]])
    """
    excess = predicted - observed[..., None]
    return ((excess >= 0) - levels) * excess
