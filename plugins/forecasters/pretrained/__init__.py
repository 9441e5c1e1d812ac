"""One model for every disease and place, trained once on many past epidemics.

``panel`` lays a request out by week, ``features`` describe it, and ``model`` forecasts with the networks
of one of the ``fits``. ``calibration`` adapts them to the hub, ``daily`` to days, and ``training``
makes the fits.
"""

from collections.abc import Callable
from typing import Annotated, Any

import hubcore

from .._cadence import with_weekly_reporters_apart
from ..boosted import HistorySignal
from ..nowcast import Nowcast, on_corrected_reports

Indicator = Annotated[
    str | None,
    hubcore.Option(
        "A signal, or another target, that moves with the target or before it, such as emergency visits.",
        signal=True,
    ),
]
FitTable = Annotated[
    Any,
    hubcore.Option("A file of networks fitted to your own series, in place of those shipped.", table=True),
]


@with_weekly_reporters_apart
def pretrained(
    request: hubcore.ForecastRequest,
    *,
    indicator: Indicator = None,
    history: HistorySignal = None,
    nowcast: Nowcast = True,
    fit: FitTable = None,
) -> hubcore.Quantiles:
    """Networks trained on many past epidemics, which use the calendar, past years and all locations."""
    from .model import forecast

    return on_corrected_reports(
        request, nowcast, lambda corrected, revisions: forecast(corrected, revisions, indicator, history, fit)
    )


@hubcore.hookimpl
def register_forecasters(register: Callable[[hubcore.Forecaster], None]) -> None:
    register(hubcore.Forecaster("pretrained", pretrained, per_location=False, vintages=True))
