"""Build a forecaster's request from what was known at a round's cut-off, and nothing later."""

import datetime as dt
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from hubcore.errors import HubcoreError, NotApplicable, listing, log
from hubcore.forecasting.derived_tasks import DerivedTasks
from hubcore.forecasting.outputs import levels_to_ask, producible
from hubcore.forecasting.planned_rounds import FRESH_DAYS, PlannedRound, picks_rounds, tasks_asked
from hubcore.forecasting.publisher import Skip
from hubcore.forecasting.recipe import Recipe
from hubcore.hub.config.settings import SETTINGS_FILE
from hubcore.hub.config.tasks import ModelTask, OutputType, Target
from hubcore.hub.cutoffs import cutoff
from hubcore.hub.hub import Hub
from hubcore.hub.where import nothing_matches
from hubcore.observations.shares import share_column
from hubcore.observations.signals import read_locations, read_signal
from hubcore.observations.target_data import horizon_offset, no_observations, target_series
from hubcore.observations.task_columns import TaskColumns
from hubcore.observations.vintages import Vintages
from hubcore.plugin.invoke import LONGEST_SILENCE_DAYS, random_stream
from hubcore.plugin.kinds.forecaster import Forecaster, ForecastRequest
from hubcore.submissions.matrix import target_mask
from hubcore.tables.keys import column_codes


@dataclass(frozen=True)
class TaskSet:
    """The tasks of one model task, each with its series and its steps after the history's last date."""

    output_types: list[OutputType]
    tasks: pd.DataFrame
    labels: np.ndarray
    steps: np.ndarray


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

    @property
    def locations(self) -> list[str]:
        return list(dict.fromkeys(label for task_set in self.task_sets for label in task_set.labels))


def forecastable_targets(hub: Hub, name: str | None) -> list[Target]:
    """The named target, or else all that step ahead, are numeric and have observations."""
    named = list(hub.config.targets.values()) if name is None else [hub.config.target(name)]
    numeric = [t for t in named if t.is_step_ahead and producible(hub.config.output_types(t))]
    numeric = [target for target in numeric if share_column(hub, target) is None]
    if not numeric:
        raise NotApplicable(
            "Forecasters predict single numbers some steps ahead, and "
            f"{listing(repr(t.id) for t in named)} is no such target. Choose another with --target."
        )
    observed = [target for target in numeric if target_series(hub, target) is not None]
    if not observed:
        raise no_observations(hub, listing(repr(target.id) for target in numeric))
    horizon_offset(hub)  # asks, if the hub's files leave it open
    return [t for t in observed if TaskColumns.of(hub, t).step_days] or observed


def target_job(
    hub: Hub, recipe: Recipe[Forecaster], corrector: Forecaster | None, round_: PlannedRound, target: Target
) -> TargetJob | Skip:
    series, step_days = target_series(hub, target, round_.id), hub.step_days(target)
    day = cutoff(hub, round_.id)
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
        if len((task_set := _task_set(hub, recipe, round_, target, task, history)).tasks)
    ]
    if not task_sets:
        return Skip("it has no task with data that the filters allow", _no_task(hub, recipe))
    _warn_if_foreseen(hub, round_, history.index[-1], step_days, task_sets)
    _warn_if_revised(hub, series, day)
    _warn_if_copied(hub, series, day, target, task_sets)
    signals = {name: read_signal(hub, name) for name in recipe.signals}
    for signal in signals.values():
        _warn_if_revised(hub, signal.data, day)
    populations = read_locations(hub).get("population", pd.Series(dtype=float)).reindex(history.columns)
    stream_key = (recipe.seed, recipe.model_id, round_.id, target.id)
    request = ForecastRequest(
        history=history,
        steps=max(1, *(int(task_set.steps.max()) for task_set in task_sets)),
        reported_steps=min(len(history), max(0, *(1 - int(task_set.steps.min()) for task_set in task_sets))),
        levels=levels_to_ask(output_type for task_set in task_sets for output_type in task_set.output_types),
        rng=random_stream(*stream_key, "correction"),
        step_days=step_days,
        cutoff=day,
        signals={name: signal.known_by(day, list(history.columns)) for name, signal in signals.items()},
        population=populations.astype(float).to_dict(),
        vintages=series.log(day) if recipe.plugin.vintages or corrector else None,
    )
    return TargetJob(
        target.id, recipe.plugin, corrector, recipe.options, request, task_sets, stream_key, (target.id,)
    )


def unreported(hub: Hub, recipe: Recipe[Forecaster]) -> defaultdict[str, set[str]]:
    """By target, the locations that some round of this model left out for want of data."""
    return hub.remember(("unreported", recipe.model_id), lambda: defaultdict(set))


def _no_task(hub: Hub, recipe: Recipe[Forecaster]) -> HubcoreError:
    if not all(picks_rounds(hub, condition) for condition in recipe.conditions):
        return nothing_matches(recipe.conditions, "task with data")
    return HubcoreError(
        "No task of these rounds has both a location of the time series and a target date that "
        "hub-config/tasks.json lists. hubcore takes that date to be the reference date plus the horizon. "
        f"Check the location codes, and horizon_offset_days and columns in {SETTINGS_FILE}."
    )


def _warn_if_foreseen(
    hub: Hub, round_: PlannedRound, last: pd.Timestamp, step_days: int, task_sets: list[TaskSet]
) -> None:
    """A late deadline lets a backtest see the dates that it is meant to predict."""
    reference_step = (round_.reference - last).days / step_days
    if any(((task_set.steps <= 0) & (task_set.steps > reference_step)).any() for task_set in task_sets):
        message = (
            f"Round {round_.id} asks for dates that were reported by its deadline, "
            f"{cutoff(hub, round_.id)}. They get the reported values, which flatters their scores. "
            f"Set cutoff_days in {SETTINGS_FILE}."
        )
        hub.remember("foreseen", lambda: log.warning(message))


def _warn_if_archive_starts_late(hub: Hub, series: Vintages | None, day: dt.date) -> None:
    """As when a hub moved to git in mid-season, or a copy of it has a single commit."""
    if series is not None and series.versioned and series.dates[0].date() < day - dt.timedelta(FRESH_DAYS):
        hub.warn_once(
            f"The first version of {series.name} is of {series.versions.index[0]:%Y-%m-%d}. Earlier rounds "
            "are skipped, as nothing tells what was known then. Where versions come from git or snapshots, "
            f"the source's history: none in {SETTINGS_FILE} runs them on the final values, which flatters."
        )


def _warn_if_revised(hub: Hub, data: Vintages, day: dt.date) -> None:
    if data.may_be_revised(day):
        hub.warn_of_revised_data(data.name)


def _warn_if_copied(
    hub: Hub, series: Vintages, day: dt.date, target: Target, task_sets: list[TaskSet]
) -> None:
    """Without versions, the report that a backtest gives to a past date is the very truth."""
    past = [task_set.tasks[task_set.steps <= 0] for task_set in task_sets if task_set.steps.min() <= 0]
    if past and series.may_be_revised(day) and series.dates[-1].date() > day:
        horizons = TaskColumns.of(hub, target).horizons(pd.concat(past))
        named = "past dates" if horizons is None else f"horizon {listing(sorted(horizons.unique()))}"
        hub.warn_once(
            f"{series.name} has no versions, so backtests copy the truth at {named}, and get no score there. "
            f"If those dates were not yet published, set time_series.lag_days in {SETTINGS_FILE}."
        )


def _on_steps(history: pd.DataFrame, step_days: int, series: Vintages, target: Target) -> pd.DataFrame:
    """The history with a row for each of the target's steps."""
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
    recipe: Recipe[Forecaster],
    round_: PlannedRound,
    target: Target,
    task: ModelTask,
    history: pd.DataFrame,
) -> TaskSet:
    columns = TaskColumns.of(hub, target)
    tasks = tasks_asked(hub, round_, task, columns, recipe.conditions)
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
    if set(labels) <= set(reporting.tolist()):
        return TaskSet(producible(task.output_types), tasks, labels, steps)
    # A location that never reported, or has stopped, is no failure unless the hub or the user insists on it.
    keep = pd.Index(labels).isin(reporting)
    if (location := hub.roles.location or "") in task.task_ids:
        named = any(c.column == location and c.operator == "=" for c in recipe.conditions)
        keep |= named | tasks[location].astype(str).isin(task.task_ids[location].required).to_numpy()
    if not keep.all():
        unreported(hub, recipe)[target.id].update(labels[~keep])
    return TaskSet(
        producible(task.output_types), tasks[keep].reset_index(drop=True), labels[keep], steps[keep]
    )
