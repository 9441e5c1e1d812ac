"""Run a forecaster on each location, or by the week where a daily hub gets weekly reports."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import wraps
from typing import Any, Self, TypeVar, cast

import numpy as np

import hubcore

from ._series import WEEK

QuantilesOrPaths = hubcore.Quantiles | hubcore.Paths
ForecastFunction = TypeVar("ForecastFunction", bound=Callable[..., QuantilesOrPaths])

_CADENCE_WEEKS = 4
_LEAST_WEEKLY_TOTAL = 5  # smaller counts can fall on one weekday by chance


def as_quantiles(answer: QuantilesOrPaths, levels: np.ndarray) -> hubcore.Quantiles:
    if isinstance(answer, hubcore.Quantiles):
        return answer
    quantiles = np.moveaxis(np.quantile(answer.values, levels, axis=-2), 0, -1)
    return hubcore.Quantiles(quantiles, answer.refused, notes=answer.notes)


def for_each_location(
    forecaster: Callable[[hubcore.ForecastRequest], QuantilesOrPaths],
    request: hubcore.ForecastRequest,
) -> hubcore.Quantiles:
    """Run a forecaster of one location on each, and return quantiles (locations, steps, levels)."""
    values = np.zeros((request.history.shape[1], request.steps, len(request.levels)))
    refused = {}
    notes: dict[str, str] = {}
    for position, location in enumerate(request.history.columns):
        try:
            answer = as_quantiles(forecaster(request.for_location(location)), request.levels)
            values[position] = answer.values[-request.steps :]
            notes.update(answer.notes)
        except hubcore.Refusal as refusal:
            refused[location] = str(refusal)
    return hubcore.Quantiles(values, refused, notes=notes)


@dataclass(frozen=True)
class WeeklyCadence:
    """A daily series that is now reported on one weekday.

    Attributes
    ----------
    days_since
        From the latest such weekday to the last row.
    totals
        The other days hold zeros, so a report is its week's total. Otherwise they hold nothing.
    """

    days_since: int
    totals: bool

    @classmethod
    def of(cls, values: np.ndarray) -> Self | None:
        """Return the cadence if the last four weeks have three or four reports, three on one weekday."""
        recent = values[::-1][: _CADENCE_WEEKS * WEEK]
        is_report = np.nan_to_num(recent) != 0
        on_weekday = np.bincount(np.flatnonzero(is_report) % WEEK, minlength=WEEK)
        days_since = int(on_weekday.argmax())
        if on_weekday[days_since] < _CADENCE_WEEKS - 1 or is_report.sum() > _CADENCE_WEEKS:
            return None
        totals = np.count_nonzero(recent == 0) > np.count_nonzero(np.isnan(recent))
        if totals and np.median(recent[is_report]) < _LEAST_WEEKLY_TOTAL:
            return None
        return cls(days_since, bool(totals))

    def weekly_request(self, request: hubcore.ForecastRequest) -> hubcore.ForecastRequest:
        """Return the request with a row a week, for as many weeks as hold its steps."""
        history = request.history
        if self.totals:
            history = history.rolling(WEEK, min_periods=1).sum()
        weekly = history.iloc[len(history) - 1 - self.days_since :: -WEEK].iloc[::-1]
        part_week = request.history.iloc[: (len(history) - self.days_since) % WEEK]
        if self.totals and np.count_nonzero(part_week, axis=0).max() > 1:  # days that make no whole week
            weekly = weekly.iloc[1:]
        steps = -(-(self.days_since + request.steps) // WEEK)
        return replace(request, history=weekly, steps=steps, step_days=WEEK, vintages=None, reported_steps=0)

    def daily(self, weekly: np.ndarray, steps: int, axis: int) -> np.ndarray:
        """Turn the weeks along ``axis`` into days: a total on the day of its report, a level on each day."""
        days = self.days_since + np.arange(1, steps + 1)
        weeks = (days - 1) // WEEK
        held = np.moveaxis(weekly, axis, -1)[..., weeks - weeks[-1] - 1]
        return np.moveaxis(held * (days % WEEK == 0) if self.totals else held, -1, axis)


def following_weekly_reports(forecaster: ForecastFunction) -> ForecastFunction:
    """Let a forecaster of one location forecast by the week where a daily hub gets weekly reports."""

    @wraps(forecaster)
    def in_cadence(request: hubcore.ForecastRequest, **options: Any) -> QuantilesOrPaths:
        cadence = WeeklyCadence.of(request.series.to_numpy()) if request.step_days == 1 else None
        if cadence is None:
            return forecaster(request, **options)
        try:
            by_week = cadence.weekly_request(request).for_location(request.history.columns[0])
            answer = forecaster(by_week, **options)
        except hubcore.Refusal as refusal:
            raise hubcore.Refusal(f"it reports once a week, and as a weekly series {refusal}") from None
        if isinstance(answer, hubcore.Quantiles):
            return replace(answer, values=cadence.daily(answer.values, request.steps, axis=0))
        stated = None if answer.quantiles is None else cadence.daily(answer.quantiles, request.steps, axis=0)
        return replace(answer, values=cadence.daily(answer.values, request.steps, axis=1), quantiles=stated)

    return cast(ForecastFunction, in_cadence)


def with_weekly_reporters_apart(forecaster: ForecastFunction) -> ForecastFunction:
    """Forecast the locations that share a report day as a weekly hub of their own, and the rest as usual."""

    @wraps(forecaster)
    def in_groups(request: hubcore.ForecastRequest, **options: Any) -> QuantilesOrPaths:
        groups = _by_cadence(request)
        if list(groups) in ([], [None]):
            return forecaster(request, **options)
        answers: dict[tuple[str, ...], QuantilesOrPaths] = {}
        refused: dict[str, str] = {}
        for cadence, locations in groups.items():
            try:
                answer = _group_answer(lambda part: forecaster(part, **options), request, cadence, locations)
            except hubcore.Refusal as refusal:
                refused |= dict.fromkeys(locations, str(refusal))
            else:
                answers[tuple(locations)] = answer
                refused |= answer.refused
        if not answers:
            raise hubcore.Refusal(next(iter(refused.values())))
        return replace(_joined(answers, request), refused=refused)

    return cast(ForecastFunction, in_groups)


def _by_cadence(request: hubcore.ForecastRequest) -> dict[WeeklyCadence | None, list[str]]:
    groups: dict[WeeklyCadence | None, list[str]] = {}
    if request.step_days == 1:
        for location, values in zip(request.history.columns, request.history.to_numpy(float).T, strict=True):
            groups.setdefault(WeeklyCadence.of(values), []).append(location)
    return groups


def _group_answer(
    forecaster: Callable[[hubcore.ForecastRequest], QuantilesOrPaths],
    request: hubcore.ForecastRequest,
    cadence: WeeklyCadence | None,
    locations: list[str],
) -> QuantilesOrPaths:
    signals = {name: signal[locations] for name, signal in request.signals.items()}
    group = replace(request, history=request.history[locations], signals=signals)
    if cadence is None:
        return forecaster(group)
    answer = forecaster(cadence.weekly_request(group))
    steps_axis = 1 if isinstance(answer, hubcore.Quantiles) else 2
    return replace(answer, values=cadence.daily(answer.values, request.steps, steps_axis), nowcast=None)


def _joined(
    answers: dict[tuple[str, ...], QuantilesOrPaths], request: hubcore.ForecastRequest
) -> QuantilesOrPaths:
    columns, first = request.history.columns, next(iter(answers.values()))
    values, nowcast = np.zeros((len(columns), *first.values.shape[1:])), None
    for locations, answer in answers.items():
        rows = columns.get_indexer(locations)
        values[rows] = answer.values
        if answer.nowcast is not None:  # only the daily reporters have one
            nowcast = np.full((len(columns), *answer.nowcast.shape[1:]), np.nan)
            nowcast[rows] = answer.nowcast
    notes = {location: note for answer in answers.values() for location, note in answer.notes.items()}
    return replace(first, values=values, nowcast=nowcast, notes=notes)
