"""COVIDNearTerm (Olshen et al. 2021): a smoothed daily ratio, bootstrapped."""

from collections.abc import Callable
from typing import Annotated

import numpy as np

import hubcore

from .._cadence import following_weekly_reports
from .._reporting import usable_reports
from .._series import bounded
from .model import Weighting, fit, simulate


@following_weekly_reports
def covidnearterm(
    request: hubcore.ForecastRequest,
    *,
    window: Annotated[
        int, hubcore.Option("Days of ratios to average; whole weeks on a weekly hub.", minimum=1, maximum=366)
    ] = 14,
    weighting: Annotated[
        Weighting,
        hubcore.Option(
            "equal and triangular drop the oldest ratio each day, and triangular favours the newest; "
            "unweighted drops one at random."
        ),
    ] = "unweighted",
    shrinkage: Annotated[
        float | None,
        hubcore.Option("From 0 (the full trend) to 1 (none). Default: the best fit.", minimum=0, maximum=1),
    ] = None,
    paths: Annotated[int, hubcore.Option("Sample paths to draw.", minimum=1, maximum=100_000)] = 1000,
) -> hubcore.Paths:
    """Olshen et al.'s autoregression on smoothed day-to-day ratios, made for a hospital census.

    y[t] = φ[t-1] y[t-1] + e[t], where φ = λ + (1 - λ) × the window's mean of y[t] / y[t-1] and the variance
    of e depends on the level (Olshen et al. 2021). Returns paths (draws, steps).
    """
    values, silent_steps = usable_reports(request)
    fitted = fit(values, -(-window // request.step_days), weighting, shrinkage)
    drawn = simulate(fitted, silent_steps + request.steps, paths, request.rng)
    return hubcore.Paths(
        bounded(drawn[:, silent_steps:], np.nanmax(values), "it suits a smooth series, such as a census")
    )


@hubcore.hookimpl
def register_forecasters(register: Callable[[hubcore.Forecaster], None]) -> None:
    register(hubcore.Forecaster("covidnearterm", covidnearterm))
