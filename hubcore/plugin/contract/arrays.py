"""The contracts of the two kinds of plugin that are pure functions of arrays: scorers and derivations."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from hubcore.plugin.contract.cases import CaseResult, call_purely, judged, require
from hubcore.plugin.contract.series import forecasts, ids_of
from hubcore.plugin.evaluation_kinds import Scorer
from hubcore.plugin.invoke import derived_results
from hubcore.plugin.model_kinds import Derivation, Trajectories

# A scorer gives one number for each forecast, from that forecast alone, in the declared direction.


_FORECASTS = 40
_SHARE_SETS = 5
_TRAJECTORY_STEPS = 3
_SPREAD = 0.15

Score = Callable[[np.ndarray, np.ndarray], np.ndarray]


def scorer_trials(plugin: Scorer, options: Mapping[str, Any]) -> Iterator[CaseResult]:
    output_type, rng = plugin.output_type, np.random.default_rng(0)
    if plugin.compositional:
        yield from _share_trials(plugin, partial(_scores, plugin, options), rng)
        return
    centres = rng.uniform(60, 180, (_FORECASTS, _TRAJECTORY_STEPS) if plugin.joint else _FORECASTS)
    truth = centres * rng.lognormal(0, _SPREAD, centres.shape)
    observed = forecasts(output_type, truth, 0) if output_type in ("pmf", "cdf") else truth
    zeros = forecasts(output_type, 0 * truth, 0)
    close = forecasts(output_type, centres, _SPREAD)
    # Far off, and where it can be, no wider: a part of a score, such as dispersion, must not improve.
    shifts = rng.choice([-50, 150], centres.shape)
    far = (
        forecasts(output_type, centres + shifts, _SPREAD)
        if output_type in ("pmf", "cdf")
        else close + shifts[..., None]
    )
    score = partial(_scores, plugin, options)

    ordinary = {
        "ordinary forecasts": partial(_require_finite, score, observed, close),
        "each forecast scored alone": partial(_require_separate, score, observed, close),
    }
    if plugin.lower_is_better is not None:
        ordinary["direction"] = partial(_require_direction, plugin, score, observed, close, far)
    if plugin.in_target_units and output_type not in ("pmf", "cdf"):
        ordinary["target units"] = partial(_require_units, score, observed, close)
    dirty = {
        "no spread": partial(score, observed, forecasts(output_type, centres, 0)),
        "perfect forecasts": partial(score, observed, forecasts(output_type, truth, 0)),
        "zeros": partial(score, zeros if output_type in ("pmf", "cdf") else 0 * truth, zeros),
    }
    for name, trial in (ordinary | dirty).items():
        yield judged(f"{output_type}: {name}", trial, may_refuse=name in dirty)


def _share_trials(plugin: Scorer, score: Score, rng: np.random.Generator) -> Iterator[CaseResult]:
    true_shares = np.array([0.7, 0.2, 0.1])
    counts = rng.multinomial(50, true_shares, _SHARE_SETS).astype(float)
    n_draws = len(ids_of(plugin.output_type))
    close = rng.dirichlet(100 * true_shares, (_SHARE_SETS, n_draws)).transpose(0, 2, 1)
    checks = {
        "ordinary shares": partial(_require_finite, score, counts, close),
        "each set of shares scored alone": partial(_require_separate, score, counts, close),
    }
    if plugin.lower_is_better is not None:
        checks["direction"] = partial(_require_direction, plugin, score, counts, close, close[:, ::-1])
    for name, trial in checks.items():
        yield judged(f"{plugin.output_type}: {name}", trial, may_refuse=False)


def _scores(
    plugin: Scorer, options: Mapping[str, Any], observed: np.ndarray, predicted: np.ndarray
) -> np.ndarray:
    result = call_purely(
        lambda arrays: plugin.function(*arrays, **options),
        lambda: (observed.copy(), predicted.copy(), ids_of(plugin.output_type)),
    )
    scores = np.asarray(result, dtype=float)
    wanted, each = (predicted.shape, "forecast and id") if plugin.per_id else (observed.shape[:1], "forecast")
    require(
        scores.shape == wanted, f"it returned the shape {scores.shape}, not {wanted} (one score a {each})"
    )
    return scores


def _require_finite(score: Score, observed: np.ndarray, predicted: np.ndarray) -> None:
    require(np.isfinite(score(observed, predicted)).all(), "it returned NaN or an infinite value")


def _require_separate(score: Score, observed: np.ndarray, predicted: np.ndarray) -> None:
    alone = [score(observed[[row]], predicted[[row]])[0] for row in range(3)]
    together = score(observed, predicted)[:3]
    require(np.allclose(alone, together, equal_nan=True), "a forecast's score depends on the other forecasts")


def _require_direction(
    plugin: Scorer, score: Score, observed: np.ndarray, close: np.ndarray, far: np.ndarray
) -> None:
    good, bad = score(observed, close).mean(), score(observed, far).mean()
    require(
        np.isclose(good, bad) or (good < bad) == plugin.lower_is_better,
        f"close forecasts score {good:.4g} and far ones {bad:.4g}; is lower_is_better the wrong way round?",
    )


def _require_units(score: Score, observed: np.ndarray, predicted: np.ndarray) -> None:
    require(
        np.allclose(score(10 * observed, 10 * predicted), 10 * score(observed, predicted), equal_nan=True),
        "ten times the values do not give ten times the score, but in_target_units=True",
    )


# A derivation gives one result for each trajectory, from that trajectory alone.


_TRAJECTORIES = 40
_DATES_IN_SPAN = {"target_date": 1, "change": 3, "season": 20}
_HORIZON = 1
_POPULATION = 2e6

Derive = Callable[[np.ndarray], np.ndarray]


def derivation_trials(plugin: Derivation, options: Mapping[str, Any]) -> Iterator[CaseResult]:
    shape = (_TRAJECTORIES, _DATES_IN_SPAN[plugin.span])
    paths = 200 * np.exp(np.random.default_rng(0).normal(0, 0.3, shape).cumsum(axis=1))
    derive = partial(_results, plugin, options)
    ordinary: dict[str, Callable[[], object]] = {
        "ordinary paths": partial(_require_results, derive, paths),
        "each trajectory alone": partial(_require_separate_paths, derive, paths),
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


def _require_separate_paths(derive: Derive, paths: np.ndarray) -> None:
    alone = [derive(paths[[row]])[0] for row in range(len(paths))]
    require(np.allclose(alone, derive(paths), equal_nan=True), "a result depends on the other trajectories")


def _require_no_results(derive: Derive, unobserved: np.ndarray) -> None:
    require(np.isnan(derive(unobserved)).all(), "it gave a result where nothing was observed; return NaN")
