"""Errors of a forecast's median or mean."""

from collections.abc import Callable
from functools import partial

import numpy as np

import hubcore

from ._levels import point_forecast


def signed_error(
    output_type: str, observed: np.ndarray, predicted: np.ndarray, ids: np.ndarray
) -> np.ndarray:
    return point_forecast(predicted, ids, output_type) - observed


def absolute_error(
    output_type: str, observed: np.ndarray, predicted: np.ndarray, ids: np.ndarray
) -> np.ndarray:
    return np.abs(signed_error(output_type, observed, predicted, ids))


def squared_error(observed: np.ndarray, predicted: np.ndarray, ids: np.ndarray) -> np.ndarray:
    """The squared distance from the forecast's mean to what happened."""
    return (predicted.mean(axis=1) - observed) ** 2


@hubcore.hookimpl
def register_scorers(register: Callable[[hubcore.Scorer], None]) -> None:
    for kind in ("quantile", "sample", "median", "mean"):
        is_point = kind in ("median", "mean")
        declare = partial(hubcore.Scorer, output_type=kind, in_target_units=True)
        register(
            declare(
                "ae_point" if is_point else "ae_median",
                partial(absolute_error, kind),
                description="The distance from the forecast's "
                f"{'value' if is_point else 'median'} to what happened.",
            )
        )
        register(
            declare(
                "signed_error",
                partial(signed_error, kind),
                lower_is_better=None,
                description="The point forecast minus what happened: positive when it ran high.",
            )
        )
        if kind != "quantile":
            register(hubcore.Scorer("se_point" if is_point else "se_mean", squared_error, output_type=kind))
