"""The observations of a target, from the source that the hub's settings name."""

import datetime as dt
import glob
import re
from dataclasses import replace
from typing import Literal

import pandas as pd

from hubcore.errors import HubcoreError, NotApplicable, listing, unknown
from hubcore.hub.config.sections import DataSource
from hubcore.hub.config.settings import SETTINGS_FILE
from hubcore.hub.config.tasks import Target
from hubcore.hub.hub import Hub, HubLike, open_hub
from hubcore.hub.inferred import despite_questions
from hubcore.observations.codes import listed_values
from hubcore.observations.datasets import matching_files, partitions, table_files
from hubcore.observations.history import NoHistory, read_source
from hubcore.observations.oracle import ORACLE_OUTPUT
from hubcore.observations.sources import (
    TIME_SERIES,
    Source,
    numeric_targets,
    observed_source,
    round_column,
    series_columns,
    source_columns,
    target_source,
    with_series_names,
)
from hubcore.observations.vintages import Vintages
from hubcore.observations.weeks import end_weekday, weekly_vintages, without_stray_days
from hubcore.tables.types import without_midnight

LARGEST_SIZE_RATIO = 5  # between forecasts and their truth; beyond it they are in different units


def observations_of(
    hub: Hub,
    target: Target,
    round_id: str | None = None,
    *,
    versions: Literal["all", "available", "latest"] = "all",
) -> Vintages | None:
    """Return a target's observations, or None if the hub has none.

    Parameters
    ----------
    round_id
        Matters where each round has its own observations, as when it groups variants in its own way
        (default: the last round).
    versions
        Forecasts need ``all``. Charts make do with those ``available`` in a clone that lacks the git history.
        ``latest`` spares reading an archive; only the last version of its result is meaningful.
    """
    source = _checked_source(hub, target, latest=versions == "latest")
    if source is None:
        return None
    if versions == "latest":
        series = read_vintages(hub, source.without_history(), target, round_id)
        if series is None or not (hub.at or may_have_lost_dates(hub, series)):
            return series and _with_warnings(hub, target, source, series)

    def build(source: Source) -> Vintages | None:
        series = read_vintages(hub, source, target, round_id)
        return series and published(hub, _with_warnings(hub, target, source, series), source.settings)

    by_round = round_column(hub, source_columns(hub, source)) is not None
    try:
        return hub.remember(("series", target.id, round_id if by_round else None), lambda: build(source))
    except NoHistory as error:
        if versions == "all":
            raise
        hub.warn_once(f"{error} Until then, scores and charts use the file as it stands.")
        return build(source.without_history())


def may_have_lost_dates(hub: Hub, series: Vintages) -> bool:
    """Tell whether a file starts after the first round, so that only its archive may have early dates."""
    first_round = min((round_.reference for round_ in hub.rounds), default=dt.date.max)
    return not series.versioned and series.dates[0].date() > first_round


def _checked_source(hub: Hub, target: Target, *, latest: bool) -> Source | None:
    """Return a target's source, after asking any question that is open about it."""
    for name in sorted(hub.settings.time_series.targets.keys() - hub.config.targets.keys()):
        cause = unknown("target", name, hub.config.targets)
        raise HubcoreError(f"{SETTINGS_FILE}: time_series.targets: {cause}")
    hub.require("time_series", "targets", target.id)
    find = target_source if latest else observed_source
    return hub.remember(("source of", target.id, latest), lambda: find(hub, target))


def _with_warnings(hub: Hub, target: Target, source: Source, series: Vintages) -> Vintages:
    _warn_of_shared_series(hub, target, source)
    _warn_of_later_season(hub, target, source)
    _warn_of_renamed_locations(hub, target, source, series)
    return series


def published(hub: Hub, series: Vintages, source: DataSource) -> Vintages:
    """Date each value by the day on which it came out, and hide what came after ``--at``."""
    delay = hub.rounds.version_delay(source.version_dates, source.lag_days)
    return series.published(version_delay=delay, lag=source.lag_days, until=hub.today if hub.at else None)


def series_rounds(hub: Hub, target: Target) -> tuple[str, list[str]] | None:
    """Return the round's task id and its values, where each round has its own observations of the target."""
    source = _checked_source(hub, target, latest=True)
    column = source and round_column(hub, source_columns(hub, source))
    return (column, source_rounds(hub, source) or []) if source and column else None


def horizon_offset(hub: Hub) -> int:
    """Return ``horizon_offset_days``, or ask if the hub's files leave it open."""
    hub.require("horizon_offset_days")
    return hub.settings.horizon_offset_days


def ways_to_add(hub: Hub) -> str:
    """Say how to give a target observations, and which files did not fit."""
    paths = (path.relative_to(hub.root).as_posix() for path in table_files(hub.path("target-data")))
    files = [file for file in paths if not file.startswith((TIME_SERIES, ORACLE_OUTPUT))]
    return (
        f"Use `hubcore import`, or name its file and columns under time_series.targets in {SETTINGS_FILE}."
        + f" These files did not fit: {listing(files, 5)}." * bool(files)
    )


def no_observations(hub: Hub, subject: str) -> NotApplicable:
    return NotApplicable(f"target-data has no observations of {subject}. {ways_to_add(hub)}")


def read_observations(
    hub: HubLike = ".", *, target: str | None = None, as_of: dt.date | str | None = None
) -> pd.DataFrame:
    """Return a target's time series, dates × locations, as known on ``as_of`` (default: the latest)."""
    hub = open_hub(hub)
    day = as_of_day(as_of)
    targets = hub.config.targets.values() if target is None else [hub.config.target(target)]
    observed = despite_questions(lambda wanted: _series_on(hub, wanted, day), targets)
    found = {wanted.id: series for wanted in observed if (series := _series_on(hub, wanted, day))}
    if not found:
        raise no_observations(hub, "any target" if target is None else repr(target))
    if len(found) > 1:
        raise HubcoreError(f"The hub has several observed targets. Name one of: {', '.join(found)}.")
    return found.popitem()[1].known_by(day)


def as_of_day(day: dt.date | str | None) -> dt.date | None:
    """Return the argument ``as_of`` as a date."""
    if isinstance(day, dt.datetime):
        return day.date()
    try:
        return dt.date.fromisoformat(without_midnight(day)) if isinstance(day, str) else day
    except ValueError:
        raise HubcoreError(f"as_of is {day!r}, which is not a date. Write it as YYYY-MM-DD.") from None


def _series_on(hub: Hub, target: Target, day: dt.date | None) -> Vintages | None:
    """Return the observations to show on a day. If each round has its own, take the last that had opened."""
    if day is None:
        return observations_of(hub, target, versions="latest") or observations_of(hub, target)
    source = _checked_source(hub, target, latest=False)
    rounds = (source_rounds(hub, source) if source else None) or []
    opened = [key for key in rounds if key in hub.rounds and hub.rounds[key].opens.date() <= day]
    return observations_of(hub, target, max(opened, default=None))


def target_rows(hub: Hub, source: Source, target: Target) -> pd.DataFrame:
    """Return the rows of a source that are about a target."""
    rows = read_source(hub, source)
    keys = {column: value for column, value in target.keys.items() if column in rows}
    if not keys and "target" in rows and (rows["target"] == target.id).any():
        keys = {"target": target.id}
    if not keys and source.key == "time_series" and target not in numeric_targets(hub)[:1]:
        return rows[:0]
    for column, value in keys.items():
        if column not in source.settings.where:
            rows = rows[rows[column].astype(str).isin([value, target.id])]
    return rows


def source_rounds(hub: Hub, source: Source) -> list[str] | None:
    """Return the rounds of a source that gives each its own observations, in order; None for any other."""
    column = round_column(hub, source_columns(hub, source))
    if column is None:
        return None
    if (folders := _round_folders(hub, source, column)) is not None:
        return sorted(folders)
    return sorted(read_source(hub, source)[column].dropna().drop_duplicates().astype(str))


def _round_folders(hub: Hub, source: Source, column: str) -> set[str] | None:
    def find() -> set[str] | None:
        folders = partitions(hub, source.settings.file).values() if source.settings.file else [{}]
        return {keys[column] for keys in folders} if all(column in keys for keys in folders) else None

    return hub.remember_read(("round folders", source.name, column), find)


def read_vintages(hub: Hub, source: Source, target: Target, round_id: str | None = None) -> Vintages | None:
    """Read a target's versions from a source, before any reporting lag; None if it has none.

    If the source gives each round its own observations, it reads those of ``round_id`` (default: the last).
    """
    rounds = source_rounds(hub, source)
    round_id = None if rounds is None else round_id or max(rounds, default="")
    if rounds is not None and round_id not in rounds:
        return None
    weekday = hub.remember(("week end", target.id), lambda: end_weekday(hub, target))

    def build() -> Vintages | None:
        column = round_column(hub, source_columns(hub, source))
        if column is None or round_id is None:
            rows = target_rows(hub, source, target)
        elif _round_folders(hub, source, column) is None:
            rows = target_rows(hub, source, target)
            rows = rows[rows[column].astype(str) == round_id]
        else:
            rows = target_rows(hub, replace(source, within={column: round_id}), target)
        if rows.empty:
            return None
        rows = with_series_names(hub, without_stray_days(hub, target, rows, source.name))
        return weekly_vintages(
            hub, target, Vintages(rows, source.name, hub.warn_once), source.settings.weekly
        )

    return hub.remember_read(("vintages", source.identity, source.key, target.id, round_id, weekday), build)


def _warn_of_shared_series(hub: Hub, target: Target, source: Source) -> None:
    """Warn if the time series lacks the target's column, or that of a task id such as an age group."""
    naming_columns = {"target", *target.keys} & set(source_columns(hub, source))
    if source.key == "time_series" and not naming_columns and len(numeric_targets(hub)) > 1:
        hub.warn_once(
            f"The time series has no target column, so it is taken to be {target.id!r}. "
            "Add the column to say otherwise."
        )
    tasks = [task for task in hub.config.model_tasks if task.has(target)]
    for name in (name for name in hub.roles.strata if name not in series_columns(hub)):
        if any(len(task.task_ids[name].all) > 1 for task in tasks if name in task.task_ids):
            hub.warn_once(f"{source.name} has no column {name}, so every {name} gets the same observations.")


def _warn_of_renamed_locations(hub: Hub, target: Target, source: Source, series: Vintages) -> None:
    """Warn if the target's locations lack observations while the source has others that the hub lacks."""
    column = hub.roles.location
    if column is None or column not in series_columns(hub):
        return
    labels = set(map(str, series.locations))
    observed = labels if len(series_columns(hub)) == 1 else {label.split("/")[0] for label in labels}
    lacking = listed_values(hub, column, target) - observed
    if not (unlisted := observed - listed_values(hub, column)):
        return
    if lacking:
        hub.warn_once(
            f"{source.name} has no observations of {listing(sorted(lacking))}, and has some of "
            f"{listing(sorted(unlisted))}, which tasks.json does not list. If these are the same places, "
            "use the names of tasks.json."
        )
    elif len(series_columns(hub)) == 1:  # renamed on some date
        known = series.known_by().dropna(axis=1, how="all")
        last_dates = known.drop(columns=list(unlisted), errors="ignore").apply(pd.Series.last_valid_index)
        for new in sorted(unlisted.intersection(known.columns)):
            eve = known[new].first_valid_index() - pd.Timedelta(days=series.step_days)
            if old := [name for name, last in last_dates.items() if last == eve]:
                hub.warn_once(
                    f"{source.name} has no observations of {listing(old)} after {eve:%F}, and then has some "
                    f"of {new}, which tasks.json does not list. If it is the same place, keep the old name."
                )
                return


def _warn_of_later_season(hub: Hub, target: Target, source: Source) -> None:
    """Warn if ``hubcore.yml`` names one season's file, and the hub has since begun the next."""
    file = hub.stated.time_series.of(target.id).file
    if not file or file.startswith("/") or source.settings.snapshots or not re.search(r"(19|20)\d\d", file):
        return
    alike = hub.root.glob(re.sub(r"\d", "[0-9]", glob.escape(file)))
    read = matching_files(hub, source.settings.other_files, f"{source.key}.other_files")
    paths = {path.relative_to(hub.root).as_posix() for path in alike}
    if later := sorted(path for path in paths - set(read) if path > file):
        hub.warn_once(
            f"{listing(later, 3)} is not read, though it seems to continue {file}. Make it the file in "
            f"{SETTINGS_FILE} and move the earlier one to other_files, or run `hubcore adopt --force`."
        )
