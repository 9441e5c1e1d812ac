"""Every series that a table in ``target-data`` could be read as."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import pandas as pd
import pyarrow as pa

from hubcore.errors import skipping_defects
from hubcore.hub.hub import Hub
from hubcore.observations.codes import (
    known_codes,
    listed_values,
    location_in_path,
    with_known_codes,
    with_known_values,
)
from hubcore.observations.datasets import date_in_name, na_codes, read_cells, table_files
from hubcore.observations.guessing import FEW_REPEATS, Hints, guess_layout, splitting_column
from hubcore.observations.headings import is_postal
from hubcore.observations.input_table import InputTable
from hubcore.observations.layout import read_rows
from hubcore.observations.oracle import ORACLE_OUTPUT
from hubcore.observations.sources import series_columns_among, with_series_names
from hubcore.observations.targets import TIME_SERIES
from hubcore.observations.vintages import Vintages
from hubcore.tables.read import to_frame
from hubcore.tables.sheet import name_key
from hubcore.tables.types import ColumnType

MOST_GROUPS = 200  # of rows that each give a location one value a date
MOST_FILES = 200
MOST_DEFECTS = 1 / 3  # repeated rows that no column tells apart count as defects up to this share
TRUTH_FOLDERS = ("target-data", "data-truth")  # the second is from before the hubverse
_CALENDAR_NAMES = re.compile(r"(epi|mmwr|iso)?(year|month|week|day|yearweek|season)|lag|fips|pop(ulation)?")


@dataclass(frozen=True)
class Candidate:
    """A series in a file, with the ``settings`` that read it and its latest ``values`` by series and date."""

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
    """Return the tables that may hold observations."""
    tables = next(filter(None, (tables_in(hub, folder) for folder in TRUTH_FOLDERS)), [])
    files = [file for file in tables if not file.startswith((ORACLE_OUTPUT, f"{TIME_SERIES}/"))]
    return newest_of_families(files)[:MOST_FILES]


def candidates_in(hub: Hub, file: str) -> list[Candidate]:
    """Return each column of numbers in each group of a file's rows. A file that is no table has none."""

    def find() -> list[Candidate]:
        with skipping_defects():  # a target that is left without a source names the files that did not fit
            return list(_candidates(hub, file))
        return []

    return hub.remember_read(("candidates", file), find)


def labels_in(hub: Hub, file: str) -> set[str]:
    """Return every cell that the ``where`` of one of the file's candidates could name."""
    with skipping_defects():
        labels = _rows_of(hub, file).select_dtypes(exclude=["number", "datetime"])
        return {str(cell) for _, column in labels.items() for cell in column.unique()}
    return set()


def _rows_of(hub: Hub, file: str) -> pd.DataFrame:
    texts: dict[str, ColumnType] = {
        name: "character"
        for name, column_type in hub.config.task_id_types.items()
        if column_type == "character"
    }
    return _with_dates(to_frame(read_cells(hub, file, texts, codes=na_codes(hub))))


def _candidates(hub: Hub, file: str) -> Iterator[Candidate]:
    stored = _rows_of(hub, file)
    table, layout = guess_layout(_as_table(stored, file), _hints(hub, file))
    locations_in = "header" if layout.wide else "path" if layout.location else None
    settings = {
        role: layout.columns[role] for role in ("date", "location", "as_of") if role in layout.columns
    }
    task_ids = {name: column for name, column in layout.columns.items() if name not in settings}
    settings |= {"location": "location"} if locations_in else {}
    if "date" not in settings or ("location" not in settings and _has_many_locations(hub)):
        return
    others = tuple(
        n for n in stored if n not in (*layout.columns.values(), *layout.wide, "location", "as_of")
    )
    if layout.wide:
        table = _as_table(stored.assign(**_with_numbers(stored[list(layout.wide)])), file)
    rows = read_rows(table, replace(layout, carried=others)).reset_index(drop=True)
    extra = series_columns_among(hub, rows.columns.difference(list(settings)))
    keys = rows[list(settings)].join(with_known_values(hub, rows[extra]))
    if "location" in keys:
        keys["location"] = with_known_codes(hub, keys["location"])
    keys = with_series_names(hub, keys.dropna()).drop(columns=extra)
    rest = _with_numbers(rows.loc[keys.index].drop(columns=[*settings, *extra]))
    numbers = [
        name
        for name in rest.select_dtypes("number")
        if not _CALENDAR_NAMES.fullmatch(name_key(name)) and not is_postal(name)
    ]
    for where, group in _groups(hub, keys, rest, numbers):
        unusual = {"where": where, "task_ids": task_ids, "locations_in": locations_in}
        for name in numbers:
            values = _standing_values(group.assign(value=rest[name].astype(float)), file)
            if len(values):
                yield Candidate(
                    file,
                    settings | {"value": name} | {key: value for key, value in unusual.items() if value},
                    values,
                    [*settings, *extra],
                )


def _standing_values(rows: pd.DataFrame, file: str) -> pd.Series:
    """Return the values that stand after the last version, by location and date."""
    if "as_of" in rows:
        with skipping_defects():  # a defect, which reading the source reports if this one is chosen
            latest = Vintages(rows, file, warn=lambda _: None).known_by()
            return latest.T.stack().dropna()
    rows = rows.drop_duplicates(["location", "date"], keep="last").astype({"location": str})
    return rows.set_index(["location", "date"])["value"].dropna()


def _as_table(rows: pd.DataFrame, file: str) -> InputTable:
    cells = pa.Table.from_pandas(rows, preserve_index=False)
    texts = (
        pa.field(f.name, pa.string())
        if pa.types.is_large_string(f.type) or pa.types.is_dictionary(f.type)
        else f
        for f in cells.schema
    )
    return InputTable.of(cells.cast(pa.schema(texts)), file)


def _has_many_locations(hub: Hub) -> bool:
    return len(listed_values(hub, hub.roles.location)) > 1


def _hints(hub: Hub, file: str) -> Hints:
    """Return what the hub's config says about any of its tables."""

    def count_paths() -> Counter[str]:
        return Counter(other[1] for path in target_data_files(hub) if (other := location_in_path(hub, path)))

    def path_location() -> str | None:
        """Return the location in the file's path, if another file's differs in the location alone."""
        found = location_in_path(hub, file) if _has_many_locations(hub) else None
        return (
            found[0] if found and hub.remember_read("paths by location", count_paths)[found[1]] > 1 else None
        )

    strata = series_columns_among(hub, hub.config.task_id_types.keys() - {"location"})
    return Hints(
        hub_file=True,
        location_name=hub.roles.location,
        date_name=hub.roles.target_end_date,
        locations=partial(known_codes, hub),
        task_ids={name: partial(known_codes, hub, column=name) for name in strata},
        dates=listed_values(hub, hub.roles.target_end_date) or {str(each.reference) for each in hub.rounds},
        path_location=path_location,
    )


def _with_dates(rows: pd.DataFrame) -> pd.DataFrame:
    """Parse the columns of ISO dates, which parquet files often keep as text."""
    for name, column in rows.items():
        first = column.first_valid_index()
        if first is not None and re.fullmatch(r"\d{4}-\d\d-\d\d", str(column[first])):
            rows[name] = pd.to_datetime(column, format="%Y-%m-%d", errors="coerce").dt.as_unit("ns")
    return rows


def _with_numbers(rows: pd.DataFrame) -> pd.DataFrame:
    """Parse the columns of numbers that a stray cell such as "<5" made text. That cell becomes NaN."""
    for name in rows.select_dtypes(exclude=["number", "datetime", "bool"]):
        codes, cells = pd.factorize(rows[name], use_na_sentinel=False)
        distinct = pd.to_numeric(_as_text(pd.Series(cells)), errors="coerce")
        numbers = distinct.iloc[codes].set_axis(rows.index)
        if 0.8 * rows[name].count() < numbers.count() < rows[name].count():
            rows[name] = numbers
    return rows


def _as_text(column: pd.Series) -> pd.Series:
    return column.astype(str).where(column.notna())


def _groups(
    hub: Hub, keys: pd.DataFrame, rest: pd.DataFrame, numbers: Sequence[str]
) -> Iterator[tuple[dict[str, str], pd.DataFrame]]:
    """Yield the rows of each quantity in a file, with the labels that pick them."""
    labels = {name: _as_text(rest[name]) for name in rest.select_dtypes(exclude=["number", "datetime"])}
    target_columns = {"target", *(key for target in hub.config.targets.values() for key in target.keys)}
    chosen = [name for name in labels if name in target_columns]

    differs = ~keys.join(rest[numbers].add_prefix("=")).duplicated()  # a copy of a row is no other quantity

    def repeated(names: Sequence[str]) -> float:
        table = keys.assign(**{f"_{name}": labels[name] for name in names})
        return float((table.duplicated() & differs).mean())

    def parts_quantities(name: str) -> bool:
        """Whether some label has nearly all locations, which a level such as province or region has not."""
        if not 1 < labels[name].nunique() <= MOST_GROUPS:
            return False
        return keys["location"].groupby(labels[name]).nunique().max() >= 0.9 * keys["location"].nunique()

    while (share := repeated(chosen)) > FEW_REPEATS:
        others = [name for name in labels if name not in chosen and parts_quantities(name)]
        if name := splitting_column(others, lambda name: repeated([*chosen, name]), share):
            chosen.append(name)
        elif share > MOST_DEFECTS:
            return
        else:
            break
    if not chosen:
        yield {}, keys
    elif (groups := keys.groupby([labels[name] for name in chosen])).ngroups <= MOST_GROUPS:
        yield from ((dict(zip(chosen, map(str, cells), strict=True)), group) for cells, group in groups)
