"""A forecast from the data alone: correct the latest reports, then average unlike models."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Annotated, Literal

import numpy as np

import hubcore

from ._locations import as_quantiles, for_each_location
from ._series import transformed, untransformed
from .arima import arima
from .boosted import History, boosted
from .nowcast import corrected_history
from .seir import Measure, seir
from .thief import thief

Member = Literal["boosted", "seir", "thief", "arima"]

_BOOSTED_WEIGHT = 2.0  # with ample data, against 1 for seir
_HALF_WEIGHT_WEEKS = 200  # weeks with a report above zero, summed over the locations


def auto(
    request: hubcore.ForecastRequest,
    *,
    history: History = None,
    measure: Measure = "admissions",
    nowcast: Annotated[
        bool, hubcore.Option("Correct the latest reports first, if the hub keeps vintages.")
    ] = True,
    weights: Annotated[
        dict[Member, float] | None,
        hubcore.Option(
            "The forecasters to average, with their weights. "
            "By default {boosted: 2, seir: 1}, with less for boosted where data are few.",
            minimum=0,
        ),
    ] = None,
) -> hubcore.Quantiles:
    """The average of boosted and seir, on reports corrected by nowcast. It needs no tuning."""
    weights = _default_weights(request, history) if weights is None else weights
    if not any(weight > 0 for weight in weights.values()):
        raise hubcore.HubcoreError(f"weights={weights} is not valid. Give some member a weight above 0.")
    request = replace(
        request, history=corrected_history(request) if nowcast else request.history, vintages=None
    )
    members: dict[Member, Callable[[hubcore.ForecastRequest], hubcore.Quantiles | hubcore.Paths]] = {
        "boosted": partial(boosted, history=history),
        "seir": partial(seir, measure=measure),
        "thief": partial(for_each_location, thief),
        "arima": partial(for_each_location, arima),
    }
    locations = request.history.columns
    sums = np.zeros((len(locations), request.steps, len(request.levels)))
    totals = np.zeros(len(locations))
    reasons: dict[str, str] = {}
    # Each member has a stream of its own, so that leaving one out does not change the others.
    for (name, member), rng in zip(members.items(), request.rng.spawn(len(members)), strict=True):
        if weights.get(name, 0) <= 0:
            continue
        try:
            answer = as_quantiles(member(replace(request, rng=rng)), request.levels)
        except hubcore.Refusal as refusal:
            reasons |= dict.fromkeys(locations, str(refusal))
            continue
        reasons |= answer.refused
        answered = ~locations.isin(list(answer.refused))
        sums[answered] += weights[name] * transformed(answer.values[answered], "fourth_root")
        totals[answered] += weights[name]
    means = sums / np.where(totals > 0, totals, 1.0)[:, None, None]
    refused = {location: reasons[location] for location in locations[totals == 0]}
    return hubcore.Quantiles(untransformed(means, "fourth_root"), refused)


def _default_weights(request: hubcore.ForecastRequest, history: str | None) -> dict[Member, float]:
    """seir brings its own idea of an epidemic, but boosted has to learn one from the data."""
    series = [request.history, request.signals[history]] if history else [request.history]
    weeks = 1 + sum(int(frame.gt(0).resample("W").max().to_numpy().sum()) for frame in series)
    return {"boosted": _BOOSTED_WEIGHT * weeks / (weeks + _HALF_WEIGHT_WEEKS), "seir": 1.0}


@hubcore.hookimpl
def register_forecasters(register: Callable[[hubcore.Forecaster], None]) -> None:
    register(hubcore.Forecaster("auto", auto, per_location=False, vintages=True))
