"""A source of observations among a hub's files: what its columns are, and the rows of one of its files."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import pandas as pd

from hubcore.errors import HubcoreError, listing
from hubcore.hub.config.sections import DataSource
from hubcore.hub.config.settings import SETTINGS_FILE
from hubcore.hub.hub import Hub
from hubcore.observations.codes import known_codes, location_in_path, with_known_codes, with_known_values
from hubcore.observations.datasets import dataset_columns, matching_files, na_codes, read_cells
from hubcore.observations.input_table import InputTable
from hubcore.observations.layout import TableLayout, read_rows
from hubcore.tables.types import ColumnType

_IMPLIED_COLUMNS = {"header": ["location", "value"], "path": ["location"]}
WHOLE_HUB = "all"  # the name of the one series of a hub without locations


@dataclass(frozen=True)
class Source:
    """``key`` is the place of ``settings`` in ``hubcore.yml``. Only the partitions ``within`` are read."""

    settings: DataSource
    key: str
    usual_values: tuple[str, ...] = ("observation", "value")
    within: Mapping[str, str] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return self.settings.file or self.settings.snapshots[0]

    @property
    def identity(self) -> str:
        """The same for sources that have the same rows."""
        return repr((self.settings.model_dump(exclude={"lag_days", "version_dates"}), self.usual_values))

    def with_settings(self, **changes: object) -> "Source":
        return replace(self, settings=self.settings.model_copy(update=changes))

    def without_history(self) -> "Source":
        """The files as they are now, if there are any but snapshots."""
        return self.with_settings(snapshots=[], history=None) if self.settings.file else self


def source_columns(hub: Hub, source: Source) -> list[str]:
    """The columns of a source, with the date, value, as_of and location under those names. Reads no rows."""
    file = (
        source.settings.file or matching_files(hub, source.settings.snapshots, f"{source.key}.snapshots")[-1]
    )
    columns = _stored_columns(hub, source, file)
    names = _roles_of(hub, source, file, columns)
    return [names.get(column, column) for column in columns]


def has_unread_columns(hub: Hub, source: Source) -> bool:
    known = {*observed_types(hub, source.settings, source.usual_values), "date", "value", "as_of", "location"}
    return not known.issuperset(source_columns(hub, source))


def read_file(hub: Hub, source: Source, file: str, data: bytes | None = None) -> pd.DataFrame:
    """One file or folder of a source, with its date, value, as_of and location columns under those names."""
    settings, places = source.settings, []
    types = observed_types(hub, settings, source.usual_values)
    read = partial(
        read_cells, hub, file, source=settings, within=source.within, data=data, codes=na_codes(hub)
    )
    if settings.locations_in == "header":
        places = list(known_codes(hub, read(types).column_names))
        types.update((name, "double") for name in places)
    table = InputTable.of(read(types, only_typed=True), file)
    rows = with_known_values(hub, read_rows(table, _stated_layout(hub, source, table, places)))
    if "location" in rows and hub.config.task_id_types.get("location") != "character":
        rows = rows.assign(location=with_known_codes(hub, rows["location"]))
    return rows.reset_index(drop=True) if places else rows


def _stated_layout(hub: Hub, source: Source, table: InputTable, places: Sequence[str]) -> TableLayout:
    """The layout that the source's settings give to one of its files, whose header names these ``places``."""
    settings, file = source.settings, table.sheet.name
    in_path = location_in_path(hub, file) if settings.locations_in == "path" else None
    if settings.locations_in != "column" and not places and not in_path:
        raise HubcoreError(
            f"{file}: its {settings.locations_in} names no location of the hub, or no single one; its "
            f"columns are {listing(table.names)}. Correct the file, or locations_in in {SETTINGS_FILE}."
        )
    implied = _IMPLIED_COLUMNS.get(settings.locations_in, [])
    roles = _roles_of(hub, source, file, [*table.names, *implied])
    return TableLayout(
        columns={role: name for name, role in roles.items() if role not in implied},
        wide_by="location" if places else None,
        wide={name: name for name in places},
        location=in_path[0] if in_path else None,
        where=settings.where,
        carried=tuple(name for name in table.names if name not in (*roles, *places)),
        shift_days=settings.shift_days,
        scale=settings.scale,
    )


def _stored_columns(hub: Hub, source: Source, file: str) -> list[str]:
    types = observed_types(hub, source.settings, source.usual_values)
    key = ("columns", file, *types, source.settings.encoding)
    implied = _IMPLIED_COLUMNS.get(source.settings.locations_in, [])
    return [*hub.remember_read(key, lambda: dataset_columns(hub, file, types, source.settings)), *implied]


def _roles_of(hub: Hub, source: Source, file: str, columns: Sequence[str]) -> dict[str, str]:
    def pick(names: Sequence[str], role: str) -> str:
        found = next((name for name in names if name in columns), None)
        if found is None:  # the message lists all columns, also those that were not read
            pick_column(_stored_columns(hub, source, file), names, role, file, source.key)
            raise HubcoreError(f"{file}: has no column {names[0]}.")
        return found

    for column in source.settings.where:
        pick([column], "where")
    task_ids = {pick([column], "task_ids"): name for name, column in source.settings.task_ids.items()}
    return task_ids | {
        pick(possible, role): role
        for role, possible in possible_columns(hub, source.settings, source.usual_values).items()
        if role in ("date", "value") or getattr(source.settings, role) or set(possible) & set(columns)
    }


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
    extra = [name for name in roles.strata if name in columns and name not in (roles.location, "date")]
    return [roles.location, *extra] if roles.location and "location" in columns else extra


def series_labels(rows: pd.DataFrame, columns: Sequence[str]) -> pd.Series:
    """The name of each row's series: its location, or ``location/age_group`` and so on."""
    if not columns:
        return pd.Series(WHOLE_HUB, index=rows.index)
    labels = rows[columns[0]]
    if pd.api.types.is_numeric_dtype(labels):
        labels = labels.astype(str)
    if labels.hasnans:  # Namibia, which the config and submissions hold as null
        labels = labels.astype(str).fillna("NA")
    for column in columns[1:]:  # a target may leave blank a task id that only other targets use
        labels = labels.astype(str) + "/" + rows[column].astype(str).fillna("NA")
    return labels


def with_series_names(hub: Hub, rows: pd.DataFrame) -> pd.DataFrame:
    """Observations with the name of each one's series in ``location``, such as ``06/65+``."""
    task_ids = series_columns_among(hub, rows.columns)
    columns = ["location" if name == hub.roles.location else name for name in task_ids]
    return rows.assign(location=series_labels(rows, columns))
