"""Carry a short forecast's paths on to the season's end, each along a past season that it resembles."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

import hubcore

from .._series import WEEK, count_unit, interpolated
from .past_seasons import (
    REACH_DAYS,
    Analogues,
    Record,
    from_scale,
    on_steps,
    records_of,
    to_scale,
    with_noise,
)

_POOL = 2000  # analogues drawn for a location
_CANDIDATES = 24  # of the pool, for each path
_MEMORY_WEEKS = 16  # in which a wave that has passed still counts
_LEVEL_SD = 0.5  # how far a path and its analogue may differ, on the log scale
_LEVEL_SD_OF_ONE = 0.5  # the error of a typical peak that rests on one season
_SHAPE_SD = 0.35
_WEEKLY_PERSISTENCE = 0.93  # of the gap between a path and its analogue


def like_past_seasons(
    request: hubcore.ForecastRequest, options: Mapping[str, Any]
) -> Callable[[str, np.ndarray, int, np.random.Generator], np.ndarray]:
    """A ``Forecaster.continues``, from the past years of the target and of the signal ``history``."""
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
    target_record: Record,
    analogues: Analogues,
    unit: float,
    location: str,
    paths: np.ndarray,
    steps: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """(draws, steps): x[T + k] = a[T + k] + φ^k (x[T] - a[T]) + noise, for the path's analogue a."""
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
    """(draws, weeks): the weekly means of the reports and the paths, up to the paths' last step."""
    week = WEEK // request.step_days
    count = (_MEMORY_WEEKS + 1) * week
    reports = interpolated(request.history.to_numpy()[:, column])
    settled = reports[: max(len(reports) - request.reported_steps, 1)]
    earlier = np.pad(settled, (count, 0), mode="edge")[-count:]
    joined = np.hstack([np.tile(earlier, (len(paths), 1)), paths])[:, -count:]
    return joined.reshape(len(paths), -1, week).mean(axis=2)


def _features(scaled: np.ndarray, level_sd: float) -> np.ndarray:
    """(courses, 4), in tolerances: the level, the last two fortnights' changes, the fall from the top."""
    now = scaled[:, -1]
    shape = [now - scaled[:, -3], scaled[:, -3] - scaled[:, -5], scaled.max(axis=1) - now]
    return np.column_stack([now / level_sd, *(part / _SHAPE_SD for part in shape)])


def _resembling(wanted: np.ndarray, offered: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """For each path, one of a few random analogues, with a probability ∝ exp(-distance² / 2).

    With so few to choose from, a path that is unlike any past season still gets varied ones.
    """
    candidates = rng.integers(len(offered), size=(len(wanted), _CANDIDATES))
    distances = sum((offered[:, k][candidates] - wanted[:, k, None]) ** 2 for k in range(wanted.shape[1]))
    cumulative = np.exp((np.min(distances, axis=1, keepdims=True) - distances) / 2).cumsum(axis=1)
    picks = (cumulative < rng.random((len(wanted), 1)) * cumulative[:, -1:]).sum(axis=1)
    return candidates[np.arange(len(wanted)), picks]
