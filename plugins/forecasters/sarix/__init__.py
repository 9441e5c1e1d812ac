"""SARIX (Reich et al. 2023): a Bayesian seasonal autoregression, with cases as a leading indicator."""

import datetime as dt
from collections.abc import Callable
from typing import Annotated

import numpy as np

import hubcore

from .._cadence import following_weekly_reports
from .._series import bounded, untransformed
from .model import Order, sample_paths
from .preprocessing import model_inputs

_SEASONS = {1: 7, 7: 52}  # by the days in a step
_DEFAULT_ORDERS = {1: (1, 1, 1, 0), 7: (2, 1, 0, 0)}
_MOST_LAGS = 28


@following_weekly_reports
def sarix(
    request: hubcore.ForecastRequest,
    *,
    order: Annotated[
        tuple[int, int, int, int] | None,
        hubcore.Option(
            "[p, d, P, D]: lags, differences, seasonal lags, seasonal differences. A season is 7 days or "
            "52 weeks. Default: [1, 1, 1, 0] on a daily hub, [2, 1, 0, 0] on a weekly one."
        ),
    ] = None,
    indicator: Annotated[
        str | None, hubcore.Option("A signal that may lead the target, such as cases.", signal=True)
    ] = None,
    smooth: Annotated[bool, hubcore.Option("Take a trailing 7-day mean of a daily indicator.")] = True,
    start: Annotated[dt.date | None, hubcore.Option("The first date to train on. Default: all.")] = None,
    paths: Annotated[int, hubcore.Option("Sample paths to draw.", minimum=1, maximum=100_000)] = 1000,
) -> hubcore.Paths:
    """Reich et al.'s Bayesian seasonal autoregression on fourth roots, with an optional leading indicator.

    After differencing, y[t] = Σ a[l] y[t-l] + Σ b[l] x[t-l] + e[t] and x[t] = Σ c[l] x[t-l] + u[t], over the
    lags l of the order, with normal errors (Reich et al. 2023). Returns paths (draws, steps).
    """
    chosen = _checked_order(order or _DEFAULT_ORDERS[request.step_days], _SEASONS[request.step_days])
    series, silent_steps = model_inputs(request, indicator, smooth, start)
    if series.shape[1] > 1 and not np.ptp(series[-1]):  # an exact fit has no proper posterior
        roots = np.full((paths, request.steps), series[-1, -1])
    else:
        roots = sample_paths(series, chosen, silent_steps + request.steps, paths, request.rng)[
            :, silent_steps:
        ]
    drawn = untransformed(roots, "fourth_root")
    return hubcore.Paths(bounded(drawn, series[-1].max() ** 4, "try a lower order, or d = 1"))


def _checked_order(order: tuple[int, int, int, int], season: int) -> Order:
    p, d, seasonal_p, seasonal_d = order
    if min(order) < 0 or max(d, seasonal_d) > 2 or not 0 < p + seasonal_p <= _MOST_LAGS:
        raise hubcore.HubcoreError(
            f"order={list(order)} is not valid. Give [p, d, P, D] with p + P from 1 to {_MOST_LAGS}, "
            "and d and D from 0 to 2"
        )
    return Order(p, d, seasonal_p, seasonal_d, season)


@hubcore.hookimpl
def register_forecasters(register: Callable[[hubcore.Forecaster], None]) -> None:
    register(hubcore.Forecaster("sarix", sarix))
