"""Spell the ids in observations as the hub's config does."""

from collections.abc import Iterable, Mapping

import pandas as pd

from hubcore.hub.hub import Hub
from hubcore.observations.location_names import location_aliases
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


def known_codes(hub: Hub, texts: Iterable[str], column: str | None = None) -> Mapping[str, str]:
    """The listed value of a task id (default: the location) that each text stands for, where just one fits.

    Case and leading zeros may differ. A location may go by another name, unless its code is there too:
    then the name is another place's, as New York may be the state beside the city.
    """
    column = column or hub.roles.location or ""
    texts, listed = list(texts), listed_values(hub, column)
    matched = dict(match_codes(texts, listed))
    others, absent = [text for text in texts if text not in matched], listed - set(matched.values())
    if column == hub.roles.location and others and absent:
        matched |= match_codes(others, absent, location_aliases(hub, listed))
    return matched


def with_known_codes(hub: Hub, codes: pd.Series, column: str | None = None) -> pd.Series:
    matched = known_codes(hub, (code for code in codes.unique() if isinstance(code, str)), column)
    if all(text == code for text, code in matched.items()):
        return codes
    return codes.map(matched).fillna(codes).astype(codes.dtype)


def with_known_values(hub: Hub, rows: pd.DataFrame) -> pd.DataFrame:
    texts = [name for name, column_type in hub.config.task_id_types.items() if column_type == "character"]
    columns = [name for name in (*texts, "output_type", "output_type_id") if name in rows]
    return rows.assign(**{name: with_known_codes(hub, rows[name], name) for name in columns})
