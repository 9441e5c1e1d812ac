"""What past years did at this time of year: as a baseline, and to carry other forecasts to the season's end.

Past seasons share one scale: x = ln(value / the location's typical peak + a floor), by week.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

import hubcore
from hubcore.numerics import day_numbers

from ._cadence import with_weekly_reporters_apart
from ._reporting import mask_anomalies, noting_gaps, silent_locations
from ._series import WEEK, count_unit, interpolated, known_mean
from .boosted import HistorySignal

if TYPE_CHECKING:
    import pandas as pd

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

_POOL = 2000  # analogues drawn for a location
_CANDIDATES = 24  # of the pool, for each path
_MEMORY_WEEKS = 16  # in which a wave that has passed still counts
_LEVEL_SD = 0.5  # how far a path and its analogue may differ, on the log scale
_LEVEL_SD_OF_ONE = 0.5  # the error of a typical peak that rests on one season
_SHAPE_SD = 0.35
_WEEKLY_PERSISTENCE = 0.93  # of the gap between a path and its analogue

_PATHS = 1000
_SEVERITY_SD = 0.5  # on the log scale: the error of a typical peak that rests on one season
_RECENT_WEEKS = 4
_MANY = 30  # events in a step; where past years had more, weeks of zeros mean that the series has changed
_RECENT_SD = 0.3
_REACH_WITHOUT_A_SEASON_WEEKS = 8


def to_scale(values: np.ndarray, typical_peak: np.ndarray | float) -> np.ndarray:
    return np.log(np.maximum(values, 0) / typical_peak + FLOOR)


def from_scale(scaled: np.ndarray, typical_peak: np.ndarray | float) -> np.ndarray:
    return np.maximum(np.exp(scaled) - FLOOR, 0) * typical_peak


def on_steps(weekly: np.ndarray, steps: int, week: int) -> np.ndarray:
    """Interpolate weeks 0, 1, ... to steps 1, 2, ..."""
    positions = np.minimum(np.arange(1, steps + 1) / week, weekly.shape[1] - 1)
    below, above = np.floor(positions).astype(int), np.ceil(positions).astype(int)
    return weekly[:, below] + positions % 1 * (weekly[:, above] - weekly[:, below])


def with_noise(means: np.ndarray, unit: float, rng: np.random.Generator) -> np.ndarray:
    """Draw reports about these means, since analogues are smoothed. ``unit`` stands for one event."""
    spread = np.sqrt(unit * means + (_NOISE * means) ** 2)
    return np.maximum(means + spread * rng.standard_normal(means.shape), 0)


@dataclass(frozen=True)
class WeeklyRecord:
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
    def of(cls, frame: pd.DataFrame, last_day: float) -> WeeklyRecord:
        weekly = _by_week(frame, last_day)
        peaks = _season_peaks(weekly)
        typical = known_mean(peaks, axis=0)
        return cls(weekly, np.where(typical > 0, typical, np.nan), (~np.isnan(peaks)).sum(axis=0))

    @property
    def scaled(self) -> np.ndarray:
        """Return the past seasons (weeks, locations that have one), smoothed over three weeks."""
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
    def of(
        cls, target_record: WeeklyRecord, related: WeeklyRecord | None, before: int, after: int
    ) -> Analogues | None:
        """Collect the analogues, or return None where there is no finished season."""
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
        """Draw analogues (count, before + 1 + after), each moved a little in time."""
        rows = rng.choice(len(self.courses), count, p=self.weights)
        shifts = np.clip(np.rint(rng.normal(0, self.shift_weeks, count)), -self.margin, self.margin)
        weeks = np.arange(self.courses.shape[1] - 2 * self.margin)
        return self.courses[rows[:, None], self.margin + shifts.astype(int)[:, None] + weeks]


def records_of(
    request: hubcore.ForecastRequest, history: str | None
) -> tuple[WeeklyRecord, WeeklyRecord | None]:
    """Return the weekly records of the target and of the signal named ``history``."""
    last_day = day_numbers(request.history.index)[-1]
    signal = request.signals.get(history or "")
    related = None if signal is None or signal.empty else WeeklyRecord.of(signal, last_day)
    return WeeklyRecord.of(request.history, last_day), related


def _by_week(frame: pd.DataFrame, last_day: float) -> np.ndarray:
    """Return the mean of each week's sound reports, with gaps bridged."""
    import pandas as pd

    weeks_ago = (last_day - day_numbers(frame.index)) // WEEK
    means = pd.DataFrame(mask_anomalies(frame.to_numpy(dtype=float))).groupby(weeks_ago).mean()
    means = means.reindex(np.arange(max(weeks_ago.max(), 0), -1, -1)).reset_index(drop=True)
    return means.interpolate(limit=_LONGEST_GAP_WEEKS, limit_area="inside").to_numpy()


def _season_peaks(weekly: np.ndarray) -> np.ndarray:
    """Return the peaks (finished seasons, locations). A season begins in the lowest time of year."""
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
    """Return how much further the target swings than the signal. ILI, say, has a high floor."""
    if not (target_values.size and related.size):
        return 1.0
    depth, related_depth = (max(-float(np.nanmedian(scaled)), FLOOR) for scaled in (target_values, related))
    return float(np.clip(depth / related_depth, 1 / _MOST_STRETCH, _MOST_STRETCH))


def _same_time_of_year(scaled: np.ndarray, before: int, after: int, margin: int) -> list[np.ndarray]:
    """Return each past year as (locations that have it, weeks), with unknown weeks at the ends held flat."""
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


def like_past_seasons(
    request: hubcore.ForecastRequest, options: Mapping[str, Any]
) -> Callable[[str, np.ndarray, int, np.random.Generator], np.ndarray]:
    """Return a continuation of paths, from the past years of the target and of the signal ``history``."""
    target_record, related = records_of(request, options.get("history"))
    analogues = Analogues.of(target_record, related, _MEMORY_WEEKS, REACH_DAYS // WEEK + 1)
    if analogues is None:
        raise hubcore.Refusal(
            "looking so far ahead takes a past season, and the data have none. "
            "Name a signal with a longer record, with --set history=NAME"
        )
    return partial(_continued, request, target_record, analogues, count_unit(target_record.weekly))


def _continued(
    request: hubcore.ForecastRequest,
    target_record: WeeklyRecord,
    analogues: Analogues,
    unit: float,
    location: str,
    paths: np.ndarray,
    steps: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Continue each path along its analogue a: x[T + k] = a[T + k] + φ^k (x[T] - a[T]) + noise."""
    column, week = request.history.columns.get_loc(location), WEEK // request.step_days
    recent = _recent_weeks(request, column, paths)
    handover = _MEMORY_WEEKS + -(-request.steps // week)
    pool = analogues.draw(_POOL, rng)[:, handover - _MEMORY_WEEKS :]
    past, future = pool[:, : _MEMORY_WEEKS + 1], pool[:, _MEMORY_WEEKS + 1 :]

    typical_peak, level_sd = target_record.typical_peaks[column], np.inf
    if np.isnan(typical_peak):  # a new series: only its shape can be compared
        typical_peak, persistence = max(recent[:, -1].mean() / np.exp(past[:, -1]).mean(), unit), 1.0
    else:
        level_sd = np.hypot(_LEVEL_SD, _LEVEL_SD_OF_ONE / np.sqrt(target_record.seasons[column]))
        persistence = _WEEKLY_PERSISTENCE
    scaled = to_scale(recent, typical_peak)
    chosen = _resembling(_features(scaled, level_sd), _features(past, level_sd), rng)

    ahead = np.arange(1, min(-(-steps // week), future.shape[1]) + 1)
    gaps = scaled[:, -1] - past[chosen, -1]
    weekly = from_scale(future[chosen, : len(ahead)] + gaps[:, None] * persistence**ahead, typical_peak)
    return with_noise(on_steps(np.column_stack([recent[:, -1], weekly]), steps, week), unit, rng)


def _recent_weeks(request: hubcore.ForecastRequest, column: int, paths: np.ndarray) -> np.ndarray:
    """Return the weekly means (draws, weeks) of the reports and the paths, up to the paths' last step."""
    week = WEEK // request.step_days
    count = (_MEMORY_WEEKS + 1) * week
    reports = interpolated(request.history.to_numpy()[:, column])
    settled = reports[: max(len(reports) - request.reported_steps, 1)]
    earlier = np.pad(settled, (count, 0), mode="edge")[-count:]
    joined = np.hstack([np.tile(earlier, (len(paths), 1)), paths])[:, -count:]
    return joined.reshape(len(paths), -1, week).mean(axis=2)


def _features(scaled: np.ndarray, level_sd: float) -> np.ndarray:
    """Describe courses by their level, last two fortnights' changes and fall from the top, in tolerances."""
    now = scaled[:, -1]
    shape = [now - scaled[:, -3], scaled[:, -3] - scaled[:, -5], scaled.max(axis=1) - now]
    return np.column_stack([now / level_sd, *(part / _SHAPE_SD for part in shape)])


def _resembling(wanted: np.ndarray, offered: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Pick for each path one of a few random analogues, with a probability ∝ exp(-distance² / 2).

    With so few to choose from, a path that is unlike any past season still gets varied ones.
    """
    candidates = rng.integers(len(offered), size=(len(wanted), _CANDIDATES))
    distances = sum((offered[:, k][candidates] - wanted[:, k, None]) ** 2 for k in range(wanted.shape[1]))
    cumulative = np.exp((np.min(distances, axis=1, keepdims=True) - distances) / 2).cumsum(axis=1)
    picks = (cumulative < rng.random((len(wanted), 1)) * cumulative[:, -1:]).sum(axis=1)
    return candidates[np.arange(len(wanted)), picks]


@with_weekly_reporters_apart
@noting_gaps(holiday_dips=False)
def seasonal(request: hubcore.ForecastRequest, *, history: HistorySignal = None) -> hubcore.Paths:
    """A baseline that repeats past years, and pays no heed to the season at hand.

    A path is a random past year of a random location, as a share of that location's typical peak, times
    this location's. A location without a finished season repeats its last four weeks, for up to eight.
    """
    target_record, related = records_of(request, history)
    week, unit = WEEK // request.step_days, count_unit(target_record.weekly)
    weeks = -(-request.steps // week)
    analogues = Analogues.of(target_record, related, 0, weeks)
    locations = request.history.columns
    young = locations[np.isnan(target_record.typical_peaks) | (analogues is None)]
    refused = silent_locations(
        request, mask_anomalies(request.history.to_numpy(dtype=float), request.step_days)
    )
    if weeks > _REACH_WITHOUT_A_SEASON_WEEKS:
        refused |= dict.fromkeys(young, "it has no finished season to repeat")
    values = np.zeros((len(locations), _PATHS, request.steps))
    for column, rng in enumerate(request.rng.spawn(len(locations))):
        if locations[column] in refused:
            continue
        if analogues is None or locations[column] in young:
            recent = target_record.weekly[~np.isnan(target_record.weekly[:, column]), column][-_RECENT_WEEKS:]
            weekly = np.tile(rng.choice(recent, (_PATHS, 1)), weeks + 1)
            severity_sd = _RECENT_SD
        else:
            weekly = from_scale(analogues.draw(_PATHS, rng), target_record.typical_peaks[column])
            severity_sd = _SEVERITY_SD / np.sqrt(target_record.seasons[column])
        weekly = weekly * rng.lognormal(0, severity_sd, (_PATHS, 1))
        values[column] = with_noise(on_steps(weekly, request.steps, week), unit, rng)
        if (
            not target_record.weekly[-_RECENT_WEEKS:, column].any()
            and np.median(values[column, :, 0]) > _MANY * unit
        ):
            refused[locations[column]] = "it has reported only zeros for weeks, unlike in past years"
    provenance = {"repeated its last weeks, for want of a season": ", ".join(young)} if len(young) else {}
    return hubcore.Paths(values, refused, provenance=provenance)


@hubcore.hookimpl
def register_forecasters(register: Callable[[hubcore.Forecaster], None]) -> None:
    register(hubcore.Forecaster("seasonal", seasonal, per_location=False, reach_days=REACH_DAYS))
