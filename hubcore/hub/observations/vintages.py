"""Observations with their history of revisions, and what was known of them on a given day."""

import datetime as dt

import numpy as np
import pandas as pd

from hubcore.errors import HubcoreError

MAX_SPAN_DAYS = 200 * 366


class Vintages:
    """One quantity by location and date, kept as a log of first reports and revisions.

    Full snapshots and revision logs give the same result: each observation has the value of its
    latest ``as_of``, and a null withdraws it.
    """

    def __init__(self, rows: pd.DataFrame, name: str) -> None:
        """``rows`` has the columns location, date, value and, optionally, as_of."""
        self.name = name
        self.versioned = "as_of" in rows and bool(rows["as_of"].notna().any())
        keys = ["location", "date", "as_of"][: 2 + self.versioned]
        if blank := [key for key in keys if rows[key].isna().any()]:
            raise HubcoreError(f"{name}: some rows have no {blank[0]}. Fill it in, or remove those rows.")
        if rows.empty:
            raise HubcoreError(f"{name}: has no observations. Add some with `hubcore import`.")
        codes, locations = pd.factorize(rows["location"], sort=True)
        self.locations = pd.Index([str(location) for location in locations], name="location")
        days = _days(rows["date"])
        first, offsets = days.min(), days - days.min()
        if offsets.max() > MAX_SPAN_DAYS:
            raise HubcoreError(f"{name}: its dates span over 200 years. Correct the mistyped date.")
        self.step_days = 1 if (offsets % 7).any() else 7
        span = np.arange(first, days.max() + 1, self.step_days)
        self.dates = pd.DatetimeIndex(span.astype("datetime64[D]").astype("datetime64[ns]"), name="date")
        cells = offsets // self.step_days * len(self.locations) + codes
        values = rows["value"].to_numpy(dtype=float, na_value=np.nan)
        as_of = _days(rows["as_of"]) if self.versioned else np.zeros(len(rows), dtype=np.int64)
        self._keep_changes(as_of, cells, np.where(np.isfinite(values), values, np.nan))

    def _keep_changes(self, as_of: np.ndarray, cells: np.ndarray, values: np.ndarray) -> None:
        order = np.argsort(as_of, kind="stable")
        grid = np.full(len(self.dates) * len(self.locations), np.nan)
        kept = []
        for rows in np.split(order, np.flatnonzero(np.diff(as_of[order])) + 1):
            own_cells, own_values = cells[rows], values[rows]
            kept.append(rows[_differ(grid[own_cells], own_values)])
            grid[own_cells] = own_values
            if len(clashes := np.flatnonzero(_differ(grid[own_cells], own_values))):
                date, location = divmod(own_cells[clashes[0]], len(self.locations))
                raise HubcoreError(
                    f"{self.name}: location {self.locations[location]} has two values for "
                    f"{self.dates[date]:%Y-%m-%d}. Keep one row, tell versions apart with an as_of column, "
                    "or pick rows with `where` in hub-config/hubcore.yml."
                )
        changes = np.concatenate([rows[np.argsort(cells[rows])] for rows in kept])
        self._as_of, self._cells, self._values = as_of[changes], cells[changes], values[changes]

    def _rows_known_by(self, day: dt.date | None) -> np.ndarray:
        if day is None:
            return np.arange(len(self._cells))
        known = self._cells < self.dates.searchsorted(pd.Timestamp(day), side="right") * len(self.locations)
        if self.versioned:
            known &= self._as_of <= np.datetime64(day, "D").astype(np.int64)
        return np.flatnonzero(known)

    def known_by(self, day: dt.date | None = None) -> pd.DataFrame:
        """Dates × locations as known at the end of ``day`` (default: the latest version).

        The frame spans only the dates and locations reported by then, so its shape tells nothing
        about later data.
        """
        rows = self._rows_known_by(day)
        grid = np.full((len(self.dates), len(self.locations)), np.nan)
        grid.put(self._cells[rows], self._values[rows])  # in order of as_of, so the latest stays
        reported = ~np.isnan(grid)
        dates, places = np.flatnonzero(reported.any(axis=1)), reported.any(axis=0)
        span = slice(dates[0], dates[-1] + 1) if len(dates) else slice(0)
        return pd.DataFrame(grid[span][:, places], index=self.dates[span], columns=self.locations[places])

    def log(self, day: dt.date | None = None) -> pd.DataFrame | None:
        """A row (as_of, location, date, value) for each report and revision up to ``day``."""
        if not self.versioned:
            return None
        rows = self._rows_known_by(day)
        dates, places = np.divmod(self._cells[rows], len(self.locations))
        seen = np.bincount(places, minlength=len(self.locations)) > 0
        return pd.DataFrame(
            {
                "as_of": self._as_of[rows].astype("datetime64[D]").astype("datetime64[ns]"),
                "location": pd.Categorical.from_codes((np.cumsum(seen) - 1)[places], self.locations[seen]),
                "date": self.dates[dates],
                "value": self._values[rows],
            }
        )


def look_up(wide: pd.DataFrame, dates: pd.Series, locations: pd.Series) -> np.ndarray:
    """The values of a dates × locations frame at pairs of date and location; NaN where it has none."""
    codes, names = pd.factorize(locations)
    columns = np.append(wide.columns.get_indexer(pd.Index(names).astype(str)), -1)[codes]
    padded = np.pad(wide.to_numpy(), ((0, 1), (0, 1)), constant_values=np.nan)  # position -1 is "not found"
    return padded[wide.index.get_indexer(pd.DatetimeIndex(dates)), columns]


def _days(dates: pd.Series) -> np.ndarray:
    return dates.to_numpy().astype("datetime64[D]").astype(np.int64)


def _differ(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return (a != b) & ~(np.isnan(a) & np.isnan(b))
