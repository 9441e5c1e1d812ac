"""Average the members' quantiles, with less weight on a member that stands far from the rest."""

from dataclasses import dataclass, replace

import numpy as np

import hubcore

from .._averages import plain_median, weighted_mean
from .._weights import shares
from .scale import interval_width, quantile_at, root

_FENCE = 5  # typical distances, at which a member keeps a quarter of its weight
_LEAST_DISTANCE = 0.1  # of the 50% interval; members that copy each other must not shut out the rest


@dataclass(frozen=True)
class Blend:
    """The members' weighted mean.

    Attributes
    ----------
    quantiles
        (tasks, levels); NaN for a task in which no member has a weight.
    disagreement
        (tasks,): the standard deviation of the members' medians, on the fourth-root scale.
    member_counts
        (tasks,): the members that have a weight.
    """

    quantiles: np.ndarray
    disagreement: np.ndarray
    member_counts: np.ndarray


def blend(members: hubcore.Members, weights: np.ndarray, *, fence: bool = True) -> Blend:
    """The weighted mean of square roots, level by level (Vincent's average). ``weights`` is (models, tasks).

    A mean of the values would follow the highest members, and one of fourth roots those that give a zero.
    """
    levels = members.ids.astype(float)
    roots = np.where(weights[..., None] > 0, root(members.values), np.nan)
    if fence:
        weights = weights * _closeness(roots, levels)
    square_roots = replace(members, values=roots * np.abs(roots))
    mean, member_shares = weighted_mean(square_roots, weights), shares(square_roots, weights)
    quantiles = mean * np.abs(mean)
    departures = quantile_at(roots, levels, 0.5) - quantile_at(root(quantiles), levels, 0.5)
    disagreement = np.sqrt((member_shares * np.nan_to_num(departures[..., 0]) ** 2).sum(axis=0))
    return Blend(quantiles, disagreement, (member_shares > 0).sum(axis=0))


def _closeness(roots: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """(models, tasks): (1 + (d / 5s)²)⁻², for a distance d from the median forecast and a typical one s."""
    consensus = plain_median(roots)
    distances = np.abs(roots - consensus).mean(axis=-1)
    typical = np.maximum(plain_median(distances), _LEAST_DISTANCE * interval_width(consensus, levels))
    # Where most members give the very same single value, there is no scale to call another one wild by.
    typical = np.where(typical > 0, typical, np.fmax.reduce(distances) / _FENCE)
    relative = np.divide(distances, _FENCE * typical, out=np.zeros_like(distances), where=distances > 0)
    return (1 + relative**2) ** -2.0
