"""Observations with their revisions, and what was known of them on a given day.

Only this module knows what a version means: which of its rows count, and what it withdraws.
"""

import copy
import datetime as dt
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from hubcore.errors import HubcoreError, counted, listing, log
from hubcore.hub.config.settings import SETTINGS_FILE

MAX_SPAN_DAYS = 200 * 366
_UNDATED = np.iinfo(np.int64).min  # NaT as a number of days, which sorts before every version
Warn = Callable[[str], None]

MOST_WITHDRAWN_DAYS = 56
LEAST_UNCHANGED_SHARE = 0.25  # a log may repeat a value by accident
LEAST_BACK_DATED_VERSIONS = 3
LEAST_REVISION = 0.01  # a smaller change is not worth showing


class Vintages:
    """One quantity by location and date, kept as a log of first reports and revisions.

    Each observation has the value of its latest ``as_of``. A null withdraws it, and so does a
    snapshot that ends before it. A row without an ``as_of`` counts as published on its own date.

    Attributes
    ----------
    versions
        The last date in each version, by ``as_of``.
    """

    def __init__(
        self, rows: pd.DataFrame, name: str, warn: Warn = log.warning, *, is_log: bool = False
    ) -> None:
        """Take rows of location, date, value and maybe as_of. With ``is_log``, no version is a snapshot."""
        self.name = name
        days = _days(rows["date"])
        as_of = _days(rows["as_of"]) if "as_of" in rows else np.full(len(rows), _UNDATED)
        finished = (as_of == _UNDATED) | (days <= as_of)
        if not finished.any():
            cause = "each of its values is dated after its own as_of" if len(rows) else "it has no rows"
            raise HubcoreError(f"{name}: has no observations, as {cause}. Add some with `hubcore import`.")
        if not finished.all():
            rows, days, as_of = rows[finished], days[finished], as_of[finished]
        codes, locations = pd.factorize(rows["location"], sort=True)
        self.locations = pd.Index([str(location) for location in locations], name="location")
        first, offsets = days.min(), days - days.min()
        if offsets.max() > MAX_SPAN_DAYS:
            raise HubcoreError(f"{name}: its dates span over 200 years. Correct the mistyped date.")
        self.step_days = 1 if (offsets % 7).any() else 7
        self.dates = pd.DatetimeIndex(_dates(np.arange(first, days.max() + 1, self.step_days)), name="date")
        cells = offsets // self.step_days * len(self.locations) + codes
        values = rows["value"].to_numpy(dtype=float, na_value=np.nan)
        self._keep_changes(as_of, cells, np.where(np.isfinite(values), values, np.nan), warn, is_log)
        self.versioned = not self.versions.empty
        self.has_undated_rows = bool((self._as_of[:1] == _UNDATED).any())
        self.lag_days = 0
        self._until: dt.date | None = None
        self._released = self._release_days(0, 0)

    def _keep_changes(
        self, as_of: np.ndarray, cells: np.ndarray, values: np.ndarray, warn: Warn, is_log: bool
    ) -> None:
        known = np.full((len(self.dates), len(self.locations)), np.nan)
        grid, stated = known.ravel(), np.empty(known.size)
        changes, clashes, last_dates = [], [], {}
        for rows in rows_by_version(as_of):
            version, its_cells, its_values = as_of[rows[0]], cells[rows], values[rows]
            dropped = (
                its_cells[:0] if is_log else withdrawn_cells(known, its_cells, its_values, self.step_days)
            )
            stated[its_cells] = its_values
            if len(clashing := np.unique(its_cells[_differ(stated[its_cells], its_values)])):
                stated[clashing] = grid[clashing]
                clashes.append(np.stack([clashing, np.full(len(clashing), version)]))
            stated[dropped] = np.nan
            changed = np.union1d(its_cells[_differ(grid[its_cells], stated[its_cells])], dropped)
            grid[changed] = stated[changed]
            changes.append((np.full(len(changed), version), changed, grid[changed]))
            if version != _UNDATED:
                last_dates[version] = its_cells.max() // len(self.locations)
        self._as_of, self._cells, self._values = map(np.concatenate, zip(*changes, strict=True))
        self.versions = pd.Series(
            self.dates[list(last_dates.values())], _dates(np.array(list(last_dates), int))
        )
        if clashes:
            self._report_clashes(np.concatenate(clashes, axis=1), int((~np.isnan(grid)).sum()), warn)

    def _report_clashes(self, clashes: np.ndarray, n_sound: int, warn: Warn) -> None:
        dates, places = np.divmod(clashes[0], len(self.locations))
        examples = (
            f"location {place} on {date:%Y-%m-%d}" + ("" if pd.isna(as_of) else f" in as_of {as_of:%Y-%m-%d}")
            for place, date, as_of in zip(
                self.locations[places], self.dates[dates], pd.DatetimeIndex(_dates(clashes[1])), strict=True
            )
        )
        message = f"{self.name}: has two values for {listing(examples, 3)}."
        if len(np.unique(clashes[0])) > n_sound:  # no defect, but several quantities in one file
            raise HubcoreError(
                f"{message} Tell versions apart with an as_of column, "
                f"or pick rows with `where` in {SETTINGS_FILE}."
            )
        warn(f"{message} Those rows are left out. Keep one of each.")

    def _release_days(self, version_delay: int, lag: int) -> np.ndarray:
        undated = self._as_of == _UNDATED
        released = np.where(undated, 0, self._as_of) + version_delay
        own_days = _days(self.dates)[self._cells[undated] // len(self.locations)]
        released[undated] = own_days + lag
        if self.versioned:  # what the first version found in the file was out by then
            first = _days(self.versions.index)[0] + version_delay
            released[undated] = np.where(own_days <= first, np.minimum(own_days + lag, first), own_days + lag)
        return released

    def published(self, *, version_delay: int = 0, lag: int = 0, until: dt.date | None = None) -> "Vintages":
        """Return the same observations, with the days on which they came out.

        A version is out ``version_delay`` days after its ``as_of``, and a row without one ``lag`` days after
        its date. Nothing is out after ``until``.
        """
        timed = copy.copy(self)
        timed._released, timed._until = self._release_days(version_delay, lag), until
        timed.lag_days = lag
        return timed

    def _rows_known_by(self, day: dt.date | None) -> np.ndarray:
        day = min(filter(None, (day, self._until)), default=None)
        if day is None:
            return np.arange(len(self._cells))
        over = self._cells < self.dates.searchsorted(pd.Timestamp(day), side="right") * len(self.locations)
        return np.flatnonzero(over & (self._released <= np.datetime64(day, "D").astype(np.int64)))

    def known_by(self, day: dt.date | None = None) -> pd.DataFrame:
        """Return dates × locations as known at the end of ``day`` (default: the latest version).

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

    def may_be_revised(self, day: dt.date) -> bool:
        """Whether the newest values known by ``day`` have no version, and so may be of a later revision."""
        rows = self._rows_known_by(day)
        dates = self._cells[rows] // len(self.locations)
        return bool((self._as_of[rows][dates == dates.max(initial=0)] == _UNDATED).any())

    def log(self, day: dt.date | None = None) -> pd.DataFrame | None:
        """Return a row (as_of, location, date, value) for each report and revision up to ``day``.

        Here ``as_of`` is the day of the release, whatever it means in the hub's files.
        """
        if not self.versioned:
            return None
        rows = self._rows_known_by(day)
        rows = rows[np.argsort(self._released[rows], kind="stable")]
        return self._table(rows, self._released)

    def changes(self) -> pd.DataFrame:
        """Return the whole log, with ``as_of`` as the hub's files have it."""
        return self._table(np.arange(len(self._cells)), self._as_of).astype({"location": str})

    def _table(self, rows: np.ndarray, as_of: np.ndarray) -> pd.DataFrame:
        dates, places = np.divmod(self._cells[rows], len(self.locations))
        seen = np.bincount(places, minlength=len(self.locations)) > 0
        return pd.DataFrame(
            {
                "as_of": _dates(as_of[rows]),
                "location": pd.Categorical.from_codes((np.cumsum(seen) - 1)[places], self.locations[seen]),
                "date": self.dates[dates],
                "value": self._values[rows],
            }
        )


def rows_by_version(as_of: np.ndarray) -> list[np.ndarray]:
    """Return the positions of each version's rows, oldest version first."""
    order = np.argsort(as_of, kind="stable")
    return np.split(order, np.flatnonzero(as_of[order][1:] != as_of[order][:-1]) + 1)


def as_log(rows: pd.DataFrame, name: str) -> pd.DataFrame:
    """Return the rows (as_of, location, date, value) that count, and a null for each withdrawal.

    In order of ``as_of``, the last of them gives each observation's value, as ``Vintages`` has it.
    """
    keys = ["as_of", "location", "date"]
    changes = Vintages(rows, name, warn=lambda _: None).changes()  # whoever reads the data set warns
    stated = rows[(rows["date"] <= rows["as_of"]) & ~rows.duplicated(keys, keep=False)]
    return pd.concat([stated[[*keys, "value"]], changes.astype({"location": rows["location"].dtype})])


def latest_rows(rows: pd.DataFrame, keys: Sequence[str]) -> pd.DataFrame:
    """Return the row of the latest version for each key. Of rows without a version, the last one counts."""
    if "as_of" in rows:
        rows = rows.sort_values("as_of", kind="stable", na_position="first")
    return rows.drop_duplicates(keys, keep="last")


def published_rows(rows: pd.DataFrame, dates: pd.Series | None, until: dt.date | None) -> pd.DataFrame:
    """Return the rows whose date was over by their ``as_of``, and which had come out by ``until``."""
    today = pd.Timestamp(until or pd.Timestamp.max)
    as_of = rows.get("as_of", pd.Series(today, rows.index))
    return rows[~(as_of > today) if dates is None else ~((as_of > today) | (dates > today) | (dates > as_of))]


def is_revised(reported: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Tell where the expected final values differ noticeably from the reports; False where one is NaN."""
    return np.asarray(np.abs(expected - reported) > LEAST_REVISION * np.abs(reported))


def look_up(wide: pd.DataFrame, dates: pd.Series, locations: pd.Series) -> np.ndarray:
    """Return the values of a dates × locations frame at pairs of date and location; NaN where it has none."""
    codes, names = pd.factorize(locations)
    columns = np.append(wide.columns.get_indexer(pd.Index(names).astype(str)), -1)[codes]
    padded = np.pad(wide.to_numpy(), ((0, 1), (0, 1)), constant_values=np.nan)  # position -1 is "not found"
    return padded[wide.index.get_indexer(pd.DatetimeIndex(dates)), columns]


def _days(dates: pd.Series | pd.Index) -> np.ndarray:
    return dates.to_numpy().astype("datetime64[D]").astype(np.int64)


def _dates(days: np.ndarray) -> np.ndarray:
    return days.astype("datetime64[D]").astype("datetime64[ns]")


def _differ(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return (a != b) & ~(np.isnan(a) & np.isnan(b))


def with_keys(rows: pd.DataFrame, name: str, warn: Warn) -> pd.DataFrame:
    """Return the rows that have a date, and a location and a version where the file has such columns."""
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
        f"{name}: left out {counted(faulty.sum(), 'row')} without a {keys}: "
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
    """Return the cells of ``known`` (dates, locations) that a version with these cells and values drops.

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
