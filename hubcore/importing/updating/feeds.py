"""From an entry of ``update.sources`` to the observations of its release."""

import datetime as dt
import re
from dataclasses import dataclass, fields, replace
from functools import partial
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from hubcore.errors import HubcoreError, counted, listing
from hubcore.hub.config.sections import Feed
from hubcore.hub.hub import Hub
from hubcore.importing.remembered import open_as_before
from hubcore.importing.series_rows import SeriesOptions, understand
from hubcore.importing.series_store import SeriesStore, Stores, plain_columns
from hubcore.importing.updating.download import Downloader, fetch_data_set, is_socrata
from hubcore.observations.codes import location_codes
from hubcore.observations.datasets import na_codes
from hubcore.observations.headings import USUAL_NAMES, is_version
from hubcore.observations.input_table import InputTable, open_table
from hubcore.observations.observed_rows import key_columns
from hubcore.observations.signals import LOCATIONS_FILE, read_locations
from hubcore.observations.snapshots import standing_rows
from hubcore.tables.dates import read_date
from hubcore.tables.files import read_bytes
from hubcore.tables.keys import match_rows
from hubcore.tables.sheet import Dialect, Sheet
from hubcore.tables.typed_columns import as_text

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_DAY_IN_ADDRESS = re.compile(rf"\{{(today|{'|'.join(WEEKDAYS)})(?::([^}}]+))?\}}")
_DIGITS_KEPT = 14  # so that 1.23 / 100 is 0.0123


@dataclass(frozen=True, eq=False)
class FetchedRelease:
    """One source's release. Its ``rows`` are laid out as the hub stores them, but have no version yet."""

    source: str
    store: SeriesStore
    rows: pd.DataFrame
    last_date: dt.date
    headings: list[str]
    used: list[str]  # the headings that the observations were read from
    last_line_ends: bool | None  # None for a table that is not text
    notes: list[str]


def fetch(hub: Hub, feed: Feed) -> bytes:
    """Return the bytes of a source's release, from a file, a Socrata data set or a plain address."""
    limits, address = hub.settings.update, with_days(feed.path or feed.url or feed.socrata or "", hub.today)
    if feed.path is not None:
        return read_bytes(hub.root / Path(address).expanduser(), name=address)
    if feed.socrata is not None or is_socrata(address):
        return fetch_data_set(address, feed.socrata_where, limits)
    return Downloader(limits).get(address).body


def with_days(address: str, today: dt.date) -> str:
    """Fill ``{today}``, or a weekday's latest date, into an address. Each may have a format.

    >>> with_days("{friday}/rates_{today:%Y%m%d}.csv", dt.date(2025, 1, 8))
    '2025-01-03/rates_20250108.csv'
    """

    def day(found: re.Match[str]) -> str:
        back = 0 if found[1] == "today" else (today.weekday() - WEEKDAYS.index(found[1])) % 7
        return (today - dt.timedelta(back)).strftime(found[2] or "%Y-%m-%d")

    return _DAY_IN_ADDRESS.sub(day, address)


def read_release(hub: Hub, name: str, data: bytes, stores: Stores) -> FetchedRelease:
    """Read the observations in a release, in the hub's codes and units."""
    feed = hub.settings.update.sources[name]
    store = stores.open(feed.signal, feed.target)
    table, weekly = _open_table(hub, feed, data)
    sheet = table.sheet
    # A table with a column for each date gains one with each release.
    headings = sorted(text for text in table.names if not read_date(text, serials=False))
    table = _chosen_and_renamed(table, feed)
    factors = {
        factor: table.values(column, "double")
        for factor in filter(None, (feed.multiply_by, feed.divide_by))
        if (column := table.column_named(factor))
    }
    options = SeriesOptions(feed.signal, feed.target, feed.location, weekly=weekly, skip_unknown=True)
    adjust = partial(_as_observed, hub, feed, sheet, factors)
    observed = understand(hub, _with_needed_columns(table, feed), options, store, adjust)
    rows, laid_out = observed.rows, store.laid_out(observed, summed=weekly or feed.add_up)
    last_line_ends = data.rstrip(b"\0").endswith((b"\n", b"\r")) if sheet.form == "csv" else None
    last_date = rows.dropna(subset="value")["date"].max().date()
    used = sorted({*observed.layout.columns.values(), *observed.layout.where}.intersection(headings))
    return FetchedRelease(name, store, laid_out, last_date, headings, used, last_line_ends, sheet.notes)


def _open_table(hub: Hub, feed: Feed, data: bytes) -> tuple[InputTable, bool]:
    """Return the table, and whether to sum its days. ``imports`` serves a feed that says nothing."""
    dialect = Dialect(**feed.model_dump(include={field.name for field in fields(Dialect)}))
    parts = {part: name for part, name in feed.columns.items() if part in USUAL_NAMES}
    before, familiar = hub.settings.imports, None
    if not (feed.columns or feed.signal or feed.only) and feed.target in (None, before.target):
        familiar = open_as_before(hub, "the release", dialect, {}, {}, data)
    table = familiar or open_table("the release", dialect, parts, {}, na_codes(hub), data)
    if table.sheet.dialect.layout is None and any(map(is_version, table.names)):
        # Its latest version counts, however much that revises: nobody is there to answer a question.
        table.sheet.dialect = replace(table.sheet.dialect, layout="totals")
    return table, feed.weekly or (familiar is not None and before.weekly)


def _chosen_and_renamed(table: InputTable, feed: Feed) -> InputTable:
    for name, wanted in feed.only.items():
        table = table.narrowed(table.find(name), wanted)
    for name, renames in feed.rename.items():
        cells = as_text(table.sheet, column := table.find(name))
        renamed = pa.array(list(renames.values())).take(pc.index_in(cells, pa.array(list(renames))))
        place = table.names.index(column)
        table = table.with_cells(table.sheet.table.set_column(place, column, pc.coalesce(renamed, cells)))
    return InputTable(table.sheet, table.stated)


def _with_needed_columns(table: InputTable, feed: Feed) -> InputTable:
    """Give further columns the hub's names. To be added up, rows must lose what else tells them apart."""
    further = {table.find(name): part for part, name in feed.columns.items() if part not in USUAL_NAMES}
    spent = {table.column_named(name) for name in filter(None, (feed.multiply_by, feed.divide_by))}
    spent |= {*further.values(), *(table.names if feed.add_up else ())}
    kept = [name for name in table.names if name in {*further, *table.stated.values()} or name not in spent]
    return table.with_cells(table.sheet.table.select(kept).rename_columns([further.get(n, n) for n in kept]))


def _as_observed(
    hub: Hub, feed: Feed, sheet: Sheet, factors: dict[str, pd.Series], rows: pd.DataFrame
) -> pd.DataFrame:
    """Return the rows that have been published by today, in the hub's units."""
    today = pd.Timestamp(hub.today)
    if (unfinished := rows["date"] > today).any():
        sheet.note(f"Left out {counted(unfinished.sum(), 'row')} dated after {hub.today}, as unfinished.")
        rows = rows[~unfinished]
    if "as_of" in rows:
        rows = _in_standing_versions(hub, rows[rows["as_of"] <= today], sheet.name)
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


def _in_standing_versions(hub: Hub, rows: pd.DataFrame, name: str) -> pd.DataFrame:
    """Return the rows of each observation's standing version, which are several with ``add_up``."""
    keys = key_columns(rows)
    sums = rows.groupby(keys, as_index=False, dropna=False)["value"].sum(min_count=1)
    standing = standing_rows(sums, plain_columns(hub, keys), name)
    return rows[match_rows(rows, standing, keys) >= 0].drop(columns="as_of")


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
