"""Stretch each central interval by the factor that would have given it its nominal coverage."""

from collections.abc import Sequence

import numpy as np

from .replay import WEEK, Replayed
from .scale import quantile_at, root, unroot

_HALF_LIFE_DAYS = 4 * WEEK
_TOLERANCE = 0.1  # on the log of the factor: coverage wanders this much by chance
_PRIOR_TASKS = 20
_NARROWEST, _WIDEST = 0.5, 4.0


def calibrated(present: Replayed, earlier: Sequence[Replayed]) -> np.ndarray:
    """(tasks, levels): the present quantiles, moved from or toward their median.

    The factor of a 1 - a interval is the 1 - a quantile of the stretches that earlier intervals needed
    to reach the truth, as in split conformal prediction, with more weight on recent weeks.
    """
    tails = np.minimum(present.levels, 1 - present.levels)
    needed = np.concatenate([_needed_factors(old, tails) for old in earlier])
    ages = np.concatenate([present.day - old.ends[~np.isnan(old.observed)] for old in earlier])
    weights = 0.5 ** (ages / _HALF_LIFE_DAYS)
    prior = len(present.ends) + _PRIOR_TASKS  # a round's worth of evidence counts about half
    factors = [_factor(needed[:, level], weights, 1 - 2 * tail, prior) for level, tail in enumerate(tails)]
    roots = root(present.quantiles)
    centre = quantile_at(roots, present.levels, 0.5)
    stretched = unroot(np.sort(centre + np.array(factors) * (roots - centre), axis=1))
    return np.where((present.ends < present.day)[:, None], present.quantiles, stretched)


def _needed_factors(old: Replayed, tails: np.ndarray) -> np.ndarray:
    """(scored tasks, tails): the stretch at which each interval just reaches the truth, or NaN."""
    scored = ~np.isnan(old.observed)
    roots = root(old.quantiles[scored])
    centre = quantile_at(roots, old.levels, 0.5)
    errors = root(old.observed[scored])[:, None] - centre
    ends = np.where(
        errors > 0, quantile_at(roots, old.levels, 1 - tails), quantile_at(roots, old.levels, tails)
    )
    was_forecast = tails >= max(old.levels[0], 1 - old.levels[-1]) - 1e-9
    return errors / np.where(was_forecast & (ends != centre), ends - centre, np.nan)


def _factor(needed: np.ndarray, weights: np.ndarray, coverage: float, prior: float) -> float:
    known = ~np.isnan(needed)
    if not known.any():
        return 1.0
    exact = np.quantile(needed[known], coverage, weights=weights[known], method="inverted_cdf")
    log_factor = np.log(np.clip(exact, _NARROWEST, _WIDEST))
    evidence = weights[known].sum()
    beyond_chance = np.sign(log_factor) * max(abs(log_factor) - _TOLERANCE, 0)
    return float(np.exp(beyond_chance * evidence / (evidence + prior)))
