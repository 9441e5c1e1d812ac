"""Temporal hierarchical forecasting on ARIMA (Shandross et al. 2025, section 2.5)."""

from collections.abc import Callable, Mapping
from typing import Annotated, Literal

import numpy as np

import hubcore

from ._cadence import following_weekly_reports
from ._reporting import noting_gaps, transformed_reports
from ._series import Transform, interpolated, untransformed
from .arima import FEWEST_VALUES, Gaussian, capped

LevelWeights = Literal["structural", "variance"]


@following_weekly_reports
@noting_gaps()
def thief(
    request: hubcore.ForecastRequest,
    *,
    top_weeks: Annotated[
        Literal[1, 2, 3, 4, 6, 8, 12],
        hubcore.Option("Weeks in the top level. Every number of weeks that divides it is a level too."),
    ] = 6,
    transform: Annotated[Transform, hubcore.Option("Applied before the sums are taken.")] = "fourth_root",
    weights: Annotated[
        LevelWeights,
        hubcore.Option(
            "How the levels are weighted: by the number of steps that each sums (structural), or by the "
            "error variance of its fit."
        ),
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
        return capped(hubcore.Paths(untransformed(drawn[wanted].T, transform)), request)
    base = {span: forecast.quantiles(request.levels) for span, forecast in forecasts.items()}
    quantiles = np.sort(reconciled(base, variances)[wanted])
    return capped(hubcore.Quantiles(untransformed(quantiles, transform)), request)


# The hierarchy: a forecast at each level, and their reconciliation


_LEAST_VARIANCE_SHARE = 1e-8  # a level that fits perfectly would make the weights infinite


def level_spans(top_weeks: int, step_days: int) -> list[int]:
    """The steps that each level sums: one, then every whole number of weeks that divides the top."""
    weeks = [count for count in range(1, top_weeks + 1) if top_weeks % count == 0]
    return sorted({1, *(count * 7 // step_days for count in weeks)})


def summed(values: np.ndarray, span: int) -> np.ndarray:
    """Sums of ``span`` rows that end at the last row; rows left over at the start are dropped."""
    return values[len(values) % span :].reshape(-1, span, *values.shape[1:]).sum(axis=1)


def base_forecasts(values: np.ndarray, spans: list[int], steps: int) -> dict[int, Gaussian]:
    """An ARIMA forecast by span, over whole top-level periods. A level with too few sums is left out."""
    from .arima.search import auto_arima

    top = spans[-1]
    steps += -steps % top
    return {
        span: auto_arima(summed(values, span), top // span, steps // span)
        for span in spans
        if len(values) // span >= FEWEST_VALUES
    }


def level_variances(forecasts: Mapping[int, Gaussian], weights: LevelWeights) -> dict[int, float]:
    """The error variance by span, up to a factor: the span itself, or that of the one-step errors."""
    largest = max(forecast.deviation[0] for forecast in forecasts.values())
    if weights == "structural" or largest == 0:
        return {span: float(span) for span in forecasts}
    return {
        span: max((forecast.deviation[0] / largest) ** 2, _LEAST_VARIANCE_SHARE)
        for span, forecast in forecasts.items()
    }


def reconciled(base: Mapping[int, np.ndarray], variances: Mapping[int, float]) -> np.ndarray:
    """Return the bottom level whose sums are nearest to all base forecasts: (S'Λ⁻¹S)⁻¹ S'Λ⁻¹ ŷ.

    ``base`` holds (steps / span, columns) by span. Each column is reconciled alone, and a higher
    level of the result is its sum by ``summed``.
    """
    steps = np.arange(np.lcm.reduce(list(base)))  # the pattern repeats after this period
    normal = sum((steps[:, None] // span == steps // span) / variances[span] for span in base)
    weighted = sum(np.repeat(values, span, axis=0) / variances[span] for span, values in base.items())
    periods = np.reshape(weighted, (-1, len(steps), base[1].shape[1]))
    return (np.linalg.inv(normal) @ periods).reshape(base[1].shape)


def joint_paths(forecasts: Mapping[int, Gaussian], shocks: np.ndarray) -> dict[int, np.ndarray]:
    """Return sample paths for each span, such that a column describes the same future at every level.

    ``shocks`` (steps, draws) drives the bottom level. A higher level is driven by the surprises in
    the sums of that path, scaled to be independent and standard normal. Levels drawn independently
    would cancel in the reconciliation and make the intervals too narrow.
    """
    responses = forecasts[1].responses()
    paths = {1: forecasts[1].paths(shocks)}
    for span in list(forecasts)[1:]:
        surprises, triangle = np.linalg.qr(summed(responses, span).T)
        surprises *= np.copysign(1.0, np.diag(triangle))
        paths[span] = forecasts[span].paths(surprises.T @ shocks)
    return paths


@hubcore.hookimpl
def register_forecasters(register: Callable[[hubcore.Forecaster], None]) -> None:
    register(hubcore.Forecaster("thief", thief))
