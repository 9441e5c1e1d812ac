"""Predict how a report will be revised from how reports of the same age were."""

import numpy as np

from .._series import count_unit, known_mean

PROVISIONAL_WEEKS = 3
_SETTLING_WEEKS = 3  # a revision later than this is a one-off restatement, which will not recur
_HALF_LIFE_WEEKS = 8
_PRIOR_REPORTS = 2.0  # imagined reports that were revised just like everyone's, or not at all
_PRIOR_SURPRISE = 0.8  # the size of their surprises
_OUTLIER = 0.4  # as a share of the mean revision; larger errors count by their sign alone
_LARGE = np.log(2)
_HABIT_WEEKS = 3 * _SETTLING_WEEKS
_SWEEPS = 12


def corrected_values(snapshots: np.ndarray, week: int) -> np.ndarray:
    """The provisional end of the latest snapshot, corrected: (ages, locations)."""
    unit, logs = count_unit(snapshots[0]), log_reports(snapshots)
    ages = PROVISIONAL_WEEKS * week
    revised = logs.copy()
    for age in reversed(range(ages)):  # oldest first: younger reports learn from older corrected ones
        jumps = logs[:, age] - known_mean(logs[:, age + 1 : age + 1 + week], axis=1)
        surprises = np.nan_to_num(jumps - known_mean(jumps, axis=0))
        revisions = past_revisions(revised, age, week)
        revised[0, age] += _expected_revision(revisions, surprises, logs[1:, age])
    reports, changes = snapshots[0, :ages], revised[0, :ages] - logs[0, :ages]
    # A zero stays: scaling it would hide from the forecasters that it may be a missing report.
    return np.where(reports > 0, np.maximum(reports + (reports + unit) * np.expm1(changes), 0), reports)


def log_reports(snapshots: np.ndarray) -> np.ndarray:
    return np.log1p(np.where(snapshots < 0, np.nan, snapshots) / count_unit(snapshots[0]))


def past_revisions(logs: np.ndarray, age: int, week: int) -> np.ndarray:
    """How each past report of this age changed within the settling time: (past weeks, locations)."""
    settled = np.full_like(logs[1:, age], np.nan)
    for weeks in range(1, _SETTLING_WEEKS + 1):
        later = logs[:-weeks, age + weeks * week]
        np.copyto(settled[weeks - 1 :], later, where=~np.isnan(later))
    return settled - logs[1:, age]


def _expected_revision(revisions: np.ndarray, surprises: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Robust regression of log revisions on a common term, the surprise, and a term for each location.

    ``revisions`` and ``sizes`` are (past weeks, locations); ``surprises`` has the present week before them.
    """
    seen = ~np.isnan(revisions)
    revisions, local_revision = np.nan_to_num(revisions), np.zeros(revisions.shape[1])
    if not revisions.any():
        return local_revision
    outlier = _OUTLIER * np.minimum(np.abs(revisions[seen]), _LARGE).mean()
    # A location that is revised by much in most weeks is no outlier. One restatement spans too few for that.
    own_outlier = np.maximum(_OUTLIER * np.median(np.abs(revisions[:_HABIT_WEEKS]), axis=0), outlier)
    recency = seen * 0.5 ** (np.arange(len(revisions))[:, None] / _HALF_LIFE_WEEKS)
    precision = np.exp((np.nan_to_num(sizes) + np.minimum(revisions, 0.0)) / 2)
    precision /= precision[seen].mean()
    terms = np.stack([np.ones_like(surprises), np.clip(surprises, -_LARGE, _LARGE)], axis=-1)
    past, common = terms[1:], np.zeros(2)
    penalty = _PRIOR_REPORTS * np.diag([1.0, _PRIOR_SURPRISE**2])
    for _ in range(_SWEEPS):
        errors = np.abs(revisions - past @ common - local_revision)
        weights = recency * precision * outlier / np.maximum(errors, outlier)
        weighted = (past * weights[..., None]).reshape(-1, 2).T
        gram = weighted @ past.reshape(-1, 2)
        common = np.linalg.solve(gram + penalty, weighted @ (revisions - local_revision).ravel())
        weights = recency * own_outlier / np.maximum(errors, own_outlier)
        local_revision = (weights * (revisions - past @ common)).sum(axis=0) / (
            weights.sum(axis=0) + _PRIOR_REPORTS
        )
    return np.clip(terms[0] @ common + local_revision, revisions.min(), revisions.max())
