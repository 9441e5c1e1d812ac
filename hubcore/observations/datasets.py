"""Find and read a hub's data sets: a table file, a folder with ``key=value`` partitions, or dated files."""

import datetime as dt
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path, PurePosixPath
from urllib.parse import unquote

import pyarrow as pa

from hubcore.errors import HubcoreError, ReadFailure, listing
from hubcore.hub.config.sections import DataSource
from hubcore.hub.config.settings import SETTINGS_FILE
from hubcore.hub.hub import Hub
from hubcore.hub.layout import is_hidden
from hubcore.tables.dates import dates_in_name
from hubcore.tables.read import read_column_names, read_table
from hubcore.tables.sheet import Dialect, NaCodes
from hubcore.tables.typed_columns import ARROW_TYPES
from hubcore.tables.types import ColumnType

TABLE_SUFFIXES = (".parquet", ".csv", ".tsv", ".arrow", ".xlsx")


def find_dataset(hub: Hub, stem: str) -> str | None:
    """Return the file or folder that is called ``stem``, extension aside."""
    found = [stem + suffix for suffix in ("", *TABLE_SUFFIXES) if is_there(hub.path(stem + suffix))]
    if len(found) > 1:
        raise HubcoreError(f"{listing(found)} hold the same data set. Keep one of them.")
    return found[0] if found else None


def _refuse_unreadable(error: OSError) -> None:
    if not isinstance(error, FileNotFoundError | NotADirectoryError):
        raise ReadFailure(
            f"{error.filename}: cannot be read ({error.strerror}). Check its rights."
        ) from error


def is_there(path: Path) -> bool:
    """Whether a file, a folder or even a broken link has this path. A disk that will not say is an error."""
    try:
        path.lstat()
    except OSError as error:
        _refuse_unreadable(error)
        return False
    return True


def table_files(top: Path) -> list[Path]:
    """Return the table files below a folder; none if it does not exist."""
    paths = (
        Path(folder, name) for folder, _, names in os.walk(top, onerror=_refuse_unreadable) for name in names
    )
    tables = (path for path in paths if path.suffix.lower() in TABLE_SUFFIXES and path.name[0] != "_")
    return sorted(path for path in tables if not is_hidden(path.name))


def na_codes(hub: Hub) -> NaCodes:
    """Return the columns in which NA is the code of Namibia, if the hub lists it among its locations.

    The config and submissions hold it as null, as the hubverse does, and its series is named NA.
    """

    def find() -> NaCodes:
        name = hub.roles.location or ""
        lists = [task.task_ids[name].all for task in hub.config.model_tasks if name in task.task_ids]
        others = {code for codes in lists if None in codes for code in codes if code}
        return dict.fromkeys([name, "location"], others) if others else {}

    return hub.remember("NA codes", find)


def dataset_files(hub: Hub, relative: str) -> list[Path]:
    """Return the file itself, or the table files below a folder."""
    top = hub.path(relative)
    if not top.is_dir():
        return [top]
    if not (files := table_files(top)):
        raise HubcoreError(f"{relative}: holds no CSV or parquet file. Add one, or remove the folder.")
    return files


def partitions(hub: Hub, relative: str) -> dict[Path, dict[str, str]]:
    """Return each file of a data set, with the ``key=value`` folders that it lies in."""
    top = hub.path(relative)
    found = {}
    for file in dataset_files(hub, relative):
        segments = (segment.partition("=") for segment in file.relative_to(top).parts[:-1])
        found[file] = {unquote(key): unquote(text) for key, equals, text in segments if equals and key}
    return found


def dataset_columns(
    hub: Hub, relative: str, types: Mapping[str, ColumnType], source: DataSource
) -> list[str]:
    """Return the names of a data set's columns, from the head of its first file."""
    file, folders = next(iter(partitions(hub, relative).items()))
    names = read_column_names(
        hub.path(file), types, Dialect(source.date_order, source.decimal, source.encoding)
    )
    return list(dict.fromkeys([*names, *folders]))


def read_cells(
    hub: Hub,
    relative: str,
    types: Mapping[str, ColumnType],
    source: DataSource | None = None,
    *,
    only_typed: bool = False,
    within: Mapping[str, str] | None = None,
    data: bytes | None = None,
    codes: NaCodes | None = None,
) -> pa.Table:
    """Return the rows of a data set, with its partitions as columns.

    ``only_typed`` leaves the columns that ``types`` does not name unread, and ``within`` the partitions
    with other values than its own. ``data`` stands in for the content of a single file.
    """
    source = source or DataSource()
    tables = []
    wanted = {
        file: folders
        for file, folders in partitions(hub, relative).items()
        if all(folders.get(key, text) == text for key, text in (within or {}).items())
    }
    hub.fetch(wanted)
    for file, folders in wanted.items():
        table = read_table(
            hub.path(file),
            types,
            date_order=source.date_order,
            decimal=source.decimal,
            encoding=source.encoding,
            only_typed=only_typed,
            data=data,
            na_codes=codes,
        )
        tables.append(_with_partitions(table, file, folders, types))
    try:
        return pa.concat_tables(tables, promote_options="permissive")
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


def date_in_name(path: str) -> tuple[dt.date, str] | None:
    """The last date in a file's path, and the glob of all paths that differ from it in that date alone.

    >>> date_in_name("snapshots/2025-01-24-ILI.csv")
    (datetime.date(2025, 1, 24), 'snapshots/????-??-??-ILI.csv')
    """
    if not (found := dates_in_name(path)):
        return None
    day, text = found[-1]
    return day, re.sub(r"[*?[]", r"[\g<0>]", path).replace(text, re.sub(r"\d", "?", text))


def matching_files(hub: Hub, patterns: Sequence[str], setting: str) -> list[str]:
    """Return the files that the globs of a setting match. Each glob must match one."""
    files: list[str] = []
    for pattern in patterns:
        hub.path(pattern)  # refuses one that leads out of the hub
        for parent in reversed(PurePosixPath(pattern).parents) if not pattern.startswith("/") else ():
            for folder in hub.root.glob(str(parent)) if parent.name else [hub.root]:
                # glob would silently skip a folder that it cannot list.
                next(os.walk(folder, onerror=_refuse_unreadable), None)
        found = [] if pattern.startswith("/") else sorted(hub.root.glob(pattern))
        if not found:
            raise HubcoreError(f"{SETTINGS_FILE}: {setting}: no file matches {pattern}. Correct the path.")
        files += [path.relative_to(hub.root).as_posix() for path in found]
    return list(dict.fromkeys(files))
