"""arima and thief beside statsforecast's AutoARIMA on us-covid: CPU time, and WIS on a sample.

statsforecast needs about seven minutes for the WIS sample, so its quantiles are kept for the next
run. Times are measured afresh on every run, after a first call that loads or compiles the code.
"""

import hashlib
import json
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import hubcore
from benchmarks.common import ROOT, WORK, measure, paper_hub, peer_python
from hubcore_plugins.forecasters.arima import arima
from hubcore_plugins.forecasters.thief import level_spans, summed, thief

LEVELS = [0.01, 0.025, *(step / 20 for step in range(1, 20)), 0.975, 0.99]
HORIZONS = 28
SAMPLE_SIZE = 208  # each of the 52 locations four times, spread evenly over the rounds
LOCATION_STRIDE = 23  # shares no factor with 52
TIMED_AT_PERIOD_7 = slice(6, None, 13)
TIMED_ON_HIERARCHY = slice(26, None, 51)
PEER_LIMIT_SECONDS = 20  # one search at period 42 can take minutes; stopping it only lowers our ratio


@dataclass(frozen=True)
class Case:
    request: hubcore.ForecastRequest
    observed: np.ndarray  # at the last steps; NaN beyond the data


def sample() -> list[Case]:
    table = pd.read_parquet(paper_hub("us-covid") / "target-data/time-series.parquet")
    *vintages, (_, truth) = (
        (as_of, rows.pivot(index="target_end_date", columns="location", values="observation"))
        for as_of, rows in table[table["location"] != "US"].groupby("as_of")
    )
    cases = []
    for index in range(SAMPLE_SIZE):
        sunday, known = vintages[index * len(vintages) // SAMPLE_SIZE]
        location = truth.columns[index * LOCATION_STRIDE % truth.shape[1]]
        history = known[[location]].dropna()
        targets = pd.date_range(sunday, periods=HORIZONS + 2).date[2:]
        request = hubcore.ForecastRequest(
            history=history.set_axis(pd.to_datetime(history.index)),
            steps=(targets[-1] - history.index[-1]).days,
            levels=np.array(LEVELS),
            rng=np.random.default_rng(0),
        )
        cases.append(Case(request, truth[location].reindex(targets).to_numpy()))
    return cases


def peer_input(case: Case, span: int, top: int, steps: int) -> dict[str, Any]:
    values = summed(case.request.series.to_numpy() ** 0.25, span)
    return {"values": values.tolist(), "season": top // span, "steps": steps // span, "levels": LEVELS}


def at_period_7(cases: list[Case]) -> str:
    return json.dumps([peer_input(case, 1, 7, case.request.steps) for case in cases])


def on_hierarchy(cases: list[Case]) -> str:
    levels = [peer_input(case, span, 42, 42) for case in cases for span in level_spans(6, 1)]
    return json.dumps([level | {"limit": PEER_LIMIT_SECONDS} for level in levels])


def run_peer(inputs: str) -> str:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "cases.json").write_text(inputs)
        script = ROOT / "benchmarks/peers/auto_arima.py"
        return measure([peer_python(), script, Path(folder, "cases.json")]).stdout


def field(name: str, peer_output: str) -> list[Any]:
    return [json.loads(line)[name] for line in peer_output.splitlines()]


def mean_wis(cases: list[Case], forecasts: list[np.ndarray]) -> float:
    excess = np.array([q[-HORIZONS:] - c.observed[:, None] for c, q in zip(cases, forecasts, strict=True)])
    return float(np.nanmean(2 * ((excess >= 0) - np.array(LEVELS)) * excess))


def compare_wis(cases: list[Case]) -> None:
    inputs = at_period_7(cases)
    kept = WORK / f"statsforecast-{hashlib.sha256(inputs.encode()).hexdigest()[:12]}.jsonl"
    if not kept.exists():
        kept.write_text(run_peer(inputs))
    theirs = mean_wis(cases, [np.maximum(roots, 0) ** 4 for roots in field("quantiles", kept.read_text())])
    ours = mean_wis(cases, [arima(case.request).values for case in cases])
    print(
        f"WIS on {len(cases)} forecasts: arima {ours:.2f}, statsforecast {theirs:.2f} "
        f"({ours / theirs - 1:+.1%}; target: at most +3%)"
    )


def compare_time(forecaster: Callable[..., object], cases: list[Case], inputs: str, target: int) -> None:
    output = run_peer(inputs)
    theirs, stopped = sum(field("seconds", output)) / len(cases), field("quantiles", output).count(None)
    forecaster(cases[0].request)
    start = time.process_time()
    for case in cases:
        forecaster(case.request)
    ours = (time.process_time() - start) / len(cases)
    print(
        f"CPU time a forecast, on {len(cases)} series: {forecaster.__name__} {ours * 1000:.1f} ms, "
        f"statsforecast {theirs:.2f} s "
        f"({theirs / ours:,.0f} times; target: {target}; {stopped} of its searches stopped early)"
    )


def main() -> None:
    cases = sample()
    compare_wis(cases)
    compare_time(arima, cases[TIMED_AT_PERIOD_7], at_period_7(cases[TIMED_AT_PERIOD_7]), 30)
    compare_time(thief, cases[TIMED_ON_HIERARCHY], on_hierarchy(cases[TIMED_ON_HIERARCHY]), 300)


if __name__ == "__main__":
    main()
