"""Temporal hierarchical forecasting on ARIMA (Shandross et al. 2025, section 2.5)."""

from collections.abc import Callable
from typing import Annotated, Literal

import numpy as np

import hubcore

from .._cadence import following_weekly_reports
from .._reporting import transformed_reports
from .._series import Transform, interpolated, untransformed
from ..arima.gaussian import FEWEST_VALUES
from .hierarchy import Weights, base_forecasts, joint_paths, level_spans, level_variances, reconciled


@following_weekly_reports
def thief(
    request: hubcore.ForecastRequest,
    *,
    top_weeks: Annotated[
        Literal[1, 2, 3, 4, 6, 8, 12],
        hubcore.Option("Weeks in the top level. Every number of weeks that divides it is a level too."),
    ] = 6,
    transform: Annotated[Transform, hubcore.Option("Applied before the sums are taken.")] = "fourth_root",
    weights: Annotated[
        Weights,
        hubcore.Option("Take a level's error variance to be the steps it sums, or that of its own fit."),
    ] = "structural",
    reconcile: Annotated[
        Literal["quantiles", "paths"],
        hubcore.Option("Reconcile each quantile, as the paper does, or sample paths, which is coherent."),
    ] = "quantiles",
    paths: Annotated[
        int, hubcore.Option("Sample paths to draw with reconcile=paths.", minimum=1, maximum=100_000)
    ] = 1000,
) -> hubcore.Quantiles | hubcore.Paths:
    """ARIMA forecasts of daily, weekly and longer sums, reconciled so that they agree (THieF).

    The forecast is (S'Λ⁻¹S)⁻¹ S'Λ⁻¹ ŷ, for the stacked base forecasts ŷ, the summing matrix S and the
    levels' variances Λ (Athanasopoulos et al. 2017). Returns quantiles (steps, levels)
    or paths (draws, steps).
    """
    values, steps = transformed_reports(request, transform, FEWEST_VALUES)
    forecasts = base_forecasts(interpolated(values), level_spans(top_weeks, request.step_days), steps)
    variances = level_variances(forecasts, weights)
    wanted = slice(steps - request.steps, steps)
    if reconcile == "paths":
        shocks = request.rng.standard_normal((len(forecasts[1].mean), paths))
        drawn = reconciled(joint_paths(forecasts, shocks), variances)
        return hubcore.Paths(untransformed(drawn[wanted].T, transform))
    base = {span: forecast.quantiles(request.levels) for span, forecast in forecasts.items()}
    return hubcore.Quantiles(untransformed(np.sort(reconciled(base, variances)[wanted]), transform))


@hubcore.hookimpl
def register_forecasters(register: Callable[[hubcore.Forecaster], None]) -> None:
    register(hubcore.Forecaster("thief", thief))
