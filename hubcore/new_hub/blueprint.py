"""The hubverse config of a new hub with one target."""

import datetime as dt
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from hubcore.hub.config.json_edit import format_json
from hubcore.numerics.quantiles import USUAL_LEVELS

SCHEMAS = "https://raw.githubusercontent.com/hubverse-org/schemas/main"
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
    offset_days: int = 0  # from the reference date to the end of horizon 0
    strata: Mapping[str, Sequence[str]] = field(default_factory=dict)  # further task ids, such as age_group
    output_types: Sequence[str] = ("quantile", "mean", "median", "sample")
    requires_quantiles: bool = True
    levels: Sequence[float] = USUAL_LEVELS
    optional_levels: bool = False  # which only schemas before v4 allow
    samples_per_task: tuple[int, int] = (100, 100)
    trajectories: bool = True  # whether a sample spans the horizons


def config_files(plan: Blueprint) -> dict[str, bytes]:
    """Return the JSON files of ``hub-config``, by path."""
    documents = {
        "admin": _admin(plan),
        "tasks": _tasks(plan),
        "target-data": {
            "observable_unit": ["target_end_date", "location", *plan.strata, "target"],
            "date_col": "target_end_date",
            "versioned": plan.versioned,
            "oracle-output": {"versioned": False},
        },
    }
    if plan.optional_levels:
        del documents["target-data"]
    version = "v3.0.1" if plan.optional_levels else "v6.0.0"
    texts = {
        name: format_json({"schema_version": f"{SCHEMAS}/{version}/{name}-schema.json", **document})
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
    leads = [dt.timedelta(plan.step_days * horizon + plan.offset_days) for horizon in plan.horizons]
    ends = {day + lead for day in plan.rounds for lead in leads}
    listed = {
        "reference_date": [str(day) for day in plan.rounds],
        "target": [plan.target],
        "horizon": list(plan.horizons),
        "location": list(plan.locations),
        **{name: list(values) for name, values in plan.strata.items()},
        "target_end_date": [str(day) for day in sorted(ends.union(plan.observed))],
    }
    model_task = {
        "task_ids": {name: {"required": None, "optional": values} for name, values in listed.items()},
        "output_type": _output_types(plan),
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
    derived = {} if plan.optional_levels else {"derived_task_ids": ["target_end_date"]}
    return {"rounds": [entry | {"submissions_due": due}], **derived}


def _output_types(plan: Blueprint) -> dict[str, Any]:
    value: dict[str, Any] = {"type": "double"} | ({"minimum": 0} if plan.never_negative else {})
    value |= {} if plan.highest is None else {"maximum": plan.highest}
    samples: dict[str, Any] = {
        "type": "integer",
        "min_samples_per_task": plan.samples_per_task[0],
        "max_samples_per_task": plan.samples_per_task[1],
    }
    if plan.trajectories:
        samples["compound_taskid_set"] = ["reference_date", "target", "location", *plan.strata]
    point: dict[str, Any]
    if plan.optional_levels:
        point = {"output_type_id": {"required": None, "optional": ["NA"]}}
        quantile: dict[str, Any] = {"output_type_id": {"required": None, "optional": list(plan.levels)}}
        sample: dict[str, Any] = {"output_type_id_params": {"is_required": False, **samples}}
    else:
        point = {"output_type_id": {"required": None}, "is_required": False}
        quantile = {"output_type_id": {"required": list(plan.levels)}, "is_required": plan.requires_quantiles}
        sample = {"output_type_id_params": samples, "is_required": False}
    types = {"quantile": quantile, "mean": point, "median": point, "sample": sample}
    return {name: entry | {"value": value} for name, entry in types.items() if name in plan.output_types}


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
