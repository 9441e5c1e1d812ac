"""From an entry of ``update.sources`` to the observations of its release."""

import datetime as dt
import re
import tempfile
from dataclasses import dataclass, fields
from functools import partial
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from hubcore.errors import HubcoreError, listing, unknown
from hubcore.hub.config.update_settings import Feed
from hubcore.hub.hub import Hub
from hubcore.importing.location_codes import location_codes
from hubcore.importing.observed_rows import key_columns, summary
from hubcore.importing.remembered import open_as_before
from hubcore.importing.series_rows import SeriesOptions, understand
from hubcore.importing.series_store import SeriesStore, Stores
from hubcore.importing.source import USUAL_NAMES, Source, open_source
from hubcore.importing.updating.download import Downloader, fetch_data_set, is_socrata
from hubcore.observations.signals import LOCATIONS_FILE, read_locations
from hubcore.tables.dates import read_date
from hubcore.tables.files import read_bytes
from hubcore.tables.sheet import Dialect
from hubcore.tables.typed_columns import as_text

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_DAY_IN_ADDRESS = re.compile(rf"\{{(today|{'|'.join(WEEKDAYS)})(?::([^}}]+))?\}}")
_DIGITS_KEPT = 14  # so that 1.23 / 100 is 0.0123


@dataclass(frozen=True, eq=False)
class Release:
    """``rows`` are laid out as the hub stores them, but have no version yet."""

    source: str
    store: SeriesStore
    rows: pd.DataFrame
    last_date: dt.date
    headings: list[str]
    last_line_ends: bool | None  # None for a table that is not text
    notes: list[str]


def fetch(hub: Hub, feed: Feed) -> bytes:
    limits, address = hub.settings.update, with_days(feed.path or feed.url or feed.socrata or "", hub.today)
    if feed.path is not None:
        return read_bytes(hub.root / Path(address).expanduser(), name=address)
    if feed.socrata is not None or is_socrata(address):
        return fetch_data_set(address, feed.socrata_where, limits)
    return Downloader(limits).get(address).body


def with_days(address: str, today: dt.date) -> str:
    """``{today}``, and a weekday for its latest date, each with an optional format.

    >>> with_days("{friday}/rates_{today:%Y%m%d}.csv", dt.date(2025, 1, 8))
    '2025-01-03/rates_20250108.csv'
    """

    def day(found: re.Match[str]) -> str:
        back = 0 if found[1] == "today" else (today.weekday() - WEEKDAYS.index(found[1])) % 7
        return (today - dt.timedelta(back)).strftime(found[2] or "%Y-%m-%d")

    return _DAY_IN_ADDRESS.sub(day, address)


def read_release(hub: Hub, name: str, data: bytes, stores: Stores) -> Release:
    feed = hub.settings.update.sources[name]
    store = stores.open(feed.signal, feed.target)
    source, weekly = _open_table(hub, feed, data)
    sheet = source.sheet
    # A table with a column for each date gains one with each release.
    headings = sorted(text for text in sheet.table.column_names if not read_date(text, serials=False))
    _choose_and_rename(source, feed)
    factors = {
        factor: source.values(column, "double")
        for factor in filter(None, (feed.multiply_by, feed.divide_by))
        if (column := source.column_named(factor))
    }
    _keep_needed_columns(hub, source, feed)
    options = SeriesOptions(feed.signal, feed.target, feed.location, weekly=weekly, skip_unknown=True)
    rows = understand(hub, source, options, store.dataset, partial(_as_observed, hub, feed, source, factors))
    a_row_each = not (weekly or feed.add_up) and "value" in source.taken
    laid_out = store.laid_out(rows, source if a_row_each else None)
    source.note_columns()
    sheet.note(summary(rows))
    last_line_ends = data.rstrip(b"\0").endswith((b"\n", b"\r")) if sheet.form == "csv" else None
    last_date = rows.dropna(subset="value")["date"].max().date()
    return Release(name, store, laid_out, last_date, headings, last_line_ends, sheet.notes)


def _open_table(hub: Hub, feed: Feed, data: bytes) -> tuple[Source, bool]:
    """The table, and whether its days are summed into weeks. ``imports`` serves a feed that says nothing."""
    dialect = Dialect(**feed.model_dump(include={field.name for field in fields(Dialect)}))
    parts = {part: name for part, name in feed.columns.items() if part in USUAL_NAMES}
    before = hub.settings.imports
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "release")).write_bytes(data)
        try:
            familiar = None
            if not (feed.columns or feed.signal or feed.only) and feed.target in (None, before.target):
                familiar = open_as_before(file, before, dialect, {}, {})
            source = familiar or open_source(file, dialect, parts, {})
        except HubcoreError as error:
            raise HubcoreError(str(error).replace(str(file), "the release")) from error
    source.sheet.name = "the release"
    return source, feed.weekly or (familiar is not None and before.weekly)


def _choose_and_rename(source: Source, feed: Feed) -> None:
    sheet = source.sheet
    for name, wanted in feed.only.items():
        column = source.find(name)
        keep = pc.is_in(as_text(sheet, column), pa.array(wanted)).to_numpy()
        if not keep.any():
            raise unknown(f"value of {column}", listing(wanted), source.distinct(column))
        sheet.keep_rows(keep)
        sheet.note(f"Kept the {keep.sum():,} rows whose {column} is {listing(map(repr, wanted))}.")
    for name, renames in feed.rename.items():
        cells = as_text(sheet, column := source.find(name))
        renamed = pa.array(list(renames.values())).take(pc.index_in(cells, pa.array(list(renames))))
        sheet.set_column(column, pc.coalesce(renamed, cells))


def _keep_needed_columns(hub: Hub, source: Source, feed: Feed) -> None:
    """Give further columns the hub's names. To be added up, rows must lose what else tells them apart."""
    further = {source.find(name): part for part, name in feed.columns.items() if part not in USUAL_NAMES}
    table, stated = source.sheet.table, set(source.stated.values())
    spent = {source.column_named(name) for name in filter(None, (feed.multiply_by, feed.divide_by))}
    spent |= {*further.values(), *(table.column_names if feed.add_up else ())}
    kept = [name for name in table.column_names if name in {*further, *stated} or name not in spent]
    source.sheet.table = table.select(kept).rename_columns([further.get(name, name) for name in kept])


def _as_observed(
    hub: Hub, feed: Feed, source: Source, factors: dict[str, pd.Series], rows: pd.DataFrame
) -> pd.DataFrame:
    """The rows that have been published by today, in the hub's units."""
    today = pd.Timestamp(hub.today)
    if "as_of" in rows:
        rows = rows[rows["as_of"] <= today].sort_values("as_of", kind="stable")
        keys = [name for name in key_columns(rows) if name != "as_of"]
        rows = rows[rows["as_of"] == rows.groupby(keys)["as_of"].transform("max")].drop(columns="as_of")
    if (unfinished := rows["date"] > today).any():
        source.sheet.note(f"Left out {unfinished.sum():,} row(s) dated after {hub.today}, as unfinished.")
        rows = rows[~unfinished]
    if rows["value"].isna().all():
        raise HubcoreError(f"the release has no observation up to {hub.today}. Check the source.")
    if not (feed.multiply_by or feed.divide_by or feed.add_up or feed.scale != 1):
        return rows
    keys = key_columns(rows)
    numerator, divisor = (
        factors[name][rows.index].to_numpy() if name in factors else 1.0
        for name in (feed.multiply_by or "", feed.divide_by or "")
    )
    rows = rows.assign(value=rows["value"] * numerator, divisor=divisor)
    if feed.add_up:  # a sum with a missing part is missing
        groups = rows.groupby(keys)[["value", "divisor"]]
        rows = groups.sum().where(groups.count().eq(groups.size(), axis=0)).reset_index()
    values = rows["value"] * _scales(hub, feed, rows)
    if feed.divide_by in factors:
        values /= rows["divisor"].where(rows["divisor"] != 0)
    for name, power in ((feed.multiply_by, 1), (feed.divide_by, -1)):
        if name is not None and name not in factors:
            values *= _fact_of_location(hub, name, rows) ** power
    return rows[keys].assign(value=values.map(lambda value: float(f"{value:.{_DIGITS_KEPT}g}")))


def _scales(hub: Hub, feed: Feed, rows: pd.DataFrame) -> pd.Series | float:
    if not isinstance(feed.scale, dict):
        return feed.scale
    codes = location_codes(hub, feed.scale)
    if strange := [name for name in feed.scale if name not in codes or "location" not in rows]:
        raise HubcoreError(f"scale names {listing(strange)}, which is no location of the hub. Correct it.")
    return rows["location"].map({codes[name]: scale for name, scale in feed.scale.items()}).fillna(1)


def _fact_of_location(hub: Hub, name: str, rows: pd.DataFrame) -> pd.Series:
    facts = read_locations(hub).select_dtypes("number")
    if name not in facts or "location" not in rows:
        raise HubcoreError(
            f"neither the release nor {LOCATIONS_FILE} has a column {name} of numbers. Name one."
        )
    found = rows["location"].map(facts[name].where(facts[name] != 0)).astype(float)
    if found.isna().any():
        lacking = listing(rows["location"][found.isna()].unique())
        raise HubcoreError(f"{LOCATIONS_FILE} has no {name} for {lacking}. Fill it in.")
    return found
