"""The category of a change, as in FluSight's rate-change target."""

from collections.abc import Callable
from typing import Annotated

import numpy as np

import hubcore

from ._rates import Per, as_rate, thresholds_passed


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
