"""Turn each round's submissions into the jobs of an ensemble."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from hubcore.cache import file_digests
from hubcore.ensembling.combining import CombineJob
from hubcore.ensembling.eligibility import Eligibility
from hubcore.ensembling.members import AlignedMembers, TargetOutput, align_members
from hubcore.errors import HubcoreError, NotApplicable, listing, skipping_defects
from hubcore.forecasting.punctual import submissions_when_due, warn_of_late_members
from hubcore.forecasting.requests import warn_if_revised
from hubcore.forecasting.runner import Skip
from hubcore.forecasting.spec import ModelSpec
from hubcore.hub.config.tasks import OutputType, Target
from hubcore.hub.hub import Hub
from hubcore.hub.records import read_record
from hubcore.hub.rounds import DatedRound
from hubcore.hub.where import matches, nothing_matches
from hubcore.observations.targets import observations_of
from hubcore.observations.task_columns import TaskColumns, is_left_out, left_out_rules, share_column
from hubcore.observations.vintages import look_up
from hubcore.plugin.fingerprint import fingerprint
from hubcore.plugin.invoke import plausible_ranges, random_stream
from hubcore.plugin.model_kinds import Ensemble, EnsembleRequest, Members
from hubcore.submissions.batches import by_round, reader


def _sample_limits(output_type: OutputType) -> tuple[int, int]:
    if output_type.samples is None:  # before schema v3, a hub lists its sample ids
        return len(output_type.ids.all), len(output_type.ids.all)
    return output_type.samples.minimum, output_type.samples.maximum


class EnsemblePlanner:
    """Prepares the targets that share one rule. Past rounds are kept while the ensemble needs them."""

    def __init__(
        self, hub: Hub, spec: ModelSpec[Ensemble], eligibility: Eligibility, targets: list[Target]
    ) -> None:
        self.hub, self.spec, self.eligibility, self.targets = hub, spec, eligibility, targets
        files = submissions_when_due(hub, spec.model_id)
        late = set(hub.submissions()).difference(files)
        self.members = eligibility.models(spec.model_id, [*files, *late], spec.conditions)
        self.late = {file for file in late if file.model_id in self.members}
        warn_of_late_members(hub, spec.model_id, self.late)
        self.files = by_round(
            file
            for file in files
            if file.model_id in self.members and eligibility.admits(file.model_id, file.round_id)
        )
        self.rounds = [round_ for round_ in hub.rounds.select() if round_.id in self.files]
        lookback = spec.plugin.lookback_days
        self.lookback_days = lookback(spec.options) if callable(lookback) else lookback
        self.read: dict[str, list[tuple[AlignedMembers, str]]] = {}
        self.left_out = left_out_rules(hub, "ensembles")
        # Filters on dates pick what to write. They do not narrow what an ensemble may learn from.
        self.undated = [
            condition
            for condition in spec.conditions
            if not hub.rounds.is_picked_by(condition) and condition.column != hub.roles.target_end_date
        ]

    def members_in(self, round_: DatedRound) -> list[str]:
        """Return the members that have a file for a round."""
        return [file.model_id for file in self.files.get(round_.id, [])]

    def prepare(self, round_: DatedRound) -> Skip | tuple[list[CombineJob], dict[str, object]]:
        """Return a round's jobs, and for each target all that decides its result."""
        if round_.id not in self.files:
            return Skip("no member submitted")
        earlier = self._looked_back_to(round_)
        self.read = {r.id: self.read[r.id] for r in earlier if r.id in self.read}
        past = [found for r in earlier for found, _ in self._aligned(r)]
        past_marks = [mark for r in earlier for _, mark in self._aligned(r)]
        jobs: list[CombineJob] = []
        marks: dict[str, list[object]] = {}
        for found, mark in self._aligned(round_):
            is_combined = found.output.output_type.name in self.spec.plugin.output_types
            if is_combined and (job := self._job(round_, found, past)):
                jobs.append(job)
                learnt = [old.observed for old in job.request.past], past_marks, job.request.forecasters
                # Not ``job.notes``: they also list who did not submit, which changes with each new team.
                inputs = (mark, job.tasks, job.output_type, found.notes, learnt)
                marks.setdefault(job.target, []).append(inputs)
        if not jobs:
            wanted = f"member's forecast that {self.spec.plugin.name} can combine"
            error = nothing_matches(self.spec.conditions, wanted)
            return Skip(
                "no member has a forecast to combine",
                error if self.spec.callers_conditions else NotApplicable(f"{error}"),
            )
        how = (self.spec.plugin, self.spec.options, self.spec.named_files, self.spec.seed)
        return jobs, {target: (how, target_marks) for target, target_marks in marks.items()}

    def cache_key(self, round_: DatedRound) -> tuple[object, ...] | None:
        """Return all that ``prepare`` depends on, or None for an ensemble that looks beyond the round."""
        hub, eligibility, files = self.hub, self.eligibility, self.files.get(round_.id, [])
        if self.lookback_days or self.spec.plugin.history_days:
            return None
        try:
            contents = [(file.path, file_digests(hub.root).of(file.path, hub.read)) for file in files]
        except HubcoreError:  # reading the members reports it
            return None
        models = self.members_in(round_)
        designated = [
            [eligibility.designations(round_.id).covers(m, target) for m in models] for target in self.targets
        ]
        with hub.unchanging():
            forecasters = [forecasters_of(hub, models, round_.id, target.id) for target in self.targets]
        rules = (repr(round_.spec), hub.settings, hub.roles, reader(hub).types, reader(hub).sample_id_columns)
        stated_rule = eligibility.rule.model_dump(exclude_unset=True)
        choices = (stated_rule, eligibility.exclusions, self.left_out, designated, forecasters)
        return fingerprint(self.spec), round_.id, contents, rules, choices

    def _looked_back_to(self, round_: DatedRound) -> list[DatedRound]:
        if not self.lookback_days:
            return []
        day = round_.cutoff_day
        return [r for r in self.rounds if 0 < (day - r.cutoff_day).days <= self.lookback_days]

    def _aligned(self, round_: DatedRound) -> list[tuple[AlignedMembers, str]]:
        """Return a round's members for each output, each with its fingerprint."""
        if round_.id not in self.read:
            wanted = {*self.spec.plugin.output_types, *(["quantile"] if self.lookback_days else [])}
            outputs = [
                TargetOutput(task, target, output_type)
                for target in self.targets
                for task in round_.spec.model_tasks
                for output_type in task.output_types.values()
                if task.has(target) and output_type.name in wanted
            ]
            found = align_members(
                self.hub, round_, self.files[round_.id], outputs, self.eligibility, self.undated
            )
            found = [self._with_history(aligned, round_) for aligned in found]
            self.read[round_.id] = [(aligned, fingerprint(aligned.members)) for aligned in found]
        return self.read[round_.id]

    def _with_history(self, aligned: AlignedMembers, round_: DatedRound) -> AlignedMembers:
        days, target = self.spec.plugin.history_days, aligned.output.target
        series = observations_of(self.hub, target, round_.id) if days and target.is_step_ahead else None
        if series is None or aligned.members is None:
            return aligned
        labels = TaskColumns.of(self.hub, target).labels(aligned.tasks)
        known = series.known_by(round_.cutoff_day)
        return replace(aligned, members=with_history(aligned.members, labels, known, days))

    def _job(
        self, round_: DatedRound, found: AlignedMembers, past: list[AlignedMembers]
    ) -> CombineJob | None:
        members, target, output_type = found.members, found.output.target, found.output.output_type
        keep = matches(self.spec.conditions, found.tasks) & ~is_left_out(self.left_out, found.tasks)
        if members is None or not keep.any():
            if found.notes and members is None:
                causes = listing(dict.fromkeys(text for notes in found.notes.values() for text in notes))
                self.hub.warn_once(
                    f"In some rounds all {output_type.name} forecasts of {target.id!r} are {causes}."
                )
            return None
        members = members if keep.all() else _at_tasks(members, keep)
        notes = {
            model: [f"{text} ({n} tasks)" for text, n in counts.items()]
            for model, counts in found.notes.items()
        }
        for model in set(self.members) - set(members.models) - set(notes):
            notes[model] = [f"left out: {self._why_absent(model, round_)}"]
        request = EnsembleRequest(
            members=members,
            rng=random_stream(self.spec.seed, self.spec.model_id, round_.id, target.id, output_type.name),
            past=self._past(found.output, past, round_.id),
            step_days=TaskColumns.of(self.hub, target).step_days or 7,
            n_samples=_sample_limits(output_type) if output_type.name == "sample" else None,
            forecasters=forecasters_of(self.hub, members.models, round_.id, target.id),
        )
        tasks = found.tasks[keep].reset_index(drop=True)
        return CombineJob(
            target.id,
            output_type,
            tasks,
            self.spec.plugin,
            self.spec.options,
            request,
            notes,
            share_column(self.hub, target),
            self._plausible(round_, target, tasks) if output_type.name in ("quantile", "sample") else None,
        )

    def _why_absent(self, model: str, round_: DatedRound) -> str:
        if model in self.members_in(round_):
            return "its file has no readable forecast of this kind"
        if not self.eligibility.admits(model, round_.id):
            return "it was not designated for this round"
        if any((file.round_id, file.model_id) == (round_.id, model) for file in self.late):
            return "its file came after the ensemble was due"
        return "it did not submit"

    def _plausible(self, round_: DatedRound, target: Target, tasks: pd.DataFrame) -> pd.DataFrame | None:
        """Return each task's plausible range by the reports known at the cut-off; NaN without any."""
        if not target.is_step_ahead or share_column(self.hub, target):
            return None
        series = None
        with skipping_defects():  # combining needs no observations
            series = observations_of(self.hub, target, round_.id)
        if series is None or (ends := (columns := TaskColumns.of(self.hub, target)).end_dates(tasks)) is None:
            return None
        known, labels = series.known_by(round_.cutoff_day), columns.labels(tasks).to_numpy(str)
        reports, dates, ends = known.to_numpy(float), known.index.to_numpy(), ends.to_numpy()
        ranges = np.full((len(tasks), 2), np.nan)
        for column, label in enumerate(known.columns):
            if len(reported := dates[~np.isnan(reports[:, column])]) and (rows := labels == label).any():
                days_ahead = (ends[rows] - reported[-1]) / np.timedelta64(1, "D")
                ranges[rows] = plausible_ranges(reports[:, column], days_ahead)
        return pd.DataFrame(ranges, index=labels)

    def _past(self, output: TargetOutput, earlier: list[AlignedMembers], round_id: str) -> list[Members]:
        """Return earlier rounds, with the truth as it stood at this round's cut-off."""
        if not self.lookback_days:
            return []
        name = output.output_type.name if output.output_type.name in ("mean", "median") else "quantile"
        same = [
            aligned
            for aligned in earlier
            if aligned.output.target.id == output.target.id and aligned.output.output_type.name == name
        ]
        series = observations_of(self.hub, output.target, round_id) if output.target.is_step_ahead else None
        if series is None:
            self.hub.warn_once(
                f"{output.target.id!r} has no time series, so ensembles cannot learn from its past."
            )
            return []
        day = self.hub.rounds[round_id].cutoff_day
        warn_if_revised(self.hub, series, day)
        known, columns = series.known_by(day), TaskColumns.of(self.hub, output.target)
        return [
            replace(aligned.members, observed=look_up(known, ends, columns.labels(aligned.tasks)))
            for aligned in same
            if aligned.members is not None and (ends := columns.end_dates(aligned.tasks)) is not None
        ]


def _at_tasks(members: Members, keep: np.ndarray) -> Members:
    groups, series = (None if one is None else one[keep] for one in (members.groups, members.series))
    tasks = members.tasks[keep].reset_index(drop=True)
    return replace(members, tasks=tasks, values=members.values[:, keep], groups=groups, series=series)


def with_history(members: Members, labels: pd.Series, known: pd.DataFrame, days: int) -> Members:
    """Return the members with the last ``days`` of ``known`` (dates × series) for their tasks' series."""
    if known.empty:
        return members
    series, names = pd.factorize(labels.astype(str), use_na_sentinel=False)
    recent = known[known.index > known.index[-1] - pd.Timedelta(days=days)]
    return replace(members, history=recent.reindex(columns=names), series=series)


def forecasters_of(hub: Hub, models: Iterable[str], round_id: str, target: str) -> dict[str, str]:
    """Return the forecaster plugin behind each model, where a run record of the round names one."""
    records = {model: read_record(hub, model, round_id) for model in models}
    return {
        model: plugin
        for model, record in records.items()
        if record and record.get("kind") == "forecaster"
        if (plugin := record["targets"].get(target, {}).get("plugin"))
    }
