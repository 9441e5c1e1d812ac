"""A temporal hierarchy: a forecast at each level, and their reconciliation (Athanasopoulos et al. 2017)."""

from collections.abc import Mapping
from typing import Literal

import numpy as np

from ..arima.gaussian import FEWEST_VALUES, Gaussian

Weights = Literal["structural", "variance"]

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
    from ..arima.search import auto_arima

    top = spans[-1]
    steps += -steps % top
    return {
        span: auto_arima(summed(values, span), top // span, steps // span)
        for span in spans
        if len(values) // span >= FEWEST_VALUES
    }


def level_variances(forecasts: Mapping[int, Gaussian], weights: Weights) -> dict[int, float]:
    """The error variance by span, up to a factor: the span itself, or that of the one-step errors."""
    largest = max(forecast.deviation[0] for forecast in forecasts.values())
    if weights == "structural" or largest == 0:
        return {span: float(span) for span in forecasts}
    return {
        span: max((forecast.deviation[0] / largest) ** 2, _LEAST_VARIANCE_SHARE)
        for span, forecast in forecasts.items()
    }


def reconciled(base: Mapping[int, np.ndarray], variances: Mapping[int, float]) -> np.ndarray:
    """The bottom level whose sums are nearest to all base forecasts: (S'Λ⁻¹S)⁻¹ S'Λ⁻¹ ŷ.

    ``base`` holds (steps / span, columns) by span. Each column is reconciled alone, and a higher
    level of the result is its sum by ``summed``.
    """
    steps = np.arange(np.lcm.reduce(list(base)))  # the pattern repeats after this period
    normal = sum((steps[:, None] // span == steps // span) / variances[span] for span in base)
    weighted = sum(np.repeat(values, span, axis=0) / variances[span] for span, values in base.items())
    periods = np.reshape(weighted, (-1, len(steps), base[1].shape[1]))
    return (np.linalg.inv(normal) @ periods).reshape(base[1].shape)


def joint_paths(forecasts: Mapping[int, Gaussian], shocks: np.ndarray) -> dict[int, np.ndarray]:
    """Paths by span, each with its own model's distribution, a column of them describing one future.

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
