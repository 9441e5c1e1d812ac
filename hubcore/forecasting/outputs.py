"""Turn one location's quantiles or paths into the output types that a hub asks for."""

from collections.abc import Iterable, Mapping
from functools import cache

import numpy as np

from hubcore.errors import HubcoreError
from hubcore.hub.config.tasks import OutputType
from hubcore.hub.submissions.matrix import as_number
from hubcore.numerics.quantiles import USUAL_LEVELS, even_draws
from hubcore.plugin.invoke import Answer
from hubcore.plugin.kinds.forecaster import Paths
from hubcore.plugin.reported_dates import quantiles_of

USUAL_SAMPLES = 100
DRAWS_FROM_QUANTILES = 1000
OUTERMOST_LEVEL = 1e-4  # stands in for levels 0 and 1, whose quantiles are infinite for most models


def producible(output_types: Mapping[str, OutputType]) -> list[OutputType]:
    """The output types that a forecaster's answer can be turned into."""
    return [
        output_type
        for name, output_type in output_types.items()
        if name in ("quantile", "sample", "mean", "median")
        or (name == "cdf" and np.isfinite(_numbers(output_type)).all())
    ]


@cache
def _numbers(output_type: OutputType) -> np.ndarray:
    return np.array([as_number(cell) for cell in output_type.ids.all])


@cache
def _levels(output_type: OutputType) -> np.ndarray:
    levels = _numbers(output_type)
    inner = np.concatenate([levels[(levels > 0) & (levels < 1)], [OUTERMOST_LEVEL, 1 - OUTERMOST_LEVEL]])
    return np.clip(levels, inner.min(), inner.max())


def levels_to_ask(output_types: Iterable[OutputType]) -> np.ndarray:
    """The hub's quantile levels and the median, and the usual levels if other types must be read off them."""
    output_types = list(output_types)
    levels = {
        0.5,
        *(
            level
            for output_type in output_types
            if output_type.name == "quantile"
            for level in _levels(output_type).tolist()
        ),
    }
    if any(_needs_distribution(output_type, output_types) for output_type in output_types) or len(levels) < 2:
        levels |= set(USUAL_LEVELS)
    return np.array(sorted(levels))


def _needs_distribution(output_type: OutputType, output_types: Iterable[OutputType]) -> bool:
    """Whether a type that quantiles only approximate has to be written all the same."""
    exact = any(other.name == "quantile" for other in output_types)
    return output_type.name not in ("quantile", "median") and (output_type.is_required or not exact)


def id_cells(output_type: OutputType) -> list[str | None]:
    if output_type.samples is not None:
        return [None] * min(max(output_type.samples.minimum, USUAL_SAMPLES), output_type.samples.maximum)
    return list(output_type.ids.all)


def convert(
    answer: Answer,
    levels: np.ndarray,
    output_types: list[OutputType],
    steps: np.ndarray,
    observed: np.ndarray,
) -> dict[str, np.ndarray]:
    """For each output type, (tasks, ids). ``steps`` count from the history.

    Up to step 0 the values are the answer's nowcast, or else the ``observed`` ones.
    """
    ahead = np.maximum(steps, 1) - 1
    past = (steps < 1)[:, None]
    if isinstance(answer, Paths):
        draws = answer.values.T
    else:
        output_types = [
            k
            for k in output_types
            if k.name in ("quantile", "median") or _needs_distribution(k, output_types)
        ]
        draws = None
    reported = np.repeat(observed[:, None], len(levels), axis=1)
    if answer.nowcast is not None:
        nowcast = answer.nowcast[np.clip(steps, 1 - len(answer.nowcast), 0) - 1]
        reported = np.where(np.isnan(nowcast), reported, nowcast)
    quantiles = np.where(past, reported, quantiles_of(answer, levels)[ahead])
    outputs = {}
    for output_type in output_types:
        if output_type.name in ("quantile", "median"):
            outputs[output_type.name] = quantiles[
                :, np.searchsorted(levels, _levels(output_type) if output_type.name == "quantile" else [0.5])
            ]
            continue
        count = len(id_cells(output_type)) if output_type.name == "sample" else None
        if draws is None:
            cells = even_draws(quantiles, levels, count or DRAWS_FROM_QUANTILES)
        else:
            cells = draws[ahead, :count]
            if past.any():  # a path that starts high gets a high nowcast
                ranks = np.argsort(np.argsort(draws[0, :count]))
                cells = np.where(past, even_draws(reported, levels, len(ranks))[:, ranks], cells)
        if output_type.name == "sample" and cells.shape[1] != count:
            raise HubcoreError(f"it returned {cells.shape[1]} paths, and the hub asks for {count}")
        if output_type.name == "mean":
            cells = np.clip(cells, output_type.minimum, output_type.maximum).mean(axis=1, keepdims=True)
        elif output_type.name == "cdf":
            cells = np.stack(
                [(cells <= threshold).mean(axis=1) for threshold in _numbers(output_type)], axis=1
            )
        outputs[output_type.name] = cells
    return outputs
