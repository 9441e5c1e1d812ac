"""How well members did in past rounds, and the weights that follow."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

import hubcore

_LOWEST_LOGIT = -600.0  # keeps a weight above 0, for tasks that the better members skipped
_WIDEST_RATIO = 1e6  # a perfect score must not make a ratio infinite


def quantile_loss(quantiles: np.ndarray, observed: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """The weighted interval score of quantiles (..., tasks, levels) for truth (tasks,)."""
    excess = quantiles - observed[:, None]
    return 2 * (((excess >= 0) - levels) * excess).mean(axis=-1)


def aligned(rows: np.ndarray, owners: Sequence[str], models: Sequence[str]) -> np.ndarray:
    """Rows that belong to ``owners`` in the order of ``models``, with NaN for a model that has none."""
    position = {model: number for number, model in enumerate(owners)}
    padded = np.concatenate([rows, np.full((1, *rows.shape[1:]), np.nan)])
    return padded[[position.get(model, -1) for model in models]]


def locations(members: hubcore.Members) -> np.ndarray:
    """(tasks,): each task's location; all the same in a hub that has none."""
    tasks = members.tasks
    return tasks["location"].to_numpy(str) if "location" in tasks else np.full(len(tasks), "")


def shared_totals(losses: np.ndarray) -> np.ndarray:
    """(models, models): entry a, b is a's summed loss over the tasks that b has a loss for too."""
    return np.nan_to_num(losses) @ ~np.isnan(losses).T


def relative_skill(losses: np.ndarray) -> np.ndarray:
    """Pairwise relative skill from losses (models, tasks); NaN for a model that has no loss.

    The geometric mean of a model's ratios to every model on their shared tasks, its own included:
    Cramer et al. (2022), doi:10.1073/pnas.2113561119.
    """
    scored = (~np.isnan(losses)).astype(float)
    met = scored @ scored.T > 0
    totals = shared_totals(losses)
    totals = np.maximum(totals, np.maximum(totals.T / _WIDEST_RATIO, np.finfo(float).tiny))
    log_ratios = np.log(totals) - np.log(totals.T)
    return np.exp(log_ratios.sum(axis=1) / np.where(met.any(axis=1), met.sum(axis=1), np.nan))


def softmax(logits: np.ndarray) -> np.ndarray:
    """Weights that sum to 1 along the first axis."""
    weights = np.exp(np.maximum(logits - logits.max(axis=0), _LOWEST_LOGIT))
    return weights / weights.sum(axis=0)
