"""The end of the series as it stood in each of the past weeks."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

PAST_WEEKS = 26
TAIL_WEEKS = 8


def weekly_snapshots(vintages: pd.DataFrame, history: pd.DataFrame, week: int) -> np.ndarray:
    """Values by (weeks ago, age, location), where age counts the steps back from a snapshot's last date.

    The snapshot of k weeks ago is a vintage that ends exactly k weeks before ``history``, so that equal
    ages fall on the same weekday. It is all NaN if there was no such vintage.
    """
    ages = TAIL_WEEKS * week
    rows = history.index.get_indexer(vintages["date"])
    columns = history.columns.get_indexer(vintages["location"])
    inside = (rows >= 0) & (columns >= 0)
    rows, columns, values = rows[inside], columns[inside], vintages["value"].to_numpy(dtype=float)[inside]
    days, starts = np.unique(vintages["as_of"].to_numpy("datetime64[D]")[inside], return_index=True)
    stops = np.append(starts, len(rows))[1:]
    last_rows = np.maximum.accumulate(rows)[stops - 1]

    weeks_ago_of = {}
    for weeks_ago in range(1, PAST_WEEKS + 1):
        candidates = np.flatnonzero(last_rows == len(history) - 1 - weeks_ago * week)
        if len(candidates):
            distances = np.abs((days[-1] - days[candidates]).astype(int) - 7 * weeks_ago)
            weeks_ago_of[int(candidates[distances.argmin()])] = weeks_ago

    snapshots = np.full((PAST_WEEKS + 1, ages, history.shape[1]), np.nan)
    known = np.full(history.shape, np.nan)
    for vintage, changes in enumerate(map(slice, starts, stops)):
        known[rows[changes], columns[changes]] = values[changes]
        if vintage in weeks_ago_of:
            tail = known[last_rows[vintage] :: -1][:ages]
            snapshots[weeks_ago_of[vintage], : len(tail)] = tail
    snapshots[0, : len(known)] = known[::-1][:ages]
    return snapshots
