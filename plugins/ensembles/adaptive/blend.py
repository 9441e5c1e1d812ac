"""Steps 1 and 2 of ``adaptive``: weigh the teams by their past skill, and average their quantiles."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

import hubcore

from .._members import aligned, end_days, past_losses, softmax, task_days
from .._weights import plain_median, shares, weighted_mean

# The fourth-root scale, on which small and large values have errors of a similar size


def root(values: np.ndarray) -> np.ndarray:
    """Return the fourth root with the value's sign, so that negative values have one too."""
    return np.copysign(np.sqrt(np.sqrt(np.abs(values))), values)


def unroot(roots: np.ndarray) -> np.ndarray:
    return np.copysign(np.square(np.square(roots)), roots)


def quantile_at(quantiles: np.ndarray, levels: np.ndarray, wanted: np.ndarray | float) -> np.ndarray:
    """Interpolate quantiles (..., levels) linearly at the wanted levels, and hold them flat outside."""
    position = np.atleast_1d(np.interp(wanted, levels, np.arange(len(levels))))
    below, above = (quantiles[..., side(position).astype(int)] for side in (np.floor, np.ceil))
    return below + (position % 1) * (above - below)


def interval_width(quantiles: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Return the width of the central 50% interval of quantiles (..., levels)."""
    return np.diff(quantile_at(quantiles, levels, np.array([0.25, 0.75])))[..., 0]


# Past rounds, which the ensemble forecasts again to see its own errors. Days count from 1970.


WEEK = 7
MEMORY_DAYS = 16 * WEEK


@dataclass(frozen=True)
class ReplayedRound:
    """Quantiles (tasks, levels) for the round of ``day``.

    Attributes
    ----------
    ends, observed
        (tasks,): the day forecast, and its truth. That is NaN where unknown, and for tasks that
        already lay in the past when the round was forecast.
    """

    quantiles: np.ndarray
    levels: np.ndarray
    day: float
    ends: np.ndarray
    observed: np.ndarray

    @classmethod
    def of(cls, members: hubcore.Members, quantiles: np.ndarray, step_days: int) -> Self:
        day, ends = round_day(members, step_days), end_days(members.tasks)
        observed = np.where(ends >= day, np.nan if members.observed is None else members.observed, np.nan)
        return cls(quantiles, members.ids.astype(float), day, ends, observed)


def weekly_rounds(request: hubcore.EnsembleRequest, past: Sequence[hubcore.Members]) -> list[hubcore.Members]:
    """Return recent rounds at least a week apart, oldest first and ending with the present one."""
    chosen = [request.members]
    today = later = round_day(request.members, request.step_days)
    for old in reversed(past):
        day = round_day(old, request.step_days)
        if today - MEMORY_DAYS <= day <= later - WEEK:
            chosen.append(old)
            later = day
    return chosen[::-1]


def round_day(members: hubcore.Members, step_days: int) -> float:
    """Return the reference date, or the day on which horizon 0 would end; NaN for a target without dates."""
    tasks = members.tasks
    if "reference_date" in tasks:
        return float(np.fmin.reduce(task_days(tasks, "reference_date")))
    horizons = tasks["horizon"].to_numpy(float, na_value=np.nan) if "horizon" in tasks else 0
    return float(np.fmin.reduce(end_days(tasks) - step_days * horizons))


# Weights from past skill


_EXPONENT = 6.0
_HALF_LIFE_WEEKS = 6
_LARGEST_EXCESS = 3  # typical losses; one absurd task must not cost a member its season
# Every member starts with a prior record, somewhat worse than the typical member's.
_UNPROVEN_RATIO = 1.2
_PRIOR_SHARE = 0.4  # its length: this share of the longest real record,
_PRIOR_TASKS = 20  # and this many tasks, which matter in a small hub


@dataclass(frozen=True)
class SkillWeights:
    """A weight for each model, proportional to r⁻⁶ for its loss ratio r."""

    models: list[str]
    logits: np.ndarray

    @classmethod
    def learned(cls, request: hubcore.EnsembleRequest, past: Sequence[hubcore.Members]) -> Self:
        models = sorted({model for members in (*request.past, request.members) for model in members.models})
        return cls(models, -_EXPONENT * np.log(_loss_ratios(past, models, request.step_days)))

    def of(self, members: hubcore.Members) -> np.ndarray:
        """Return the weights (models, tasks) of one round's members."""
        weights = softmax(aligned(self.logits, self.models, members.models))
        return weights[:, None] * np.ones(len(members.tasks))


def _loss_ratios(past: Sequence[hubcore.Members], models: Sequence[str], step_days: int) -> np.ndarray:
    """Return each model's r = (L + n r0) / (T + n), for its loss L and the median member's loss T.

    r0 and n are the prior's ratio and size. A round counts in units of its typical loss, so that a peak
    does not outweigh all other weeks. Only weeks with a round age a record, so it survives a summer break.
    """
    weeks = np.unique([round_day(old, step_days) // WEEK for old in past], return_inverse=True)[1]
    member_loss, typical_loss = np.zeros(len(models)), np.zeros(len(models))
    for old, age in zip(past, weeks.max(initial=0) - weeks, strict=True):
        losses = past_losses(old, root)
        losses = losses[:, ~np.isnan(losses).all(axis=0)]
        typical = plain_median(losses)
        if typical.any():
            worth = 0.5 ** (age / _HALF_LIFE_WEEKS) / typical.mean()
            capped = np.minimum(losses, typical + _LARGEST_EXCESS * typical.mean())
            capped = aligned(capped, old.models, models)
            member_loss += worth * np.nansum(capped, axis=1)
            typical_loss += worth * (~np.isnan(capped) @ typical)
    prior = _PRIOR_SHARE * typical_loss.max() + _PRIOR_TASKS
    return (member_loss + prior * _UNPROVEN_RATIO) / (typical_loss + prior)


# The weighted mean, with less weight on a member that stands far from the rest


_OUTLIER_DISTANCE = 5  # typical distances, at which a member keeps a quarter of its weight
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


def blend(members: hubcore.Members, weights: np.ndarray, *, discount_outliers: bool = True) -> Blend:
    """Average the square roots of the quantiles, level by level, with weights (models, tasks).

    A mean of the values would follow the highest members, and one of fourth roots those that give a zero.
    """
    levels = members.ids.astype(float)
    roots = np.where(weights[..., None] > 0, root(members.values), np.nan)
    if discount_outliers:
        weights = weights * _closeness(roots, levels)
    square_roots = replace(members, values=roots * np.abs(roots))
    mean, member_shares = weighted_mean(square_roots, weights), shares(square_roots, weights)
    quantiles = mean * np.abs(mean)
    departures = quantile_at(roots, levels, 0.5) - quantile_at(root(quantiles), levels, 0.5)
    disagreement = np.sqrt((member_shares * np.nan_to_num(departures[..., 0]) ** 2).sum(axis=0))
    return Blend(quantiles, disagreement, (member_shares > 0).sum(axis=0))


def _closeness(roots: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Return (models, tasks): the discount (1 + (d / 5s)²)⁻² at a distance d from the median forecast.

    The members' typical distance is s.
    """
    consensus = plain_median(roots)
    distances = np.abs(roots - consensus).mean(axis=-1)
    typical = np.maximum(plain_median(distances), _LEAST_DISTANCE * interval_width(consensus, levels))
    # Where most members give the very same single value, there is no scale to call another one wild by.
    typical = np.where(typical > 0, typical, np.fmax.reduce(distances) / _OUTLIER_DISTANCE)
    relative = np.divide(
        distances, _OUTLIER_DISTANCE * typical, out=np.zeros_like(distances), where=distances > 0
    )
    return (1 + relative**2) ** -2.0
