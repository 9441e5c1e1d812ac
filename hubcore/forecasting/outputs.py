"""Turn one location's quantiles or paths into the output types that a hub asks for."""

from collections.abc import Iterable, Iterator, Mapping
from functools import cache

import numpy as np
import pandas as pd

from hubcore.errors import HubcoreError
from hubcore.forecasting.outlook import Outlook
from hubcore.hub.config.tasks import OutputType
from hubcore.numerics.quantiles import USUAL_LEVELS
from hubcore.submissions.blocks import Block, within_rules
from hubcore.submissions.matrix import as_number

USUAL_SAMPLES = 100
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
def quantile_levels(output_type: OutputType) -> np.ndarray:
    """The levels of a quantile or median output type."""
    if output_type.name == "median":
        return np.array([0.5])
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
            for level in quantile_levels(output_type).tolist()
        ),
    }
    if any(_needs_distribution(output_type, output_types) for output_type in output_types) or len(levels) < 2:
        levels |= set(USUAL_LEVELS)
    return np.array(sorted(levels))


def _needs_distribution(output_type: OutputType, output_types: Iterable[OutputType]) -> bool:
    """Whether a type that quantiles only approximate is written all the same, as samples are."""
    exact = any(other.name == "quantile" for other in output_types)
    is_owed = output_type.name == "sample" or output_type.is_required or not exact
    return output_type.name not in ("quantile", "median") and is_owed


def id_cells(output_type: OutputType) -> list[str | None]:
    if output_type.samples is not None:
        return [None] * min(max(output_type.samples.minimum, USUAL_SAMPLES), output_type.samples.maximum)
    return list(output_type.ids.all)


def convert(outlook: Outlook, output_types: list[OutputType], steps: np.ndarray) -> dict[str, np.ndarray]:
    """For each output type, (tasks, ids). ``steps`` count from the history."""
    if outlook.own_draws is None:
        output_types = [
            output_type
            for output_type in output_types
            if output_type.name in ("quantile", "median") or _needs_distribution(output_type, output_types)
        ]
    quantiles, outputs = outlook.quantiles(steps), {}
    for output_type in output_types:
        if output_type.name in ("quantile", "median"):
            cells = quantiles[:, np.searchsorted(outlook.levels, quantile_levels(output_type))]
        elif output_type.name == "sample":
            cells = outlook.paths(steps, count := len(id_cells(output_type))).T
            if cells.shape[1] != count:
                raise HubcoreError(f"it returned {cells.shape[1]} paths, and the hub asks for {count}")
        elif output_type.name == "mean":
            draws = np.clip(outlook.paths(steps), output_type.minimum, output_type.maximum)
            cells = draws.mean(axis=0)[:, None]
        else:
            draws = outlook.paths(steps)
            cells = np.stack(
                [(draws <= threshold).mean(axis=0) for threshold in _numbers(output_type)], axis=1
            )
        outputs[output_type.name] = cells
    return outputs


class Cells:
    """The values of one model task's output types, filled in a location at a time."""

    def __init__(self, target: str, output_types: list[OutputType], tasks: pd.DataFrame) -> None:
        self.target, self.output_types, self.tasks = target, output_types, tasks
        self.values: dict[str, np.ndarray] = {}

    def put(self, output_type: str, rows: np.ndarray, cells: np.ndarray) -> None:
        if output_type not in self.values:
            self.values[output_type] = np.full((len(self.tasks), cells.shape[1]), np.nan)
        self.values[output_type][rows] = cells

    def blocks(self) -> Iterator[Block]:
        for output_type in self.output_types:
            if output_type.name in self.values:
                values = within_rules(self.values[output_type.name], output_type)
                block = Block(self.target, output_type, self.tasks, id_cells(output_type), values)
                yield block.only(~np.isnan(values).all(axis=1))
