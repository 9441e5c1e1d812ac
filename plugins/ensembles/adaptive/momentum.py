"""Shift forecasts by what all locations show together.

In one location's noisy series a change of pace is hard to see, and members react to it late. Summed
over locations it stands out.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

import hubcore

from .._tasks import end_days, series_columns, task_groups
from .replay import WEEK, Replayed
from .scale import at_levels

_GAINS = {"growth": 0.1, "acceleration": 0.5, "surprise": 0.1}
_STANDARD_ERRORS = 2  # a signal of this size is halved
_LARGEST_PUSH = 0.2  # bounds the harm of a reporting outage that hits all locations
_LARGEST_JUMP = 3
_LONGEST_LEAD_WEEKS = 4
_STALE_DAYS = 2 * WEEK


class History:
    """The truth of past rounds' tasks, as one value for each time series and day."""

    def __init__(self, members: hubcore.Members, past: Sequence[hubcore.Members]) -> None:
        import pandas as pd

        tasks = pd.concat([old.tasks for old in past], ignore_index=True)
        columns = [column for column in series_columns(members.tasks) if column in tasks]
        series, days = task_groups(tasks, columns), end_days(tasks)
        stops = np.cumsum([len(old.tasks) for old in past])
        self._series_in = dict(zip(map(id, past), np.split(series, stops[:-1]), strict=True))
        self._size = series.max() + 1
        observed = np.concatenate([np.asarray(old.observed) for old in past])
        truth = pd.DataFrame({"series": series, "day": days, "value": observed}).dropna()
        truth = truth.drop_duplicates(["series", "day"])
        self._series, self.days, self._values = (truth[column].to_numpy() for column in truth.columns)

    def difference(self, last: float, signs: list[int]) -> float:
        """A difference of log weekly totals; the first sign is that of the week that ends on ``last``."""
        weeks = [(last - self.days) // WEEK == back for back in range(len(signs))]
        counts = np.array([np.bincount(self._series[week], minlength=self._size) for week in weeks])
        totals = np.array([self._totals(self._series[week], self._values[week]) for week in weeks])
        comparable = (counts == counts[0]).all(axis=0)
        return _pooled_contrast(totals[:, comparable], np.array(signs))

    def surprise(self, previous: Replayed, last: float) -> float:
        """The log ratio of the latest week's truth to the previous round's median for it."""
        week = ((last - previous.ends) // WEEK == 0) & ~np.isnan(previous.observed)
        series = self._series_in[id(previous.members)][week]
        median = at_levels(previous.quantiles[week], previous.levels, 0.5)[:, 0]
        totals = np.array([self._totals(series, values) for values in (previous.observed[week], median)])
        return _pooled_contrast(totals, np.array([1, -1]))

    def _totals(self, series: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.bincount(series, np.maximum(values, 0), self._size)


def _pooled_contrast(totals: np.ndarray, signs: np.ndarray) -> float:
    """A signed sum of the logs of the rows' sums, shrunk as far as the series (columns) disagree on it."""
    totals = _plausible(totals)
    sums, count = totals.sum(axis=1), totals.shape[1]
    if count < 2:
        return 0.0
    contrast = float(signs @ np.log(sums))
    variance = ((signs @ (totals / sums[:, None])) ** 2).sum() * count / (count - 1)
    return contrast and contrast**3 / (contrast**2 + _STANDARD_ERRORS**2 * variance)


def _plausible(totals: np.ndarray) -> np.ndarray:
    """The series that move roughly as most do. A backlog, a gap or a typo in one must not shift the rest."""
    totals = totals[:, totals.all(axis=0)]
    if not totals.size:
        return totals
    relative = totals / np.median(totals / totals.sum(axis=0), axis=1, keepdims=True)
    return totals[:, relative.max(axis=0) <= _LARGEST_JUMP * relative.min(axis=0)]


def with_momentum(rounds: Sequence[Replayed], history: History, without: Collection[str]) -> list[Replayed]:
    """Each round shifted by the signals of the days before it."""
    shifted = [rounds[0]]
    for previous, round_ in pairwise(rounds):
        known = history.days if round_ is rounds[-1] else history.days[history.days < round_.day]
        last = known.max(initial=-np.inf)
        is_signed = (at_levels(round_.quantiles, round_.levels, 0.5) < 0).any()  # it has no growth rate
        if round_.day - last >= _STALE_DAYS or is_signed:
            shifted.append(round_)
            continue
        signals = {
            "growth": history.difference(last, [1, -1]),
            "acceleration": history.difference(last, [1, -2, 1]),
            "surprise": history.surprise(previous, last),
        }
        push = sum(_GAINS[name] * signal for name, signal in signals.items() if name not in without)
        lead = np.clip(np.nan_to_num(round_.ends - last) / WEEK, 0, _LONGEST_LEAD_WEEKS)
        factor = np.exp(np.clip(push, -_LARGEST_PUSH, _LARGEST_PUSH) * np.sqrt(lead))
        shifted.append(replace(round_, quantiles=round_.quantiles * factor[:, None]))
    return shifted
