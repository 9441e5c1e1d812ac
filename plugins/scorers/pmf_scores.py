"""Scores of category probabilities. ``observed`` is 1 at the outcome and 0 elsewhere."""

from collections.abc import Callable

import numpy as np

import hubcore


def log_score(observed: np.ndarray, predicted: np.ndarray, ids: np.ndarray) -> np.ndarray:
    """Minus the logarithm of the probability, or density, that the forecast gave to what happened."""
    with np.errstate(divide="ignore"):
        return 0.0 - np.log((observed * predicted).sum(axis=1))


def rps(observed: np.ndarray, predicted: np.ndarray, ids: np.ndarray) -> np.ndarray:
    """Ranked probability score: the squared errors of the cumulative probabilities, summed."""
    return (np.cumsum(predicted - observed, axis=1) ** 2).sum(axis=1)


@hubcore.hookimpl
def register_scorers(register: Callable[[hubcore.Scorer], None]) -> None:
    register(hubcore.Scorer("log_score", log_score, output_type="pmf"))
    register(hubcore.Scorer("rps", rps, output_type="pmf", ordered=True))
