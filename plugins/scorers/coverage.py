"""How often intervals and quantiles hold what happened."""

from collections.abc import Callable
from functools import partial

import numpy as np

import hubcore

from ._levels import at_level

INTERVALS = (10, 20, 30, 40, 50, 60, 70, 80, 90, 95, 98)


def interval_coverage(
    percent: int, observed: np.ndarray, predicted: np.ndarray, levels: np.ndarray
) -> np.ndarray:
    lower, upper = (at_level(predicted, levels, (100 + sign * percent) / 200) for sign in (-1, 1))
    return (lower <= observed) & (observed <= upper)


def quantile_coverage(observed: np.ndarray, predicted: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """For each level, the share of outcomes at or below that quantile; the level itself is best."""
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
