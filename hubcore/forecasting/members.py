"""Gather the members of an ensemble for one round: aligned, sound, and with a reason for each gap."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from hubcore.forecasting.blocks import bounds, compound_groups
from hubcore.forecasting.rounds import PlannedRound, is_listed
from hubcore.hub.config import ModelTask, OutputType, Target
from hubcore.hub.hub import Hub, SubmissionFile
from hubcore.hub.keys import dense_groups, group_codes, plain, stack_rows
from hubcore.hub.matrix import PMF_SUM_TOLERANCE, ForecastMatrix, as_number, id_values
from hubcore.hub.reading import matrix_of, read_rows
from hubcore.hub.task_columns import TaskColumns
from hubcore.hub.where import Condition
from hubcore.plugin.ensemble import Members
from hubcore.quantiles import interpolate_quantiles

LEVEL_RULES = ("interpolate", "common", "complete")


@dataclass(frozen=True)
class Slot:
    """One target and output type of one model task."""

    task: ModelTask
    target: Target
    kind: OutputType


@dataclass
class Gathered:
    """``notes`` counts a model's tasks by what was done to them, and why."""

    slot: Slot
    members: Members | None = None
    tasks: pd.DataFrame = field(default_factory=pd.DataFrame)  # with the hub's own columns alone
    notes: dict[str, Counter[str]] = field(default_factory=dict)

    def note(self, matrix: ForecastMatrix, rows: np.ndarray, text: str) -> None:
        if len(models := matrix.keys["model_id"].iloc[rows]):
            for model, count in Counter(models.tolist()).items():
                self.notes.setdefault(model, Counter())[text] += count

    def without(self, matrix: ForecastMatrix, faulty: np.ndarray, cause: str) -> ForecastMatrix:
        self.note(matrix, np.flatnonzero(faulty), f"left out: {cause}")
        return matrix.take(np.flatnonzero(~faulty)) if faulty.any() else matrix


def gather(
    hub: Hub,
    round_: PlannedRound,
    files: Sequence[SubmissionFile],
    slots: Sequence[Slot],
    conditions: Sequence[Condition] = (),
    levels: str = "interpolate",
) -> list[Gathered]:
    """The members for each slot. Each file is read once."""
    parts: list[list[ForecastMatrix]] = [[] for _ in slots]
    for rows in read_rows(hub, files):
        for slot, own in zip(slots, parts, strict=True):
            matrix = matrix_of(hub, rows, slot.target, slot.kind, conditions)
            own += [matrix] if len(matrix.keys) else []
    return [
        _gathered(hub, round_, slot, _stacked(own), levels) if own else Gathered(slot)
        for slot, own in zip(slots, parts, strict=True)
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
    sets = [part.draw_sets for part in parts if part.draw_sets is not None]
    keys = stack_rows([part.keys for part in parts])
    return ForecastMatrix(
        keys, np.array(ids.tolist(), parts[0].ids.dtype), values, np.concatenate(sets) if sets else None
    )


def _gathered(hub: Hub, round_: PlannedRound, slot: Slot, matrix: ForecastMatrix, levels: str) -> Gathered:
    found, columns, names = Gathered(slot), TaskColumns.of(hub, slot.target), list(round_.spec.task_id_names)
    siblings = [task for task in round_.spec.model_tasks if task.has(slot.target) and task is not slot.task]
    for sibling in (task for task in siblings if slot.kind.name in task.output_types):
        theirs = is_listed(hub, round_, sibling, matrix.keys) & ~is_listed(
            hub, round_, slot.task, matrix.keys
        )
        matrix = matrix.take(np.flatnonzero(~theirs))
    matrix = found.without(
        matrix, ~is_listed(hub, round_, slot.task, matrix.keys), "the round has no such task"
    )
    matrix = found.without(matrix, _misdated(matrix.keys, columns), "its date does not fit its horizon")
    matrix = found.without(matrix, np.isinf(matrix.values).any(axis=1), "a value is infinite")
    if slot.kind.name not in ("cdf", "pmf"):
        least, greatest = bounds(slot.kind)
        outside = np.any((matrix.values < least) | (matrix.values > greatest), axis=1)
        matrix = found.without(matrix, outside, "a value lies outside the hub's bounds")
    if slot.kind.name == "quantile":
        matrix = _aligned_quantiles(found, matrix, levels)
    elif slot.kind.name in ("cdf", "pmf"):
        matrix = _aligned_probabilities(found, matrix)
    elif slot.kind.name == "sample":
        matrix = _whole_trajectories(found, matrix, names)
    if not len(matrix.keys):
        return found
    task_codes, first = group_codes(matrix.keys, names)
    tasks = matrix.keys[names].iloc[first].reset_index(drop=True).sort_values(names)
    model_codes, models = pd.factorize(matrix.keys["model_id"], sort=True)
    values = np.full((len(models), len(tasks), len(matrix.ids)), np.nan)
    values[model_codes, np.argsort(tasks.index)[task_codes]] = matrix.values
    found.tasks = plain(tasks)
    found.members = Members(
        output_type=slot.kind.name,
        models=tuple(models),
        tasks=columns.standard(found.tasks),
        ids=id_values(matrix.ids.tolist()) if slot.kind.name == "cdf" else matrix.ids,
        values=values,
        groups=compound_groups(found.tasks, slot.kind) if slot.kind.name == "sample" else None,
    )
    return found


def _misdated(keys: pd.DataFrame, columns: TaskColumns) -> np.ndarray:
    """Tasks whose end date is off by another amount than most models': hubs differ in how the two relate."""
    implied = columns.implied_end_dates(keys)
    if implied is None or columns.roles.target_end_date not in keys:
        return np.zeros(len(keys), dtype=bool)
    offsets = keys[columns.roles.target_end_date] - implied
    if offsets.nunique() < 2:
        return np.zeros(len(keys), dtype=bool)
    votes = keys["model_id"].groupby(offsets).agg(["nunique", "size"])
    usual = max(votes.index, key=lambda own: (votes["nunique"][own], not own.days, votes["size"][own]))
    return (offsets.notna() & (offsets != usual)).to_numpy()


def _aligned_quantiles(found: Gathered, matrix: ForecastMatrix, rule: str) -> ForecastMatrix:
    kind = found.slot.kind
    crossing = np.any(matrix.values < np.fmax.accumulate(matrix.values, axis=1), axis=1)
    matrix = found.without(matrix, crossing, "its quantiles cross")
    present = ~np.isnan(matrix.values)
    used = matrix.ids[present.all(axis=0) if rule == "common" else present.any(axis=0)]
    allowed, required = ({as_number(cell) for cell in cells} for cells in (kind.ids.all, kind.ids.required))
    wanted = np.array(sorted(allowed.intersection(used.tolist()) | required))
    if not len(wanted):
        return found.without(
            matrix, np.ones(len(present), dtype=bool), "the members share no level of the hub"
        )
    values = np.full((len(present), len(wanted)), np.nan)
    for rows, own in dense_groups(matrix.values):
        levels, given = matrix.ids[own], matrix.values[rows][:, own]
        if np.isin(wanted, levels).all():
            values[rows] = given[:, np.isin(levels, wanted)]
        elif rule == "interpolate" and len(levels) > 1:
            values[rows] = np.clip(interpolate_quantiles(given, levels, wanted), kind.minimum, kind.maximum)
            found.note(matrix, rows, f"interpolated from {len(levels)} to {len(wanted)} levels")
    matrix = replace(matrix, ids=wanted, values=values)
    return found.without(matrix, np.isnan(values).any(axis=1), "it lacks some of the ensemble's levels")


def _aligned_probabilities(found: Gathered, matrix: ForecastMatrix) -> ForecastMatrix:
    kind = found.slot.kind
    listed = np.isin(matrix.ids, np.array(kind.ids.all))
    matrix = found.without(
        matrix, (~np.isnan(matrix.values[:, ~listed])).any(axis=1), "the hub does not list its ids"
    )
    # An optional id counts if most forecasts have it, so that one member cannot shut out the others.
    counts = (~np.isnan(matrix.values)).sum(axis=0)
    wanted = np.isin(matrix.ids, np.array(kind.ids.required, object)) | (2 * counts > len(matrix.values))
    wanted = wanted if wanted.any() else counts > 0
    matrix = replace(matrix, ids=matrix.ids[wanted], values=matrix.values[:, wanted])
    matrix = found.without(matrix, np.isnan(matrix.values).any(axis=1), "it lacks some of the ensemble's ids")
    outside = np.any((matrix.values < 0) | (matrix.values > 1), axis=1)
    if kind.name == "cdf":
        return found.without(matrix, outside | (np.diff(matrix.values) < 0).any(axis=1), "it is no valid cdf")
    off = np.abs(matrix.values.sum(axis=1) - 1) > PMF_SUM_TOLERANCE
    return found.without(matrix, outside | off, "it is no valid pmf")


def _whole_trajectories(found: Gathered, matrix: ForecastMatrix, names: list[str]) -> ForecastMatrix:
    """All trajectories of a submission must cover the same tasks: keep those that most of them cover."""
    rule = found.slot.kind.samples
    if rule is None or rule.compound is None or not len(matrix.keys):
        return matrix
    fixed = ["model_id", *(name for name in names if name in rule.compound)]
    trajectories, first = group_codes(matrix.keys, fixed)
    positions = group_codes(matrix.keys, [name for name in names if name not in fixed])[0]
    usual = 2 * np.bincount(positions) >= len(first)
    matrix = found.without(matrix, ~usual[positions], "most trajectories do not cover this task")
    assert matrix.draw_sets is not None
    trajectories, first = group_codes(matrix.keys, fixed)
    linked = matrix.draw_sets == matrix.draw_sets[first][trajectories]
    broken = np.bincount(trajectories, linked, len(first)) < usual.sum()
    return found.without(matrix, broken[trajectories], "its trajectories do not cover all tasks")
