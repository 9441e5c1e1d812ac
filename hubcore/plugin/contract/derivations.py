"""The derivation's contract: one result for each trajectory, from that trajectory alone."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from hubcore.plugin.contract.trial import Outcome, call_purely, judged, require
from hubcore.plugin.invoke_derivation import derived_results
from hubcore.plugin.kinds.derivation import Derivation, Trajectories

_TRAJECTORIES = 40
_DATES_IN_SPAN = {"target_date": 1, "change": 3, "season": 20}
_HORIZON = 1
_POPULATION = 2e6

Derive = Callable[[np.ndarray], np.ndarray]


def trials(plugin: Derivation, options: Mapping[str, Any]) -> Iterator[Outcome]:
    shape = (_TRAJECTORIES, _DATES_IN_SPAN[plugin.span])
    paths = 200 * np.exp(np.random.default_rng(0).normal(0, 0.3, shape).cumsum(axis=1))
    derive = partial(_results, plugin, options)
    ordinary: dict[str, Callable[[], object]] = {
        "ordinary paths": partial(_require_results, derive, paths),
        "each trajectory alone": partial(_require_separate, derive, paths),
    }
    dirty: dict[str, Callable[[], object]] = {
        "nothing observed": partial(_require_no_results, derive, np.full(shape, np.nan)),
        "gaps": partial(derive, np.where(paths > 250, np.nan, paths)),
        "ties": partial(derive, np.full(shape, 7.0)),
        "zeros": partial(derive, np.zeros(shape)),
        "negative corrections": partial(derive, paths - 200),
    }
    for name, trial in (ordinary | dirty).items():
        yield judged(name, trial, may_refuse=name in dirty)


def _results(plugin: Derivation, options: Mapping[str, Any], values: np.ndarray) -> np.ndarray:
    def trajectories() -> Trajectories:
        return Trajectories(
            values=values.copy(),
            dates=np.datetime64("2024-11-02") + 7 * np.arange(values.shape[1]),
            horizon=None if plugin.span == "season" else _HORIZON,
            locations={"population": np.full(len(values), _POPULATION)},
        )

    return call_purely(partial(derived_results, plugin, options), trajectories)


def _require_results(derive: Derive, paths: np.ndarray) -> None:
    require(not np.isnan(derive(paths)).any(), "it returned NaN for a complete trajectory")


def _require_separate(derive: Derive, paths: np.ndarray) -> None:
    alone = [derive(paths[[row]])[0] for row in range(len(paths))]
    require(np.allclose(alone, derive(paths), equal_nan=True), "a result depends on the other trajectories")


def _require_no_results(derive: Derive, unobserved: np.ndarray) -> None:
    require(np.isnan(derive(unobserved)).all(), "it gave a result where nothing was observed; return NaN")
