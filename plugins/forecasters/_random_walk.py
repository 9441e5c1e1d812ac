"""A random walk whose steps are drawn from past changes, simulated as the hubs' baselines do it."""

import itertools
from functools import lru_cache

import numpy as np

from hubcore.numerics import sorted_quantiles

_PATHS = 5_000
_WALKS, _LATTICE_GENERATOR = 10_007, 2306
_FIRST_STEP_POINTS = 100_000  # as in FluSight-baseline, whose first horizon this matches exactly


def random_walk(
    start: float, changes: np.ndarray, steps: int, levels: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return paths (draws, steps) and quantiles (steps, levels) of a walk by ``changes`` from ``start``.

    Each step's values are shifted so that their median is ``start``, and then cut at zero.
    """
    changes = np.sort(changes)
    moves = np.tile(_evenly_spaced(changes, _WALKS, np.arange(_WALKS)), 2)
    walks = moves[_lattice(steps) + rng.integers(_WALKS, size=(steps, 1))]
    walks[0] = np.maximum(start + walks[0], 0)
    for before, step in itertools.pairwise(walks):  # several times quicker than cumsum down the columns
        step += before
    ordered = walks.copy()
    ordered[0] = np.maximum(start + moves[:_WALKS], 0)  # the first step takes each move once
    ordered[1:].sort()
    shifts = start - sorted_quantiles(ordered, np.array([0.5]))
    quantiles = np.maximum(sorted_quantiles(ordered, levels) + shifts, 0).round(7)  # the shift adds noise
    quantiles[0] = _first_step(start, changes, levels)
    paths = np.maximum(walks.take(rng.permutation(_WALKS)[:_PATHS], axis=1) + shifts, 0).T
    return paths, quantiles


@lru_cache(maxsize=8)
def _lattice(steps: int) -> np.ndarray:
    """Return the rank of each walk's move at each step, (steps, walks), from a Korobov lattice.

    The lattice spreads the walks evenly, so their quantiles have less simulation error than those of
    random walks. The figures are in docs/methods/forecasters/baseline.md.
    """
    strides = [pow(_LATTICE_GENERATOR, step, _WALKS) for step in range(steps)]
    return np.outer(strides, np.arange(_WALKS)) % _WALKS


def _evenly_spaced(ordered: np.ndarray, count: int, ranks: np.ndarray) -> np.ndarray:
    """Return, of ``count`` evenly spaced quantiles of the sorted values, those with these ranks."""
    return np.interp(ranks * ((len(ordered) - 1) / (count - 1)), np.arange(len(ordered)), ordered)


def _first_step(start: float, changes: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Return the quantiles of 100,000 evenly spaced outcomes, working out only the two around each level."""
    position = levels * (_FIRST_STEP_POINTS - 1)
    around = np.array([np.floor(position), np.ceil(position)])
    low, high = np.maximum(start + _evenly_spaced(changes, _FIRST_STEP_POINTS, around), 0)
    return np.minimum(low + position % 1 * (high - low), high)
