"""Boosted quantiles of the linear model's standardised errors."""

import numpy as np
from scipy.special import stdtrit

from .examples import Examples

_FITTED_LEVELS = (0.1, 0.5, 0.9)
_TAIL_DEGREES = 5  # the other levels follow Student's t, on each side of the median
_TREES_A_YEAR = 10
_MOST_TREES = 80
_SEASONAL_YEARS = 2  # with less, the time of year would only name the one wave that was seen
_YEAR_DAYS = 365.25
_LEAF_EXAMPLES = 40
_BINS = 32
_PRIOR_EXAMPLES = 20


def error_quantiles(
    past: Examples,
    errors: np.ndarray,
    present: Examples,
    levels: np.ndarray,
    trees: int | None,
    rng: np.random.Generator,
) -> np.ndarray:
    """Quantiles (present examples, levels) of errors whose mean absolute size is about 1."""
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


def _inputs(examples: Examples, seasonal: bool) -> np.ndarray:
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
