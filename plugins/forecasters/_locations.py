"""Run a forecaster of one location on all the locations of a request."""

from collections.abc import Callable

import numpy as np

import hubcore


def as_quantiles(answer: hubcore.Quantiles | hubcore.Paths, levels: np.ndarray) -> hubcore.Quantiles:
    if isinstance(answer, hubcore.Quantiles):
        return answer
    return hubcore.Quantiles(np.moveaxis(np.quantile(answer.values, levels, axis=-2), 0, -1), answer.refused)


def for_each_location(
    forecaster: Callable[[hubcore.ForecastRequest], hubcore.Quantiles | hubcore.Paths],
    request: hubcore.ForecastRequest,
) -> hubcore.Quantiles:
    """Quantiles (locations, steps, levels), with the reason for each location that was refused."""
    values = np.zeros((request.history.shape[1], request.steps, len(request.levels)))
    refused = {}
    for position, location in enumerate(request.history.columns):
        try:
            answer = as_quantiles(forecaster(request.for_location(location)), request.levels)
            values[position] = answer.values[-request.steps :]
        except hubcore.Refusal as refusal:
            refused[location] = str(refusal)
    return hubcore.Quantiles(values, refused)
