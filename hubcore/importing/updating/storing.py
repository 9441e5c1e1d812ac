"""Put a checked release into the hub's data set, in the form in which the hub keeps its versions."""

import datetime as dt
from dataclasses import replace

import pandas as pd

from hubcore.errors import HubcoreError, log
from hubcore.hub.hub import Hub
from hubcore.hub.rounds import is_after
from hubcore.importing.dataset_editor import open_dataset
from hubcore.importing.series_store import SeriesStore
from hubcore.observations.datasets import date_in_name, matching_files
from hubcore.observations.targets import version_date


def store_release(hub: Hub, store: SeriesStore, rows: pd.DataFrame, last_date: dt.date) -> str:
    """Store a release, whose ``rows`` have no value for what it withdraws, and say what was done."""
    columns, path, stored = store.columns(rows), store.dataset.path, store.dataset.stored
    version = version_date(hub, store.settings.version_dates, hub.rounds.release_day(hub.now), last_date)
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
                f"{path}: its version {as_of:%Y-%m-%d} has served a round that is past its deadline, so "
                "these changes wait for a release with a new date."
            )
    _warn_if_back_dated(hub, store, version)
    store.add(rows.assign(**{columns.as_of: as_of}), force=True)
    return f"{path}: stored as the snapshot of {as_of:%Y-%m-%d}."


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
