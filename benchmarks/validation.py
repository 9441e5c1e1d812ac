"""The speed and memory of ``hubcore validate``, as ratios of CPU time within one run."""

import datetime as dt
import json
import os
import shutil
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from common import SHARED, WORK, Measured, hubcore, hubdata_read, measure

FLUSIGHT = SHARED / "hubs/flusight"
SAMPLE = "model-output/FluSight-baseline/2025-01-11-FluSight-baseline.csv"
TARGET, ROUNDS, HORIZONS = "wk inc flu hosp", 28, range(4)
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


def generated(name: str, *, locations: int, models: int, rounds: int = ROUNDS, factors: int = 0) -> Path:
    """A CSV hub. Models share a round's file through hard links, which saves disk but no work."""
    codes = [f"{number:05}" for number in range(locations)]
    extra = {f"factor{i}": [f"v{j}" for j in range(100)] for i in range(factors)}
    hub, task = empty_hub(name, {"location": codes, **extra})
    dates = task["task_ids"]["reference_date"]["optional"][:rounds]
    levels = task["output_type"]["quantile"]["output_type_id"]["required"]
    for model in (f"team-m{number}" for number in range(models)):
        (hub / "model-output" / model).mkdir(parents=True)
        (hub / f"model-metadata/{model}.yml").write_text(f"model_id: {model}\n")
    for date in dates:
        ends = [dt.date.fromisoformat(date) + dt.timedelta(weeks=horizon) for horizon in HORIZONS]
        first = hub / f"model-output/team-m0/{date}-team-m0.csv"
        with first.open("w") as file:
            file.write(",".join([*extra, HEADER]) + "\n")
            for place, code in enumerate(codes):
                prefix = "".join(f"v{(place + i) % 100}," for i in range(factors))
                file.writelines(
                    f"{prefix}{date},{TARGET},{horizon},{code},{end},"
                    f"quantile,{level},{(place + 9) * level * 7.31:.6f}\n"
                    for horizon, end in zip(HORIZONS, ends, strict=True)
                    for level in levels
                )
        for number in range(1, models):
            os.link(first, hub / f"model-output/team-m{number}/{date}-team-m{number}.csv")
    return hub


def validate(hub: Path, *paths: str) -> Measured:
    return hubcore("validate", "--hub", hub, *paths, allowed_statuses=(0, 1) if hub == FLUSIGHT else (0,))


def speed() -> None:
    whole, peer = least(lambda: validate(FLUSIGHT), 2), least(lambda: hubdata_read(FLUSIGHT), 2)
    compare("FluSight, against hubdata reading it", whole, peer, 4)
    imports = least(lambda: measure([sys.executable, "-c", "import pandas, pyarrow"]), 5)
    compare(
        "One file, against importing pandas and pyarrow",
        least(lambda: validate(FLUSIGHT, SAMPLE), 5),
        imports,
        2,
    )
    narrow, wide = (generated(f"factors-{n}", locations=54, models=1, rounds=1, factors=n) for n in (0, 5))
    compare(
        "A config 10^10 times as large",
        least(lambda: validate(wide), 3),
        least(lambda: validate(narrow), 3),
        None,
    )


def scale() -> None:
    usual = validate(generated("usual", locations=54, models=40))  # 5.6 million rows
    compare("Ten times the rows", validate(generated("tenfold", locations=54, models=400)), usual, 12)
    compare("3,100 locations", validate(generated("counties", locations=3100, models=7)), usual, 12)


def main() -> None:
    if not SHARED.is_dir():
        sys.exit("This benchmark needs the reference data in ../shared.")
    parts = {"speed": speed, "scale": scale}
    for name in sys.argv[1:] or parts:
        parts[name]()


if __name__ == "__main__":
    main()
