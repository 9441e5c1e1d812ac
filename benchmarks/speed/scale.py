"""validate, score, ensemble and report on CSV hubs of ten times the FluSight season.

Each large hub takes about 4 GB of disk, and is removed afterwards. Name sizes to run only those.
"""

import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
from scipy.stats import norm

from benchmarks.common import ROOT, WORK, hubcore

SIZES = {"usual": (28, 53), "long": (280, 53), "wide": (5, 3100)}  # rounds, locations
MODELS, HORIZONS = 40, 4
LEVELS = [0.01, 0.025, *(round(0.05 * step, 2) for step in range(1, 20)), 0.975, 0.99]
COMMANDS = {
    "validate": ["validate"],
    "score": ["score", "--baseline", "team0-baseline"],
    "report": ["report"],
    "ensemble": ["ensemble", "hub-median", "--jobs", 1],
}


def write_config(hub: Path, weeks: list[str], rounds: list[str], locations: list[str]) -> None:
    admin = json.loads((ROOT / "hub-config/admin.json").read_text()) | {"file_format": ["csv"]}
    values = {"reference_date": rounds, "target": ["cases"], "horizon": list(range(HORIZONS))}
    values |= {"location": locations, "target_end_date": weeks}
    about = {
        "target_id": "cases",
        "target_name": "cases",
        "target_units": "count",
        "target_type": "continuous",
    }
    quantile = {
        "output_type_id": {"required": LEVELS},
        "is_required": True,
        "value": {"type": "double", "minimum": 0},
    }
    task = {
        "task_ids": {name: {"required": None, "optional": listed} for name, listed in values.items()},
        "output_type": {"quantile": quantile},
        "target_metadata": [
            about | {"target_keys": {"target": "cases"}, "is_step_ahead": True, "time_unit": "week"}
        ],
    }
    due = {"relative_to": "reference_date", "start": -6, "end": -3}
    tasks = {
        "schema_version": admin["schema_version"].replace("admin", "tasks"),
        "rounds": [
            {
                "round_id_from_variable": True,
                "round_id": "reference_date",
                "model_tasks": [task],
                "submissions_due": due,
            }
        ],
    }
    names = {"team_abbr": {"type": "string"}, "model_abbr": {"type": "string"}}
    (hub / "hub-config").mkdir(parents=True)
    for name, document in {
        "admin": admin,
        "tasks": tasks,
        "model-metadata-schema": {"properties": names},
    }.items():
        (hub / f"hub-config/{name}.json").write_text(json.dumps(document))


def write_csv(path: Path, columns: dict[str, object]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    pyarrow.csv.write_csv(pa.table(columns), path, pyarrow.csv.WriteOptions(quoting_style="none"))


def make_hub(hub: Path, n_rounds: int, n_locations: int) -> int:
    """Seasonal Poisson counts and noisy forecasts of them. Returns the number of submitted rows."""
    rng = np.random.default_rng(0)
    weeks = list(pd.date_range("2019-01-05", periods=n_rounds + 20, freq="7D").strftime("%Y-%m-%d"))
    locations = [f"{number:05d}" for number in range(1, n_locations + 1)]
    write_config(hub, weeks, weeks[10 : 10 + n_rounds], locations)
    mean = np.exp(np.sin(np.arange(len(weeks)) / 8.3))[:, None] * rng.lognormal(5, 1, n_locations)
    series = {"target_end_date": np.repeat(weeks, n_locations), "location": np.tile(locations, len(weeks))}
    write_csv(
        hub / "target-data/time-series.csv",
        series | {"target": ["cases"] * mean.size, "observation": rng.poisson(mean).ravel()},
    )
    place, horizon, level = np.indices((n_locations, HORIZONS, len(LEVELS))).reshape(3, -1)
    fixed = {
        "target": pa.repeat("cases", len(place)),
        "horizon": horizon,
        "location": pa.array(locations).take(place),
    }
    fixed |= {
        "output_type": pa.repeat("quantile", len(place)),
        "output_type_id": pa.array(map(str, LEVELS)).take(level),
    }
    (hub / "model-metadata").mkdir()
    for number in range(MODELS):
        team, name = f"team{number}", "model" if number else "baseline"
        (hub / f"model-metadata/{team}-{name}.yml").write_text(f"team_abbr: {team}\nmodel_abbr: {name}\n")
        for week in range(10, 10 + n_rounds):
            centre = mean[week : week + HORIZONS].T * rng.lognormal(0, 0.2, (n_locations, HORIZONS))
            values = (centre[..., None] * np.exp(0.2 * norm.ppf(LEVELS))).round(2).ravel()
            dates = {
                "reference_date": pa.repeat(weeks[week], len(place)),
                "target_end_date": pa.array(weeks).take(week + horizon),
            }
            write_csv(
                hub / f"model-output/{team}-{name}/{weeks[week]}-{team}-{name}.csv",
                dates | fixed | {"value": values},
            )
    return MODELS * n_rounds * len(place)


def main(sizes: list[str] | None = None) -> None:
    usual = {}
    for size in dict.fromkeys(["usual", *(sizes or SIZES)]):
        hub = WORK / f"scale-{size}"
        shutil.rmtree(hub, ignore_errors=True)
        print(
            f"{size}: {make_hub(hub, *SIZES[size]):,} rows, {SIZES[size][0]} rounds, "
            f"{SIZES[size][1]:,} locations"
        )
        for name, arguments in COMMANDS.items():
            run = hubcore(*arguments, "--hub", hub)
            ratio = run.cpu_seconds / usual.setdefault(name, run.cpu_seconds)
            print(
                f"  {name:9} {run.cpu_seconds:6.1f} CPU s  {ratio:4.1f} times  {run.peak_megabytes:5.0f} MB",
                flush=True,
            )
        shutil.rmtree(hub)
    print("Targets: at most 12 times, under 4,000 MB")


if __name__ == "__main__":
    main(sys.argv[1:])
