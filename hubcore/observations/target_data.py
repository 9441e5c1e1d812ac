"""The observations of a target, from the source that ``hubcore.yml`` names or the hub's files show."""

import datetime as dt
from contextlib import suppress

import pandas as pd

from hubcore.errors import HubcoreError, NotApplicable, listing, unknown
from hubcore.hub.config.observation_settings import DataSource
from hubcore.hub.config.settings import SETTINGS_FILE, Settings
from hubcore.hub.config.tasks import Target
from hubcore.hub.cutoffs import cutoff, cutoff_days
from hubcore.hub.hub import Hub, HubLike, open_hub
from hubcore.hub.windows import round_dates, version_delay
from hubcore.inference.candidates import target_data_files
from hubcore.inference.habits import Study, settled, with_habits
from hubcore.inference.offset import study_offset
from hubcore.inference.sources import SourceStudy, study_sources
from hubcore.inference.studies import OBSERVATION_STUDIES
from hubcore.observations.doubts import warn_of_doubts
from hubcore.observations.history import NoHistory
from hubcore.observations.sources import (
    Source,
    has_unread_columns,
    read_file,
    round_column,
    series_columns_among,
    source_columns,
)
from hubcore.observations.target_sources import (
    TIME_SERIES,
    history_source,
    shared_source,
    source_rounds,
    target_source,
    target_vintages,
)
from hubcore.observations.vintages import Vintages


def target_series(hub: Hub, target: Target, round_id: str | None = None) -> Vintages | None:
    """The observations of one target with all their versions; None if the hub has none.

    Where each round has its own, as when it groups variants in its own way, those of ``round_id``
    (default: the last round).
    """

    if (source := source_of(hub, target)) is None:
        return None

    def build() -> Vintages | None:
        if (series := target_vintages(hub, source, target, round_id)) is None:
            return None
        warn_of_doubts(hub, target, source, series_columns(hub))
        return published(hub, series, source.settings)

    by_round = hub.remember(("by round", target.id), lambda: source_rounds(hub, source) is not None)
    return hub.remember(("series", target.id, round_id if by_round else None), build)


def published(hub: Hub, series: Vintages, source: DataSource) -> Vintages:
    """The series with the days on which its values came out, and nothing from after ``--at``."""
    days = cutoff_days(hub) if source.version_dates == "reference_date" else None
    delay = version_delay(hub, source.version_dates, source.lag_days, days)
    return series.published(version_delay=delay, lag=source.lag_days, until=hub.today if hub.at else None)


def available_series(hub: Hub, target: Target, round_id: str | None = None) -> Vintages | None:
    """``target_series`` for scores and charts, which can do without the versions that a clone lacks."""
    try:
        return target_series(hub, target, round_id)
    except NoHistory as error:
        hub.warn_once(f"{error} Until then, scores and charts use the file as it stands.")
    source = source_of(hub, target)
    series = source and target_vintages(hub, source.without_history(), target, round_id)
    return published(hub, series, source.settings) if source and series else None


def latest_series(hub: Hub, target: Target, round_id: str | None = None) -> Vintages | None:
    """``target_series`` for those who need only its last version, which spares reading any archive."""
    source = target_source(hub, _settings_for(hub, target, SourceStudy(target.id), study_offset), target)
    if source is None or (series := target_vintages(hub, source.without_history(), target, round_id)) is None:
        return None
    first_round = min((reference for reference, _ in round_dates(hub).values()), default=dt.date.max)
    if hub.at or (not series.versioned and series.dates[0].date() > first_round):
        return available_series(hub, target, round_id)  # the archive may have dates that the file has lost
    warn_of_doubts(hub, target, source, series_columns(hub))
    return series


def source_of(hub: Hub, target: Target) -> Source | None:
    """Where a target's observations are kept, with all that was inferred filled in."""

    def find() -> Source | None:
        return history_source(hub, _settings_for(hub, target, *OBSERVATION_STUDIES), target)

    return hub.remember(("source of", target.id), find)


def series_rounds(hub: Hub, target: Target) -> tuple[str, list[str]] | None:
    """The round's task id and its values, where each round has its own observations of the target."""
    source = target_source(hub, _settings_for(hub, target, SourceStudy(target.id), study_offset), target)
    column = source and round_column(hub, source_columns(hub, source))
    return (column, source_rounds(hub, source) or []) if source and column else None


def _settings_for(hub: Hub, target: Target, *studies: Study) -> Settings:
    for name in sorted(hub.settings.time_series.targets.keys() - hub.config.targets.keys()):
        cause = unknown("target", name, hub.config.targets)
        raise HubcoreError(f"{SETTINGS_FILE}: time_series.targets: {cause}")
    return settled(hub, *studies, needed=[("time_series", "targets", target.id)])


def horizon_offset(hub: Hub) -> int:
    """The days from the reference date plus the horizon to the target date. Asks if that is left open."""
    return settled(hub, study_offset, needed=[("horizon_offset_days",)]).horizon_offset_days


def series_columns(hub: Hub) -> list[str]:
    """The task ids that tell one series from another: the location, and any such as an age group."""

    def among(source: Source | None) -> list[str] | None:
        with suppress(HubcoreError):  # whatever needs its rows reports that they cannot be read
            return series_columns_among(hub, source_columns(hub, source)) if source else None
        return None

    def find() -> list[str]:
        shared = shared_source(hub, hub.settings)
        if (columns := among(shared)) is not None and not (
            shared and _may_hide_task_ids(hub, shared, columns)
        ):
            return columns
        settings = with_habits(hub, study_sources)
        found = (among(history_source(hub, settings, target)) for target in hub.config.targets.values())
        return next(
            (columns for columns in found if columns is not None), list(filter(None, [hub.roles.location]))
        )

    return hub.remember("series columns", find)


def _may_hide_task_ids(hub: Hub, source: Source, columns: list[str]) -> bool:
    """Whether a task id that it lacks may be there under another name."""
    possible = series_columns_among(hub, {"location", *hub.config.task_id_types})
    return len(columns) < len(possible) and has_unread_columns(hub, source)


def time_series(hub: Hub) -> tuple[str, pd.DataFrame] | None:
    """The time series' file and its rows, with the columns date, value and maybe location and as_of."""
    source = shared_source(hub, hub.settings)
    if source is None or (file := source.settings.file) is None:
        return None
    return file, hub.remember("time series", lambda: read_file(hub, source, file))


def ways_to_add(hub: Hub) -> str:
    """For a message about a target without observations: the fixes, and the files that were found."""
    files = [file for file in target_data_files(hub) if not file.startswith(TIME_SERIES)]
    return (
        f"Use `hubcore import`, or name its file and columns under time_series.targets in {SETTINGS_FILE}."
        + f" These files did not fit: {listing(files, 5)}." * bool(files)
    )


def no_observations(hub: Hub, subject: str) -> NotApplicable:
    return NotApplicable(f"target-data has no observations of {subject}. {ways_to_add(hub)}")


def version_date(hub: Hub, meaning: str, released: dt.date, last_date: dt.date) -> dt.date:
    """The ``as_of`` of a release of this day that ends on ``last_date``; ``meaning`` is ``version_dates``."""
    if meaning == "reference_date":
        rounds = [(key, spec) for key, spec in hub.config.round_by_id.items() if cutoff(hub, key) >= released]
        return min(
            (spec.reference_date(hub.roles.reference_date, key) for key, spec in rounds), default=released
        )
    return last_date if meaning == "last_date" else released


def read_observations(
    hub: HubLike = ".", *, target: str | None = None, as_of: dt.date | str | None = None
) -> pd.DataFrame:
    """A target's time series, dates × locations, as known on ``as_of`` (default: the latest version)."""
    hub = open_hub(hub)
    try:
        day = dt.date.fromisoformat(as_of) if isinstance(as_of, str) else as_of
    except ValueError as error:
        raise HubcoreError(f"as_of is {as_of!r}. Write it as YYYY-MM-DD.") from error
    day = day.date() if isinstance(day, dt.datetime) else day
    targets = hub.config.targets.values() if target is None else [hub.config.target(target)]
    found = {wanted.id: series for wanted in targets if (series := _series_on(hub, wanted, day))}
    if not found:
        raise no_observations(hub, "any target" if target is None else repr(target))
    if len(found) > 1:
        raise HubcoreError(f"The hub has several observed targets. Name one of: {', '.join(found)}.")
    return found.popitem()[1].known_by(day)


def _series_on(hub: Hub, target: Target, day: dt.date | None) -> Vintages | None:
    """Where each round has its own observations, those of the last round that had opened."""
    if day is None:
        return latest_series(hub, target) or target_series(hub, target)
    source = source_of(hub, target)
    rounds = (source_rounds(hub, source) if source else None) or []
    specs = hub.config.round_by_id
    opened = [key for key in rounds if key in specs and specs[key].window(key)[0] <= day]
    return target_series(hub, target, max(opened, default=None))
