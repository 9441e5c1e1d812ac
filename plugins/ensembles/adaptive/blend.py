"""Weigh the members by their record, and blend their quantiles."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from statistics import NormalDist

import numpy as np

import hubcore

from .._averages import plain_median, weighted_mean
from .._skill import aligned, past_losses
from .._tasks import end_days
from .._weights import shares
from .scale import at_levels, root, square

# Every member starts with a made-up record, somewhat worse than the typical member's.
_UNPROVEN_RATIO = 1.35
_PRIOR_SHARE = 0.4  # its length: this share of the longest real record,
_PRIOR_TASKS = 20  # and this many tasks, which matter in a small hub
_FENCE_DEVIATIONS = 3
_DISAGREEMENT_SHARE = 0.5  # 0 is a mean of quantiles, 1 has a linear pool's variance
_SHARED_SPREAD = 0.5


def loss_ratios(past: Sequence[hubcore.Members], models: Sequence[str]) -> np.ndarray:
    """(models,): each one's loss over the median member's on the same tasks, shrunk toward the prior."""
    own, typical = np.zeros(len(models)), np.zeros(len(models))
    for old in past:
        losses = past_losses(old, root)
        losses = losses[:, ~np.isnan(losses).all(axis=0)]
        median = plain_median(losses)
        # In units of the round's typical loss, so that the weeks of a peak do not outvote all others.
        if (unit := median.mean()) > 0:
            losses = aligned(losses, old.models, models)
            own += np.nansum(losses, axis=1) / unit
            typical += ~np.isnan(losses) @ median / unit
    prior = _PRIOR_SHARE * typical.max() + _PRIOR_TASKS
    return (own + prior * _UNPROVEN_RATIO) / (typical + prior)


def blend(members: hubcore.Members, weights: np.ndarray, without: Collection[str]) -> np.ndarray:
    """(tasks, levels): the weighted mean of quantiles, with its spread adjusted about its median."""
    levels, roots = members.ids.astype(float), root(members.values)
    if "fence" not in without:
        roots = _fenced(roots)
    mean = root(weighted_mean(replace(members, values=square(roots)), weights))
    centre = at_levels(mean, levels, 0.5)
    spread = mean - centre
    if "disagreement" not in without:
        offsets = np.nan_to_num(at_levels(roots, levels, 0.5) - centre)
        variance = (shares(members, weights)[..., None] * offsets**2).sum(axis=0)
        z = np.array([NormalDist().inv_cdf(level) for level in np.clip(levels, 1e-4, 1 - 1e-4)])
        spread = np.sign(z) * np.hypot(spread, z * np.sqrt(_DISAGREEMENT_SHARE * variance))
    if "shared_spread" not in without:
        spread += _SHARED_SPREAD * (_usual_spread(centre, spread, end_days(members.tasks)) - spread)
    return square(np.sort(centre + spread, axis=1))


def _usual_spread(centre: np.ndarray, spread: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Each date's spreads as a straight line in the median: counting noise plus relative error."""
    usual = spread.copy()
    for end in np.unique(np.nan_to_num(ends)):
        rows = np.nan_to_num(ends) == end
        if (size := np.abs(centre[rows])).any():
            size = size / size.mean()
            design = np.hstack([np.ones_like(size), size])
            usual[rows] = design @ np.linalg.lstsq(design / (1 + size), spread[rows] / (1 + size))[0]
    return usual


def _fenced(roots: np.ndarray) -> np.ndarray:
    """Pull wild values in, so that one broken submission cannot carry the mean away."""
    median = plain_median(roots)
    reach = _FENCE_DEVIATIONS * plain_median(np.abs(roots - median)) + (median[:, -1:] - median[:, :1])
    return np.sort(np.clip(roots, median - reach, median + reach), axis=-1)
