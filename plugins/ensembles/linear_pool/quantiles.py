"""The quantiles of a mixture of quantile forecasts, equal to those of hubEnsembles.

hubEnsembles evaluates each member's quantile function at k/10001 for k = 2..10000, sorts all the
points, and takes the first whose cumulative weight reaches the level. A member's cdf tells how many
of its points lie below a value, so bisection finds the same point without making the others.
"""

import numpy as np
from scipy.special import ndtr, ndtri

_GRID = 10_001
_BEYOND_GRID = 4.0  # standard deviations; the outermost point is at 3.7
_CELLS_AT_ONCE = 30_000  # arrays of this length stay in the processor's cache
_PRECISION = 1e-13


def pool_quantiles(quantiles: np.ndarray, levels: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Return the mixture's (tasks, levels), from quantiles (models, tasks, levels) and their shares."""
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


# Whole distributions rebuilt from quantiles, by the rules of the R package distfromq


_SAME_VALUE = 1e-6
_PIECES = 21  # straight pieces that stand in for the cubic between two values


class Distributions:
    """One distribution for each row of quantiles.

    Repeated values are point masses. The rest is a monotone cubic between the values, with normal
    tails. Arrays are (rows, levels): a row's distinct values come first, and its last is repeated.
    """

    def __init__(self, quantiles: np.ndarray, levels: np.ndarray) -> None:
        self.values, self.last, below, through = _distinct(np.sort(quantiles, axis=1), levels)
        self.mass = ((through - below) * (np.arange(len(levels)) <= self.last[:, None])).cumsum(axis=1)
        self.spread_share = np.where(self.last > 1, 1 - self.mass[:, -1], 0.0)
        rows = np.arange(len(quantiles))
        with np.errstate(divide="ignore", invalid="ignore"):
            curve = np.clip((through - self.mass) / self.spread_share[:, None], 0, 1)
            curve[below == 0], curve[through == 1] = 0, 1
            self.curve = np.where(self.last[:, None] > 1, curve, 0.0)

            ends = np.column_stack([np.zeros_like(rows), self.last])
            inner = np.clip(ends + np.array([1, -1]), 0, self.last[:, None])
            z_end, z_inner = (ndtri(self.curve[rows[:, None], at]) for at in (ends, inner))
            gaps = self.values[rows[:, None], ends] - self.values[rows[:, None], inner]
            self.has_tail = np.isfinite(z_end)
            self.tail_z = z_end
            self.tail_sd = np.where(self.has_tail, gaps / (z_end - z_inner), 1.0)
            self.slopes = self._slopes(ends, inner)

    def _slopes(self, ends: np.ndarray, inner: np.ndarray) -> np.ndarray:
        secants = np.diff(self.curve) / np.diff(self.values)
        slopes = np.zeros_like(self.values)
        slopes[:, 1:-1] = (secants[:, :-1] + secants[:, 1:]) / 2
        density = np.exp(-(self.tail_z**2) / 2) / (np.sqrt(2 * np.pi) * self.tail_sd)
        neighbours = np.take_along_axis(slopes, inner, axis=1)
        np.put_along_axis(slopes, ends, np.where(self.has_tail, density, neighbours), axis=1)
        for segment in range(secants.shape[1]):  # Fritsch and Carlson's limit keeps the cubic rising
            pair = slopes[:, segment : segment + 2]
            length = np.hypot(pair[:, 0], pair[:, 1]) / secants[:, segment]
            pair *= np.where(length > 3, 3 / length, 1.0)[:, None]
        return np.nan_to_num(slopes)

    def reach(self, z: float) -> np.ndarray:
        """Return bounds (rows, 2) beyond which each tail holds less than a normal does beyond z."""
        extra = np.where(self.has_tail, self.tail_sd * (z + np.abs(self.tail_z)), 0.0)
        return self.values[:, [0, -1]] + extra * np.array([-1, 1])

    def knots_up_to(self, rows: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Count each row's distinct values that are at most x."""
        width = self.values.shape[1]
        start = rows * width
        count = np.zeros_like(rows)
        for power in reversed(range(width.bit_length())):
            trial = np.minimum(count + (1 << power), width)
            count += (trial - count) * (self.values.take(start + trial - 1) <= x)
        return np.minimum(count, self.last[rows] + 1)

    def cdf(self, rows: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Return the probability of x or less, for pairs of a row number and a value."""
        count = self.knots_up_to(rows, x)
        knot = rows * self.values.shape[1] + np.maximum(count - 1, 0)
        offset = x - self.values.take(knot)
        inside = (count > 0) & (count <= self.last[rows])
        spread = np.empty_like(x)
        spread[inside] = self._between(knot[inside], offset[inside])
        tail = 2 * rows[~inside] + (count[~inside] > 0)
        spread[~inside] = ndtr(self.tail_z.take(tail) + offset[~inside] / self.tail_sd.take(tail))
        return self.mass.take(knot) * (count > 0) + self.spread_share[rows] * spread

    def _between(self, knot: np.ndarray, offset: np.ndarray) -> np.ndarray:
        width = self.values.take(knot + 1) - self.values.take(knot)
        start = self.curve.take(knot)
        rise = self.curve.take(knot + 1) - start
        linear, end_slope = self.slopes.take(knot) * width, self.slopes.take(knot + 1) * width
        cubic = linear + end_slope - 2 * rise
        square = rise - linear - cubic
        position = offset / width
        left = np.floor(position * _PIECES) / _PIECES
        right = left + 1 / _PIECES
        chord = linear + square * (left + right) + cubic * (left * left + left * right + right * right)
        return start + left * (linear + left * (square + left * cubic)) + chord * (position - left)


def _distinct(quantiles: np.ndarray, levels: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return distinct values, the index of each row's last, and the probability below and through each."""
    is_new = np.diff(quantiles, axis=1, prepend=-np.inf) >= _SAME_VALUE
    last = is_new.sum(axis=1) - 1
    starts = np.flatnonzero(is_new)
    lengths = np.diff(starts, append=is_new.size)
    first, final = starts % len(levels), (starts + lengths - 1) % len(levels)
    run_of = is_new.cumsum() - 1
    lowest = quantiles.take(starts)
    means = lowest + np.bincount(run_of, quantiles.ravel() - lowest[run_of]) / lengths
    below = np.where((first == 0) & (lengths > 1), 0.0, levels[first])
    through = np.where((final == len(levels) - 1) & (lengths > 1), 1.0, levels[final])

    position = np.minimum(np.arange(len(levels)), last[:, None])
    runs = run_of[:: len(levels), None] + position
    values, below, through = means[runs], below[runs], through[runs]
    # One or two values are too few for a curve, so they share all the probability.
    few = last <= 1
    split = np.ones(len(last))
    two = last == 1
    split[two] = through[two, 0] / (through[two, 0] + 1 - below[two, -1])
    below[few] = np.where(position[few] == 0, 0.0, split[few, None])
    through[few] = np.where(position[few] == 0, split[few, None], 1.0)
    return values, last, below, through
