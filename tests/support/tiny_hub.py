"""Small hubs made from nothing, for tests of the core."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

SCHEMA = "https://raw.githubusercontent.com/hubverse-org/schemas/main/v5.0.0/{}-schema.json"
LEVELS = [0.025, 0.25, 0.5, 0.75, 0.975]
LOCATIONS = ["01", "02", "06"]
ROUNDS = ["2024-02-03", "2024-02-10", "2024-02-17", "2024-02-24", "2024-03-02", "2024-03-09"]
HORIZONS = [0, 1, 2]
WEEKS = pd.date_range("2023-09-02", "2024-03-30", freq="7D")
COUNTS = {"type": "double", "minimum": 0}
PROBABILITY = COUNTS | {"maximum": 1}
QUANTILE = {"output_type_id": {"required": LEVELS}, "is_required": True, "value": COUNTS}


def sample_rule(compound=("reference_date", "location", "target"), count=20):
    limits = {"min_samples_per_task": count, "max_samples_per_task": count}
    params = {"type": "integer", **limits, "compound_taskid_set": list(compound)}
    return {"output_type_id_params": params, "is_required": False, "value": {"type": "integer", "minimum": 0}}


def optional_type(ids=None, value=COUNTS):
    return {"output_type_id": {"required": ids}, "is_required": False, "value": value}


def observations(target="cases"):
    """Weekly counts, each first reported two days after its week and revised upward a week later."""
    rng = np.random.default_rng(1)
    final = pd.DataFrame(
        [
            (week, place, float(rng.poisson(60 * (i + 1))))
            for week in WEEKS
            for i, place in enumerate(LOCATIONS)
        ],
        columns=["target_end_date", "location", "observation"],
    )
    first = final.assign(
        observation=final.observation - 5, as_of=final.target_end_date + pd.Timedelta(days=2)
    )
    later = final.assign(as_of=final.target_end_date + pd.Timedelta(days=9))
    return pd.concat([first, later], ignore_index=True).assign(target=target)


def make_hub(root, *, output_types=None, targets=("cases",), formats=("csv",), edit_task=None, settings=None):
    """A weekly hub whose deadline is three days before the reference date, with no submissions."""
    root = Path(root)
    (root / "hub-config").mkdir(parents=True)
    tasks = []
    for target in targets:
        values = {
            "reference_date": ROUNDS,
            "target": [target],
            "horizon": HORIZONS,
            "location": LOCATIONS,
            "target_end_date": list(WEEKS.strftime("%Y-%m-%d")),
        }
        about = {
            "target_id": target,
            "target_name": target,
            "target_units": "count",
            "target_type": "continuous",
        }
        task = {
            "task_ids": {name: {"required": None, "optional": listed} for name, listed in values.items()},
            "output_type": output_types or {"quantile": QUANTILE},
            "target_metadata": [
                about | {"target_keys": {"target": target}, "is_step_ahead": True, "time_unit": "week"}
            ],
        }
        tasks.append(edit_task(task) if edit_task else task)
    due = {"relative_to": "reference_date", "start": -6, "end": -3}
    one_round = {"round_id_from_variable": True, "round_id": "reference_date", "submissions_due": due}
    documents = {
        "tasks": {"schema_version": SCHEMA.format("tasks"), "rounds": [one_round | {"model_tasks": tasks}]},
        "admin": {
            "schema_version": SCHEMA.format("admin"),
            "name": "Test hub",
            "maintainer": "hubcore",
            "contact": {"name": "hubcore", "email": "hub@example.org"},
            "repository": {"host": "github", "owner": "example", "name": "hub"},
            "file_format": list(formats),
            "timezone": "US/Eastern",
        },
        "model-metadata-schema": {
            "type": "object",
            "properties": {"team_abbr": {"type": "string"}, "model_abbr": {"type": "string"}},
            "required": ["team_abbr", "model_abbr"],
        },
    }
    for name, document in documents.items():
        (root / f"hub-config/{name}.json").write_text(json.dumps(document))
    write_series(root, pd.concat(observations(target) for target in targets))
    if settings is not None:
        (root / "hub-config/hubcore.yml").write_text(f"version: 1\n{settings}")
    return root


def edit_tasks(root, edit):
    """Change tasks.json with a function that edits the document in place."""
    path = root / "hub-config/tasks.json"
    config = json.loads(path.read_text())
    edit(config)
    path.write_text(json.dumps(config))


def write_series(root, rows):
    (root / "target-data").mkdir(exist_ok=True)
    rows.to_csv(root / "target-data/time-series.csv", index=False)


def quantile_rows(round_id, centre=100.0, *, levels=LEVELS, locations=LOCATIONS, width=40.0):
    """A forecast of a uniform distribution around ``centre``, the same for every task."""
    start = pd.Timestamp(round_id)
    return pd.DataFrame(
        [
            (
                round_id,
                "cases",
                h,
                place,
                f"{start + pd.Timedelta(weeks=h):%Y-%m-%d}",
                "quantile",
                level,
                centre + width * (level - 0.5),
            )
            for place in locations
            for h in HORIZONS
            for level in levels
        ],
        columns=[
            "reference_date",
            "target",
            "horizon",
            "location",
            "target_end_date",
            "output_type",
            "output_type_id",
            "value",
        ],
    )


def probability_rows(output_type, by_id):
    """A pmf or cdf for the first round, the same for every task."""
    tasks = quantile_rows(ROUNDS[0], levels=[0.5])
    return pd.concat(
        tasks.assign(output_type=output_type, output_type_id=str(name), value=value)
        for name, value in by_id.items()
    )


def submit(root, model_id, rows):
    path = root / f"model-output/{model_id}/{rows.reference_date.iloc[0]}-{model_id}.csv"
    path.parent.mkdir(parents=True, exist_ok=True)
    rows.to_csv(path, index=False)
    team, model = model_id.split("-")
    (root / "model-metadata").mkdir(exist_ok=True)
    (root / f"model-metadata/{model_id}.yml").write_text(f'team_abbr: "{team}"\nmodel_abbr: "{model}"\n')
    return path


def snapshot(root, folder="model-output"):
    """Every file below a folder of the hub, hidden ones too, with its bytes."""
    top = Path(root) / folder
    return {
        path.relative_to(top).as_posix(): path.read_bytes()
        for path in sorted(top.rglob("*"))
        if path.is_file()
    }
