"""Understand a table of observations in a hub's terms: its locations, targets and pace."""

import calendar
import datetime as dt
from collections.abc import Callable
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import partial

import numpy as np
import pandas as pd

from hubcore.errors import HubcoreError, counted, listing, log
from hubcore.hub.hub import Hub
from hubcore.importing.dataset_editor import Dataset
from hubcore.importing.series_store import SeriesStore, series_targets
from hubcore.observations.codes import listed_values, location_aliases, location_codes
from hubcore.observations.counting import with_omitted_zeros
from hubcore.observations.date_columns import check_weekdays, step_days
from hubcore.observations.guessing import Hints
from hubcore.observations.input_table import InputTable
from hubcore.observations.observed_rows import (
    ObservedRows,
    key_columns,
    read_observed_rows,
    sum_into_weeks,
    without_repeats,
)
from hubcore.observations.signals import LOCATIONS_FILE, read_locations
from hubcore.observations.vintages import latest_rows
from hubcore.observations.weeks import end_weekday
from hubcore.tables.cells import match_codes
from hubcore.tables.keys import match_rows
from hubcore.tables.sheet import Sheet


@dataclass(frozen=True)
class SeriesOptions:
    signal: str | None = None
    target: str | None = None
    location: str | None = None
    as_of: dt.date | None = None
    weekly: bool = False
    skip_unknown: bool = False
    force: bool = False


def understand(
    hub: Hub,
    table: InputTable,
    options: SeriesOptions,
    store: SeriesStore,
    adjust: Callable[[pd.DataFrame], pd.DataFrame] = lambda rows: rows,
) -> ObservedRows:
    """Read a table's observations, with the hub's codes. ``adjust`` gets them before repeats are refused."""
    roles, name, stored = hub.roles, table.sheet.name, store.dataset.rows
    parts = (roles.reference_date, roles.horizon, roles.target_end_date, roles.location)
    sole_target = targets[0].id if len(targets := series_targets(hub)) == 1 else None
    hints = Hints(
        value_names=[options.signal or options.target or sole_target],
        location_name=roles.location,
        keys=["model", "model_id"]
        if options.signal
        else [k for k in hub.config.task_id_types if k not in parts],
        locations=partial(location_codes, hub),
        report_dates=options.as_of is None and (stored is None or store.is_versioned),
    )
    observed = read_observed_rows(table, hints)
    rows, sheet = observed.rows, observed.sheet
    places = listed_values(hub, roles.location or "")
    if options.location is not None and "location" in rows:
        raise HubcoreError(f"{name}: has its own locations. Leave out --location, or choose with --only.")
    if "location" not in rows and (options.location or (places and not options.signal)):
        if options.location is None and len(places) > 1:
            raise HubcoreError(f"{name}: names no location. Give --location, or --column location=NAME.")
        rows["location"] = options.location or min(places)
    if "location" in rows and places:
        rows = with_location_codes(
            hub, rows, sheet, skip_unknown=options.skip_unknown, only_forecast=not options.signal
        )
    if not options.signal:
        rows = _with_targets(hub, rows, options.target, name, store.dataset)
    if options.as_of is not None:
        if "as_of" in rows:
            column = observed.layout.columns.get("as_of", "its delays")
            raise HubcoreError(f"{name}: has its own versions in {column}. Leave out --as-of.")
        rows["as_of"] = pd.Timestamp(options.as_of).as_unit("ns")
    if observed.has_delays and observed.layout.counts != "totals":
        _refuse_partial_reports(rows, store, name)
    rows = without_repeats(adjust(rows), sheet)
    if observed.may_omit_zeros:  # days cannot be held against the hub's weeks
        rows = with_omitted_zeros(
            rows, sheet, lambda: None if stored is None or options.weekly else store.observations()
        )
    rows = sum_into_weeks(rows, sheet, _last_weekday(hub)) if options.weekly else rows
    if observed.has_delays and observed.layout.counts != "totals" and store.is_versioned:
        rows = _after_stored_versions(rows, store.observations(), sheet)
    if "as_of" in rows and (early := rows["date"] > rows["as_of"]).any():
        log.warning(
            f"{name}: the date is after as_of in {counted(early.sum(), 'observation')}. Check both dates."
        )
    if not options.signal:
        _check_pace(hub, rows, name)
    return replace(observed, rows=rows)


def _refuse_partial_reports(rows: pd.DataFrame, store: SeriesStore, name: str) -> None:
    """Refuse a table of only the latest reports, whose totals would replace the hub's with smaller ones."""
    first = rows["as_of"].min()
    if store.is_versioned and len(earlier := store.observations(before=first).query("value > 0")):
        keys = [key for key in key_columns(rows) if key != "as_of" and key in earlier]
        if (match_rows(earlier, rows, keys) >= 0).any():
            raise HubcoreError(
                f"{name}: its reports begin on {first:%Y-%m-%d}, and the hub has cases of the same dates "
                "that were reported before. Give all the cases of these dates, the earlier reports too."
            )


def _after_stored_versions(rows: pd.DataFrame, standing: pd.DataFrame, sheet: Sheet) -> pd.DataFrame:
    """Keep the hub's past versions, and put what a later extract corrects into its next version.

    Cases are removed and redated between extracts. That shows in the next version, and not in the past.
    """
    last = standing["as_of"].max()
    if standing.empty or rows["as_of"].max() < last:
        return rows
    keys = [key for key in key_columns(rows) if key != "as_of" and key in standing]
    is_old = (rows["as_of"] <= last) & (match_rows(rows, standing, keys) >= 0)
    old, new = latest_rows(rows[is_old], keys), rows[~is_old]
    stored = standing.iloc[match_rows(old, standing, keys)]
    version = min(new["as_of"][new["as_of"] > last].unique(), default=last)
    if (differs := ~np.isclose(old["value"], stored["value"], rtol=1e-12, equal_nan=True)).any():
        sheet.note(
            f"Later data correct {counted(differs.sum(), 'count')} up to the version of {last:%Y-%m-%d}. "
            f"The earlier versions stay, and the corrections count from {version:%Y-%m-%d}."
        )
    old = old.assign(as_of=stored["as_of"].mask(differs, version).to_numpy())
    return pd.concat([old, new]).drop_duplicates([*keys, "as_of"], keep="last").sort_values(["as_of", *keys])


def with_location_codes(
    hub: Hub, rows: pd.DataFrame, sheet: Sheet, *, skip_unknown: bool, only_forecast: bool = True
) -> pd.DataFrame:
    """The rows with codes as their ``location``; with ``only_forecast``, those that tasks.json lists."""
    texts, listed = list(rows["location"].unique()), listed_values(hub, hub.roles.location)
    codes, aliases = dict(location_codes(hub, texts)), location_aliases(hub, listed)
    codes |= match_codes(
        [t for t in texts if t not in codes], {*listed, *read_locations(hub).index.dropna()}, aliases
    )
    if changed := [f"{text} → {code}" for text, code in codes.items() if text != code]:
        sheet.note(f"Gave {counted(len(changed), 'location')} their codes: {listing(changed, 3)}.")
    if unknown := [text for text in texts if text not in codes]:
        if not skip_unknown or not codes:
            names = [*listed, *dict(aliases)]
            hint = "".join(f" Is {unknown[0]!r} {n!r}?" for n in get_close_matches(unknown[0], names, 1, 0.8))
            raise HubcoreError(
                f"{sheet.name}: no single location of the hub fits {listing(map(repr, unknown))}.{hint} "
                f"Correct the file, add the names to {LOCATIONS_FILE}, or leave those rows out with "
                "--skip-unknown."
            )
        sheet.note(
            f"Left out {counted(len(unknown), 'location')} that the hub does not have: {listing(unknown)}."
        )
    if only_forecast and (idle := [text for text, code in codes.items() if code not in listed]):
        if len(idle) == len(codes):
            raise HubcoreError(
                f"{sheet.name}: no round asks for {listing(idle)}. Add them to tasks.json first."
            )
        sheet.note(f"Left out {counted(len(idle), 'location')} that no round asks for: {listing(idle)}.")
        codes = {text: code for text, code in codes.items() if code in listed}
    return rows.assign(location=rows["location"].map(codes)).dropna(subset="location")


def _last_weekday(hub: Hub) -> int:
    """Return the day on which the hub's weeks end; Saturday, if its tasks list no dates of weeks."""
    targets = series_targets(hub) if listed_values(hub, hub.roles.target_end_date) else []
    weekdays = (end_weekday(hub, target) for target in targets)
    return next((weekday for weekday in weekdays if weekday is not None), calendar.SATURDAY)


def _with_targets(
    hub: Hub, rows: pd.DataFrame, stated: str | None, name: str, dataset: Dataset
) -> pd.DataFrame:
    """Return the rows with the hub's values in the target column and in any other task id."""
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
    """Refuse days for a weekly target, weeks for a daily one, and weeks dated by another weekday."""
    for target in series_targets(hub):
        series_rows = rows
        for column, value in target.keys.items():
            series_rows = series_rows[series_rows[column] == value] if column in series_rows else series_rows
        unit = hub.time_unit(target)
        if series_rows.empty or unit not in ("day", "week"):
            continue
        if unit == "day" and step_days(series_rows["date"]) == 7:
            raise HubcoreError(f"{name}: is weekly, and the target {target.id!r} is daily. Give daily data.")
        if unit == "week" and step_days(series_rows["date"]) == 1:
            check_weekdays(series_rows, name)
            raise HubcoreError(
                f"{name}: is daily, and the target {target.id!r} is weekly. Sum it with --weekly."
            )
        ends = pd.to_datetime(sorted(listed_values(hub, hub.roles.target_end_date)))
        first = series_rows["date"].iloc[0]
        if unit == "week" and len(ends) and first.day_of_week not in ends.day_of_week:
            raise HubcoreError(
                f"{name}: dates its weeks by their {first:%A}, and the hub by their {ends[-1]:%A}. "
                "Date each week as the hub does."
            )
