"""A weekly hub with revised counts, and forecasts for it."""

from pathlib import Path

import numpy as np
import pandas as pd

from support.hubs import (
    COLUMNS,
    SERIES,
    build_hub,
    files_of,
    listed,
    put,
    sample_type,
    submission_path,
    target_task,
    weekly_rounds,
)

LEVELS = [0.025, 0.25, 0.5, 0.75, 0.975]
LOCATIONS = ["01", "02", "06"]
ROUNDS = ["2024-02-03", "2024-02-10", "2024-02-17", "2024-02-24", "2024-03-02", "2024-03-09"]
HORIZONS = [0, 1, 2]
WEEKS = pd.date_range("2023-09-02", "2024-03-30", freq="7D")
COUNTS = {"type": "double", "minimum": 0}
PROBABILITY = COUNTS | {"maximum": 1}
QUANTILE = {"output_type_id": {"required": LEVELS}, "is_required": True, "value": COUNTS}
METADATA_SCHEMA = {
    "type": "object",
    "properties": {"team_abbr": {"type": "string"}, "model_abbr": {"type": "string"}},
    "required": ["team_abbr", "model_abbr"],
}


def sample_rule(compound=("reference_date", "location", "target"), count=20):
    return sample_type(compound, count, count, {"type": "integer", "minimum": 0})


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


def tiny_task(target, output_types, **target_metadata):
    values = {
        "reference_date": ROUNDS,
        "target": [target],
        "horizon": HORIZONS,
        "location": LOCATIONS,
        "target_end_date": list(WEEKS.strftime("%Y-%m-%d")),
    }
    task_ids = {name: listed(optional=own) for name, own in values.items()}
    return target_task(target, task_ids, output_types, **target_metadata)


def make_tiny_hub(
    root, *, output_types=None, targets=("cases",), edit_task=None, more_tasks=(), settings=None, **files
):
    """A weekly hub with no submissions. ``files`` are further arguments of ``build_hub``."""
    tasks = [tiny_task(target, output_types or {"quantile": QUANTILE}) for target in targets]
    tasks = [edit_task(task) if edit_task else task for task in tasks]
    usual = {
        "formats": ["csv"],
        "metadata_schema": METADATA_SCHEMA,
        "settings": None if settings is None else f"version: 1\n{settings}",
        "series": pd.concat(observations(target) for target in targets),
    }
    return build_hub(root, weekly_rounds([*tasks, *more_tasks], "5.0.0"), **usual | files)


def write_series(root, rows):
    put(root, SERIES, rows)


def quantile_rows(round_id, centre=100.0, *, levels=LEVELS, locations=LOCATIONS, width=40.0):
    """A forecast of a uniform distribution around ``centre``, the same for every task."""
    ends = {horizon: f"{pd.Timestamp(round_id) + pd.Timedelta(weeks=horizon):%F}" for horizon in HORIZONS}
    rows = [
        (round_id, "cases", horizon, place, end, "quantile", level, centre + width * (level - 0.5))
        for place in locations
        for horizon, end in ends.items()
        for level in levels
    ]
    return pd.DataFrame(rows, columns=COLUMNS)


def probability_rows(output_type, by_id):
    """A pmf or cdf for the first round, the same for every task."""
    tasks = quantile_rows(ROUNDS[0], levels=[0.5])
    return pd.concat(
        tasks.assign(output_type=output_type, output_type_id=str(name), value=value)
        for name, value in by_id.items()
    )


def submit(root, model_id, rows):
    """Write a round's rows and the model's metadata, and return the submission's path."""
    team, model = model_id.split("-")
    put(root, f"model-metadata/{model_id}.yml", f'team_abbr: "{team}"\nmodel_abbr: "{model}"\n')
    return put(root, submission_path(model_id, rows.reference_date.iloc[0]), rows)


def snapshot(root, folder="model-output"):
    return files_of(Path(root) / folder)
