"""Pairwise relative skill (Cramer et al. 2022, doi:10.1073/pnas.2113561119), its bootstrap and tests."""

import itertools
import math
from functools import cache

import numpy as np

from hubcore.numerics.grouping import group

BOOTSTRAP_DRAWS = 1000
MIN_BOOTSTRAP_ROUNDS = 4
EXACT_TEST_BELOW = 50  # differences, as in R


def pair_sums(models: np.ndarray, tasks: np.ndarray, scores: np.ndarray, n_models: int) -> np.ndarray:
    """Return (2, models, models): A's summed score on the tasks shared with B, and their number.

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
    """Return (groups, 2, models, models): ``pair_sums`` in each group. Numbering starts at 0."""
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
    """Return (..., models, models): the ratio of mean scores on shared tasks; NaN if a pair has none."""
    totals, shared = sums[..., 0, :, :], sums[..., 1, :, :] > 0
    theirs = np.swapaxes(totals, -1, -2)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(shared, np.where(totals == theirs, 1.0, totals / theirs), np.nan)


def relative_skill(sums: np.ndarray) -> np.ndarray:
    """Return (..., models): each model's relative skill from ``pair_sums``; lower is better.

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
    """Return the rounds in a bootstrap block: at least those that overlap, and at most a third."""
    return max(1, min(max(math.ceil(n_rounds ** (1 / 3)), overlap), n_rounds // 3))


def resampled_sums(by_round: np.ndarray, length: int, rng: np.random.Generator) -> np.ndarray:
    """Return (draws, 2, models, models): ``pair_sums`` over circular blocks of resampled rounds."""
    n = len(by_round)
    starts = rng.integers(n, size=(BOOTSTRAP_DRAWS, math.ceil(n / length), 1))
    drawn = (starts + np.arange(length)).reshape(BOOTSTRAP_DRAWS, -1)[:, :n] % n
    times = np.zeros((BOOTSTRAP_DRAWS, n))
    np.add.at(times, (np.arange(BOOTSTRAP_DRAWS)[:, None], drawn), 1)
    infinite = np.isinf(by_round)
    sums = np.tensordot(times, np.where(infinite, 0, by_round), axes=1)
    if infinite.any():
        sums[np.tensordot(times, infinite, axes=1) > 0] = np.inf
    return sums


def pair_p_values(
    models: np.ndarray, tasks: np.ndarray, scores: np.ndarray, n_models: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return (models, models) p-values of the paired Wilcoxon test, and the same after Holm's adjustment.

    As in scoringutils, each pair is tested once on its shared tasks, and a model has 1 against itself.
    A pair that shares no task, or never differs, has NaN and does not count as a test.
    """
    tasks = np.unique(tasks, return_inverse=True)[1]
    table = np.full((n_models, tasks.max(initial=0) + 1), np.nan)
    table[models, tasks] = scores
    raw, adjusted, pairs = np.eye(n_models), np.eye(n_models), np.triu_indices(n_models, 1)
    for model in range(n_models - 1):
        own = ~np.isnan(table[model])
        with np.errstate(invalid="ignore"):
            raw[model, model + 1 :] = signed_rank_p_values(table[model, own] - table[model + 1 :, own])
    adjusted[pairs] = holm(raw[pairs])
    return raw + np.triu(raw, 1).T, adjusted + np.triu(adjusted, 1).T


def signed_rank_p_values(differences: np.ndarray) -> np.ndarray:
    """Return the two-sided p-value of Wilcoxon's signed-rank test for each row, ignoring NaN.

    The rules are those of R's ``wilcox.test``. Zeros are dropped. The test is exact for under 50 differences
    without ties or zeros, and else uses the normal approximation with a continuity correction.
    SciPy's test can follow these rules for only one row at a time.

    >>> signed_rank_p_values(np.array([[1.0, 2, 3, 4, 5]]))
    array([0.0625])
    """
    from scipy.special import ndtr
    from scipy.stats import rankdata

    counted = np.abs(differences) > 0
    n = counted.sum(axis=1)
    # What does not count gets the lowest ranks, which are then taken off.
    ranks = rankdata(np.where(counted, np.abs(differences), 0), axis=1) - (~counted).sum(
        axis=1, keepdims=True
    )
    ranks = np.where(counted, ranks, 0)
    positive, squares = (ranks * (differences > 0)).sum(axis=1), (ranks**2).sum(axis=1)
    smaller = np.minimum(positive, n * (n + 1) / 2 - positive)
    with np.errstate(invalid="ignore"):
        p_values = 2 * ndtr(np.minimum(smaller + 0.5 - n * (n + 1) / 4, 0) / np.sqrt(squares / 4))
    has_ties = squares < n * (n + 1) * (2 * n + 1.0) / 6
    for row in np.flatnonzero((n > 0) & (n < EXACT_TEST_BELOW) & ~has_ties & ~(differences == 0).any(axis=1)):
        p_values[row] = min(1, 2 * _signed_rank_cdf(int(n[row]))[int(smaller[row])])
    return p_values


@cache
def _signed_rank_cdf(n: int) -> np.ndarray:
    """Return the chance of at most each sum, when each rank from 1 to n counts with the chance 1/2."""
    chances = np.ones(1)
    for rank in range(1, n + 1):
        chances = (np.pad(chances, (0, rank)) + np.pad(chances, (rank, 0))) / 2
    return chances.cumsum()


def holm(p_values: np.ndarray) -> np.ndarray:
    """Adjust p-values for the number of tests by Holm's method. NaN stays, and is no test.

    >>> holm(np.array([0.04, np.nan, 0.01]))
    array([0.04,  nan, 0.02])
    """
    order = np.argsort(p_values)[: np.count_nonzero(~np.isnan(p_values))]
    adjusted = np.full(len(p_values), np.nan)
    adjusted[order] = np.minimum(np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1)), 1)
    return adjusted
