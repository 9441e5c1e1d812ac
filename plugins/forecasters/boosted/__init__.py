"""Gradient-boosted quantile regression pooled over locations, after Flusion (Ray et al. 2024)."""

from collections.abc import Callable
from typing import Annotated

import hubcore

from .._cadence import with_weekly_reporters_apart
from .._reporting import noting_gaps

HistorySignal = Annotated[
    str | None,
    hubcore.Option(
        "A signal with a long related series, such as ili, to learn the seasons from.", signal=True
    ),
]


@with_weekly_reporters_apart
@noting_gaps()
def boosted(
    request: hubcore.ForecastRequest,
    *,
    history: HistorySignal = None,
    trees: Annotated[
        int | None,
        hubcore.Option(
            "Trees for each fitted quantile; 0 leaves the linear model alone. "
            "By default 10 for each year of training data, up to 80.",
            minimum=0,
            maximum=10_000,
        ),
    ] = None,
) -> hubcore.Quantiles:
    """One model for all locations: a linear autoregression, refined by gradient-boosted quantile trees."""
    from .model import forecast

    return forecast(request, request.signals[history] if history else None, trees)


@hubcore.hookimpl
def register_forecasters(register: Callable[[hubcore.Forecaster], None]) -> None:
    register(hubcore.Forecaster("boosted", boosted, per_location=False))
