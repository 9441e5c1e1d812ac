"""The ensemble's contract: a valid forecast of each declared output type, near its members'."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from hubcore.errors import Refusal
from hubcore.plugin.contract.cases import CaseResult, call_purely, judged, require
from hubcore.plugin.contract.series import DRAWS, LAST_DATE, forecasts, ids_of
from hubcore.plugin.invoke import combined_values
from hubcore.plugin.model_kinds import Ensemble, EnsembleRequest, Members

_LOCATION_LEVELS = {"01": 70.0, "02": 110.0, "03": 160.0}
_PAST_ROUNDS = 6
_SAMPLES = (DRAWS // 2, DRAWS)
_TOLERANCE = 1e-6


@dataclass(frozen=True)
class _EnsembleCase:
    """Members that miss the truth by the factors ``biases``."""

    biases: tuple[float, ...] = (0.8, 0.95, 1.0, 1.1, 1.3)
    spread: float = 0.15
    scale: float = 1.0
    step_days: int = 7
    patchy: bool = False
    past_rounds: int = _PAST_ROUNDS
    truth_known: bool = True


_ORDINARY = {"weekly": _EnsembleCase(), "daily": _EnsembleCase(step_days=1)}
_DIRTY = {
    "members missing some tasks": _EnsembleCase(patchy=True),
    "one member": _EnsembleCase(biases=(1.0,)),
    "identical members": _EnsembleCase(biases=(1.0, 1.0, 1.0)),
    "no spread": _EnsembleCase(spread=0),
    "only zeros": _EnsembleCase(scale=0),
    "a wild member": _EnsembleCase(biases=(0.9, 1.0, 1.1, 1e4)),
    "first round": _EnsembleCase(past_rounds=0),
    "no truth yet": _EnsembleCase(truth_known=False),
}


def trials(plugin: Ensemble, options: Mapping[str, Any]) -> Iterator[CaseResult]:
    for output_type in plugin.output_types:
        for name, case in (_ORDINARY | _DIRTY).items():
            trial = partial(_try, plugin, options, output_type, case, name in _ORDINARY)
            yield judged(f"{output_type}: {name}", trial, may_refuse=name in _DIRTY)


def _try(
    plugin: Ensemble, options: Mapping[str, Any], output_type: str, case: _EnsembleCase, ordinary: bool
) -> None:
    lookback = plugin.lookback_days(options) if callable(plugin.lookback_days) else plugin.lookback_days
    past_type = output_type if output_type in ("mean", "median") else "quantile"

    def round_of(wanted_type: str, weeks_ago: int) -> Members:
        found = _members(wanted_type, case, weeks_ago)
        return _with_history(found, case, plugin.history_days) if plugin.history_days else found

    def request() -> EnsembleRequest:
        weeks = range(min(case.past_rounds, lookback // 7), 0, -1)
        return EnsembleRequest(
            members=round_of(output_type, 0),
            rng=np.random.default_rng(0),
            past=[round_of(past_type, weeks_ago) for weeks_ago in weeks],
            step_days=case.step_days,
            n_samples=_SAMPLES if output_type == "sample" else None,
        )

    combined = call_purely(partial(plugin.function, **options), request, twice=ordinary)
    members = _members(output_type, case, 0)
    values = combined_values(combined, members)
    answered = [task for task in range(len(values)) if task not in combined.refused]
    _require_valid(values[answered], output_type, ordinary)
    _require_near(values[answered], members.values[:, answered], output_type)
    if combined.weights is not None:
        require({"model_id", "weight"} <= set(combined.weights), "its weights lack model_id or weight")
        require((combined.weights["weight"] >= 0).all(), "it has a weight that is negative or NaN")
    if combined.refused:
        raise Refusal(next(iter(combined.refused.values())))


def _members(output_type: str, case: _EnsembleCase, weeks_ago: int) -> Members:
    rng = np.random.default_rng(weeks_ago)
    horizons = range(1, 5 if case.step_days == 7 else 8)
    tasks = pd.MultiIndex.from_product([list(_LOCATION_LEVELS), horizons], names=["location", "horizon"])
    table = tasks.to_frame(index=False).assign(reference_date=LAST_DATE - pd.Timedelta(weeks=weeks_ago))
    table["target_end_date"] = table["reference_date"] + pd.to_timedelta(
        table["horizon"] * case.step_days, "D"
    )
    levels = case.scale * table["location"].map(_LOCATION_LEVELS).to_numpy(dtype=float)
    values = forecasts(output_type, np.outer(case.biases, levels), case.spread)
    if case.patchy:
        values[0, : len(horizons)] = values[1:, -len(horizons) :] = np.nan
    known = (table["target_end_date"] <= LAST_DATE).to_numpy() & case.truth_known
    observed = np.where(known, levels * rng.lognormal(0, 0.15, len(levels)), np.nan)
    return Members(
        output_type=output_type,
        models=tuple(f"team-model{number}" for number in range(len(case.biases))),
        tasks=table,
        ids=ids_of(output_type),
        values=values,
        groups=pd.factorize(table["location"])[0] if output_type == "sample" else None,
        observed=observed if weeks_ago else None,
    )


def _with_history(members: Members, case: _EnsembleCase, days: int) -> Members:
    if not case.truth_known:
        return members
    last = members.tasks["reference_date"].iloc[0]
    dates = pd.date_range(end=last, periods=-(-days // case.step_days), freq=f"{case.step_days}D")
    noise = np.random.default_rng(0).lognormal(0, 0.15, (len(dates), len(_LOCATION_LEVELS)))
    history = case.scale * pd.DataFrame(_LOCATION_LEVELS, index=dates) * noise
    return replace(members, history=history, series=pd.factorize(members.tasks["location"])[0])


def _require_valid(values: np.ndarray, output_type: str, ordinary: bool) -> None:
    if output_type == "sample":
        draws = np.isfinite(values).sum(axis=1)
        fits = (draws >= _SAMPLES[0]) & (draws <= _SAMPLES[1])
        require(fits.all(), "it returned more or fewer draws than request.n_samples allows")
        values = values[~np.isnan(values)]
    require(np.isfinite(values).all(), "it returned NaN or an infinite value; a member may be NaN in a task")
    if output_type in ("quantile", "cdf"):
        falls = np.diff(values) < -_TOLERANCE * (1 + np.abs(values[:, 1:]))
        require(not falls.any(), f"its {output_type} values fall from one id to the next")
    if output_type in ("pmf", "cdf"):
        require((np.abs(values - 0.5) <= 0.5 + _TOLERANCE).all(), "it returned a probability outside 0 to 1")
    if output_type == "pmf" and ordinary:  # the core rescales them to add up to 1
        require(values.any(axis=1).all(), "its probabilities are all zero")


def _require_near(values: np.ndarray, members: np.ndarray, output_type: str) -> None:
    """Require each median to lie between half the lowest and twice the highest member's."""
    if output_type in ("pmf", "cdf"):
        return
    combined_median, theirs = np.nanmedian(values, axis=-1), np.median(members, axis=-1)
    near = (combined_median >= np.nanmin(theirs, axis=0) / 2 - 1) & (
        combined_median <= 2 * np.nanmax(theirs, axis=0) + 1
    )
    require(near.all(), "its forecast lies far outside the range of its members'")
