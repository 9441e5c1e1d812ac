"""Spell the ids in observations as the hub's config does."""

import pandas as pd

from hubcore.hub.hub import Hub
from hubcore.tables.cells.codes import match_codes


def listed_values(hub: Hub, column: str) -> set[str]:
    """Every value that the config lists for a task id, or for ``output_type`` or ``output_type_id``."""
    tasks = hub.config.model_tasks
    if column == "output_type":
        return {name for task in tasks for name in task.output_types}
    if column == "output_type_id":
        lists = [output_type.ids for task in tasks for output_type in task.output_types.values()]
    else:
        lists = [task.task_ids[column] for task in tasks if column in task.task_ids]
    return {value for values in lists for value in values.all if value is not None}


def with_known_codes(hub: Hub, codes: pd.Series, column: str | None = None) -> pd.Series:
    """Give back the leading zeros and the case of a task id (default: the location), where one value fits."""
    texts = [code for code in codes.unique() if isinstance(code, str)]
    matched = match_codes(texts, listed_values(hub, column or hub.roles.location or ""))
    if all(text == code for text, code in matched.items()):
        return codes
    return codes.map(matched).fillna(codes).astype(codes.dtype)


def with_known_values(hub: Hub, rows: pd.DataFrame) -> pd.DataFrame:
    texts = [name for name, column_type in hub.config.task_id_types.items() if column_type == "character"]
    columns = [name for name in (*texts, "output_type", "output_type_id") if name in rows]
    return rows.assign(**{name: with_known_codes(hub, rows[name], name) for name in columns})
