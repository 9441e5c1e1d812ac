"""Understand a table of observations in a hub's terms: its locations, targets and pace."""

import calendar
import datetime as dt
from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

from hubcore.errors import HubcoreError, listing, log
from hubcore.hub.config.tasks import Target
from hubcore.hub.hub import Hub
from hubcore.importing.dataset_editor import Dataset
from hubcore.importing.location_codes import location_codes, with_location_codes
from hubcore.importing.observed_rows import (
    read_observed_rows,
    step_days,
    sum_into_weeks,
    without_repeats,
)
from hubcore.importing.source import Source
from hubcore.observations.codes import listed_values
from hubcore.observations.exports.odd_dates import check_weekdays
from hubcore.observations.weeks import week_end
from hubcore.tables.cells import match_codes


@dataclass(frozen=True)
class SeriesOptions:
    signal: str | None = None
    target: str | None = None
    location: str | None = None
    as_of: dt.date | None = None
    weekly: bool = False
    skip_unknown: bool = False
    force: bool = False


def series_targets(hub: Hub) -> list[Target]:
    """The targets that a time series can be about."""
    target_types = ("continuous", "discrete", "binary", "compositional")
    return [
        target
        for target in hub.config.targets.values()
        if target.is_step_ahead and target.type in target_types
    ]


def understand(
    hub: Hub,
    source: Source,
    options: SeriesOptions,
    dataset: Dataset,
    adjust: Callable[[pd.DataFrame], pd.DataFrame] = lambda rows: rows,
) -> pd.DataFrame:
    """The table's observations, with the hub's codes. ``adjust`` sees them before repeats are refused."""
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
    rows = without_repeats(adjust(rows), source)
    rows = sum_into_weeks(rows, source, _last_weekday(hub)) if options.weekly else rows
    if "as_of" in rows and (early := rows["date"] > rows["as_of"]).any():
        log.warning(f"{name}: {early.sum():,} observation(s) are dated after their as_of. Check both dates.")
    if not options.signal:
        _check_pace(hub, rows, name)
    return rows


def _last_weekday(hub: Hub) -> int:
    """The day on which the hub's weeks end; Saturday, if its tasks list no dates of weeks."""
    targets = series_targets(hub) if listed_values(hub, hub.roles.target_end_date or "") else []
    weekdays = (week_end(hub, target) for target in targets)
    return next((weekday for weekday in weekdays if weekday is not None), calendar.SATURDAY)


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
