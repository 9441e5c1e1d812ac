"""What a week costs: `score` and `run` on FluSight 2024-25 as CSV files, with and without the cache's help.

The yardstick is a process in which pyarrow.csv parses the same files on one thread. The cut in
../shared lost most of its samples, so some models get samples back, up to the real season's size.
"""

import os
import shutil
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from benchmarks.common import WORK, Measured, hubcore, measure, paper_hub

SEASON_BYTES = 670e6
TARGET, SAMPLES = "wk inc flu hosp", 100
LIMITS = {
    "score, empty cache": 1.5,
    "first run": 7,
    "run after one new round": 2.5,
    "run, nothing changed": 0.5,
}
YARDSTICK = """
import pathlib, sys, pyarrow.csv
for path in pathlib.Path(sys.argv[1]).glob("model-output/*/*.csv"):
    pyarrow.csv.read_csv(path, pyarrow.csv.ReadOptions(use_threads=False))
"""


def with_samples(rows: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    is_median = (rows["output_type"] == "quantile") & (rows["output_type_id"].astype(str) == "0.5")
    medians = rows[is_median & (rows["target"] == TARGET) & rows["horizon"].between(0, 3)]
    samples = medians.loc[medians.index.repeat(SAMPLES)]
    numbers = pd.Series(np.tile(np.arange(SAMPLES), len(medians)), samples.index).astype(str)
    drawn = {
        "output_type": "sample",
        "output_type_id": samples["location"].astype(str) + "_" + numbers,
        "value": (samples["value"] * rng.lognormal(0, 0.3, len(samples))).round(),
    }
    return pd.concat([rows, samples.assign(**drawn)])


def write_csv(rows: pd.DataFrame, path: Path) -> int:
    plain = rows.astype(dict.fromkeys(rows.select_dtypes("category"), str))
    table = pa.Table.from_pandas(plain, preserve_index=False)
    pyarrow.csv.write_csv(table, path, pyarrow.csv.WriteOptions(quoting_style="none"))
    return path.stat().st_size


def csv_season() -> Path:
    hub, draft = WORK / "flusight-csv", WORK / "flusight-csv-draft"
    if hub.exists():
        return hub
    shutil.rmtree(draft, ignore_errors=True)
    shutil.copytree(paper_hub("flusight"), draft, ignore=shutil.ignore_patterns("*hub*-*.*", ".hubcore"))
    sources, rng = sorted(draft.glob("model-output/*/*.parquet")), np.random.default_rng(0)

    def rows_of(path: Path) -> pd.DataFrame:
        return pyarrow.parquet.read_table(path).to_pandas().astype({"horizon": "Int32"})

    for path in sources:
        write_csv(rows_of(path), path.with_suffix(".csv"))
    size = sum(path.stat().st_size for path in draft.glob("model-output/*/*.csv"))
    for path in sources:
        if size < SEASON_BYTES and "sample" not in set((rows := rows_of(path))["output_type"]):
            size -= path.with_suffix(".csv").stat().st_size
            size += write_csv(with_samples(rows, rng), path.with_suffix(".csv"))
        path.unlink()
    return draft.rename(hub)


def linked_copy(source: Path, name: str) -> Path:
    """A hub and an empty cache of its own."""
    for folder in (WORK / name, WORK / f"{name}-cache"):
        shutil.rmtree(folder, ignore_errors=True)
    shutil.copytree(source, WORK / name, copy_function=os.link)
    time.sleep(2)  # files that are seconds old are always read again
    return WORK / name


def run(hub: Path) -> Measured:
    return hubcore(
        "run", "--hub", hub, "--jobs", 1, allowed_statuses=(0, 1), cache=WORK / f"{hub.name}-cache"
    )


def main() -> None:
    season, costs = csv_season(), {}
    yardsticks = [measure([sys.executable, "-c", YARDSTICK, season]).cpu_seconds]
    hub = linked_copy(season, "weekly")
    costs["score, empty cache"] = hubcore("score", "--hub", hub, "--target", TARGET, "--jobs", 1)
    costs["first run"] = run(hub)
    costs["run, nothing changed"] = run(hub)
    yardsticks.append(measure([sys.executable, "-c", YARDSTICK, season]).cpu_seconds)

    # The last round arrives with a release of the data that revises earlier weeks.
    hub = linked_copy(season, "weekly")
    last_round = max(path.name[:10] for path in hub.glob("model-output/*/*.csv"))
    arriving = [*hub.glob(f"model-output/*/{last_round}-*"), hub / "target-data/time-series.parquet"]
    for path in arriving:
        path.unlink()
    series = pd.read_parquet(season / "target-data/time-series.parquet")
    week_before = pd.Timestamp(last_round) - pd.Timedelta(weeks=1)
    series[pd.to_datetime(series["as_of"]) < week_before].to_parquet(arriving[-1])
    oracle = hub / "target-data/oracle-output.parquet"
    oracle.unlink()
    run(hub)
    arriving[-1].unlink()
    for path in [*arriving, oracle]:
        shutil.copyfile(season / path.relative_to(hub), path)
    costs["run after one new round"] = run(hub)
    yardsticks.append(measure([sys.executable, "-c", YARDSTICK, season]).cpu_seconds)

    megabytes = sum(path.stat().st_size for path in season.glob("model-output/*/*.csv")) / 1e6
    yardstick = float(np.median(yardsticks))
    print(f"pyarrow.csv on {megabytes:.0f} MB: {yardstick:.1f} CPU s (median of {np.round(yardsticks, 1)})")
    for name, limit in LIMITS.items():
        cost = costs[name]
        print(
            f"{name:25} {cost.cpu_seconds:5.1f} CPU s {cost.cpu_seconds / yardstick:5.2f} times "
            f"(target {limit}) {cost.peak_megabytes:5.0f} MB"
        )


if __name__ == "__main__":
    main()
