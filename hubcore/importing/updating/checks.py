"""Hold a release against the last one: refuse it, or say what it changes."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from hubcore.errors import listing
from hubcore.hub.hub import Hub
from hubcore.hub.layout import STATE_DIR
from hubcore.hub.state import State, read_state
from hubcore.importing.dataset_editor import differ
from hubcore.observations.snapshots import SeriesColumns

OUTLINES_FILE = f"{STATE_DIR}/releases.json"
LEAST_LARGE_COUNT = 5  # a count that goes from 1 to 2 is no news


@dataclass(frozen=True)
class Outline:
    """What is kept of a source's last release, beyond its observations."""

    headings: list[str]
    observations: int
    last_line_ends: bool | None


class _Outlines(State):
    sources: dict[str, Outline]


def read_outlines(hub: Hub) -> dict[str, Outline]:
    state = read_state(hub, OUTLINES_FILE, _Outlines)
    return state.sources if state else {}


def outlines_file(outlines: dict[str, Outline]) -> dict[str, bytes]:
    return {OUTLINES_FILE: _Outlines(sources=outlines).to_bytes()}


def changed_form(now: Outline, before: Outline | None, max_lost: float) -> str | None:
    """Why the release cannot be like the last one, if it cannot."""
    if before is None:
        return None
    gone, new = set(before.headings) - set(now.headings), set(now.headings) - set(before.headings)
    if gone or new:
        changes = [
            f"{word} {listing(sorted(names))}" for word, names in (("lacks", gone), ("adds", new)) if names
        ]
        return f"has other columns than the last one: it {' and '.join(changes)}"
    if before.last_line_ends and now.last_line_ends is False:
        return "is cut off: its last line does not end, as the last release's did"
    if now.observations < (1 - max_lost) * before.observations:
        return f"has {now.observations:,} observations, where the last one had {before.observations:,}"
    return None


class Comparison:
    """A release beside the stored observations that it answers for.

    Those are the ones of its targets, from its first date on: older dates that it trims stay.
    """

    def __init__(
        self, release: pd.DataFrame, standing: pd.DataFrame, columns: SeriesColumns, location: str
    ) -> None:
        self.columns, keys = columns, columns.observation
        self.quantity = [name for name in columns.series if name != location]
        self.release = release.astype(standing[keys].dtypes)
        standing = standing.dropna(subset=columns.value)
        self.stored = standing[is_among(standing, self.release, self.quantity)]
        rows = self.stored[self.stored[columns.date] >= release[columns.date].min()]
        offered = self.release[[*keys, columns.value]].rename(columns={columns.value: "revised"})
        self.pairs = rows.merge(offered, how="left", on=keys)
        self.of_its_series = is_among(self.pairs, self.release, list(columns.series))

    def shortfall(self, max_lost: float, *, absent_series_count: bool) -> str | None:
        """Why the release holds too little, if it does."""
        date, valued = self.columns.date, self.release.dropna(subset=self.columns.value)
        stored = self.stored[is_among(self.stored, self.release, list(self.columns.series))]
        for _, rows in stored.groupby(self.quantity, dropna=False) if self.quantity else [((), stored)]:
            end = valued[date][is_among(valued, rows, self.quantity)].max()
            if len(rows) and not end >= rows[date].max():
                ending = "has no value" if pd.isna(end) else f"ends on {end:%Y-%m-%d}"
                return f"{ending}, and the hub has data up to {rows[date].max():%Y-%m-%d}"
        expected = self.pairs if absent_series_count else self.pairs[self.of_its_series]
        if (lost := expected["revised"].isna().sum()) > max_lost * len(expected):
            return f"lacks {lost:,} of the {len(expected):,} observations that the hub has for its dates"
        return None

    def withdrawn(self) -> pd.DataFrame:
        """The stored rows that the release no longer has. A series that is wholly absent is only late."""
        return self.pairs[self.of_its_series & self.pairs["revised"].isna()].drop(columns="revised")

    def revised(self) -> pd.DataFrame:
        both = self.pairs.dropna(subset="revised")
        return both[differ(both[self.columns.value].to_numpy(), both["revised"].to_numpy())]

    def added(self) -> pd.DataFrame:
        valued = self.release.dropna(subset=self.columns.value)
        return valued[~is_among(valued, self.stored, self.columns.observation)]

    def behind(self) -> pd.DataFrame:
        """The series that had a value on the hub's last date, and have none on the release's."""
        date, series = self.columns.date, list(self.columns.series)
        valued = self.release.dropna(subset=self.columns.value)
        reporting = self.stored[self.stored[date] == self.stored[date].max()]
        return reporting[~is_among(reporting, valued[valued[date] == valued[date].max()], series)][series]

    def large_revisions(self, share: float) -> pd.DataFrame:
        """Changes by over ``share`` of both the old value and the series' median, the largest first."""
        value, series = self.columns.value, list(self.columns.series)
        sizes = self.pairs[value].abs()
        usual = (
            sizes.groupby([self.pairs[name] for name in series]).transform("median")
            if series
            else sizes.median()
        )
        change = (self.pairs["revised"] - self.pairs[value]).abs()
        relative = change / np.maximum(sizes, usual)
        is_count = (sizes % 1 == 0).all()
        large = (relative > share) & (change >= LEAST_LARGE_COUNT if is_count else True)
        rows = self.pairs.loc[relative[large].sort_values(ascending=False, kind="stable").index]
        names = {self.columns.date: "date", value: "before", "revised": "after"}
        return rows[[*series, *names]].rename(columns=names).reset_index(drop=True)


def is_among(rows: pd.DataFrame, others: pd.DataFrame, keys: list[str]) -> np.ndarray:
    """Which rows have the keys of one of the others."""
    if not keys:
        return np.full(len(rows), len(others) > 0)
    distinct = others[keys].drop_duplicates().astype(rows[keys].dtypes)
    return (rows[keys].merge(distinct, how="left", on=keys, indicator=True)["_merge"] == "both").to_numpy()
