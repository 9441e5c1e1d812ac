"""The targets that hubs derive from a trajectory: its change, its level, its peak and its total.

A trajectory with a gap has no peak and no total.
"""

from collections.abc import Callable
from typing import Annotated, Literal

import numpy as np

import hubcore

_ROUNDING = 5e-10  # 0.7 - 0.4 reaches 0.3

Per = Annotated[
    float | None,
    hubcore.Option("Work on the rate per this many people, such as 100000, not on the count.", minimum=1),
]


def as_rate(values: np.ndarray, trajectories: hubcore.Trajectories, per: float | None) -> np.ndarray:
    """Turn each trajectory's value into a rate for ``per`` people of its location."""
    if per is None:
        return values
    population = trajectories.of_location("population")
    return values * per / np.where(population > 0, population, np.nan)


def thresholds_passed(values: np.ndarray, thresholds: np.ndarray, *, inclusive: bool = True) -> np.ndarray:
    """Count the ascending ``thresholds``, (k,) or (n, k), that each of n values reaches; NaN stays NaN."""
    if (thresholds[..., 1:] < thresholds[..., :-1]).any():
        raise hubcore.HubcoreError("its thresholds do not ascend; list the lowest first")
    bounds = np.atleast_2d(thresholds).T  # (k, 1) or (k, n)
    reached = values >= bounds - _ROUNDING if inclusive else values > bounds + _ROUNDING
    passed = reached.sum(axis=0, dtype=np.int16).astype(float)
    passed[np.isnan(values) | np.isnan(bounds).any(axis=0)] = np.nan
    return passed


def change_category(
    trajectories: hubcore.Trajectories,
    *,
    thresholds: Annotated[
        list[float] | dict[int, list[float]],
        hubcore.Option(
            "The sizes from which a change, up or down, is in the next category: a list, or one by horizon."
        ),
    ],
    per: Per = None,
    least_change: Annotated[
        float, hubcore.Option("A smaller change of the count is stable, whatever its rate.", minimum=0)
    ] = 0,
) -> np.ndarray:
    """The category of the change to the target date from the step before the reference date.

    With k thresholds and d = y[T] - y[1], it is k + sign(d) × (the thresholds that ``|d|`` reaches):
    0 is the largest fall, k is stable and 2k is the largest rise.

    Examples
    --------
    >>> values = np.array([[50.0, 20.0], [50.0, 53.0], [50.0, 60.0]])
    >>> change_category(hubcore.Trajectories(values=values, dates=np.arange(2)), thresholds=[5, 25])
    array([0., 2., 3.])
    """
    sizes = thresholds.get(trajectories.horizon) if isinstance(thresholds, dict) else thresholds  # type: ignore[arg-type]
    if sizes is None:
        return np.full(len(trajectories.values), np.nan)
    change = trajectories.values[:, -1] - trajectories.values[:, 0]
    size = np.abs(change)
    passed = thresholds_passed(as_rate(size, trajectories, per), np.array(sizes))
    return len(sizes) + np.copysign(passed * ((size >= least_change) & (size > 0)), change)


def level(trajectories: hubcore.Trajectories, *, per: Per = None) -> np.ndarray:
    """The value on the target date, or its rate: for a cdf, or for any other numeric output type."""
    return as_rate(trajectories.values[:, -1], trajectories, per)


def level_category(
    trajectories: hubcore.Trajectories,
    *,
    thresholds: Annotated[
        list[float | str],
        hubcore.Option("Where each category after the first begins: numbers, or columns of locations.csv."),
    ],
    per: Per = None,
    at_threshold: Annotated[
        Literal["higher", "lower"], hubcore.Option("The category of a value that equals a threshold.")
    ] = "higher",
) -> np.ndarray:
    """The category of the value on the target date: the number of thresholds that it reaches.

    Examples
    --------
    >>> values = np.array([[4.0], [10.0], [70.0]])
    >>> level_category(hubcore.Trajectories(values=values, dates=np.arange(1)), thresholds=[10, 50])
    array([0., 1., 2.])
    """
    values = level(trajectories, per=per)
    bounds = np.empty((len(values), len(thresholds)))
    for position, threshold in enumerate(thresholds):
        bounds[:, position] = trajectories.of_location(threshold) if isinstance(threshold, str) else threshold
    return thresholds_passed(values, bounds, inclusive=at_threshold == "higher")


def peak_size(trajectories: hubcore.Trajectories, *, per: Per = None) -> np.ndarray:
    """The highest value of the season, the dates already observed included."""
    return as_rate(trajectories.values.max(axis=1), trajectories, per)


def peak_week(trajectories: hubcore.Trajectories) -> np.ndarray:
    """The week of the season's highest value, or its day on a daily hub. A tie has no result.

    Examples
    --------
    >>> values = np.array([[1.0, 9.0, 4.0], [9.0, 2.0, 9.0]])
    >>> peak_week(hubcore.Trajectories(values=values, dates=np.arange(3)))
    array([ 1., nan])
    """
    highest = trajectories.values == trajectories.values.max(axis=1, keepdims=True)
    return np.where(highest.sum(axis=1) == 1, highest.argmax(axis=1), np.nan)


def total(trajectories: hubcore.Trajectories, *, per: Per = None) -> np.ndarray:
    """The sum over the season, or for a target with horizons, over all steps up to the target date."""
    return as_rate(trajectories.values.sum(axis=1), trajectories, per)


@hubcore.hookimpl
def register_derivations(register: Callable[[hubcore.Derivation], None]) -> None:
    register(
        hubcore.Derivation(
            "change_category",
            change_category,
            returns="category",
            span="change",
            example_options={"thresholds": [10, 50]},
        )
    )
    register(hubcore.Derivation("level", level, span="target_date"))
    register(
        hubcore.Derivation(
            "level_category",
            level_category,
            returns="category",
            span="target_date",
            example_options={"thresholds": [150, 250]},
        )
    )
    register(hubcore.Derivation("peak_size", peak_size))
    register(hubcore.Derivation("peak_week", peak_week, returns="date"))
    register(hubcore.Derivation("total", total))
