"""Scores of cumulative probabilities. ``observed`` is 1 at the thresholds at or above the outcome."""

from collections.abc import Callable

import numpy as np

import hubcore


def rps(observed: np.ndarray, predicted: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
    """Ranked probability score: the squared errors of the cumulative probabilities, summed."""
    return ((predicted - observed) ** 2).sum(axis=1)


def crps(observed: np.ndarray, predicted: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
    """Continuous ranked probability score over the range of the thresholds, by the trapezoid rule."""
    if thresholds.dtype.kind not in "fi" or len(thresholds) < 2:
        raise hubcore.Refusal("the thresholds are not two or more numbers")
    order = np.argsort(thresholds)
    return np.trapezoid((predicted - observed)[:, order] ** 2, thresholds[order], axis=1)


@hubcore.hookimpl
def register_scorers(register: Callable[[hubcore.Scorer], None]) -> None:
    register(hubcore.Scorer("rps", rps, output_type="cdf"))
    register(hubcore.Scorer("crps", crps, output_type="cdf", in_target_units=True))
