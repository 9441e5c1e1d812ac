"""Forecast a request with the fit that its cut-off allows, and calibrate the intervals on recent errors."""

from dataclasses import replace

import numpy as np
import pandas as pd

import hubcore
from hubcore.numerics import day_numbers

from .._reporting import mask_anomalies, noting_gaps, silent_locations
from .._series import WEEK, untransformed
from .daily import DailyReports
from .features import described
from .fits import Fit, fit_for
from .network import quantile_basis
from .panel import HORIZONS, Panel, panel_of

_MOST_WIDENING = 1.5  # past the last horizon, on the scale of fourth roots
_REPLAYED_REVISIONS = 0.003  # past weeks have all but settled

REPLAYED_WEEKS = 26
_CHECKED_HORIZONS = 4
_HALF_LIFE_WEEKS = 8
_UNSEEN_SEASON = 1.03  # a new season surprises the networks more than those that they were trained on
_ERROR_RANGE = (0.3, 5.0)  # in half-widths of the 50% interval, so that no single error decides
_CALIBRATED_MEAN = -0.08  # of the logarithm of errors so clipped, if the intervals are right
_COMMON_PRIOR, _LOCAL_PRIOR = 40.0, 20.0  # imagined forecasts whose errors were as expected
_COMMON_GAIN, _LOCAL_GAIN = 0.4, 0.35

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
    """``revisions`` are how far each location's last week may still move, on the log scale."""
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


def widening(terms: np.ndarray, outcomes: np.ndarray) -> np.ndarray:
    """A factor on each location's spreads, from past forecasts and their outcomes so far.

    ``terms`` are (origins, locations, horizons, terms), oldest first, and ``outcomes`` lack the last axis.
    """
    quartiles = terms[:, :, :_CHECKED_HORIZONS] @ quantile_basis(np.array([0.25, 0.5, 0.75]))
    lower, median, upper = np.moveaxis(quartiles, -1, 0)
    errors = outcomes[:, :, :_CHECKED_HORIZONS] - median
    sizes = errors / np.where(errors > 0, upper - median, lower - median)
    recency = 0.5 ** (np.arange(len(terms))[::-1, None, None] / _HALF_LIFE_WEEKS)
    weights = ~np.isnan(sizes) * recency
    excess = np.nan_to_num(np.log(np.clip(sizes, *_ERROR_RANGE)) - _CALIBRATED_MEAN)
    common = (weights * excess).sum() / (weights.sum() + _COMMON_PRIOR)
    local = (weights * (excess - common)).sum(axis=(0, 2)) / (weights.sum(axis=(0, 2)) + _LOCAL_PRIOR)
    return _UNSEEN_SEASON * np.exp(_COMMON_GAIN * common + _LOCAL_GAIN * local)


def with_first_jumps_capped(panel: Panel) -> Panel:
    """A new reporter that leaves all others far behind in a week has more likely made a mistake."""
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
