"""Make each version of a time series whole.

The hubverse dashboard takes the rows of one ``as_of`` for the whole series, so a version that hubcore
writes repeats every observation that still stands. ``vintages`` decides which those are.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hubcore.errors import log
from hubcore.observations.vintages import as_log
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
    quantity: tuple[str, ...] = ()  # those of ``series`` that tell quantities apart, as the target does

    @property
    def observation(self) -> list[str]:
        return [*self.series, self.date]

    @property
    def values(self) -> list[str]:
        return [self.value, *self.other_values]


def standing_rows(
    rows: pd.DataFrame, columns: SeriesColumns, name: str, *, with_withdrawn: bool = False
) -> pd.DataFrame:
    """The latest row of each observation. One that a snapshot withdrew is left out, or else has no value."""
    if columns.as_of not in rows or rows[columns.as_of].isna().all():
        return rows.drop_duplicates(columns.observation, keep="last")
    return next(_replay([rows], columns, name, [rows[columns.as_of].max()], with_withdrawn))


def as_snapshots(
    new: pd.DataFrame,
    stored: pd.DataFrame | None,
    columns: SeriesColumns,
    name: str,
    *,
    only_last: bool = False,
) -> pd.DataFrame:
    """Return each version of ``new``, with every other observation that stood at its time.

    ``new`` may be any part of the series, so it withdraws nothing from ``stored`` by leaving it out.
    With ``only_last``, the earlier versions stay as they are given.
    """
    as_of = new[columns.as_of]
    versions = sorted(as_of.unique())[-1 if only_last else 0 :]
    parts, size = [new[(as_of < versions[0]) | (new[columns.date] > as_of)]], 0
    tables = [new] if stored is None else [stored, new]
    for version, rows in zip(versions, _replay(tables, columns, name, versions), strict=True):
        rows = rows[rows[columns.values].notna().any(axis=1) | (rows[columns.as_of] == version)]
        parts.append(rows.assign(**{columns.as_of: version}))
        if (size := size + len(rows)) > max(MAX_SNAPSHOT_ROWS, len(new)) and len(versions) > 1:
            log.warning(
                f"As whole series, the versions of {name} would take over {MAX_SNAPSHOT_ROWS:,} rows, so all "
                "but the last are stored as given. The hubverse dashboard shows only their changes."
            )
            return as_snapshots(new, stored, columns, name, only_last=True)
    return pd.concat(parts).sort_values(columns.as_of, kind="stable", ignore_index=True)


def _replay(
    tables: list[pd.DataFrame],
    columns: SeriesColumns,
    name: str,
    days: Collection[pd.Timestamp],
    with_withdrawn: bool = False,
) -> Iterator[pd.DataFrame]:
    """Yield for each of the days the latest row of each observation, with the values that stand.

    Where the tables have the same version, the later table overrules.
    """
    rows = pd.concat(tables)
    series, first_rows = group_codes(rows, columns.series)
    labels = rows[list(columns.series)].iloc[first_rows].astype(object).fillna("NA").to_numpy()
    codes, names = pd.factorize(pd.Index(["/".join(map(str, cells)) for cells in labels]))
    keys = pd.DataFrame(
        {
            "as_of": rows[columns.as_of].to_numpy("datetime64[ns]"),
            "date": rows[columns.date].to_numpy("datetime64[ns]"),
            "location": pd.Categorical.from_codes(codes[series], names),
            "quantity": group_codes(rows, columns.quantity)[0],
            "table": np.repeat(range(len(tables)), [len(table) for table in tables]),
            "value": np.arange(len(rows)),
        }
    )
    keys = keys[keys["date"] <= keys["as_of"]]
    dates = pd.DatetimeIndex(keys["date"].unique()).sort_values()
    shape = (len(dates), len(names))

    def last_values(changes: pd.DataFrame) -> Iterator[np.ndarray]:
        changes = changes.sort_values("as_of", kind="stable")
        cells = dates.get_indexer(changes["date"]) * shape[1] + changes["location"].cat.codes.to_numpy()
        grid, start = np.full(shape[0] * shape[1], np.nan), 0
        for end in changes["as_of"].searchsorted(list(days), side="right"):
            grid.put(cells[start:end], changes["value"].to_numpy()[start:end])
            start = end
            yield grid

    def log_of(column: str) -> pd.DataFrame:
        stated = keys.assign(value=rows[column].to_numpy(dtype=float)[keys.index])
        logs = [as_log(part, name) for _, part in stated.groupby(["table", "quantity"])]
        return pd.concat(logs or [stated])

    logs = [keys, *map(log_of, columns.values)]  # the first has each row's position as its value
    for positions, *values in zip(*map(last_values, logs), strict=True):
        cells = np.flatnonzero(~np.isnan(positions))
        latest = rows.iloc[positions[cells].astype(int)]
        standing = latest.assign(**{c: grid[cells] for c, grid in zip(columns.values, values, strict=True)})
        has_value = standing[columns.values].notna().any(axis=1)
        yield standing[has_value | with_withdrawn | latest[columns.values].isna().all(axis=1)]
