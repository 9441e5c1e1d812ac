"""Put a checked release into the hub's data set, in the form in which the hub keeps its versions."""

import datetime as dt

import pandas as pd

from hubcore.errors import HubcoreError
from hubcore.hub.hub import Hub
from hubcore.importing.series_store import SeriesStore
from hubcore.publishing.planned_rounds import plan_rounds


def store_release(hub: Hub, store: SeriesStore, rows: pd.DataFrame) -> str:
    """``rows`` are laid out, with no value for what the release withdraws. Returns a line on what it did."""
    columns, path = store.columns(rows), store.dataset.path
    if store.is_overwritten:
        store.add(rows, force=True)
        return f"{path}: brought up to date."
    as_of = _version_date(hub, store, rows[columns.date][rows[columns.value].notna()].max().date())
    if store.is_versioned and store.dataset.stored is not None and columns.as_of in store.dataset.stored:
        latest = store.dataset.stored[columns.as_of].max()
        if latest > as_of:
            raise HubcoreError(
                f"{path} already has a version of {latest:%Y-%m-%d}, later than {as_of:%Y-%m-%d}. "
                "Check --at; `hubcore import --as-of` adds an earlier version."
            )
        if latest == as_of and _has_served_a_round(hub, as_of.date()):
            return (
                f"{path}: its version {as_of:%Y-%m-%d} has served a round that is past its deadline, so "
                "these changes wait for a release with a new date."
            )
    store.add(rows.assign(**{columns.as_of: as_of}), force=True)
    return f"{path}: stored as the snapshot of {as_of:%Y-%m-%d}."


def _version_date(hub: Hub, store: SeriesStore, last: dt.date) -> pd.Timestamp:
    return pd.Timestamp(hub.today).as_unit("ns")


def _has_served_a_round(hub: Hub, version: dt.date) -> bool:
    return any(version <= round_.deadline < hub.today for round_ in plan_rounds(hub, ()))
