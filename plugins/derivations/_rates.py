"""Rates and thresholds, as the derivations share them."""

from typing import Annotated

import numpy as np

import hubcore

_ROUNDING = 5e-10  # 0.7 - 0.4 reaches 0.3

Per = Annotated[
    float | None,
    hubcore.Option("Work on the rate per this many people, such as 100000, not on the count.", minimum=1),
]


def as_rate(values: np.ndarray, trajectories: hubcore.Trajectories, per: float | None) -> np.ndarray:
    """One value for each trajectory, per ``per`` people of its location."""
    if per is None:
        return values
    population = trajectories.of_location("population")
    return values * per / np.where(population > 0, population, np.nan)


def thresholds_passed(values: np.ndarray, thresholds: np.ndarray, *, inclusive: bool = True) -> np.ndarray:
    """How many of the ascending ``thresholds``, (k,) or (n, k), each of n values reaches; NaN stays NaN."""
    if (thresholds[..., 1:] < thresholds[..., :-1]).any():
        raise hubcore.HubcoreError("its thresholds do not ascend; list the lowest first")
    bounds = np.atleast_2d(thresholds).T  # (k, 1) or (k, n)
    reached = values >= bounds - _ROUNDING if inclusive else values > bounds + _ROUNDING
    passed = reached.sum(axis=0, dtype=np.int16).astype(float)
    passed[np.isnan(values) | np.isnan(bounds).any(axis=0)] = np.nan
    return passed
