"""Weigh forecasts by their record in past rounds."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

import hubcore

from .._averages import plain_median
from .._skill import aligned, past_losses, softmax
from .replay import WEEK, round_day
from .scale import root

_EXPONENT = 6.0
_HALF_LIFE_WEEKS = 6
_LARGEST_EXCESS = 3  # typical losses; one absurd task must not cost a member its season
# Every member starts with an imagined record, somewhat worse than the typical member's.
_UNPROVEN_RATIO = 1.2
_PRIOR_SHARE = 0.4  # its length: this share of the longest real record,
_PRIOR_TASKS = 20  # and this many tasks, which matter in a small hub


@dataclass(frozen=True)
class Weights:
    """A weight for each model, proportional to r⁻⁶ for its loss ratio r."""

    models: list[str]
    logits: np.ndarray

    @classmethod
    def learned(cls, request: hubcore.EnsembleRequest, past: Sequence[hubcore.Members]) -> Self:
        models = sorted({model for members in (*request.past, request.members) for model in members.models})
        return cls(models, -_EXPONENT * np.log(_loss_ratios(past, models, request.step_days)))

    def of(self, members: hubcore.Members) -> np.ndarray:
        """(models, tasks) for the members of one round."""
        weights = softmax(aligned(self.logits, self.models, members.models))
        return weights[:, None] * np.ones(len(members.tasks))


def _loss_ratios(past: Sequence[hubcore.Members], models: Sequence[str], step_days: int) -> np.ndarray:
    """(models,): r = (L + n r0) / (T + n), each one's loss L over the median member's loss T on its tasks.

    r0 and n are the imagined record. A round counts in units of its typical loss, so that the weeks of a
    peak do not outvote all others. Only weeks with a round age a record, so it survives a summer break.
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
