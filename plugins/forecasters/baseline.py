"""The hubs' flat baseline: a random walk whose steps are the past changes and their negatives."""

import datetime as dt
from collections.abc import Callable
from typing import Annotated

import numpy as np

import hubcore
from hubcore.numerics import sorted_quantiles

from ._reporting import following_weekly_reports
from ._series import with_gaps_marked

FIRST_STEP_POINTS = 100_000  # as in FluSight-baseline, whose first horizon this matches exactly
PATH_BUDGET = 200_000  # values simulated for one location
FEWEST_PATHS = 5_000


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
    values, dates = with_gaps_marked(request.series.to_numpy()), request.series.index.date
    reported = np.flatnonzero(~np.isnan(values))
    usable = dates >= (since or dt.date.min)
    if pause is not None:
        usable &= (dates < pause[0]) | (dates > pause[1])
    changes = np.diff(np.where(usable, values, np.nan))
    changes = changes[~np.isnan(changes)]
    if not len(changes):
        raise hubcore.Refusal("it needs two reports in a row")
    latest, steps = values[reported[-1]], request.steps + len(values) - 1 - reported[-1]
    changes = np.sort(np.concatenate([changes, -changes]))

    moves = _evenly_spaced(changes, max(FEWEST_PATHS, min(PATH_BUDGET // steps, FIRST_STEP_POINTS)))
    walks = request.rng.permuted(np.tile(moves, (steps, 1)), axis=1)
    walks[0] = np.maximum(latest + walks[0], 0)
    np.cumsum(walks, axis=0, out=walks)
    ordered = np.sort(walks, axis=1)
    shifts = latest - sorted_quantiles(ordered, np.array([0.5]))
    quantiles = np.maximum(sorted_quantiles(ordered, request.levels) + shifts, 0).round(
        7
    )  # the shift adds noise
    quantiles[0] = sorted_quantiles(
        np.maximum(latest + _evenly_spaced(changes, FIRST_STEP_POINTS), 0), request.levels
    )
    paths = np.maximum(walks[:, :FEWEST_PATHS] + shifts, 0).T
    if (values[reported] % 1 == 0).all():  # counts are rounded outward
        quantiles = np.where(request.levels < 0.5, np.floor(quantiles), np.ceil(quantiles))
        paths = np.rint(paths)
    return hubcore.Paths(paths[:, -request.steps :], quantiles=quantiles[-request.steps :])


def _evenly_spaced(ordered: np.ndarray, count: int) -> np.ndarray:
    return np.interp(np.linspace(0, len(ordered) - 1, count), np.arange(len(ordered)), ordered)


@hubcore.hookimpl
def register_forecasters(register: Callable[[hubcore.Forecaster], None]) -> None:
    register(hubcore.Forecaster("baseline", baseline))
