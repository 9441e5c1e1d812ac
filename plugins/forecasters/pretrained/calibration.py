"""Rescale the intervals by how large the model's recent errors on this hub were."""

import numpy as np

from .network import quantile_basis

REPLAYED_WEEKS = 26
_CHECKED_HORIZONS = 4
_HALF_LIFE_WEEKS = 8
_UNSEEN_SEASON = 1.03  # a new season surprises the networks more than those that they were trained on
_ERROR_RANGE = (0.3, 5.0)  # in half-widths of the 50% interval, so that no single error decides
_CALIBRATED_MEAN = -0.08  # of the logarithm of errors so clipped, if the intervals are right
_COMMON_PRIOR, _LOCAL_PRIOR = 40.0, 20.0  # imagined forecasts whose errors were as expected
_COMMON_GAIN, _LOCAL_GAIN = 0.4, 0.35


def widening(terms: np.ndarray, outcomes: np.ndarray) -> np.ndarray:
    """A factor on each location's spreads, from past forecasts and their outcomes so far.

    ``terms`` are (origins, locations, horizons, terms), oldest first, and ``outcomes`` lack the last axis.
    """
    quartiles = terms[:, :, :_CHECKED_HORIZONS] @ quantile_basis(np.array([0.25, 0.5, 0.75]))
    lower, median, upper = np.moveaxis(quartiles, -1, 0)
    errors = outcomes[:, :, :_CHECKED_HORIZONS] - median
    sizes = errors / np.where(errors > 0, upper - median, lower - median)
    recency = 0.5 ** (np.arange(len(terms))[::-1, None, None] / _HALF_LIFE_WEEKS)
    weights = ~np.isnan(sizes) * recency
    excess = np.nan_to_num(np.log(np.clip(sizes, *_ERROR_RANGE)) - _CALIBRATED_MEAN)
    common = (weights * excess).sum() / (weights.sum() + _COMMON_PRIOR)
    local = (weights * (excess - common)).sum(axis=(0, 2)) / (weights.sum(axis=(0, 2)) + _LOCAL_PRIOR)
    return _UNSEEN_SEASON * np.exp(_COMMON_GAIN * common + _LOCAL_GAIN * local)
