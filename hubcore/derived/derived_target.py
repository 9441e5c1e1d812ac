"""One derived target: which dates each of its tasks rests on, and its result on trajectories."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hubcore.derived.seasons import Season, id_days, season_of
from hubcore.errors import HubcoreError
from hubcore.hub.config.tasks import OutputType, Target
from hubcore.numerics import day_numbers
from hubcore.numerics.grouping import group
from hubcore.observations.oracle import NUMERIC_TYPES
from hubcore.observations.task_columns import TaskColumns
from hubcore.plugin.invoke import derived_results, random_stream
from hubcore.plugin.model_kinds import Derivation, Trajectories
from hubcore.submissions.matrix import as_number, canonical_id

_TIE_BREAK = 1e-9  # relative to the values; a forecast shares a tie among its dates


@dataclass(frozen=True)
class Terms:
    """The options, seasons and locations for reference dates from ``start`` to ``end`` (days since 1970)."""

    start: float
    end: float
    options: Mapping[str, Any]
    seasons: Sequence[Season]
    locations: pd.DataFrame

    @cached_property
    def _facts(self) -> tuple[dict[str, int], list[str], np.ndarray]:
        rows = {label: row for row, label in enumerate(self.locations.index)}
        table = np.pad(self.locations.to_numpy(float).T, ((0, 0), (0, 1)), constant_values=np.nan)
        return rows, self.locations.columns.tolist(), table

    def facts(self, labels: Iterable[str], count: int) -> dict[str, np.ndarray]:
        """Return each column of ``locations`` for ``count`` trajectories; NaN for an unlisted series."""
        row_of, names, table = self._facts
        chosen = table[:, [row_of.get(label, -1) for label in labels]]
        return dict(zip(names, np.broadcast_to(chosen, (len(names), count)), strict=True))


class Span(NamedTuple):
    """What some tasks share: their first and last date, their horizon, and their place in ``terms``."""

    first: int
    last: int
    horizon: int | None
    period: int

    def days(self, on_day: int, step_days: int) -> np.ndarray:
        """Return the span's dates for a series that has a value ``on_day``."""
        return np.arange(self.first + (on_day - self.first) % step_days, self.last + 1, step_days)


@dataclass(frozen=True)
class DerivedTarget:
    """A target, its source, and the derivation that links them. It is small enough to go to a worker.

    Attributes
    ----------
    terms
        The periods of ``hubcore.yml``, and last what holds outside them.
    from_horizon
        Where the span of a task begins; None if that is the start of the season.
    """

    target: Target
    source: Target
    plugin: Derivation
    terms: Sequence[Terms]
    columns: TaskColumns
    step_days: int
    categories: Sequence[str] = ()
    from_horizon: int | None = None

    @property
    def ends_on_target_date(self) -> bool:
        return self.plugin.span != "season" or (self.target.is_step_ahead and self.plugin.returns != "date")

    def gives(self, output_type: OutputType) -> bool:
        """Tell whether results can be put as this output type."""
        if output_type.name in NUMERIC_TYPES:
            return self.plugin.returns == "number"
        exact = output_type.name == "cdf" or self.plugin.returns != "number"
        return exact and not np.isnan(self.on_result_scale(output_type.ids.all)).all()

    def on_result_scale(self, ids: Iterable[Any]) -> np.ndarray:
        """Return the result that each id of a pmf or cdf stands for; NaN if there is none."""
        if self.plugin.returns == "date":
            return id_days(ids)
        if self.plugin.returns == "number":
            return np.array([as_number(label) for label in ids])
        place = {canonical_id(label): number for number, label in enumerate(self.categories)}
        return np.array([place.get(canonical_id(str(label)), np.nan) for label in ids], dtype=float)

    def spans(
        self, tasks: pd.DataFrame, reference: pd.Timestamp | None = None
    ) -> Iterator[tuple[Span, np.ndarray]]:
        """Yield each span with the rows of its tasks. Some tasks have none, such as a change over no time."""
        ends = _days(self.columns.end_dates(tasks, reference), len(tasks))
        stated = self.columns.horizons(tasks)
        horizons = np.full(len(tasks), np.nan) if stated is None else stated.to_numpy(float, na_value=np.nan)
        references = _days(tasks.get(self.columns.roles.reference_date, reference), len(tasks))
        implied = ends - np.nan_to_num(horizons) * self.step_days - self.columns.offset_days
        keys = np.array([np.where(np.isnan(references), implied, references), ends, horizons])
        groups = group((np.unique(key, return_inverse=True)[1] for key in keys), len(tasks))
        for first, rows in zip(groups.first, groups.rows(), strict=True):
            if span := self._span(*keys[:, first].tolist()):
                yield span, rows

    def _span(self, reference: float, end: float, horizon: float) -> Span | None:
        periods = (n for n, terms in enumerate(self.terms) if terms.start <= reference <= terms.end)
        period = next(periods, len(self.terms) - 1)
        if self.plugin.span == "target_date":
            first = end
        elif self.from_horizon is not None:
            first = end - (horizon - self.from_horizon) * self.step_days
        else:
            first, season_end = season_of(reference, self.terms[period].seasons)
            end = end if self.ends_on_target_date else season_end
        if not (first < end if self.plugin.span == "change" else first <= end):
            return None
        return Span(int(first), int(end), None if np.isnan(horizon) else int(horizon), period)

    def results(
        self, span: Span, days: np.ndarray, values: np.ndarray, labels: Sequence[str] | np.ndarray
    ) -> np.ndarray:
        """Return the result for each row of ``values`` (trajectories, days), with dates as days since 1970.

        ``labels`` names the series of each row, or the one series of all rows.
        """
        terms = self.terms[span.period]
        trajectories = Trajectories(
            values=values,
            dates=days.astype("datetime64[D]"),
            horizon=span.horizon,
            locations=terms.facts(labels, len(values)),
        )
        try:
            results = derived_results(self.plugin, terms.options, trajectories)
            if self.plugin.returns == "category" and (results >= len(self.categories)).any():
                raise HubcoreError(f"it gives more categories than the hub's {len(self.categories)}")
        except HubcoreError as error:
            raise HubcoreError(f"{self.plugin.name} cannot derive {self.target.id!r}: {error}") from error
        return days[0] + results * self.step_days if self.plugin.returns == "date" else results


def _days(dates: pd.Series | pd.Timestamp | None, count: int) -> np.ndarray:
    return np.broadcast_to(day_numbers(np.datetime64("NaT") if dates is None else dates), count)


def results_on_paths(
    derived: DerivedTarget,
    span: Span,
    days: np.ndarray,
    paths: np.ndarray,
    label: str,
    stream_key: tuple[object, ...],
) -> np.ndarray:
    """Return the results of one location's ``paths`` (draws, days) that have one."""
    if derived.plugin.returns == "date":
        paths = paths + _TIE_BREAK * max(1, np.nanmax(paths)) * random_stream(*stream_key).random(paths.shape)
    results = derived.results(span, days, paths, [label])
    return results[~missing] if (missing := np.isnan(results)).any() else results


def probabilities(results: np.ndarray, meant: np.ndarray, output_type: OutputType) -> np.ndarray:
    """Return a pmf or cdf over ids that stand for the results ``meant``.

    A pmf counts one more path, spread over all ids, so that nothing possible has a log score of infinity.
    """
    ordered = np.sort(results)
    up_to = np.searchsorted(ordered, meant, side="right")
    if output_type.name == "cdf":
        return up_to / len(results)
    counts = up_to - np.searchsorted(ordered, meant) + 1 / len(meant)
    return counts / counts.sum()
