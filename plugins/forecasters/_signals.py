"""Take the target or a signal from a request, unless it has long been silent."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

import hubcore
from hubcore.numerics import day_numbers

from ._series import with_gaps_marked

if TYPE_CHECKING:
    pass

LONGEST_SILENCE_DAYS = 28
WEEK = 7


@dataclass(frozen=True)
class Dated:
    """Values, and their days as numbers."""

    days: np.ndarray
    values: np.ndarray

    @property
    def daily(self) -> bool:
        return len(self.days) < 2 or bool((np.diff(self.days) % WEEK).any())


def usable_reports(request: hubcore.ForecastRequest) -> tuple[np.ndarray, int]:
    """The series with its gaps marked, up to its last usable report, and the steps since that report."""
    values = with_gaps_marked(request.series.to_numpy())
    known = np.flatnonzero(~np.isnan(values))
    if not len(known):
        raise hubcore.Refusal("every report is negative")
    silent_steps = len(values) - 1 - int(known[-1])
    if silent_steps * request.step_days > LONGEST_SILENCE_DAYS:
        raise hubcore.Refusal(
            f"the reports drop to zero after {request.history.index[known[-1]]:%Y-%m-%d} and stay there, "
            "as if reporting had stopped"
        )
    return values[: known[-1] + 1], silent_steps


def recent_signal(request: hubcore.ForecastRequest, name: str) -> Dated | None:
    """A signal from its first report to its last, gaps as NaN; None if absent or long silent."""
    if name not in request.signals:
        return None
    signal = request.signals[name]
    days, values = day_numbers(signal.index).astype(int), signal.to_numpy(dtype=float)[:, 0]
    last_day = day_numbers(request.history.index).astype(int)[-1]
    reported = np.flatnonzero(~np.isnan(values))
    if not len(reported) or last_day - days[reported[-1]] > LONGEST_SILENCE_DAYS:
        return None
    span = slice(reported[0], reported[-1] + 1)
    return Dated(days[span], values[span])


def required_signal(request: hubcore.ForecastRequest, name: str) -> Dated:
    """As ``recent_signal``, with a refusal in place of None."""
    if (signal := recent_signal(request, name)) is None:
        raise hubcore.Refusal(f"the signal {name} has no report in the last {LONGEST_SILENCE_DAYS} days")
    return signal
