"""Scores of the probabilities p of categories.

Shapes: ``observed`` is 1 at the outcome and 0 elsewhere. It and ``predicted`` are (n, categories),
in the hub's order; each result is (n,).
"""

from collections.abc import Callable

import numpy as np

import hubcore


def log_score(observed: np.ndarray, predicted: np.ndarray, ids: np.ndarray) -> np.ndarray:
    """Minus the logarithm of the probability, or density, that the forecast gave to what happened.

    -ln p(outcome) (Good 1952).

    Examples
    --------
    >>> observed, pmf = np.array([[0.0, 1.0, 0.0]]), np.array([[0.2, 0.5, 0.3]])
    >>> log_score(observed, pmf, np.array(["down", "flat", "up"])).round(3)
    array([0.693])
    """
    with np.errstate(divide="ignore"):
        return 0.0 - np.log((observed * predicted).sum(axis=1))


def rps(observed: np.ndarray, predicted: np.ndarray, ids: np.ndarray) -> np.ndarray:
    """Ranked probability score: the squared errors of the cumulative probabilities, summed.

    The sum over categories k of (p_1 + ... + p_k - 1[outcome <= k])^2 (Epstein 1969), not divided by
    their number.

    Examples
    --------
    >>> observed, pmf = np.array([[0.0, 1.0, 0.0]]), np.array([[0.2, 0.5, 0.3]])
    >>> rps(observed, pmf, np.array(["down", "flat", "up"])).round(2)
    array([0.13])
    """
    return (np.cumsum(predicted - observed, axis=1) ** 2).sum(axis=1)


@hubcore.hookimpl
def register_scorers(register: Callable[[hubcore.Scorer], None]) -> None:
    register(hubcore.Scorer("log_score", log_score, output_type="pmf"))
    register(hubcore.Scorer("rps", rps, output_type="pmf", ordered=True))
