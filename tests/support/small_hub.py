"""A small hub with all six output types, and valid submissions for it."""

import csv
import datetime as dt
import io
import itertools
import json

import yaml

ROUND = "2025-01-04"
PATH = f"model-output/team-model/{ROUND}-team-model.csv"
METADATA = "model-metadata/team-model.yml"
COLUMNS = ["reference_date", "target", "horizon", "location", "target_end_date"]
COLUMNS += ["output_type", "output_type_id", "value"]
LEVELS, THRESHOLDS, TRENDS = [0.1, 0.5, 0.9], [5, 20, 100], ["down", "flat", "up"]
HORIZON_CHECK = {
    "fn": "opt_check_tbl_horizon_timediff",
    "pkg": "hubValidations",
    "args": {"t0_colname": "reference_date", "t1_colname": "target_end_date"},
}


def schema_url(kind, version="6.0.0"):
    return f"https://raw.githubusercontent.com/hubverse-org/schemas/main/v{version}/{kind}-schema.json"


def end_date(horizon, round_id=ROUND):
    return str(dt.date.fromisoformat(round_id) + dt.timedelta(weeks=horizon))


def listed(required=None, optional=None):
    return {"required": required or None, "optional": optional or None}


def output_type(ids, *, required=False, kind="double", **bounds):
    return {"output_type_id": {"required": ids}, "is_required": required, "value": {"type": kind, **bounds}}


def model_task(target, output_types, **task_ids):
    usual = {
        "reference_date": listed(optional=[ROUND, "2025-01-11"]),
        "target": listed(optional=[target]),
        "horizon": listed([1], [2, 3]),
        "location": listed(["US"], ["01", "02"]),
        "target_end_date": listed(optional=[end_date(weeks) for weeks in range(1, 5)]),
    }
    about = {"target_id": target, "target_name": target, "target_units": "count", "target_type": "discrete"}
    about |= {"target_keys": {"target": target}, "is_step_ahead": True, "time_unit": "week"}
    return {"task_ids": usual | task_ids, "output_type": output_types, "target_metadata": [about]}


def tasks_config(model_tasks=None, version="6.0.0"):
    params = {"type": "character", "max_length": 9, "min_samples_per_task": 2, "max_samples_per_task": 4}
    params["compound_taskid_set"] = ["reference_date", "target", "location"]
    counts = {
        "quantile": output_type(LEVELS, required=True, minimum=0),
        "mean": output_type(None, minimum=0),
        "median": output_type(None, kind="integer", minimum=0),
        "cdf": output_type(THRESHOLDS, minimum=0, maximum=1),
        "sample": {"output_type_id_params": params, "is_required": False, "value": {"type": "double"}},
    }
    trend = {"pmf": output_type(TRENDS, minimum=0, maximum=1)}
    entry = {"round_id_from_variable": True, "round_id": "reference_date"}
    entry["submissions_due"] = {"relative_to": "reference_date", "start": -6, "end": -3}
    entry["model_tasks"] = model_tasks or [model_task("hosp", counts), model_task("trend", trend)]
    derived = {"derived_task_ids": ["target_end_date"]} if version >= "4" else {}
    return {"schema_version": schema_url("tasks", version), "rounds": [entry], **derived}


def put(hub, path, content):
    """Write bytes, text, or a document as JSON or YAML."""
    if isinstance(content, dict):
        as_json = path.endswith(".json")
        content = json.dumps(content, indent=1) if as_json else yaml.safe_dump(content, sort_keys=False)
    (hub / path).parent.mkdir(parents=True, exist_ok=True)
    (hub / path).write_bytes(content.encode() if isinstance(content, str) else content)


def make_hub(hub, tasks=None):
    tasks = tasks or tasks_config()
    admin = {"schema_version": tasks["schema_version"].replace("tasks-", "admin-"), "name": "Small hub"}
    admin |= {"maintainer": "Tests", "contact": {}, "file_format": ["csv", "parquet", "arrow"]}
    admin |= {"repository": {"host": "github", "owner": "o", "name": "n"}, "timezone": "America/New_York"}
    put(hub, "hub-config/admin.json", admin)
    put(hub, "hub-config/tasks.json", tasks)
    put(hub, "hub-config/model-metadata-schema.json", {"properties": {"model_id": {"type": "string"}}})
    configure(hub, horizon_timediff=HORIZON_CHECK)
    put(hub, "auxiliary-data/locations.csv", "location,population\nUS,100000\n01,5000\n02,700\n")
    put(hub, METADATA, {"model_id": "team-model"})
    return hub


def configure(hub, stage="validate_model_data", **checks):
    put(hub, "hub-config/validations.yml", {"default": {stage: checks}})


def settings(hub, text):
    put(hub, "hub-config/hubcore.yml", f"version: 1\nvalidation: {text}\n")


def valid_rows(locations=("US", "01"), horizons=(1, 2), draws=2, scale=1, round_id=ROUND):
    rows = []
    for location, horizon in itertools.product(locations, horizons):
        cells = [
            *(("hosp", "quantile", level, scale * 100 * level) for level in LEVELS),
            ("hosp", "mean", None, scale * 12.5),
            ("hosp", "median", None, scale * 12),
            *(("hosp", "cdf", threshold, threshold / 100) for threshold in THRESHOLDS),
            *(("hosp", "sample", f"{location}_{draw}", scale * draw + horizon) for draw in range(draws)),
            *(("trend", "pmf", trend, share) for trend, share in zip(TRENDS, (0.2, 0.7, 0.1), strict=True)),
        ]
        for target, *rest in cells:
            row = [round_id, target, horizon, location, end_date(horizon, round_id), *rest]
            rows.append(dict(zip(COLUMNS, row, strict=True)))
    return rows


def as_csv(rows, columns=None, **dialect):
    text = io.StringIO()
    writer = csv.DictWriter(text, columns or list(rows[0]), **{"lineterminator": "\n"} | dialect)
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def failures(report):
    """The failed checks of a report, by name."""
    return {check.name: check for file in report.files for check in file.checks if not check.ok}


def statuses(report):
    return {check.name: check.status for file in report.files for check in file.checks}
