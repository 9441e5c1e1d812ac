"""Fit the pooled model: a median autoregression, the size of its errors, and trees for their quantiles."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import stdtrit

import hubcore
from hubcore.numerics import day_numbers, plausible_limit

from .._reporting import reports_without_dips, silent_locations, silent_steps
from .examples import (
    RegressionRows,
    ScaledPanel,
    as_ratios,
    examples_at,
    known_outcomes,
    related_panel,
    scaled,
    training_set,
)

_FEWEST_ORIGIN_WEEKS = 4  # a horizon is fitted only if origins from so many weeks have seen its outcome
_FEWEST_SPANS = 2  # and if they span it so many times, or else they would all show the same event
_MOST_EXTRAPOLATION, _LEAST_REACH = 2.0, 0.3  # a spread is at most twice the largest past error, or this
_MOST_WIDENING = 2.0  # on the scale of fourth roots, where more would soon be absurd

_FOLDS = 4
_RIDGE = 0.01  # as a share of each feature's own weight
_PRIOR_WEEKS = 20.0  # more ridge, which matters only where the locations' weeks are few
_SWEEPS = 6
_TINY = 1e-9
_LEAST_ERROR = 1e-3

_FITTED_LEVELS = (0.1, 0.5, 0.9)
_TAIL_DEGREES = 5  # the other levels follow Student's t, on each side of the median
_TREES_A_YEAR = 10
_MOST_TREES = 80
_SEASONAL_YEARS = 2  # with less, the time of year would only name the one wave that was seen
_YEAR_DAYS = 365.25
_LEAF_EXAMPLES = 40
_BINS = 32
_PRIOR_EXAMPLES = 20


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
    # Where errors are mostly zero, the few others are huge multiples of their expected size.
    reach = max(_MOST_EXTRAPOLATION * np.abs(changes - past_median).max(), _LEAST_REACH)
    spread = np.clip(spread, -reach, reach)
    roots = present.level[:, None] * as_ratios(median[:, None] + spread)
    leads = silence[:, None] + np.arange(1, request.steps + 1)
    values[active] = scale.undone(_at_leads(roots.reshape(len(silence), len(horizons), -1), horizons, leads))
    return _within_limit(hubcore.Quantiles(values, refused), request, active)


def _within_limit(
    answer: hubcore.Quantiles, request: hubcore.ForecastRequest, active: np.ndarray
) -> hubcore.Quantiles:
    """Cap the quantiles that carry a few weeks of steep growth past the plausible limit, and say so."""
    reports, limits = request.history.to_numpy(dtype=float), np.full(answer.values.shape, np.inf)
    days_ahead = request.step_days * np.arange(1, request.steps + 1)
    for column in np.flatnonzero(active):
        limits[column] = plausible_limit(reports[:, column], days_ahead)[:, None]
    capped = request.history.columns[(answer.values > limits + 1e-6).any(axis=(1, 2))]
    notes = dict.fromkeys(capped, "the upper quantiles grew far past all reports, and were capped")
    return replace(answer, values=np.minimum(answer.values, limits), notes=notes)


def _fitted_horizons(panel: ScaledPanel, farthest: int) -> np.ndarray:
    """Return the first step, one a week, and the last, as far as the history has outcomes for them."""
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


def ridge_share(panels: list[ScaledPanel]) -> float:
    weeks = sum(np.count_nonzero(~np.isnan(panel.roots)) / panel.week for panel in panels)
    return _RIDGE + _PRIOR_WEEKS / weeks


def medians(
    past: RegressionRows, changes: np.ndarray, present: RegressionRows, ridge: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the median change of past and present examples. A past one is fitted without its period."""
    block = np.ptp(past.day[~past.related]) // (2 * _FOLDS) + 1
    fold = (past.day - past.day.max() - 1) // block % _FOLDS
    held_out, ahead = np.zeros(len(changes)), np.zeros(len(present.level))
    terms, outcomes = past.linear * past.level[:, None], changes * past.level  # errors count in roots
    for horizon in np.unique(present.horizon):
        rows, wanted = np.flatnonzero(past.horizon == horizon), present.horizon == horizon
        ahead[wanted] = present.linear[wanted] @ _median_fit(terms[rows], outcomes[rows], ridge)
        for left_out in range(_FOLDS):
            fitted, tested = rows[fold[rows] != left_out], rows[fold[rows] == left_out]
            held_out[tested] = past.linear[tested] @ _median_fit(terms[fitted], outcomes[fitted], ridge)
    return np.clip(held_out, changes.min(), changes.max()), np.clip(ahead, changes.min(), changes.max())


def _median_fit(terms: np.ndarray, outcomes: np.ndarray, ridge: float) -> np.ndarray:
    """Fit nearly least absolute deviations, with a ridge, by reweighted least squares."""
    coefficients, weights = np.zeros(terms.shape[1]), np.ones(len(outcomes))
    for _ in range(_SWEEPS if len(outcomes) else 0):
        weighted = terms.T * weights
        gram = weighted @ terms
        penalty = np.diag(gram.diagonal() * ridge + _TINY)
        coefficients = np.linalg.solve(gram + penalty, weighted @ outcomes)
        errors = np.abs(outcomes - terms @ coefficients)
        weights = 1 / np.maximum(errors, 0.3 * errors.mean() + _TINY)
    return coefficients


def error_sizes(
    past: RegressionRows, errors: np.ndarray, present: RegressionRows, horizons: np.ndarray, ridge: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the expected absolute error of past and present examples, by gamma regression with a ridge."""
    lead = np.log(horizons) - np.log(horizons).mean()

    def design(examples: RegressionRows) -> np.ndarray:
        ahead = lead[examples.horizon, None]
        return np.column_stack([examples.spread, examples.spread * ahead, ahead, ahead**2, examples.related])

    known, new = design(past), design(present)
    centre, width = known.mean(axis=0), known.std(axis=0) + _LEAST_ERROR
    new = np.clip(new, known.min(axis=0), known.max(axis=0))  # an exponential must not extrapolate
    known, new = (np.column_stack([np.ones(len(terms)), (terms - centre) / width]) for terms in (known, new))
    sizes = np.maximum(np.abs(errors), _LEAST_ERROR) / np.exp(lead[past.horizon] / 2)
    penalty = np.diag([0.0] + [ridge * len(known)] * len(centre))
    step = np.linalg.inv(known.T @ known + penalty)
    coefficients = np.zeros(known.shape[1])
    coefficients[0] = np.log(sizes.mean())
    for _ in range(2 * _SWEEPS):
        surplus = np.minimum(sizes / np.exp(known @ coefficients) - 1, 5.0)  # a capped step cannot diverge
        coefficients += step @ (known.T @ surplus - penalty @ coefficients)
    return (
        np.exp(known @ coefficients + lead[past.horizon] / 2),
        np.exp(new @ coefficients + lead[present.horizon] / 2),
    )


def error_quantiles(
    past: RegressionRows,
    errors: np.ndarray,
    present: RegressionRows,
    levels: np.ndarray,
    trees: int | None,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return quantiles (present examples, levels) of errors whose mean absolute size is about 1."""
    years = np.ptp(past.day) / _YEAR_DAYS
    if trees is None:
        trees = min(int(_TREES_A_YEAR * years), _MOST_TREES)
    if trees and len(errors) >= 2 * _LEAF_EXAMPLES:
        known, new = (_inputs(examples, years >= _SEASONAL_YEARS) for examples in (past, present))
        fitted = _boosted_quantiles(known, errors, new, trees, rng)
    else:
        # The quantiles of a Laplace distribution of mean size 1 stand in until there are examples enough.
        reach = np.average(
            [np.quantile(np.abs(errors), 0.8), np.log(5)], weights=[len(errors), _PRIOR_EXAMPLES]
        )
        fitted = np.tile([-reach, 0.0, reach], (len(present.level), 1))
    lower, median, upper = np.hsplit(np.sort(fitted), 3)
    deviates = stdtrit(_TAIL_DEGREES, np.clip(levels, 1e-6, 1 - 1e-6))
    distances = deviates / stdtrit(_TAIL_DEGREES, _FITTED_LEVELS[-1])
    return median + np.where(distances < 0, median - lower, upper - median) * distances


def _inputs(examples: RegressionRows, seasonal: bool) -> np.ndarray:
    angle = 2 * np.pi * examples.day / _YEAR_DAYS
    season = [np.sin(angle), np.cos(angle)] if seasonal else []
    return np.column_stack([examples.trees, examples.horizon, examples.related, *season])


def _boosted_quantiles(
    known: np.ndarray, errors: np.ndarray, new: np.ndarray, trees: int, rng: np.random.Generator
) -> np.ndarray:
    from sklearn.ensemble import HistGradientBoostingRegressor

    # Binned once here: scikit-learn would spend longer on it for each fit than on a few dozen trees.
    edges = np.quantile(known, np.arange(1, _BINS) / _BINS, axis=0).T
    known, new = (np.column_stack(list(map(np.searchsorted, edges, inputs.T))) for inputs in (known, new))
    models = (
        HistGradientBoostingRegressor(
            loss="quantile",
            quantile=level,
            max_iter=trees,
            learning_rate=0.15,
            max_leaf_nodes=15,
            min_samples_leaf=_LEAF_EXAMPLES,
            max_features=0.5,
            max_bins=_BINS,
            early_stopping=False,
            random_state=int(rng.integers(2**31)),
        )
        for level in _FITTED_LEVELS
    )
    return np.column_stack([model.fit(known, errors).predict(new) for model in models])
