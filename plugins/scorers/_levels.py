"""Find levels among a forecast's quantiles."""

import weakref

import numpy as np

import hubcore
from hubcore.numerics import sorted_quantiles

_sorted: dict[int, np.ndarray] = {}


def at_level(predicted: np.ndarray, levels: np.ndarray, level: float) -> np.ndarray:
    found = np.flatnonzero(np.isclose(levels, level, rtol=0, atol=1e-9))
    if not len(found):
        raise hubcore.Refusal(f"the level {level:g} is missing")
    return predicted[:, found[0]]


def point_forecast(predicted: np.ndarray, ids: np.ndarray, output_type: str) -> np.ndarray:
    """Return the median of quantiles or samples, or the value of a mean or median."""
    if output_type == "quantile":
        return at_level(predicted, ids, 0.5)
    return sample_median(predicted) if output_type == "sample" else predicted[:, 0]


def sample_median(draws: np.ndarray) -> np.ndarray:
    return sorted_quantiles(in_order(draws), np.array([0.5]))[:, 0]


def in_order(draws: np.ndarray) -> np.ndarray:
    """Sort each forecast's draws. All scorers get the same read-only array, so it is sorted only once."""
    if draws.flags.writeable:
        return np.sort(draws)
    if id(draws) not in _sorted:
        _sorted[id(draws)] = np.sort(draws)
        weakref.finalize(draws, _sorted.pop, id(draws))
    return _sorted[id(draws)]
