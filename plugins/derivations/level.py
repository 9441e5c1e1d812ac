"""The level on the target date, as a number or as a category."""

from collections.abc import Callable
from typing import Annotated, Literal

import numpy as np

import hubcore

from ._rates import Per, as_rate, thresholds_passed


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


@hubcore.hookimpl
def register_derivations(register: Callable[[hubcore.Derivation], None]) -> None:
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
