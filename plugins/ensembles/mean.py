"""The mean ensemble."""

from collections.abc import Callable

import hubcore

from ._weights import (
    AVERAGED_TYPES,
    RoundingOption,
    WeightsOption,
    combined,
    given_weights,
    rounded,
    weighted_mean,
)


def mean(
    request: hubcore.EnsembleRequest, *, weights: WeightsOption = None, rounding: RoundingOption = "none"
) -> hubcore.Combined:
    """The mean of the members' values for each task and output type id, with optional weights.

    Σ w[m] v[m] / Σ w[m] over the members m of a task. For quantiles this is known as Vincent's average.
    Shapes: values (models, tasks, ids), weights (models, tasks), result (tasks, ids).
    """
    members = request.members
    given = given_weights(members, weights)
    return combined(members, rounded(members, weighted_mean(members, given), rounding), given)


@hubcore.hookimpl
def register_ensembles(register: Callable[[hubcore.Ensemble], None]) -> None:
    register(hubcore.Ensemble("mean", mean, output_types=AVERAGED_TYPES))
