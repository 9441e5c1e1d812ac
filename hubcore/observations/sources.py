"""The sources of observations among a hub's files: which one a target has, its columns, and its rows."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import pandas as pd

from hubcore.errors import HubcoreError, listing, skipping_defects
from hubcore.hub.config.sections import DataSource
from hubcore.hub.config.settings import SETTINGS_FILE, Settings
from hubcore.hub.config.tasks import NUMERIC_TYPES, Target
from hubcore.hub.hub import Hub
from hubcore.observations.codes import known_codes, location_in_path, with_known_codes, with_known_values
from hubcore.observations.datasets import dataset_columns, find_dataset, matching_files, na_codes, read_cells
from hubcore.observations.input_table import InputTable
from hubcore.observations.layout import TableLayout, read_rows
from hubcore.observations.oracle import ORACLE_OUTPUT, oracle_of, oracle_output
from hubcore.submissions.matrix import target_mask
from hubcore.tables.types import ColumnType

_TYPES: dict[str, ColumnType] = {"date": "Date", "as_of": "Date", "value": "double", "location": "character"}
_IMPLIED_COLUMNS = {"header": ["location", "value"], "path": ["location"]}
TIME_SERIES = "target-data/time-series"
WHOLE_HUB = "all"  # the name of the one series of a hub without locations


@dataclass(frozen=True)
class Source:
    """Observations and their ``settings``, at ``key`` in hubcore.yml. Only partitions ``within`` are read."""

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
        """Return the files as they are now, if there are any but snapshots."""
        return self.with_settings(snapshots=[], history=None) if self.settings.file else self


def numeric_targets(hub: Hub) -> list[Target]:
    """Return the targets that a time series can be about."""
    targets = list(hub.config.targets.values())
    return [t for t in targets if t.is_step_ahead and t.type in ("continuous", "discrete")] or targets


def shared_source(hub: Hub) -> Source | None:
    """Return the time series of all targets."""
    return _with_file(hub, Source(hub.settings.time_series.of(None), "time_series"))


def target_source(hub: Hub, target: Target) -> Source | None:
    """Return the source that the settings give a target, or else the time series; None without either."""
    key = f"time_series.targets.{target.id}" if has_own_source(hub.settings, target) else "time_series"
    return _with_file(hub, Source(hub.settings.time_series.of(target.id), key))


def observed_source(hub: Hub, target: Target) -> Source | None:
    """Return the target's source, or else the oracle output as a source that is never written to."""
    if (source := target_source(hub, target)) is not None:
        return source
    with skipping_defects():
        return _oracle_source(hub, target)
    return None


def _oracle_source(hub: Hub, target: Target) -> Source | None:
    rows = oracle_output(hub) if target.is_step_ahead and target in numeric_targets(hub) else None
    if rows is None or round_column(hub, rows.columns) or oracle_of(hub, target, "quantile") is None:
        return None
    source = Source(hub.settings.time_series.of(target.id), "time_series")
    source = source.with_settings(file=find_dataset(hub, ORACLE_OUTPUT), value="oracle_value")
    if "output_type" in rows:
        rows = rows[target_mask(rows, target)] if target.keys.keys() <= set(rows) else rows
        numeric = next(name for name in NUMERIC_TYPES if (rows["output_type"] == name).any())
        source = source.with_settings(where={"output_type": numeric})
    return source if source_columns(hub, source) else None  # which raises if its rows have no date


def signal_source(settings: Settings, name: str) -> Source:
    return Source(settings.signals.get(name, DataSource()), f"signals.{name}", ("value", "observation"))


def _with_file(hub: Hub, source: Source) -> Source | None:
    if source.settings.file:
        return source
    if file := find_dataset(hub, TIME_SERIES):
        return source.with_settings(file=file)
    return source if source.settings.snapshots else None


def has_own_source(settings: Settings, target: Target) -> bool:
    entry = settings.time_series.targets.get(target.id, DataSource())
    return bool(entry.file or entry.value or entry.where or entry.snapshots)


def source_columns(hub: Hub, source: Source) -> list[str]:
    """The columns of a source, with the date, value, as_of and location under those names. Reads no rows."""
    file = (
        source.settings.file or matching_files(hub, source.settings.snapshots, f"{source.key}.snapshots")[-1]
    )
    columns = _stored_columns(hub, source, file)
    names = _roles_of(hub, source, file, columns)
    return [names.get(column, column) for column in columns]


def has_unread_columns(hub: Hub, source: Source) -> bool:
    known = {*observed_types(hub, source), "date", "value", "as_of", "location"}
    return not known.issuperset(source_columns(hub, source))


def read_file(hub: Hub, source: Source, file: str, data: bytes | None = None) -> pd.DataFrame:
    """Read one file or folder of a source, and name its columns date, value, as_of and location."""
    settings, places = source.settings, []
    types = observed_types(hub, source)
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
    types = observed_types(hub, source)
    key = ("columns", file, *types, source.settings.encoding)
    implied = _IMPLIED_COLUMNS.get(source.settings.locations_in, [])
    return [*hub.remember_read(key, lambda: dataset_columns(hub, file, types, source.settings)), *implied]


def _roles_of(hub: Hub, source: Source, file: str, columns: Sequence[str]) -> dict[str, str]:
    """Return the part that each of a file's columns plays. It is an error if a needed one is missing."""

    def pick(names: Sequence[str], setting: str) -> str:
        if found := next((name for name in names if name in columns), None):
            return found
        raise no_such_column(source, file, setting, names, _stored_columns(hub, source, file))

    for column in source.settings.where:
        pick([column], "where")
    task_ids = {pick([column], "task_ids"): name for name, column in source.settings.task_ids.items()}
    return task_ids | {
        pick(possible, role): role
        for role, possible in possible_columns(hub, source).items()
        if role in ("date", "value") or getattr(source.settings, role) or set(possible) & set(columns)
    }


def no_such_column(
    source: Source, file: str, setting: str, names: Sequence[str], columns: Collection[str]
) -> HubcoreError:
    return HubcoreError(
        f"{file}: has no {setting} column ({listing(dict.fromkeys(names))}); its columns are "
        f"{listing(columns)}. Rename one, or set {source.key}.{setting} in {SETTINGS_FILE}."
    )


def possible_columns(hub: Hub, source: Source) -> dict[str, list[str]]:
    """Return the names that a source may give to its date, value, as_of and location, the preferred first."""
    roles, declared = hub.roles, (hub.config.target_data or {}).get("date_col")
    usual: dict[str, Sequence[str | None]] = {
        "date": [declared, roles.target_end_date, "date", "target_end_date"],
        "value": source.usual_values,
        "as_of": ["as_of"],
        "location": [roles.location, "location"],
    }
    return {
        role: [stated] if (stated := getattr(source.settings, role)) else [name for name in names if name]
        for role, names in usual.items()
    }


def observed_types(hub: Hub, source: Source) -> dict[str, ColumnType]:
    """Return the type of each column that is read from a source."""
    settings, possible = source.settings, possible_columns(hub, source)
    texts: dict[str, ColumnType] = dict.fromkeys(["target", "model", "model_id"], "character")
    return (
        texts
        | hub.config.task_id_types
        | {name: _TYPES[role] for role, names in possible.items() for name in names}
        | dict.fromkeys([*settings.where, *settings.task_ids.values()], "character")
    )


def round_column(hub: Hub, columns: Collection[str]) -> str | None:
    """Return the task id that names the round, in a data set that gives each round its own observations."""
    return next((spec.id_column for spec in hub.config.rounds if spec.id_column in columns), None)


def series_columns_among(hub: Hub, columns: Collection[str]) -> list[str]:
    """Return the task ids that tell one series from another, given a data set's columns under our names."""
    roles = hub.roles
    extra = [name for name in roles.strata if name in columns and name not in (roles.location, "date")]
    return [roles.location, *extra] if roles.location and "location" in columns else extra


def series_columns(hub: Hub) -> list[str]:
    """Return the task ids that tell one series from another: the location, and any such as an age group."""

    def among(source: Source | None) -> list[str] | None:
        with skipping_defects():
            return series_columns_among(hub, source_columns(hub, source)) if source else None
        return None

    def find() -> list[str]:
        possible = series_columns_among(hub, {"location", *hub.config.task_id_types})
        columns = among(shared := shared_source(hub))
        # An unread column may be a task id under another name, which a target's own settings then give.
        if shared and columns is not None and (columns == possible or not has_unread_columns(hub, shared)):
            return columns
        found = (among(observed_source(hub, target)) for target in hub.config.targets.values())
        return next((one for one in found if one is not None), list(filter(None, [hub.roles.location])))

    return hub.remember("series columns", find)


def series_labels(rows: pd.DataFrame, columns: Sequence[str]) -> pd.Series:
    """Return the name of each row's series: its location, or ``location/age_group`` and so on."""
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
