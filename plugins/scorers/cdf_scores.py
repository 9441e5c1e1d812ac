"""Scores of cumulative probabilities F(x) at thresholds x, against the observed value y.

Shapes: ``observed`` is 1[y <= x] and ``predicted`` F(x), both (n, thresholds); each result is (n,).
"""

from collections.abc import Callable

import numpy as np

import hubcore


def rps(observed: np.ndarray, predicted: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
    """Ranked probability score: the squared errors of the cumulative probabilities, summed.

    The sum over thresholds of (F(x) - 1[y <= x])^2 (Epstein 1969), not divided by their number.

    Examples
    --------
    >>> observed, cdf = np.array([[0.0, 1.0, 1.0]]), np.array([[0.2, 0.7, 1.0]])
    >>> rps(observed, cdf, np.array([10.0, 20.0, 30.0])).round(2)
    array([0.13])
    """
    return ((predicted - observed) ** 2).sum(axis=1)


def crps(observed: np.ndarray, predicted: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
    """Continuous ranked probability score over the range of the thresholds, by the trapezoid rule.

    The integral of (F(x) - 1[y <= x])^2 dx (Matheson and Winkler 1976).

    Examples
    --------
    >>> observed, cdf = np.array([[0.0, 1.0, 1.0]]), np.array([[0.2, 0.7, 1.0]])
    >>> crps(observed, cdf, np.array([10.0, 20.0, 30.0])).round(2)
    array([1.1])
    """
    if thresholds.dtype.kind not in "fi" or len(thresholds) < 2:
        raise hubcore.Refusal("the thresholds are not two or more numbers")
    order = np.argsort(thresholds)
    return np.trapezoid((predicted - observed)[:, order] ** 2, thresholds[order], axis=1)


@hubcore.hookimpl
def register_scorers(register: Callable[[hubcore.Scorer], None]) -> None:
    register(hubcore.Scorer("rps", rps, output_type="cdf"))
    register(hubcore.Scorer("crps", crps, output_type="cdf", in_target_units=True))
