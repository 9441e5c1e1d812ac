"""Which column of a data set is the date, the value and so on, and which columns name a series."""

from collections.abc import Collection, Sequence

import pandas as pd

from hubcore.errors import HubcoreError, listing
from hubcore.hub.config.observation_settings import DataSource
from hubcore.hub.config.settings import SETTINGS_FILE
from hubcore.hub.hub import Hub
from hubcore.tables.cells.types import ColumnType

WHOLE_HUB = "all"  # the name of the one series of a hub without locations


def pick_column(
    columns: Collection[str], names: Sequence[str | None], what: str, file: str, setting: str
) -> str:
    for name in names:
        if name is not None and name in columns:
            return name
    raise HubcoreError(
        f"{file}: has no {what} column ({listing(dict.fromkeys(filter(None, names)))}); its columns are "
        f"{listing(columns)}. Rename one, or set {setting}.{what} in {SETTINGS_FILE}."
    )


def possible_columns(hub: Hub, source: DataSource, usual_value: Sequence[str]) -> dict[str, list[str]]:
    """The names that a data set may give to its date, value, as_of and location, the preferred one first."""
    roles, declared = hub.roles, (hub.config.target_data or {}).get("date_col")
    usual: dict[str, Sequence[str | None]] = {
        "date": [declared, roles.target_end_date, "date", "target_end_date"],
        "value": usual_value,
        "as_of": ["as_of"],
        "location": [roles.location, "location"],
    }
    return {
        role: [stated] if (stated := getattr(source, role)) else [name for name in names if name]
        for role, names in usual.items()
    }


def observed_types(hub: Hub, source: DataSource, usual_value: Sequence[str]) -> dict[str, ColumnType]:
    column_types: dict[str, ColumnType] = {
        "date": "Date",
        "as_of": "Date",
        "value": "double",
        "location": "character",
    }
    texts: dict[str, ColumnType] = dict.fromkeys(["target", "model", "model_id"], "character")
    possible = possible_columns(hub, source, usual_value)
    return (
        texts
        | hub.config.task_id_types
        | {name: column_types[role] for role, names in possible.items() for name in names}
        | dict.fromkeys([*source.where, *source.task_ids.values()], "character")
    )


def round_column(hub: Hub, columns: Collection[str]) -> str | None:
    """The task id that names the round, in a data set that gives each round its own observations."""
    return next((spec.id_column for spec in hub.config.rounds if spec.id_column in columns), None)


def series_columns_among(hub: Hub, columns: Collection[str]) -> list[str]:
    """The task ids that tell one series from another, given a data set's columns under our names."""
    roles = hub.roles
    taken = {roles.reference_date, roles.horizon, roles.target_end_date, roles.location, "date"}
    taken |= {key for target in hub.config.targets.values() for key in target.keys}
    taken |= {spec.id_column for spec in hub.config.rounds}
    extra = [name for name in hub.config.task_id_types if name in columns and name not in taken]
    return [roles.location, *extra] if roles.location and "location" in columns else extra


def series_labels(rows: pd.DataFrame, columns: Sequence[str]) -> pd.Series:
    """The name of each row's series: its location, or ``location/age_group`` and so on."""
    if not columns:
        return pd.Series(WHOLE_HUB, index=rows.index)
    labels = rows[columns[0]]
    if pd.api.types.is_numeric_dtype(labels):
        labels = labels.astype(str)
    for column in columns[1:]:
        labels = labels.astype(str) + "/" + rows[column].astype(str)
    return labels


def with_series_names(hub: Hub, rows: pd.DataFrame) -> pd.DataFrame:
    """Observations with the name of each one's series in ``location``, such as ``06/65+``."""
    task_ids = series_columns_among(hub, rows.columns)
    columns = ["location" if name == hub.roles.location else name for name in task_ids]
    return rows.assign(location=series_labels(rows, columns))
