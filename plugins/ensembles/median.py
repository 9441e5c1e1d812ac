"""The median ensemble."""

from collections.abc import Callable

import hubcore

from ._weights import (
    AVERAGED_TYPES,
    RoundingOption,
    WeightsOption,
    combined,
    given_weights,
    rounded,
    weighted_median,
)


def median(
    request: hubcore.EnsembleRequest, *, weights: WeightsOption = None, rounding: RoundingOption = "none"
) -> hubcore.Combined:
    """The median of the members' values for each task and output type id, with optional weights.

    The value with half of the weight on each side, as in the COVID-19 Forecast Hub's ensemble (Ray et al.
    2022). Shapes: values (models, tasks, ids), weights (models, tasks), result (tasks, ids).
    """
    members = request.members
    given = given_weights(members, weights)
    # FluSight rounds a member's 37474.00000000001 up, so a median gets no allowance for noise.
    return combined(members, rounded(members, weighted_median(members, given), rounding, noise=0), given)


@hubcore.hookimpl
def register_ensembles(register: Callable[[hubcore.Ensemble], None]) -> None:
    register(hubcore.Ensemble("median", median, output_types=AVERAGED_TYPES))
