"""The start of the boosting: a median autoregression, and a log-linear model of its errors' size."""

import numpy as np

from .examples import Examples
from .scaling import Panel

_FOLDS = 4
_RIDGE = 0.01  # as a share of each feature's own weight
_PRIOR_WEEKS = 20.0  # more ridge, which matters only where the locations' weeks are few
_SWEEPS = 6
_TINY = 1e-9
_LEAST_ERROR = 1e-3


def ridge_share(panels: list[Panel]) -> float:
    weeks = sum(np.count_nonzero(~np.isnan(panel.roots)) / panel.week for panel in panels)
    return _RIDGE + _PRIOR_WEEKS / weeks


def medians(
    past: Examples, changes: np.ndarray, present: Examples, ridge: float
) -> tuple[np.ndarray, np.ndarray]:
    """The median change of past and present examples. Each past one is from a fit without its period."""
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
    """Nearly least absolute deviations, with a ridge, by reweighted least squares."""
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
    past: Examples, errors: np.ndarray, present: Examples, horizons: np.ndarray, ridge: float
) -> tuple[np.ndarray, np.ndarray]:
    """The expected absolute error of past and present examples, by gamma regression with a ridge."""
    lead = np.log(horizons) - np.log(horizons).mean()

    def design(examples: Examples) -> np.ndarray:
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
