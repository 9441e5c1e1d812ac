"""Build a forecaster's job from what was known at a round's cut-off, and nothing later."""

import datetime as dt
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hubcore.derived.derived_target import DerivedTarget, Span
from hubcore.errors import HubcoreError, NotApplicable, listing, log
from hubcore.forecasting.distribution import levels_to_ask, producible
from hubcore.forecasting.runner import Skip
from hubcore.forecasting.spec import ModelSpec
from hubcore.forecasting.timing import FRESH_DAYS
from hubcore.hub.config.settings import SETTINGS_FILE
from hubcore.hub.config.tasks import ModelTask, OutputType, Target
from hubcore.hub.hub import Hub
from hubcore.hub.inferred import despite_questions
from hubcore.hub.rounds import DatedRound
from hubcore.hub.where import nothing_matches
from hubcore.observations.signals import read_locations, read_signal
from hubcore.observations.targets import horizon_offset, no_observations, observations_of
from hubcore.observations.task_columns import TaskColumns, share_column
from hubcore.observations.vintages import Vintages
from hubcore.plugin.invoke import LONGEST_SILENCE_DAYS, build_request
from hubcore.plugin.model_kinds import Forecaster, ForecastRequest
from hubcore.submissions.grid import task_grid
from hubcore.submissions.matrix import target_mask
from hubcore.tables.keys import column_codes


@dataclass(frozen=True)
class TaskSet:
    """The tasks of one model task, each with its series and its steps after the history's last date."""

    output_types: list[OutputType]
    tasks: pd.DataFrame
    labels: np.ndarray
    steps: np.ndarray

    def only(self, keep: np.ndarray) -> "TaskSet":
        tasks = self.tasks[keep].reset_index(drop=True)
        return TaskSet(self.output_types, tasks, self.labels[keep], self.steps[keep])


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


@dataclass(frozen=True)
class TargetJob:
    """One observed target of one round. It holds all that a worker needs.

    ``targets`` are those whose rows it replaces: its own, and those that are ``derived`` from it.
    """

    target: str
    plugin: Forecaster
    corrector: Forecaster | None
    options: Mapping[str, Any]
    request: ForecastRequest
    task_sets: list[TaskSet]
    stream_key: tuple[object, ...]
    targets: tuple[str, ...]
    derived: Sequence[DerivedTasks] = ()
    late_revisions: np.ndarray = field(default_factory=lambda: np.ones(1))
    nowcasts: Mapping[str, np.ndarray] = field(default_factory=dict)  # the corrector's, by location
    rounded: frozenset[tuple[str, str]] = frozenset()  # the targets and output types to make whole

    @property
    def locations(self) -> list[str]:
        return list(dict.fromkeys(label for task_set in self.task_sets for label in task_set.labels))


def forecastable_targets(hub: Hub, name: str | None) -> list[Target]:
    """Return the named target, or else all that step ahead, are numeric and have observations."""
    named = list(hub.config.targets.values()) if name is None else [hub.config.target(name)]
    numeric = [t for t in named if t.is_step_ahead and producible(hub.config.output_types(t))]
    numeric = despite_questions(lambda target: share_column(hub, target) is None, numeric)
    if not numeric:
        raise NotApplicable(
            "Forecasters predict single numbers some steps ahead, and "
            f"{listing(repr(t.id) for t in named)} is no such target. Choose another with --target."
        )
    observed = despite_questions(lambda target: observations_of(hub, target) is not None, numeric)
    if not observed:
        raise no_observations(hub, listing(repr(target.id) for target in numeric))
    horizon_offset(hub)  # asks, if the hub's files leave it open
    return [t for t in observed if TaskColumns.of(hub, t).step_days] or observed


def target_job(hub: Hub, spec: ModelSpec[Forecaster], round_: DatedRound, target: Target) -> TargetJob | Skip:
    """Return the job for one observed target, from what was known at the round's cut-off."""
    series, step_days = observations_of(hub, target, round_.id), hub.step_days(target)
    day = round_.cutoff_day
    if series is None or (history := series.known_by(day)).empty:
        _warn_if_archive_starts_late(hub, series, day)
        return Skip("no data had been published by its deadline")
    if (day - history.index[-1].date()).days > FRESH_DAYS + series.lag_days and not round_.named:
        return Skip(f"its latest data were over {FRESH_DAYS} days old")
    if len(history) == 1 and not round_.named:
        return Skip("only one date had been reported")
    history = _on_steps(history, step_days, series, target)
    model_tasks = [
        task for task in round_.spec.model_tasks if task.has(target) and producible(task.output_types)
    ]
    task_sets = [
        task_set
        for task in model_tasks
        if len((task_set := _task_set(hub, spec, round_, target, task, history)).tasks)
    ]
    if not task_sets:
        return Skip("it has no task with data that the filters allow", _no_task(hub, spec))
    _warn_if_foreseen(hub, round_, history.index[-1], step_days, task_sets)
    warn_if_revised(hub, series, day)
    _warn_if_copied(hub, series, day, target, task_sets)
    signals = {name: read_signal(hub, name) for name in spec.signals}
    for signal in signals.values():
        warn_if_revised(hub, signal.data, day)
    stream_key = (spec.seed, spec.model_id, round_.id, target.id)
    request = build_request(
        series,
        day,
        history,
        stream_key,
        steps=max(1, *(int(task_set.steps.max()) for task_set in task_sets)),
        reported_steps=max(0, *(1 - int(task_set.steps.min()) for task_set in task_sets)),
        levels=levels_to_ask(output_type for task_set in task_sets for output_type in task_set.output_types),
        step_days=step_days,
        signals={name: signal.known_by(day, list(history.columns)) for name, signal in signals.items()},
        population=read_locations(hub).get("population", pd.Series(dtype=float)).astype(float).to_dict(),
        with_vintages=spec.plugin.vintages or spec.corrector is not None,
    )
    return TargetJob(
        target.id, spec.plugin, spec.corrector, spec.options, request, task_sets, stream_key, (target.id,)
    )


def unreported(hub: Hub, spec: ModelSpec[Forecaster]) -> defaultdict[str, set[str]]:
    """Return, by target, the locations that some round of this model left out for want of data."""
    return hub.remember(("unreported", spec.model_id), lambda: defaultdict(set))


def _no_task(hub: Hub, spec: ModelSpec[Forecaster]) -> HubcoreError:
    if not all(hub.rounds.is_picked_by(condition) for condition in spec.conditions):
        return nothing_matches(spec.conditions, "task with data")
    return HubcoreError(
        "No task of these rounds has both a location of the time series and a target date that "
        "hub-config/tasks.json lists. hubcore takes that date to be the reference date plus the horizon. "
        f"Check the location codes, and horizon_offset_days and columns in {SETTINGS_FILE}."
    )


def _warn_if_foreseen(
    hub: Hub, round_: DatedRound, last: pd.Timestamp, step_days: int, task_sets: list[TaskSet]
) -> None:
    """Warn if a late deadline lets a backtest see the dates that it is meant to predict."""
    reference_step = (pd.Timestamp(round_.reference) - last).days / step_days
    if any(((task_set.steps <= 0) & (task_set.steps > reference_step)).any() for task_set in task_sets):
        message = (
            f"Round {round_.id} asks for dates that were reported by its deadline, "
            f"{round_.cutoff_day}. They get the reported values, which flatters their scores. "
            f"Set cutoff_days in {SETTINGS_FILE}."
        )
        hub.remember("foreseen", lambda: log.warning(message))


def _warn_if_archive_starts_late(hub: Hub, series: Vintages | None, day: dt.date) -> None:
    """Warn if the versions begin long after the data, as when a hub moved to git in mid-season."""
    if series is not None and series.versioned and series.dates[0].date() < day - dt.timedelta(FRESH_DAYS):
        hub.warn_once(
            f"The first version of {series.name} is of {series.versions.index[0]:%Y-%m-%d}. Earlier rounds "
            "are skipped, as the data of that time are not known. To backtest them on final data, set "
            f"history: none for this source in {SETTINGS_FILE}. Their scores will look better than real ones."
        )


def warn_if_revised(hub: Hub, data: Vintages, day: dt.date) -> None:
    """Warn, once for all inputs of a run, if data lack the versions that would show them on a day."""
    if data.may_be_revised(day):
        message = (
            f"{data.name} has no as_of column, or got it later, so rows are cut by date alone. "
            "A backtest on data that were revised later flatters the forecasts."
        )
        hub.remember_read("revised data", lambda: log.warning(message))


def _warn_if_copied(
    hub: Hub, series: Vintages, day: dt.date, target: Target, task_sets: list[TaskSet]
) -> None:
    """Warn if, for want of data versions, a backtest copies the final value of an observed date."""
    past = [task_set.tasks[task_set.steps <= 0] for task_set in task_sets if task_set.steps.min() <= 0]
    if past and series.may_be_revised(day) and series.dates[-1].date() > day:
        horizons = TaskColumns.of(hub, target).horizons(pd.concat(past))
        named = "past dates" if horizons is None else f"horizon {listing(sorted(horizons.unique()))}"
        hub.warn_once(
            f"{series.name} has no versions, so backtests copy the truth at {named}, and get no score there. "
            f"If those dates were not yet published, set time_series.lag_days in {SETTINGS_FILE}."
        )


def _on_steps(history: pd.DataFrame, step_days: int, series: Vintages, target: Target) -> pd.DataFrame:
    """Return the history with a row for each of the target's steps."""
    if series.step_days == step_days:
        return history
    reported = history.index[history.notna().any(axis=1)]
    if ((reported - reported[0]).days % step_days).any():
        raise HubcoreError(
            f"{series.name}: {target.id!r} is weekly, but its dates are not all whole weeks apart. "
            "Correct the dates, or sum days into weeks with `hubcore import`."
        )
    return history.asfreq(f"{step_days}D")


def _task_set(
    hub: Hub,
    spec: ModelSpec[Forecaster],
    round_: DatedRound,
    target: Target,
    task: ModelTask,
    history: pd.DataFrame,
) -> TaskSet:
    columns = TaskColumns.of(hub, target)
    tasks = task_grid(hub, round_, task, columns, spec.conditions)
    ends = columns.end_dates(tasks, round_.reference)
    if ends is None:
        raise HubcoreError(
            f"hubcore cannot tell which dates the tasks of {target.id!r} are for. Name the task id of the "
            f"horizon, or of the target date, under columns in {SETTINGS_FILE}."
        )
    if not (wanted := target_mask(tasks, target) & ends.notna().to_numpy()).all():
        tasks, ends = tasks[wanted].reset_index(drop=True), ends[wanted]
    steps, rest = np.divmod((ends - history.index[-1]).dt.days.to_numpy(), hub.step_days(target))
    if rest.any():
        raise HubcoreError(
            f"Round {round_.id} asks for {ends[rest > 0].iloc[0]:%A %Y-%m-%d}, but the weeks of "
            f"{target.id!r} end on a {history.index[-1]:%A}. Set horizon_offset_days in {SETTINGS_FILE}."
        )
    codes, names = column_codes(columns.labels(tasks))
    labels = np.array([*map(str, names.tolist()), "NA"], dtype=object)[codes]
    recent = history.iloc[-1 - LONGEST_SILENCE_DAYS // hub.step_days(target) :].to_numpy()
    reporting = history.columns[~np.isnan(recent).all(axis=0)]
    task_set = TaskSet(producible(task.output_types), tasks, labels, steps)
    if set(labels) <= set(reporting.tolist()):
        return task_set
    # A location that never reported, or has stopped, is no failure unless the hub or the user insists on it.
    keep = pd.Index(labels).isin(reporting)
    if (location := hub.roles.location or "") in task.task_ids:
        named = any(c.column == location and c.operator == "=" for c in spec.conditions)
        keep |= named | tasks[location].astype(str).isin(task.task_ids[location].required).to_numpy()
    if not keep.all():
        unreported(hub, spec)[target.id].update(labels[~keep])
    return task_set.only(keep)
