"""How far the provisional reports may still move, from how much earlier revisions varied."""

import numpy as np

from .._series import count_unit, known_mean
from .revisions import PROVISIONAL_WEEKS, log_reports, past_revisions

_WEEKLY_MEMORY = 0.85
_LARGEST_SURPRISE = 0.6  # on the log scale; one restatement must not widen every later nowcast
_PRIOR_SURPRISES = 20  # imagined ones, from a Laplace distribution


def surprises(snapshots: np.ndarray, week: int) -> np.ndarray:
    """Past log revisions less what their location's mean explains: (past weeks, ages, locations)."""
    logs = log_reports(snapshots)
    revisions = np.stack([past_revisions(logs, age, week) for age in range(PROVISIONAL_WEEKS * week)], axis=1)
    weights = _recency(revisions)
    return revisions - np.nansum(weights * revisions, axis=0) / (weights.sum(axis=0) + 2)


def typical_sizes(surprises: np.ndarray) -> np.ndarray:
    """Their recent mean size (ages, locations), shrunk towards that of all locations; NaN if unseen."""
    sizes, weights = np.minimum(np.abs(surprises), _LARGEST_SURPRISE), _recency(surprises)
    everyone = known_mean(known_mean(sizes, 0, weights), axis=1)[:, None]
    return (np.nansum(weights * sizes, axis=0) + everyone) / (weights.sum(axis=0) + 1)


def final_quantiles(corrected: np.ndarray, surprises: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """(locations, dates, levels) about the history's last corrected values; NaN where nothing is known.

    The shape of the distribution is that of all locations' past surprises, each over its typical size.
    """
    unit, sizes = count_unit(corrected), typical_sizes(surprises)[: len(corrected)]
    laplace = -np.sign(levels - 0.5) * np.log(np.maximum(1 - 2 * np.abs(levels - 0.5), 1e-3))
    deviates = np.tile(laplace, (len(sizes), 1))
    for age, size in enumerate(sizes):
        scaled = surprises[:, age, size > 0] / size[size > 0]
        if len(seen := scaled[~np.isnan(scaled)]):
            share = len(seen) / (len(seen) + _PRIOR_SURPRISES)
            deviates[age] += share * (np.quantile(seen, levels) - np.median(seen) - laplace)
    newest = corrected[::-1][: len(sizes), :, None]
    spread = (newest + unit) * np.expm1(sizes[..., None] * deviates[:, None])
    return np.maximum(np.where(newest < 0, np.nan, newest) + spread, 0.0)[::-1].swapaxes(0, 1)


def _recency(revisions: np.ndarray) -> np.ndarray:
    return ~np.isnan(revisions) * _WEEKLY_MEMORY ** np.arange(len(revisions))[:, None, None]
