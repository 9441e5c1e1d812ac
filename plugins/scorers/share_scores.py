"""Scores of shares that sum to 1, against counts, as the SARS-CoV-2 Variant Nowcast Hub defines them.

The hub's rules are at github.com/reichlab/variant-nowcast-hub, under "Model evaluation".
Shapes: ``counts`` (n, categories) with a positive total N in each row, ``predicted``
(n, categories, draws) with one draw for a mean; each result is (n,).
"""

import zlib
from collections.abc import Callable
from functools import partial

import numpy as np

import hubcore

DRAWS_PER_SAMPLE = 100


def brier(counts: np.ndarray, predicted: np.ndarray, ids: np.ndarray) -> np.ndarray:
    """Brier score: the squared error of the mean shares for each case counted, from 0 (best) to 1.

    Half the sum over categories of (c (1 - p)^2 + (N - c) p^2) / N, for the count c and the mean share p.
    It is half the mean of the usual Brier score over the N cases.

    Examples
    --------
    >>> brier(np.array([[3.0, 1.0]]), np.array([[[0.5], [0.5]]]), np.array([None]))
    array([0.25])
    """
    shares, observed = predicted.mean(axis=2), counts / counts.sum(axis=1, keepdims=True)
    return (observed * (1 - shares) ** 2 + (1 - observed) * shares**2).sum(axis=1) / 2


def multinomial_energy(counts: np.ndarray, predicted: np.ndarray, ids: np.ndarray) -> np.ndarray:
    """Energy score of the counts that the sampled shares imply, given the total that was counted.

    Each sample gives 100 multinomial draws X of size N. The score is E|X - c| - E|X - X'| / 2 with
    Euclidean distances (Gneiting and Raftery 2007, doi:10.1198/016214506000001437).
    X' is X shuffled, which has the same expectation as all 10^8 pairs of 10,000 draws. The seed
    comes from the forecast, so its score is the same in every run.

    Examples
    --------
    A forecast that is sure of the first category is off by (1, -1):

    >>> multinomial_energy(np.array([[3.0, 1.0]]), np.array([[[1.0], [0.0]]]), np.arange(1)).round(3)
    array([1.414])
    """
    scores = np.full(len(counts), np.nan)
    for row in np.flatnonzero((counts == np.rint(counts)).all(axis=1)):
        samples = (predicted[row] / predicted[row].sum(axis=0)).T
        rng = np.random.default_rng(zlib.crc32(counts[row].tobytes() + predicted[row].tobytes()))
        draws = rng.multinomial(int(counts[row].sum()), np.repeat(samples, DRAWS_PER_SAMPLE, axis=0))
        to_truth = np.linalg.norm(draws - counts[row], axis=1).mean()
        between = np.linalg.norm(draws - draws[rng.permutation(len(draws))], axis=1).mean()
        scores[row] = to_truth - between / 2
    return scores


@hubcore.hookimpl
def register_scorers(register: Callable[[hubcore.Scorer], None]) -> None:
    declare = partial(hubcore.Scorer, compositional=True)
    register(declare("brier", brier, output_type="mean"))
    register(declare("brier", brier, output_type="sample"))
    register(
        declare(
            "multinomial_energy",
            multinomial_energy,
            output_type="sample",
            undefined_when="the truth is not whole counts",
        )
    )
