"""Find the earlier versions of a file that has none itself: dated snapshots, or commits."""

import datetime as dt
from collections.abc import Iterator
from contextlib import suppress

from hubcore.errors import HubcoreError
from hubcore.hub.config.tasks import Target
from hubcore.hub.git import HOW_TO_DEEPEN, is_shallow
from hubcore.hub.hub import Hub
from hubcore.hub.windows import round_dates
from hubcore.inference.candidates import TRUTH_FOLDERS, snapshot_families, tables_in
from hubcore.inference.forecasts import disagreement
from hubcore.inference.habits import Finding, Habit, with_habits
from hubcore.inference.sources import study_sources
from hubcore.observations.datasets import date_in_name
from hubcore.observations.git_versions import releases, with_former_names
from hubcore.observations.sources import Source, source_columns
from hubcore.observations.target_sources import (
    history_source,
    numeric_targets,
    source_rounds,
    target_vintages,
)

REVISED_COPY = 0.1  # the most ``disagreement`` between a series and its last snapshot
WHILE_LIVE = dt.timedelta(days=35)


def study_history(hub: Hub) -> Iterator[Finding]:
    settings = with_habits(hub, study_sources)
    for target in numeric_targets(hub):
        source = history_source(hub, settings, target)
        if source is None or source.settings.snapshots or source.settings.history:
            continue
        with suppress(HubcoreError):  # whatever needs these observations reports their defects
            if _lacks_earlier_versions(hub, source, target):
                yield from filter(None, [_archive(hub, source, target)])


def _archive(hub: Hub, source: Source, target: Target) -> Habit | None:
    """Snapshots, unless the hub gave them up while its rounds ran, and git goes on."""
    if (series := target_vintages(hub, source, target)) is None:
        return None
    families = _snapshot_families(hub, source, target)
    last_date = series.dates[-1].date()
    days = [dated[0] for family in families.values() if (dated := date_in_name(family[-1]))]
    is_given_up = not days or max(days) + WHILE_LIVE < min(_last_round(hub), last_date)
    if is_given_up and (commits := _commits(hub, source, target, last_date)):
        return commits
    if not families:
        return None
    return Habit(
        ("time_series", "targets", target.id, "snapshots"),
        list(families),
        f"{sum(map(len, families.values()))} files with a date in their path have the columns of "
        f"{source.name}, and the newest has its values.",
        "dated snapshots are the versions",
    )


def _lacks_earlier_versions(hub: Hub, source: Source, target: Target) -> bool:
    """It has no ``as_of``, or the same for every row."""
    if "as_of" not in source_columns(hub, source):
        return True
    series = target_vintages(hub, source, target) if source_rounds(hub, source) is None else None
    return series is not None and len(series.versions) == 1 and not series.has_undated_rows


def _snapshot_families(hub: Hub, source: Source, target: Target) -> dict[str, list[str]]:
    """The families of dated files whose newest has the source's columns and nearly its values."""

    def is_copy(file: str) -> bool:
        with suppress(HubcoreError):
            copy = target_vintages(hub, source.with_settings(file=file, other_files=[]), target)
            if copy is not None and present is not None:
                return disagreement(copy.known_by().stack(), present.known_by().stack()) <= REVISED_COPY
        return False

    present = target_vintages(hub, source, target)
    files = [file for folder in (*TRUTH_FOLDERS, "auxiliary-data") for file in tables_in(hub, folder)]
    return {
        pattern: family
        for pattern, family in snapshot_families([file for file in files if file != source.name]).items()
        if len(family) > 1 and is_copy(family[-1])
    }


def _last_round(hub: Hub) -> dt.date:
    """A day by which the last round had its data."""
    week_after = (reference + dt.timedelta(7) for reference, _ in round_dates(hub).values())
    return max(week_after, default=dt.date.max)


def _commits(hub: Hub, source: Source, target: Target, last_date: dt.date) -> Habit | None:
    """Commits are versions if several were made while the hub's rounds ran, not when it was archived."""
    if not round_dates(hub) or hub.path(source.name).is_dir():
        return None
    days = list(releases(hub, with_former_names(hub, [source.name, *source.settings.other_files])))
    if days and is_shallow(hub):
        hub.warn_once(
            f"git may have earlier versions of {source.name}, but this clone is shallow. {HOW_TO_DEEPEN}"
        )
        return None
    last_round = min(_last_round(hub), last_date + WHILE_LIVE)
    if sum(day <= last_round for day in days) < 2:
        return None
    return Habit(
        ("time_series", "targets", target.id, "history"),
        "git",
        f"{source.name} has no versions, and git has it as of {len(days)} days, {days[0]} to {days[-1]}.",
        "commits are the versions",
    )
