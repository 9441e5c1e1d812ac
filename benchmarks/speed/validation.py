"""The speed and memory of ``hubcore validate``, as ratios of CPU time within one run."""

import datetime as dt
import json
import shutil
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from benchmarks.common import SHARED, WORK, Measured, hubcore, hubdata_read, measure

FLUSIGHT = SHARED / "hubs/flusight"
SAMPLE = "model-output/FluSight-baseline/2025-01-11-FluSight-baseline.csv"
TARGET, HORIZONS = "wk inc flu hosp", range(4)
HEADER = "reference_date,target,horizon,location,target_end_date,output_type,output_type_id,value"


def least(run: Callable[[], Measured], times: int) -> Measured:
    return min((run() for _ in range(times)), key=lambda measured: measured.cpu_seconds)


def compare(label: str, ours: Measured, yardstick: Measured, target: float | None) -> None:
    print(
        f"{label}: {ours.cpu_seconds:.2f} s against {yardstick.cpu_seconds:.2f} s, "
        f"ratio {ours.cpu_seconds / yardstick.cpu_seconds:.2f}{f' (target {target})' if target else ''}, "
        f"{ours.peak_megabytes:.0f} MB against {yardstick.peak_megabytes:.0f} MB; "
        f"{ours.stdout.splitlines()[-1]}",
        flush=True,
    )


def empty_hub(name: str, task_ids: dict[str, list[str]]) -> tuple[Path, dict[str, Any]]:
    """FluSight's config and checks, cut to its quantile target, with these task ids added or replaced."""
    hub = WORK / f"validation-{name}"
    shutil.rmtree(hub, ignore_errors=True)
    for folder in ("hub-config", "model-metadata", "auxiliary-data"):
        (hub / folder).mkdir(parents=True)
    for file in ("admin.json", "validations.yml"):
        shutil.copyfile(FLUSIGHT / "hub-config" / file, hub / "hub-config" / file)
    tasks = json.loads((FLUSIGHT / "hub-config/tasks.json").read_text())
    task = tasks["rounds"][0]["model_tasks"][1]
    task["task_ids"] |= {key: {"required": None, "optional": values} for key, values in task_ids.items()}
    tasks["rounds"][0]["model_tasks"] = [task]
    (hub / "hub-config/tasks.json").write_text(json.dumps(tasks))
    (hub / "hub-config/model-metadata-schema.json").write_text('{"properties": {"model_id": {}}}')
    populations = "".join(f"{code},1000000\n" for code in task_ids["location"])
    (hub / "auxiliary-data/locations.csv").write_text(f"location,population\n{populations}")
    return hub, task


def generated(factors: int) -> Path:
    """A hub with one submission, and this many more task ids of 100 values each."""
    codes = [f"{number:05}" for number in range(54)]
    extra = {f"factor{i}": [f"v{j}" for j in range(100)] for i in range(factors)}
    hub, task = empty_hub(f"factors-{factors}", {"location": codes, **extra})
    date = task["task_ids"]["reference_date"]["optional"][0]
    levels = task["output_type"]["quantile"]["output_type_id"]["required"]
    ends = [dt.date.fromisoformat(date) + dt.timedelta(weeks=horizon) for horizon in HORIZONS]
    (hub / "model-output/team-model").mkdir(parents=True)
    (hub / "model-metadata/team-model.yml").write_text("model_id: team-model\n")
    with (hub / f"model-output/team-model/{date}-team-model.csv").open("w") as file:
        file.write(",".join([*extra, HEADER]) + "\n")
        for place, code in enumerate(codes):
            prefix = "".join(f"v{(place + i) % 100}," for i in range(factors))
            file.writelines(
                f"{prefix}{date},{TARGET},{horizon},{code},{end},quantile,{level},{(place + 9) * level:.6f}\n"
                for horizon, end in zip(HORIZONS, ends, strict=True)
                for level in levels
            )
    return hub


def validate(hub: Path, *paths: str) -> Measured:
    return hubcore("validate", "--hub", hub, *paths, allowed_statuses=(0, 1) if hub == FLUSIGHT else (0,))


def main() -> None:
    if not SHARED.is_dir():
        sys.exit("This benchmark needs the reference data in ../shared.")
    whole, peer = least(lambda: validate(FLUSIGHT), 2), least(lambda: hubdata_read(FLUSIGHT), 2)
    compare("FluSight, against hubdata reading it", whole, peer, 4)
    imports = least(lambda: measure([sys.executable, "-c", "import pandas, pyarrow"]), 5)
    compare(
        "One file, against importing pandas and pyarrow",
        least(lambda: validate(FLUSIGHT, SAMPLE), 5),
        imports,
        2,
    )
    narrow, wide = generated(0), generated(5)
    compare(
        "A config 10^10 times as large",
        least(lambda: validate(wide), 3),
        least(lambda: validate(narrow), 3),
        None,
    )


if __name__ == "__main__":
    main()
