"""Gather the members of an ensemble for one round: aligned, sound, and with a reason for each gap."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from hubcore.ensembling.eligibility import Eligibility
from hubcore.hub.config.settings import MemberRule
from hubcore.hub.config.tasks import ModelTask, OutputType, Target, is_count
from hubcore.hub.hub import Hub, SubmissionFile
from hubcore.hub.rounds import DatedRound
from hubcore.hub.where import Condition
from hubcore.numerics.grouping import any_in_row
from hubcore.observations.task_columns import TaskColumns
from hubcore.plugin.model_kinds import Members
from hubcore.submissions.batches import matrix_of, read_batches
from hubcore.submissions.grid import is_listed
from hubcore.submissions.matrix import PMF_SUM_TOLERANCE, ForecastMatrix, as_number, id_values
from hubcore.submissions.write import bounds, compound_groups
from hubcore.tables.keys import group_codes, stack_rows, without_categoricals


@dataclass(frozen=True)
class TargetOutput:
    """One target and output type of one model task."""

    task: ModelTask
    target: Target
    output_type: OutputType


@dataclass
class AlignedMembers:
    """The members of one output. ``notes`` counts each model's tasks that were changed or left out."""

    output: TargetOutput
    members: Members | None = None
    tasks: pd.DataFrame = field(default_factory=pd.DataFrame)  # with the hub's own columns alone
    notes: dict[str, Counter[str]] = field(default_factory=dict)

    def note(self, matrix: ForecastMatrix, rows: np.ndarray, text: str) -> None:
        if len(rows):
            for model, count in Counter(matrix.keys["model_id"].iloc[rows].tolist()).items():
                self.notes.setdefault(model, Counter())[text] += count

    def without(self, matrix: ForecastMatrix, faulty: np.ndarray, cause: str) -> ForecastMatrix:
        return self.without_any(matrix, [(faulty, cause)])

    def without_any(self, matrix: ForecastMatrix, faults: Iterable[tuple[np.ndarray, str]]) -> ForecastMatrix:
        """Drop faulty forecasts, and note each under the first cause that applies."""
        dropped = np.zeros(len(matrix.keys), dtype=bool)
        for faulty, cause in faults:
            self.note(matrix, np.flatnonzero(faulty & ~dropped), f"left out: {cause}")
            dropped |= faulty
        return matrix.take(np.flatnonzero(~dropped)) if dropped.any() else matrix


def align_members(
    hub: Hub,
    round_: DatedRound,
    files: Sequence[SubmissionFile],
    outputs: Sequence[TargetOutput],
    eligibility: Eligibility,
    conditions: Sequence[Condition] = (),
) -> list[AlignedMembers]:
    """Return the members for each output, reading each file once."""
    parts: list[tuple[AlignedMembers, list[ForecastMatrix]]] = [(AlignedMembers(o), []) for o in outputs]
    for submitted in read_batches(hub, files):
        over_cap = eligibility.over_cap(submitted)
        for found, matrices in parts:
            target = found.output.target
            matrix = matrix_of(hub, submitted, target, found.output.output_type, conditions)
            matrix = found.without_any(matrix, eligibility.barred(round_.id, target, matrix.keys, over_cap))
            matrices += [matrix] if len(matrix.keys) else []
    return [
        _aligned(hub, round_, found, _stacked(matrices), eligibility) if matrices else found
        for found, matrices in parts
    ]


def _stacked(parts: list[ForecastMatrix]) -> ForecastMatrix:
    if len(parts) == 1:
        return parts[0]
    ids = pd.Index(np.concatenate([part.ids for part in parts])).unique()
    ids = ids if ids.dtype.kind == "O" else ids.sort_values()
    values, start = np.full((sum(len(part.keys) for part in parts), len(ids)), np.nan), 0
    for part in parts:
        values[start : start + len(part.keys), ids.get_indexer(part.ids)] = part.values
        start += len(part.keys)
    sets = [part.sample_ids for part in parts if part.sample_ids is not None]
    keys = stack_rows([part.keys for part in parts])
    return ForecastMatrix(
        keys, np.array(ids.tolist(), parts[0].ids.dtype), values, np.concatenate(sets) if sets else None
    )


def _aligned(
    hub: Hub, round_: DatedRound, found: AlignedMembers, matrix: ForecastMatrix, eligibility: Eligibility
) -> AlignedMembers:
    """Fill in ``found`` with the forecasts that are sound and meet the rule, as one array."""
    output, rule, names = found.output, eligibility.rule, list(round_.spec.task_id_names)
    columns, type_name = TaskColumns.of(hub, output.target), output.output_type.name
    matrix = _of_model_task(hub, round_, found, matrix)
    if "misdated" not in rule.keep_faulty:
        matrix = found.without(matrix, _misdated(matrix.keys, columns), "its date does not fit its horizon")
    matrix = _with_sound_values(found, matrix, rule)
    if type_name == "sample":
        matrix = _whole_trajectories(found, matrix, names)
    if rule.complete_horizons and len(matrix.keys):
        incomplete = eligibility.lacks_horizons(output.task, matrix.keys)
        matrix = found.without(matrix, incomplete, f"it lacks one of the horizons {rule.complete_horizons}")
    if rule.min_members > 1 and len(matrix.keys) and (few := eligibility.too_few(matrix.keys, names)).any():
        hub.warn_once(f"Tasks of {output.target.id!r} with under {rule.min_members} members are left out.")
        matrix = found.without(matrix, few, f"the task has fewer than {rule.min_members} members")
    if not len(matrix.keys):
        return found

    task_codes, first = group_codes(matrix.keys, names)
    tasks = matrix.keys[names].iloc[first].reset_index(drop=True).sort_values(names)
    model_codes, models = pd.factorize(matrix.keys["model_id"], sort=True)
    values = np.full((len(models), len(tasks), len(matrix.ids)), np.nan)
    values[model_codes, np.argsort(tasks.index)[task_codes]] = matrix.values
    found.tasks = without_categoricals(tasks)
    found.members = Members(
        output_type=type_name,
        models=tuple(models),
        tasks=columns.standard(found.tasks),
        ids=id_values(matrix.ids.tolist()) if type_name == "cdf" else matrix.ids,
        values=values,
        groups=compound_groups(found.tasks, output.output_type) if type_name == "sample" else None,
        is_count=is_count(output.target, output.output_type),
    )
    return found


def _of_model_task(
    hub: Hub, round_: DatedRound, found: AlignedMembers, matrix: ForecastMatrix
) -> ForecastMatrix:
    """Keep the forecasts that the model task lists. Those of another model task are no fault."""
    output, ours = found.output, is_listed(hub, round_, found.output.task, matrix.keys)
    listed = ours.copy()
    for task in round_.spec.model_tasks:
        if (
            task is not output.task
            and task.has(output.target)
            and output.output_type.name in task.output_types
        ):
            listed |= is_listed(hub, round_, task, matrix.keys)
    found.note(matrix, np.flatnonzero(~listed), "left out: the round has no such task")
    return matrix if ours.all() else matrix.take(np.flatnonzero(ours))


def _with_sound_values(found: AlignedMembers, matrix: ForecastMatrix, rule: MemberRule) -> ForecastMatrix:
    """Keep the forecasts whose values are valid, at the ids that the ensemble will have."""
    output_type = found.output.output_type
    matrix = found.without(matrix, any_in_row(np.isinf(matrix.values)), "a value is infinite")
    if output_type.name in ("cdf", "pmf"):
        return _aligned_probabilities(found, matrix)
    if "out_of_bounds" not in rule.keep_faulty:
        least, greatest = bounds(output_type)
        outside = any_in_row((matrix.values < least) | (matrix.values > greatest))
        matrix = found.without(matrix, outside, "a value lies outside the hub's bounds")
    if output_type.name != "quantile":
        return matrix
    if "crossing" not in rule.keep_faulty:
        crossing = any_in_row(matrix.values < np.fmax.accumulate(matrix.values, axis=1))
        matrix = found.without(matrix, crossing, "its quantiles cross")
    return _aligned_quantiles(found, matrix, rule.levels)


def _misdated(keys: pd.DataFrame, columns: TaskColumns) -> np.ndarray:
    """Mark the tasks whose end date relates to their horizon in another way than most models' does."""
    implied = columns.implied_end_dates(keys)
    if implied is None or columns.roles.target_end_date not in keys:
        return np.zeros(len(keys), dtype=bool)
    offsets = keys[columns.roles.target_end_date] - implied
    if offsets.nunique() < 2:
        return np.zeros(len(keys), dtype=bool)
    votes = keys["model_id"].groupby(offsets).agg(["nunique", "size"])
    usual = max(
        votes.index, key=lambda offset: (votes["nunique"][offset], not offset.days, votes["size"][offset])
    )
    return (offsets.notna() & (offsets != usual)).to_numpy()


def _aligned_quantiles(found: AlignedMembers, matrix: ForecastMatrix, rule: str) -> ForecastMatrix:
    output_type = found.output.output_type
    present = ~np.isnan(matrix.values)
    used = matrix.ids[present.all(axis=0) if rule == "common" else present.any(axis=0)]
    allowed, required = (
        {as_number(cell) for cell in cells} for cells in (output_type.ids.all, output_type.ids.required)
    )
    wanted = np.array(sorted(allowed.intersection(used.tolist()) | required))
    if not len(wanted):
        return found.without(
            matrix, np.ones(len(present), dtype=bool), "the members share no level of the hub"
        )
    matrix, filled = matrix.at_levels(wanted, output_type, interpolate=rule == "interpolate")
    level_counts = present.sum(axis=1)
    for count in np.unique(level_counts[filled]):
        rows = np.flatnonzero(filled & (level_counts == count))
        found.note(matrix, rows, f"interpolated from {count} to {len(wanted)} levels")
    return found.without(
        matrix, any_in_row(np.isnan(matrix.values)), "it lacks some of the ensemble's levels"
    )


def _aligned_probabilities(found: AlignedMembers, matrix: ForecastMatrix) -> ForecastMatrix:
    output_type = found.output.output_type
    listed = np.isin(matrix.ids, np.array(output_type.ids.all))
    matrix = found.without(
        matrix, (~np.isnan(matrix.values[:, ~listed])).any(axis=1), "the hub does not list its ids"
    )
    # An optional id counts if most forecasts have it, so that one member cannot shut out the others.
    counts = (~np.isnan(matrix.values)).sum(axis=0)
    wanted = np.isin(matrix.ids, np.array(output_type.ids.required, object)) | (
        2 * counts > len(matrix.values)
    )
    wanted = wanted if wanted.any() else counts > 0
    matrix = replace(matrix, ids=matrix.ids[wanted], values=matrix.values[:, wanted])
    matrix = found.without(matrix, any_in_row(np.isnan(matrix.values)), "it lacks some of the ensemble's ids")
    outside = np.any((matrix.values < 0) | (matrix.values > 1), axis=1)
    if output_type.name == "cdf":
        return found.without(matrix, outside | (np.diff(matrix.values) < 0).any(axis=1), "it is no valid cdf")
    off = np.abs(matrix.values.sum(axis=1) - 1) > PMF_SUM_TOLERANCE
    return found.without(matrix, outside | off, "it is no valid pmf")


def _whole_trajectories(found: AlignedMembers, matrix: ForecastMatrix, names: list[str]) -> ForecastMatrix:
    """Keep the tasks that most trajectories cover, as a submission's must all cover the same ones."""
    rule = found.output.output_type.samples
    if rule is None or rule.compound is None or not len(matrix.keys):
        return matrix
    fixed = ["model_id", *(name for name in names if name in rule.compound)]
    trajectories, first = group_codes(matrix.keys, fixed)
    positions = group_codes(matrix.keys, [name for name in names if name not in fixed])[0]
    usual = 2 * np.bincount(positions) >= len(first)
    matrix = found.without(matrix, ~usual[positions], "most trajectories do not cover this task")
    assert matrix.sample_ids is not None
    trajectories, first = group_codes(matrix.keys, fixed)
    linked = matrix.sample_ids == matrix.sample_ids[first][trajectories]
    broken = np.bincount(trajectories, linked, len(first)) < usual.sum()
    return found.without(matrix, broken[trajectories], "its trajectories do not cover all tasks")
