"""The posterior and the speed of `sarix` beside NumPyro's NUTS, on four models of Reich et al.

Each side gives 1,000 draws. The sampling ratio sets our posterior against NUTS once it is compiled.
The round ratio sets our whole 28-day forecast against NUTS with its compiling, which JAX repeats for
each new length of data, so in every round of a backtest.
"""

import sys
import time
import timeit
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.stats import ks_2samp
from threadpoolctl import threadpool_limits

import hubcore
from benchmarks.common import ROOT, WORK, measure, paper_hub, peer_python
from hubcore_plugins.forecasters.sarix import (
    SarixOrder,
    differenced,
    model_inputs,
    regressions,
    sample_posterior,
    sarix,
)

SPEED_TARGET = 100
LARGEST_DISTANCE = 0.07  # Kolmogorov-Smirnov; 1,000 independent draws pass this by chance once in 9,000
ROUND = "2021-12-06"
REPEATS = 30
MODELS = [
    ("06", None, (1, 1, 1, 0)),
    ("06", "cases_test_dph", (2, 0, 0, 1)),
    ("25", "cases_report_csse", (4, 1, 0, 0)),
    ("25", "cases_test_dph", (1, 0, 1, 1)),
]


def request_for(location: str, indicator: str | None) -> hubcore.ForecastRequest:
    hub = paper_hub("ca-ma")
    history = hubcore.read_observations(hub).loc[:ROUND, [location]]
    signals = {}
    if indicator:
        rows = pd.read_parquet(hub / f"auxiliary-data/{indicator}.parquet").astype({"date": "datetime64[ns]"})
        signals[indicator] = rows.pivot(index="date", columns="location", values="value").loc[
            :ROUND, [location]
        ]
    rng = np.random.default_rng(0)
    return hubcore.ForecastRequest(
        history=history, steps=28, levels=np.array([0.5]), rng=rng, signals=signals
    )


def seconds_of(job: Callable[[], object]) -> float:
    with threadpool_limits(1):
        return timeit.timeit(job, timer=time.thread_time, number=REPEATS) / REPEATS


def compare(location: str, indicator: str | None, order: tuple[int, int, int, int]) -> dict[str, object]:
    request = request_for(location, indicator)
    series, _ = model_inputs(request, indicator, True, None)
    problem = regressions(differenced(series, SarixOrder(*order, 7))[-1], SarixOrder(*order, 7).lags)
    forecast_seconds = seconds_of(lambda: sarix(request, order=order, indicator=indicator))
    posterior_seconds = seconds_of(lambda: sample_posterior(problem, 1000, request.rng))
    posterior = sample_posterior(problem, 20_000, request.rng)
    ours = np.vstack([*posterior.coefficients, posterior.noise_scales, posterior.prior_scale]).T

    given, result = WORK / "sarix-problem.npz", WORK / "sarix-result.npz"
    np.savez(
        given,
        **{
            f"{name}{index}": part
            for index, pair in enumerate(problem)
            for name, part in zip("xy", pair, strict=True)
        },
    )
    measure([peer_python(), ROOT / "benchmarks/peers/numpyro_sarix.py", given, result])
    nuts = np.load(result)
    theirs = nuts["draws"]
    return {
        "location": location,
        "indicator": indicator or "none",
        "order": ",".join(map(str, order)),
        "means_apart_in_sd": np.abs((ours.mean(axis=0) - theirs.mean(axis=0)) / theirs.std(axis=0)).max(),
        "distance": ks_2samp(ours, theirs).statistic.max(),
        "posterior_ms": 1e3 * posterior_seconds,
        "forecast_ms": 1e3 * forecast_seconds,
        "nuts_sampling_s": float(nuts["sampling"]),
        "nuts_compiling_s": float(nuts["compiling"]),
        "nuts_ess": float(nuts["ess"]),
        "sampling_ratio": float(nuts["sampling"]) / posterior_seconds,
        "round_ratio": float(nuts["sampling"] + nuts["compiling"]) / forecast_seconds,
    }


def main() -> None:
    table = pd.DataFrame([compare(*model) for model in MODELS])
    print(table.round(3).to_string(index=False))
    if table["distance"].max() > LARGEST_DISTANCE:
        sys.exit("A posterior differs from that of NUTS.")
    if table["sampling_ratio"].min() < SPEED_TARGET:
        sys.exit(f"sarix is less than {SPEED_TARGET} times as fast as NUTS.")


if __name__ == "__main__":
    main()
