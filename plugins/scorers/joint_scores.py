"""Scores of whole trajectories. ``observed`` is (n, d) and ``predicted`` (n, d, draws)."""

from collections.abc import Callable
from functools import partial

import numpy as np

import hubcore


def energy_score(observed: np.ndarray, predicted: np.ndarray, ids: np.ndarray) -> np.ndarray:
    """How far whole trajectories were from what happened: the CRPS with Euclidean distances."""
    from scipy.spatial.distance import pdist

    to_truth = np.linalg.norm(predicted - observed[..., None], axis=1).mean(axis=1)
    between = np.array([pdist(paths.T).sum() for paths in predicted])
    return to_truth - between / predicted.shape[2] ** 2


def variogram_score(observed: np.ndarray, predicted: np.ndarray, ids: np.ndarray) -> np.ndarray:
    """How well trajectories caught the differences between their tasks (variogram of order 0.5)."""
    total = np.zeros(len(observed))
    for gap in range(1, observed.shape[1]):
        seen = np.sqrt(np.abs(observed[:, gap:] - observed[:, :-gap]))
        expected = np.sqrt(np.abs(predicted[:, gap:] - predicted[:, :-gap])).mean(axis=2)
        total += 2 * ((seen - expected) ** 2).sum(axis=1)
    return total


@hubcore.hookimpl
def register_scorers(register: Callable[[hubcore.Scorer], None]) -> None:
    declare = partial(hubcore.Scorer, output_type="sample", joint=True)
    register(declare("energy_score", energy_score, in_target_units=True))
    register(declare("variogram_score", variogram_score))
