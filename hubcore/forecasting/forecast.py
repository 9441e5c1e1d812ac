"""``hubcore.forecast``: run a forecaster over a hub's rounds."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from hubcore.errors import HubcoreError, listing, log
from hubcore.forecasting.outputs import convert, id_cells
from hubcore.forecasting.requests import TargetJob, TaskSet, forecastable_targets, target_job, unreported
from hubcore.hub.clock import Moment
from hubcore.hub.hub import Hub, HubLike, open_hub
from hubcore.hub.where import Where, allows, nothing_matches
from hubcore.plugin.invoke import Answer, answers
from hubcore.plugin.kinds.forecaster import Forecaster
from hubcore.plugin.registry import registry
from hubcore.publishing.blocks import Block, within_rules
from hubcore.publishing.fingerprint import fingerprint
from hubcore.publishing.planned_rounds import PlannedRound, plan_rounds
from hubcore.publishing.publisher import Publisher, RoundResult, Skip
from hubcore.publishing.recipe import Recipe, listed_models, make_recipe
from hubcore.workers import Workers


def forecast(
    hub: HubLike,
    model_id: str,
    *,
    plugin: str | None = None,
    options: Mapping[str, Any] | None = None,
    target: str | None = None,
    where: Where = None,
    correct: str | None = None,
    seed: int | None = None,
    at: Moment | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    time_limit: float | None = None,
    force: bool = False,
    allow_commands: bool = False,
    debug: bool = False,
) -> pd.DataFrame:
    """Forecast each round from the data known at its deadline, and write the submissions.

    Parameters
    ----------
    model_id
        ``<team>-<model>``. If ``hubcore.yml`` lists it, its entry gives the defaults; the id of a
        grid runs all of its models.
    plugin, options
        The forecaster (default: the one named like the model) and its options.
    target, where
        Narrow the targets, rounds and tasks.
    correct
        A plugin that first corrects the latest, provisional reports.
    at
        Act as if it were this time (default: now): later data and later rounds do not exist yet.
    jobs, scheduler, time_limit
        Worker processes, or the address of a Dask scheduler; and the seconds that a round may take.
    force
        Redo finished rounds, even the frozen real-time forecasts of closed ones, and replace files
        that hubcore did not write.
    allow_commands
        Run a command that ``hubcore.yml`` names.
    debug
        Raise a plugin's exception in place of noting it and going on.

    Returns
    -------
    pandas.DataFrame
        A row a round: ``model_id``, ``round_id``, ``status`` (written, unchanged, skipped, partial
        or failed), ``file`` and ``detail``.
    """
    hub = open_hub(hub, at)
    arguments = {"plugin": plugin, "options": options, "target": target, "where": where, "seed": seed}
    outcomes = []
    for recipe, corrector in forecaster_recipes(
        hub, model_id, correct, allow_commands=allow_commands, **arguments
    ):
        publisher = Publisher(hub, recipe, force, debug, {"correct": corrector and corrector.name})
        outcome = publisher.run(
            plan_rounds(hub, recipe.conditions),
            partial(_prepare, hub, recipe, corrector),
            partial(_forecast_round, debug=debug),
            Workers(jobs, scheduler, time_limit),
        )
        if absent := sorted(unreported(hub, recipe)):
            log.info(
                f"{recipe.model_id}: left out, where they had no data yet "
                f"or had stopped reporting: {listing(absent)}."
            )
        outcomes.append(outcome)
    return pd.concat(outcomes, ignore_index=True)


def find_corrector(name: str | None) -> Forecaster | None:
    corrector = None if name is None else registry().get(Forecaster, name)
    if corrector is not None and corrector.corrects is None:
        able = listing(forecaster.name for forecaster in registry().all(Forecaster) if forecaster.corrects)
        raise HubcoreError(f"The plugin {name} does not correct reports. Use --correct with: {able}.")
    return corrector


def forecaster_recipes(
    hub: Hub, model_id: str, correct: str | None, **arguments: Any
) -> list[tuple[Recipe[Forecaster], Forecaster | None]]:
    """The recipe of each model that the id stands for, with the plugin that corrects its data."""
    recipes = []
    for own_id, listed in listed_models(hub.settings.forecasters, model_id, arguments["options"]).items():
        recipe = make_recipe(hub, Forecaster, own_id, listed, **arguments)
        corrector = find_corrector(correct or (listed.correct if listed else None))
        if allows(recipe.conditions, "model_id", own_id):
            recipes.append((recipe, corrector))
    if not recipes:
        raise nothing_matches(recipe.conditions, "model")
    return recipes


def round_jobs(
    hub: Hub, recipe: Recipe[Forecaster], corrector: Forecaster | None, round_: PlannedRound
) -> list[TargetJob] | Skip:
    targets = forecastable_targets(hub, recipe.target)
    built = {target.id: target_job(hub, recipe, corrector, round_, target) for target in targets}
    jobs = [job for job in built.values() if isinstance(job, TargetJob)]
    skips = {name: skip for name, skip in built.items() if isinstance(skip, Skip)}
    if not jobs:
        return next(iter(skips.values()))
    for name, skip in skips.items():
        if skip.error is None:  # else the filters leave the target out
            hub.warn_once(f"{recipe.model_id} leaves out {name!r} in the rounds where {skip.reason}.")
    return jobs


def _prepare(
    hub: Hub, recipe: Recipe[Forecaster], corrector: Forecaster | None, round_: PlannedRound
) -> Skip | tuple[list[TargetJob], dict[str, str]]:
    jobs = round_jobs(hub, recipe, corrector, round_)
    return jobs if isinstance(jobs, Skip) else (jobs, {job.target: fingerprint(job) for job in jobs})


def corrected(job: TargetJob) -> TargetJob:
    if job.corrector is None or job.corrector.corrects is None:
        return job
    history = job.corrector.corrects(job.request)
    if not (
        history.index.equals(job.request.history.index)
        and history.columns.equals(job.request.history.columns)
    ):
        raise HubcoreError(f"{job.corrector.name} returned a history with other dates or locations")
    # The vintages describe the uncorrected history, so a forecaster that used them would correct twice.
    return replace(job, request=replace(job.request, history=history, vintages=None), nowcasts=_nowcasts(job))


def _nowcasts(job: TargetJob) -> dict[str, np.ndarray]:
    """The corrector's own quantiles for the reported dates that the hub asks for."""
    if job.corrector is None or not job.request.reported_steps:
        return {}
    up_to_date = job.request.history.iloc[-1].dropna().index.tolist()
    return {
        location: answer.nowcast
        for location, answer in answers(job.corrector, {}, job.request, up_to_date, job.stream_key)
        if not isinstance(answer, str) and answer.nowcast is not None
    }


def job_answers(job: TargetJob, *, debug: bool = False) -> Iterator[tuple[str, Answer | str]]:
    locations = list(dict.fromkeys(label for task_set in job.task_sets for label in task_set.labels))
    for name, answer in answers(job.plugin, job.options, job.request, locations, job.stream_key, debug=debug):
        if name in job.nowcasts and not isinstance(answer, str):
            yield name, replace(answer, nowcast=job.nowcasts[name])
        else:
            yield name, answer


class _Filling:
    """The values of one model task's output types, filled in a location at a time."""

    def __init__(self, job: TargetJob, task_set: TaskSet) -> None:
        self.job, self.task_set = job, task_set
        self.rows_of = pd.Series(task_set.labels).groupby(task_set.labels).indices
        self.values: dict[str, np.ndarray] = {}

    def add(self, location: str, answer: Answer) -> None:
        if (rows := self.rows_of.get(location)) is None:
            return
        request, steps = self.job.request, self.task_set.steps[rows]
        reported = _reported(request.history, location, steps)
        for name, cells in convert(
            answer, request.levels, self.task_set.output_types, steps, reported
        ).items():
            if name not in self.values:
                self.values[name] = np.full((len(self.task_set.tasks), cells.shape[1]), np.nan)
            self.values[name][rows] = cells

    def blocks(self) -> Iterator[Block]:
        for output_type in self.task_set.output_types:
            if output_type.name in self.values:
                values = within_rules(self.values[output_type.name], output_type)
                block = Block(
                    self.job.target, output_type, self.task_set.tasks, id_cells(output_type), values
                )
                yield block.only(~np.isnan(values).all(axis=1))


def _forecast_round(jobs: list[TargetJob], *, debug: bool) -> RoundResult:
    result = RoundResult()
    for job in map(corrected, jobs):
        fillings = [_Filling(job, task_set) for task_set in job.task_sets]
        of_target = f" of {job.target!r}" if len(jobs) > 1 else ""
        details = result.details[job.target] = {"data_until": job.request.history.index[-1].date()}
        for location, answer in job_answers(job, debug=debug):
            try:
                if isinstance(answer, str):
                    raise HubcoreError(answer)
                if answer.provenance:
                    details.setdefault("provenance", {}).update(answer.provenance)
                for filling in fillings:
                    filling.add(location, answer)
            except HubcoreError as error:
                result.fail(f"location {location}{of_target}", str(error))
        result.blocks += [block for filling in fillings for block in filling.blocks()]
    return result


def _reported(history: pd.DataFrame, location: str, steps: np.ndarray) -> np.ndarray:
    """For tasks at or before the history's last date: the report, or the one before a gap."""
    if steps.min() > 0:
        return np.zeros(len(steps))
    return (
        history[location].ffill().bfill().to_numpy()[np.clip(len(history) - 1 + steps, 0, len(history) - 1)]
    )
