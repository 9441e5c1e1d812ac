"""The tasks that a round asks for, and how their dates follow from one another."""

import datetime as dt
import math
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hubcore.errors import HubcoreError
from hubcore.hub.config.roles import Roles
from hubcore.hub.config.tasks import ModelTask, Target
from hubcore.hub.hub import Hub
from hubcore.hub.rounds import DatedRound
from hubcore.hub.where import Condition, allows, matches, typed
from hubcore.tables.files import MAX_ROWS
from hubcore.tables.keys import column_codes

Cells = Sequence[str | None]

_DAY = np.timedelta64(86_400, "s")
_PANDAS_TYPES = {
    "character": "category",
    "Date": "datetime64[ns]",
    "integer": "Int32",
    "double": float,
    "logical": "boolean",
}


@dataclass(frozen=True)
class TaskDates:
    """Works out a target's horizons and end dates, whichever of them a hub's task ids state."""

    roles: Roles
    step_days: int | None
    offset_days: int

    @classmethod
    def of(cls, hub: Hub, target: Target) -> "TaskDates":
        step = hub.days_per_step(target) if target.is_step_ahead else None
        return TaskDates(hub.roles, step, hub.settings.horizon_offset_days)

    def horizons(self, tasks: pd.DataFrame) -> pd.Series | None:
        roles = self.roles
        if roles.horizon in tasks:
            column = tasks[roles.horizon]
            is_numeric = column.dtype.kind in "iuf"
            return column if is_numeric else pd.to_numeric(column.astype(str), errors="coerce")
        if self.step_days and roles.target_end_date in tasks and roles.reference_date in tasks:
            return (tasks[roles.target_end_date] - tasks[roles.reference_date]).dt.days // self.step_days
        return None

    def implied_end_dates(self, tasks: pd.DataFrame, reference: dt.date | None = None) -> pd.Series | None:
        """Return the reference date plus the horizon, or None if the tasks lack either."""
        start = tasks.get(self.roles.reference_date, reference)
        horizons = self.horizons(tasks) if self.roles.horizon in tasks else None
        if start is None or horizons is None or self.step_days is None:
            return None
        steps = horizons.to_numpy(float, na_value=np.nan)
        days = np.where(np.abs(steps) < 10_000, steps, np.nan) * self.step_days + self.offset_days
        return pd.Series(np.asarray(start, "datetime64[ns]") + days * _DAY, tasks.index)

    def end_dates(self, tasks: pd.DataFrame, reference: dt.date | None = None) -> pd.Series | None:
        if self.roles.target_end_date in tasks:
            return tasks[self.roles.target_end_date]
        return self.implied_end_dates(tasks, reference)


def task_grid(
    hub: Hub,
    round_: DatedRound,
    task: ModelTask,
    dates: TaskDates | None,
    conditions: Sequence[Condition],
    narrowed: Mapping[str, Cells] | None = None,
) -> pd.DataFrame:
    """Cross the task ids of a model task, and return a row for each task that meets the conditions.

    With ``dates``, the end date follows from the horizon and is not crossed. ``narrowed`` has the cells to
    take for some task ids, in place of all that the config lists.
    """
    names = round_.spec.task_id_names
    lists = {name: tuple((narrowed or {}).get(name) or _listed(round_, task, name)) for name in names}
    end = hub.roles.target_end_date if dates and hub.roles.horizon in task.task_ids else None
    choices = {name: _choices(hub, name, cells, conditions) for name, cells in lists.items() if name != end}
    sizes = [len(values) for values in choices.values()]
    if math.prod(sizes) > MAX_ROWS:
        raise HubcoreError(f"Round {round_.id} has {math.prod(sizes):,} tasks. Narrow them with --where.")
    positions = np.indices(sizes).reshape(len(sizes), math.prod(sizes))
    columns = {name: choices[name].take(at) for name, at in zip(choices, positions, strict=True)}
    if dates and end in names:
        columns[end] = dates.implied_end_dates(pd.DataFrame(columns, copy=False), round_.reference)
    tasks = pd.DataFrame({name: columns[name] for name in names}, copy=False)
    keep = matches(conditions, tasks)
    if end is not None and end in names:
        keep &= _is_among(tasks[end], _values(hub, end, lists[end]))
    return tasks if keep.all() else tasks[keep].reset_index(drop=True)


def is_listed(hub: Hub, round_: DatedRound, task: ModelTask, tasks: pd.DataFrame) -> np.ndarray:
    """Tell which rows are tasks of this model task."""
    keep = np.ones(len(tasks), dtype=bool)
    for name in round_.spec.task_id_names:
        keep &= _is_among(tasks[name], _values(hub, name, _listed(round_, task, name)))
    return keep


def _listed(round_: DatedRound, task: ModelTask, name: str) -> tuple[str | None, ...]:
    if name == round_.spec.id_column:
        return (round_.id,)
    return task.task_ids[name].all if name in task.task_ids else (None,)


def _values(hub: Hub, name: str, cells: tuple[str | None, ...]) -> dict[Any, None]:
    """Return the cells of a task id with its type. All rounds of a backtest share the result."""
    column_type = hub.config.task_id_types[name]
    return hub.remember(("values", name, cells), lambda: {typed(cell, column_type): None for cell in cells})


def _choices(hub: Hub, name: str, cells: tuple[str | None, ...], conditions: Sequence[Condition]) -> Any:
    def build() -> Any:
        values = [value for value in _values(hub, name, cells) if allows(conditions, name, value)]
        return pd.Series(values, dtype=_PANDAS_TYPES[hub.config.task_id_types[name]]).array

    return hub.remember(("choices", name, cells, tuple(conditions)), build)


def _is_among(cells: pd.Series, allowed: Container[object]) -> np.ndarray:
    codes, distinct = column_codes(cells)
    return np.array([value in allowed for value in (*distinct.tolist(), None)])[codes]
