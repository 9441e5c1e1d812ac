"""What a hub's task ids mean: their dates and series, the tasks that are left out, and shares of a whole."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from hubcore.errors import HubcoreError, listing, unknown
from hubcore.hub.config.settings import SETTINGS_FILE
from hubcore.hub.config.tasks import Target
from hubcore.hub.hub import Hub
from hubcore.hub.inferred import despite_questions
from hubcore.hub.layout import is_aside
from hubcore.hub.where import Condition, matches, parse_where
from hubcore.observations.codes import listed_values
from hubcore.observations.sources import series_labels
from hubcore.observations.targets import series_columns
from hubcore.submissions.grid import TaskDates
from hubcore.tables.read import read_table, to_frame

_DAY_MONTH_YEAR = re.compile(r"(?!\d{4}-\d\d-\d\d$)\d{1,4}([./-])\d{1,2}\1\d{1,4}")
# The conditions that pick the tasks, and the reason.
Rule = tuple[tuple[Condition, ...], str]
SUM_TOLERANCE = 0.01  # wide enough for shares that were each rounded to three decimals


@dataclass(frozen=True)
class TaskColumns(TaskDates):
    """Derives our standard columns from a hub's task ids. It is small, so that it can go to a worker."""

    series: tuple[str, ...]

    @classmethod
    def of(cls, hub: Hub, target: Target) -> "TaskColumns":
        """Read the columns off a resolved hub's config and settings, and the header of its time series."""
        hub.remember_read("dates are ISO", lambda: _refuse_other_date_forms(hub))
        return cls(**vars(TaskDates.of(hub, target)), series=tuple(series_columns(hub)))

    def labels(self, tasks: pd.DataFrame) -> pd.Series:
        return series_labels(tasks, self.series)

    def standard(self, tasks: pd.DataFrame) -> pd.DataFrame:
        """Add ``reference_date``, ``location``, ``horizon`` and ``target_end_date`` where they apply."""
        columns = {
            "reference_date": tasks.get(self.roles.reference_date),
            "location": tasks.get(self.roles.location),
            "horizon": self.horizons(tasks),
            "target_end_date": self.end_dates(tasks),
        }
        return tasks.assign(**{name: column for name, column in columns.items() if column is not None})


def _refuse_other_date_forms(hub: Hub) -> None:
    """Refuse a config with dates such as 11/21/2026, which are text and so would match no observation."""
    for name, column_type in hub.config.task_id_types.items():
        cells = listed_values(hub, name) if column_type == "character" and "date" in name.lower() else ()
        if odd := sorted(filter(_DAY_MONTH_YEAR.fullmatch, cells)):
            raise HubcoreError(
                f"hub-config/tasks.json: {name} has dates such as {odd[0]}. Write them as YYYY-MM-DD; "
                "`hubcore validate` checks the whole config."
            )


def left_out_rules(hub: Hub, of: Literal["scores", "ensembles"]) -> list[Rule]:
    """Return the rules of ``truth.leave_out`` that apply to scores, or to ensembles."""
    entries = [entry for entry in hub.settings.truth.leave_out if entry.of in (of, "both")]
    try:
        return [(parse_where(entry.where, hub.config.task_id_types), entry.reason or "") for entry in entries]
    except HubcoreError as error:
        raise HubcoreError(f"{SETTINGS_FILE}: truth.leave_out: {error}") from error


def is_left_out(rules: Sequence[Rule], tasks: pd.DataFrame) -> np.ndarray:
    """Mark the tasks that meet all the conditions of some rule."""
    found = np.zeros(len(tasks), dtype=bool)
    for conditions, _ in rules:
        if all(condition.column in tasks for condition in conditions):
            found |= matches(conditions, tasks)
    return found


def without_open_shares(hub: Hub, targets: Sequence[Target]) -> list[Target]:
    """Leave out the targets with an open question about their shares, or raise it if no other is left."""
    return despite_questions(lambda target: [share_column(hub, target)], targets)


def share_column(hub: Hub, target: Target) -> str | None:
    """Return the task id over which a target's values sum to 1; None for a target of another sort."""
    hub.require("shares", "across", target.id)
    across = hub.settings.shares.across
    column = {hub.config.target(name).id: column for name, column in across.items()}.get(target.id)
    if column is not None and column not in hub.config.task_id_types:
        raise HubcoreError(f"{SETTINGS_FILE}: shares: {unknown('task id', column, hub.config.task_id_types)}")
    return column


def categories_by_round(hub: Hub, target: Target, across: str) -> pd.DataFrame:
    """Return each round's values of ``across``, beside the round's id where that is a task id."""
    id_column = next((spec.id_column for spec in hub.config.rounds if spec.id_column), None)
    rows = [
        {across: category} | ({id_column: round_id} if id_column else {})
        for round_id, spec in hub.config.round_by_id.items()
        if spec.id_column == id_column
        for task in spec.model_tasks
        if task.has(target) and across in task.task_ids
        for category in task.task_ids[across].all
    ]
    return _typed(hub, pd.DataFrame(rows).dropna().drop_duplicates())


def _typed(hub: Hub, rows: pd.DataFrame) -> pd.DataFrame:
    parsers = {"Date": pd.to_datetime, "integer": pd.to_numeric, "double": pd.to_numeric}
    types = hub.config.task_id_types
    return rows.assign(**{name: parsers[types[name]](rows[name]) for name in rows if types[name] in parsers})


def unscored_tasks(hub: Hub) -> dict[str, pd.DataFrame]:
    """Return by round the tasks that ``shares.unscored`` lists as already reported at the deadline."""
    folder, types = hub.settings.shares.unscored, hub.config.task_id_types
    if folder and not hub.path(folder).is_dir():
        raise HubcoreError(f"{SETTINGS_FILE}: shares.unscored: {folder} is no folder. Correct the path.")
    tasks = {}
    for path in sorted(hub.path(folder).iterdir()) if folder else ():
        if path.stem not in hub.config.round_by_id or is_aside(path.name):
            continue
        rows = to_frame(read_table(hub.path(path), {**types, "count": "double"}))
        if not (names := [name for name in types if name in rows]):
            raise HubcoreError(f"{folder}/{path.name}: has no task id. Add columns among: {listing(types)}.")
        tasks[path.stem] = rows.loc[rows["count"] > 0, names] if "count" in rows else rows[names]
    return tasks
