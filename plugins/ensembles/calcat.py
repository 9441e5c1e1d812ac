"""The ensemble of California's CalCAT: the median, smoothed along the horizons."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated

import numpy as np

import hubcore

from ._members import end_days, series_columns, task_groups
from ._weights import RoundingOption, WeightsOption, combined, given_weights, rounded, shares, weighted_median

if TYPE_CHECKING:
    import pandas as pd

_FEWEST_HORIZONS = 4  # with fewer, cross-validation cannot tell one spline from another


def calcat(
    request: hubcore.EnsembleRequest,
    *,
    degrees_of_freedom: Annotated[
        float | None,
        hubcore.Option(
            "The spline's flexibility: 2 is a straight line, the number of horizons is no smoothing. "
            "Default: chosen for each location by generalised cross-validation.",
            minimum=2,
        ),
    ] = None,
    weights: WeightsOption = None,
    rounding: RoundingOption = "none",
) -> hubcore.Combined:
    """The members' median, then a cubic smoothing spline along the horizons (White et al.).

    The spline f minimises Σ (median[h] - f(h))² + λ ∫ f''(t)² dt for each location.
    Shapes: values (models, tasks, ids), result (tasks, ids).
    """
    members = request.members
    given = given_weights(members, weights)
    values = weighted_median(members, given)
    central = np.abs(members.ids.astype(float) - 0.5).argmin() if members.output_type == "quantile" else 0
    for rows, times in _trajectories(members.tasks, shares(members, given).sum(axis=0) > 0):
        # One smoother for all levels keeps the intervals in step with the median.
        smoother = _spline_smoother(times, values[rows, central], degrees_of_freedom)
        values[rows] = np.sort(smoother @ values[rows], axis=1)
    return combined(members, rounded(members, values, rounding), given)


def _trajectories(tasks: pd.DataFrame, answered: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return the rows and times of each run of tasks that differ only in how far ahead they look."""
    times = end_days(tasks)
    series = task_groups(tasks, series_columns(tasks))
    rows = np.flatnonzero(answered & ~np.isnan(times))
    rows = rows[np.lexsort((times[rows], series[rows]))]
    runs = np.split(rows, np.flatnonzero(np.diff(series[rows])) + 1)
    return [(run, times[run]) for run in runs if len(run) >= _FEWEST_HORIZONS]


def _spline_smoother(times: np.ndarray, values: np.ndarray, degrees_of_freedom: float | None) -> np.ndarray:
    """Return the matrix (I + λK)⁻¹ that turns values into their natural cubic smoothing spline.

    SciPy's ``make_smoothing_spline`` needs five points, and a weekly hub has four horizons.
    """
    gaps = np.diff(times)
    bends = np.diff(np.diff(np.eye(len(times)), axis=0) / gaps[:, None], axis=0)
    beside = np.diag(gaps[1:-1] / 6, 1)
    roughness = bends.T @ np.linalg.solve(np.diag((gaps[:-1] + gaps[1:]) / 3) + beside + beside.T, bends)
    stiffness, modes = np.linalg.eigh(roughness)
    stiffness[:2] = 0  # straight lines cost nothing
    log_penalties = np.linspace(np.log(1e-9 / stiffness[-1]), np.log(1e9 / stiffness[2]), 600)
    removed = 1 - 1 / (1 + np.exp(log_penalties)[:, None] * stiffness)
    if degrees_of_freedom is None:
        cross_validation = removed**2 @ (modes.T @ values) ** 2 / removed.sum(axis=1) ** 2
        log_penalty = log_penalties[cross_validation.argmin()]
    else:
        log_penalty = np.interp(len(times) - degrees_of_freedom, removed.sum(axis=1), log_penalties)
    return modes / (1 + np.exp(log_penalty) * stiffness) @ modes.T


@hubcore.hookimpl
def register_ensembles(register: Callable[[hubcore.Ensemble], None]) -> None:
    register(hubcore.Ensemble("calcat", calcat, output_types=("quantile", "mean", "median")))
