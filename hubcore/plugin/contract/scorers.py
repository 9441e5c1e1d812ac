"""The scorer's contract: one number a forecast, from that forecast alone, in the declared direction."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from hubcore.plugin.contract.distributions import forecasts, ids_of
from hubcore.plugin.contract.trial import Outcome, call_purely, judged, require
from hubcore.plugin.kinds.scorer import Scorer

_FORECASTS = 40
_SHARE_SETS = 5
_TRAJECTORY_STEPS = 3
_SPREAD = 0.15

Score = Callable[[np.ndarray, np.ndarray], np.ndarray]


def trials(plugin: Scorer, options: Mapping[str, Any]) -> Iterator[Outcome]:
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


def _share_trials(plugin: Scorer, score: Score, rng: np.random.Generator) -> Iterator[Outcome]:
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
