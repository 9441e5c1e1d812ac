"""How well members did in past rounds, and the weights that follow."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

import hubcore
from hubcore import numerics

_LOWEST_LOGIT = -600.0  # keeps a weight above 0, for tasks that the better members skipped
_WIDEST_RATIO = 1e6  # a perfect score must not make a ratio infinite


def window_days(options: Mapping[str, Any]) -> int:
    return 7 * options["window_weeks"]


def past_losses(old: hubcore.Members, scale: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """(models, tasks): WIS for quantiles, absolute error for medians, squared error for means."""
    assert old.observed is not None
    observed, predicted = scale(old.observed), scale(old.values)
    if old.output_type == "quantile":
        return 2 * numerics.pinball_loss(observed, predicted, old.ids.astype(float)).mean(axis=-1)
    return np.abs(predicted[..., 0] - observed) ** (2 if old.output_type == "mean" else 1)


def scored_rounds(request: hubcore.EnsembleRequest) -> list[hubcore.Members]:
    """The past rounds of which some truth is known."""
    return [old for old in request.past if old.observed is not None and not np.isnan(old.observed).all()]


def aligned(rows: np.ndarray, owners: Sequence[str], models: Sequence[str]) -> np.ndarray:
    """Rows that belong to ``owners`` in the order of ``models``, with NaN for a model that has none."""
    position = {model: number for number, model in enumerate(owners)}
    padded = np.concatenate([rows, np.full((1, *rows.shape[1:]), np.nan)])
    return padded[[position.get(model, -1) for model in models]]


def skill_of(losses: np.ndarray) -> np.ndarray:
    """(models,): relative skill from losses (models, tasks), always finite; NaN for a model with none."""
    models, tasks = np.nonzero(~np.isnan(losses))
    sums = numerics.pair_sums(models, tasks, losses[models, tasks], len(losses))
    sums[0] = np.maximum(sums[0], sums[0].T / _WIDEST_RATIO)
    return numerics.relative_skill(sums)


def softmax(logits: np.ndarray) -> np.ndarray:
    """Weights that sum to 1 along the first axis."""
    weights = np.exp(np.maximum(logits - logits.max(axis=0), _LOWEST_LOGIT))
    return weights / weights.sum(axis=0)
