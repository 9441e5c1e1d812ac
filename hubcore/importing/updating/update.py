"""``hubcore.update``."""

import datetime as dt
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace

import pandas as pd

from hubcore.errors import HubcoreError, listing, log
from hubcore.hub.clock import Moment
from hubcore.hub.config.parser import parse_config
from hubcore.hub.config.settings import SETTINGS_FILE
from hubcore.hub.hub import Hub, HubLike, open_hub
from hubcore.hub.layout import SCRATCH_DIR
from hubcore.hub.observations.datasets import find_dataset
from hubcore.importing.new_rounds import TASKS_FILE, plan_next_rounds
from hubcore.importing.oracle import NothingAskedFor, plan_oracle
from hubcore.importing.series_store import SeriesStore, Stores
from hubcore.importing.updating.checks import (
    Comparison,
    Outline,
    changed_form,
    is_among,
    outlines_file,
    read_outlines,
)
from hubcore.importing.updating.feeds import Release, fetch, read_release
from hubcore.importing.updating.storing import store_release
from hubcore.publishing.records import write_lock
from hubcore.tables.files import write_together
from hubcore.tables.formats.documents import parse_json


@dataclass(frozen=True)
class Updated:
    """What an update found and did, its large revisions, and the hub's files that change."""

    notes: tuple[str, ...]
    revisions: pd.DataFrame
    files: tuple[str, ...]


def update(
    hub: HubLike = ".", *, at: Moment | None = None, dry_run: bool = False, force: bool = False
) -> Updated:
    """Fetch the sources of ``hubcore.yml``, store their releases, refresh the oracle and open the next round.

    All of that is written, or none of it. A release is refused if it is cut off or empty, ends earlier
    than the last one, loses many observations or changes its columns.

    Parameters
    ----------
    at
        Act as if it were this time (default: now). It dates the release.
    dry_run
        Write nothing.
    force
        Accept a release that differs from the last one in those ways.

    Returns
    -------
    Updated
        With ``notes``, ``revisions`` (a DataFrame of the large ones) and ``files`` (those that change).
    """
    hub = open_hub(hub, at or "now")
    if not (feeds := hub.settings.update.sources):
        raise HubcoreError(
            f"{SETTINGS_FILE} names no source to update from. Add one under update.sources, as in "
            "`update: {sources: {cases: {path: latest.csv}}}`, or add a file with `hubcore import`."
        )
    fetched = {}
    for name, feed in feeds.items():
        with _naming(name):
            fetched[name] = fetch(hub, feed)
    before = _file_states(hub)
    plan = _plan(hub, fetched, force)
    if plan.files and not dry_run:
        with write_lock(hub):  # only now, so that a refusal leaves no trace
            if _file_states(hub) != before:
                plan = _plan(hub, fetched, force)
            write_together({hub.path(p): data for p, data in plan.files.items()}, hub.path(SCRATCH_DIR))
    revisions = pd.concat(plan.revisions or [pd.DataFrame(columns=["source", "date", "before", "after"])])
    return Updated(tuple(plan.notes), revisions.reset_index(drop=True), tuple(plan.files))


@dataclass
class _Plan:
    notes: list[str] = field(default_factory=list)
    revisions: list[pd.DataFrame] = field(default_factory=list)
    files: dict[str, bytes] = field(default_factory=dict)


def _plan(opened: Hub, fetched: Mapping[str, bytes], force: bool) -> _Plan:
    hub, plan = Hub(opened.root, opened.at), _Plan()
    settings, stores = hub.settings.update, Stores(hub)
    releases: dict[str, tuple[SeriesStore, Release]] = {}
    for name, data in fetched.items():
        with _naming(name):
            feed = settings.sources[name]
            store = stores.open(feed.signal, feed.target)
            releases[name] = store, read_release(hub, feed, data, store)
    targets = [(store, release) for store, release in releases.values() if store.signal is None]
    # The rounds come first, so that the oracle takes in the dates that they ask for.
    config_files, round_notes = _open_rounds(hub, [release.last_date for _, release in targets])
    known = read_outlines(hub)
    outlines = {name: _accept(hub, name, releases, known.get(name), force, plan) for name in releases}
    plan.files = stores.files()
    if settings.refresh_oracle and targets:
        _refresh_oracle(hub, [store for store, _ in targets], plan)
    plan.notes += round_notes
    plan.files |= config_files | (outlines_file(outlines) if outlines != known else {})
    return plan


def _open_rounds(hub: Hub, last_dates: list[dt.date]) -> tuple[dict[str, bytes], list[str]]:
    """Plan the next rounds, and put them into the config that ``hub`` holds in memory."""
    if not last_dates or not hub.settings.update.open_rounds:
        return {}, []
    files, notes = plan_next_rounds(hub, max(last_dates))
    if files:
        tasks = parse_json(files[TASKS_FILE], TASKS_FILE)
        hub.config = replace(hub.config, rounds=parse_config({}, tasks, None).rounds)
    return files, notes


def _accept(
    hub: Hub,
    name: str,
    releases: Mapping[str, tuple[SeriesStore, Release]],
    last: Outline | None,
    force: bool,
    plan: _Plan,
) -> Outline:
    """Check one source's release, and put what is new of it into its data set."""
    (store, release), settings = releases[name], hub.settings.update
    columns = store.columns(release.rows)
    outline = Outline(release.headings, int(release.rows[columns.value].count()), release.last_line_ends)
    rows, standing, notes = release.rows, store.standing(), list(release.notes)
    if standing is None:
        standing = rows.head(0)
    series, is_earlier = list(columns.series), True
    for other, (other_store, other_release) in releases.items():
        is_earlier &= other != name
        if other != name and (other_store.dataset, other_store.names) == (store.dataset, store.names):
            if is_earlier and (shared := is_among(rows, other_release.rows, series)).any():
                notes.append(f"Left out {shared.sum():,} row(s) of series that {other} supplies too.")
                rows = rows[~shared]
            theirs = is_among(standing, other_release.rows, series) & ~is_among(standing, rows, series)
            standing = standing[~theirs]
    with _naming(name):
        if rows.empty:
            raise HubcoreError("an earlier source supplies all of its series. Remove one of the two.")
        comparison = Comparison(rows, standing, columns, store.names["location"])
        # Once a release has been accepted, the count of its observations shows a series that goes missing.
        fault = changed_form(outline, last, settings.max_lost) or comparison.shortfall(
            settings.max_lost, absent_series_count=last is None
        )
        if fault and not force:
            raise HubcoreError(f"the release {fault}. Check the source; --force accepts it as it is.")
        if fault:
            log.warning(f"{name}: accepted with --force, although the release {fault}.")
        added, revised, withdrawn = comparison.added(), comparison.revised(), comparison.withdrawn()
        if len(added) or len(revised) or len(withdrawn):
            notes.append(f"{len(added):,} new, {len(revised):,} revised, {len(withdrawn):,} withdrawn.")
            rows = pd.concat([rows, withdrawn.assign(**{columns.value: float("nan")})[list(rows)]])
            notes.append(store_release(hub, store, rows.drop_duplicates(columns.observation)))
        else:
            notes.append("Nothing new.")
    if len(behind := comparison.behind()):
        labels = behind.astype(str).agg("/".join, axis=1)
        log.warning(f"{name}: no value for {release.last_date} of {listing(labels)}.")
    if len(large := comparison.large_revisions(settings.large_revision)):
        plan.revisions.append(large.assign(source=name)[["source", *large]])
    plan.notes += [f"{name}: {note}" for note in notes]
    return outline


def _refresh_oracle(hub: Hub, stores: list[SeriesStore], plan: _Plan) -> None:
    """A hub that keeps its data in a layout of its own is given no oracle output that it did not have."""
    is_hubverse = any(store.dataset.path.startswith("target-data/time-series") for store in stores)
    if is_hubverse or find_dataset(hub, "target-data/oracle-output"):
        try:
            with suppress(NothingAskedFor):
                _, files, note = plan_oracle(hub, pd.concat(store.observations() for store in stores))
                plan.files |= files
                plan.notes += [note] if files else []
        except HubcoreError as error:
            raise HubcoreError(
                f"{error} Or set update.refresh_oracle to false in {SETTINGS_FILE}. Nothing was written."
            ) from error


@contextmanager
def _naming(source: str) -> Iterator[None]:
    try:
        yield
    except HubcoreError as error:
        names_a_flag = re.search(r"--(?!force|at\b|as-of)[a-z]", str(error))  # the reader is import's too
        hint = f" For update, give it as a key of the source in {SETTINGS_FILE}." if names_a_flag else ""
        raise HubcoreError(f"Source {source}: {error}{hint} Nothing was written.") from error


def _file_states(hub: Hub) -> dict[str, tuple[int, int]]:
    """Enough to notice that another process has changed the data or the config."""
    folders = ("hub-config", "target-data", "auxiliary-data")
    files = (path for folder in folders for path in hub.path(folder).rglob("*") if path.is_file())
    return {str(path): (path.stat().st_mtime_ns, path.stat().st_size) for path in files}
