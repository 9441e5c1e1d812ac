"""Targets whose values are shares that sum to 1 over one task id, such as the clades of a virus."""

import pandas as pd

from hubcore.errors import HubcoreError, listing, unknown
from hubcore.hub.config.settings import SETTINGS_FILE
from hubcore.hub.config.tasks import Target
from hubcore.hub.hub import Hub
from hubcore.hub.layout import is_aside
from hubcore.tables.read import read_table, to_frame

SUM_TOLERANCE = 0.01  # wide enough for shares that were each rounded to three decimals


def share_column(hub: Hub, target: Target) -> str | None:
    """The task id over which a target's values sum to 1; None for a target of another sort."""
    hub.require("shares", "across", target.id)
    across = hub.settings.shares.across
    column = {hub.config.target(name).id: column for name, column in across.items()}.get(target.id)
    if column is not None and column not in hub.config.task_id_types:
        raise HubcoreError(f"{SETTINGS_FILE}: shares: {unknown('task id', column, hub.config.task_id_types)}")
    return column


def categories_by_round(hub: Hub, target: Target, across: str) -> pd.DataFrame:
    """Each round's values of ``across``, beside the round's id where that is a task id."""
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
    """By round, the task ids of what was already reported at the deadline: the rows with a count above 0."""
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
