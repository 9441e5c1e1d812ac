"""Average the pretrained networks with models that are fitted to the hub, with no option to tune."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Annotated, Literal

import numpy as np

import hubcore

from ._cadence import QuantilesOrPaths, as_quantiles, for_each_location, with_weekly_reporters_apart
from ._series import count_unit, transformed, untransformed
from .arima import arima
from .boosted import HistorySignal, boosted
from .nowcast import Nowcast, on_corrected_reports
from .pretrained import FitTable, Indicator
from .seasonal import REACH_DAYS, like_past_seasons
from .seir import TargetMeasure, seir
from .thief import thief

if TYPE_CHECKING:
    import pandas as pd

Member = Literal["boosted", "seir", "thief", "arima", "pretrained"]

# By the days of a step: weights against 1 for pretrained, given ample data, and options that save work.
_WEIGHTS_BESIDE_PRETRAINED: dict[int, dict[Member, float]] = {
    7: {"boosted": 0.125},
    1: {"boosted": 0.3, "seir": 0.45},
}
_OPTIONS_BESIDE_PRETRAINED: dict[int, dict[Member, dict[str, int]]] = {
    7: {"boosted": {"trees": 20}},
    1: {"boosted": {"trees": 0}, "seir": {"paths": 200}},
}
_WEIGHTS_WITHOUT_A_FIT: dict[Member, float] = {"boosted": 2.0, "seir": 1.0}
_HALF_WEIGHT_WEEKS = 200  # weeks with a report above zero, summed over the locations
_EARLY_SEIR = 1.0  # the share by which seir's weight is higher on a hub without data
_MOST_DISSENT = 3  # the factor by which a member's quantile may differ from pretrained's


@with_weekly_reporters_apart
def auto(
    request: hubcore.ForecastRequest,
    *,
    history: HistorySignal = None,
    indicator: Indicator = None,
    measure: TargetMeasure = "admissions",
    nowcast: Nowcast = True,
    weights: Annotated[
        dict[Member, float] | None,
        hubcore.Option(
            "The forecasters to average, with their weights. By default mostly pretrained, "
            "with boosted as far as there are data for it, and seir on a daily hub.",
            minimum=0,
        ),
    ] = None,
    fit: FitTable = None,
) -> hubcore.Quantiles:
    """pretrained, averaged with models fitted to this hub, on corrected reports. It needs no tuning."""
    from .pretrained.model import forecast as pretrained

    if weights is not None and not any(weight > 0 for weight in weights.values()):
        raise hubcore.HubcoreError(f"weights={weights} is not valid. Give some member a weight above 0.")

    def averaged(corrected: hubcore.ForecastRequest, revisions: np.ndarray | None) -> hubcore.Quantiles:
        members: dict[Member, Callable[..., QuantilesOrPaths]] = {
            "boosted": partial(boosted, history=history),
            "seir": partial(seir, measure=measure),
            "thief": partial(for_each_location, thief),
            "arima": partial(for_each_location, arima),
            "pretrained": lambda asked: pretrained(asked, revisions, indicator, history, fit),
        }
        # Each member has a stream of its own, so that leaving one out does not change the others.
        streams = dict(zip(members, corrected.rng.spawn(len(members)), strict=True))

        def answer(name: Member, **options: int) -> hubcore.Quantiles:
            return _answer(partial(members[name], **options), replace(corrected, rng=streams[name]))

        if weights is not None:
            chosen = [(weight, answer(name)) for name, weight in weights.items() if weight > 0]
            return _mean(chosen, corrected.history.columns)
        return _default_mean(answer, corrected, history)

    return on_corrected_reports(request, nowcast, averaged)


def _answer(
    member: Callable[[hubcore.ForecastRequest], QuantilesOrPaths], request: hubcore.ForecastRequest
) -> hubcore.Quantiles:
    """Return a member's quantiles. If it refuses the request, it refuses every location."""
    try:
        return as_quantiles(member(request), request.levels)
    except hubcore.Refusal as refusal:
        locations = request.history.columns
        nothing = np.zeros((len(locations), request.steps, len(request.levels)))
        return hubcore.Quantiles(nothing, dict.fromkeys(locations, str(refusal)))


def _default_mean(
    answer: Callable[..., hubcore.Quantiles], request: hubcore.ForecastRequest, history: str | None
) -> hubcore.Quantiles:
    """Average the default members. boosted learns from the hub alone, so its weight grows with the data."""
    from .pretrained.model import SHIFTED

    anchor, locations = answer("pretrained"), request.history.columns
    has_fit = "fit" in anchor.provenance
    weights = dict(_WEIGHTS_BESIDE_PRETRAINED[request.step_days] if has_fit else _WEIGHTS_WITHOUT_A_FIT)
    series = [request.history, request.signals[history]] if history else [request.history]
    weeks = 1 + sum(int(frame.gt(0).resample("W").max().to_numpy().sum()) for frame in series)
    learned = weeks / (weeks + _HALF_WEIGHT_WEEKS)
    weights["boosted"] *= learned
    if has_fit and "seir" in weights:  # pretrained has little to be calibrated on, and seir needs little
        weights["seir"] *= 1 + _EARLY_SEIR * (1 - learned)
    if SHIFTED in anchor.provenance:  # the hub is unlike pretrained's epidemics, so its own data matter more
        weights["boosted"] *= 2
    if not has_fit:
        members = [(weight, answer(name)) for name, weight in weights.items()]
        return replace(_mean(members, locations), provenance={"fit": "none"})

    # Bound each member, so that one wild forecast cannot move the mean far.
    unit = count_unit(request.history.to_numpy())
    lowest, highest = anchor.values / _MOST_DISSENT, (anchor.values + unit) * _MOST_DISSENT
    members = [(1.0, anchor)]
    for name, weight in weights.items():
        member = answer(name, **_OPTIONS_BESIDE_PRETRAINED[request.step_days][name])
        members.append((weight, replace(member, values=member.values.clip(lowest, highest))))
    return _mean(members, locations)


def _mean(members: list[tuple[float, hubcore.Quantiles]], locations: pd.Index) -> hubcore.Quantiles:
    """Return the weighted mean of the quantiles' fourth roots, over the members that have each location."""
    weights = np.array([weight * ~locations.isin(list(member.refused)) for weight, member in members])
    roots = np.stack([transformed(member.values, "fourth_root") for _, member in members])
    totals = weights.sum(axis=0)
    means = (roots * (weights / np.where(totals > 0, totals, 1.0))[..., None, None]).sum(axis=0)
    refused = {location: members[0][1].refused[location] for location in locations[totals == 0]}
    provenance = {key: text for _, member in members for key, text in member.provenance.items()}
    notes = {location: note for _, member in members[::-1] for location, note in member.notes.items()}
    return hubcore.Quantiles(untransformed(means, "fourth_root"), refused, provenance=provenance, notes=notes)


@hubcore.hookimpl
def register_forecasters(register: Callable[[hubcore.Forecaster], None]) -> None:
    register(
        hubcore.Forecaster(
            "auto",
            auto,
            per_location=False,
            vintages=True,
            reach_days=REACH_DAYS,
            continues=like_past_seasons,
        )
    )
