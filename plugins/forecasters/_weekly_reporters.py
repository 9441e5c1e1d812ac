"""Let a forecaster of all locations at once follow those that report weekly on a daily hub."""

from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from typing import Any, cast

import numpy as np

import hubcore

from ._reporting import Forecast, WeeklyRhythm

Answer = hubcore.Quantiles | hubcore.Paths


def with_weekly_reporters_apart(forecaster: Forecast) -> Forecast:
    """Forecast the locations that share a report day as a weekly hub of their own, and the rest as usual."""

    @wraps(forecaster)
    def in_groups(request: hubcore.ForecastRequest, **options: Any) -> Answer:
        groups = _by_rhythm(request)
        if list(groups) in ([], [None]):
            return forecaster(request, **options)
        answers: dict[tuple[str, ...], Answer] = {}
        refused: dict[str, str] = {}
        for rhythm, locations in groups.items():
            try:
                answer = _group_answer(lambda part: forecaster(part, **options), request, rhythm, locations)
            except hubcore.Refusal as refusal:
                refused |= dict.fromkeys(locations, str(refusal))
            else:
                answers[tuple(locations)] = answer
                refused |= answer.refused
        if not answers:
            raise hubcore.Refusal(next(iter(refused.values())))
        return replace(_joined(answers, request), refused=refused)

    return cast(Forecast, in_groups)


def _by_rhythm(request: hubcore.ForecastRequest) -> dict[WeeklyRhythm | None, list[str]]:
    groups: dict[WeeklyRhythm | None, list[str]] = {}
    if request.step_days == 1:
        for location, values in zip(request.history.columns, request.history.to_numpy(float).T, strict=True):
            groups.setdefault(WeeklyRhythm.of(values), []).append(location)
    return groups


def _group_answer(
    forecaster: Callable[[hubcore.ForecastRequest], Answer],
    request: hubcore.ForecastRequest,
    rhythm: WeeklyRhythm | None,
    locations: list[str],
) -> Answer:
    signals = {name: signal[locations] for name, signal in request.signals.items()}
    group = replace(request, history=request.history[locations], signals=signals)
    if rhythm is None:
        return forecaster(group)
    answer = forecaster(rhythm.weekly_request(group))
    steps_axis = 1 if isinstance(answer, hubcore.Quantiles) else 2
    return replace(answer, values=rhythm.daily(answer.values, request.steps, steps_axis), nowcast=None)


def _joined(answers: dict[tuple[str, ...], Answer], request: hubcore.ForecastRequest) -> Answer:
    columns, first = request.history.columns, next(iter(answers.values()))
    values, nowcast = np.zeros((len(columns), *first.values.shape[1:])), None
    for locations, answer in answers.items():
        rows = columns.get_indexer(locations)
        values[rows] = answer.values
        if answer.nowcast is not None:  # only the daily reporters have one
            nowcast = np.full((len(columns), *answer.nowcast.shape[1:]), np.nan)
            nowcast[rows] = answer.nowcast
    return replace(first, values=values, nowcast=nowcast)
