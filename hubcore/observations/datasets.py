"""A data set of the hub: one table file, or a folder of them with ``key=value`` partitions."""

from collections.abc import Mapping
from pathlib import Path
from urllib.parse import unquote

import pandas as pd
import pyarrow as pa

from hubcore.errors import HubcoreError, listing
from hubcore.hub.config.observation_settings import DataSource
from hubcore.hub.hub import Hub
from hubcore.hub.layout import is_hidden
from hubcore.tables.cells.types import ColumnType
from hubcore.tables.read import read_column_names, read_table, to_frame
from hubcore.tables.sheet import Dialect
from hubcore.tables.typed_columns import ARROW_TYPES

TABLE_SUFFIXES = (".parquet", ".csv", ".tsv", ".arrow", ".xlsx")


def find_dataset(hub: Hub, stem: str) -> str | None:
    """The file or folder that is called ``stem``, extension aside."""
    found = [stem + suffix for suffix in ("", *TABLE_SUFFIXES) if hub.path(stem + suffix).exists()]
    if len(found) > 1:
        raise HubcoreError(f"{listing(found)} hold the same data set. Keep one of them.")
    return found[0] if found else None


def table_files(top: Path) -> list[Path]:
    """The table files below a folder."""
    tables = (path for path in top.rglob("[!_]*") if path.suffix.lower() in TABLE_SUFFIXES)
    return sorted(path for path in tables if not is_hidden(path.name) and not path.is_dir())


def dataset_files(hub: Hub, relative: str) -> list[Path]:
    """The file itself, or the table files below a folder."""
    top = hub.path(relative)
    if not top.is_dir():
        return [top]
    if not (files := table_files(top)):
        raise HubcoreError(f"{relative}: holds no CSV or parquet file. Add one, or remove the folder.")
    return files


def partitions(hub: Hub, relative: str) -> dict[Path, dict[str, str]]:
    """Each file of a data set, with the ``key=value`` folders that it lies in."""
    top = hub.path(relative)
    found = {}
    for file in dataset_files(hub, relative):
        segments = (segment.partition("=") for segment in file.relative_to(top).parts[:-1])
        found[file] = {unquote(key): unquote(text) for key, equals, text in segments if equals and key}
    return found


def dataset_columns(
    hub: Hub, relative: str, types: Mapping[str, ColumnType], source: DataSource
) -> list[str]:
    """The names of a data set's columns, from the head of its first file."""
    file, folders = next(iter(partitions(hub, relative).items()))
    names = read_column_names(
        hub.path(file), types, Dialect(source.date_order, source.decimal, source.encoding)
    )
    return list(dict.fromkeys([*names, *folders]))


def read_dataset(
    hub: Hub,
    relative: str,
    types: Mapping[str, ColumnType],
    source: DataSource | None = None,
    *,
    only_typed: bool = False,
    within: Mapping[str, str] | None = None,
    data: bytes | None = None,
) -> pd.DataFrame:
    """The rows of a data set, with its partitions as columns.

    ``only_typed`` leaves the columns that ``types`` does not name unread, and ``within`` the partitions
    with other values than its own. ``data`` stands in for the content of a single file.
    """
    source = source or DataSource()
    tables = []
    for file, folders in partitions(hub, relative).items():
        if any(folders.get(key, text) != text for key, text in (within or {}).items()):
            continue
        table = read_table(
            hub.path(file),
            types,
            date_order=source.date_order,
            decimal=source.decimal,
            encoding=source.encoding,
            only_typed=only_typed,
            data=data,
        )
        tables.append(_with_partitions(table, file, folders, types))
    try:
        return to_frame(pa.concat_tables(tables, promote_options="permissive"))
    except pa.ArrowException as error:
        raise HubcoreError(
            f"{relative}: its files do not fit together ({error}). Give them one layout."
        ) from error


def _with_partitions(
    table: pa.Table, file: Path, folders: Mapping[str, str], types: Mapping[str, ColumnType]
) -> pa.Table:
    for key, text in folders.items():
        if key not in table.column_names:
            value = pa.scalar(None if text in ("", "__HIVE_DEFAULT_PARTITION__") else text, pa.string())
            try:
                value = value.cast(ARROW_TYPES[types.get(key, "character")])
            except pa.ArrowException as error:
                raise HubcoreError(
                    f"{file}: the folder {key}={text} holds no {types[key]}. Rename it."
                ) from error
            table = table.append_column(key, pa.repeat(value, table.num_rows))
    return table
