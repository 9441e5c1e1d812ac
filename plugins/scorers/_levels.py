"""Find levels among a forecast's quantiles."""

import numpy as np

import hubcore
from hubcore.numerics import sorted_quantiles


def at_level(predicted: np.ndarray, levels: np.ndarray, level: float) -> np.ndarray:
    found = np.flatnonzero(np.isclose(levels, level, rtol=0, atol=1e-9))
    if not len(found):
        raise hubcore.Refusal(f"the level {level:g} is missing")
    return predicted[:, found[0]]


def point_forecast(predicted: np.ndarray, ids: np.ndarray, output_type: str) -> np.ndarray:
    """The median of quantiles or samples, or the value of a mean or median."""
    if output_type == "quantile":
        return at_level(predicted, ids, 0.5)
    return sample_median(predicted) if output_type == "sample" else predicted[:, 0]


def sample_median(draws: np.ndarray) -> np.ndarray:
    return sorted_quantiles(np.sort(draws), np.array([0.5]))[:, 0]
