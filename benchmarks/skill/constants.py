"""Check the constants of nowcast, pretrained's calibration and auto, leaving one study out.

Usage: python -m benchmarks.skill.constants [GROUP ...]

For each constant and study, the value is chosen from a small grid by its WIS on the other studies. The
study left out is then scored with it. A figure is WIS as a share of that with the shipped value, as the
geometric mean of the natural and the log scale. A figure above 1 shows how much the shipped value flatters.
"""

import argparse
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import wraps
from pkgutil import resolve_name
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd

import hubcore
from benchmarks.common import SHARED, paper_hub
from benchmarks.skill import delays
from benchmarks.skill.recorded import STUDIES, Round
from hubcore.numerics import pinball_loss
from hubcore.plugin.registry import registry, temporarily
from hubcore_plugins.forecasters.auto import auto
from hubcore_plugins.forecasters.nowcast import nowcast
from hubcore_plugins.forecasters.pretrained import pretrained

PACKAGE = "hubcore_plugins.forecasters"
SIGNALS = {"history": "history", "ili": "history", "ed": "indicator", "cases": "indicator"}
DELAYED = ("de-sari-2024", "dengue", "mpox", "mpox-onset", "daily-simulations", "weekly-simulations")


@dataclass(frozen=True)
class Group:
    """Constants, each with its other values, and the functions whose results do not depend on them."""

    forecaster: Callable[..., hubcore.Quantiles]
    studies: tuple[str, ...]
    steps: range  # that are scored; those up to 0 are nowcasts
    reused: tuple[str, ...]
    grid: dict[str, tuple[Any, ...]]


GROUPS = {
    "nowcast": Group(
        nowcast,
        (*DELAYED, "de-flu-2024"),
        range(-13, 1),
        ("nowcast.triangle:Triangle.of", "nowcast:for_each_location"),
        {
            "nowcast.model:_SELECTIVITY": (7, 60),
            "nowcast.model:_SMALL_COUNT": (5, 80),
            "nowcast.model:_OUTLIER": (0.25, 1),
            "nowcast.model:_LASTING_DRIFT": (0, 2),
            "nowcast.model:_SLIGHT_DRIFT_WEEKS": (0.02, 0.1),
            "nowcast.model:_STALL": (0.25, 0.6),
            "nowcast.model:_RECENT_WEEKS": (3, 12),
            "nowcast.model:_VARIANCE_POWER": (1.2, 1.8),
            "nowcast.model:_LARGEST_ERROR": (2, 5),
            "nowcast.model:_UNTESTED_LEVEL_SD": (0.25, 0.6),
            "nowcast.model:_UNTESTED_REPORT_SD": (0.4, 0.9),
            "nowcast.model:_LARGEST_TREND": (0.05, 0.3),
            "nowcast.model:_TAIL_DEGREES": (2, 6),
        },
    ),
    "forecast": Group(
        auto,
        DELAYED,
        range(-13, 15),
        ("nowcast:_final_values", "auto:_answer"),
        {
            "nowcast:_LARGEST_TREND_ERROR": (0, 0.12),
            "nowcast.model:_FORECAST_WEIGHT": (0, 1),
            "auto:_EARLY_SEIR": (0, 2),
        },
    ),
    "calibration": Group(
        pretrained,
        (*STUDIES, "eu-cases-2021", "eu-deaths-2021", "de-sari-2024", "california"),
        range(1, 5),
        (
            "nowcast:_final_values",
            *(f"pretrained.model:{f}" for f in ("panel_of", "described", "_replayed_terms")),
        ),
        {
            "pretrained.calibration:_CHANCE_GAIN": (0.2, 0.6, np.inf),
            "pretrained.calibration:_RIDGE": (0.005, 0.15),
            "pretrained.calibration:_LAG_SHARES": (np.array([1, 1, 0]) / 2, np.array([1, 2, 3, 2, 1]) / 9),
            "pretrained.calibration:_RATIO_WEEKS": (1, 4),
            "pretrained.calibration:_LASTING_GROWTH": (0, 0.9),
            "pretrained.calibration:_MOST_MISSES": (0.08, 0.12, 1),
            "pretrained.calibration:_MOST_MISSES_OF_A_MISFIT": (0.12, 1),
            "pretrained.calibration:_AIMED_COVERAGE": (0.95, 0.985),
        },
    ),
}


def hub_rounds(name: str) -> Iterator[Round]:
    """Yield a hub's rounds as auto is given them. The US total is not scored."""
    hub, requests = paper_hub(name), []
    target = "wk inc flu hosp" if name.startswith("flusight") else None
    options = {option: x for x, option in SIGNALS.items() if (hub / f"auxiliary-data/{x}.parquet").exists()}

    @wraps(auto)
    def keep(request: hubcore.ForecastRequest, **_: object) -> hubcore.Quantiles:
        signals = {option: request.signals[signal] for option, signal in options.items()}
        requests.append(replace(request, signals=signals))
        raise hubcore.Refusal("it only records")

    with temporarily(replace(registry().get(hubcore.Forecaster, "auto"), name="recorder", function=keep)):
        hubcore.forecast(hub, "bench-recorder", plugin="recorder", target=target, options=options, jobs=1)
    truth = hubcore.read_observations(hub, target=target).drop(columns="US", errors="ignore")
    return (with_truth(request, truth) for request in requests)


def california_rounds() -> Iterator[Round]:
    """Yield weekly rounds of the counties' patients with COVID-19, led by their cases. All data are final."""
    census, cases = (
        pd.read_parquet(SHARED / f"data/ca-counties/{name}.parquet")
        .astype({"date": "datetime64[ns]", "location": str, "value": float})
        .pivot(index="date", columns="location", values="value")
        .resample("W-SAT")
        for name in ("hospital_census", "cases")
    )
    truth = census.last()["2020-04-01":]
    led = cases.sum(min_count=7).reindex(columns=truth.columns)
    for day in pd.date_range("2021-04-03", "2022-09-24", freq="21D"):
        request = hubcore.ForecastRequest(
            history=truth[:day],
            steps=4,
            levels=delays.LEVELS,
            rng=np.random.default_rng(0),
            step_days=7,
            signals={"indicator": led[:day]},
        )
        yield with_truth(request, truth)


def with_truth(request: hubcore.ForecastRequest, truth: pd.DataFrame) -> Round:
    steps = np.arange(1 - request.reported_steps, request.steps + 1)
    dates = request.history.index[-1] + pd.to_timedelta(steps, "W")
    return Round(request, steps, truth.reindex(index=dates, columns=request.history.columns).to_numpy().T)


def rounds_of(study: str) -> Iterator[Round]:
    if study.endswith("-simulations"):
        kinds = [kind for kind in delays.SIMULATED if kind.split("-")[0] == study.split("-")[0]]
        return (round_ for kind in kinds for round_ in delays.replayed(kind, seeds=range(3)))
    if study in delays.LINE_LISTS:
        return iter(delays.replayed(study))
    return california_rounds() if study == "california" else hub_rounds(study)


def losses(group: Group, round_: Round, settings: list[tuple[str, Any]]) -> np.ndarray:
    """Return the pinball losses (settings, scales). The first setting's calls are replayed for the others."""
    results: list[Any] = []
    replay: Iterator[Any] | None = None

    def replacing(name: str, value: Any) -> Any:
        owner, _, attribute = f"{PACKAGE}.{name}".replace(":", ".").rpartition(".")
        return patch.object(resolve_name(owner), attribute, value)

    def reusing(function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            if replay is None:
                results.append(function(*arguments))
            return results[-1] if replay is None else next(replay)

        return call

    found, request = [], round_.request
    with ExitStack() as stack:
        for name in group.reused:
            stack.enter_context(replacing(name, reusing(resolve_name(f"{PACKAGE}.{name}"))))
        for setting in settings:
            with replacing(*setting):
                found.append(round_.quantiles(group.forecaster(request, **{x: x for x in request.signals})))
            replay = iter(results)
    scored = ~np.isnan(found[0].sum(-1) + round_.truth) & np.isin(round_.steps, group.steps)
    truth = round_.truth[scored].clip(0)
    scales = (np.asarray, np.log1p)
    return np.array(
        [[pinball_loss(f(truth), f(x[scored]), request.levels).sum() for f in scales] for x in found]
    )


def check(group: Group) -> None:
    settings = [(name, value) for name, values in group.grid.items() for value in values]
    shipped = (settings[0][0], resolve_name(f"{PACKAGE}.{settings[0][0]}"))
    logs = {}
    for study in group.studies:
        totals = sum(losses(group, round_, [shipped, *settings]) for round_ in rounds_of(study))
        logs[study] = np.log(totals[1:] / totals[0]).mean(axis=1)
    labels = [(name.split(":")[1], str(np.round(value, 3))) for name, value in settings]
    grid = pd.DataFrame(logs, index=pd.MultiIndex.from_tuples(labels))
    left_out = {}
    for name, values in grid.groupby(level=0, sort=False):
        candidates = np.vstack([np.zeros(len(logs)), values])
        chosen = (candidates.sum(axis=1, keepdims=True) - candidates).argmin(axis=0)
        left_out[name] = candidates[chosen, np.arange(len(logs))]
    tables = {"Each other value": grid, "Chosen on the other studies": pd.DataFrame(left_out, list(logs)).T}
    for title, table in tables.items():
        print(f"\n{title}\n{np.exp(table.assign(mean=table.mean(axis=1))).round(3).to_string()}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=f"by default {', '.join(GROUPS)}")
    chosen = parser.parse_args().groups or list(GROUPS)
    if not set(chosen) <= set(GROUPS):
        parser.error(f"the groups are {', '.join(GROUPS)}")
    for name in chosen:
        check(GROUPS[name])


if __name__ == "__main__":
    main()
