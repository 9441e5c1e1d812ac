"""What a week costs: `score` and `run` on FluSight 2024-25 as CSV files, with and without the cache's help.

The yardstick is a process in which pyarrow.csv parses the same files on one thread. The cut in
../shared has half of the real season's bytes. The argument says how the rest is made up:

    samples   some models get simulated samples back (the default)
    repeats   the one round that is whole, as the teams wrote it, in every week

Either way, one model in seven writes its columns in one of the ORDERS, as real teams do.
"""

import itertools
import os
import re
import shutil
import sys
import time
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from benchmarks.common import WORK, Measured, hubcore, measure, paper_hub

SEASON_BYTES, WHOLE_ROUND = 670e6, "2025-01-11"
TARGET, SAMPLES, TRIALS = "wk inc flu hosp", 100, 3
# Orders of real FluSight files that do not end in output_type_id and value.
ORDERS = [
    "reference_date target target_end_date location output_type output_type_id value horizon",
    "reference_date target horizon target_end_date output_type output_type_id value location",
    "location horizon output_type_id value target_end_date reference_date output_type target",
    "horizon location output_type output_type_id reference_date target target_end_date value",
]
LIMITS = {
    "score, empty cache": 1.5,
    "first run": 7,
    "run after one new round": 2.5,
    "the same with revised data": 2.5,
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


def rows_of(path: Path) -> pd.DataFrame:
    return pyarrow.parquet.read_table(path).to_pandas().astype({"horizon": "Int32"})


def size_of(hub: Path) -> int:
    return sum(path.stat().st_size for path in hub.glob("model-output/*/*.csv"))


def add_samples(hub: Path) -> None:
    size, rng = size_of(hub), np.random.default_rng(0)
    for path in sorted(hub.glob("model-output/*/*.parquet")):
        if size < SEASON_BYTES and "sample" not in set((rows := rows_of(path))["output_type"]):
            size -= path.with_suffix(".csv").stat().st_size
            size += write_csv(with_samples(rows, rng), path.with_suffix(".csv"))


def repeat_round(hub: Path) -> None:
    """Dates move, but not those of ids, and quotes, line ends and the order of rows and columns stay."""
    rounds = {path.name[:10] for path in hub.glob("model-output/*/*.csv")}
    whole = {path: path.read_bytes() for path in hub.glob(f"model-output/*/{WHOLE_ROUND}-*.csv")}
    for path in hub.glob("model-output/*/*.csv"):
        path.unlink()
    for path, data in whole.items():
        place = data[: data.index(b"output_type_id")].count(b",")
        marked = re.sub(rb'(?m)^((?:[^,\n]*,){%d}"?\d{4})-' % place, rb"\1~", data)
        for round_id in rounds:
            shift, moved = pd.Timestamp(round_id) - pd.Timestamp(WHOLE_ROUND), marked
            for day in set(re.findall(rb"20\d\d-\d\d-\d\d", marked)):
                moved = moved.replace(day, f"{pd.Timestamp(day.decode()) + shift:%Y~%m-%d}".encode())
            path.with_name(path.name.replace(WHOLE_ROUND, round_id)).write_bytes(moved.replace(b"~", b"-"))


def reorder_columns(hub: Path) -> None:
    """Rewrite the files of models in the usual order until one model in seven has another."""
    folders = sorted({path.parent for path in hub.glob("model-output/*/*.csv")})
    ends = {folder: next(folder.glob("*.csv")).read_bytes().partition(b"\n")[0] for folder in folders}
    usual = [f for f in folders if ends[f].replace(b'"', b"").strip().endswith(b"output_type_id,value")]
    missing = max(len(folders) // 7 - (len(folders) - len(usual)), 0)
    for folder, order in zip(usual[::7][:missing], itertools.cycle(ORDERS)):
        for path in folder.glob("*.csv"):
            write_csv(pd.read_csv(path, dtype=str, keep_default_na=False)[order.split()], path)


def csv_season(kind: str) -> Path:
    hub, draft = WORK / f"flusight-{kind}-reordered", WORK / "flusight-draft"
    if hub.exists():
        return hub
    shutil.rmtree(draft, ignore_errors=True)
    shutil.copytree(paper_hub("flusight"), draft, ignore=shutil.ignore_patterns("*hub*-*.*", ".hubcore"))
    sources = list(draft.glob("model-output/*/*.parquet"))
    for path in sources:
        write_csv(rows_of(path), path.with_suffix(".csv"))
    {"samples": add_samples, "repeats": repeat_round}[kind](draft)
    reorder_columns(draft)
    for path in sources:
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


def week(season: Path, *, with_data: bool) -> Path:
    """A hub that has run, and to which the last round then came, perhaps with data that revise all weeks."""
    hub = linked_copy(season, "weekly")
    last_round = max(path.name[:10] for path in hub.glob("model-output/*/*.csv"))
    series, oracle = (hub / f"target-data/{name}.parquet" for name in ("time-series", "oracle-output"))
    arriving = [*hub.glob(f"model-output/*/{last_round}-*"), *[series, oracle] * with_data]
    for path in arriving:
        path.unlink()
    if with_data:
        rows = pd.read_parquet(season / series.relative_to(hub))
        rows[pd.to_datetime(rows["as_of"]) < pd.Timestamp(last_round) - pd.Timedelta(weeks=1)].to_parquet(
            series
        )
    run(hub)
    for path in arriving:
        shutil.copyfile(season / path.relative_to(hub), path)
    return hub


def trial(season: Path) -> Iterator[tuple[str, Measured]]:
    """Each command's cost, with the yardstick's in between."""

    def yardstick() -> tuple[str, Measured]:
        return "pyarrow.csv", measure([sys.executable, "-c", YARDSTICK, season])

    hub = linked_copy(season, "weekly")
    yield yardstick()
    yield "score, empty cache", hubcore("score", "--hub", hub, "--target", TARGET, "--jobs", 1)
    yield "first run", run(hub)
    yield "run, nothing changed", run(hub)
    yield yardstick()
    yield "run after one new round", run(week(season, with_data=False))
    yield "the same with revised data", run(week(season, with_data=True))
    yield yardstick()


def main() -> None:
    season, costs = csv_season(sys.argv[1] if sys.argv[1:] else "samples"), defaultdict(list)
    for _ in range(TRIALS):
        for name, cost in trial(season):
            costs[name].append(cost)
    seconds = {name: [cost.cpu_seconds for cost in of_name] for name, of_name in costs.items()}
    print(f"{size_of(season) / 1e6:.0f} MB of CSV. CPU seconds, the median and the range:")
    for name, times in seconds.items():
        ratio = np.median(times) / np.median(seconds["pyarrow.csv"])
        print(
            f"{name:27} {np.median(times):5.1f} ({min(times):.1f}-{max(times):.1f}) {ratio:5.2f} times "
            f"(target {LIMITS.get(name)}) {max(cost.peak_megabytes for cost in costs[name]):5.0f} MB"
        )


if __name__ == "__main__":
    main()
