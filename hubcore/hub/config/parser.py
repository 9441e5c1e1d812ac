"""Turn the parsed JSON of any schema version into a ``HubConfig``.

This is tolerant: it needs only what it uses. ``hubcore validate`` holds the files to their schema.
"""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from hubcore.errors import HubcoreError
from hubcore.hub.config.tasks import HubConfig, ModelTask, OutputType, Round, SampleRule, Target, Values
from hubcore.tables.types import ColumnType, cell_text

Json = Mapping[str, Any]
ISO_DATE = re.compile(r"\d{4}-\d{2}-\d{2}")


def parse_config(admin: Json, tasks: Json, target_data: Json | None = None) -> HubConfig:
    try:
        config = HubConfig(
            version=schema_version(tasks) or (6, 0, 0),
            name=str(admin.get("name", "")),
            timezone=str(admin.get("timezone", "UTC")),
            model_output_dir=str(admin.get("model_output_dir", "model-output")),
            rounds=tuple(_round(entry, admin, tasks) for entry in tasks["rounds"]),
            column_types=_column_types(tasks),
            target_data=None if target_data is None else dict(target_data),
        )
    except (KeyError, TypeError, AttributeError, ValueError, IndexError) as error:
        cause = (
            f"the key {error} is missing"
            if isinstance(error, KeyError)
            else f"a value has the wrong form ({error})"
        )
        raise HubcoreError(
            f"hub-config/tasks.json or admin.json: {cause}. Run `hubcore validate hub-config` to see where."
        ) from error
    if not config.model_tasks:
        raise HubcoreError("hub-config/tasks.json: has no round with a model task. Add one.")
    return config


def schema_version(document: Json) -> tuple[int, ...] | None:
    found = re.search(r"/v(\d+(?:\.\d+)+)/", str(document.get("schema_version")))
    return tuple(map(int, found[1].split("."))) if found else None


def _listed(value: Any) -> list[Any]:
    return [] if value is None else value if isinstance(value, list) else [value]


def _round(entry: Json, admin: Json, tasks: Json) -> Round:
    model_tasks = tuple(_model_task(task) for task in entry["model_tasks"])
    column = entry["round_id"] if entry["round_id_from_variable"] else None
    if column is None:
        ids = [str(entry["round_id"])]
    else:
        ids = [value for task in model_tasks for value in task.task_ids[column].all if value is not None]
    derived = entry["derived_task_ids"] if "derived_task_ids" in entry else tasks.get("derived_task_ids")
    return Round(
        ids=tuple(dict.fromkeys(ids)),
        id_column=column,
        model_tasks=model_tasks,
        due=dict(entry.get("submissions_due") or {}),
        file_formats=tuple(_listed(entry.get("file_format") or admin.get("file_format") or "csv")),
        derived_task_ids=tuple(_listed(derived)),
    )


def _model_task(task: Json) -> ModelTask:
    output_types = [_output_type(name, rule) for name, rule in task["output_type"].items()]
    task_ids = {name: _values(lists) for name, lists in task["task_ids"].items()}
    return ModelTask(
        task_ids=task_ids,
        output_types={output_type.name: output_type for output_type in output_types},
        targets=tuple(_target(entry, task_ids) for entry in _listed(task.get("target_metadata"))),
    )


def _values(lists: Json) -> Values:
    required, optional = (
        tuple(None if value == "NA" else cell_text(value) for value in _listed(lists.get(key)))
        for key in ("required", "optional")
    )
    return Values(required, optional) if required or optional else Values((None,))


def _id_lists(rule: Json) -> Json:
    return rule.get("output_type_id") or rule.get("type_id") or {}


def _output_type(name: str, rule: Json) -> OutputType:
    params, value = rule.get("output_type_id_params"), rule.get("value") or {}
    samples = None
    if params is not None:
        compound = params.get("compound_taskid_set")
        samples = SampleRule(
            id_type=params.get("type", "integer"),
            minimum=int(params["min_samples_per_task"]),
            maximum=int(params["max_samples_per_task"]),
            compound=None if compound is None else tuple(_listed(compound)),
            max_length=params.get("max_length"),
        )
    required_before_v4 = params.get("is_required") if params else _id_lists(rule).get("required") is not None
    return OutputType(
        name="pmf" if name == "categorical" else name,
        ids=_values(_id_lists(rule)),
        is_required=bool(rule.get("is_required", required_before_v4)),
        value_type=value.get("type", "double"),
        minimum=None if value.get("minimum") is None else float(value["minimum"]),
        maximum=None if value.get("maximum") is None else float(value["maximum"]),
        samples=samples,
    )


def _target(entry: Json, task_ids: Mapping[str, Values]) -> Target:
    """Parse a target. If the entry omits its keys or whether it steps ahead, go by the task ids."""
    keys = {
        name: str(cell_text(_listed(value)[0])) for name, value in (entry.get("target_keys") or {}).items()
    }
    if not keys:
        naming = [name for name, values in task_ids.items() if str(entry["target_id"]) in values.all]
        keys = {name: str(entry["target_id"]) for name in naming[:1] if len(task_ids[name].all) > 1}
    has_horizons = "horizon" in task_ids and any(task_ids["horizon"].all)
    return Target(
        id=str(entry["target_id"]),
        name=str(entry.get("target_name", entry["target_id"])),
        units=str(entry.get("target_units", "")),
        type=str(entry.get("target_type", "continuous")),
        is_step_ahead=bool(entry.get("is_step_ahead", has_horizons)),
        time_unit=entry.get("time_unit"),
        keys=keys,
    )


def _column_types(tasks: Json) -> dict[str, ColumnType]:
    pools: dict[str, list[Any]] = {}
    ids: list[Any] = []
    value_types = set()
    for task in (task for entry in tasks["rounds"] for task in entry["model_tasks"]):
        for name, lists in task["task_ids"].items():
            pools.setdefault(name, []).extend(_pooled(lists))
        for rule in task["output_type"].values():
            ids.extend(_pooled(_id_lists(rule)))
            if "output_type_id_params" in rule:
                ids.append("text" if rule["output_type_id_params"].get("type") == "character" else 1)
            value_types.add((rule.get("value") or {}).get("type", "double"))
    id_type: Any = tasks.get("output_type_id_datatype") or "auto"
    if id_type == "auto":
        id_type = "character" if _type_of(ids) == "Date" else _type_of(ids)
    return {
        **{name: _type_of(values) for name, values in pools.items()},
        "output_type": "character",
        "output_type_id": id_type,
        "value": "double" if value_types - {"integer"} else "integer",  # v0.0.1 also has "numeric"
    }


def _pooled(lists: Json) -> Iterable[Any]:
    return (v for key in ("required", "optional") for v in _listed(lists.get(key)) if v not in (None, "NA"))


def _type_of(values: list[Any]) -> ColumnType:
    python_types = set(map(type, values))
    if python_types == {str} and all(map(ISO_DATE.fullmatch, values)):
        return "Date"
    if str in python_types or not python_types:
        return "character"
    return "double" if float in python_types else "logical" if python_types == {bool} else "integer"
