"""The quantiles of a mixture of quantile forecasts, equal to those of hubEnsembles.

hubEnsembles evaluates each member's quantile function at k/10001 for k = 2..10000, sorts all the
points, and takes the first whose cumulative weight reaches the level. A member's cdf tells how many
of its points lie below a value, so bisection finds the same point without making the others.
"""

import numpy as np

from .distributions import Distributions

_GRID = 10_001
_BEYOND_GRID = 4.0  # standard deviations; the outermost point is at 3.7
_CELLS_AT_ONCE = 30_000  # arrays of this length stay in the processor's cache
_PRECISION = 1e-13


def pool_quantiles(quantiles: np.ndarray, levels: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """(tasks, levels) from quantiles (models, tasks, levels) and shares (models, tasks)."""
    pooled = np.full(quantiles.shape[1:], np.nan)
    tasks = np.flatnonzero(shares.any(axis=0))
    step = max(1, _CELLS_AT_ONCE // (len(quantiles) * len(levels)))
    for start in range(0, len(tasks), step):
        block = tasks[start : start + step]
        pooled[block] = _bisect(quantiles[:, block], levels, shares[:, block])
    return pooled


def _bisect(quantiles: np.ndarray, levels: np.ndarray, shares: np.ndarray) -> np.ndarray:
    task, model = np.nonzero(shares.T)
    members = Distributions(quantiles[model, task], levels)
    reach, firsts = members.reach(_BEYOND_GRID), np.unique(task, return_index=True)[1]
    low = np.minimum.reduceat(reach[:, 0], firsts).repeat(len(levels))
    high = np.maximum.reduceat(reach[:, 1], firsts).repeat(len(levels))
    low -= 1 + np.abs(low)

    # A query is a task and level; a cell is one member's part in a query.
    row = np.arange(len(task)).repeat(len(levels))
    query = (task[:, None] * len(levels) + np.arange(len(levels))).ravel()
    share = shares[model, task][row]
    needed = np.tile(np.maximum(levels * (_GRID - 2) - 1e-9, 1e-9), shares.shape[1])
    at_low, at_high = np.zeros(len(row)), np.full(len(row), _GRID - 2.0)
    while (high - low > _PRECISION * np.maximum(np.abs(high), 1e-3)).any():
        middle = (low + high) / 2
        points = np.clip(np.floor(members.cdf(row, middle[query]) * _GRID), 1, _GRID - 1) - 1
        enough = np.bincount(query, share * points, len(needed)) >= needed
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
        at_low, at_high = np.where(enough[query], at_low, points), np.where(enough[query], points, at_high)
        # A member with no point left between the bounds adds a fixed weight from now on.
        settled = at_low == at_high
        needed -= np.bincount(query[settled], (share * at_low)[settled], len(needed))
        row, query, share, at_low, at_high = (
            cells[~settled] for cells in (row, query, share, at_low, at_high)
        )

    # A point mass must come out exactly: 0, not 1e-17.
    knots = members.values[row, np.maximum(members.knots_up_to(row, high[query]) - 1, 0)]
    hit = (low[query] < knots) & (knots <= high[query])
    high[query[hit]] = knots[hit]
    return np.maximum.accumulate(high.reshape(-1, len(levels)), axis=1)
