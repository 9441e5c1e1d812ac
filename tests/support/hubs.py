"""The one builder of test hubs, and the parts of a config that it takes.

The hubs that tests use are recipes on ``build_hub``:

=====================================  ======================================================
``tiny_hub.make_tiny_hub``             six weekly rounds and revised counts, to forecast on
``kept_hubs.make_bare_hub``            the tiny hub without observations
``derived_hub.make_derived_hub``       the tiny hub with categories and peaks as targets
``small_hub.make_small_hub``           all six output types and a team's metadata, to validate
``shares.make_shares_hub``             shares of strains that sum to 1
``report.make_untidy_hub``             five models with gaps over 13 rounds, to report on
=====================================  ======================================================
"""

import json
from pathlib import Path

import pandas as pd
import yaml

TASKS, SERIES = "hub-config/tasks.json", "target-data/time-series.csv"
COLUMNS = ["reference_date", "target", "horizon", "location", "target_end_date"]
COLUMNS += ["output_type", "output_type_id", "value"]
MODEL_ID_SCHEMA = {"properties": {"model_id": {"type": "string"}}}


def build_hub(
    root,
    tasks,
    *,
    formats=("csv", "parquet", "arrow"),
    metadata_schema=MODEL_ID_SCHEMA,
    settings=None,
    checks=None,
    locations=None,
    series=None,
    oracle=None,
    metadata=None,
    submissions=None,
):
    """Write a hub and return its folder. An argument that is None writes no file.

    ``tasks`` is the document of tasks.json, ``settings`` is hubcore.yml, and ``checks`` names the checks of
    validations.yml. ``metadata`` is keyed by model id, and ``submissions`` by model id and round id.
    Each file's content is anything that ``put`` takes.
    """
    root = Path(root)
    admin = {
        "schema_version": tasks["schema_version"].replace("tasks-", "admin-"),
        "name": "Test hub",
        "maintainer": "hubcore",
        "contact": {"name": "hubcore", "email": "hub@example.org"},
        "repository": {"host": "github", "owner": "example", "name": "hub"},
        "file_format": list(formats),
        "timezone": "US/Eastern",
    }
    files = {
        "hub-config/admin.json": admin,
        TASKS: tasks,
        "hub-config/model-metadata-schema.json": metadata_schema,
        "hub-config/hubcore.yml": settings,
        "hub-config/validations.yml": checks and {"default": {"validate_model_data": checks}},
        "auxiliary-data/locations.csv": locations,
        SERIES: series,
        "target-data/oracle-output.csv": oracle,
    }
    files |= {f"model-metadata/{model_id}.yml": fields for model_id, fields in (metadata or {}).items()}
    files |= {submission_path(*key): rows for key, rows in (submissions or {}).items()}
    for path, content in files.items():
        if content is not None:
            put(root, path, content)
    return root


def schema_url(kind, version="6.0.0"):
    return f"https://raw.githubusercontent.com/hubverse-org/schemas/main/v{version}/{kind}-schema.json"


def listed(required=None, optional=None):
    return {"required": required or None, "optional": optional or None}


def output_type(ids, *, required=False, kind="double", **bounds):
    return {"output_type_id": {"required": ids}, "is_required": required, "value": {"type": kind, **bounds}}


def sample_type(compound, fewest, most, value, **params):
    """Optional samples that are drawn for each combination of the ``compound`` task ids."""
    limits = {"min_samples_per_task": fewest, "max_samples_per_task": most}
    params = {"type": "integer", **params, **limits, "compound_taskid_set": list(compound)}
    return {"output_type_id_params": params, "is_required": False, "value": value}


def target_task(target, task_ids, output_types, **target_metadata):
    """A model task for one target, which is a weekly count unless ``target_metadata`` says otherwise."""
    about = {"target_id": target, "target_name": target, "target_units": "count", "target_type": "continuous"}
    about |= {"target_keys": {"target": target}, "is_step_ahead": True, "time_unit": "week"} | target_metadata
    if not about["is_step_ahead"]:
        del about["time_unit"]
    return {"task_ids": task_ids, "output_type": output_types, "target_metadata": [about]}


def weekly_rounds(model_tasks, version="6.0.0", **more):
    """The document of tasks.json for rounds that are due three days before their reference date."""
    due = {"relative_to": "reference_date", "start": -6, "end": -3}
    entry = {"round_id_from_variable": True, "round_id": "reference_date", "submissions_due": due}
    rounds = [entry | {"model_tasks": model_tasks}]
    return {"schema_version": schema_url("tasks", version), "rounds": rounds, **more}


def submission_path(model_id, round_id):
    return f"model-output/{model_id}/{round_id}-{model_id}.csv"


def put(hub, path, content):
    """Write bytes, text, a table as CSV or Parquet, or a document as JSON or YAML. Return the file."""
    if isinstance(content, pd.DataFrame):
        content = content.to_parquet() if path.endswith(".parquet") else content.to_csv(index=False)
    elif isinstance(content, dict):
        as_json = path.endswith(".json")
        content = json.dumps(content, indent=1) if as_json else yaml.safe_dump(content, sort_keys=False)
    (hub / path).parent.mkdir(parents=True, exist_ok=True)
    (hub / path).write_bytes(content.encode() if isinstance(content, str) else content)
    return hub / path


def edit_tasks(hub, edit):
    """Change tasks.json with a function that edits the document in place."""
    tasks = json.loads((hub / TASKS).read_bytes())
    edit(tasks)
    put(hub, TASKS, tasks)


def files_of(folder):
    """Every file below a folder, hidden ones too, with its bytes."""
    files = (path for path in sorted(folder.rglob("*")) if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}
