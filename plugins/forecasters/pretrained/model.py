"""Forecast a request with the fit that its cut-off allows."""

import numpy as np
import pandas as pd

import hubcore
from hubcore.numerics import day_numbers

from .._reporting import mask_anomalies, silent_locations
from .._series import WEEK, untransformed
from .calibration import REPLAYED_WEEKS, widening
from .daily import DailyReports
from .features import described
from .first_reports import with_first_jumps_capped
from .fits import Fit, fit_for
from .network import quantile_basis
from .panel import HORIZONS, Panel
from .signals import panel_of

_MOST_WIDENING = 1.5  # past the last horizon, on the scale of fourth roots
_REPLAYED_REVISIONS = 0.003  # past weeks have all but settled


def forecast(
    request: hubcore.ForecastRequest,
    revisions: np.ndarray | None,
    indicator: str | None,
    history: str | None,
    fit_table: pd.DataFrame | None,
) -> hubcore.Quantiles:
    """``revisions`` are how far each location's last week may still move, on the log scale."""
    last_date = request.history.index[-1]
    fit = fit_for(request.cutoff or last_date.date(), fit_table)
    reports = mask_anomalies(request.history.to_numpy(dtype=float))
    values = np.zeros((reports.shape[1], request.steps, len(request.levels)))
    refused = silent_locations(request, reports)
    active = ~request.history.columns.isin(list(refused))
    if not active.any():
        return hubcore.Quantiles(values, refused)

    signals = (request.signals[name].loc[:, active] if name else None for name in (indicator, history))
    daily = DailyReports(reports[:, active], request.steps) if request.step_days < WEEK else None
    weekly = daily.weekly_sums() if daily else reports[:, active]
    panel = with_first_jumps_capped(panel_of(weekly, int(day_numbers(last_date)), *signals))
    levels = np.append(request.levels, DailyReports.LEVELS)
    weeks = daily.weeks_ahead if daily else request.steps
    quantiles = _weekly_quantiles(panel, fit, None if revisions is None else revisions[active], weeks, levels)
    values[active] = (
        daily.quantiles(quantiles, request.levels) if daily else quantiles[..., : len(request.levels)]
    )
    return hubcore.Quantiles(values, refused, provenance={"fit": fit.label})


def _weekly_quantiles(
    panel: Panel, fit: Fit, revisions: np.ndarray | None, weeks: int, levels: np.ndarray
) -> np.ndarray:
    """(locations, weeks, levels). The weeks before the last are forecast too, to see how that went."""
    rows = np.arange(len(panel.days))[-REPLAYED_WEEKS - 1 :]
    revision_sizes = None
    if revisions is not None:
        revision_sizes = np.where((rows == rows[-1])[:, None], revisions / 4, _REPLAYED_REVISIONS)
    origins = described(panel, rows, revision_sizes)
    terms = fit.terms(origins.inputs)
    ahead = np.arange(1, weeks + 1)
    present = terms[-1][:, np.minimum(ahead, HORIZONS) - 1]
    beyond = np.clip(np.sqrt(ahead / HORIZONS), 1, _MOST_WIDENING)
    present[..., 1:] *= widening(terms, origins.outcomes())[:, None, None] * beyond[:, None]
    roots = origins.roots[-1, :, None, None] + origins.scale[-1, :, None, None] * (
        present @ quantile_basis(levels)
    )
    return np.maximum(untransformed(roots, "fourth_root") - panel.unit, 0.0)
