"""Pairwise relative skill (Cramer et al. 2022, doi:10.1073/pnas.2113561119) and its bootstrap."""

import itertools
import math

import numpy as np

from hubcore.numerics.grouping import group

BOOTSTRAP_DRAWS = 1000
MIN_BOOTSTRAP_ROUNDS = 4


def pair_sums(models: np.ndarray, tasks: np.ndarray, scores: np.ndarray, n_models: int) -> np.ndarray:
    """(2, models, models): A's summed score over the tasks shared with B, and the number of those tasks.

    ``models``, ``tasks`` and ``scores`` have an entry a forecast; models are numbered from 0.
    """
    tasks = np.unique(tasks, return_inverse=True)[1]
    return pair_sums_by_group(models, tasks, scores, n_models, np.zeros(len(tasks), int), 1)[0]


def pair_sums_by_group(
    models: np.ndarray,
    tasks: np.ndarray,
    scores: np.ndarray,
    n_models: int,
    groups: np.ndarray,
    n_groups: int,
) -> np.ndarray:
    """(groups, 2, models, models): ``pair_sums`` in each group. Groups and tasks are numbered from 0."""
    columns = group([groups, tasks], len(groups))
    edges = np.searchsorted(groups[columns.first], np.arange(n_groups + 1)).tolist()
    infinite = np.isinf(scores)
    # Infinite scores are kept out of the product, where infinity times zero would be NaN.
    layers = [np.where(infinite, 0, scores), np.ones(1), *([infinite] if infinite.any() else [])]
    cells = np.zeros((len(layers), n_models, len(columns)))
    for layer, values in zip(cells, layers, strict=True):
        layer[models, columns.labels] = values
    sums = np.stack([cells[..., a:b] @ cells[1, :, a:b].T for a, b in itertools.pairwise(edges)])
    if infinite.any():
        sums[:, 0][sums[:, 2] > 0] = np.inf
    return sums[:, :2]


def ratios(sums: np.ndarray) -> np.ndarray:
    """(..., models, models): the ratio of mean scores on shared tasks; NaN for a pair that shares none."""
    totals, shared = sums[..., 0, :, :], sums[..., 1, :, :] > 0
    theirs = np.swapaxes(totals, -1, -2)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(shared, np.where(totals == theirs, 1.0, totals / theirs), np.nan)


def relative_skill(sums: np.ndarray) -> np.ndarray:
    """(..., models): each model's relative skill from ``pair_sums``; lower is better.

    With r(A, B) the ratio of their mean scores on shared tasks, the skill of A is the geometric mean of
    r(A, B) over every B that it meets, itself included.

    >>> relative_skill(pair_sums(np.array([0, 1]), np.array([0, 0]), np.array([1.0, 4.0]), 2))
    array([0.5, 2. ])
    """
    pairs = ratios(sums)
    known = ~np.isnan(pairs)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.exp(np.log(np.where(known, pairs, 1.0)).sum(axis=-1) / known.sum(axis=-1))


def block_length(n_rounds: int, overlap: int) -> int:
    """Long enough for the rounds whose targets overlap, and short enough to leave three blocks."""
    return max(1, min(max(math.ceil(n_rounds ** (1 / 3)), overlap), n_rounds // 3))


def resampled_skill(by_round: np.ndarray, length: int, rng: np.random.Generator) -> np.ndarray:
    """(draws, models): relative skill on circular blocks of rounds. ``by_round`` stacks ``pair_sums``."""
    n = len(by_round)
    starts = rng.integers(n, size=(BOOTSTRAP_DRAWS, math.ceil(n / length), 1))
    drawn = (starts + np.arange(length)).reshape(BOOTSTRAP_DRAWS, -1)[:, :n] % n
    times = np.zeros((BOOTSTRAP_DRAWS, n))
    np.add.at(times, (np.arange(BOOTSTRAP_DRAWS)[:, None], drawn), 1)
    infinite = np.isinf(by_round)
    sums = np.tensordot(times, np.where(infinite, 0, by_round), axes=1)
    if infinite.any():
        sums[np.tensordot(times, infinite, axes=1) > 0] = np.inf
    return relative_skill(sums)
