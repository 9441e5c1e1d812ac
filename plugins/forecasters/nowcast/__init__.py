"""A correction of the latest, still provisional reports, learned from earlier vintages."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

import numpy as np

import hubcore

from .._cadence import for_each_location
from .._series import WEEK, known_mean
from ..rolling_mean import rolling_mean
from .revisions import corrected_values
from .snapshots import weekly_snapshots
from .uncertainty import final_quantiles, surprises, typical_sizes

if TYPE_CHECKING:
    import pandas as pd


Nowcast = Annotated[bool, hubcore.Option("Correct the latest reports first, if the hub keeps vintages.")]


def corrected_history(request: hubcore.ForecastRequest) -> pd.DataFrame:
    """The history with its last weeks as they are expected to stand once revised."""
    return _corrected(request, _snapshots(request))


def on_corrected_reports(
    request: hubcore.ForecastRequest,
    correct: bool,
    forecaster: Callable[[hubcore.ForecastRequest, np.ndarray | None], hubcore.Quantiles],
) -> hubcore.Quantiles:
    """A forecast from the corrected history, with a nowcast of the reported dates that the hub asks for.

    The forecaster also gets how far each location's last week may still move, on the log scale, if known.
    """
    snapshots = _snapshots(request) if correct else None
    corrected = replace(request, history=_corrected(request, snapshots), vintages=None)
    week = WEEK // request.step_days
    if snapshots is None or np.isnan((past := surprises(snapshots, week))[:, 0]).all():
        return forecaster(corrected, None)
    answer = forecaster(corrected, known_mean(typical_sizes(past)[:week], axis=0) / np.sqrt(week))
    if not request.reported_steps:
        return answer
    return replace(answer, nowcast=final_quantiles(corrected.history.to_numpy(), past, request.levels))


def _snapshots(request: hubcore.ForecastRequest) -> np.ndarray | None:
    if request.vintages is None or request.vintages.empty:
        return None
    return weekly_snapshots(request.vintages, request.history, WEEK // request.step_days)


def _corrected(request: hubcore.ForecastRequest, snapshots: np.ndarray | None) -> pd.DataFrame:
    history = request.history.astype(float)
    if snapshots is None:
        return history
    corrected = corrected_values(snapshots, WEEK // request.step_days)[: len(history)]
    latest = history.to_numpy()[::-1][: len(corrected)]
    # A value that is no longer the reported one has been corrected already.
    as_reported = latest == snapshots[0, : len(corrected)]
    history.iloc[-len(corrected) :] = np.where(as_reported, corrected, latest)[::-1]
    return history


def nowcast(request: hubcore.ForecastRequest) -> hubcore.Quantiles:
    """The last week's mean, corrected for the revisions that are still to come, and held flat."""
    return on_corrected_reports(
        request, True, lambda corrected, _: for_each_location(rolling_mean, corrected)
    )


@hubcore.hookimpl
def register_forecasters(register: Callable[[hubcore.Forecaster], None]) -> None:
    register(
        hubcore.Forecaster("nowcast", nowcast, per_location=False, vintages=True, corrects=corrected_history)
    )
