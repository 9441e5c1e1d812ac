"""A season's peak and its total. A trajectory with a gap has neither."""

from collections.abc import Callable

import numpy as np

import hubcore

from ._rates import Per, as_rate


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
    register(hubcore.Derivation("peak_size", peak_size))
    register(hubcore.Derivation("peak_week", peak_week, returns="date"))
    register(hubcore.Derivation("total", total))
