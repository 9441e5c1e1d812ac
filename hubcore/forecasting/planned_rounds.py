"""Which rounds a run covers, and which tasks each of them asks for."""

import datetime as dt
import math
from collections.abc import Container, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hubcore.errors import HubcoreError
from hubcore.hub.config.tasks import ModelTask, Round
from hubcore.hub.hub import Hub
from hubcore.hub.where import Condition, allows, matches, nothing_matches, typed
from hubcore.observations.task_columns import TaskColumns
from hubcore.submissions.batches import round_allowed
from hubcore.tables.files import MAX_ROWS
from hubcore.tables.keys import column_codes

_PANDAS_TYPES = {
    "character": "category",
    "Date": "datetime64[ns]",
    "integer": "Int32",
    "double": float,
    "logical": "boolean",
}


@dataclass(frozen=True)
class PlannedRound:
    """``named`` rounds were picked with ``=``: the user wants them even if they are not due."""

    id: str
    spec: Round
    deadline: dt.date
    reference: pd.Timestamp
    is_open: bool
    named: bool


def picks_rounds(hub: Hub, condition: Condition) -> bool:
    return condition.column in {hub.roles.reference_date, *(spec.id_column for spec in hub.config.rounds)}


def planned_round(hub: Hub, round_id: str, conditions: Sequence[Condition] = ()) -> PlannedRound:
    spec = hub.config.round(round_id)
    opens, deadline = spec.window(round_id)
    reference = spec.reference_date(hub.roles.reference_date, round_id)
    named = any(picks_rounds(hub, condition) and condition.operator == "=" for condition in conditions)
    return PlannedRound(round_id, spec, deadline, pd.Timestamp(reference), opens <= hub.today, named)


def plan_rounds(hub: Hub, conditions: Sequence[Condition]) -> list[PlannedRound]:
    """The rounds that the conditions allow, in order of deadline."""
    chosen = [key for key in hub.config.round_by_id if round_allowed(hub, key, conditions)]
    if not chosen:
        raise nothing_matches(conditions, "round")
    return sorted((planned_round(hub, key, conditions) for key in chosen), key=lambda round_: round_.deadline)


def _listed(hub: Hub, round_: PlannedRound, task: ModelTask, column: str) -> dict[object, None]:
    """The values that a task id may have in this round, in order, as they stand in our DataFrames."""
    column_type = hub.config.task_id_types[column]
    if column == round_.spec.id_column:
        return {typed(round_.id, column_type): None}
    cells = task.task_ids[column].all if column in task.task_ids else (None,)
    return hub.remember(
        ("listed", id(task), column), lambda: dict.fromkeys(typed(c, column_type) for c in cells)
    )


def _choices(
    hub: Hub, round_: PlannedRound, task: ModelTask, column: str, conditions: Sequence[Condition]
) -> pd.api.extensions.ExtensionArray:
    """The listed values that the conditions allow. All rounds of a backtest share them."""

    def build() -> pd.api.extensions.ExtensionArray:
        values = [value for value in _listed(hub, round_, task, column) if allows(conditions, column, value)]
        return pd.Series(values, dtype=_PANDAS_TYPES[hub.config.task_id_types[column]]).array

    owner = round_.id if column == round_.spec.id_column else id(task)
    return hub.remember(("choices", owner, column, tuple(conditions)), build)


def is_listed(hub: Hub, round_: PlannedRound, task: ModelTask, tasks: pd.DataFrame) -> np.ndarray:
    """Which rows are tasks of this model task."""
    keep = np.ones(len(tasks), dtype=bool)
    for column in round_.spec.task_id_names:
        keep &= _is_among(tasks[column], _listed(hub, round_, task, column))
    return keep


def _is_among(cells: pd.Series, allowed: Container[object]) -> np.ndarray:
    codes, distinct = column_codes(cells)
    return np.array([value in allowed for value in (*distinct.tolist(), None)])[codes]


def tasks_asked(
    hub: Hub,
    round_: PlannedRound,
    task: ModelTask,
    columns: TaskColumns,
    conditions: Sequence[Condition],
) -> pd.DataFrame:
    """A row for each task of a step-ahead model task that meets the conditions, with end dates worked out."""
    derived = columns.roles.target_end_date if columns.roles.horizon in task.task_ids else None
    names = [name for name in round_.spec.task_id_names if name != derived]
    choices = [_choices(hub, round_, task, name, conditions) for name in names]
    sizes = [len(values) for values in choices]
    if math.prod(sizes) > MAX_ROWS:
        raise HubcoreError(f"Round {round_.id} has {math.prod(sizes):,} tasks. Narrow them with --where.")
    positions = np.indices(sizes).reshape(len(sizes), -1)
    cells = {n: values.take(at) for n, values, at in zip(names, choices, positions, strict=True)}
    keep = np.ones(math.prod(sizes), dtype=bool)
    if derived in round_.spec.task_id_names:
        cells[derived] = columns.implied_end_dates(pd.DataFrame(cells, copy=False), round_.reference)
    tasks = pd.DataFrame({name: cells[name] for name in round_.spec.task_id_names}, copy=False)
    if derived is not None and derived in cells:  # the other columns hold only what is listed and allowed
        keep = _is_among(tasks[derived], _listed(hub, round_, task, derived))
    keep &= matches(conditions, tasks)
    return tasks if keep.all() else tasks[keep].reset_index(drop=True)
