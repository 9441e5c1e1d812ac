"""The hubverse config of a new hub with one target and weekly rounds."""

import datetime as dt
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from hubcore.hub.config.json_edit import format_json
from hubcore.numerics.quantiles import USUAL_LEVELS

SCHEMAS = "https://raw.githubusercontent.com/hubverse-org/schemas/main/v6.0.0"
LEVELS = USUAL_LEVELS
TIMEZONE = "America/New_York"


@dataclass(frozen=True)
class Blueprint:
    name: str
    target: str
    description: str
    units: str
    step_days: int
    locations: Sequence[str]
    rounds: Sequence[dt.date]
    horizons: Sequence[int]
    due_days: int  # the deadline, in days after the reference date
    versioned: bool
    never_negative: bool = True
    highest: float | None = None  # of a percentage or proportion
    observed: Sequence[dt.date] = ()  # listed too, as validation expects of a time series


def config_files(plan: Blueprint) -> dict[str, bytes]:
    """The JSON files of ``hub-config``, by path."""
    documents = {
        "admin": _admin(plan),
        "tasks": _tasks(plan),
        "target-data": {
            "observable_unit": ["target_end_date", "location", "target"],
            "date_col": "target_end_date",
            "versioned": plan.versioned,
            "oracle-output": {"versioned": False},
        },
    }
    texts = {
        name: format_json({"schema_version": f"{SCHEMAS}/{name}-schema.json", **document})
        for name, document in documents.items()
    } | {"model-metadata-schema": format_json(_metadata_schema())}
    return {f"hub-config/{name}.json": f"{text}\n".encode() for name, text in texts.items()}


def _admin(plan: Blueprint) -> dict[str, Any]:
    repository = "-".join(re.findall(r"[a-z0-9]+", plan.name.lower())) or "hub"
    return {
        "name": plan.name,
        "maintainer": "Hub maintainers",
        "contact": {"name": "Hub maintainers", "email": "hub@example.org"},
        "repository": {"host": "github", "owner": "example", "name": repository},
        "file_format": ["csv", "parquet"],
        "timezone": TIMEZONE,
    }


def _tasks(plan: Blueprint) -> dict[str, Any]:
    ends = {day + dt.timedelta(plan.step_days * horizon) for day in plan.rounds for horizon in plan.horizons}
    listed = {
        "reference_date": [str(day) for day in plan.rounds],
        "target": [plan.target],
        "horizon": list(plan.horizons),
        "location": list(plan.locations),
        "target_end_date": [str(day) for day in sorted(ends.union(plan.observed))],
    }
    value: dict[str, Any] = {"type": "double"} | ({"minimum": 0} if plan.never_negative else {})
    value |= {} if plan.highest is None else {"maximum": plan.highest}
    point = {"output_type_id": {"required": None}, "is_required": False, "value": value}
    samples = {
        "type": "integer",
        "min_samples_per_task": 100,
        "max_samples_per_task": 100,
        "compound_taskid_set": ["reference_date", "target", "location"],
    }
    model_task = {
        "task_ids": {name: {"required": None, "optional": values} for name, values in listed.items()},
        "output_type": {
            "quantile": {"output_type_id": {"required": list(LEVELS)}, "is_required": True, "value": value},
            "mean": point,
            "median": point,
            "sample": {"output_type_id_params": samples, "is_required": False, "value": value},
        },
        "target_metadata": [
            {
                "target_id": plan.target,
                "target_name": plan.description,
                "target_units": plan.units,
                "target_keys": {"target": plan.target},
                "target_type": "continuous",
                "is_step_ahead": True,
                "time_unit": "day" if plan.step_days == 1 else "week",
            }
        ],
    }
    due = {"relative_to": "reference_date", "start": plan.due_days - 6, "end": plan.due_days}
    entry = {"round_id_from_variable": True, "round_id": "reference_date", "model_tasks": [model_task]}
    return {"rounds": [entry | {"submissions_due": due}], "derived_task_ids": ["target_end_date"]}


def _metadata_schema() -> dict[str, Any]:
    word = {"type": "string", "pattern": "^[A-Za-z0-9_]+$"}
    texts = ("team_name", "model_name", "methods", "data_inputs", "website_url", "license")
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "Model metadata",
        "type": "object",
        "properties": {"team_abbr": word, "model_abbr": word} | {name: {"type": "string"} for name in texts},
        "required": ["team_abbr", "model_abbr"],
    }
