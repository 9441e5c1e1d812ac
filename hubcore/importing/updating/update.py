"""Fetch each source's release, and write it with the oracle output and the next rounds."""

import datetime as dt
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace

import pandas as pd

from hubcore.errors import HubcoreError, ReadFailure
from hubcore.hub.config.parser import parse_config
from hubcore.hub.config.settings import SETTINGS_FILE
from hubcore.hub.hub import Hub, HubLike, open_hub
from hubcore.hub.layout import SCRATCH_DIR
from hubcore.hub.records import write_lock
from hubcore.hub.rounds import Moment
from hubcore.importing.new_rounds import TASKS_FILE, plan_next_rounds
from hubcore.importing.oracle_output import NothingAskedFor, plan_oracle
from hubcore.importing.series_store import SeriesStore, Stores
from hubcore.importing.updating.feeds import fetch, read_release
from hubcore.importing.updating.releases import accept, outlines_file, read_outlines
from hubcore.observations.datasets import find_dataset
from hubcore.observations.oracle import ORACLE_OUTPUT
from hubcore.observations.sources import TIME_SERIES
from hubcore.tables.documents import parse_json
from hubcore.tables.files import write_together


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
    than the last one, loses many observations or loses a column that it needs.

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
    opened.require("time_series")
    hub, plan = opened.reopened(), _Plan()
    stores, releases = Stores(hub, hub.settings), []
    for name, data in fetched.items():
        with _naming(name, f" How to read this source is set by its keys in {SETTINGS_FILE}, not by flags."):
            releases.append(read_release(hub, name, data, stores))
    of_targets = [release for release in releases if release.store.signal is None]
    # The rounds come first, so that the oracle takes in the dates that they ask for.
    with_rounds, config_files, round_notes = _open_rounds(hub, [release.last_date for release in of_targets])
    known, outlines = read_outlines(hub), {}
    for release in releases:
        with _naming(name := release.source):
            accepted = accept(with_rounds, release, releases, known.get(name), force=force)
        outlines[name] = accepted.outline
        plan.notes += [f"{name}: {note}" for note in accepted.notes]
        if len(large := accepted.large_revisions):
            plan.revisions.append(large.assign(source=name)[["source", *large]])
    plan.files = stores.files()
    if hub.settings.update.refresh_oracle and of_targets:
        _refresh_oracle(with_rounds, [release.store for release in of_targets], plan)
    plan.notes += round_notes
    plan.files |= config_files
    if plan.files or outlines != known:
        plan.files |= outlines_file(outlines)
    return plan


def _open_rounds(hub: Hub, last_dates: list[dt.date]) -> tuple[Hub, dict[str, bytes], list[str]]:
    """Plan the next rounds. Return the hub as it will be with them, its changed files, and notes."""
    if not last_dates or not hub.settings.update.open_rounds:
        return hub, {}, []
    files, notes = plan_next_rounds(hub, max(last_dates))
    if files:
        tasks = parse_json(files[TASKS_FILE], TASKS_FILE)
        hub = hub.with_config(replace(hub.config, rounds=parse_config({}, tasks, None).rounds))
    return hub, files, notes


def _refresh_oracle(hub: Hub, stores: list[SeriesStore], plan: _Plan) -> None:
    """Plan the oracle output anew. A hub with a layout of its own is given none that it did not have."""
    is_hubverse = any(store.dataset.path.startswith(TIME_SERIES) for store in stores)
    if is_hubverse or find_dataset(hub, ORACLE_OUTPUT):
        try:
            with suppress(NothingAskedFor):
                series = pd.concat(store.observations(with_withdrawn=True) for store in stores)
                _, files, note = plan_oracle(hub, series)
                plan.files |= files
                plan.notes += [note] if files else []
        except ReadFailure:
            raise
        except HubcoreError as error:
            raise HubcoreError(
                f"{error} Or set update.refresh_oracle to false in {SETTINGS_FILE}. Nothing was written."
            ) from error


@contextmanager
def _naming(source: str, hint: str = "") -> Iterator[None]:
    """Put the source's name before any error."""
    try:
        yield
    except ReadFailure as error:
        raise ReadFailure(f"Source {source}: {error} Nothing was written.") from error
    except HubcoreError as error:
        raise HubcoreError(f"Source {source}: {error}{hint} Nothing was written.") from error


def _file_states(hub: Hub) -> dict[str, tuple[int, ...]]:
    """Return enough to notice that another process has changed the data or the config."""
    folders = ("hub-config/", "target-data/", "auxiliary-data/")
    return {path: state for path, state in hub.file_states().items() if path.startswith(folders)}
