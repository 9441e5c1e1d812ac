"""A correction of the latest, still provisional reports, learned from earlier vintages."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

import hubcore

from .._locations import for_each_location
from ..rolling_mean import rolling_mean
from .revisions import corrected_values
from .snapshots import weekly_snapshots

if TYPE_CHECKING:
    import pandas as pd


def corrected_history(request: hubcore.ForecastRequest) -> pd.DataFrame:
    """The history with its last weeks as they are expected to stand once revised."""
    history = request.history.astype(float)
    if request.vintages is None or request.vintages.empty:
        return history
    week = 7 // request.step_days
    snapshots = weekly_snapshots(request.vintages, history, week)
    corrected = corrected_values(snapshots, week)[: len(history)]
    latest = history.to_numpy()[::-1][: len(corrected)]
    # A value that is no longer the reported one has been corrected already.
    as_reported = latest == snapshots[0, : len(corrected)]
    history.iloc[-len(corrected) :] = np.where(as_reported, corrected, latest)[::-1]
    return history


def nowcast(request: hubcore.ForecastRequest) -> hubcore.Quantiles:
    """The last week's mean, corrected for the revisions that are still to come, and held flat."""
    return for_each_location(rolling_mean, replace(request, history=corrected_history(request)))


@hubcore.hookimpl
def register_forecasters(register: Callable[[hubcore.Forecaster], None]) -> None:
    register(
        hubcore.Forecaster("nowcast", nowcast, per_location=False, vintages=True, corrects=corrected_history)
    )
