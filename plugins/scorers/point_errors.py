"""Errors of a forecast's median or mean m against the observed value y, as scoringutils defines them.

The absolute error suits a median and the squared error a mean (Gneiting 2011, doi:10.1198/jasa.2011.r10138).
Shapes: ``observed`` (n,), ``predicted`` (n, levels), (n, draws) or (n, 1); each result is (n,).
"""

from collections.abc import Callable
from functools import partial

import numpy as np

import hubcore

from ._levels import point_forecast


def signed_error(
    output_type: str, observed: np.ndarray, predicted: np.ndarray, ids: np.ndarray
) -> np.ndarray:
    """Return m - y.

    Examples
    --------
    >>> signed_error("median", np.array([15.0]), np.array([[10.0]]), np.array([None]))
    array([-5.])
    """
    return point_forecast(predicted, ids, output_type) - observed


def absolute_error(
    output_type: str, observed: np.ndarray, predicted: np.ndarray, ids: np.ndarray
) -> np.ndarray:
    """Return |m - y|.

    Examples
    --------
    >>> quantiles, levels = np.array([[8.0, 10.0, 13.0]]), np.array([0.25, 0.5, 0.75])
    >>> absolute_error("quantile", np.array([15.0]), quantiles, levels)
    array([5.])
    """
    return np.abs(signed_error(output_type, observed, predicted, ids))


def squared_error(observed: np.ndarray, predicted: np.ndarray, ids: np.ndarray) -> np.ndarray:
    """The squared distance from the forecast's mean to what happened.

    (m - y)^2.

    Examples
    --------
    >>> draws = np.array([[8.0, 10.0, 13.0, 17.0]])
    >>> squared_error(np.array([15.0]), draws, np.arange(4))
    array([9.])
    """
    return (predicted.mean(axis=1) - observed) ** 2


# Percentage errors, as Olshen et al. (2021) use them. The core takes their median and quartiles.


SUMMARIES = {
    "medape": ("median", 0.5),
    "medape_q25": ("lower quartile", 0.25),
    "medape_q75": ("upper quartile", 0.75),
}


def percentage_error(
    output_type: str, observed: np.ndarray, predicted: np.ndarray, ids: np.ndarray
) -> np.ndarray:
    """Return 100 |m - y| / |y| for the point forecast m; NaN where y is 0.

    Examples
    --------
    >>> percentage_error("mean", np.array([50.0, 0.0]), np.array([[60.0], [1.0]]), np.array([None]))
    array([20., nan])
    """
    error = absolute_error(output_type, observed, predicted, ids)
    return 100 * error / np.where(observed == 0, np.nan, np.abs(observed))


@hubcore.hookimpl
def register_scorers(register: Callable[[hubcore.Scorer], None]) -> None:
    for output_type in ("quantile", "sample", "median", "mean"):
        is_point = output_type in ("median", "mean")
        declare = partial(hubcore.Scorer, output_type=output_type)
        in_units = partial(declare, in_target_units=True)
        absolute, signed, percentage = (
            partial(error, output_type) for error in (absolute_error, signed_error, percentage_error)
        )
        words = f"The distance from the forecast's {'value' if is_point else 'median'} to what happened."
        name = "ae_point" if is_point else "ae_median"
        register(in_units(name, absolute, description=words))
        words = "The point forecast minus what happened: positive when it ran high."
        register(in_units("signed_error", signed, description=words, lower_is_better=None))
        if output_type != "quantile":
            register(declare("se_point" if is_point else "se_mean", squared_error))
        declare = partial(declare, undefined_when="the observed value is zero")
        for name, (summary, level) in SUMMARIES.items():
            words = f"The {summary} of the point forecast's absolute errors, in percent of what happened."
            register(declare(name, percentage, summary_quantile=level, description=words))
