"""An ensemble weighted by its members' recent skill."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Annotated, Literal

import numpy as np

import hubcore

from ..forecasters._series import Transform, transformed
from ._members import aligned, locations, past_losses, scored_rounds, skill_of, softmax, window_days
from ._weights import (
    AVERAGED_TYPES,
    RoundingOption,
    combined,
    present,
    rounded,
    weighted_mean,
    weighted_median,
)


def trained(
    request: hubcore.EnsembleRequest,
    *,
    theta: Annotated[
        float, hubcore.Option("How strongly skill counts; 0 gives equal weights.", minimum=0)
    ] = 3.0,
    window_weeks: Annotated[int, hubcore.Option("Weeks of past rounds to learn from.", minimum=1)] = 12,
    min_rounds: Annotated[
        int,
        hubcore.Option(
            "Weights are equal until this many rounds in the window can be scored. Shandross et al. use 12.",
            minimum=1,
        ),
    ] = 1,
    combine: Annotated[
        Literal["mean", "median"], hubcore.Option("Take the weighted mean or the weighted median.")
    ] = "mean",
    top: Annotated[
        int | None, hubcore.Option("Keep only this many of the best members. Default: all.", minimum=1)
    ] = None,
    per_location: Annotated[bool, hubcore.Option("Learn separate weights for each location.")] = False,
    shrinkage: Annotated[
        float,
        hubcore.Option(
            "With per_location: the share of the overall weights in each location's.", minimum=0, maximum=1
        ),
    ] = 0.5,
    transform: Annotated[Transform, hubcore.Option("The scale on which past forecasts are scored.")] = "none",
    rounding: RoundingOption = "none",
) -> hubcore.Combined:
    """A mean or median weighted by a softmax of −theta × recent relative WIS (Shandross et al.).

    w[m] = exp(−θ r[m]) / Σ exp(−θ r), where r is the pairwise relative WIS (Shandross et al. 2025). A member
    with no scored forecast has r = 1. Shapes: values (models, tasks, ids), result (tasks, ids).
    """
    members = request.members
    past = scored_rounds(request)
    weights = np.ones(members.values.shape[:2])
    if len(past) >= min_rounds:
        scale = partial(transformed, transform=transform)
        losses = np.hstack([aligned(past_losses(old, scale), old.models, members.models) for old in past])
        overall = np.nan_to_num(skill_of(losses), nan=1.0)
        skill = overall[:, None] * weights
        weights = softmax(-theta * skill)
        if per_location:
            local = _local_skill(members, past, losses, overall)
            weights = shrinkage * weights + (1 - shrinkage) * softmax(-theta * local)
            skill = shrinkage * skill + (1 - shrinkage) * local
        if top is not None and not np.isnan(losses).all():
            weights = weights * _best(members, weights, skill, top)
    average = weighted_mean if combine == "mean" else weighted_median
    values = rounded(members, average(members, weights), rounding)
    return combined(members, values, weights, why_unused=f"it is not among the best {top}")


def _local_skill(
    members: hubcore.Members, past: Sequence[hubcore.Members], losses: np.ndarray, overall: np.ndarray
) -> np.ndarray:
    """Return relative skill (models, tasks) at each task's location, or overall where there is none."""
    scored_at = np.concatenate([locations(old) for old in past])
    places, place_of_task = np.unique(locations(members), return_inverse=True)
    local = np.column_stack([skill_of(losses[:, scored_at == place]) for place in places])
    return np.where(np.isnan(local), overall[:, None], local)[:, place_of_task]


def _best(members: hubcore.Members, weights: np.ndarray, skill: np.ndarray, top: int) -> np.ndarray:
    """Mark the best members (models, tasks). For a task that they all skipped, take the next best."""
    has_task = present(members)
    best = np.lexsort((skill, -weights), axis=0).argsort(axis=0) < top
    best_present = np.lexsort((skill, -weights, ~has_task), axis=0).argsort(axis=0) < top
    return np.where((best & has_task).any(axis=0), best, best_present & has_task)


@hubcore.hookimpl
def register_ensembles(register: Callable[[hubcore.Ensemble], None]) -> None:
    register(hubcore.Ensemble("trained", trained, output_types=AVERAGED_TYPES, lookback_days=window_days))
