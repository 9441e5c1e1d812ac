"""Put all locations on one scale, and turn them into the rows of a regression.

A row has an origin, its features, a horizon, and the change that followed.
"""

from dataclasses import dataclass, fields, replace

import numpy as np
import pandas as pd

from hubcore.numerics import day_numbers

from .._reporting import Dated, mask_anomalies
from .._series import WEEK, count_unit, known_mean, transformed, untransformed, weekday_factors

_LOWEST = 0.05  # of a usual peak; changes are relative to the level, which must stay above zero

_NOISE_WEEKS = {1: 8, 7: 4}  # by steps in a week
_LEAST_NOISE = 0.003
_YEAR_WEEKS = 52

WARM_UP_WEEKS = 2  # an origin needs a past to describe
_MOST_EXAMPLES = 20_000


@dataclass(frozen=True)
class ScaledPanel:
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
        """Return counts, from roots of the shape (locations, steps, levels)."""
        return np.maximum(untransformed(roots * self.factors[..., None], "fourth_root") - self.unit, 0.0)


def scaled(
    reports: np.ndarray, days: np.ndarray, step_days: int, populations: np.ndarray, steps: int
) -> tuple[ScaledPanel, Scale]:
    """Divide by the population where it is known, and elsewhere by the location's own high values."""
    unit = count_unit(reports)
    roots = transformed(reports + unit, "fourth_root")
    sizes = np.nanquantile(roots, 0.95, axis=0)
    if (known := populations > 0).any():
        people = transformed(populations[known], "fourth_root")
        sizes[known] = people * np.median(sizes[known] / people)
    factors = weekday_factors(roots, step_days, steps) * sizes
    panel = ScaledPanel(roots / factors[: len(roots)], days, WEEK // step_days)
    return panel, Scale(factors[len(roots) :].T, unit)


def related_panel(signal: pd.DataFrame, target: ScaledPanel) -> ScaledPanel | None:
    """Return a signal on the target's time step, with its mean and swing; None if it never varies."""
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


@dataclass(frozen=True)
class OriginFeatures:
    """A row for each origin. Changes are relative to ``level``, the mean of the origin's last week."""

    level: np.ndarray
    linear: np.ndarray
    spread: np.ndarray
    trees: np.ndarray


def features(panel: ScaledPanel, rows: np.ndarray, columns: np.ndarray) -> OriginFeatures:
    """Return the features at the given cells of the panel, each of which holds a report."""
    week = panel.week
    roots = pd.DataFrame(panel.roots).ffill()
    level = roots.rolling(week, min_periods=1).mean()
    earlier = {weeks: level.shift(weeks * week).bfill().fillna(level) for weeks in (1, 2, 4)}
    changes = [level - earlier[1], earlier[1] - earlier[2], (earlier[2] - earlier[4]) / 2]
    if week > 1:
        changes.append(roots.rolling(week // 2, min_periods=1).mean() - level)
    roughness = roots.diff().diff().abs().rolling(_NOISE_WEEKS[week] * week, min_periods=1).mean()
    noise = roughness.fillna(0.0).to_numpy() + _LEAST_NOISE
    reported = ~np.isnan(panel.roots)
    trust = reported / (1 + (noise / np.median(noise[reported])) ** 2)

    def by_location(values: pd.DataFrame | np.ndarray) -> np.ndarray:
        return np.asarray(values)[rows, columns]

    def national(values: pd.DataFrame) -> np.ndarray:
        return known_mean(values.to_numpy(), axis=1, weights=trust)[rows]

    here = by_location(level)
    slopes = np.column_stack([by_location(change) for change in changes]) / here[:, None]
    common = np.column_stack([national(change) for change in changes]) / national(level)[:, None]
    trusted = (slopes - common) * by_location(trust)[:, None]
    excess = by_location(level - roots.rolling(_YEAR_WEEKS * week, min_periods=1).mean()) / here
    fortnight, month = (by_location(level - earlier[weeks]) / here for weeks in (2, 4))
    height = level - roots.mean()
    log_noise = np.log(by_location(noise) / here)
    curvatures = [both[:, 0] - both[:, 1] for both in (slopes, common)]
    heights = [by_location(height), national(height), by_location(height) - national(height)]
    movement = np.sqrt(np.abs([fortnight, common[:, 0]]))
    return OriginFeatures(
        level=here,
        linear=np.column_stack([slopes, common, trusted, excess]),
        spread=np.column_stack([log_noise, np.log(here), *movement, common[:, 0], excess * here]),
        trees=np.column_stack([slopes, common[:, 0], fortnight, month, *curvatures, *heights, log_noise]),
    )


@dataclass(frozen=True)
class RegressionRows(OriginFeatures):
    horizon: np.ndarray  # a position in the list of fitted horizons
    day: np.ndarray
    related: np.ndarray  # whether the row comes from the related signal


def as_changes(ratios: np.ndarray) -> np.ndarray:
    """Turn ratios into changes: linear for a rise, logarithmic for a fall, so that no forecast explodes."""
    return np.where(ratios > 1, ratios - 1, np.log(ratios))


def as_ratios(changes: np.ndarray) -> np.ndarray:
    return np.maximum(changes, 0.0) + np.exp(np.minimum(changes, 0.0))


def examples_at(
    panel: ScaledPanel, cells: tuple[np.ndarray, ...], *, related: bool = False
) -> RegressionRows:
    """Return the examples at cells given as (dates, locations, horizons)."""
    rows, columns, horizon = cells
    return RegressionRows(
        **vars(features(panel, rows, columns)),
        horizon=horizon,
        day=panel.days[rows],
        related=np.full(len(rows), related),
    )


def known_outcomes(panel: ScaledPanel, horizons: np.ndarray) -> np.ndarray:
    """Return whether each (date, location, horizon) is an origin with a past, and with a reported outcome."""
    reported = ~np.isnan(panel.roots)
    origins = reported & (np.maximum.accumulate(reported).cumsum(axis=0) > WARM_UP_WEEKS * panel.week)
    padded = np.pad(reported, ((0, horizons[-1]), (0, 0)))
    return np.stack([origins & padded[steps : steps + len(reported)] for steps in horizons], axis=-1)


def training_set(
    panels: list[ScaledPanel], horizons: np.ndarray, rng: np.random.Generator
) -> tuple[RegressionRows, np.ndarray]:
    """Draw examples with their relative changes, equally many from each panel. The first is the target's."""
    parts, changes = [], []
    for panel in panels:
        known = known_outcomes(panel, horizons)
        usable = np.flatnonzero(known)
        chosen = rng.choice(usable, min(len(usable), _MOST_EXAMPLES // len(panels)), replace=False)
        rows, columns, horizon = cells = np.unravel_index(chosen, known.shape)
        parts.append(examples_at(panel, cells, related=panel is not panels[0]))
        changes.append(as_changes(panel.roots[rows + horizons[horizon], columns] / parts[-1].level))
    joined = {
        f.name: np.concatenate([getattr(part, f.name) for part in parts]) for f in fields(RegressionRows)
    }
    return RegressionRows(**joined), np.concatenate(changes)
