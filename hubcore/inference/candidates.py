"""Every series that a table in ``target-data`` could be read as, judged by its contents."""

import itertools
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import pandas as pd

from hubcore.errors import HubcoreError
from hubcore.hub.hub import Hub
from hubcore.observations.codes import (
    known_codes,
    listed_values,
    location_headings,
    location_in_path,
    with_known_codes,
    with_known_values,
    with_location_column,
)
from hubcore.observations.datasets import date_in_name, read_dataset, table_files
from hubcore.observations.oracle import ORACLE_OUTPUT
from hubcore.observations.sources import series_columns_among, with_series_names
from hubcore.observations.targets import TIME_SERIES
from hubcore.tables.sheet import name_key
from hubcore.tables.types import ColumnType

MOST_GROUPS = 200  # of rows that each give a location one value a date
MOST_FILES = 200
MOST_REPEATED = 0.1  # if more rows than this repeat a key, a further column must part them
MOST_DEFECTS = 1 / 3  # or, failing that, they count as defects up to this share
TRUTH_FOLDERS = ("target-data", "data-truth")  # the second is from before the hubverse
_VERSION_NAMES = re.compile(r"asof|issue|version|release|vintage|publish|snapshot")
_CALENDAR_NAMES = re.compile(r"(epi|mmwr|iso)?(year|month|week|day|yearweek|season)|lag|fips|pop(ulation)?")


@dataclass(frozen=True)
class Candidate:
    """``settings`` are the keys of a source that reads it, and ``values`` its latest, by series and date."""

    file: str
    settings: Mapping[str, Any]
    values: pd.Series
    columns: Sequence[str]  # those that name its series

    @property
    def where(self) -> Mapping[str, str]:
        return self.settings.get("where", {})

    @property
    def last_date(self) -> pd.Timestamp:
        return self.values.index.get_level_values("date").max()

    def __str__(self) -> str:
        rows = "".join(f", {column} {cell}" for column, cell in self.where.items())
        return f"{self.file} (column {self.settings['value']}{rows})"


def tables_in(hub: Hub, folder: str) -> list[str]:
    def find() -> list[str]:
        top = hub.path(folder)
        return [f"{folder}/{path.relative_to(top).as_posix()}" for path in table_files(top)]

    return hub.remember_read(("tables in", folder), find)


def snapshot_families(files: Sequence[str]) -> dict[str, list[str]]:
    """The files with a date in their path, oldest first, by the glob of those that differ only in it."""
    families: dict[str, list[str]] = {}
    for file in sorted(files):
        if dated := date_in_name(file):
            families.setdefault(dated[1], []).append(file)
    return families


def newest_of_families(files: Sequence[str]) -> list[str]:
    """The files without a date, the shallowest first, and then the newest of each family of snapshots."""
    undated = sorted((file for file in files if not date_in_name(file)), key=lambda file: file.count("/"))
    return [*undated, *(family[-1] for family in snapshot_families(files).values())]


def target_data_files(hub: Hub) -> list[str]:
    """The tables that may hold observations."""
    tables = next(filter(None, (tables_in(hub, folder) for folder in TRUTH_FOLDERS)), [])
    files = [file for file in tables if not file.startswith((ORACLE_OUTPUT, f"{TIME_SERIES}/"))]
    return newest_of_families(files)[:MOST_FILES]


def candidates_in(hub: Hub, file: str) -> list[Candidate]:
    def find() -> list[Candidate]:
        with suppress(HubcoreError):
            return list(_candidates(hub, file))
        return []

    return hub.remember_read(("candidates", file), find)


def labels_in(hub: Hub, file: str) -> set[str]:
    """Every cell that the ``where`` of one of the file's candidates could name."""
    with suppress(HubcoreError):
        columns = _rows_of(hub, file).select_dtypes(exclude=["number", "datetime"])
        return {str(cell) for _, column in columns.items() for cell in column.unique()}
    return set()


def _rows_of(hub: Hub, file: str) -> pd.DataFrame:
    texts: dict[str, ColumnType] = {
        name: "character"
        for name, column_type in hub.config.task_id_types.items()
        if column_type == "character"
    }
    return _with_dates(read_dataset(hub, file, texts))


def _candidates(hub: Hub, file: str) -> Iterator[Candidate]:
    rows = _rows_of(hub, file)
    layout = _layout(hub, file, rows)
    rows = with_location_column(hub, file, rows, layout)
    dates = list(rows.select_dtypes("datetime"))
    versions = [name for name in dates if _VERSION_NAMES.search(name_key(name))][: len(dates) - 1]
    location = _location_column(hub, rows)
    if not dates or (location is None and len(listed_values(hub, hub.roles.location or "")) > 1):
        return
    pairs = itertools.permutations(dates, 2)
    versions = versions or [name for name, day in pairs if _dates_reports(rows, name, day, location)][:1]
    date = max((name for name in dates if name not in versions), key=lambda name: _date_fit(hub, rows, name))
    task_ids = _task_id_columns(hub, rows.drop(columns=location or []))
    rows = rows.rename(columns={column: name for name, column in task_ids.items()})
    roles = {"date": date, "location": location, "as_of": versions[0] if versions else None}
    settings = {role: name for role, name in roles.items() if name}
    keys = pd.DataFrame({role: rows[name] for role, name in settings.items()})
    if location:
        keys["location"] = with_known_codes(hub, _as_text(keys["location"]))
    extra = series_columns_among(hub, rows.columns.difference(["location", *settings.values()]))
    keys = with_series_names(hub, keys.join(with_known_values(hub, rows[extra]))).drop(columns=extra).dropna()
    rest = _with_numbers(rows.loc[keys.index].drop(columns=[*settings.values(), *extra]))
    numbers = [name for name in rest.select_dtypes("number") if not _CALENDAR_NAMES.fullmatch(name_key(name))]
    for where, group in _groups(hub, keys, rest, numbers):
        latest = group.sort_values("as_of") if versions else group
        latest = latest.drop_duplicates(["location", "date"], keep="last")
        index = pd.MultiIndex.from_frame(latest[["location", "date"]].astype({"location": str}))
        unusual = {"where": where, "task_ids": task_ids, "locations_in": layout != "column" and layout}
        for name in numbers:
            values = rest.loc[latest.index, name].astype(float).set_axis(index).dropna()
            if len(values):
                yield Candidate(
                    file,
                    settings | {"value": name} | {key: value for key, value in unusual.items() if value},
                    values,
                    [*settings, *extra],
                )


def _layout(hub: Hub, file: str, rows: pd.DataFrame) -> str:
    """The value of ``locations_in``. A path counts if another file's differs in the location alone."""
    if len(listed_values(hub, hub.roles.location or "")) < 2 or _location_column(hub, rows):
        return "column"
    if len(location_headings(hub, rows.columns)) > 1:
        return "header"
    if not (found := location_in_path(hub, file)):
        return "column"

    def count_paths() -> Counter[str]:
        return Counter(other[1] for path in target_data_files(hub) if (other := location_in_path(hub, path)))

    return "path" if hub.remember_read("paths by location", count_paths)[found[1]] > 1 else "column"


def _with_dates(rows: pd.DataFrame) -> pd.DataFrame:
    """Parquet files often keep their dates as text."""
    for name, column in rows.items():
        first = column.first_valid_index()
        if first is not None and re.fullmatch(r"\d{4}-\d\d-\d\d", str(column[first])):
            rows[name] = pd.to_datetime(column, format="%Y-%m-%d", errors="coerce").dt.as_unit("ns")
    return rows


def _with_numbers(rows: pd.DataFrame) -> pd.DataFrame:
    """A stray cell such as "<5" must not hide a column. Reading it as the source will name that cell."""
    for name in rows.select_dtypes(exclude=["number", "datetime", "bool"]):
        codes, cells = pd.factorize(rows[name], use_na_sentinel=False)
        distinct = pd.to_numeric(_as_text(pd.Series(cells)), errors="coerce")
        numbers = distinct.iloc[codes].set_axis(rows.index)
        if 0.8 * rows[name].count() < numbers.count() < rows[name].count():
            rows[name] = numbers
    return rows


def _as_text(column: pd.Series) -> pd.Series:
    return column.astype(str).where(column.notna())


def _location_column(hub: Hub, rows: pd.DataFrame) -> str | None:
    """The column that holds most of the hub's locations. Numbers count only if nearly all are codes."""
    listed = listed_values(hub, hub.roles.location or "")
    fits = {}
    for name in rows.select_dtypes(exclude=["datetime", "floating"]):
        texts = _as_text(rows[name].dropna().drop_duplicates())
        cells = with_known_codes(hub, texts)
        found = cells[cells.isin(listed)].nunique()
        if found and (rows[name].dtype.kind == "O" or found >= 0.8 * len(cells)):
            fits[name] = (name == hub.roles.location, found, texts.isin(listed).sum())
    return max(fits, key=fits.__getitem__, default=None)


def _task_id_columns(hub: Hub, rows: pd.DataFrame) -> dict[str, str]:
    """For each task id such as an age group that no column is named after, the column with its values."""
    found = {}
    for name in series_columns_among(hub, hub.config.task_id_types.keys() - {"location", *rows}):
        for column in rows.select_dtypes(exclude=["number", "datetime", "bool"]):
            if len(set(known_codes(hub, rows[column].dropna().astype(str).unique(), name).values())) > 1:
                found[name] = column
    return found


def _dates_reports(rows: pd.DataFrame, name: str, date: str, location: str | None) -> bool:
    """Whether a column of dates is the version, whatever its name: a date has several, all later."""
    reports = rows[name].groupby([rows[key] for key in (date, location) if key]).nunique()
    delays = (rows[name] - rows[date]).dt.days  # within a week, they may be its days beside its start
    return bool((reports > 1).mean() > MOST_REPEATED and (delays < 0).mean() < 0.01 and delays.max() > 6)


def _date_fit(hub: Hub, rows: pd.DataFrame, name: str) -> tuple[int, bool, int, pd.Timestamp]:
    """Greater for the column of the dates that the hub asks for. Of a week's two ends, the later wins."""
    asked = listed_values(hub, hub.roles.target_end_date or "") or {
        str(round_.reference) for round_ in hub.rounds
    }
    days = rows[name].dropna().drop_duplicates()
    return days.astype(str).isin(asked).sum(), name == hub.roles.target_end_date, len(days), days.max()


def _groups(
    hub: Hub, keys: pd.DataFrame, rest: pd.DataFrame, numbers: Sequence[str]
) -> Iterator[tuple[dict[str, str], pd.DataFrame]]:
    """The keys, split by the target's column and by any others that keep a location's values apart."""
    labels = {name: _as_text(rest[name]) for name in rest.select_dtypes(exclude=["number", "datetime"])}
    target_columns = {"target", *(key for target in hub.config.targets.values() for key in target.keys)}
    chosen = [name for name in labels if name in target_columns]

    differs = ~keys.join(rest[numbers].add_prefix("=")).duplicated()  # a copy of a row is no other quantity

    def repeated(names: Sequence[str]) -> float:
        table = keys.assign(**{f"_{name}": labels[name] for name in names})
        return float((table.duplicated() & differs).mean())

    def parts_quantities(name: str) -> bool:
        """Not so the level of a place, such as province or region: its rows would lose most locations."""
        if not 1 < labels[name].nunique() <= MOST_GROUPS:
            return False
        return keys["location"].groupby(labels[name]).nunique().max() >= 0.9 * keys["location"].nunique()

    while repeated(chosen) > MOST_REPEATED:
        others = [name for name in labels if name not in chosen and parts_quantities(name)]
        if not others:
            if repeated(chosen) > MOST_DEFECTS:
                return
            break
        chosen.append(min(others, key=lambda name: repeated([*chosen, name])))
    if not chosen:
        yield {}, keys
    elif (groups := keys.groupby([labels[name] for name in chosen])).ngroups <= MOST_GROUPS:
        yield from ((dict(zip(chosen, map(str, cells), strict=True)), group) for cells, group in groups)
