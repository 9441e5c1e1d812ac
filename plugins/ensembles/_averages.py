"""The weighted mean and median of the members' values, id by id."""

from __future__ import annotations

from typing import Annotated, Literal

import numpy as np

import hubcore

from ._weights import shares

AVERAGED_TYPES = ("quantile", "mean", "median", "cdf", "pmf")

Rounding = Literal["none", "outward"]
RoundingOption = Annotated[
    Rounding,
    hubcore.Option(
        "outward makes quantiles of counts whole, as FluSight does: down below level 0.5, up from there. "
        "Proportions, rates and other output types are not rounded."
    ),
]

_NOISE = 1e-12


def weighted_mean(members: hubcore.Members, weights: np.ndarray) -> np.ndarray:
    """(tasks, ids) from weights of shape (models, tasks)."""
    values = members.values
    mean = np.einsum("mt,mti->ti", shares(members, weights), np.nan_to_num(values))
    # Members that agree must give exactly their value: a probability of 1 + 2e-16 is invalid.
    return np.clip(mean, np.fmin.reduce(values), np.fmax.reduce(values))


def weighted_median(members: hubcore.Members, weights: np.ndarray) -> np.ndarray:
    """(tasks, ids): the value with half the weight on each side, or the midpoint of two such."""
    if weights.min() == weights.max() > 0:
        return plain_median(members.values)
    order = np.argsort(members.values, axis=0)
    ordered = np.take_along_axis(members.values, order, axis=0)
    cumulative = np.take_along_axis(shares(members, weights)[..., None], order, axis=0).cumsum(axis=0)
    middle = np.stack([(cumulative > 0.5 + side).argmax(axis=0) for side in (-_NOISE, _NOISE)])
    return np.take_along_axis(ordered, middle, axis=0).mean(axis=0)


def plain_median(values: np.ndarray) -> np.ndarray:
    """The median along the first axis, ignoring NaN; far faster than ``np.nanmedian``, and silent."""
    count = (~np.isnan(values)).sum(axis=0)
    middle = np.stack([(count - 1) // 2, count // 2])
    return np.take_along_axis(np.sort(values, axis=0), middle, axis=0).mean(axis=0)


def rounded(
    members: hubcore.Members, values: np.ndarray, rounding: Rounding, noise: float = _NOISE
) -> np.ndarray:
    if rounding == "none" or members.output_type != "quantile" or not members.is_count:
        return values
    slack = noise * np.abs(values)  # a mean of 3 + 4e-16 is 3, not 4
    return np.where(members.ids.astype(float) < 0.5, np.floor(values + slack), np.ceil(values - slack))
