"""The time series and the oracle output, from single files or partitioned folders."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from urllib.parse import unquote

import pandas as pd
import pyarrow as pa

from hubcore.errors import HubcoreError, listing
from hubcore.hub.config.observation_settings import DataSource
from hubcore.hub.config.settings import SETTINGS_FILE
from hubcore.hub.config.tasks import Target
from hubcore.hub.hub import Hub
from hubcore.hub.layout import is_aside
from hubcore.hub.observations.vintages import Vintages
from hubcore.tables.cells.codes import match_codes
from hubcore.tables.cells.types import ColumnType
from hubcore.tables.read import read_table, to_frame
from hubcore.tables.typed_columns import ARROW_TYPES

TABLE_SUFFIXES = (".parquet", ".csv", ".tsv", ".arrow", ".xlsx")
WHOLE_HUB = "all"  # the name of the one series of a hub without locations


def find_dataset(hub: Hub, stem: str) -> str | None:
    """The file or folder that is called ``stem``, extension aside."""
    found = [stem + suffix for suffix in ("", *TABLE_SUFFIXES) if hub.path(stem + suffix).exists()]
    if len(found) > 1:
        raise HubcoreError(f"{listing(found)} hold the same data set. Keep one of them.")
    return found[0] if found else None


def dataset_files(hub: Hub, relative: str) -> list[Path]:
    """The file itself, or the table files below a folder."""
    top = hub.path(relative)
    if not top.is_dir():
        return [top]
    tables = (path for path in top.rglob("[!_]*") if path.suffix.lower() in TABLE_SUFFIXES)
    files = sorted(path for path in tables if not is_aside(path.name) and not path.is_dir())
    if not files:
        raise HubcoreError(f"{relative}: holds no CSV or parquet file. Add one, or remove the folder.")
    return files


def read_dataset(
    hub: Hub, relative: str, types: Mapping[str, ColumnType], source: DataSource | None = None
) -> pd.DataFrame:
    """One file, or all table files below a folder, whose ``key=value`` segments become columns."""
    source = source or DataSource()
    top = hub.path(relative)
    tables = []
    for file in dataset_files(hub, relative):
        table = read_table(
            hub.path(file),
            types,
            date_order=source.date_order,
            decimal=source.decimal,
            encoding=source.encoding,
        )
        tables.append(_with_partitions(table, file, top, types))
    try:
        return to_frame(pa.concat_tables(tables, promote_options="permissive"))
    except pa.ArrowException as error:
        raise HubcoreError(
            f"{relative}: its files do not fit together ({error}). Give them one layout."
        ) from error


def _with_partitions(table: pa.Table, file: Path, top: Path, types: Mapping[str, ColumnType]) -> pa.Table:
    for segment in file.relative_to(top).parts[:-1]:
        key, equals, text = map(unquote, segment.partition("="))
        if equals and key and key not in table.column_names:
            value = pa.scalar(None if text in ("", "__HIVE_DEFAULT_PARTITION__") else text, pa.string())
            try:
                value = value.cast(ARROW_TYPES[types.get(key, "character")])
            except pa.ArrowException as error:
                raise HubcoreError(
                    f"{file}: the folder {segment} holds no {types[key]}. Rename it."
                ) from error
            table = table.append_column(key, pa.repeat(value, table.num_rows))
    return table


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


def _with_known_values(hub: Hub, rows: pd.DataFrame) -> pd.DataFrame:
    texts = [name for name, column_type in hub.config.task_id_types.items() if column_type == "character"]
    columns = [name for name in (*texts, "output_type", "output_type_id") if name in rows]
    return rows.assign(**{name: with_known_codes(hub, rows[name], name) for name in columns})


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
        | dict.fromkeys(source.where, "character")
    )


def read_observed(
    hub: Hub, file: str, source: DataSource, setting: str, usual_value: Sequence[str]
) -> pd.DataFrame:
    """A data set with its date, value, as_of and location columns under those names."""
    rows = read_dataset(hub, file, observed_types(hub, source, usual_value), source)
    for column, wanted in source.where.items():
        rows = rows[rows[pick_column(rows.columns, [column], "where", file, setting)] == wanted]
    names = {
        pick_column(rows.columns, possible, role, file, setting): role
        for role, possible in possible_columns(hub, source, usual_value).items()
        if role in ("date", "value") or getattr(source, role) or any(name in rows for name in possible)
    }
    shadowed = [name for name in names.values() if name in rows and name not in names]
    rows = _with_known_values(hub, rows.drop(columns=shadowed).rename(columns=names))
    if "location" in rows and hub.roles.location != "location":
        rows = rows.assign(location=with_known_codes(hub, rows["location"]))
    return rows


def time_series(hub: Hub) -> tuple[str, pd.DataFrame] | None:
    """The time series' file and its rows, with the columns date, value and maybe location and as_of."""

    def read() -> tuple[str, pd.DataFrame] | None:
        source = hub.settings.time_series
        file = source.file or find_dataset(hub, "target-data/time-series")
        if file is None:
            return None
        return file, read_observed(hub, file, source, "time_series", ["observation", "value"])

    return hub.remember("time series", read)


def series_columns(hub: Hub) -> list[str]:
    """The task ids that tell one series from another: the location, and any such as an age group."""
    found, roles = time_series(hub), hub.roles
    if found is None:
        return [roles.location] if roles.location else []
    keys = {key for target in hub.config.targets.values() for key in target.keys}
    other_roles = {roles.reference_date, roles.horizon, roles.target_end_date, roles.location, "date", *keys}
    extra = [name for name in hub.config.task_id_types if name in found[1] and name not in other_roles]
    return [roles.location, *extra] if roles.location and "location" in found[1] else extra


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


def target_series(hub: Hub, target: Target) -> Vintages | None:
    """The observations of one target; None if the time series has none."""

    def build() -> Vintages | None:
        found = time_series(hub)
        if found is None:
            return None
        file, rows = found
        keys = {column: value for column, value in target.keys.items() if column in rows}
        if not keys and target.id != _sole_series_target(hub):
            return None
        for column, value in keys.items():
            rows = rows[rows[column].astype(str).isin([value, target.id])]
        if rows.empty:
            return None
        _warn_of_shared_series(hub, target, file)
        return Vintages(with_series_names(hub, rows), file)

    return hub.remember(("series", target.id), build)


def with_series_names(hub: Hub, rows: pd.DataFrame) -> pd.DataFrame:
    """Observations with the name of each one's series in ``location``, such as ``06/65+``."""
    columns = ["location" if name == hub.roles.location else name for name in series_columns(hub)]
    return rows.assign(location=series_labels(rows, columns))


def _warn_of_shared_series(hub: Hub, target: Target, file: str) -> None:
    """Tasks that differ in a task id that the time series lacks, such as an age group, get one truth."""
    roles, tasks = hub.roles, [task for task in hub.config.model_tasks if task.has(target)]
    told = {roles.reference_date, roles.horizon, roles.target_end_date, *target.keys, *series_columns(hub)}
    told |= {spec.id_column for spec in hub.config.rounds}
    for name in (name for name in hub.config.task_id_types if name not in told):
        if any(len(task.task_ids[name].all) > 1 for task in tasks if name in task.task_ids):
            hub.warn_once(f"{file} has no column {name}, so every {name} gets the same observations.")


def _sole_series_target(hub: Hub) -> str | None:
    """The target that a time series without a target column is about."""
    targets = list(hub.config.targets.values())
    numeric = [t for t in targets if t.is_step_ahead and t.type in ("continuous", "discrete")] or targets
    if len(numeric) > 1:
        hub.warn_once(
            f"The time series has no target column, so it is taken to be {numeric[0].id!r}. "
            "Add the column to say otherwise."
        )
    return numeric[0].id if numeric else None


def oracle_types(hub: Hub) -> dict[str, ColumnType]:
    declared = (hub.config.target_data or {}).get("date_col")
    return {
        **hub.config.task_id_types,
        "output_type": "character",
        "output_type_id": "character",
        "oracle_value": "double",
        **dict.fromkeys(filter(None, ["as_of", declared]), "Date"),
    }


def oracle_output(hub: Hub) -> pd.DataFrame | None:
    """The oracle output, with ``output_type_id`` as text."""

    def read() -> pd.DataFrame | None:
        file = find_dataset(hub, "target-data/oracle-output")
        if file is None:
            return None
        rows = _with_known_values(hub, read_dataset(hub, file, oracle_types(hub)))
        if "oracle_value" not in rows:
            raise HubcoreError(f"{file}: has no oracle_value column. Rename the column of observed values.")
        return rows

    return hub.remember("oracle output", read)
