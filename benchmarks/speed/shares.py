"""Memory and time on the variant hub at ten times its cut: 30 rounds, each with its own versioned series."""

import datetime as dt
import json
import re
import shutil
import sys
import tarfile
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from benchmarks.common import SHARED, WORK, hubcore

COPIES, DAYS_APART = 10, 21
MOST_MEGABYTES = 1000
DATE = re.compile(r"\d{4}-\d\d-\d\d")
DATED_FOLDERS = ("model-output", "target-data", "auxiliary-data/unscored-location-dates")
COMMANDS = {
    "score the means": ["score"],
    "score the samples": ["score", "--output-type", "sample"],
    "pool one round": [
        *("ensemble", "bench-pool", "--plugin", "linear_pool", "--force", "--jobs", "1"),
        *("--where", "nowcast_date=2025-03-19"),
    ],
    "report": ["report"],
}


def earlier(text: str, days: int) -> str:
    return DATE.sub(lambda date: str(dt.date.fromisoformat(date[0]) - dt.timedelta(days)), text)


def copy_earlier(source: Path, destination: Path, days: int) -> None:
    destination.parent.mkdir(parents=True, exist_ok=True)
    if source.suffix == ".csv":
        destination.write_text(earlier(source.read_text(encoding="utf-8"), days), encoding="utf-8")
        return
    table = pq.ParquetFile(source).read()
    for place, field in enumerate(table.schema):
        if field.name.endswith("_date") or field.name == "as_of":
            numbers = table[place].cast(pa.date32()).cast(pa.int32())
            dates = pc.subtract(numbers, pa.scalar(days, pa.int32())).cast(pa.date32())
            table = table.set_column(place, field.name, dates.cast(field.type))
    pq.write_table(table, destination)


def tenfold_hub() -> Path:
    hub, cut = WORK / "variants-tenfold", WORK / "variants"
    if hub.exists():
        return hub
    with tarfile.open(SHARED / "zoo/variants.tar.xz") as archive:
        archive.extractall(WORK, filter="data")
    shutil.copytree(cut, hub)
    tasks = json.loads((cut / "hub-config/tasks.json").read_text(encoding="utf-8"))
    round_ids = {path.name[:10] for path in cut.glob("model-output/*/*")}
    kept = [
        r
        for r in tasks["rounds"]
        if set(r["model_tasks"][0]["task_ids"]["nowcast_date"]["required"]) & round_ids
    ]
    tasks["rounds"] = list(kept)
    for days in range(DAYS_APART, COPIES * DAYS_APART, DAYS_APART):
        tasks["rounds"] += json.loads(earlier(json.dumps(kept), days))
        for path in (path for folder in DATED_FOLDERS for path in (cut / folder).rglob("*.*")):
            copy_earlier(path, hub / earlier(path.relative_to(cut).as_posix(), days), days)
    (hub / "hub-config/tasks.json").write_text(json.dumps(tasks), encoding="utf-8")
    return hub


def main() -> None:
    if not SHARED.is_dir():
        sys.exit("This benchmark needs the reference data in ../shared.")
    hub = tenfold_hub()
    shutil.rmtree(hub / "model-output/bench-pool", ignore_errors=True)
    runs = {name: hubcore(*arguments, "--hub", hub) for name, arguments in COMMANDS.items()}
    costs = {name: {"CPU s": run.cpu_seconds, "MB": run.peak_megabytes} for name, run in runs.items()}
    print(pd.DataFrame(costs).T.round(0).astype(int))
    if any(run.peak_megabytes >= MOST_MEGABYTES for run in runs.values()):
        sys.exit(f"Over the target of {MOST_MEGABYTES:,} MB.")


if __name__ == "__main__":
    main()
