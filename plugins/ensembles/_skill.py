"""How well members did in past rounds, and the weights that follow."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

import hubcore

_LOWEST_LOGIT = -600.0  # keeps a weight above 0, for tasks that the better members skipped
_WIDEST_RATIO = 1e6  # a perfect score must not make a ratio infinite


def window_days(options: Mapping[str, Any]) -> int:
    return 7 * options["window_weeks"]


def past_losses(old: hubcore.Members, scale: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """(models, tasks): WIS for quantiles, absolute error for medians, squared error for means."""
    assert old.observed is not None
    excess = scale(old.values) - scale(old.observed)[:, None]
    if old.output_type == "quantile":
        return 2 * (((excess >= 0) - old.ids.astype(float)) * excess).mean(axis=-1)
    return np.abs(excess[..., 0]) ** (2 if old.output_type == "mean" else 1)


def scored_rounds(request: hubcore.EnsembleRequest) -> list[hubcore.Members]:
    """The past rounds of which some truth is known."""
    return [old for old in request.past if old.observed is not None and not np.isnan(old.observed).all()]


def aligned(rows: np.ndarray, owners: Sequence[str], models: Sequence[str]) -> np.ndarray:
    """Rows that belong to ``owners`` in the order of ``models``, with NaN for a model that has none."""
    position = {model: number for number, model in enumerate(owners)}
    padded = np.concatenate([rows, np.full((1, *rows.shape[1:]), np.nan)])
    return padded[[position.get(model, -1) for model in models]]


def relative_skill(losses: np.ndarray) -> np.ndarray:
    """Pairwise relative skill from losses (models, tasks); NaN for a model that has no loss.

    The geometric mean of a model's ratios to every model on their shared tasks, its own included.
    """
    scored = (~np.isnan(losses)).astype(float)
    met = scored @ scored.T > 0
    totals = np.nan_to_num(losses) @ scored.T  # a, b: the loss of a on the tasks that b has too
    totals = np.maximum(totals, np.maximum(totals.T / _WIDEST_RATIO, np.finfo(float).tiny))
    log_ratios = np.log(totals) - np.log(totals.T)
    return np.exp(log_ratios.sum(axis=1) / np.where(met.any(axis=1), met.sum(axis=1), np.nan))


def softmax(logits: np.ndarray) -> np.ndarray:
    """Weights that sum to 1 along the first axis."""
    weights = np.exp(np.maximum(logits - logits.max(axis=0), _LOWEST_LOGIT))
    return weights / weights.sum(axis=0)
