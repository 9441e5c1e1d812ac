"""``hubcore.ensemble``: combine the members' submissions, round by round."""

import datetime as dt
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from functools import partial
from typing import Any

import pandas as pd

from hubcore.ensembling.combining import CombineJob, combine_round
from hubcore.ensembling.context import forecasters_of, with_history
from hubcore.ensembling.members import LEVEL_RULES, AlignedMembers, TargetOutput, align_members
from hubcore.errors import HubcoreError, listing, unknown
from hubcore.hub.clock import Moment
from hubcore.hub.config.settings import expand_grids
from hubcore.hub.config.tasks import OutputType
from hubcore.hub.hub import Hub, HubLike, open_hub
from hubcore.hub.observations.target_data import target_series
from hubcore.hub.observations.vintages import look_up
from hubcore.hub.submissions.batches import by_round, matching_models, warn_of_unknown_values
from hubcore.hub.task_columns import TaskColumns
from hubcore.hub.where import Where, allows, as_list, matches, nothing_matches
from hubcore.plugin.invoke import random_stream
from hubcore.plugin.kinds.ensemble import Ensemble, EnsembleRequest, Members
from hubcore.publishing.fingerprint import fingerprint
from hubcore.publishing.planned_rounds import PlannedRound, picks_rounds, plan_rounds
from hubcore.publishing.publisher import Publisher, Skip
from hubcore.publishing.recipe import Recipe, listed_models, make_recipe
from hubcore.publishing.records import made_by_ensemble
from hubcore.workers import Workers


def ensemble(
    hub: HubLike,
    model_id: str,
    *,
    plugin: str | None = None,
    options: Mapping[str, Any] | None = None,
    members: str | Iterable[str] | None = None,
    exclude: str | Iterable[str] | None = None,
    levels: str | None = None,
    target: str | None = None,
    where: Where = None,
    seed: int | None = None,
    at: Moment | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    time_limit: float | None = None,
    force: bool = False,
    allow_commands: bool = False,
    debug: bool = False,
) -> pd.DataFrame:
    """Combine the members' forecasts in each round, and write the submissions.

    The other arguments and the result are as for ``forecast``.

    Parameters
    ----------
    members, exclude
        Globs of model ids (default: all). Another ensemble of hubcore's is a member only if its
        id is given in full.
    levels
        For members with different quantile levels: ``interpolate`` the missing ones (default),
        keep the ``common`` ones, or keep only members that are ``complete``.
    """
    hub = open_hub(hub, at)
    arguments: dict[str, Any] = {
        "plugin": plugin,
        "options": options,
        "target": target,
        "where": where,
        "seed": seed,
    }
    outcomes = []
    for own_id, listed in listed_models(hub.settings.ensembles, model_id, options).items():
        recipe = make_recipe(hub, Ensemble, own_id, listed, allow_commands=allow_commands, **arguments)
        rule = levels or (listed.levels if listed else LEVEL_RULES[0])
        if rule not in LEVEL_RULES:
            raise unknown("rule for levels", rule, LEVEL_RULES)
        included = _globs(members) or (listed.members if listed else [])
        excluded = [*_globs(exclude), *(listed.exclude if listed else [])]
        planner = _Planner(hub, recipe, _choose_members(hub, recipe, included, excluded), rule)
        publisher = Publisher(hub, recipe, force, debug)
        rounds, work = plan_rounds(hub, recipe.conditions), partial(combine_round, debug=debug)
        outcomes.append(publisher.run(rounds, planner.prepare, work, Workers(jobs, scheduler, time_limit)))
    return pd.concat(outcomes, ignore_index=True)


def _globs(given: str | Iterable[str] | None) -> list[str]:
    return [glob.strip() for text in as_list(given) for glob in text.split(",")]


def _choose_members(
    hub: Hub, recipe: Recipe[Ensemble], included: Sequence[str], excluded: Sequence[str]
) -> list[str]:
    models = {file.model_id for file in hub.submissions()}
    listed = expand_grids(hub.settings.ensembles)
    warn_of_unknown_values(hub, recipe.conditions, models)
    for pattern in excluded:
        if not any(fnmatchcase(model, pattern) for model in (*models, *listed, recipe.model_id)):
            hub.warn_once(f"The pattern {pattern!r} to exclude matches no model.")
    chosen = [
        model
        for model in (matching_models(models, included) if included else sorted(models))
        if model != recipe.model_id
        and allows(recipe.conditions, "model_id", model)
        and not any(fnmatchcase(model, pattern) for pattern in excluded)
        and (model in included or not (model in listed or made_by_ensemble(hub, model)))
    ]
    if not chosen:
        raise HubcoreError(
            f"{recipe.model_id} has no members: the hub has submissions of "
            f"{listing(sorted(models)) or 'no model'}. "
            "Check --members and --exclude."
        )
    return chosen


def _sample_limits(output_type: OutputType) -> tuple[int, int]:
    if output_type.samples is None:  # before schema v3, a hub lists its sample ids
        return len(output_type.ids.all), len(output_type.ids.all)
    return output_type.samples.minimum, output_type.samples.maximum


class _Planner:
    """Prepares rounds in order of deadline, keeping past ones only while the ensemble looks back to them."""

    def __init__(self, hub: Hub, recipe: Recipe[Ensemble], members: list[str], levels: str) -> None:
        self.hub, self.recipe, self.members, self.levels = hub, recipe, members, levels
        self.files = by_round(file for file in hub.submissions() if file.model_id in members)
        self.rounds = [round_ for round_ in plan_rounds(hub, ()) if round_.id in self.files]
        lookback = recipe.plugin.lookback_days
        self.lookback_days = lookback(recipe.options) if callable(lookback) else lookback
        self.read: dict[str, list[tuple[AlignedMembers, str]]] = {}
        config = hub.config
        self.targets = (
            list(config.targets.values()) if recipe.target is None else [config.target(recipe.target)]
        )
        offered = dict.fromkeys(name for target in self.targets for name in config.output_types(target))
        if not set(offered) & set(recipe.plugin.output_types):
            raise HubcoreError(
                f"The ensemble {recipe.plugin.name} combines "
                f"{listing(recipe.plugin.output_types)} forecasts, "
                f"and here there are only {listing(offered)}. Choose another --plugin or --target."
            )
        # Filters on dates pick what to write. They do not narrow what an ensemble may learn from.
        self.undated = [
            condition
            for condition in recipe.conditions
            if not picks_rounds(hub, condition) and condition.column != hub.roles.target_end_date
        ]

    def prepare(self, round_: PlannedRound) -> Skip | tuple[list[CombineJob], dict[str, str]]:
        if round_.id not in self.files:
            return Skip("no member submitted")
        earlier = [r for r in self.rounds if 0 < (round_.deadline - r.deadline).days <= self.lookback_days]
        self.read = {r.id: self.read[r.id] for r in earlier if r.id in self.read}
        past = [pair for r in earlier for pair in self._aligned(r)]
        jobs: list[CombineJob] = []
        marks: dict[str, list[object]] = {}
        for found, mark in self._aligned(round_):
            if found.output.output_type.name in self.recipe.plugin.output_types and (
                job := self._job(round_, found, past)
            ):
                jobs.append(job)
                learnt = (
                    [earlier_members.observed for earlier_members in job.request.past],
                    [m for _, m in past],
                    job.request.forecasters,
                )
                marks.setdefault(job.target, []).append((mark, job.tasks, job.output_type, job.notes, learnt))
        if not jobs:
            wanted = f"member's forecast that {self.recipe.plugin.name} can combine"
            error = nothing_matches(self.recipe.conditions, wanted)
            return Skip("no member has a forecast to combine", error)
        recipe = (self.recipe.plugin, self.recipe.options, self.recipe.seed)
        return jobs, {target: fingerprint(recipe, target_marks) for target, target_marks in marks.items()}

    def _aligned(self, round_: PlannedRound) -> list[tuple[AlignedMembers, str]]:
        if round_.id not in self.read:
            wanted = {*self.recipe.plugin.output_types, *(["quantile"] if self.lookback_days else [])}
            outputs = [
                TargetOutput(task, target, output_type)
                for target in self.targets
                for task in round_.spec.model_tasks
                for output_type in task.output_types.values()
                if task.has(target) and output_type.name in wanted
            ]
            found = align_members(self.hub, round_, self.files[round_.id], outputs, self.undated, self.levels)
            found = [self._with_history(aligned, round_) for aligned in found]
            self.read[round_.id] = [(aligned, fingerprint(aligned.members)) for aligned in found]
        return self.read[round_.id]

    def _with_history(self, aligned: AlignedMembers, round_: PlannedRound) -> AlignedMembers:
        days, target = self.recipe.plugin.history_days, aligned.output.target
        series = target_series(self.hub, target) if days and target.is_step_ahead else None
        if series is None or aligned.members is None:
            return aligned
        labels = TaskColumns.of(self.hub, target).labels(aligned.tasks)
        known = series.known_by(round_.deadline)
        return replace(aligned, members=with_history(aligned.members, labels, known, days))

    def _job(
        self, round_: PlannedRound, found: AlignedMembers, past: list[tuple[AlignedMembers, str]]
    ) -> CombineJob | None:
        members, target, output_type = found.members, found.output.target, found.output.output_type
        if members is None or not (keep := matches(self.recipe.conditions, found.tasks)).any():
            if found.notes and members is None:
                causes = listing(dict.fromkeys(text for notes in found.notes.values() for text in notes))
                self.hub.warn_once(
                    f"In some rounds all {output_type.name} forecasts of {target.id!r} are {causes}."
                )
            return None
        if not keep.all():
            groups = None if members.groups is None else members.groups[keep]
            tasks = members.tasks[keep].reset_index(drop=True)
            series = None if members.series is None else members.series[keep]
            members = replace(
                members, tasks=tasks, values=members.values[:, keep], groups=groups, series=series
            )
        submitted = {file.model_id for file in self.files[round_.id]}
        notes = {
            model: [f"{text} ({n} tasks)" for text, n in counts.items()]
            for model, counts in found.notes.items()
        }
        for model in set(self.members) - set(members.models) - set(notes):
            cause = (
                "its file has no readable forecast of this kind"
                if model in submitted
                else "it did not submit"
            )
            notes[model] = [f"left out: {cause}"]
        request = EnsembleRequest(
            members=members,
            rng=random_stream(self.recipe.seed, self.recipe.model_id, round_.id, target.id, output_type.name),
            past=self._past(found.output, [aligned for aligned, _ in past], round_.deadline),
            step_days=TaskColumns.of(self.hub, target).step_days or 7,
            n_samples=_sample_limits(output_type) if output_type.name == "sample" else None,
            forecasters=forecasters_of(self.hub, members.models, round_.id, target.id),
        )
        tasks = found.tasks[keep].reset_index(drop=True)
        return CombineJob(
            target.id, output_type, tasks, self.recipe.plugin, self.recipe.options, request, notes
        )

    def _past(self, output: TargetOutput, earlier: list[AlignedMembers], deadline: dt.date) -> list[Members]:
        """Earlier rounds, with the truth as it stood at this round's deadline."""
        name = output.output_type.name if output.output_type.name in ("mean", "median") else "quantile"
        same = [
            aligned
            for aligned in earlier
            if aligned.output.target.id == output.target.id and aligned.output.output_type.name == name
        ]
        series = (
            target_series(self.hub, output.target)
            if self.lookback_days and output.target.is_step_ahead
            else None
        )
        if series is None:
            if self.lookback_days:
                self.hub.warn_once(
                    f"{output.target.id!r} has no time series, so ensembles cannot learn from its past."
                )
            return []
        if not series.versioned:
            self.hub.warn_of_revised_data(series.name)
        known, columns = series.known_by(deadline), TaskColumns.of(self.hub, output.target)
        return [
            replace(aligned.members, observed=look_up(known, ends, columns.labels(aligned.tasks)))
            for aligned in same
            if aligned.members is not None and (ends := columns.end_dates(aligned.tasks)) is not None
        ]
