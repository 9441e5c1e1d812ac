"""The median absolute percentage error and its quartiles (Olshen et al.)."""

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
    error = np.abs(point_forecast(predicted, ids, output_type) - observed)
    return 100 * error / np.where(observed == 0, np.nan, np.abs(observed))


@hubcore.hookimpl
def register_scorers(register: Callable[[hubcore.Scorer], None]) -> None:
    for kind in ("quantile", "sample", "median", "mean"):
        for name, (words, level) in SUMMARIES.items():
            register(
                hubcore.Scorer(
                    name,
                    partial(percentage_error, kind),
                    output_type=kind,
                    summary_quantile=level,
                    undefined_when="the observed value is zero",
                    description=f"The {words} of the point forecast's absolute errors, in "
                    "percent of what happened.",
                )
            )
