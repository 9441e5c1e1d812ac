"""Fit the pooled model and forecast with it."""

import numpy as np
import pandas as pd

import hubcore
from hubcore.numerics import day_numbers

from .._reporting import reports_without_dips, silent_locations, silent_steps
from .examples import as_ratios, examples_at, known_outcomes, training_set
from .linear import error_sizes, medians, ridge_share
from .scaling import Panel, related_panel, scaled
from .trees import error_quantiles

_FEWEST_ORIGIN_WEEKS = 4  # a horizon is fitted only if origins from so many weeks have seen its outcome
_FEWEST_SPANS = 2  # and if they span it so many times, or else they would all show the same event
_MOST_WIDENING = 2.0  # on the scale of fourth roots, where more would soon be absurd


def forecast(
    request: hubcore.ForecastRequest, signal: pd.DataFrame | None, trees: int | None
) -> hubcore.Quantiles:
    reports = reports_without_dips(request)
    values = np.zeros((reports.shape[1], request.steps, len(request.levels)))
    refused = silent_locations(request, reports)
    active = ~request.history.columns.isin(list(refused))
    if not active.any():
        return hubcore.Quantiles(values, refused)
    reports = reports[:, active]
    populations = np.array([request.population.get(name, np.nan) for name in request.history.columns[active]])
    days = day_numbers(request.history.index).astype(int)
    panel, scale = scaled(reports, days, request.step_days, populations, request.steps)
    related = None if signal is None else related_panel(signal, panel)

    silence = silent_steps(reports)
    horizons = _fitted_horizons(panel, request.steps + int(silence.max()))
    panels = [panel, related] if related else [panel]
    past, changes = training_set(panels, horizons, request.rng)
    columns, horizon = np.indices((len(silence), len(horizons))).reshape(2, -1)
    present = examples_at(panel, (len(reports) - 1 - silence[columns], columns, horizon))

    ridge = ridge_share(panels)
    past_median, median = medians(past, changes, present, ridge)
    past_size, size = error_sizes(past, changes - past_median, present, horizons, ridge)
    errors = (changes - past_median) / past_size
    spread = size[:, None] * error_quantiles(past, errors, present, request.levels, trees, request.rng)
    roots = present.level[:, None] * as_ratios(median[:, None] + spread)
    leads = silence[:, None] + np.arange(1, request.steps + 1)
    values[active] = scale.undone(_at_leads(roots.reshape(len(silence), len(horizons), -1), horizons, leads))
    return hubcore.Quantiles(values, refused)


def _fitted_horizons(panel: Panel, farthest: int) -> np.ndarray:
    """The first step, then one a week, and the last, as far as the history has outcomes for them."""
    horizons = np.unique([1, *range(1 + panel.week // 2, farthest - panel.week // 2, panel.week), farthest])
    origins = known_outcomes(panel, horizons).any(axis=1).sum(axis=0)
    horizons = horizons[origins >= np.maximum(_FEWEST_ORIGIN_WEEKS * panel.week, _FEWEST_SPANS * horizons)]
    if not len(horizons):
        raise hubcore.Refusal("it needs about 7 weeks of reports to learn from; auto and seir need fewer")
    return horizons


def _at_leads(roots: np.ndarray, horizons: np.ndarray, leads: np.ndarray) -> np.ndarray:
    """Interpolate (locations, horizons, levels) to each location's leads; widen past the last horizon."""
    shares = np.stack([np.interp(leads, horizons, unit) for unit in np.eye(len(horizons))], axis=-1)
    roots = shares @ roots
    centre = np.median(roots, axis=-1, keepdims=True)
    return centre + (roots - centre) * np.clip(np.sqrt(leads / horizons[-1]), 1.0, _MOST_WIDENING)[..., None]
