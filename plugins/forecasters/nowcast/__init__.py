"""Correct the latest reports for backfill, as learned from earlier versions of the data.

``triangle`` lays those versions out by age, and ``model`` estimates the final values.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Annotated

import numpy as np

import hubcore

from .._cadence import for_each_location
from .._series import WEEK
from ..rolling_mean import rolling_mean

if TYPE_CHECKING:
    import pandas as pd

    from .model import FinalValues

Nowcast = Annotated[bool, hubcore.Option("Correct the latest reports first, if the hub keeps vintages.")]

# pretrained has been trained on revisions up to this size, and past errors hold them too.
_ORDINARY_REVISION = 0.1
_MEAN_ERROR_PER_SD = 0.8
_LARGEST_ERROR = 1.0
_THIN = 0.5  # a date is forecast across if both its completeness and its weight are lower
_LARGEST_TREND_ERROR = 0.06  # a week; a larger error is the noise of small counts, which makes no trend
_MOSTLY_MISSING = "the latest reports are less than half complete, so the rest was estimated"


def nowcast(request: hubcore.ForecastRequest) -> hubcore.Quantiles:
    """The last week's mean, corrected for the revisions that are still to come, and held flat."""
    flat = partial(for_each_location, rolling_mean)
    return on_corrected_reports(request, True, lambda corrected, _: flat(corrected), skip_thin=False)


def corrected_history(request: hubcore.ForecastRequest) -> pd.DataFrame:
    """Return the history with its last dates as they are expected to stand once revised."""
    return _corrected(request.history, _final_values(request))


def on_corrected_reports(
    request: hubcore.ForecastRequest,
    correct: bool,
    forecaster: Callable[[hubcore.ForecastRequest, np.ndarray | None], hubcore.Quantiles],
    *,
    skip_thin: bool = True,
) -> hubcore.Quantiles:
    """Forecast from the corrected history, add the nowcast, and widen the forecast by its uncertainty.

    The forecaster also gets the share by which each location's last week may still move, if that is known.
    With ``skip_thin`` it does not see the last dates whose nowcast is mostly an extrapolation, which it
    would take for an observed trend. It forecasts across them.
    """
    finals = _final_values(request) if correct else None
    corrected = replace(request, history=_corrected(request.history, finals), vintages=None)
    if finals is None:
        return forecaster(corrected, None)
    skipped = _thin_steps(finals) if skip_thin else 0
    kept = len(finals.reports) - skipped
    history = corrected.history.iloc[: len(corrected.history) - skipped]
    corrected = replace(corrected, history=history, steps=request.steps + skipped)
    errors = finals.relative_error(slice(max(kept - WEEK // request.step_days, 0), kept))
    ordinary = np.minimum(errors, _ORDINARY_REVISION / _MEAN_ERROR_PER_SD)
    answer = forecaster(corrected, _MEAN_ERROR_PER_SD * ordinary)

    # An error in the last week's level is also one in its trend, so it grows with each week ahead.
    excess = np.sqrt(errors**2 - ordinary**2)[:, None]
    weeks_ahead = np.arange(1, corrected.steps + 1) * request.step_days / WEEK
    sd = np.minimum(excess + np.minimum(excess, _LARGEST_TREND_ERROR) * weeks_ahead, _LARGEST_ERROR)
    values = finals.widened(answer.values, sd, request.levels)
    is_refused = request.history.columns.isin(list(answer.refused))[:, None, None]
    across = np.where(is_refused, np.nan, values[:, :skipped])
    is_thin = (finals.completeness[-1] < _THIN) & ~finals.is_faulty[-1] & ~np.isnan(finals.reports[-1])
    return replace(
        answer,
        values=values[:, skipped:],
        nowcast=finals.quantiles(request.levels, across),
        notes=dict.fromkeys(request.history.columns[is_thin], _MOSTLY_MISSING) | dict(answer.notes),
    )


def _thin_steps(finals: FinalValues) -> int:
    """Return how many of the last dates say too little to start a forecast from, in most locations."""
    is_thin = np.median(finals.evidence, axis=1) < _THIN
    return int(np.logical_and.accumulate(is_thin[::-1])[:-1].sum())


def _final_values(request: hubcore.ForecastRequest) -> FinalValues | None:
    if request.vintages is None:
        return None
    from .model import FinalValues
    from .triangle import Triangle

    triangle = Triangle.of(request.vintages, request.history, request.step_days)
    return None if triangle is None else FinalValues.of(triangle, request.history.to_numpy(dtype=float))


def _corrected(history: pd.DataFrame, finals: FinalValues | None) -> pd.DataFrame:
    history = history.astype(float)
    if finals is None:
        return history
    latest = history.to_numpy()[-len(finals.reports) :]
    # A faulty report stays for the forecasters to recognise. One that differs has been corrected already.
    changes = np.where((latest == finals.reports) & ~finals.is_faulty, finals.medians - latest, 0)
    if finals.is_counted:  # rounding the running total keeps the many small additions to sparse counts
        changes = np.diff(changes.cumsum(axis=0).round(), axis=0, prepend=0)
    is_changed = np.abs(changes) > 1e-9 * np.abs(latest)
    history.iloc[-len(latest) :] = np.where(is_changed, np.maximum(latest + changes, 0), latest)
    return history


@hubcore.hookimpl
def register_forecasters(register: Callable[[hubcore.Forecaster], None]) -> None:
    register(
        hubcore.Forecaster("nowcast", nowcast, per_location=False, vintages=True, corrects=corrected_history)
    )
