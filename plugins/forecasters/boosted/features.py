"""Describe an origin by the level, slope, curvature and noise of its location, and of all locations."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._series import known_mean
from .scaling import Panel

_NOISE_WEEKS = {1: 8, 7: 4}  # by steps in a week
_LEAST_NOISE = 0.003
_YEAR_WEEKS = 52


@dataclass(frozen=True)
class Features:
    """A row for each origin. Changes are relative to ``level``, the mean of the origin's last week."""

    level: np.ndarray
    linear: np.ndarray
    spread: np.ndarray
    trees: np.ndarray


def features(panel: Panel, rows: np.ndarray, columns: np.ndarray) -> Features:
    """The features at the given cells of the panel, each of which holds a report."""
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
    return Features(
        level=here,
        linear=np.column_stack([slopes, common, trusted, excess]),
        spread=np.column_stack([log_noise, np.log(here), *movement, common[:, 0], excess * here]),
        trees=np.column_stack([slopes, common[:, 0], fortnight, month, *curvatures, *heights, log_noise]),
    )
