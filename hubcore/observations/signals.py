"""Signals and facts about locations, from ``auxiliary-data`` or the time series."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hubcore.errors import HubcoreError, unknown
from hubcore.hub.hub import Hub
from hubcore.observations.codes import with_known_codes
from hubcore.observations.datasets import TABLE_SUFFIXES, find_dataset
from hubcore.observations.history import read_source
from hubcore.observations.sources import (
    WHOLE_HUB,
    Source,
    has_own_source,
    shared_source,
    signal_source,
    source_columns,
    with_series_names,
)
from hubcore.observations.targets import (
    numeric_targets,
    observations_of,
    published,
    series_columns,
    target_source,
)
from hubcore.observations.vintages import Vintages
from hubcore.tables.read import read_table, to_frame
from hubcore.tables.sheet import match_names
from hubcore.tables.types import ColumnType

LOCATIONS_FILE = "auxiliary-data/locations.csv"
_USUAL_TEXTS = ("location_name", "abbreviation", "region")


@dataclass(frozen=True)
class Signal:
    data: Vintages

    def known_by(self, day: dt.date | None, locations: Sequence[str]) -> pd.DataFrame:
        """Return dates × the given locations. A signal without locations holds for all of them."""
        wide = self.data.known_by(day)
        whole = list(self.data.locations) == [WHOLE_HUB]
        sources = [
            WHOLE_HUB if whole else name if name in wide.columns else name.split("/")[0] for name in locations
        ]
        return wide.reindex(columns=sources).set_axis(pd.Index(locations, name="location"), axis=1)


def signal_names(hub: Hub) -> list[str]:
    """Return every name that ``read_signal`` takes."""
    folder = hub.path("auxiliary-data")
    files = [
        path.stem for path in folder.glob("*") if path.suffix in TABLE_SUFFIXES and path.stem != "locations"
    ]
    asked = {part for question in hub.inferences.questions for part in question.key}
    observed = [
        name for name, target in hub.config.targets.items() if name in asked or observations_of(hub, target)
    ]
    return sorted({*hub.settings.signals, *files, *observed, *_series_names(hub)})


def _series_names(hub: Hub) -> dict[str, str]:
    """Map each quantity that the time series names, forecast or not, to the column that names it."""

    def find() -> dict[str, str]:
        if (source := shared_source(hub)) is None:
            return {}
        names = {"target", *(key for target in hub.config.targets.values() for key in target.keys)}
        columns = sorted(names.intersection(source_columns(hub, source)))
        return {str(cell): column for column in columns for cell in read_source(hub, source)[column].unique()}

    return hub.remember("series names", find)


def read_signal(hub: Hub, name: str) -> Signal:
    """Read a signal from its own file, or else a target or other quantity of that name."""
    return hub.remember(("signal", name), lambda: Signal(_read(hub, name)))


def _read(hub: Hub, name: str) -> Vintages:
    source = signal_source(hub.settings, name)
    file = source.settings.file or find_dataset(hub, f"auxiliary-data/{name}")
    if file is not None or source.settings.snapshots:
        source = source.with_settings(file=file)
        rows = read_source(hub, source)
    elif name in hub.config.targets and (series := observations_of(hub, hub.config.targets[name])):
        return series
    elif (column := _series_names(hub).get(name)) and (shared := shared_source(hub)):
        source, rows = _timed_like_targets(hub, shared)
        rows = rows[rows[column] == name]
    else:
        raise HubcoreError(f"{unknown('signal', name, signal_names(hub))} Or add auxiliary-data/{name}.csv.")
    if "location" not in rows:
        rows = rows.assign(location=WHOLE_HUB)
    elif (others := series_columns(hub)[1:]) and all(column in rows for column in others):
        rows = with_series_names(hub, rows)
    if model := next((column for column in ("model", "model_id") if column in rows), None):
        data = _median_of_models(hub, rows, model, source.name)
    else:
        data = Vintages(rows, source.name, hub.warn_once)
    return published(hub, data, source.settings)


def _timed_like_targets(hub: Hub, shared: Source) -> tuple[Source, pd.DataFrame]:
    """Read the time series with the versions and lag of a target that is kept in it."""
    beside = [target for target in numeric_targets(hub) if not has_own_source(hub.stated, target)]
    sources = (target_source(hub, target) for target in beside)
    source = next((found for found in sources if found and found.name == shared.name), shared)
    return source, read_source(hub, source)


def _median_of_models(hub: Hub, rows: pd.DataFrame, model: str, name: str) -> Vintages:
    """Combine several estimates of one quantity: at each version, take the median of every model's latest."""
    keys = [key for key in ("location", "date", "as_of") if key in rows]
    estimates = rows.groupby([model, *keys], dropna=False, as_index=False)["value"].median()
    if "as_of" not in rows:
        return Vintages(estimates.groupby(keys, as_index=False)["value"].median(), name, hub.warn_once)
    logs = []
    for label, of_model in estimates.groupby(model, dropna=False):
        log = Vintages(of_model, name, hub.warn_once).changes()
        logs.append(log.assign(model=str(label), value=log["value"].fillna(np.inf)))  # infinite: withdrawn
    latest = pd.concat(logs).set_index([*keys, "model"])["value"].unstack().sort_index(na_position="first")
    latest = latest.groupby(["location", "date"]).ffill().replace(np.inf, np.nan)
    return Vintages(latest.median(axis=1).rename("value").reset_index(), name, hub.warn_once, is_log=True)


def read_locations(hub: Hub, file: str = LOCATIONS_FILE) -> pd.DataFrame:
    """Read ``auxiliary-data/locations.csv`` or a file like it, by location; empty if there is none."""

    def read() -> pd.DataFrame:
        names = [hub.roles.location or "location", "location"]
        if hub.path(file).exists():
            types: dict[str, ColumnType] = dict.fromkeys([*names, *_USUAL_TEXTS], "character")
            rows = to_frame(read_table(hub.path(file), types | {"population": "double"}))
            if column := next((name for name in names if name in rows), None):
                index = pd.Index(with_known_codes(hub, rows.pop(column)), name="location")
                return rows.set_axis(index)[index.notna() & ~index.duplicated()]
        return pd.DataFrame(index=pd.Index([], dtype=str, name="location"))

    return hub.remember_read(("locations", file), read)


def per_location(hub: Hub, name: str, day: dt.date | None = None) -> pd.Series:
    """Return each location's number from ``locations.csv``, or else a signal's median up to ``day``."""
    numbers = read_locations(hub).select_dtypes("number")
    if found := match_names(numbers.columns, [name]):
        return numbers[found[name][0]].astype(float)
    if name not in signal_names(hub):
        if found := match_names(read_locations(hub).columns, [name]):
            # This raises an error that names the cell that is no number.
            read_table(hub.path(LOCATIONS_FILE), {found[name][0]: "double"})
        raise unknown(f"column of {LOCATIONS_FILE} or signal", name, [*numbers.columns, *signal_names(hub)])
    return read_signal(hub, name).data.known_by(day).median()
