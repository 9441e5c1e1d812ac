"""The rules for a version's rows: which are defects, and what a snapshot withdraws."""

import datetime as dt
from collections.abc import Callable

import numpy as np
import pandas as pd

from hubcore.errors import HubcoreError, listing

Warn = Callable[[str], None]

MOST_WITHDRAWN_DAYS = 56
LEAST_UNCHANGED_SHARE = 0.25  # a log may repeat a value by accident
LEAST_BACK_DATED_VERSIONS = 3


def with_keys(rows: pd.DataFrame, name: str, warn: Warn) -> pd.DataFrame:
    """The rows that have a date, and a location and a version where the file has such columns."""
    if "as_of" in rows and rows["as_of"].isna().all():
        rows = rows.drop(columns="as_of")
    blank = rows[[key for key in ("location", "date", "as_of") if key in rows]].isna()
    faulty = blank.any(axis=1).to_numpy()
    if not faulty.any():
        return rows
    keys = " or ".join(blank.columns[blank.any()])
    if faulty.all():
        raise HubcoreError(f"{name}: its rows have no {keys}. Fill it in.")
    versions = rows["as_of"][faulty].dropna().dt.date.unique() if "as_of" in rows else []
    warn(
        f"{name}: left out {faulty.sum():,} row(s) without a {keys}: "
        f"row {listing(rows.index[faulty] + 1, 5)} of the data"
        f"{f', in as_of {listing(versions, 5)}' if len(versions) else ''}. Fill it in, or remove them."
    )
    return rows[~faulty]


def without_back_dating(rows: pd.DataFrame, marked: dt.date | None) -> pd.DataFrame:
    """Clear the ``as_of`` that an import had to give to rows from before a file had versions.

    That is the ``marked`` version, or the first versions if each holds nothing but its own date.
    """
    if "as_of" not in rows:
        return rows
    made_up = rows["as_of"] == pd.Timestamp(marked) if marked else rows["as_of"] == rows["date"]
    if not marked:
        made_up &= ~(rows["as_of"] >= rows["as_of"][~made_up].min())
        if rows["as_of"][made_up].nunique() < LEAST_BACK_DATED_VERSIONS:
            return rows
    return rows.assign(as_of=rows["as_of"].mask(made_up))


def withdrawn_cells(known: np.ndarray, cells: np.ndarray, values: np.ndarray, step_days: int) -> np.ndarray:
    """The cells of ``known`` (dates, locations) that a version with these cells and values drops.

    A version that repeats unchanged values is a snapshot, and withdraws the dates after its last one
    for each location that it holds. A revision log withdraws nothing, and nor does a patch to the past.
    """
    nothing, before = cells[:0], known.ravel()[cells]
    unchanged = np.count_nonzero(before == values)
    if unchanged < max(2, LEAST_UNCHANGED_SHARE * np.count_nonzero(~np.isnan(before))):
        return nothing
    dates, places = np.divmod(cells, known.shape[1])
    last_dates = np.full(known.shape[1], -1)
    np.maximum.at(last_dates, places, dates)
    reported = ~np.isnan(known) & (last_dates >= 0)
    first, last = np.flatnonzero(reported.any(axis=1))[[0, -1]]
    ends_early = last - dates.max()
    is_short = 2 * (np.ptp(dates) + 1) < last - first + 1
    if ends_early * step_days > MOST_WITHDRAWN_DAYS or (ends_early > 0 and is_short):
        return nothing
    return np.flatnonzero(reported & (np.arange(len(known))[:, None] > last_dates))


def clash_message(name: str, clashes: pd.DataFrame) -> str:
    """For rows (location, date, as_of) that stand for observations with two values in one version."""
    examples = [
        f"location {location} on {date:%Y-%m-%d}" + ("" if pd.isna(as_of) else f" in as_of {as_of:%Y-%m-%d}")
        for location, date, as_of in clashes[:3].itertuples(index=False)
    ]
    more = f" and {len(clashes) - 3:,} more" if len(clashes) > 3 else ""
    return f"{name}: has two values for {', '.join(examples)}{more}."
