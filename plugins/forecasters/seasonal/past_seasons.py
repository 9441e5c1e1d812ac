"""Past seasons on one scale: x = ln(value / the location's typical peak + a floor), by week."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from hubcore.numerics import day_numbers

from .._reporting import mask_anomalies
from .._series import WEEK, known_mean

if TYPE_CHECKING:
    import pandas as pd

    import hubcore

REACH_DAYS = 40 * WEEK
YEAR_WEEKS = 365.25 / WEEK
FLOOR = 0.02  # as a share of the typical peak; keeps the noise of small counts from looking like waves
_LEAST_COVERAGE = 0.6  # of a season's weeks, for its peak to count
_LONGEST_GAP_WEEKS = 26  # such as a summer without surveillance
_NOISE = 0.05  # of a report, beyond that of a Poisson count
_MOST_STRETCH = 2.5
_SHIFT_WEEKS = 2.0  # the sd of a season's timing beyond what many past ones show
_SHIFT_WEEKS_OF_ONE = 3.0  # and beyond that, where there is only one
_OWN_WEIGHT = 2.0  # of a season of the target itself, against one of a related signal


def to_scale(values: np.ndarray, typical_peak: np.ndarray | float) -> np.ndarray:
    return np.log(np.maximum(values, 0) / typical_peak + FLOOR)


def from_scale(scaled: np.ndarray, typical_peak: np.ndarray | float) -> np.ndarray:
    return np.maximum(np.exp(scaled) - FLOOR, 0) * typical_peak


def on_steps(weekly: np.ndarray, steps: int, week: int) -> np.ndarray:
    """Weeks 0, 1, ... as steps 1, 2, ..., on straight lines between them."""
    positions = np.minimum(np.arange(1, steps + 1) / week, weekly.shape[1] - 1)
    below, above = np.floor(positions).astype(int), np.ceil(positions).astype(int)
    return weekly[:, below] + positions % 1 * (weekly[:, above] - weekly[:, below])


def with_noise(means: np.ndarray, unit: float, rng: np.random.Generator) -> np.ndarray:
    """Reports about these means, since analogues are smoothed. ``unit`` stands for one event."""
    spread = np.sqrt(unit * means + (_NOISE * means) ** 2)
    return np.maximum(means + spread * rng.standard_normal(means.shape), 0)


@dataclass(frozen=True)
class Record:
    """One quantity by week, up to the week that ends on the request's last date.

    Attributes
    ----------
    weekly
        (weeks, locations), NaN where unknown.
    typical_peaks, seasons
        For each location, the mean peak of its finished seasons (NaN without any), and their number.
    """

    weekly: np.ndarray
    typical_peaks: np.ndarray
    seasons: np.ndarray

    @classmethod
    def of(cls, frame: pd.DataFrame, last_day: float) -> Record:
        weekly = _by_week(frame, last_day)
        peaks = _season_peaks(weekly)
        typical = known_mean(peaks, axis=0)
        return cls(weekly, np.where(typical > 0, typical, np.nan), (~np.isnan(peaks)).sum(axis=0))

    @property
    def scaled(self) -> np.ndarray:
        """(weeks, locations with a finished season), smoothed over three weeks."""
        usable = ~np.isnan(self.typical_peaks)
        padded = np.pad(self.weekly[:, usable], ((1, 1), (0, 0)), mode="edge")
        return to_scale((padded[:-2] + 2 * padded[1:-1] + padded[2:]) / 4, self.typical_peaks[usable])


@dataclass(frozen=True)
class Analogues:
    """Stretches of past years that begin ``before`` weeks ahead of the same time of year as the last date.

    Attributes
    ----------
    courses
        (analogues, weeks), with room at both ends to shift each in time.
    weights
        Each year of each record has the same sum, however many locations it has.
    """

    courses: np.ndarray
    weights: np.ndarray
    shift_weeks: float
    margin: int

    @classmethod
    def of(cls, target_record: Record, related: Record | None, before: int, after: int) -> Analogues | None:
        """None where there is no finished season."""
        records = [(target_record.scaled, _OWN_WEIGHT)]
        if related is not None:
            records.append((related.scaled * _stretch(target_record.scaled, related.scaled), 1.0))
        margin = round(2 * (_SHIFT_WEEKS + _SHIFT_WEEKS_OF_ONE))
        years = [
            (courses, weight)
            for scaled, weight in records
            for courses in _same_time_of_year(scaled, before, after, margin)
        ]
        if not years:
            return None
        weights = np.concatenate([np.full(len(courses), weight / len(courses)) for courses, weight in years])
        shift_weeks = _SHIFT_WEEKS + _SHIFT_WEEKS_OF_ONE / len(years)
        return cls(np.vstack([courses for courses, _ in years]), weights / weights.sum(), shift_weeks, margin)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """(count, before + 1 + after): random analogues, each moved a little in time."""
        rows = rng.choice(len(self.courses), count, p=self.weights)
        shifts = np.clip(np.rint(rng.normal(0, self.shift_weeks, count)), -self.margin, self.margin)
        weeks = np.arange(self.courses.shape[1] - 2 * self.margin)
        return self.courses[rows[:, None], self.margin + shifts.astype(int)[:, None] + weeks]


def records_of(request: hubcore.ForecastRequest, history: str | None) -> tuple[Record, Record | None]:
    """Of the target, and of the signal named ``history``."""
    last_day = day_numbers(request.history.index)[-1]
    signal = request.signals.get(history or "")
    related = None if signal is None or signal.empty else Record.of(signal, last_day)
    return Record.of(request.history, last_day), related


def _by_week(frame: pd.DataFrame, last_day: float) -> np.ndarray:
    """The mean of each week's sound reports, with gaps bridged."""
    import pandas as pd

    weeks_ago = (last_day - day_numbers(frame.index)) // WEEK
    means = pd.DataFrame(mask_anomalies(frame.to_numpy(dtype=float))).groupby(weeks_ago).mean()
    means = means.reindex(np.arange(max(weeks_ago.max(), 0), -1, -1)).reset_index(drop=True)
    return means.interpolate(limit=_LONGEST_GAP_WEEKS, limit_area="inside").to_numpy()


def _season_peaks(weekly: np.ndarray) -> np.ndarray:
    """(finished seasons, locations). A season begins in the time of year that is lowest on average."""
    weeks_ago = np.arange(len(weekly))[::-1]
    time_of_year = (weeks_ago % YEAR_WEEKS).astype(int)
    level = known_mean(weekly / (known_mean(weekly, axis=0) + np.finfo(float).tiny), axis=1)
    usual = np.array([known_mean(level[time_of_year == week], axis=0) for week in range(int(YEAR_WEEKS))])
    around = known_mean(np.array([np.roll(usual, shift) for shift in range(-4, 5)]), axis=0)
    seasons_ago = np.ceil((weeks_ago - np.nan_to_num(around, nan=np.inf).argmin()) / YEAR_WEEKS)
    peaks = np.full((max(int(seasons_ago.max()), 0), weekly.shape[1]), np.nan)
    for number, peak in enumerate(peaks, start=1):
        season = weekly[seasons_ago == number]
        covered = (~np.isnan(season)).sum(axis=0) >= _LEAST_COVERAGE * YEAR_WEEKS
        peak[covered] = np.nanmax(season[:, covered], axis=0)
    return peaks


def _stretch(target_values: np.ndarray, related: np.ndarray) -> float:
    """How much further the target swings than the signal. ILI, say, has a high floor of other illness."""
    if not (target_values.size and related.size):
        return 1.0
    depth, related_depth = (max(-float(np.nanmedian(scaled)), FLOOR) for scaled in (target_values, related))
    return float(np.clip(depth / related_depth, 1 / _MOST_STRETCH, _MOST_STRETCH))


def _same_time_of_year(scaled: np.ndarray, before: int, after: int, margin: int) -> list[np.ndarray]:
    """For each past year, (locations that have it, weeks). Unknown weeks at the ends repeat the nearest."""
    import pandas as pd

    if not scaled.size:
        return []
    filled = pd.DataFrame(scaled).ffill().bfill().to_numpy()
    years = []
    for years_ago in range(1, int(len(scaled) / YEAR_WEEKS) + 1):
        now = len(scaled) - 1 - round(years_ago * YEAR_WEEKS)
        known = ~np.isnan(scaled[max(now, 0) : now + after + 1]).any(axis=0)
        if now >= 0 and known.any():
            weeks = np.clip(np.arange(now - before - margin, now + after + margin + 1), 0, len(scaled) - 1)
            years.append(filled[weeks][:, known].T)
    return years
