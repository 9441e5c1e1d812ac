"""The median absolute percentage error and its quartiles, as Olshen et al. use it for COVIDNearTerm.

Shapes: ``observed`` y is (n,), ``predicted`` (n, ids); the result is (n,), and the core takes its quantile.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

import hubcore

from ._levels import point_forecast

SUMMARIES = {
    "medape": ("median", 0.5),
    "medape_q25": ("lower quartile", 0.25),
    "medape_q75": ("upper quartile", 0.75),
}


def percentage_error(
    output_type: str, observed: np.ndarray, predicted: np.ndarray, ids: np.ndarray
) -> np.ndarray:
    """100 |m - y| / |y| for the point forecast m; NaN where y is 0.

    Examples
    --------
    >>> percentage_error("mean", np.array([50.0, 0.0]), np.array([[60.0], [1.0]]), np.array([None]))
    array([20., nan])
    """
    error = np.abs(point_forecast(predicted, ids, output_type) - observed)
    return 100 * error / np.where(observed == 0, np.nan, np.abs(observed))


@hubcore.hookimpl
def register_scorers(register: Callable[[hubcore.Scorer], None]) -> None:
    for output_type in ("quantile", "sample", "median", "mean"):
        for name, (words, level) in SUMMARIES.items():
            register(
                hubcore.Scorer(
                    name,
                    partial(percentage_error, output_type),
                    output_type=output_type,
                    summary_quantile=level,
                    undefined_when="the observed value is zero",
                    description=f"The {words} of the point forecast's absolute errors, in "
                    "percent of what happened.",
                )
            )
