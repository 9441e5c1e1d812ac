"""The data set that holds a time series or a signal, and how new observations go into it."""

import datetime as dt
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hubcore.errors import HubcoreError, counted, listing, log
from hubcore.hub.config.json_edit import set_value
from hubcore.hub.config.sections import DataSource
from hubcore.hub.config.settings import SETTINGS_FILE, Settings
from hubcore.hub.config.tasks import Target
from hubcore.hub.hub import Hub
from hubcore.importing.dataset_editor import Dataset, open_dataset
from hubcore.observations.codes import listed_values
from hubcore.observations.history import with_mark
from hubcore.observations.observed_rows import ObservedRows, describe_row, describe_value, summary
from hubcore.observations.snapshots import SeriesColumns, as_snapshots, standing_rows
from hubcore.observations.sources import (
    TIME_SERIES,
    Source,
    no_such_column,
    observed_types,
    possible_columns,
    series_columns_among,
    signal_source,
)
from hubcore.tables.documents import decode_text
from hubcore.tables.types import ColumnType

_TYPES_OF_KINDS: dict[str, ColumnType] = {"M": "Date", "f": "double", "i": "double"}
TARGET_DATA_CONFIG = "hub-config/target-data.json"


def series_targets(hub: Hub) -> list[Target]:
    """Return the targets that a time series can be about."""
    target_types = ("continuous", "discrete", "binary", "compositional")
    return [
        target
        for target in hub.config.targets.values()
        if target.is_step_ahead and target.type in target_types
    ]


class Stores:
    """A hub's data sets of observations, each opened once, so that several changes to one add up."""

    def __init__(self, hub: Hub, settings: Settings) -> None:
        self.hub, self.settings = hub, settings
        self.datasets: dict[str, Dataset] = {}
        self.back_dated: dict[str, dt.date] = {}
        self.config_files: dict[str, bytes] = {}

    def open(self, signal: str | None, target: str | None) -> "SeriesStore":
        hub = self.hub
        if signal is None:
            stem, source = TIME_SERIES, Source(self._source_of(target), "time_series")
        elif re.fullmatch(r"\w[\w -]*", signal, re.ASCII) and signal != "locations":
            stem, source = f"auxiliary-data/{signal}", signal_source(self.settings, signal)
        else:
            raise HubcoreError(
                f"{signal!r} cannot name a signal. Use letters, digits and underscores, as in cases."
            )
        settings = source.settings
        if settings.snapshots and not settings.file:
            raise HubcoreError(
                f"The hub keeps only dated snapshots ({settings.snapshots[0]}). Copy the latest to a file "
                f"without a date, and name it as `file` beside `snapshots` in {SETTINGS_FILE}."
            )
        if settings.reshaping:
            raise HubcoreError(
                f"hubcore reads {settings.file or stem} through {listing(settings.reshaping)} in "
                f"{SETTINGS_FILE}, and cannot write it in that form. Add the rows as the hub did before."
            )
        others = _value_columns_beside(self.settings, settings)
        types = observed_types(hub, source)
        types.update((name, "double") for name in others)
        dataset = open_dataset(hub, stem, types, settings)
        dataset = self.datasets.setdefault(dataset.path, dataset)
        names = _stored_names(dataset, source, signal)
        target_keys = hub.config.target(target).keys if target else {}
        return SeriesStore(self, dataset, names, settings, signal, others, target_keys)

    def _source_of(self, target: str | None) -> DataSource:
        targets = [self.hub.config.target(target)] if target else series_targets(self.hub)
        sources = [self.settings.time_series.of(each.id) for each in targets] or [self.settings.time_series]
        if len({(source.file, source.value, source.scale, str(source.where)) for source in sources}) > 1:
            raise HubcoreError(
                f"The hub keeps {listing(each.id for each in targets)} apart. Say which with --target."
            )
        return sources[0]

    def files(self) -> dict[str, bytes]:
        """Return the files to write. The record of back-dated rows is first, so they never lack it."""
        files = with_mark(self.hub, self.back_dated) if self.back_dated else {}
        for dataset in self.datasets.values():
            files |= dataset.files()
        return files | self.config_files


@dataclass(frozen=True)
class SeriesStore:
    """One quantity in a data set, whose columns for date, value, as_of and location are ``names``."""

    stores: Stores
    dataset: Dataset
    names: dict[str, str]
    settings: DataSource
    signal: str | None
    other_values: tuple[str, ...]
    target_keys: Mapping[str, str]  # of the one target that it was opened for

    @property
    def is_overwritten(self) -> bool:
        """Whether the hub keeps only the latest version in this file, and the others elsewhere."""
        has_archive = self.settings.history == "git" or self.settings.snapshots or self.other_values
        return bool(has_archive) and not self.is_versioned

    @property
    def is_versioned(self) -> bool:
        rows, as_of = self.dataset.rows, self.names["as_of"]
        return rows is not None and as_of in rows and (rows.empty or bool(rows[as_of].notna().any()))

    def columns(self, rows: pd.DataFrame) -> SeriesColumns:
        hub, names = self.dataset.hub, self.names
        keys = [names["location"], *hub.config.task_id_types, *self.settings.where, "model", "model_id"]
        series = tuple(name for name in rows if name in keys and name not in (names["date"], names["as_of"]))
        places = [names["location"], *series_columns_among(hub, series)]
        quantity = tuple(name for name in series if name not in places)
        return SeriesColumns(
            names["as_of"], names["date"], names["value"], series, self.other_values, quantity
        )

    def standing(
        self, before: pd.Timestamp | None = None, *, with_withdrawn: bool = False
    ) -> pd.DataFrame | None:
        """The latest row of each observation (``before`` that version), in the data set's own columns."""
        rows = self.dataset.rows
        if rows is None:
            return None
        if before is not None:
            rows = rows[rows[self.names["as_of"]] < before]
        return standing_rows(rows, self.columns(rows), self.dataset.path, with_withdrawn=with_withdrawn)

    def observations(
        self, before: pd.Timestamp | None = None, *, with_withdrawn: bool = False
    ) -> pd.DataFrame:
        """Return the standing rows of this quantity, with the columns date, value and so on."""
        rows = self.standing(before, with_withdrawn=with_withdrawn)
        assert rows is not None
        for column, wanted in self.settings.where.items():
            rows = rows[rows[column] == wanted]
        shadowed = [part for part, name in self.names.items() if part != name and part in rows]
        rows = rows.drop(columns=shadowed).rename(columns={name: part for part, name in self.names.items()})
        rows = rows.assign(**{key: value for key, value in self.target_keys.items() if key not in rows})
        return rows.assign(value=rows["value"] * self.settings.scale)

    def laid_out(self, observed: ObservedRows, *, summed: bool) -> pd.DataFrame:
        """Return the rows in the data set's own columns, and note what was read.

        Further columns come from the table, if it has them and its rows were not ``summed``.
        """
        dataset, names, rows, layout = self.dataset, self.names, observed.rows, observed.layout
        new = rows.rename(columns=names).assign(**self.settings.where)
        if dataset.rows is None:
            config = {} if self.signal else dataset.hub.config.target_data or {}
            extra = config.get("time-series", {}).get("non_task_id_schema") or {}
            first = [names[part] for part in ("as_of", "date", "location") if part in rows]
            others = [name for name in new if name != names["value"]]
            columns = list(dict.fromkeys([*first, *others, names["value"], *extra]))
            unit = config.get("time-series", {}).get("observable_unit") or config.get("observable_unit")
            needed = unit or []
        else:
            columns = list(dict.fromkeys([*dataset.rows, *([names["as_of"]] if "as_of" in rows else [])]))
            needed = [name for name in self.columns(dataset.rows).series if name != dataset.hub.roles.horizon]
            if surplus := [name for name in new if name not in columns and new[name].nunique() > 1]:
                raise HubcoreError(
                    f"{dataset.path}: has no column {listing(surplus)}. Choose one value with --only."
                )
        if missing := [name for name in needed if name not in new]:
            raise HubcoreError(
                f"{dataset.path}: needs the column {listing(missing)}. Add it to the imported file."
            )
        blank = [name for name in columns if name not in new]
        new = new.assign(**dict.fromkeys(blank))[columns].reset_index(drop=True)
        further = [name for name in blank if name not in (names["as_of"], *self.other_values)]
        is_row_for_row = not summed and "value" in layout.columns and layout.counts == "totals"
        found = {name: observed.table.named([name]) for name in further if is_row_for_row}
        given = {
            name: each[0] for name, each in found.items() if each and each[0] not in layout.columns.values()
        }
        observed.note_columns(given)
        observed.sheet.note(summary(rows))
        standing = self.standing() if further else None
        for name in further:
            if name in given:
                kind = "O" if standing is None else standing[name].dtype.kind
                cells = observed.table.values(given[name], _TYPES_OF_KINDS.get(kind, "character"))
                new[name] = cells.reindex(rows.index).to_numpy()
            elif standing is not None and name not in self.columns(new).series:
                new[name] = _carried_over(new, standing, name, self.columns(new))
        return new

    def add(self, new: pd.DataFrame, *, force: bool, as_changes: bool = False) -> str:
        """Put in rows that are laid out, and return a line on what changes.

        Each version is stored as a whole series; with ``as_changes``, only the last is.
        """
        columns, dataset = self.columns(new), self.dataset
        versioned = columns.as_of in new and bool(new[columns.as_of].notna().all())
        if columns.other_values and (standing := self.standing()) is not None:
            beside = standing[[*columns.observation, *columns.other_values]]
            new = new.drop(columns=list(columns.other_values)).merge(beside, how="left")[list(new)]
        self._allow_versions(new[columns.as_of].min() if versioned else None)
        keys = [*columns.observation, *[columns.as_of] * versioned]
        keys = [name for name in keys if new[name].notna().any()]
        found, differs = dataset.match(new, keys, columns.value)
        if differs.any() and not force:
            self._refuse_to_replace(new[differs], found[differs], keys)
        added, repeated = found < 0, 0
        if self.signal is None:
            known_dates = () if dataset.rows is None else dataset.rows[columns.date].unique()
            _warn_of_unlisted_dates(dataset.hub, new[~new[columns.date].isin(known_dates)], columns.date)
        if versioned and (added | differs).any():
            changing = new[new[columns.as_of].isin(new[columns.as_of][added | differs])]
            new = as_snapshots(changing, dataset.rows, columns, dataset.path, only_last=as_changes)
            repeated = len(new) - len(changing)
        dataset.put(new, keys, columns.value)
        whole = "the last version" if as_changes else "each version"
        return (
            f"{dataset.path}: {counted(added.sum(), 'new row')}, {differs.sum():,} replaced, "
            f"{(~added & ~differs).sum():,} already there"
            + (f", {repeated:,} repeated so that {whole} holds the whole series." if repeated else ".")
        )

    def _refuse_to_replace(self, new: pd.DataFrame, found: np.ndarray, keys: list[str]) -> None:
        """Raise if a stored value would be lost. One that repeats the version before it is not lost."""
        assert self.dataset.rows is not None
        rows, columns = self.dataset.rows, self.columns(new)
        old = rows[columns.value].to_numpy()[found]
        lost = ~np.isnan(old) | (columns.as_of not in keys)
        if columns.as_of in keys:
            by_observation = rows.sort_values(columns.as_of).groupby(columns.observation, dropna=False)
            lost &= old != by_observation[columns.value].shift().reindex(rows.index).to_numpy()[found]
        if lost.any():
            first = new[lost].iloc[0]
            raise HubcoreError(
                f"{self.dataset.path}: already has other values for {lost.sum():,} of these observations, "
                f"such as {describe_value(old[lost][0])} for {describe_row(first[keys])}, where the file has "
                f"{describe_value(first[columns.value])}. "
                "Keep both versions with a new --as-of DATE, or replace the old values with --force."
            )

    def _allow_versions(self, first: pd.Timestamp | None) -> None:
        """Ready the data set and its config for versions from ``first`` on; None is for no versions."""
        hub, dataset = self.dataset.hub, self.dataset
        config = None if self.signal else hub.config.target_data
        declared = config and config.get("time-series", {}).get("versioned", config.get("versioned"))
        if first is None:
            if self.is_versioned or declared:
                raise HubcoreError(
                    f"{dataset.path}: is versioned. Say when these data were known with --as-of DATE."
                )
            return
        if config is not None and not declared:
            text = set_value(decode_text(hub.read(TARGET_DATA_CONFIG)), ["time-series", "versioned"], True)
            self.stores.config_files[TARGET_DATA_CONFIG] = text.encode()
        if dataset.rows is None or self.is_versioned:
            return
        last = dataset.rows[self.names["date"]].max()
        if dataset.is_folder or last > first:
            raise HubcoreError(
                f"{dataset.path}: has no versions, and hubcore can add them only to a single file that ends "
                f"by {first:%Y-%m-%d}. Give it an as_of column, or give a later date."
            )
        dataset.rows = dataset.rows.assign(**{self.names["as_of"]: last})
        if len(dataset.rows):
            log.warning(
                f"{dataset.path} had no versions, so each earlier row counts as known on its own date."
            )
            self.stores.back_dated[dataset.path] = last.date()


def _value_columns_beside(settings: Settings, source: DataSource) -> tuple[str, ...]:
    """Return the columns of the source's file that hold other targets or signals."""
    series = settings.time_series
    sources = [*map(series.of, series.targets), *settings.signals.values()]
    beside = {other.value for other in sources if source.file is not None and other.file == source.file}
    return tuple(sorted(name for name in beside if name is not None and name != source.value))


def _stored_names(dataset: Dataset, source: Source, signal: str | None) -> dict[str, str]:
    """Return what the data set calls its date, value, as_of and location."""
    possible = possible_columns(dataset.hub, source)
    if dataset.rows is None:
        plain = {part: names[0] for part, names in possible.items()}
        return plain | {part: part for part in ("date", "location") if signal and part in possible[part]}
    columns = list(dataset.rows)
    for part in ("date", "value"):
        if set(possible[part]).isdisjoint(columns):
            raise no_such_column(source, dataset.path, part, possible[part], columns)
    return {part: next((n for n in names if n in columns), names[0]) for part, names in possible.items()}


def _warn_of_unlisted_dates(hub: Hub, added: pd.DataFrame, column: str) -> None:
    if column in hub.config.task_id_types and not hub.settings.validation.allow_extra_dates:
        days = {f"{day:%Y-%m-%d}" for day in added[column].unique()} - listed_values(hub, column)
        if days:
            log.warning(
                f"tasks.json does not list some dates ({listing(sorted(days), 3)}), so `hubcore validate` "
                "will refuse them. Set validation.allow_extra_dates in hubcore.yml, or add rounds."
            )


def _carried_over(new: pd.DataFrame, standing: pd.DataFrame, name: str, columns: SeriesColumns) -> pd.Series:
    """Fill a further column from the stored rows.

    A name holds for its series, and a week's number for its date; a rate holds while its count does.
    """
    known = standing.dropna(subset=name)

    def is_fact_of(keys: list[str]) -> bool:
        return bool(keys) and known.duplicated(keys).any() and known.groupby(keys)[name].nunique().max() == 1

    keys = next(
        filter(is_fact_of, [list(columns.series), [columns.date]]), [*columns.observation, columns.value]
    )
    lookup = known.drop_duplicates(keys)[[*keys, name]]
    return new[keys].astype(lookup[keys].dtypes).merge(lookup, how="left", on=keys)[name]


def plain_columns(hub: Hub, keys: Iterable[str]) -> SeriesColumns:
    """The columns of rows that have as_of, date and value under these very names, and further ``keys``."""
    series = tuple(name for name in keys if name not in ("as_of", "date"))
    places = ("location", *series_columns_among(hub, series))
    return SeriesColumns("as_of", "date", "value", series, (), tuple(n for n in series if n not in places))
