"""Run a forecaster on a table's series, as it stood on some day."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from hubcore.errors import HubcoreError
from hubcore.numerics.quantiles import USUAL_LEVELS, even_draws, sorted_quantiles
from hubcore.observations.vintages import Vintages
from hubcore.plugin.given import PluginLike, find_plugin
from hubcore.plugin.invoke import answers, random_stream
from hubcore.plugin.kinds.forecaster import Forecaster, ForecastRequest, Paths
from hubcore.plugin.options import parameters, resolve_options

LEVELS = np.array(USUAL_LEVELS)
NAMED_LEVELS = {"median": 0.5, "lower_50": 0.25, "upper_50": 0.75, "lower_95": 0.025, "upper_95": 0.975}
_DRAWS = 1000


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


@dataclass(frozen=True)
class Forecast:
    """By location: ``quantiles`` (steps, levels), equally likely ``draws`` (steps, n), or a failure."""

    dates: pd.DatetimeIndex
    quantiles: dict[str, np.ndarray] = field(default_factory=dict)
    draws: dict[str, np.ndarray] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)

    def chance_above(self, location: str, threshold: float, is_count: bool) -> np.ndarray:
        draws = self.draws.get(location)
        if draws is None:
            draws = even_draws(self.quantiles[location], LEVELS, _DRAWS)
        return ((np.rint(draws) if is_count else draws) > threshold).mean(axis=1)


@dataclass(frozen=True)
class Model:
    plugin: Forecaster
    options: Mapping[str, Any]
    seed: int = 0

    def forecast(self, observed: Observations, steps: int, day: dt.date | None = None) -> Forecast:
        """The next steps from what was known at the end of ``day`` (default: from all of the table)."""
        history = observed.vintages.known_by(day)
        step = pd.Timedelta(days=observed.step_days)
        result = Forecast(pd.date_range(history.index[-1] + step, periods=steps, freq=step, unit="ns"))
        stream_key = (self.seed, self.plugin.name, f"{history.index[-1]:%Y-%m-%d}")
        request = ForecastRequest(
            history=history,
            steps=steps,
            levels=LEVELS,
            rng=random_stream(*stream_key),
            step_days=observed.step_days,
            cutoff=day,
            population={name: observed.population.get(name, np.nan) for name in history.columns},
            vintages=observed.vintages.log(day) if self.plugin.vintages else None,
        )
        locations = list(observed.vintages.locations)
        for location, answer in answers(self.plugin, self.options, request, locations, stream_key):
            if isinstance(answer, str):
                result.failures[location] = answer
                continue
            quantiles = answer.values
            if isinstance(answer, Paths):
                result.draws[location] = draws = np.sort(answer.values.T)
                quantiles = sorted_quantiles(draws, LEVELS) if answer.quantiles is None else answer.quantiles
            quantiles = np.clip(quantiles, observed.lowest, observed.highest)
            result.quantiles[location] = np.rint(quantiles) if observed.is_count else quantiles
        return result


def find_model(given: PluginLike, options: Mapping[str, Any] | None = None, seed: int = 0) -> Model:
    plugin = find_plugin(Forecaster, given)
    for option, parameter in parameters(plugin).items():
        if parameter.option.signal and (options or {}).get(option):
            raise HubcoreError(
                f"The option {option} of {plugin.name} names a signal, and only a hub has signals. "
                "Leave it out, or start a hub with `hubcore init`."
            )
    return Model(plugin, resolve_options(plugin, options), seed)


def named_levels(quantiles: np.ndarray) -> dict[str, np.ndarray]:
    """The median and the ends of the 50% and 95% intervals, from quantiles (..., levels)."""
    return {name: quantiles[..., USUAL_LEVELS.index(level)] for name, level in NAMED_LEVELS.items()}
