"""Forecast a request with the fit that its cut-off allows."""

from dataclasses import replace

import numpy as np
import pandas as pd

import hubcore
from hubcore.numerics import day_numbers

from .._reporting import mask_anomalies, noting_gaps, silent_locations
from .._series import WEEK, untransformed
from .calibration import CHECKED_HORIZONS, RECENT_WEEKS, calibrated, replayed_weeks
from .daily import DailyReports
from .features import described
from .fits import NetworkFit, fit_for
from .network import quantile_basis
from .panel import HORIZONS, WeeklyPanel, panel_of

SHIFTED = "medians moved"  # a key of the provenance
_MOST_WIDENING = 1.5  # past the last horizon, on the scale of fourth roots
_REPLAYED_REVISIONS = 0.003  # past weeks have all but settled

_RECORD_WEEKS, _FEWEST_FOR_A_RECORD = 26, 4
_FEWEST_PEERS = 5
_MOST_EXCESS_GROWTH = 2.0  # over that of the median location
_SMALL_COUNT = 10  # in units; chance alone can double fewer


@noting_gaps(holiday_dips=False)
def forecast(
    request: hubcore.ForecastRequest,
    revisions: np.ndarray | None,
    indicator: str | None,
    history: str | None,
    fit_table: pd.DataFrame | None,
) -> hubcore.Quantiles:
    """Forecast with the networks. ``revisions`` are how far the last weeks may still move, as shares."""
    last_date = request.history.index[-1]
    fit = fit_for(request.cutoff or last_date.date(), fit_table)
    reports = mask_anomalies(request.history.to_numpy(dtype=float), request.step_days)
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
    quantiles, is_shifted = _weekly_quantiles(
        panel, fit, None if revisions is None else revisions[active], weeks, levels
    )
    values[active] = (
        daily.quantiles(quantiles, request.levels) if daily else quantiles[..., : len(request.levels)]
    )
    provenance = {"fit": fit.label} | ({SHIFTED: "by a regression on its past errors"} if is_shifted else {})
    return hubcore.Quantiles(values, refused, provenance=provenance)


def _weekly_quantiles(
    panel: WeeklyPanel, fit: NetworkFit, revisions: np.ndarray | None, weeks: int, levels: np.ndarray
) -> tuple[np.ndarray, bool]:
    """Return quantiles (locations, weeks, levels), and whether calibration moved their medians."""
    rows = np.arange(len(panel.days))[-replayed_weeks(panel.reports.shape[1]) - 1 :]
    revision_sizes = None
    if revisions is not None:
        revision_sizes = np.where((rows == rows[-1])[:, None], revisions / 4, _REPLAYED_REVISIONS)
    origins = described(panel, rows, revision_sizes)
    ahead = np.arange(1, weeks + 1)
    terms = _replayed_terms(fit, origins.inputs)[:, :, : max(weeks, CHECKED_HORIZONS)]
    terms, is_shifted = calibrated(terms, origins)
    present = terms[:, np.minimum(ahead, HORIZONS) - 1]
    beyond = np.clip(np.sqrt(ahead / HORIZONS), 1, _MOST_WIDENING)
    present[..., 1:] *= beyond[:, None]
    roots = origins.roots[-1, :, None, None] + origins.scale[-1, :, None, None] * (
        present @ quantile_basis(levels)
    )
    return np.maximum(untransformed(roots, "fourth_root") - panel.unit, 0.0), is_shifted


def _replayed_terms(fit: NetworkFit, inputs: np.ndarray) -> np.ndarray:
    """Return the networks' terms at each origin. Old origins only feed a regression, so one network does."""
    old, recent = inputs[: -RECENT_WEEKS - 1], inputs[-RECENT_WEEKS - 1 :]
    return np.concatenate([replace(fit, networks=fit.networks[:1]).terms(old), fit.terms(recent)])


def with_first_jumps_capped(panel: WeeklyPanel) -> WeeklyPanel:
    """Cap the growth of a new reporter that leaves all others far behind, as it is likely a mistake."""
    if len(panel.reports) < 2:
        return panel
    slack = _SMALL_COUNT * panel.unit
    previous, last = panel.reports[-2:] + slack
    growth = last / previous
    if np.count_nonzero(~np.isnan(growth)) < _FEWEST_PEERS:
        return panel
    cap = previous * _MOST_EXCESS_GROWTH * max(np.nanmedian(growth), 1.0)
    is_new = (~np.isnan(panel.reports[-_RECORD_WEEKS:])).sum(axis=0) < _FEWEST_FOR_A_RECORD
    reports = panel.reports.copy()
    reports[-1] = np.where(
        is_new & (last > cap), np.round((cap - slack) / panel.unit) * panel.unit, reports[-1]
    )
    return replace(panel, reports=reports)
