"""The posterior of one event's peak date, peak size and recovery date."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

import hubcore

from .events import Event
from .sampling import Proposal, diagnose, sample
from .spline import Spline, best_spline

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
        """The interval, widened on both sides until it is at least ``width`` wide."""
        lower, upper = self.interval
        tolerance = max(0.0, (width - (upper - lower)) / 2)
        return lower - tolerance, upper + tolerance


@dataclass(frozen=True)
class Fit:
    """Dates are days since the event's start. ``band`` is the curve's 0.5%, 50% and 99.5% on each day."""

    event: Event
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
        """The date, or dates, that many days into the event."""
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


def fit_event(event: Event, counts: pd.Series, rng: np.random.Generator) -> Fit:
    """Fit the spline to the counts inside the event, which is first cut to the days that have one."""
    seen = counts[event.start : event.end].dropna()
    if len(seen) < FEWEST_OBSERVATIONS:
        raise hubcore.Refusal(f"it has {len(seen)} observations, and a fit needs {FEWEST_OBSERVATIONS}")
    if seen.max() <= 1:
        raise hubcore.Refusal("no value is above 1, and the model is one of counts")
    event = Event(event.location, seen.index[0], seen.index[-1])
    return fit_spline(event, best_spline((seen.index - event.start).days.to_numpy(), seen.to_numpy()), rng)


def fit_spline(event: Event, spline: Spline, rng: np.random.Generator) -> Fit:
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
    return Fit(
        event, spline.knots, r_hat, ess, band, Quantity(np.sort(tops)), magnitude,
        Quantity(recovery[np.isfinite(recovery)]) if recovers else None,
    )  # fmt: skip


def recovery_step(curves: np.ndarray, tops: np.ndarray, threshold: float) -> np.ndarray:
    """The first position after each curve's top where it is below the threshold; NaN if there is none."""
    below = (curves < threshold) & (np.arange(curves.shape[-1]) > tops[..., None])
    return np.where(below.any(axis=-1), below.argmax(axis=-1), np.nan)
