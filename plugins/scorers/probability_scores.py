"""Scores of the probabilities p of categories (pmf), and of cumulative probabilities F(x) (cdf).

``observed`` and ``predicted`` are (n, ids), in the hub's order, and each result is (n,). For a pmf,
``observed`` is 1 at the outcome and 0 elsewhere. For a cdf it is 1[y <= x], for the observed value y.
"""

from collections.abc import Callable

import numpy as np

import hubcore


def log_score(observed: np.ndarray, predicted: np.ndarray, ids: np.ndarray) -> np.ndarray:
    """Minus the logarithm of the probability, or density, that the forecast gave to what happened.

    -ln p(outcome).

    Examples
    --------
    >>> observed, pmf = np.array([[0.0, 1.0, 0.0]]), np.array([[0.2, 0.5, 0.3]])
    >>> log_score(observed, pmf, np.array(["down", "flat", "up"])).round(3)
    array([0.693])
    """
    with np.errstate(divide="ignore"):
        return 0.0 - np.log((observed * predicted).sum(axis=1))


def pmf_rps(observed: np.ndarray, predicted: np.ndarray, ids: np.ndarray) -> np.ndarray:
    """Ranked probability score: the squared errors of the cumulative probabilities, summed.

    The sum over categories k of (p_1 + ... + p_k - 1[outcome <= k])^2, not divided by
    their number.

    Examples
    --------
    >>> observed, pmf = np.array([[0.0, 1.0, 0.0]]), np.array([[0.2, 0.5, 0.3]])
    >>> pmf_rps(observed, pmf, np.array(["down", "flat", "up"])).round(2)
    array([0.13])
    """
    return (np.cumsum(predicted - observed, axis=1) ** 2).sum(axis=1)


def cdf_rps(observed: np.ndarray, predicted: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
    """Ranked probability score: the squared errors of the cumulative probabilities, summed.

    The sum over thresholds of (F(x) - 1[y <= x])^2, not divided by their number.

    Examples
    --------
    >>> observed, cdf = np.array([[0.0, 1.0, 1.0]]), np.array([[0.2, 0.7, 1.0]])
    >>> cdf_rps(observed, cdf, np.array([10.0, 20.0, 30.0])).round(2)
    array([0.13])
    """
    return ((predicted - observed) ** 2).sum(axis=1)


def crps(observed: np.ndarray, predicted: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
    """Continuous ranked probability score over the range of the thresholds, by the trapezoid rule.

    The integral of (F(x) - 1[y <= x])^2 dx.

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
    register(hubcore.Scorer("log_score", log_score, output_type="pmf"))
    register(hubcore.Scorer("rps", pmf_rps, output_type="pmf", ordered=True))
    register(hubcore.Scorer("rps", cdf_rps, output_type="cdf"))
    register(hubcore.Scorer("crps", crps, output_type="cdf", in_target_units=True))
