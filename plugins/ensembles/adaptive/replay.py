"""The rounds that the ensemble forecasts again in order to see its own errors."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

import hubcore

from .._tasks import end_days, task_days

WEEK = 7


@dataclass(frozen=True)
class Replayed:
    """The ensemble's quantiles for one round. Days count from 1970.

    Attributes
    ----------
    observed
        (tasks,): NaN where unknown, and for tasks that lay in the past when the round was forecast.
    """

    members: hubcore.Members
    quantiles: np.ndarray
    levels: np.ndarray
    day: float
    ends: np.ndarray
    observed: np.ndarray

    @classmethod
    def of(cls, members: hubcore.Members, quantiles: np.ndarray, step_days: int) -> Self:
        day, ends = _round_day(members, step_days), end_days(members.tasks)
        observed = np.where(ends >= day, np.nan if members.observed is None else members.observed, np.nan)
        return cls(members, quantiles, members.ids.astype(float), day, ends, observed)


def weekly_rounds(
    members: hubcore.Members, past: Sequence[hubcore.Members], step_days: int, days: int
) -> list[hubcore.Members]:
    """Rounds of the last ``days``, at least a week apart, oldest first and ending with the present one."""
    chosen = [members]
    today = later = _round_day(members, step_days)
    for old in reversed(past):
        day = _round_day(old, step_days)
        if today - days <= day <= later - WEEK:
            chosen.append(old)
            later = day
    return chosen[::-1]


def _round_day(members: hubcore.Members, step_days: int) -> float:
    """The reference date, or where horizon 0 would end; NaN for a target without dates."""
    tasks = members.tasks
    if "reference_date" in tasks:
        return float(np.fmin.reduce(task_days(tasks, "reference_date")))
    horizons = tasks["horizon"].to_numpy(float, na_value=np.nan) if "horizon" in tasks else 0
    return float(np.fmin.reduce(end_days(tasks) - step_days * horizons))
