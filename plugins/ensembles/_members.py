"""What ensembles read from their members: the place and date of each task, and skill in past rounds."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

import hubcore
from hubcore import numerics
from hubcore.numerics import day_numbers

if TYPE_CHECKING:
    import pandas as pd


def task_groups(tasks: pd.DataFrame, columns: list[str]) -> np.ndarray:
    """Return a number from 0 for each task, which is equal for tasks that agree in the columns."""
    if not columns:
        return np.zeros(len(tasks), dtype=int)
    return tasks.groupby(columns, sort=False, dropna=False, observed=True).ngroup().to_numpy()


def locations(members: hubcore.Members) -> np.ndarray:
    """Return each task's location. In a hub without locations all are the same."""
    tasks = members.tasks
    return tasks["location"].to_numpy(str) if "location" in tasks else np.full(len(tasks), "")


def task_days(tasks: pd.DataFrame, column: str) -> np.ndarray:
    """Return a date column as days since 1970, with NaN where there is no date."""
    return day_numbers(tasks[column]) if column in tasks else np.full(len(tasks), np.nan)


def end_days(tasks: pd.DataFrame) -> np.ndarray:
    return task_days(tasks, "target_end_date")


def series_columns(tasks: pd.DataFrame) -> list[str]:
    """Return the task ids that tell one round's time series apart, such as location and age group."""
    # Columns that the end date fixes are the time under another name, or constant.
    most_values = tasks.groupby(end_days(tasks), dropna=False).nunique().max()
    return [column for column in tasks.columns if most_values[column] > 1]


# Skill in past rounds


_LOWEST_LOGIT = -600.0  # keeps a weight above 0, for tasks that the better members skipped
_WIDEST_RATIO = 1e6  # a perfect score must not make a ratio infinite


def window_days(options: Mapping[str, Any]) -> int:
    return 7 * options["window_weeks"]


def past_losses(old: hubcore.Members, scale: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Return losses (models, tasks): WIS of quantiles, absolute error of medians, squared error of means."""
    assert old.observed is not None
    observed, predicted = scale(old.observed), scale(old.values)
    if old.output_type == "quantile":
        return 2 * numerics.pinball_loss(observed, predicted, old.ids.astype(float)).mean(axis=-1)
    return np.abs(predicted[..., 0] - observed) ** (2 if old.output_type == "mean" else 1)


def scored_rounds(request: hubcore.EnsembleRequest) -> list[hubcore.Members]:
    """Return the past rounds of which some truth is known."""
    return [old for old in request.past if old.observed is not None and not np.isnan(old.observed).all()]


def aligned(rows: np.ndarray, owners: Sequence[str], models: Sequence[str]) -> np.ndarray:
    """Reorder rows from the order of ``owners`` to that of ``models``, with NaN for a missing model."""
    position = {model: number for number, model in enumerate(owners)}
    padded = np.concatenate([rows, np.full((1, *rows.shape[1:]), np.nan)])
    return padded[[position.get(model, -1) for model in models]]


def skill_of(losses: np.ndarray) -> np.ndarray:
    """Return each model's relative skill from losses (models, tasks): finite, or NaN if it has no loss."""
    models, tasks = np.nonzero(~np.isnan(losses))
    sums = numerics.pair_sums(models, tasks, losses[models, tasks], len(losses))
    sums[0] = np.maximum(sums[0], sums[0].T / _WIDEST_RATIO)
    return numerics.relative_skill(sums)


def softmax(logits: np.ndarray) -> np.ndarray:
    """Turn logits into weights that sum to 1 along the first axis."""
    weights = np.exp(np.maximum(logits - logits.max(axis=0), _LOWEST_LOGIT))
    return weights / weights.sum(axis=0)
