"""The tasks of derived targets in one round, and the steps of the source that each rests on."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from hubcore.derived.derived_target import DerivedTarget, Span
from hubcore.derived.seasons import day_text
from hubcore.errors import Refusal
from hubcore.forecasting.planned_rounds import PlannedRound, tasks_asked
from hubcore.hub.config.tasks import OutputType
from hubcore.hub.hub import Hub
from hubcore.hub.where import Condition
from hubcore.numerics import day_numbers
from hubcore.submissions.matrix import target_mask


class SpanSteps(NamedTuple):
    """A span with its dates, as days since 1970 and as steps after the history's last date."""

    span: Span
    days: np.ndarray
    steps: np.ndarray


@dataclass(frozen=True)
class DerivedTasks:
    """The tasks of one model task. ``span_of`` gives each one's place in ``spans``."""

    derived: DerivedTarget
    output_types: list[OutputType]
    tasks: pd.DataFrame
    labels: np.ndarray
    spans: list[SpanSteps]
    span_of: np.ndarray

    @cached_property
    def meant(self) -> dict[str, np.ndarray]:
        """For each output type, the result that each of its ids stands for."""
        return {listed.name: self.derived.on_result_scale(listed.ids.all) for listed in self.output_types}

    @cached_property
    def first_step(self) -> int:
        return min(int(span.steps[0]) for span in self.spans)

    @cached_property
    def last_step(self) -> int:
        return max(int(span.steps[-1]) for span in self.spans)


def derived_tasks(
    hub: Hub,
    round_: PlannedRound,
    derived: DerivedTarget,
    conditions: Sequence[Condition],
    history: pd.DataFrame,
    locations: Sequence[str],
) -> Iterator[DerivedTasks]:
    """Those at the ``locations`` that the derivation is defined for. Raises a refusal that says why not."""
    first_day, last_day = day_numbers(history.index[[0, -1]]).astype(int)
    for task in (task for task in round_.spec.model_tasks if task.has(derived.target)):
        output_types = list(filter(derived.gives, task.output_types.values()))
        tasks = tasks_asked(hub, round_, task, derived.columns, conditions)
        labels = derived.columns.labels(tasks).astype(str).to_numpy(dtype=object)
        spans: list[SpanSteps] = []
        span_of = np.full(len(tasks), -1)
        for span, rows in derived.spans(tasks, round_.reference):
            if len(days := span.days(last_day, derived.step_days)):
                span_of[rows] = len(spans)
                spans.append(SpanSteps(span, days, (days - last_day) // derived.step_days))
        keep = (
            (span_of >= 0)
            & target_mask(tasks, derived.target)
            & pd.Index(labels, dtype=object).isin(locations)
        )
        if output_types and keep.any():
            for span_steps in spans:
                _require_usable(derived, output_types, span_steps.days, first_day)
            kept = tasks[keep].reset_index(drop=True)
            yield DerivedTasks(derived, output_types, kept, labels[keep], spans, span_of[keep])


def _require_usable(
    derived: DerivedTarget, output_types: Sequence[OutputType], days: np.ndarray, first_observed: int
) -> None:
    if days[0] < first_observed:
        raise Refusal(f"the observations of {derived.source.id!r} begin after {day_text(days[0])}")
    for output_type in output_types if derived.plugin.returns == "date" else ():
        if not np.isin(days, derived.on_result_scale(output_type.ids.all)).all():
            season = f"{day_text(days[0])} to {day_text(days[-1])}"
            raise Refusal(f"the hub's ids do not list every date of the season, {season}")
