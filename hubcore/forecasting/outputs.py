"""Turn one location's quantiles or paths into the output types that a hub asks for."""

from collections.abc import Iterable, Mapping
from functools import cache

import numpy as np

from hubcore.errors import HubcoreError
from hubcore.hub.config import OutputType
from hubcore.hub.matrix import as_number
from hubcore.plugin.forecaster import Paths
from hubcore.plugin.invoke import Answer
from hubcore.quantiles import USUAL_LEVELS, even_draws

USUAL_SAMPLES = 100
DRAWS_FROM_QUANTILES = 1000
OUTERMOST_LEVEL = 1e-4  # stands in for levels 0 and 1, whose quantiles are infinite for most models


def producible(kinds: Mapping[str, OutputType]) -> list[OutputType]:
    """The output types that a forecaster's answer can be turned into."""
    return [
        kind
        for name, kind in kinds.items()
        if name in ("quantile", "sample", "mean", "median")
        or (name == "cdf" and np.isfinite(_numbers(kind)).all())
    ]


@cache
def _numbers(kind: OutputType) -> np.ndarray:
    return np.array([as_number(cell) for cell in kind.ids.all])


@cache
def _levels(kind: OutputType) -> np.ndarray:
    levels = _numbers(kind)
    inner = np.concatenate([levels[(levels > 0) & (levels < 1)], [OUTERMOST_LEVEL, 1 - OUTERMOST_LEVEL]])
    return np.clip(levels, inner.min(), inner.max())


def levels_to_ask(kinds: Iterable[OutputType]) -> np.ndarray:
    """The hub's quantile levels and the median, and the usual levels if other types must be read off them."""
    kinds = list(kinds)
    levels = {0.5, *(level for kind in kinds if kind.name == "quantile" for level in _levels(kind).tolist())}
    if any(_needs_distribution(kind, kinds) for kind in kinds) or len(levels) < 2:
        levels |= set(USUAL_LEVELS)
    return np.array(sorted(levels))


def _needs_distribution(kind: OutputType, kinds: Iterable[OutputType]) -> bool:
    """Whether a type that quantiles only approximate has to be written all the same."""
    exact = any(other.name == "quantile" for other in kinds)
    return kind.name not in ("quantile", "median") and (kind.is_required or not exact)


def id_cells(kind: OutputType) -> list[str | None]:
    if kind.samples is not None:
        return [None] * min(max(kind.samples.minimum, USUAL_SAMPLES), kind.samples.maximum)
    return list(kind.ids.all)


def convert(
    answer: Answer, levels: np.ndarray, kinds: list[OutputType], steps: np.ndarray, observed: np.ndarray
) -> dict[str, np.ndarray]:
    """For each output type, (tasks, ids). ``steps`` count from the history; up to 0 they are ``observed``."""
    ahead = np.maximum(steps, 1) - 1
    past = (steps < 1)[:, None]
    if isinstance(answer, Paths):
        draws = answer.values.T
        quantiles = _quantiles_of(draws, levels) if answer.quantiles is None else answer.quantiles
    else:
        kinds = [k for k in kinds if k.name in ("quantile", "median") or _needs_distribution(k, kinds)]
        quantiles, draws = answer.values, None
    quantiles = np.where(past, observed[:, None], quantiles[ahead])
    outputs = {}
    for kind in kinds:
        if kind.name in ("quantile", "median"):
            outputs[kind.name] = quantiles[
                :, np.searchsorted(levels, _levels(kind) if kind.name == "quantile" else [0.5])
            ]
            continue
        count = len(id_cells(kind)) if kind.name == "sample" else None
        if draws is None:
            own = even_draws(quantiles, levels, count or DRAWS_FROM_QUANTILES)
        else:
            own = np.where(past, observed[:, None], draws[ahead, :count])
        if kind.name == "sample" and own.shape[1] != count:
            raise HubcoreError(f"it returned {own.shape[1]} paths, and the hub asks for {count}")
        if kind.name == "mean":
            own = np.clip(own, kind.minimum, kind.maximum).mean(axis=1, keepdims=True)
        elif kind.name == "cdf":
            own = np.stack([(own <= threshold).mean(axis=1) for threshold in _numbers(kind)], axis=1)
        outputs[kind.name] = own
    return outputs


def _quantiles_of(draws: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Type-7 quantiles of each row. One sort is several times faster than ``np.quantile``'s partitions."""
    ordered, position = np.sort(draws, axis=1), levels * (draws.shape[1] - 1)
    low, high = ordered[:, np.floor(position).astype(int)], ordered[:, np.ceil(position).astype(int)]
    return np.minimum(low + position % 1 * (high - low), high)
