"""Hold each source's release against its last one, and store what is new as the hub keeps its versions."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from hubcore.errors import HubcoreError, counted, listing, log
from hubcore.hub.hub import Hub
from hubcore.hub.layout import STATE_DIR
from hubcore.hub.rounds import is_after
from hubcore.hub.state import State, read_state
from hubcore.importing.dataset_editor import differ, open_dataset
from hubcore.importing.series_store import SeriesStore
from hubcore.importing.updating.feeds import FetchedRelease
from hubcore.observations.codes import listed_values
from hubcore.observations.datasets import date_in_name, matching_files
from hubcore.observations.snapshots import SeriesColumns
from hubcore.tables.keys import match_rows

OUTLINES_FILE = f"{STATE_DIR}/releases.json"
LEAST_LARGE_COUNT = 5  # a count that goes from 1 to 2 is no news


@dataclass(frozen=True)
class Outline:
    """What is kept of a source's last release, beyond its observations."""

    headings: list[str]
    observations: int
    last_line_ends: bool | None
    # The headings that were read. Version 1 lacks them, which is no reason to write the file again.
    used: list[str] | None = field(default=None, compare=False)


@dataclass(frozen=True)
class Accepted:
    notes: list[str]
    large_revisions: pd.DataFrame
    outline: Outline


def accept(
    hub: Hub,
    release: FetchedRelease,
    releases: Sequence[FetchedRelease],
    last: Outline | None,
    *,
    force: bool,
) -> Accepted:
    """Check a release and plan to store it. ``releases`` has those of all sources, in order."""
    store, settings = release.store, hub.settings.update
    columns = store.columns(release.rows)
    rows, standing, notes = _own_series(release, releases)
    comparison = ReleaseComparison(rows, standing, columns, store.names["location"])
    count = int(release.rows[columns.value].count())
    outline = Outline(release.headings, count, release.last_line_ends, release.used)
    # Once a release has been accepted, the count of its observations shows a series that goes missing.
    fault = changed_form(outline, last, settings.max_lost) or comparison.shortfall(
        settings.max_lost, absent_series_count=last is None
    )
    if fault and not force:
        raise HubcoreError(f"the release {fault}. Check the source; --force accepts it as it is.")
    if fault:
        log.warning(f"{release.source}: accepted with --force, although the release {fault}.")
    elif last and (changes := changed_columns(outline, last)):
        notes.append(f"The release has other columns, which this source does not use: it {changes}.")
    added, revised, withdrawn = comparison.added(), comparison.revised(), comparison.withdrawn()
    if len(added) or len(revised) or len(withdrawn):
        notes.append(f"{len(added):,} new, {len(revised):,} revised, {len(withdrawn):,} withdrawn.")
        rows = pd.concat([rows, withdrawn.assign(**{columns.value: np.nan})[list(rows)]])
        notes.append(store_release(hub, store, rows.drop_duplicates(columns.observation), release.last_date))
    else:
        notes.append("Nothing new.")
    if len(behind := comparison.behind()):
        labels = behind.astype(str).agg("/".join, axis=1)
        log.warning(f"{release.source}: no value for {release.last_date} of {listing(labels)}.")
    return Accepted([*release.notes, *notes], comparison.large_revisions(settings.large_revision), outline)


def _own_series(
    release: FetchedRelease, releases: Sequence[FetchedRelease]
) -> tuple[pd.DataFrame, pd.DataFrame, list[str]]:
    """Return the release's rows and the stored ones, less the series that another source answers for."""
    store, rows, notes = release.store, release.rows, []
    series, standing = list(store.columns(rows).series), store.standing()
    standing = rows.head(0) if standing is None else standing
    hub, location = store.dataset.hub, store.names["location"]
    if location in series and (listed := listed_values(hub, hub.roles.location)):
        standing = standing[standing[location].isin(listed | set(rows[location]))]  # no others are imported
    position = releases.index(release)
    for number, other in enumerate(releases):
        if number == position or (other.store.dataset, other.store.names) != (store.dataset, store.names):
            continue
        if number < position and (shared := is_among(rows, other.rows, series)).any():
            notes.append(
                f"Left out {counted(shared.sum(), 'row')} of series that {other.source} supplies too."
            )
            rows = rows[~shared]
        standing = standing[~is_among(standing, other.rows, series) | is_among(standing, rows, series)]
    if rows.empty:
        raise HubcoreError("an earlier source supplies all of its series. Remove one of the two.")
    return rows, standing, notes


class _Outlines(State):
    version: int = 2
    sources: dict[str, Outline]


def read_outlines(hub: Hub) -> dict[str, Outline]:
    state = read_state(hub, OUTLINES_FILE, _Outlines)
    return state.sources if state else {}


def outlines_file(outlines: dict[str, Outline]) -> dict[str, bytes]:
    return {OUTLINES_FILE: _Outlines(sources=outlines).to_bytes()}


def changed_form(now: Outline, before: Outline | None, max_lost: float) -> str | None:
    """Say how a release's form shows that it is not like the last one; None if nothing does."""
    if before is None:
        return None
    lost = set(before.headings if before.used is None else before.used) - set(now.headings)
    if lost or set(now.used or ()) - set(before.headings):
        return f"has other columns than the last one: it {changed_columns(now, before)}"
    if before.last_line_ends and now.last_line_ends is False:
        return "is cut off: its last line does not end, as the last release's did"
    if now.observations < (1 - max_lost) * before.observations:
        return f"has {now.observations:,} observations, where the last one had {before.observations:,}"
    return None


def changed_columns(now: Outline, before: Outline) -> str:
    """Say which columns a release lacks and adds; nothing if it has the same as before."""
    gone, new = set(before.headings) - set(now.headings), set(now.headings) - set(before.headings)
    return " and ".join(
        f"{word} {listing(sorted(names))}" for word, names in (("lacks", gone), ("adds", new)) if names
    )


class ReleaseComparison:
    """A release beside the stored observations that it answers for.

    Those are the ones of its targets, from its first date on: older dates that it trims stay.
    """

    def __init__(
        self, release: pd.DataFrame, standing: pd.DataFrame, columns: SeriesColumns, location: str
    ) -> None:
        self.columns, keys = columns, columns.observation
        self.quantity = [name for name in columns.series if name != location]
        self.release = release.astype(standing[keys].dtypes)
        standing = standing.dropna(subset=columns.value)
        self.stored = standing[is_among(standing, self.release, self.quantity)]
        rows = self.stored[self.stored[columns.date] >= release[columns.date].min()]
        offered = self.release[[*keys, columns.value]].rename(columns={columns.value: "revised"})
        self.pairs = rows.merge(offered, how="left", on=keys)
        self.of_its_series = is_among(self.pairs, self.release, list(columns.series))

    def shortfall(self, max_lost: float, *, absent_series_count: bool) -> str | None:
        """Say how the release holds too little; None if it does not."""
        date, valued = self.columns.date, self.release.dropna(subset=self.columns.value)
        stored = self.stored[is_among(self.stored, self.release, list(self.columns.series))]
        for _, rows in stored.groupby(self.quantity, dropna=False) if self.quantity else [((), stored)]:
            end = valued[date][is_among(valued, rows, self.quantity)].max()
            if len(rows) and not end >= rows[date].max():
                ending = "has no value" if pd.isna(end) else f"ends on {end:%Y-%m-%d}"
                return f"{ending}, and the hub has data up to {rows[date].max():%Y-%m-%d}"
        expected = self.pairs if absent_series_count else self.pairs[self.of_its_series]
        if (lost := expected["revised"].isna().sum()) > max_lost * len(expected):
            return f"lacks {lost:,} of the {len(expected):,} observations that the hub has for its dates"
        return None

    def withdrawn(self) -> pd.DataFrame:
        """Return the stored rows that the release lacks. A series that is wholly absent is only late."""
        return self.pairs[self.of_its_series & self.pairs["revised"].isna()].drop(columns="revised")

    def revised(self) -> pd.DataFrame:
        both = self.pairs.dropna(subset="revised")
        return both[differ(both[self.columns.value].to_numpy(), both["revised"].to_numpy())]

    def added(self) -> pd.DataFrame:
        valued = self.release.dropna(subset=self.columns.value)
        return valued[~is_among(valued, self.stored, self.columns.observation)]

    def behind(self) -> pd.DataFrame:
        """Return the series that had a value on the hub's last date, and have none on the release's."""
        date, series = self.columns.date, list(self.columns.series)
        valued = self.release.dropna(subset=self.columns.value)
        reporting = self.stored[self.stored[date] == self.stored[date].max()]
        return reporting[~is_among(reporting, valued[valued[date] == valued[date].max()], series)][series]

    def large_revisions(self, share: float) -> pd.DataFrame:
        """Return changes by over ``share`` of the old value and the series' median, the largest first."""
        value, series = self.columns.value, list(self.columns.series)
        sizes = self.pairs[value].abs()
        usual = (
            sizes.groupby([self.pairs[name] for name in series]).transform("median")
            if series
            else sizes.median()
        )
        change = (self.pairs["revised"] - self.pairs[value]).abs()
        relative = change / np.maximum(sizes, usual)
        is_count = (sizes % 1 == 0).all()
        large = (relative > share) & (change >= LEAST_LARGE_COUNT if is_count else True)
        rows = self.pairs.loc[relative[large].sort_values(ascending=False, kind="stable").index]
        names = {self.columns.date: "date", value: "before", "revised": "after"}
        return rows[[*series, *names]].rename(columns=names).reset_index(drop=True)


def is_among(rows: pd.DataFrame, others: pd.DataFrame, keys: list[str]) -> np.ndarray:
    """Mark the rows that have the keys of one of the others."""
    return match_rows(rows, others[keys].astype(rows[keys].dtypes), keys) >= 0


def store_release(hub: Hub, store: SeriesStore, rows: pd.DataFrame, last_date: dt.date) -> str:
    """Store a release, whose ``rows`` have no value for what it withdraws, and say what was done."""
    columns, path, stored = store.columns(rows), store.dataset.path, store.dataset.stored
    version = _version_date(hub, store.settings.version_dates, hub.rounds.release_day(hub.now), last_date)
    as_of = pd.Timestamp(version).as_unit("ns")
    if store.is_overwritten:
        store.add(rows, force=True)
        if store.settings.snapshots:
            _warn_if_back_dated(hub, store, version)
            return f"{path}: brought up to date, and copied to {_add_snapshot(store, rows, as_of.date())}."
        return f"{path}: brought up to date. It holds one version, so commit it to keep this one."
    if stored is not None and columns.as_of in stored:
        latest = stored[columns.as_of].max()
        if latest > as_of:
            raise _too_early(path, latest.date(), as_of.date())
        if latest == as_of and _has_served_a_round(hub, as_of.date()):
            return (
                f"{path}: a round that is past its deadline used the version of {as_of:%Y-%m-%d}, so that "
                "version stays as it is. These changes will come with the next release that has a new date."
            )
    _warn_if_back_dated(hub, store, version)
    store.add(rows.assign(**{columns.as_of: as_of}), force=True)
    return f"{path}: stored as the snapshot of {as_of:%Y-%m-%d}."


def _version_date(hub: Hub, meaning: str, released: dt.date, last_date: dt.date) -> dt.date:
    """The ``as_of`` of a release of this day that ends on ``last_date``; ``meaning`` is ``version_dates``."""
    if meaning == "reference_date":
        return min((one.reference for one in hub.rounds if one.cutoff_day >= released), default=released)
    return last_date if meaning == "last_date" else released


def _warn_if_back_dated(hub: Hub, store: SeriesStore, version: dt.date) -> None:
    """Warn where a version's date cannot show that the release missed a cut-off."""
    released = version + dt.timedelta(store.settings.lag_days)
    if store.settings.version_dates == "last_date" and _has_served_a_round(hub, released):
        log.warning(
            f"{store.dataset.path}: this hub dates a version by its last date, so the release counts as "
            f"published on {released}, although it came after a round's cut-off. Forecasts made for that "
            "round from now on will see it."
        )


def _too_early(path: str, latest: dt.date, day: dt.date) -> HubcoreError:
    return HubcoreError(
        f"{path} already has a version of {latest}, later than {day}. "
        "Check --at; `hubcore import --as-of` adds an earlier version."
    )


def _has_served_a_round(hub: Hub, version: dt.date) -> bool:
    return any(version <= round_.cutoff_day and is_after(hub.now, round_.cutoff) for round_ in hub.rounds)


def _add_snapshot(store: SeriesStore, release: pd.DataFrame, day: dt.date) -> str:
    """Plan a dated copy of the data set. Where each provider has its snapshots, of this one's locations."""
    dataset, location = store.dataset, store.names["location"]
    assert dataset.rows is not None
    files = matching_files(dataset.hub, store.settings.snapshots, "snapshots")
    # For each pattern of names, its latest file.
    newest = {dated[1]: (dated[0], file) for file in sorted(files) if (dated := date_in_name(file))}
    if not newest:
        raise HubcoreError(f"{files[-1]}: a snapshot needs its date in its path, as YYYY-MM-DD. Rename it.")
    rows, (last_day, model) = dataset.rows, max(newest.values())
    if len(newest) > 1 and location in rows:
        places = {dated: _locations_in(store, dated[1]) for dated in newest.values()}
        last_day, model = max(places, key=lambda dated: (len(places[dated] & set(release[location])), dated))
        rows = rows[rows[location].isin(places[last_day, model] | set(release[location]))]
    if last_day > day:
        raise _too_early(model.rpartition("/")[0], last_day, day)
    path = model
    for style in ("%Y-%m-%d", "%Y_%m_%d", "%Y%m%d"):
        path = path.replace(last_day.strftime(style), day.strftime(style))
    copy = store.stores.datasets[path] = replace(dataset, path=path, stored=None)
    copy.rows = rows
    return path


def _locations_in(store: SeriesStore, file: str) -> set[str]:
    dataset = store.dataset
    rows = open_dataset(
        dataset.hub, file, dataset.types, store.settings.model_copy(update={"file": file})
    ).rows
    return set() if rows is None else set(rows.get(store.names["location"], ()))
