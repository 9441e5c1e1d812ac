"""The hubs' flat baseline: a random walk whose steps are the past changes and their negatives."""

import datetime as dt
import itertools
from collections.abc import Callable
from functools import lru_cache
from typing import Annotated

import numpy as np

import hubcore
from hubcore.numerics import sorted_quantiles

from ._cadence import following_weekly_reports
from ._reporting import mask_anomalies

FIRST_STEP_POINTS = 100_000  # as in FluSight-baseline, whose first horizon this matches exactly
# Walks are the points of a shifted Korobov lattice, as exact as five times as many random ones.
WALKS, LATTICE_GENERATOR = 10_007, 2306
PATHS = 5_000


@following_weekly_reports
def baseline(
    request: hubcore.ForecastRequest,
    *,
    since: Annotated[dt.date | None, hubcore.Option("Use changes from this date on.")] = None,
    pause: Annotated[
        tuple[dt.date, dt.date] | None, hubcore.Option("The first and last date of a stretch to leave out.")
    ] = None,
) -> hubcore.Paths:
    """The latest value, held flat, with intervals from all past changes.

    y[T+h] = y[T] + e[1] + ... + e[h], with each e drawn from the past changes and their negatives, as in
    the hubs' baselines (Cramer et al. 2022). Returns paths (draws, steps) and quantiles (steps, levels).
    """
    values = mask_anomalies(request.history.to_numpy()[:, 0])
    days = np.asarray(request.history.index, "datetime64[D]")
    reported = np.flatnonzero(~np.isnan(values))
    usable = days >= np.datetime64(since or dt.date.min)
    if pause is not None:
        usable &= (days < np.datetime64(pause[0])) | (days > np.datetime64(pause[1]))
    changes = np.diff(np.where(usable, values, np.nan))
    changes = changes[~np.isnan(changes)]
    if not len(changes):
        raise hubcore.Refusal("it needs two reports in a row")
    latest, steps = values[reported[-1]], request.steps + len(values) - 1 - reported[-1]
    changes = np.sort(np.concatenate([changes, -changes]))

    moves = np.tile(_evenly_spaced(changes, WALKS, np.arange(WALKS)), 2)
    walks = moves[_lattice(steps) + request.rng.integers(WALKS, size=(steps, 1))]
    walks[0] = np.maximum(latest + walks[0], 0)
    for before, step in itertools.pairwise(walks):  # several times quicker than cumsum down the columns
        step += before
    ordered = np.vstack(
        [np.maximum(latest + moves[:WALKS], 0), walks[1:]]
    )  # the first step takes each move once
    ordered[1:].sort()
    shifts = latest - sorted_quantiles(ordered, np.array([0.5]))
    quantiles = np.maximum(sorted_quantiles(ordered, request.levels) + shifts, 0)
    quantiles = quantiles.round(7)  # the shift adds noise
    quantiles[0] = _first_step(latest, changes, request.levels)
    paths = np.maximum(walks.take(request.rng.permutation(WALKS)[:PATHS], axis=1) + shifts, 0).T
    if (values[reported] % 1 == 0).all():  # counts are rounded outward
        quantiles = np.where(request.levels < 0.5, np.floor(quantiles), np.ceil(quantiles))
        paths = np.rint(paths)
    return hubcore.Paths(paths[:, -request.steps :], quantiles=quantiles[-request.steps :])


@lru_cache(maxsize=8)
def _lattice(steps: int) -> np.ndarray:
    """(steps, walks): the rank of each move. Every step uses each rank once."""
    return np.outer([pow(LATTICE_GENERATOR, step, WALKS) for step in range(steps)], np.arange(WALKS)) % WALKS


def _evenly_spaced(ordered: np.ndarray, count: int, ranks: np.ndarray) -> np.ndarray:
    """Those of ``count`` evenly spaced quantiles of the values that have these ranks."""
    return np.interp(ranks * ((len(ordered) - 1) / (count - 1)), np.arange(len(ordered)), ordered)


def _first_step(latest: float, changes: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """The quantiles of ``FIRST_STEP_POINTS`` outcomes, from only the two that lie around each level."""
    position = levels * (FIRST_STEP_POINTS - 1)
    around = np.array([np.floor(position), np.ceil(position)])
    low, high = np.maximum(latest + _evenly_spaced(changes, FIRST_STEP_POINTS, around), 0)
    return np.minimum(low + position % 1 * (high - low), high)


@hubcore.hookimpl
def register_forecasters(register: Callable[[hubcore.Forecaster], None]) -> None:
    register(hubcore.Forecaster("baseline", baseline))
