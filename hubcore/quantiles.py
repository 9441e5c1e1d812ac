"""Read a distribution off its quantiles: linear in normal scores, between and beyond the levels."""

from statistics import NormalDist

import numpy as np

USUAL_LEVELS = (0.01, 0.025, *(step / 20 for step in range(1, 20)), 0.975, 0.99)
_EDGE = 1e-6  # keeps the normal scores of levels 0 and 1 finite


def normal_scores(levels: np.ndarray) -> np.ndarray:
    return np.array([NormalDist().inv_cdf(level) for level in np.clip(levels, _EDGE, 1 - _EDGE)])


def interpolate_quantiles(values: np.ndarray, levels: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Quantiles (..., levels) at the ``wanted`` levels. Exact for a normal distribution; needs two levels."""
    known, asked = normal_scores(levels), normal_scores(wanted)
    upper = np.clip(np.searchsorted(known, asked), 1, len(known) - 1)
    share = (asked - known[upper - 1]) / (known[upper] - known[upper - 1])
    low, high = values[..., upper - 1], values[..., upper]
    inner = np.where(share == 1, high, low + share * (high - low))
    return np.where((share >= 0) & (share <= 1), np.minimum(inner, np.maximum(low, high)), inner)


def even_draws(values: np.ndarray, levels: np.ndarray, count: int) -> np.ndarray:
    """``count`` equally likely values of each distribution, ascending."""
    return interpolate_quantiles(values, levels, (np.arange(count) + 0.5) / count)
