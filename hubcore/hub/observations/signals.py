"""Signals and facts about locations, from ``auxiliary-data`` or the time series."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from hubcore.errors import HubcoreError, unknown
from hubcore.hub.config.observation_settings import DataSource
from hubcore.hub.hub import Hub
from hubcore.hub.observations.target_data import (
    TABLE_SUFFIXES,
    WHOLE_HUB,
    find_dataset,
    read_observed,
    series_columns,
    target_series,
    time_series,
    with_known_codes,
    with_series_names,
)
from hubcore.hub.observations.vintages import Vintages
from hubcore.tables.cells.types import ColumnType
from hubcore.tables.read import read_table, to_frame
from hubcore.tables.sheet import match_names

LOCATIONS_FILE = "auxiliary-data/locations.csv"
_USUAL_TEXTS = ("location_name", "abbreviation", "region")


@dataclass(frozen=True)
class Signal:
    data: Vintages

    def known_by(self, day: dt.date | None, locations: Sequence[str]) -> pd.DataFrame:
        """Dates × the given locations. A signal without locations holds for all of them."""
        wide = self.data.known_by(day)
        whole = list(self.data.locations) == [WHOLE_HUB]
        sources = [
            WHOLE_HUB if whole else name if name in wide.columns else name.split("/")[0] for name in locations
        ]
        return wide.reindex(columns=sources).set_axis(pd.Index(locations, name="location"), axis=1)


def signal_names(hub: Hub) -> list[str]:
    folder = hub.path("auxiliary-data")
    files = [
        path.stem for path in folder.glob("*") if path.suffix in TABLE_SUFFIXES and path.stem != "locations"
    ]
    return sorted({*hub.settings.signals, *files, *_series_names(hub)})


def _series_names(hub: Hub) -> dict[str, str]:
    """Each value of the time series' target column, with that column. It need not be forecast."""
    found = time_series(hub)
    if found is None:
        return {}
    columns = {"target", *(key for target in hub.config.targets.values() for key in target.keys)}
    return hub.remember(
        "series names",
        lambda: {
            str(v): column
            for column in sorted(columns)
            if column in found[1]
            for v in found[1][column].unique()
        },
    )


def read_signal(hub: Hub, name: str) -> Signal:
    return hub.remember(("signal", name), lambda: Signal(_read(hub, name)))


def _read(hub: Hub, name: str) -> Vintages:
    source = hub.settings.signals.get(name, DataSource())
    file = source.file or find_dataset(hub, f"auxiliary-data/{name}")
    if file is not None:
        rows = read_observed(hub, file, source, f"signals.{name}", ["value", "observation"])
    elif name in hub.config.targets and (series := target_series(hub, hub.config.targets[name])):
        return series
    elif (found := time_series(hub)) and (column := _series_names(hub).get(name)):
        file, rows = found[0], found[1][found[1][column] == name]
    else:
        raise HubcoreError(f"{unknown('signal', name, signal_names(hub))} Or add auxiliary-data/{name}.csv.")
    if "location" not in rows:
        rows = rows.assign(location=WHOLE_HUB)
    elif (others := series_columns(hub)[1:]) and all(column in rows for column in others):
        rows = with_series_names(hub, rows)
    if "model" in rows or "model_id" in rows:  # several estimates of one quantity
        keys = [key for key in ("location", "date", "as_of") if key in rows]
        rows = rows.groupby(keys, as_index=False)["value"].median()
    return Vintages(rows, file)


def read_locations(hub: Hub) -> pd.DataFrame:
    """``auxiliary-data/locations.csv`` indexed by location; empty if there is none."""

    def read() -> pd.DataFrame:
        names = [hub.roles.location or "location", "location"]
        if hub.path(LOCATIONS_FILE).exists():
            types: dict[str, ColumnType] = dict.fromkeys([*names, *_USUAL_TEXTS], "character")
            rows = to_frame(read_table(hub.path(LOCATIONS_FILE), types | {"population": "double"}))
            if column := next((name for name in names if name in rows), None):
                index = pd.Index(with_known_codes(hub, rows.pop(column)), name="location")
                return rows.set_axis(index)[index.notna() & ~index.duplicated()]
        return pd.DataFrame(index=pd.Index([], dtype=str, name="location"))

    return hub.remember("locations", read)


def per_location(hub: Hub, name: str) -> pd.Series:
    """A number for each location: a column of ``locations.csv``, or the median of a signal."""
    numbers = read_locations(hub).select_dtypes("number")
    if found := match_names(numbers.columns, [name]):
        return numbers[found[name][0]].astype(float)
    if name not in signal_names(hub):
        if found := match_names(read_locations(hub).columns, [name]):
            read_table(
                hub.path(LOCATIONS_FILE), {found[name][0]: "double"}
            )  # names the cell that is no number
        raise unknown(f"column of {LOCATIONS_FILE} or signal", name, [*numbers.columns, *signal_names(hub)])
    return read_signal(hub, name).data.known_by().median()
