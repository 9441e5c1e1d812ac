"""The linear pool: a mixture of the members' distributions."""

from collections.abc import Callable
from typing import Annotated

import hubcore

from .._averages import RoundingOption, rounded, weighted_mean
from .._weights import WeightsOption, combined, given_weights, shares
from .samples import pool_samples


def linear_pool(
    request: hubcore.EnsembleRequest,
    *,
    weights: WeightsOption = None,
    n_samples: Annotated[
        int | None,
        hubcore.Option(
            "For samples: how many trajectories to keep. Default: all, within the hub's limits.", minimum=1
        ),
    ] = None,
    rounding: RoundingOption = "none",
) -> hubcore.Combined:
    """A mixture of the members' distributions, with optional weights, as in hubEnsembles.

    F(x) = Σ w[m] F[m](x) over the members m of a task (Stone 1961). Shapes: values (models, tasks, ids),
    weights (models, tasks), result (tasks, ids) or (tasks, draws).
    """
    members = request.members
    given = given_weights(members, weights)
    if members.output_type == "sample":
        return pool_samples(request, given, n_samples)
    if members.output_type == "quantile":
        from .quantiles import pool_quantiles

        values = pool_quantiles(members.values, members.ids.astype(float), shares(members, given))
    else:
        values = weighted_mean(members, given)
    return combined(members, rounded(members, values, rounding), given)


@hubcore.hookimpl
def register_ensembles(register: Callable[[hubcore.Ensemble], None]) -> None:
    register(
        hubcore.Ensemble(
            "linear_pool", linear_pool, output_types=("quantile", "mean", "cdf", "pmf", "sample")
        )
    )
