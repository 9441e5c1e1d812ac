"""Every version of a source's rows: from an ``as_of`` column, dated snapshots or git."""

import datetime as dt
import itertools
import statistics
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cache, partial

import pandas as pd

from hubcore.errors import HubcoreError, ReadFailure, counted, listing
from hubcore.hub.config.settings import SETTINGS_FILE
from hubcore.hub.git import Blob
from hubcore.hub.git_history import HOW_TO_DEEPEN, Release, git_releases, is_shallow, modified_at
from hubcore.hub.hub import Hub
from hubcore.hub.layout import STATE_DIR
from hubcore.hub.rounds import LAST_DAY, parse_moment
from hubcore.hub.state import State, read_state
from hubcore.observations.datasets import date_in_name, matching_files
from hubcore.observations.sources import Source, read_file
from hubcore.observations.vintages import with_keys, without_back_dating
from hubcore.tables.keys import match_rows

LONGEST_PAUSE = pd.Timedelta(days=28)  # between the last version and the last date of the file as it stands
BACK_DATED_FILE = f"{STATE_DIR}/back-dated.json"
GAP = 1.5  # times the usual days between snapshots


class NoHistory(HubcoreError):
    """The settings take versions from git, and this copy of the hub lacks them."""


def read_source(hub: Hub, source: Source) -> pd.DataFrame:
    """Return every version of a source's rows. ``as_of`` is null or absent for rows of an unknown day."""
    if source.within:  # one round's partitions are not needed again
        return _read_source(hub, source)
    return hub.remember_read(("source", source.identity), lambda: _read_source(hub, source))


def _read_source(hub: Hub, source: Source) -> pd.DataFrame:
    settings = source.settings
    others = matching_files(hub, settings.other_files, f"{source.key}.other_files")
    others = [file for file in others if file != settings.file]
    if settings.file and settings.history == "git":
        versions = _git_versions(hub, source, [settings.file, *others])
        return _with_present(hub, source, versions, read_source(hub, source.without_history()))
    parts = [_checked_file(hub, source, file) for file in filter(None, [settings.file, *others])]
    if settings.snapshots:
        present, versions = parts[0] if settings.file else None, _snapshots(hub, source)
        if present is not None and "as_of" not in present and not hub.path(source.name).is_dir():
            versions = _with_gaps_filled(hub, source, versions, present["date"].max())
        parts[: bool(settings.file)] = [_with_present(hub, source, versions, present)]
    return _first_wins(parts)


def _checked_file(hub: Hub, source: Source, file: str) -> pd.DataFrame:
    rows = with_keys(read_file(hub, source, file), file, hub.warn_once)
    return without_back_dating(rows, back_dated_version(hub, file))


def _first_wins(parts: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Return the rows of several files. An observation that is in more than one comes from the first."""
    rows = parts[0]
    for part in parts[1:]:
        keys = [name for name in part if name in rows and name not in ("value", "as_of")]
        rows = _stacked([rows, part[match_rows(part, rows, keys) < 0]])
    return rows


def _stacked(parts: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Stack tables without the columns that some lack, as when a file gained a target column."""
    shared = [name for name in parts[0] if all(name in part for part in parts)]
    return pd.concat(
        [part[[n for n in part if n in shared or n == "as_of"]] for part in parts], ignore_index=True
    )


def _snapshots(hub: Hub, source: Source) -> list[pd.DataFrame]:
    readers = []
    hub.fetch(files := matching_files(hub, source.settings.snapshots, f"{source.key}.snapshots"))
    for file in files:
        if (dated := date_in_name(file)) is None:
            raise HubcoreError(
                f"{file}: a snapshot needs its date in its path, as YYYY-MM-DD. Rename it, or narrow "
                f"{source.key}.snapshots in {SETTINGS_FILE}."
            )
        readers.append((dated[0], file, partial(read_file, hub, source, file)))
    return _readable_versions(hub, source, sorted(readers, key=lambda reader: reader[:2]))


def _git_versions(hub: Hub, source: Source, files: Sequence[str]) -> list[pd.DataFrame]:
    if not hub.has_history:
        raise NoHistory(f"The versions of {source.name} are in git, which a bucket lacks. Use a clone.")
    if is_shallow(hub, files[0]):
        raise NoHistory(
            f"The versions of {source.name} are in git, and this clone is shallow. {HOW_TO_DEEPEN}"
        )
    if any(hub.path(file).is_dir() for file in files) or not (releases := git_releases(hub, files)):
        raise NoHistory(
            f"git has no versions of the file {source.name}. Commit it, or remove {source.key}.history "
            f"from {SETTINGS_FILE}."
        )
    return _read_releases(hub, source, releases)


def _read_releases(hub: Hub, source: Source, releases: Mapping[dt.date, Release]) -> list[pd.DataFrame]:
    @cache
    def read_blob(blob: Blob) -> pd.DataFrame:
        return read_file(hub, source, blob.file, blob.read())

    def read(release: Release) -> pd.DataFrame:
        if not release.blobs:
            raise HubcoreError(f"{source.name}: was removed.")
        return _first_wins([read_blob(blob) for blob in release.blobs])

    readers = [
        (day, f"{source.name} in commit {release.commit.id[:10]}", partial(read, release))
        for day, release in releases.items()
    ]
    return _readable_versions(hub, source, readers)


def _with_gaps_filled(
    hub: Hub, source: Source, snapshots: list[pd.DataFrame], last_date: pd.Timestamp
) -> list[pd.DataFrame]:
    """Add to the snapshots the releases that the archive lacks and git has."""
    ends = dict(sorted((_day_of(rows), rows["date"].max()) for rows in snapshots if len(rows)))
    if len(ends) < 2:
        return snapshots
    usual = statistics.median_low(after - before for before, after in itertools.pairwise(ends))
    gaps = [(before, after) for before, after in itertools.pairwise(ends) if after - before > GAP * usual]
    if last_date - ends[max(ends)] > GAP * usual:
        gaps.append((max(ends), LAST_DAY))
    if gaps and is_shallow(hub, source.name):
        hub.warn_once(
            f"{source.name} has no snapshot for a while after {listing(before for before, _ in gaps)}. "
            f"git may have those releases, but this clone is shallow. {HOW_TO_DEEPEN}"
        )
        return snapshots
    releases = git_releases(hub, [source.name]) if gaps else {}
    found: list[pd.DataFrame] = []
    for before, after in gaps:
        near = {day: one for day, one in releases.items() if before - usual < day < after + usual}
        if any(one.blobs for one in near.values()) and len(near) > 1:
            found += _missing_snapshots(hub, _read_releases(hub, source, near), ends, before, after)
    return sorted([*snapshots, *found], key=_day_of) if found else snapshots


def _missing_snapshots(
    hub: Hub,
    commits: Sequence[pd.DataFrame],
    ends: Mapping[dt.date, pd.Timestamp],
    before: dt.date,
    after: dt.date,
) -> Iterator[pd.DataFrame]:
    """Yield what git had at each cut-off between two snapshots, under the date that a snapshot would have.

    A snapshot's date may be its release day, its last date or its round's. So a missing one is dated
    as far before its round's cut-off as its neighbours are. ``ends`` has each snapshot's last date.
    """
    cutoffs, leads = sorted({round_.cutoff_day for round_ in hub.rounds}), []
    for day in {before, after} & ends.keys():
        committed = next((_day_of(rows) for rows in commits if rows["date"].max() == ends[day]), LAST_DAY)
        leads += [cutoff - day for cutoff in cutoffs if cutoff >= committed][:1]
    end, least_age = ends[before], min(day - last.date() for day, last in ends.items())
    for cutoff in cutoffs if leads else ():
        known = [rows for rows in commits if _day_of(rows) <= cutoff]
        if known and (last := known[-1]["date"].max()) > end:
            day = max(cutoff - min(leads), last.date() + least_age)  # in case the neighbours came late
            if before < day < after:
                end = last
                yield known[-1].assign(as_of=pd.Timestamp(day).as_unit("ns"))


def _day_of(version: pd.DataFrame) -> dt.date:
    return version["as_of"].max().date()


def _readable_versions(
    hub: Hub, source: Source, readers: Iterable[tuple[dt.date, str, Callable[[], pd.DataFrame]]]
) -> list[pd.DataFrame]:
    """Read each version and give it its day. One that cannot be read is left out with a warning."""
    versions, faults, with_blanks = [], {}, list[str]()
    for day, name, read in readers:
        try:
            rows = read()
            rows = rows if "as_of" in rows else rows.assign(as_of=pd.Timestamp(day).as_unit("ns"))
            versions.append(with_keys(rows, name, with_blanks.append))
        except ReadFailure:
            raise
        except HubcoreError as error:
            faults[day] = error
    if faults and not versions:
        raise faults[max(faults)]
    if with_blanks:
        earlier = len(with_blanks) - 1
        hub.warn_once(
            with_blanks[-1] + f" Such rows are also in {counted(earlier, 'earlier version')}." * bool(earlier)
        )
    if faults:
        hub.warn_once(
            f"Left out the versions of {source.name} that cannot be read ({listing(faults, 4)}). "
            f"The last: {faults[max(faults)]}"
        )
    return versions


def _with_present(
    hub: Hub, source: Source, versions: Sequence[pd.DataFrame], present: pd.DataFrame | None
) -> pd.DataFrame:
    """Return the versions, and then the file as it stands, which counts as released today."""
    rows = _stacked(versions)
    if present is None or "as_of" in present:
        return rows if present is None else _stacked([rows, present])
    now, written = hub.rounds.local(parse_moment("now")), modified_at(hub, source.name)
    # Its time only tells whether it met today's cut-off, as copying may leave any time on a file.
    today = pd.Timestamp(hub.rounds.release_day(written if written.date() == now.date() else now)).as_unit(
        "ns"
    )
    keys = [name for name in present if name in rows]
    latest = rows.drop_duplicates([name for name in keys if name != "value"], keep="last")
    if (match_rows(present, latest, keys) >= 0).all() and present["date"].max() == versions[-1]["date"].max():
        return rows
    if (last_date := present["date"].max()) - (last_version := rows["as_of"].max()) > LONGEST_PAUSE:
        hub.warn_once(
            f"The versions of {source.name} end on {last_version:%Y-%m-%d}, and its data on "
            f"{last_date:%Y-%m-%d}. Past rounds see nothing later than that version."
        )
    return _stacked([rows[rows["as_of"] != today], present.assign(as_of=today)])


def back_dated_version(hub: Hub, file: str) -> dt.date | None:
    """Return the ``as_of`` that an import gave to the rows from before a file had versions, if there is one.

    When each was really published is unknown, so they are read like data without versions.
    """
    return _marks(hub).get(file)


def with_mark(hub: Hub, versions: dict[str, dt.date]) -> dict[str, bytes]:
    """Return the state file that records these files' back-dated versions, beside the earlier ones."""
    return {BACK_DATED_FILE: _BackDated(files=_marks(hub) | versions).to_bytes()}


class _BackDated(State):
    files: dict[str, dt.date]


def _marks(hub: Hub) -> dict[str, dt.date]:
    state = read_state(hub, BACK_DATED_FILE, _BackDated)
    return state.files if state else {}
