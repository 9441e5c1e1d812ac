"""Find waves by the three rules of Dautel et al. (2023), who call them events, and estimate their peaks."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

import hubcore

from .spline import Proposal, Spline, best_spline, diagnose, sample

# A day this many times above every other within a week is a backlog, not that day's count.
BACKLOG_RATIO = 3
SMALLEST_BACKLOG = 20
# A wave's window ends at the trough beside it, or sooner where it falls below this share of its peak.
FOOT = 0.1


@dataclass(frozen=True)
class Wave:
    """One wave at one location, from ``start`` to ``end``."""

    location: str
    start: pd.Timestamp
    end: pd.Timestamp


def usable_counts(series: pd.Series, step_days: int) -> pd.Series:
    """Return the series with NaN for negative corrections and for backlogs reported at once."""
    reach = max(7 // step_days, 2)
    neighbours = pd.concat([series.shift(k) for k in range(-reach, reach + 1) if k], axis=1).max(axis=1)
    backlog = (series > BACKLOG_RATIO * neighbours) & (series > SMALLEST_BACKLOG)
    return series.mask(backlog | (series < 0))


def weekly_mean(series: pd.Series, step_days: int) -> pd.Series:
    """Return the centred seven-day mean. A weekly series stays as it is."""
    width = 7 // step_days
    return series.rolling(width, center=True, min_periods=width // 2 + 1).mean()


def detect(smooth: pd.Series, step_days: int, min_peak: float) -> list[tuple[Wave, pd.Timestamp]]:
    """Return each wave and its top's date. A top is above ``min_peak``, and halves for a week each side."""
    known = smooth.dropna()
    values, week = known.to_numpy(), 7 // step_days
    tops = [top for top in np.flatnonzero(values > min_peak).tolist() if _stands_alone(values, top, week)]
    found = []
    for before, top, after in zip([0, *tops], tops, [*tops[1:], len(values) - 1], strict=False):
        start = top - _foot(values[before : top + 1][::-1], week)
        end = top + _foot(values[top : after + 1], week)
        found.append((Wave(str(smooth.name), known.index[start], known.index[end]), known.index[top]))
    return found


def _stands_alone(values: np.ndarray, top: int, week: int) -> bool:
    """Tell whether both sides fall to half of the top before either rises higher. The first of a tie wins."""
    # A dip in the last few reports may be a delay, so there the week must be whole.
    earlier, later = values[top::-1], np.append(values[top:], np.inf)
    return all(
        _halved(slope[: 2 + _first(higher)], week) is not None
        for slope, higher in ((earlier, earlier[1:] >= values[top]), (later, later[1:] > values[top]))
    )


def _halved(slope: np.ndarray, week: int) -> int | None:
    """Count the steps from the top, ``slope[0]``, to the first week below half of it, or a last few days."""
    low = np.convolve(slope >= slope[0] / 2, np.ones(week))[week - 1 :] == 0
    return _first(low) if low.any() else None


def _foot(slope: np.ndarray, week: int) -> int:
    """Count the steps from the top to the end of the wave on that side."""
    halved = _halved(slope, week) or 0
    # A later wave that is still under way is no event, but it ends this one all the same.
    rebound = halved + _first(slope[halved:] > slope[0])
    return halved + min(_first(slope[halved:] < FOOT * slope[0]), int(np.argmin(slope[halved:rebound])))


def _first(flags: np.ndarray) -> int:
    return int(np.argmax(flags)) if flags.any() else len(flags)


# The posterior of one wave's peak date, peak size and recovery date


INTERVAL = 0.99
RECOVERED = 0.4  # of the median peak size
FEWEST_OBSERVATIONS = 8
CHAIN_LENGTH = 2000
ATTEMPTS = 3
LARGEST_R_HAT = 1.01
SMALLEST_ESS = 1000


@dataclass(frozen=True)
class Quantity:
    """Sorted posterior draws of one number."""

    draws: np.ndarray

    @cached_property
    def median(self) -> float:
        return float(self.draws[len(self.draws) // 2])

    @cached_property
    def interval(self) -> tuple[float, float]:
        """The shortest interval that holds 99% of the draws; of equals, the one that holds most."""
        inside = int(np.ceil(INTERVAL * len(self.draws)))
        lower, upper = self.draws[: len(self.draws) - inside + 1], self.draws[inside - 1 :]
        held = np.searchsorted(self.draws, upper, side="right") - np.searchsorted(self.draws, lower)
        best = np.lexsort((-held, upper - lower))[0]
        return float(lower[best]), float(upper[best])

    def window(self, width: float) -> tuple[float, float]:
        """Return the interval, widened on both sides until it is at least ``width`` wide."""
        lower, upper = self.interval
        tolerance = max(0.0, (width - (upper - lower)) / 2)
        return lower - tolerance, upper + tolerance


@dataclass(frozen=True)
class PeakFit:
    """The posterior of a wave's peak and recovery.

    Dates are days since the wave's start. ``band`` is the curve's 0.5%, 50% and 99.5% on each day.
    """

    event: Wave
    knots: int
    r_hat: float
    ess: float
    band: np.ndarray
    date: Quantity
    magnitude: Quantity
    recovery: Quantity | None

    @property
    def converged(self) -> bool:
        return self.r_hat <= LARGEST_R_HAT and self.ess >= SMALLEST_ESS

    @cached_property
    def onset(self) -> int:
        """The day of the curve's last trough below half the peak. An earlier bump is not this wave."""
        rise = self.band[1, : int(self.date.median) + 1]
        troughs = (np.diff(rise) < 0) & (rise[1:] < self.magnitude.median / 2)
        return int(np.flatnonzero(troughs).max(initial=-1)) + 1

    def on(self, days: Any) -> Any:
        """Return the date, or dates, that many days into the event."""
        return self.event.start + pd.to_timedelta(np.round(days), unit="D")

    def row(self) -> dict[str, Any]:
        row: dict[str, Any] = {
            "location": self.event.location,
            "start": self.event.start,
            "end": self.event.end,
        }
        named = {"peak_date": self.date, "peak_magnitude": self.magnitude, "recovery_date": self.recovery}
        for name, quantity in named.items():
            values = (quantity.median, *quantity.interval) if quantity else (np.nan,) * 3
            for suffix, value in zip(("", "_lower", "_upper"), values, strict=True):
                row[name + suffix] = self.on(value) if name.endswith("date") else value
        return row | {"knots": self.knots, "r_hat": self.r_hat, "ess": round(self.ess)}


def fit_event(event: Wave, counts: pd.Series, rng: np.random.Generator) -> PeakFit:
    """Fit the spline to the counts inside the event, which is first cut to the days that have one."""
    seen = counts[event.start : event.end].dropna()
    if len(seen) < FEWEST_OBSERVATIONS:
        raise hubcore.Refusal(f"it has {len(seen)} observations, and a fit needs {FEWEST_OBSERVATIONS}")
    if seen.max() <= 1:
        raise hubcore.Refusal("no value is above 1, and the model is one of counts")
    event = Wave(event.location, seen.index[0], seen.index[-1])
    return fit_spline(event, best_spline((seen.index - event.start).days.to_numpy(), seen.to_numpy()), rng)


def fit_spline(event: Wave, spline: Spline, rng: np.random.Generator) -> PeakFit:
    """Sample, and sample again with a better proposal and longer chains until they agree."""
    proposal = Proposal(spline.mode, spline.covariance)
    basis = spline.basis_at(np.arange(spline.days[-1] + 1))
    for attempt in range(ATTEMPTS):
        proposal = proposal.adapted(spline.log_density, rng)
        draws = sample(spline.log_density, proposal, CHAIN_LENGTH * 3**attempt, rng)
        curves = draws[..., :-1] @ basis.T
        tops, heights = curves.argmax(axis=-1), curves.max(axis=-1)
        r_hat, ess = diagnose(np.dstack([draws, tops, heights]))
        if r_hat <= LARGEST_R_HAT and ess >= SMALLEST_ESS:
            break
    curves, tops = curves.reshape(-1, len(basis)), tops.ravel()
    magnitude = Quantity(np.sort(np.exp(heights.ravel())))
    recovery = np.sort(recovery_step(curves, tops, np.log(RECOVERED * magnitude.median)))
    recovers = np.isfinite(recovery).mean() >= INTERVAL
    band = np.exp(np.quantile(curves[:: len(curves) // 1000], [0.005, 0.5, 0.995], axis=0))
    return PeakFit(
        event, spline.knots, r_hat, ess, band, Quantity(np.sort(tops)), magnitude,
        Quantity(recovery[np.isfinite(recovery)]) if recovers else None,
    )  # fmt: skip


def recovery_step(curves: np.ndarray, tops: np.ndarray, threshold: float) -> np.ndarray:
    """Return the first position after each curve's top that is below the threshold; NaN if none is."""
    below = (curves < threshold) & (np.arange(curves.shape[-1]) > tops[..., None])
    return np.where(below.any(axis=-1), below.argmax(axis=-1), np.nan)
