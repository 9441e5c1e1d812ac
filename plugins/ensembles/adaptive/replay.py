"""The rounds that the ensemble forecasts again in order to see its own errors. Days count from 1970."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

import hubcore

from .._tasks import end_days, task_days

WEEK = 7
MEMORY_DAYS = 16 * WEEK


@dataclass(frozen=True)
class Replayed:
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
    """Recent rounds at least a week apart, oldest first and ending with the present one."""
    chosen = [request.members]
    today = later = round_day(request.members, request.step_days)
    for old in reversed(past):
        day = round_day(old, request.step_days)
        if today - MEMORY_DAYS <= day <= later - WEEK:
            chosen.append(old)
            later = day
    return chosen[::-1]


def round_day(members: hubcore.Members, step_days: int) -> float:
    """The reference date, or where horizon 0 would end; NaN for a target without dates."""
    tasks = members.tasks
    if "reference_date" in tasks:
        return float(np.fmin.reduce(task_days(tasks, "reference_date")))
    horizons = tasks["horizon"].to_numpy(float, na_value=np.nan) if "horizon" in tasks else 0
    return float(np.fmin.reduce(end_days(tasks) - step_days * horizons))
