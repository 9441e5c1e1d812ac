"""Run a forecaster on a table's series, as it stood on some day."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from hubcore.errors import HubcoreError
from hubcore.numerics.quantiles import USUAL_LEVELS, even_draws
from hubcore.observations.vintages import Vintages, is_revised
from hubcore.plugin.declaration import parameters, resolve_options
from hubcore.plugin.invoke import answers, build_request, notes_on, quantiles_of
from hubcore.plugin.model_kinds import Forecaster, Paths
from hubcore.plugin.registry import PluginLike, find_plugin

LEVELS = np.array(USUAL_LEVELS)
NAMED_LEVELS = {"median": 0.5, "lower_50": 0.25, "upper_50": 0.75, "lower_95": 0.025, "upper_95": 0.975}
_DRAWS = 1000
_LONGEST_NOWCAST_DAYS = 364


@dataclass(frozen=True)
class Observations:
    """A table's series, and what its values can be."""

    vintages: Vintages
    step_days: int
    is_count: bool
    lowest: float
    highest: float
    population: Mapping[str, float]
    names: Mapping[str, str]  # of locations that the table gives by code
    suppressed: pd.DataFrame  # dates × locations of the latest version: whether the value is a stand-in

    @property
    def unit(self) -> str:
        return "day" if self.step_days == 1 else "week"

    def possible(self, values: np.ndarray) -> np.ndarray:
        """Return the nearest values that the series can have."""
        values = np.clip(values, self.lowest, self.highest)
        return np.rint(values) if self.is_count else values


@dataclass(frozen=True)
class Prediction:
    """By location: ``quantiles`` (steps, levels), equally likely ``draws`` (steps, n), or a failure.

    ``nowcast`` has the same for the final values of the last reported dates, if the forecaster gave any.
    """

    dates: pd.DatetimeIndex
    quantiles: dict[str, np.ndarray] = field(default_factory=dict)
    draws: dict[str, np.ndarray] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)
    notes: dict[str, list[str]] = field(default_factory=dict)  # the locations that need each warning
    nowcast: "Prediction | None" = None

    def chance_above(self, location: str, threshold: float, is_count: bool) -> np.ndarray:
        draws = self.draws.get(location)
        if draws is None:
            draws = even_draws(self.quantiles[location], LEVELS, _DRAWS)
        return ((np.rint(draws) if is_count else draws) > threshold).mean(axis=1)


@dataclass(frozen=True)
class Model:
    """A forecaster with its options, to run on a table."""

    plugin: Forecaster
    options: Mapping[str, Any]
    seed: int = 0
    debug: bool = False

    def forecast(self, observed: Observations, steps: int, day: dt.date | None = None) -> Prediction:
        """Forecast the next steps from what was known at the end of ``day`` (default: all data)."""
        history = observed.vintages.known_by(day)
        step = pd.Timedelta(days=observed.step_days)
        result = Prediction(pd.date_range(history.index[-1] + step, periods=steps, freq=step, unit="ns"))
        stream_key = (self.seed, self.plugin.name, f"{history.index[-1]:%Y-%m-%d}")
        can_nowcast = self.plugin.vintages and observed.vintages.versioned and day is None
        request = build_request(
            observed.vintages,
            day,
            history,
            stream_key,
            steps=steps,
            step_days=observed.step_days,
            levels=LEVELS,
            population=observed.population,
            with_vintages=self.plugin.vintages,
            reported_steps=_LONGEST_NOWCAST_DAYS // observed.step_days if can_nowcast else 0,
        )
        locations, nowcasts = list(observed.vintages.locations), {}
        for location, answer in answers(
            self.plugin, self.options, request, locations, stream_key, debug=self.debug
        ):
            if isinstance(answer, str):
                result.failures[location] = answer
                continue
            for note in notes_on(self.plugin, request, location, answer):
                result.notes.setdefault(note, []).append(location)
            if isinstance(answer, Paths):
                result.draws[location] = answer.values.T
            result.quantiles[location] = observed.possible(quantiles_of(answer, LEVELS))
            if answer.nowcast is not None:
                nowcasts[location] = observed.possible(answer.nowcast)
        if not nowcasts:
            return result
        reports = history[list(result.quantiles)].tail(request.reported_steps)
        return replace(result, nowcast=_nowcast(reports, nowcasts, 7 // observed.step_days))


def _nowcast(reports: pd.DataFrame, nowcasts: Mapping[str, np.ndarray], week: int) -> Prediction:
    """Return the nowcast of the last week, and from the first date that is expected to change.

    Where a location has no nowcast for a date, its report stands.
    """
    quantiles = np.repeat(reports.to_numpy().T[..., None], len(LEVELS), axis=2)
    for own, location in zip(quantiles, reports, strict=True):
        if location in nowcasts:
            np.copyto(own, nowcasts[location], where=~np.isnan(nowcasts[location]))
    is_shown = np.logical_or.reduce(is_revised(reports.to_numpy().T, named_levels(quantiles)["median"]))
    is_shown[-week:] = True
    first = is_shown.argmax()
    return Prediction(reports.index[first:], dict(zip(reports, quantiles[:, first:], strict=True)))


def find_model(
    given: PluginLike, options: Mapping[str, Any] | None = None, seed: int = 0, debug: bool = False
) -> Model:
    plugin = find_plugin(Forecaster, given)
    for option, parameter in parameters(plugin).items():
        if parameter.option.signal and (options or {}).get(option):
            raise HubcoreError(
                f"The option {option} of {plugin.name} names a signal, and only a hub has signals. "
                "Leave it out, or start a hub with `hubcore init`."
            )
    return Model(plugin, resolve_options(plugin, options), seed, debug)


def named_levels(quantiles: np.ndarray) -> dict[str, np.ndarray]:
    """Return the median and the ends of the 50% and 95% intervals, from quantiles (..., levels)."""
    return {name: quantiles[..., USUAL_LEVELS.index(level)] for name, level in NAMED_LEVELS.items()}
