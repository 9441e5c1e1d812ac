"""Turn panels into the rows of a regression: an origin, a horizon, and the change that followed."""

from dataclasses import dataclass, fields

import numpy as np

from .features import Features, features
from .scaling import Panel

WARM_UP_WEEKS = 2  # an origin needs a past to describe
_MOST_EXAMPLES = 20_000


@dataclass(frozen=True)
class Examples(Features):
    horizon: np.ndarray  # a position in the list of fitted horizons
    day: np.ndarray
    related: np.ndarray  # whether the row comes from the related signal


def as_changes(ratios: np.ndarray) -> np.ndarray:
    """Rises stay linear and falls become logarithms, so that no forecast explodes or runs through zero."""
    return np.where(ratios > 1, ratios - 1, np.log(ratios))


def as_ratios(changes: np.ndarray) -> np.ndarray:
    return np.maximum(changes, 0.0) + np.exp(np.minimum(changes, 0.0))


def examples_at(panel: Panel, cells: tuple[np.ndarray, ...], *, related: bool = False) -> Examples:
    """The examples at cells given as (dates, locations, horizons)."""
    rows, columns, horizon = cells
    return Examples(
        **vars(features(panel, rows, columns)),
        horizon=horizon,
        day=panel.days[rows],
        related=np.full(len(rows), related),
    )


def known_outcomes(panel: Panel, horizons: np.ndarray) -> np.ndarray:
    """Whether each (date, location, horizon) is an origin with a past, and with a reported outcome."""
    reported = ~np.isnan(panel.roots)
    origins = reported & (np.maximum.accumulate(reported).cumsum(axis=0) > WARM_UP_WEEKS * panel.week)
    padded = np.pad(reported, ((0, horizons[-1]), (0, 0)))
    return np.stack([origins & padded[steps : steps + len(reported)] for steps in horizons], axis=-1)


def training_set(
    panels: list[Panel], horizons: np.ndarray, rng: np.random.Generator
) -> tuple[Examples, np.ndarray]:
    """Examples and their relative changes. The first panel is the target's; each has an equal allowance."""
    parts, changes = [], []
    for panel in panels:
        known = known_outcomes(panel, horizons)
        usable = np.flatnonzero(known)
        chosen = rng.choice(usable, min(len(usable), _MOST_EXAMPLES // len(panels)), replace=False)
        rows, columns, horizon = cells = np.unravel_index(chosen, known.shape)
        parts.append(examples_at(panel, cells, related=panel is not panels[0]))
        changes.append(as_changes(panel.roots[rows + horizons[horizon], columns] / parts[-1].level))
    joined = {f.name: np.concatenate([getattr(part, f.name) for part in parts]) for f in fields(Examples)}
    return Examples(**joined), np.concatenate(changes)
