"""Find waves in a series by the three rules of Dautel et al. (2023)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

# A day this many times above every other within a week is a backlog, not that day's count.
BACKLOG_RATIO = 3
SMALLEST_BACKLOG = 20
# A wave's window ends at the trough beside it, or sooner where it falls below this share of its peak.
FOOT = 0.1


@dataclass(frozen=True)
class Event:
    """One wave at one location, from ``start`` to ``end``."""

    location: str
    start: pd.Timestamp
    end: pd.Timestamp


def usable_counts(series: pd.Series, step_days: int) -> pd.Series:
    """The series with negative corrections and backlog dumps as missing."""
    reach = max(7 // step_days, 2)
    neighbours = pd.concat([series.shift(k) for k in range(-reach, reach + 1) if k], axis=1).max(axis=1)
    backlog = (series > BACKLOG_RATIO * neighbours) & (series > SMALLEST_BACKLOG)
    return series.mask(backlog | (series < 0))


def weekly_mean(series: pd.Series, step_days: int) -> pd.Series:
    """The centred seven-day mean; a weekly series is its own."""
    width = 7 // step_days
    return series.rolling(width, center=True, min_periods=width // 2 + 1).mean()


def detect(smooth: pd.Series, step_days: int, min_peak: float) -> list[tuple[Event, pd.Timestamp]]:
    """Each wave with the date of its top: above ``min_peak``, and below half for a week on both sides."""
    known = smooth.dropna()
    values, week = known.to_numpy(), 7 // step_days
    tops = [top for top in np.flatnonzero(values > min_peak).tolist() if _stands_alone(values, top, week)]
    found = []
    for before, top, after in zip([0, *tops], tops, [*tops[1:], len(values) - 1], strict=False):
        start = top - _foot(values[before : top + 1][::-1], week)
        end = top + _foot(values[top : after + 1], week)
        found.append((Event(str(smooth.name), known.index[start], known.index[end]), known.index[top]))
    return found


def _stands_alone(values: np.ndarray, top: int, week: int) -> bool:
    """Whether both sides fall to half before either rises higher. Of equal tops the first counts."""
    # A dip in the last few reports may be a delay, so there the week must be whole.
    earlier, later = values[top::-1], np.append(values[top:], np.inf)
    return all(
        _halved(slope[: 2 + _first(higher)], week) is not None
        for slope, higher in ((earlier, earlier[1:] >= values[top]), (later, later[1:] > values[top]))
    )


def _halved(slope: np.ndarray, week: int) -> int | None:
    """Steps from the top, ``slope[0]``, to the first week below half of it, or to a shorter last run."""
    low = np.convolve(slope >= slope[0] / 2, np.ones(week))[week - 1 :] == 0
    return _first(low) if low.any() else None


def _foot(slope: np.ndarray, week: int) -> int:
    """Steps from the top to the end of the wave on that side."""
    halved = _halved(slope, week) or 0
    # A later wave that is still under way is no event, but it ends this one all the same.
    rebound = halved + _first(slope[halved:] > slope[0])
    return halved + min(_first(slope[halved:] < FOOT * slope[0]), int(np.argmin(slope[halved:rebound])))


def _first(flags: np.ndarray) -> int:
    return int(np.argmax(flags)) if flags.any() else len(flags)
