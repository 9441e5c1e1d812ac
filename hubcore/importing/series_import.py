"""Plan the import of observations into the time series or a signal."""

import datetime as dt
import re
from dataclasses import dataclass, field, replace

import pandas as pd

from hubcore.errors import HubcoreError, listing, log
from hubcore.hub.config.json_edit import set_value
from hubcore.hub.config.settings import DataSource
from hubcore.hub.config.tasks import Target
from hubcore.hub.hub import Hub
from hubcore.hub.observations.target_data import listed_values, observed_types, pick_column, possible_columns
from hubcore.importing.datasets import Dataset, open_dataset
from hubcore.importing.exports.odd_dates import check_weekdays
from hubcore.importing.location_codes import location_codes, with_location_codes
from hubcore.importing.observed_rows import (
    describe_row,
    describe_value,
    read_observed_rows,
    step_days,
    sum_into_weeks,
    summary,
    without_repeats,
)
from hubcore.importing.source import Source
from hubcore.tables.cells.codes import match_codes
from hubcore.tables.cells.types import ColumnType
from hubcore.tables.formats.documents import decode_text

TARGET_DATA_CONFIG = "hub-config/target-data.json"


@dataclass(frozen=True)
class SeriesOptions:
    signal: str | None = None
    target: str | None = None
    location: str | None = None
    as_of: dt.date | None = None
    weekly: bool = False
    skip_unknown: bool = False
    force: bool = False


@dataclass(frozen=True)
class SeriesPlan:
    rows: pd.DataFrame  # as they were understood
    merged: pd.DataFrame  # the whole data set afterwards; both with the columns date, value and so on
    files: dict[str, bytes] = field(default_factory=dict)


def series_targets(hub: Hub) -> list[Target]:
    """The targets that a time series can be about."""
    target_types = ("continuous", "discrete", "binary", "compositional")
    return [
        target
        for target in hub.config.targets.values()
        if target.is_step_ahead and target.type in target_types
    ]


def plan_series(hub: Hub, source: Source, options: SeriesOptions) -> SeriesPlan:
    signal = options.signal
    if signal is not None and (not re.fullmatch(r"\w[\w -]*", signal, re.ASCII) or signal == "locations"):
        raise HubcoreError(
            f"{signal!r} cannot name a signal. Use letters, digits and underscores, as in cases."
        )
    settings = hub.settings.signals.get(signal, DataSource()) if signal else hub.settings.time_series
    usual = ["value", "observation"] if signal else ["observation", "value"]
    stem = f"auxiliary-data/{signal}" if signal else "target-data/time-series"
    dataset = open_dataset(hub, stem, observed_types(hub, settings, usual), settings)
    names = _stored_names(dataset, possible_columns(hub, settings, usual), signal)

    rows = _understand(hub, source, options, dataset)
    files: dict[str, bytes] = {}
    if dataset.rows is not None and "as_of" in rows and names["as_of"] not in dataset.rows:
        dataset = _with_versions(dataset, names, rows["as_of"].min())
    if not signal:
        files |= _declare_versions(hub, rows)
    new = _laid_out(rows, dataset, names, settings, signal)
    keys = [name for name in new if name != names["value"] and new[name].notna().any()]
    if not options.weekly and "value" in source.taken:
        new = _with_extras(new, rows.index, source, dataset)
    source.note_columns()
    source.sheet.note(summary(rows))
    found, differs = dataset.match(new, keys, names["value"])
    if differs.any() and not options.force:
        first, before = new[differs].iloc[0], dataset.rows[names["value"]].iloc[found[differs][0]]  # type: ignore[index]
        raise HubcoreError(
            f"{dataset.path}: already has other values for {differs.sum():,} of these observations, such as "
            f"{describe_value(before)} for {describe_row(first[keys])}, where the file has "
            f"{describe_value(first[names['value']])}. "
            "Keep both versions with a new --as-of DATE, or replace the old values with --force."
        )
    merged = dataset.merged(new, found, differs, names["value"])
    if not signal:
        _warn_of_unlisted_dates(hub, new[found < 0], names["date"])
    source.sheet.note(
        f"{dataset.path}: {(found < 0).sum():,} new row(s), {differs.sum():,} replaced, "
        f"{((found >= 0) & ~differs).sum():,} already there."
    )
    files = dataset.files(merged, differs) | files
    for column, wanted in settings.where.items():
        merged = merged[merged[column] == wanted]
    shadowed = [part for part, name in names.items() if part != name and part in merged]
    return SeriesPlan(
        rows, merged.drop(columns=shadowed).rename(columns={v: k for k, v in names.items()}), files
    )


def _stored_names(dataset: Dataset, possible: dict[str, list[str]], signal: str | None) -> dict[str, str]:
    """What the data set calls its date, value, as_of and location."""
    if dataset.rows is None:
        plain = {part: names[0] for part, names in possible.items()}
        return plain | {part: part for part in ("date", "location") if signal and part in possible[part]}
    columns, setting = dataset.rows.columns, f"signals.{signal}" if signal else "time_series"
    for part in ("date", "value"):
        pick_column(columns, possible[part], part, dataset.path, setting)
    return {part: next((n for n in names if n in columns), names[0]) for part, names in possible.items()}


def _understand(hub: Hub, source: Source, options: SeriesOptions, dataset: Dataset) -> pd.DataFrame:
    roles, name = hub.roles, source.sheet.name
    parts = (roles.reference_date, roles.horizon, roles.target_end_date, roles.location)
    keys = (
        ["model", "model_id"]
        if options.signal
        else [key for key in hub.config.task_id_types if key not in parts]
    )
    sole_target = targets[0].id if len(targets := series_targets(hub)) == 1 else None
    rows = read_observed_rows(
        source,
        value_names=[options.signal or options.target or sole_target],
        location_name=roles.location,
        keys=keys,
        recognise=lambda texts: location_codes(hub, texts),
    )
    places = listed_values(hub, roles.location or "")
    if options.location is not None and "location" in rows:
        raise HubcoreError(f"{name}: has its own locations. Leave out --location, or choose with --only.")
    if "location" not in rows and (options.location or (places and not options.signal)):
        if options.location is None and len(places) > 1:
            raise HubcoreError(f"{name}: names no location. Give --location, or --column location=NAME.")
        rows["location"] = options.location or min(places)
    if "location" in rows and places:
        rows = with_location_codes(
            hub, rows, source.sheet, skip_unknown=options.skip_unknown, only_forecast=not options.signal
        )
    if not options.signal:
        rows = _with_targets(hub, rows, options.target, name, dataset)
    if options.as_of is not None:
        if "as_of" in rows:
            raise HubcoreError(f"{name}: has its own versions in {source.taken['as_of']}. Leave out --as-of.")
        rows["as_of"] = pd.Timestamp(options.as_of).as_unit("ns")
    rows = without_repeats(rows, source)
    rows = sum_into_weeks(rows, source) if options.weekly else rows
    if "as_of" in rows and (early := rows["date"] > rows["as_of"]).any():
        log.warning(f"{name}: {early.sum():,} observation(s) are dated after their as_of. Check both dates.")
    if not options.signal:
        _check_pace(hub, rows, name)
    return rows


def _with_targets(
    hub: Hub, rows: pd.DataFrame, stated: str | None, name: str, dataset: Dataset
) -> pd.DataFrame:
    """The rows with the hub's values in the target column and in any other task id."""
    targets = [hub.config.target(stated)] if stated else series_targets(hub)
    for column in dict.fromkeys(key for target in targets for key in target.keys):
        values = {target.keys[column] for target in targets if column in target.keys}
        if column in rows and (stated is None or rows[column].nunique() > 1):
            if stated is not None:
                rows = rows[rows[column].isin(match_codes(rows[column].unique(), values))]
        elif len(values) > 1:
            raise HubcoreError(f"{name}: could be about {listing(sorted(values))}. Say which with --target.")
        elif dataset.rows is None or column in dataset.rows or len(series_targets(hub)) > 1:
            rows = rows.assign(**{column: min(values)})
    if rows.empty:
        raise HubcoreError(
            f"{name}: has no row for the target {stated!r}. Choose rows with --only COLUMN=VALUE."
        )
    for column in (
        key for key in hub.config.task_id_types if key in rows and key not in ("date", "location")
    ):
        codes = match_codes(rows[column].unique(), listed_values(hub, column))
        if strange := [text for text in rows[column].unique() if text not in codes]:
            raise HubcoreError(
                f"{name}: the hub has no {column} {listing(map(repr, strange))}. Choose rows with "
                f"--only {column}=VALUE, and name their target with --target or their signal with --signal."
            )
        rows = rows.assign(**{column: rows[column].map(codes)})
    return rows


def _check_pace(hub: Hub, rows: pd.DataFrame, name: str) -> None:
    """Days in a weekly series, or weeks in a daily one, would spoil every forecast and score."""
    for target in series_targets(hub):
        series_rows = rows
        for column, value in target.keys.items():
            series_rows = series_rows[series_rows[column] == value] if column in series_rows else series_rows
        unit = hub.settings.time_unit or target.time_unit
        if series_rows.empty or unit not in ("day", "week"):
            continue
        if unit == "day" and step_days(series_rows) == 7:
            raise HubcoreError(f"{name}: is weekly, and the target {target.id!r} is daily. Give daily data.")
        if unit == "week" and step_days(series_rows) == 1:
            check_weekdays(series_rows, name)
            raise HubcoreError(
                f"{name}: is daily, and the target {target.id!r} is weekly. Sum it with --weekly."
            )
        ends = pd.to_datetime(sorted(listed_values(hub, hub.roles.target_end_date or "")))
        first = series_rows["date"].iloc[0]
        if unit == "week" and len(ends) and first.day_of_week not in ends.day_of_week:
            raise HubcoreError(
                f"{name}: dates its weeks by their {first:%A}, and the hub by their {ends[-1]:%A}. "
                "Date each week as the hub does."
            )


def _warn_of_unlisted_dates(hub: Hub, added: pd.DataFrame, column: str) -> None:
    if column in hub.config.task_id_types and not hub.settings.validation.allow_extra_dates:
        days = {f"{day:%Y-%m-%d}" for day in added[column].unique()} - listed_values(hub, column)
        if days:
            log.warning(
                f"tasks.json does not list the date(s) {listing(sorted(days), 3)}, so `hubcore validate` "
                "will refuse them. Set validation.allow_extra_dates in hubcore.yml, or add rounds."
            )


def _with_versions(dataset: Dataset, names: dict[str, str], first: pd.Timestamp) -> Dataset:
    """Date the stored rows by their own day, which is how forecasters have seen them so far."""
    assert dataset.rows is not None
    dates = dataset.rows[names["date"]]
    if dataset.is_folder or dates.max() > first:
        raise HubcoreError(
            f"{dataset.path}: has no versions, and import can add them only to a single file that ends by "
            f"{first:%Y-%m-%d}. Give it an as_of column, or give a later --as-of."
        )
    log.warning(f"{dataset.path} had no versions, so each earlier row counts as known on its own date.")
    return replace(dataset, rows=dataset.rows.assign(**{names["as_of"]: dates}))


def _declare_versions(hub: Hub, rows: pd.DataFrame) -> dict[str, bytes]:
    config = hub.config.target_data
    if config is None:
        return {}
    versioned = config.get("time-series", {}).get("versioned", config.get("versioned", False))
    if versioned and "as_of" not in rows:
        raise HubcoreError(
            "The hub's time series is versioned. Say when these data were known with --as-of DATE."
        )
    if versioned or "as_of" not in rows:
        return {}
    text = set_value(decode_text(hub.read(TARGET_DATA_CONFIG)), ["time-series", "versioned"], True)
    return {TARGET_DATA_CONFIG: text.encode()}


def _with_extras(new: pd.DataFrame, row_numbers: pd.Index, source: Source, dataset: Dataset) -> pd.DataFrame:
    """Fill the data set's further columns, such as a rate, from the file's columns of the same name."""
    for name in new.columns[new.isna().all()]:
        if column := source.take(name, source.named([name])):
            stored = None if dataset.rows is None else dataset.rows[name].dtype.kind
            column_type: ColumnType = (
                "Date" if stored == "M" else "double" if stored in ("f", "i") else "character"
            )
            new = new.assign(**{name: source.values(column, column_type)[row_numbers].to_numpy()})
    return new


def _laid_out(
    rows: pd.DataFrame, dataset: Dataset, names: dict[str, str], settings: DataSource, signal: str | None
) -> pd.DataFrame:
    """The rows with the data set's own columns."""
    hub = dataset.hub
    new = rows.rename(columns=names).assign(**settings.where)
    if dataset.rows is None:
        config = {} if signal else hub.config.target_data or {}
        extra = config.get("time-series", {}).get("non_task_id_schema") or {}
        first = [names[part] for part in ("as_of", "date", "location") if part in rows]
        columns = list(
            dict.fromkeys([*first, *(n for n in new if n != names["value"]), names["value"], *extra])
        )
        needed = config.get("time-series", {}).get("observable_unit") or config.get("observable_unit") or []
    else:
        columns = list(dataset.rows)
        keys = [names["location"], *hub.config.task_id_types, "model", "model_id"]
        needed = [name for name in columns if name in keys and name != hub.roles.horizon]
        if names["as_of"] in columns and "as_of" not in rows:
            raise HubcoreError(
                f"{dataset.path}: is versioned. Say when these data were known with --as-of DATE."
            )
        if surplus := [name for name in new if name not in columns and new[name].nunique() > 1]:
            raise HubcoreError(
                f"{dataset.path}: has no column {listing(surplus)}. Choose one value with --only."
            )
    if missing := [name for name in needed if name not in new]:
        raise HubcoreError(
            f"{dataset.path}: needs the column {listing(missing)}. Add it to the imported file."
        )
    blank = {name: None for name in columns if name not in new}
    return new.assign(**blank)[columns].reset_index(drop=True)
