"""Turn one location's quantiles or paths into the output types that a hub asks for."""

from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import pandas as pd

from hubcore.errors import HubcoreError
from hubcore.hub.config.tasks import OutputType
from hubcore.numerics.quantiles import USUAL_LEVELS, even_draws, paths_from_quantiles
from hubcore.plugin.invoke import Answer, quantiles_of, random_stream
from hubcore.plugin.model_kinds import Paths
from hubcore.submissions.matrix import as_number
from hubcore.submissions.write import ModelOutput, within_rules

DRAWS_FROM_QUANTILES = 1000
USUAL_SAMPLES = 100
OUTERMOST_LEVEL = 1e-4  # stands in for levels 0 and 1, whose quantiles are infinite for most models


@dataclass(frozen=True)
class PredictiveDistribution:
    """One location's answer as quantiles or paths over any steps. The history's last date is step 0.

    Attributes
    ----------
    reports
        The location's history, with each gap holding the report before it.
    correlation
        Of the errors at the last ``reported_steps`` dates and at each step ahead. Few answers need it.
    """

    answer: Answer
    levels: np.ndarray
    reports: np.ndarray
    reported_steps: int
    correlation: Callable[[], np.ndarray]
    stream_key: tuple[object, ...]

    @cached_property
    def _ahead(self) -> np.ndarray:
        return quantiles_of(self.answer, self.levels)

    @property
    def last_step(self) -> int:
        return self.answer.values.shape[isinstance(self.answer, Paths)]

    def reports_at(self, steps: np.ndarray) -> np.ndarray:
        return self.reports.take(len(self.reports) - 1 + steps, mode="clip")

    def quantiles(self, steps: np.ndarray) -> np.ndarray:
        """Return (steps, levels). Up to step 0 they are the answer's nowcast, or else the report."""
        reported = np.repeat(self.reports_at(steps)[:, None], len(self.levels), axis=1)
        if self.answer.nowcast is not None:
            nowcast = self.answer.nowcast[np.clip(steps, 1 - len(self.answer.nowcast), 0) - 1]
            reported = np.where(np.isnan(nowcast), reported, nowcast)
        return np.where((steps < 1)[:, None], reported, self._ahead[np.maximum(steps, 1) - 1])

    def paths(self, steps: np.ndarray, count: int | None = None) -> np.ndarray:
        """Return (draws, steps), by default with enough draws for a probability."""
        if isinstance(self.answer, Paths):
            ahead = self.answer.values[:count]
            paths = ahead[:, np.maximum(steps, 1) - 1]
            if (past := steps < 1).any() and self.answer.nowcast is None:
                paths[:, past] = self.reports_at(steps[past])
            elif past.any():  # a path that starts high gets a high nowcast
                ranks = np.argsort(np.argsort(ahead[:, 0]))
                paths[:, past] = even_draws(self.quantiles(steps[past]), self.levels, len(ranks)).T[ranks]
            return paths
        distinct, positions = np.unique(steps, return_inverse=True)
        rows = np.maximum(distinct - 1 + self.reported_steps, 0)
        count = count or DRAWS_FROM_QUANTILES
        rng = random_stream(*self.stream_key, "paths", count)
        correlation = self.correlation()[np.ix_(rows, rows)]
        paths = paths_from_quantiles(self.quantiles(distinct), self.levels, correlation, count, rng)
        return paths[:, positions]


def producible(output_types: Mapping[str, OutputType]) -> list[OutputType]:
    """Return the output types that a forecaster's answer can be turned into."""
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
    """Return the levels of a quantile or median output type."""
    if output_type.name == "median":
        return np.array([0.5])
    levels = _numbers(output_type)
    inner = np.concatenate([levels[(levels > 0) & (levels < 1)], [OUTERMOST_LEVEL, 1 - OUTERMOST_LEVEL]])
    return np.clip(levels, inner.min(), inner.max())


def levels_to_ask(output_types: Iterable[OutputType]) -> np.ndarray:
    """Return the hub's levels and the median, with the usual levels if other types need them."""
    output_types = list(output_types)
    levels = {0.5}.union(*(quantile_levels(one).tolist() for one in output_types if one.name == "quantile"))
    if any(_needs_distribution(output_type, output_types) for output_type in output_types) or len(levels) < 2:
        levels |= set(USUAL_LEVELS)
    return np.array(sorted(levels))


def _needs_distribution(output_type: OutputType, output_types: Iterable[OutputType]) -> bool:
    """Tell whether an output type must be written even from quantiles, which only approximate it."""
    exact = any(other.name == "quantile" for other in output_types)
    is_owed = output_type.name == "sample" or output_type.is_required or not exact
    return output_type.name not in ("quantile", "median") and is_owed


def id_cells(output_type: OutputType) -> list[str | None]:
    if output_type.samples is not None:
        return [None] * min(max(output_type.samples.minimum, USUAL_SAMPLES), output_type.samples.maximum)
    return list(output_type.ids.all)


def convert(
    distribution: PredictiveDistribution, output_types: list[OutputType], steps: np.ndarray
) -> dict[str, np.ndarray]:
    """Return (tasks, ids) for each output type. ``steps`` count from the history."""
    has_paths = isinstance(distribution.answer, Paths)
    quantiles, outputs = distribution.quantiles(steps), {}
    for output_type in output_types:
        if output_type.name in ("quantile", "median"):
            cells = quantiles[:, np.searchsorted(distribution.levels, quantile_levels(output_type))]
        elif not (has_paths or _needs_distribution(output_type, output_types)):
            continue
        elif output_type.name == "sample":
            cells = distribution.paths(steps, count := len(id_cells(output_type))).T
            if cells.shape[1] != count:
                raise HubcoreError(f"it returned {cells.shape[1]} paths, and the hub asks for {count}")
        elif output_type.name == "mean":
            draws = np.clip(distribution.paths(steps), output_type.minimum, output_type.maximum)
            cells = draws.mean(axis=0)[:, None]
        else:
            draws = distribution.paths(steps)
            cells = np.stack(
                [(draws <= threshold).mean(axis=0) for threshold in _numbers(output_type)], axis=1
            )
        outputs[output_type.name] = cells
    return outputs


def _whole(values: np.ndarray, output_type: OutputType) -> np.ndarray:
    """Round quantiles outward, as ensembles do, and samples to the nearest whole number."""
    if output_type.name == "sample":
        return np.rint(values)
    slack = 1e-12 * np.abs(values)  # 3 + 4e-16 is 3, not 4
    return np.where(quantile_levels(output_type) < 0.5, np.floor(values + slack), np.ceil(values - slack))


class OutputValues:
    """The values of one model task's output types, filled in a location at a time."""

    def __init__(self, target: str, output_types: list[OutputType], tasks: pd.DataFrame) -> None:
        self.target, self.output_types, self.tasks = target, output_types, tasks
        self.values: dict[str, np.ndarray] = {}

    def put(self, output_type: str, rows: np.ndarray, cells: np.ndarray) -> None:
        if output_type not in self.values:
            self.values[output_type] = np.full((len(self.tasks), cells.shape[1]), np.nan)
        self.values[output_type][rows] = cells

    def blocks(self, rounded: Container[tuple[str, str]]) -> Iterator[ModelOutput]:
        for output_type in self.output_types:
            if output_type.name in self.values:
                values = self.values[output_type.name]
                if (self.target, output_type.name) in rounded:
                    values = _whole(values, output_type)
                values = within_rules(values, output_type)
                block = ModelOutput(self.target, output_type, self.tasks, id_cells(output_type), values)
                yield block.only(~np.isnan(values).all(axis=1))
