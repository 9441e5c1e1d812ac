"""Intervals for a point forecaster, from the errors that it made at earlier origins."""

import numpy as np

import hubcore

ERROR_DAYS = 365  # origins older than this are left out
_ENOUGH_ERRORS = 5


def quantiles_from_past_errors(observed: np.ndarray, predicted: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Quantiles (steps, levels) whose median is the last row of ``predicted``.

    Row t of ``predicted`` (origins, steps) is the forecast made at ``observed[t]``. Errors are taken
    on the square-root scale, so that they shrink with the counts, and each counts with both signs.
    A step with few errors takes the spread of the last step with enough, widened like a random walk.
    """
    steps = predicted.shape[1]
    padded = np.concatenate([np.sqrt(observed[1:]), np.full(steps, np.nan)])
    outcomes = np.lib.stride_tricks.sliding_window_view(padded, steps)
    sizes = np.sort(np.abs(outcomes - np.sqrt(predicted)).T, axis=1)  # NaN sorts last
    counts = np.count_nonzero(~np.isnan(sizes), axis=1)
    if not counts[0]:
        raise hubcore.Refusal("intervals need past errors, and there are no two reports in a row")

    step = np.arange(steps)
    source = np.maximum.accumulate(np.where(counts >= _ENOUGH_ERRORS, step, 0))[:, None]
    # The quantiles of (-sizes, sizes), interpolated linearly, without building that array.
    position = np.abs(levels - 0.5) * (2 * counts[source] - 1) - 0.5
    below = np.floor(position).astype(int)
    lower = np.where(below < 0, -sizes[source, 0], sizes[source, np.maximum(below, 0)])
    upper = sizes[source, np.minimum(below + 1, counts[source] - 1)]
    shifts = np.sign(levels - 0.5) * (lower + (position - below) * (upper - lower))
    shifts *= np.sqrt((step[:, None] + 1) / (source + 1))

    point = predicted[-1][:, None]
    return np.where(shifts == 0, point, np.maximum(np.sqrt(point) + shifts, 0.0) ** 2)
