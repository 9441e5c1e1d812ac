"""Make each version of a time series whole.

The hubverse dashboard takes the rows of one ``as_of`` for the whole series, so a version that hubcore
writes repeats every observation that still stands.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hubcore.errors import log
from hubcore.tables.keys import group_codes

MAX_SNAPSHOT_ROWS = 5_000_000  # from one file of many versions


@dataclass(frozen=True)
class SeriesColumns:
    """What a table calls its columns. ``series`` tell one series from another, as location and target do."""

    as_of: str
    date: str
    value: str
    series: tuple[str, ...]
    other_values: tuple[str, ...] = ()  # of other targets, in a wide file

    @property
    def observation(self) -> list[str]:
        return [*self.series, self.date]


def standing_rows(rows: pd.DataFrame, columns: SeriesColumns) -> pd.DataFrame:
    """The latest row of each observation that has not been withdrawn."""
    if columns.as_of not in rows or rows.empty:
        return rows.drop_duplicates(columns.observation, keep="last")
    *_, (_, _, standing) = _replay(rows, columns, np.zeros(len(rows), dtype=bool), partial=False)
    return rows.iloc[standing]


def as_snapshots(new: pd.DataFrame, stored: pd.DataFrame | None, columns: SeriesColumns) -> pd.DataFrame:
    """Each version of ``new``, with all else that stood at its time.

    A single version may be any part of the series, so it withdraws nothing that it leaves out.
    """
    rows = new if stored is None else pd.concat([stored, new], ignore_index=True)
    is_new = np.arange(len(rows)) >= len(rows) - len(new)
    as_of = rows[columns.as_of].to_numpy()
    has_value = rows[[columns.value, *columns.other_values]].notna().any(axis=1).to_numpy()
    positions, versions, size = [], [], 0
    for version, of_new, standing in _replay(
        rows, columns, is_new, partial=new[columns.as_of].nunique() == 1
    ):
        if of_new:
            positions.append(standing[has_value[standing] | (as_of[standing] == version)])
            versions.append(version)
            size += len(positions[-1])
            if len(versions) > 1 and size > max(MAX_SNAPSHOT_ROWS, len(new)):
                log.warning(
                    f"As whole series, these versions would take over {MAX_SNAPSHOT_ROWS:,} rows, so they "
                    "are stored as given. The hubverse dashboard would show only each one's changes."
                )
                return new
    snapshots = rows.iloc[np.concatenate(positions)].reset_index(drop=True)
    return snapshots.assign(**{columns.as_of: np.repeat(versions, list(map(len, positions)))})


def _replay(
    rows: pd.DataFrame, columns: SeriesColumns, is_new: np.ndarray, *, partial: bool
) -> Iterator[tuple[np.datetime64, bool, np.ndarray]]:
    """For each version in turn: its date, whether it is new, and the positions of the rows that then stand.

    A version that repeats a value is a snapshot: it withdraws the dates that it drops from a series' end.
    """
    keys = rows.assign(**{columns.date: rows[columns.date].astype("datetime64[ns]")})
    cells = keys.groupby([columns.date, *columns.series], dropna=False, observed=True).ngroup().to_numpy()
    series, days = group_codes(rows, list(columns.series))[0], keys[columns.date].to_numpy().astype(np.int64)
    values, as_of = rows[columns.value].to_numpy(dtype=float), rows[columns.as_of].to_numpy()
    keyed = keys[[columns.as_of, columns.date]].notna().all(axis=1).to_numpy()
    order = np.flatnonzero(keyed)[np.lexsort((is_new[keyed], as_of[keyed]))]
    starts = np.flatnonzero((np.diff(as_of[order]) != np.timedelta64(0)) | np.diff(is_new[order])) + 1
    holders = np.full(cells.max() + 1, -1)  # for each observation, the row that holds it
    for version in np.split(order, starts):
        before, of_new = holders[cells[version]], bool(is_new[version[0]])
        repeats = ((before >= 0) & (values[before] == values[version])).any()
        holders[cells[version]] = version
        if repeats and not (partial and of_new):
            ends = pd.Series(days[version]).groupby(series[version]).max()
            end_of_series = ends.reindex(range(series.max() + 1), fill_value=days.max()).to_numpy()
            holders[days[holders] > end_of_series[series[holders]]] = -1
        yield as_of[version[0]], of_new, holders[holders >= 0]
