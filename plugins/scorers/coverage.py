"""How often intervals and quantiles hold what happened, as scoringutils defines it.

Shapes: ``observed`` y is (n,), ``predicted`` q(t) is (n, K) and ``levels`` t is (K,).
"""

from collections.abc import Callable
from functools import partial

import numpy as np

import hubcore

from ._levels import at_level

INTERVALS = (10, 20, 30, 40, 50, 60, 70, 80, 90, 95, 98)


def interval_coverage(
    percent: int, observed: np.ndarray, predicted: np.ndarray, levels: np.ndarray
) -> np.ndarray:
    """(n,): whether q((1 - c) / 2) <= y <= q((1 + c) / 2), for the coverage c = percent / 100.

    Examples
    --------
    >>> quantiles, levels = np.array([[8.0, 10.0, 13.0]]), np.array([0.25, 0.5, 0.75])
    >>> interval_coverage(50, np.array([13.0]), quantiles, levels)
    array([ True])
    """
    lower, upper = (at_level(predicted, levels, (100 + sign * percent) / 200) for sign in (-1, 1))
    return (lower <= observed) & (observed <= upper)


def quantile_coverage(observed: np.ndarray, predicted: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """For each level, the share of outcomes at or below that quantile; the level itself is best.

    (n, K): whether y <= q(t).

    Examples
    --------
    >>> quantiles, levels = np.array([[8.0, 10.0, 13.0]]), np.array([0.25, 0.5, 0.75])
    >>> quantile_coverage(np.array([9.0]), quantiles, levels)
    array([[False,  True,  True]])
    """
    return observed[:, None] <= predicted


@hubcore.hookimpl
def register_scorers(register: Callable[[hubcore.Scorer], None]) -> None:
    for percent in INTERVALS:
        register(
            hubcore.Scorer(
                f"interval_coverage_{percent}",
                partial(interval_coverage, percent),
                lower_is_better=None,
                description=f"The share of outcomes inside the central {percent}% interval; "
                f"ideally {percent}%.",
            )
        )
    register(hubcore.Scorer("quantile_coverage", quantile_coverage, lower_is_better=None, per_id=True))
