"""The CPU time of a `covidnearterm` forecast, as a multiple of the time to draw its random numbers."""

import sys
import time
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import hubcore
from benchmarks.common import paper_hub
from hubcore_plugins.forecasters.covidnearterm import covidnearterm

TARGET = 10
STEPS, PATHS, WINDOW = 28, 1000, 14
REPEATS = 100


def draw(rng: np.random.Generator, weighting: str) -> None:
    """What a forecast draws: errors, new ratios and, for one scheme, the ratios to drop."""
    rng.standard_normal((2 * STEPS - 1, PATHS))
    if weighting == "unweighted":
        rng.integers(WINDOW, size=(STEPS - 1, PATHS))


def median_seconds(*jobs: Callable[[], object]) -> np.ndarray:
    """Each job's time. They take turns, so that all meet the same load."""
    seconds = np.empty((REPEATS, len(jobs)))
    for repeat, index in np.ndindex(seconds.shape):
        start = time.thread_time()
        jobs[index]()
        seconds[repeat, index] = time.thread_time() - start
    return np.median(seconds, axis=0)


def main() -> None:
    census = hubcore.read_observations(paper_hub("ca-counties"))
    rng, rows = np.random.default_rng(0), []
    for location, last_day in [("06085", "2020-12-01"), ("06037", "2022-02-01")]:
        history = census.loc[:last_day, [location]]
        request = hubcore.ForecastRequest(history=history, steps=STEPS, levels=np.array([0.5]), rng=rng)
        for weighting in ("unweighted", "equal", "triangular"):
            with threadpool_limits(1):
                ours, floor = median_seconds(
                    partial(covidnearterm, request, weighting=weighting), partial(draw, rng, weighting)
                )
            rows.append((location, len(history), weighting, 1e3 * ours, 1e3 * floor, ours / floor))
    table = pd.DataFrame(rows, columns=["location", "days", "weighting", "forecast_ms", "random_ms", "ratio"])
    print(table.round(2).to_string(index=False))
    if table["ratio"].max() > TARGET:
        sys.exit(f"A forecast costs more than {TARGET} times its random numbers.")


if __name__ == "__main__":
    main()
