"""The hubs' flat baseline: a random walk whose steps are the past changes and their negatives."""

import datetime as dt
from collections.abc import Callable
from typing import Annotated

import numpy as np

import hubcore

from ._cadence import following_weekly_reports
from ._random_walk import random_walk
from ._reporting import mask_anomalies, noting_gaps


@following_weekly_reports
@noting_gaps(holiday_dips=False)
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
    values = mask_anomalies(request.series.to_numpy(), request.step_days)  # faulty reports become NaN
    days = np.asarray(request.history.index, "datetime64[D]")

    # Learn from the changes between consecutive reports.
    usable = days >= np.datetime64(since or dt.date.min)
    if pause is not None:
        usable &= (days < np.datetime64(pause[0])) | (days > np.datetime64(pause[1]))
    changes = np.diff(np.where(usable, values, np.nan))
    changes = changes[~np.isnan(changes)]
    if not len(changes):
        raise hubcore.Refusal("it needs two reports in a row")

    # Walk on from the latest report, across any gap at the end of the history.
    reported = np.flatnonzero(~np.isnan(values))
    latest, gap = values[reported[-1]], len(values) - 1 - reported[-1]
    both_ways = np.concatenate([changes, -changes])
    paths, quantiles = random_walk(latest, both_ways, gap + request.steps, request.levels, request.rng)

    # Counts stay whole numbers. Rounding outward keeps the intervals from getting narrower.
    if (values[reported] % 1 == 0).all():
        quantiles = np.where(request.levels < 0.5, np.floor(quantiles), np.ceil(quantiles))
        paths = np.rint(paths)
    return hubcore.Paths(paths[:, gap:], quantiles=quantiles[gap:])


@hubcore.hookimpl
def register_forecasters(register: Callable[[hubcore.Forecaster], None]) -> None:
    register(hubcore.Forecaster("baseline", baseline))
