"""The reporting triangle: the end of the series as it stood on each past day or week.

Arrays are (origins, ages, locations). Origin 0 is today, and origin k is k steps ago. Age 0 is an origin's
newest date, so the cell (origin, age) is about the date ``origin + age`` steps before the last.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from .._series import WEEK, count_unit, is_counted

_SETTLING_WEEKS = 3  # a report is compared with its value so much later
_ORIGINS = {1: 26 * WEEK, WEEK: 60}  # by the days of a step
_MOST_CELLS = 2_000_000  # thousands of locations teach as much in fewer weeks
_FEWEST_ORIGIN_WEEKS = 6
_SHORTEST_DELAY_WEEKS, _LONGEST_DELAY_WEEKS = 4, 52
_NEGLIGIBLE = 0.001  # a count has settled once less than this share of it arrives in a week
_USUAL_WEEKS = 0.9  # the weeks with larger revisions than this quantile may be restatements
_RESTATED, _FEW_EVENTS = 0.25, 5  # the change of a settled week that shows a restatement
_STEADILY = 0.75  # the share of releases that revise a location, once its archive has begun


@dataclass(frozen=True)
class Triangle:
    """The ``reports`` by origin, age and location; NaN where there was no report or no release.

    Attributes
    ----------
    delay
        The ages that are still being revised. The reports reach some weeks further.
    week
        The steps in a week.
    unit, is_counted
        What stands for one event, and whether the reports are counts.
    """

    reports: np.ndarray
    delay: int
    week: int
    unit: float
    is_counted: bool

    @classmethod
    def of(cls, vintages: pd.DataFrame, history: pd.DataFrame, step_days: int) -> Self | None:
        """Build the triangle from a log of revisions. Return None if the log has no earlier release."""
        rows = history.index.get_indexer(vintages["date"])
        columns = history.columns.get_indexer(vintages["location"])
        inside = (rows >= 0) & (columns >= 0)
        days = vintages["as_of"].to_numpy("datetime64[D]").astype(int)[inside]
        if not len(days) or np.ptp(days) <= step_days // 2:
            return None
        steps_back, columns = len(history) - 1 - rows[inside], columns[inside]
        values = vintages["value"].to_numpy(dtype=float)[inside]
        origin, is_released = _first_origins(days.max() - days, step_days)

        week, locations = WEEK // step_days, history.shape[1]
        cells = steps_back * locations + columns
        delay = week * _delay_weeks(cells, values, origin // week, (steps_back - origin) // week)
        ages = delay + _SETTLING_WEEKS * week
        origins = min(len(is_released), max(_MOST_CELLS // (ages * locations), _FEWEST_ORIGIN_WEEKS * week))

        # By date and age, find the last row of the log that had been published.
        age = np.maximum(steps_back - np.minimum(origin, origins - 1), 0)
        kept = np.flatnonzero(age < ages)
        last_rows = np.full((origins + ages, ages, locations), -1, np.int32)
        np.maximum.at(last_rows, (steps_back[kept], age[kept], columns[kept]), kept)
        last_rows = np.maximum.accumulate(last_rows, axis=1)
        by_origin = last_rows[np.arange(origins)[:, None] + np.arange(ages), np.arange(ages)]
        reports = np.append(np.where(values < 0, np.nan, values), np.nan)[by_origin]
        reports[~is_released[:origins]] = np.nan
        known = history.to_numpy(dtype=float)
        return cls(reports, delay, week, count_unit(known), is_counted(known))

    @cached_property
    def changes(self) -> np.ndarray:
        """The sign of what each release did to the reports of the release before it."""
        earlier, later = self._releases[1:, None], self._releases[:-1, None]
        ages = np.arange(self.reports.shape[1]) + earlier - later
        change = self.reports[later, np.minimum(ages, ages.shape[1] - 1)] - self.reports[earlier[:, 0]]
        return ((change > 0).astype(np.int8) - (change < 0)) * (ages < ages.shape[1])[..., None]

    def outcomes(self, age: int, *arrays: np.ndarray, mature: bool = False) -> list[np.ndarray]:
        """Return for each origin's date of this age what each array has for it some weeks later.

        That is the settling time later or, if ``mature``, when the delay is over; today at the latest.
        It is NaN where the comparison says nothing about delays.
        """
        settling = _SETTLING_WEEKS * self.week
        origins, later = self._origins, self._later(max(settling, mature * (self.delay - age)))
        restatements = self._restatements
        is_fair = restatements[origins + 1] == restatements[np.minimum(later + settling - 1, origins)]
        is_fair &= self.in_archive & (later < origins)[:, None]
        return [np.where(is_fair, values[later, age + origins - later], np.nan) for values in arrays]

    @property
    def _origins(self) -> np.ndarray:
        return np.arange(len(self.reports))

    @cached_property
    def _releases(self) -> np.ndarray:
        return np.flatnonzero(~np.isnan(self.reports).all(axis=(1, 2)) | (self._origins == 0))

    def _later(self, steps: int) -> np.ndarray:
        """Return for each origin the last release within so many steps of it, or else the origin itself."""
        positions = np.searchsorted(self._releases, self._origins - steps)
        return np.minimum(np.append(self._releases, len(self.reports))[positions], self._origins)

    @cached_property
    def _restatements(self) -> np.ndarray:
        """Count the origins before each one whose settled week then changed, as by a new definition."""
        later, ages = self._later(_SETTLING_WEEKS * self.week), np.arange(self.delay - self.week, self.delay)
        pair = self.reports[:, ages], self.reports[later[:, None], ages + (self._origins - later)[:, None]]
        before, after = (np.where(np.isnan(sum(pair)), 0, reports).sum(axis=1) for reports in pair)
        is_restated = np.abs(after - before) > _RESTATED * np.minimum(before, after) + _FEW_EVENTS * self.unit
        return np.pad(is_restated.cumsum(axis=0), ((1, 0), (0, 0)))

    @cached_property
    def in_archive(self) -> np.ndarray:
        """Mark the origins from a location's first revision on, if it has been revised steadily since.

        Archives often begin with final values that are dated as if they were first reports.
        """
        is_revised = self.changes.any(axis=1)
        has_begun = np.flip(np.logical_or.accumulate(np.flip(is_revised, 0)), 0)
        is_steady = is_revised.sum(axis=0) >= np.maximum(2, _STEADILY * has_begun.sum(axis=0))
        marked = np.ones(self.reports[:, 0].shape, dtype=bool)
        marked[self._releases[1:]] = has_begun | ~is_steady
        return marked


def _first_origins(days_ago: np.ndarray, step_days: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the first origin that knew each row of the log, and whether each origin had a release.

    An origin takes the release nearest to its day, as a weekly release may move by a few days.
    """
    releases, leeway = np.unique(days_ago)[::-1], step_days // 2
    wanted = step_days * np.arange(min(_ORIGINS[step_days], (releases[0] + leeway) // step_days) + 1)
    nearest = releases[np.abs(releases - wanted[:, None]).argmin(axis=1)]
    is_released = np.abs(nearest - wanted) <= leeway
    return np.searchsorted(np.where(is_released, nearest, wanted), days_ago, side="right") - 1, is_released


def _delay_weeks(cells: np.ndarray, values: np.ndarray, weeks_ago: np.ndarray, ages: np.ndarray) -> int:
    """Return for how many weeks reports keep changing. Each argument has an entry for each row of the log."""
    order = np.argsort(cells, kind="stable")
    cells, values, weeks_ago, ages = cells[order], np.nan_to_num(values[order]), weeks_ago[order], ages[order]
    is_first = np.diff(cells, prepend=-1) > 0
    sizes = np.maximum.reduceat(np.abs(values), np.flatnonzero(is_first))[np.cumsum(is_first) - 1]
    roots = np.sqrt(sizes) + 1e-12  # large counts weigh more, but do not drown the others
    changes = np.where(is_first, 0, np.abs(np.diff(values, prepend=0))) / roots

    recent = (weeks_ago < weeks_ago.max()) & (ages >= 0) & (ages <= _LONGEST_DELAY_WEEKS + 1)
    moved = np.zeros((weeks_ago.max() + 1, _LONGEST_DELAY_WEEKS + 3))  # by the week of the release, and age
    np.add.at(moved, (weeks_ago[recent], ages[recent]), changes[recent])
    usual = np.minimum(moved, np.quantile(moved, _USUAL_WEEKS, axis=0, method="lower")).sum(axis=0)
    is_quiet = usual <= _NEGLIGIBLE * roots[is_first & recent].sum()
    is_over = np.append((is_quiet[1:-1] & is_quiet[2:])[:_LONGEST_DELAY_WEEKS], True)
    return _SHORTEST_DELAY_WEEKS + int(is_over[_SHORTEST_DELAY_WEEKS:].argmax())
