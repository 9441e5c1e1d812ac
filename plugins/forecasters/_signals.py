"""Take the target or a signal from a request, unless it has long been silent."""

from dataclasses import dataclass

import numpy as np

import hubcore
from hubcore.numerics import day_numbers

from ._reporting import WEEK as WEEK
from ._reporting import holiday_dip
from ._series import Transform, transformed, with_gaps_marked

LONGEST_SILENCE_DAYS = 35  # as in the core, which leaves out a location that is later than this


@dataclass(frozen=True)
class Dated:
    """Values, and their days as numbers."""

    days: np.ndarray
    values: np.ndarray

    @property
    def daily(self) -> bool:
        return len(self.days) < 2 or bool((np.diff(self.days) % WEEK).any())


def usable_reports(request: hubcore.ForecastRequest, fewest: int = 1) -> tuple[np.ndarray, int]:
    """The series with its gaps marked, up to its last usable report, and the steps since that report.

    A gap at the end is left to be forecast across, since filling it would understate the doubt.
    """
    values = with_gaps_marked(request.series.to_numpy())
    values[holiday_dip(values, day_numbers(request.history.index))] = np.nan
    known = np.flatnonzero(~np.isnan(values))
    if not len(known) and fewest == 1:
        raise hubcore.Refusal("every report is negative")
    if len(known) < fewest:
        raise hubcore.Refusal(f"it needs {fewest} usable reports and has {len(known)}")
    silent_steps = len(values) - 1 - int(known[-1])
    if silent_steps * request.step_days > LONGEST_SILENCE_DAYS:
        raise hubcore.Refusal(
            f"the reports drop to zero after {request.history.index[known[-1]]:%Y-%m-%d} and stay there, "
            "or are negative or absurd, as if reporting had stopped"
        )
    return values[: known[-1] + 1], silent_steps


def transformed_reports(
    request: hubcore.ForecastRequest, transform: Transform, fewest: int
) -> tuple[np.ndarray, int]:
    """``usable_reports`` from the first one on, transformed, and the steps to forecast after the last."""
    values, silent_steps = usable_reports(request, fewest)
    return transformed(values[np.isnan(values).argmin() :], transform), silent_steps + request.steps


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
