"""Targets whose values are shares that sum to 1 over one task id, such as the clades of a virus."""

from collections.abc import Iterator

import pandas as pd

from hubcore.errors import HubcoreError, listing, unknown
from hubcore.hub.config.settings import SETTINGS_FILE
from hubcore.hub.config.tasks import Target
from hubcore.hub.hub import Hub
from hubcore.hub.layout import is_aside
from hubcore.inference.habits import Finding, Habit, Question, settled
from hubcore.tables.read import read_table, to_frame

SUM_TOLERANCE = 0.01  # wide enough for shares that were each rounded to three decimals
UNSCORED_FOLDERS = "auxiliary-data/unscored*"


def share_column(hub: Hub, target: Target) -> str | None:
    """The task id over which a target's values sum to 1; None for a target of another sort."""
    across = settled(hub, study_shares, needed=[("shares", "across", target.id)]).shares.across
    column = {hub.config.target(name).id: column for name, column in across.items()}.get(target.id)
    if column is not None and column not in hub.config.task_id_types:
        raise HubcoreError(f"{SETTINGS_FILE}: shares: {unknown('task id', column, hub.config.task_id_types)}")
    return column


def study_shares(hub: Hub) -> Iterator[Finding]:
    """What the compositional targets sum over, and where the hub lists the tasks that it does not score."""
    found = bool(hub.settings.shares.across)
    for target in hub.config.targets.values():
        if target.type != "compositional" or set(hub.config.output_types(target)) <= {"pmf"}:
            continue
        key, candidates = ("shares", "across", target.id), _possible_share_columns(hub, target)
        if len(candidates) > 1:
            yield Question(key, f"Do its shares sum to 1 over {' or '.join(candidates)}?")
        elif candidates:
            column, found = candidates[0], True
            evidence = f"tasks.json calls the target compositional, and {column} names the parts."
            yield Habit(key, column, evidence, f"{target.id!r} sums to 1 over {column}")
    if found and (folders := sorted(path for path in hub.root.glob(UNSCORED_FOLDERS) if path.is_dir())):
        folder = folders[0].relative_to(hub.root).as_posix()
        evidence = "By its name, this folder lists the tasks of each round that the hub does not score."
        yield Habit(("shares", "unscored"), folder, evidence, f"unscored tasks are in {folder}")


def _possible_share_columns(hub: Hub, target: Target) -> list[str]:
    roles = hub.roles
    taken = {roles.reference_date, roles.horizon, roles.target_end_date, *target.keys}
    taken |= {spec.id_column for spec in hub.config.rounds}
    varying = [
        (name, values)
        for task in hub.config.model_tasks
        if task.has(target)
        for name, values in task.task_ids.items()
        if name not in taken and len(values.all) > 1
    ]
    # Shares can be held to their sum only if every one of them is required.
    required = {name for name, values in varying if not values.optional}
    others = {name for name, _ in varying} - {roles.location}
    return sorted(required & others or others or required - {"location"})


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
    folder, types = settled(hub, study_shares, needed=()).shares.unscored, hub.config.task_id_types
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
