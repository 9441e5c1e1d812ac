"""The linear pool: a mixture of the members' distributions."""

from collections.abc import Callable
from dataclasses import replace
from typing import Annotated

import numpy as np

import hubcore

from .._weights import (
    RoundingOption,
    WeightsOption,
    combined,
    given_weights,
    present,
    rounded,
    shares,
    weighted_mean,
)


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

    F(x) = Σ w[m] F[m](x) over the members m of a task. Shapes: values (models, tasks, ids),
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


def pool_samples(
    request: hubcore.EnsembleRequest, weights: np.ndarray, n_samples: int | None
) -> hubcore.Combined:
    """Pool samples by taking whole trajectories from each member in proportion to its weight."""
    members = request.members
    least, most = request.n_samples or (1, np.inf)
    if n_samples is not None and not least <= n_samples <= most:
        raise hubcore.HubcoreError(
            f"Option n_samples={n_samples} of ensemble linear_pool is outside the hub's limits. "
            f"Use {least} to {most}, or leave it out."
        )
    offered = present(members) & (weights > 0)
    groups = np.arange(len(members.tasks)) if members.groups is None else members.groups
    used = np.zeros(offered.shape, dtype=bool)
    pools = []
    for group in np.unique(groups[offered.any(axis=0)]):
        models, tasks = _fullest_block(offered, np.flatnonzero(groups == group))
        block = np.ix_(models, tasks)
        used[block] = True
        paths = [draws[:, ~np.isnan(draws).any(axis=0)] for draws in members.values[block]]
        pools.append((tasks, paths, _trajectory_shares(weights[block])))

    # A submission needs the same number of draws for every compound task.
    fullest = max((_size_without_repeats(paths, share) for _, paths, share in pools), default=0)
    size = n_samples or int(min(max(fullest, least), most))
    values = np.full((len(groups), size), np.nan)
    for tasks, paths, share in pools:
        values[tasks] = _drawn(paths, share, size, request.rng)
    answer = combined(members, values, np.where(offered & ~used, 0.0, weights))
    short = np.array(members.models)[offered.any(axis=1) & ~used.any(axis=1)].tolist()
    beyond = np.flatnonzero(offered.any(axis=0) & ~used.any(axis=0)).tolist()
    return replace(
        answer,
        left_out={**answer.left_out, **dict.fromkeys(short, "its trajectories lack tasks that others cover")},
        refused={**answer.refused, **dict.fromkeys(beyond, "too few members' trajectories cover it")},
    )


def _fullest_block(offered: np.ndarray, tasks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Choose the members and tasks of one compound task that keep most forecasts and leave no hole."""
    has = offered[:, tasks]
    covers = has.astype(int) @ ~has.T == 0  # a, b: b has every task of a
    pattern = (covers.sum(axis=1) * has.sum(axis=1)).argmax()
    return np.flatnonzero(covers[pattern]), tasks[has[pattern]]


def _trajectory_shares(weights: np.ndarray) -> np.ndarray:
    share = weights / weights.sum(axis=0)
    if not np.allclose(share, share[:, :1]):
        raise hubcore.HubcoreError(
            "The weights vary along a sample's trajectory, which is drawn whole. "
            "Let them vary only by the hub's compound task ids."
        )
    return share[:, 0]


def _size_without_repeats(paths: list[np.ndarray], share: np.ndarray) -> int:
    return int(min(draws.shape[1] / part for draws, part in zip(paths, share, strict=True)) + 1e-6)


def _drawn(paths: list[np.ndarray], share: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """Draw paths (tasks, size). Each member gives its share, rounded up or down at random."""
    order = rng.permutation(len(paths))
    edges = np.floor(np.round(share[order].cumsum() * size, 6) + rng.random()).astype(int)
    counts = np.diff(edges, prepend=0)[order.argsort()]
    # A member repeats a draw only when it has none left.
    picks = [
        draws[:, np.sort(np.resize(rng.permutation(draws.shape[1]), count))]
        for draws, count in zip(paths, counts, strict=True)
    ]
    return np.hstack(picks)


@hubcore.hookimpl
def register_ensembles(register: Callable[[hubcore.Ensemble], None]) -> None:
    register(
        hubcore.Ensemble(
            "linear_pool", linear_pool, output_types=("quantile", "mean", "cdf", "pmf", "sample")
        )
    )
