"""The cost of report dates: ``predict`` and ``init`` on a million cases over three years of days."""

import shutil
import sys
from concurrent.futures import ProcessPoolExecutor

from benchmarks.common import WORK, hubcore

CASES, DAYS, COUNTIES = 1_000_000, 3 * 365, 10
MOST_MEGABYTES, MOST_RATIO = 1024, 3
WITH, WITHOUT = WORK / "with-report-dates.csv", WORK / "without-report-dates.csv"


def write_line_lists() -> None:
    """Yearly waves, reported after a week on average and sometimes after two months."""
    import numpy as np
    import pandas as pd

    rng, start = np.random.default_rng(0), np.datetime64("2022-01-01")
    weights = np.exp(1.5 * np.cos(2 * np.pi * np.arange(DAYS + 1) / 365))
    onset = rng.choice(DAYS + 1, 2 * CASES, p=weights / weights.sum())
    reported = onset + rng.negative_binomial(1.5, 0.17, len(onset))
    kept = np.flatnonzero(reported <= DAYS)[:CASES]
    counties = rng.choice([f"County {letter}" for letter in "ABCDEFGHIJ"[:COUNTIES]], CASES)
    cases = pd.DataFrame(
        {"onset_date": start + onset[kept], "report_date": start + reported[kept], "county": counties}
    )
    cases.to_csv(WITH, index=False)
    cases.drop(columns="report_date").to_csv(WITHOUT, index=False)


def main() -> None:
    WORK.mkdir(parents=True, exist_ok=True)
    with ProcessPoolExecutor(1) as pool:  # a command's peak memory would include that of this process
        pool.submit(write_line_lists).result()
    hub, missed = WORK / "delays-hub", []
    for label, command in {
        "predict": ["predict"],
        "predict --plugin baseline": ["predict", "--plugin", "baseline"],
        "init": ["init", hub, "--from"],
    }.items():
        runs = []
        for file in (WITHOUT, WITH):
            shutil.rmtree(hub, ignore_errors=True)
            runs.append(hubcore(*command, file))
        plain, delayed = runs
        ratio = delayed.cpu_seconds / plain.cpu_seconds
        print(
            f"{label}: {delayed.cpu_seconds:.1f} s of CPU and {delayed.peak_megabytes:.0f} MB with delays, "
            f"{plain.cpu_seconds:.1f} s and {plain.peak_megabytes:.0f} MB without; ratio {ratio:.2f}"
        )
        missed += [label] * (ratio > MOST_RATIO or delayed.peak_megabytes > MOST_MEGABYTES)
    print(f"The hub's time series has {(hub / 'target-data/time-series.csv').stat().st_size / 1e6:.1f} MB.")
    if missed:
        sys.exit(f"Over {MOST_RATIO} times the CPU time, or over {MOST_MEGABYTES} MB: {', '.join(missed)}")


if __name__ == "__main__":
    main()
