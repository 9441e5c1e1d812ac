"""Seasonal ARIMA, with an automatic order search (Shandross et al. 2025, section 2.6.3)."""

from collections.abc import Callable
from typing import Annotated

import hubcore

from .._cadence import following_weekly_reports
from .._reporting import transformed_reports
from .._series import Transform, interpolated, untransformed
from .gaussian import FEWEST_VALUES

Order = tuple[int, int, int] | tuple[int, int, int, int, int, int]


@following_weekly_reports
def arima(
    request: hubcore.ForecastRequest,
    *,
    season: Annotated[
        int | None,
        hubcore.Option(
            "Steps in a seasonal cycle; 1 for none. By default 7 on a daily hub and 1 on a weekly one.",
            minimum=1,
            maximum=366,
        ),
    ] = None,
    transform: Annotated[
        Transform, hubcore.Option("The scale on which the model is fitted.")
    ] = "fourth_root",
    order: Annotated[
        Order | None,
        hubcore.Option(
            "Fit [p,d,q] or [p,d,q,P,D,Q] through statsmodels, and search for no other order.", minimum=0
        ),
    ] = None,
    paths: Annotated[
        int | None,
        hubcore.Option(
            "Give this many sample paths in place of exact quantiles.", minimum=1, maximum=100_000
        ),
    ] = None,
) -> hubcore.Quantiles | hubcore.Paths:
    """Seasonal ARIMA, its order chosen by a stepwise AICc search or else given.

    φ(B) Φ(Bˢ) (1 - B)ᵈ (1 - Bˢ)ᴰ z[t] = c + θ(B) Θ(Bˢ) e[t], for the transformed series z, the lag operator
    B and normal errors e. The search is Hyndman and Khandakar's (2008). Returns quantiles (steps, levels)
    or paths (draws, steps).
    """
    season = season or (7 if request.step_days == 1 else 1)
    values, steps = transformed_reports(request, transform, FEWEST_VALUES)
    if order:
        from .fixed_order import fixed_arima

        forecast = fixed_arima(values, order, season, steps)
    else:
        from .search import auto_arima

        forecast = auto_arima(interpolated(values), season, steps)
    if paths:
        drawn = forecast.paths(request.rng.standard_normal((steps, paths)))
        return hubcore.Paths(untransformed(drawn[-request.steps :].T, transform))
    return hubcore.Quantiles(untransformed(forecast.quantiles(request.levels)[-request.steps :], transform))


@hubcore.hookimpl
def register_forecasters(register: Callable[[hubcore.Forecaster], None]) -> None:
    register(hubcore.Forecaster("arima", arima))
