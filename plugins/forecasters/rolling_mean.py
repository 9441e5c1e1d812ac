"""The baseline of White et al. (2023): the mean of the last week, held flat."""

from collections.abc import Callable
from typing import Annotated

import numpy as np

import hubcore

from ._cadence import following_weekly_reports
from ._reporting import noting_gaps, usable_reports
from ._series import ERROR_DAYS, quantiles_from_past_errors, trailing_mean


@following_weekly_reports
@noting_gaps()
def rolling_mean(
    request: hubcore.ForecastRequest,
    *,
    window: Annotated[int, hubcore.Option("Days to average; whole weeks on a weekly hub.", minimum=1)] = 7,
) -> hubcore.Quantiles:
    """The mean of the last days, held flat, with intervals from its past errors.

    The median is (y[T] + ... + y[T-w+1]) / w at every step (White et al. 2023). Returns (steps, levels).
    """
    observed, silent_steps = usable_reports(request)
    means = trailing_mean(observed, -(-window // request.step_days))
    recent = slice(-ERROR_DAYS // request.step_days, None)
    predicted = np.repeat(means[recent, None], silent_steps + request.steps, axis=1)
    quantiles = quantiles_from_past_errors(observed[recent], predicted, request.levels)
    return hubcore.Quantiles(quantiles[silent_steps:])


@hubcore.hookimpl
def register_forecasters(register: Callable[[hubcore.Forecaster], None]) -> None:
    register(hubcore.Forecaster("rolling_mean", rolling_mean))
