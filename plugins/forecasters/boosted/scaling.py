"""Put series of every size on one scale, so that a single model can learn from them all."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from hubcore.numerics import day_numbers

from .._reporting import Dated, mask_anomalies
from .._series import WEEK, count_unit, known_mean, transformed, untransformed, weekday_factors

_LOWEST = 0.05  # of a usual peak; changes are relative to the level, which must stay above zero


@dataclass(frozen=True)
class Panel:
    """Scaled fourth roots without their weekday pattern, dates × locations. A usual peak is near 1."""

    roots: np.ndarray
    days: np.ndarray
    week: int  # steps in a week


@dataclass(frozen=True)
class Scale:
    """The way back from a panel to the steps that follow it."""

    factors: np.ndarray  # locations × steps
    unit: float

    def undone(self, roots: np.ndarray) -> np.ndarray:
        """Counts, from roots of the shape (locations, steps, levels)."""
        return np.maximum(untransformed(roots * self.factors[..., None], "fourth_root") - self.unit, 0.0)


def scaled(
    reports: np.ndarray, days: np.ndarray, step_days: int, populations: np.ndarray, steps: int
) -> tuple[Panel, Scale]:
    """Divide by the population where it is known, and elsewhere by the location's own high values."""
    unit = count_unit(reports)
    roots = transformed(reports + unit, "fourth_root")
    sizes = np.nanquantile(roots, 0.95, axis=0)
    if (known := populations > 0).any():
        people = transformed(populations[known], "fourth_root")
        sizes[known] = people * np.median(sizes[known] / people)
    factors = weekday_factors(roots, step_days, steps) * sizes
    panel = Panel(roots / factors[: len(roots)], days, WEEK // step_days)
    return panel, Scale(factors[len(roots) :].T, unit)


def related_panel(signal: pd.DataFrame, target: Panel) -> Panel | None:
    """A signal on the target's time step, with the target's mean and swing; None if it never varies."""
    step_days = WEEK // target.week
    signal = pd.DataFrame(mask_anomalies(signal.to_numpy(dtype=float)), index=signal.index)
    signal = signal.loc[:, signal.max() > signal.min()]
    if signal.empty:
        return None
    daily = Dated(day_numbers(signal.index).astype(int), signal.to_numpy()).daily
    if daily and step_days == WEEK:
        signal = signal.resample("W").mean()
    elif not daily and step_days == 1:
        signal = signal.asfreq("D").interpolate(limit=WEEK - 1, limit_area="inside")
    no_populations = np.zeros(signal.shape[1])
    panel, _ = scaled(signal.to_numpy(), day_numbers(signal.index).astype(int), step_days, no_populations, 0)
    swings = np.nanstd(panel.roots, axis=0)
    stretch = np.median(np.nanstd(target.roots, axis=0)) / np.where(swings > 0, swings, 1.0)
    roots = (panel.roots - known_mean(panel.roots, axis=0)) * stretch + np.nanmean(target.roots)
    return replace(panel, roots=np.maximum(roots, _LOWEST))
