"""Quantiles for the dates up to the history's last row, which some hubs ask for too."""

import numpy as np

from hubcore.numerics.quantiles import sorted_quantiles
from hubcore.plugin.kinds.forecaster import ForecastRequest, Paths, Quantiles


def quantiles_of(answer: Quantiles | Paths, levels: np.ndarray) -> np.ndarray:
    """One location's answer as (steps, levels)."""
    if isinstance(answer, Quantiles):
        return answer.values
    if answer.quantiles is not None:
        return answer.quantiles
    return sorted_quantiles(np.sort(answer.values.T), levels)


def nowcast_for(
    answer: Quantiles | Paths, request: ForecastRequest, local_request: ForecastRequest
) -> np.ndarray | None:
    """(``request.reported_steps``, levels) for one location, NaN where the report itself is the answer.

    A location that reports late has not reported the last of these dates, so they are forecast.
    """
    silent_steps = local_request.steps - request.steps
    if not request.reported_steps or (answer.nowcast is None and not silent_steps):
        return None
    rows = np.full((request.reported_steps + silent_steps, len(request.levels)), np.nan)
    if silent_steps:
        quantiles = quantiles_of(answer, request.levels)
        from_last_report = len(quantiles) == local_request.steps
        rows[-silent_steps:] = (
            quantiles[:silent_steps]
            if from_last_report
            else _bridge(local_request.series.iloc[-1], quantiles[0], request.levels, silent_steps)
        )
    if answer.nowcast is not None:
        # The nowcast ends where the history that the forecaster was given ends.
        end = len(rows) - (silent_steps if silent_steps and from_last_report else 0)
        stated = answer.nowcast[-end:]
        np.copyto(rows[end - len(stated) : end], stated, where=~np.isnan(stated))
    return rows[-request.reported_steps :]


def _bridge(last_report: float, first_step: np.ndarray, levels: np.ndarray, steps: int) -> np.ndarray:
    """(steps, levels) between a report and the first step of a forecast for all locations at once.

    As in a random walk with drift, the median moves with time and the spread with its root.

    >>> _bridge(100.0, np.array([80.0, 140.0, 200.0]), np.array([0.1, 0.5, 0.9]), 3)[0]
    array([ 80., 110., 140.])
    """
    median = np.interp(0.5, levels, first_step)
    elapsed = (np.arange(1, steps + 1) / (steps + 1))[:, None]
    return last_report + (median - last_report) * elapsed + (first_step - median) * np.sqrt(elapsed)
