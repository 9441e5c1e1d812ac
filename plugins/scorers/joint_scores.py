"""Scores of whole trajectories X, each of d tasks, against the observed trajectory y.

Shapes: ``observed`` (n, d), ``predicted`` (n, d, draws); each result is (n,).
"""

from collections.abc import Callable
from functools import partial

import numpy as np

import hubcore


def energy_score(observed: np.ndarray, predicted: np.ndarray, ids: np.ndarray) -> np.ndarray:
    """How far whole trajectories were from what happened: the CRPS with Euclidean distances.

    E|X - y| - E|X - X'| / 2 over all pairs of draws (Gneiting and Raftery 2007,
    doi:10.1198/016214506000001437).

    Examples
    --------
    >>> paths = np.array([[[1.0, 4.0], [2.0, 6.0]]])  # (1, 2) and (4, 6)
    >>> energy_score(np.array([[1.0, 2.0]]), paths, np.arange(2))
    array([1.25])
    """
    from scipy.spatial.distance import pdist

    to_truth = np.linalg.norm(predicted - observed[..., None], axis=1).mean(axis=1)
    between = np.array([pdist(paths.T).sum() for paths in predicted])
    return to_truth - between / predicted.shape[2] ** 2


def variogram_score(observed: np.ndarray, predicted: np.ndarray, ids: np.ndarray) -> np.ndarray:
    """How well trajectories caught the differences between their tasks (variogram of order 0.5).

    The sum over all ordered pairs of tasks i, j of (|y_i - y_j|^0.5 - E|X_i - X_j|^0.5)^2
    (Scheuerer and Hamill 2015, doi:10.1175/MWR-D-14-00269.1).

    Examples
    --------
    >>> paths = np.array([[[1.0, 4.0], [2.0, 6.0]]])  # (1, 2) and (4, 6)
    >>> variogram_score(np.array([[1.0, 5.0]]), paths, np.arange(2)).round(2)
    array([1.26])
    """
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
