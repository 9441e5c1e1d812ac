"""The rules for a config that its schema cannot express. They assume that the schema is met."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

from hubcore.errors import listing
from hubcore.hub.config.parser import Json
from hubcore.hub.config.tasks import OUTPUT_COLUMNS, HubConfig, ModelTask, Round, Values
from hubcore.hub.layout import ROUND_ID
from hubcore.validation.config.string_formats import Place
from hubcore.validation.findings.wording import quoted

Fault = tuple[Place, str, str]
"""Where, what is wrong there, and the fix."""

_TARGET_DATA_COLUMNS = ("as_of", "output_type", "output_type_id", "observation", "oracle_value")


def tasks_faults(document: Json, config: HubConfig) -> Iterator[Fault]:
    owner: dict[str, int] = {}
    for r, (entry, spec) in enumerate(zip(document["rounds"], config.rounds, strict=True)):
        for t, task in enumerate(spec.model_tasks):
            place = ("rounds", r, "model_tasks", t)
            yield from _listed_values(task, place)
            yield from _target_keys(task, place)
            yield from _samples(task, place)
        yield from _round_variable(spec, ("rounds", r))
        yield from _derived(entry.get("derived_task_ids"), spec.model_tasks, ("rounds", r))
        if taken := [round_id for round_id in spec.ids if owner.setdefault(round_id, r) != r]:
            problem = f"has the round id {listing(taken)}, as does rounds[{owner[taken[0]]}]"
            yield ("rounds", r), problem, "List each id in one round."
    for name in config.task_id_types:
        if not _values_of(name, config.model_tasks):
            yield (
                ("rounds",),
                f"the task id {name} is null in every model task",
                "Give it values, or remove it.",
            )
    yield from _derived(document.get("derived_task_ids"), config.model_tasks, ())


def _values_of(name: str, tasks: Iterable[ModelTask]) -> set[str]:
    return {value for task in tasks for value in task.task_ids.get(name, Values()).all if value is not None}


def _listed_values(task: ModelTask, place: Place) -> Iterator[Fault]:
    for name in sorted(task.task_ids.keys() & {"model_id", *OUTPUT_COLUMNS}):
        yield (*place, "task_ids", name), "is a reserved column name", "Rename the task id."
    lists = {("task_ids", name): values for name, values in task.task_ids.items()}
    lists |= {
        ("output_type", n): k.ids for n, k in task.output_types.items() if n in ("quantile", "cdf", "pmf")
    }
    for key, values in lists.items():
        if len(values.position) < len(values.all):
            repeated = [quoted(value) for value, count in Counter(values.all).items() if count > 1]
            yield (*place, *key), f"lists {listing(repeated)} twice", "Keep each value in one list, once."


def _target_keys(task: ModelTask, place: Place) -> Iterator[Fault]:
    place = (*place, "target_metadata")
    if len({frozenset(target.keys) for target in task.targets}) > 1:
        yield place, "the entries have different names in target_keys", "Use the same names in each."
        return
    for name in task.targets[0].keys if task.targets else ():
        if name not in task.task_ids:
            yield place, f"the target key {name} is not a task id", f"Use one of {listing(task.task_ids)}."
            continue
        described, listed = {target.keys[name] for target in task.targets}, _values_of(name, [task])
        if unlisted := sorted(described - listed):
            yield (
                place,
                f"{listing(map(quoted, unlisted))} is not a value of {name}",
                "Add it to the task id.",
            )
        if undescribed := sorted(listed - described):
            yield (
                place,
                f"no entry has the {name} {listing(map(quoted, undescribed))}",
                "Add an entry for it.",
            )


def _samples(task: ModelTask, place: Place) -> Iterator[Fault]:
    place = (*place, "output_type", "sample", "output_type_id_params")
    for rule in (output_type.samples for output_type in task.output_types.values() if output_type.samples):
        if rule.minimum > rule.maximum:
            yield place, f"asks for at least {rule.minimum} and at most {rule.maximum} samples", "Swap them."
        if strange := [name for name in rule.compound or () if name not in task.task_ids]:
            fix = f"Use only {listing(task.task_ids)}."
            yield (*place, "compound_taskid_set"), f"{listing(strange)} is not a task id", fix


def _round_variable(spec: Round, place: Place) -> Iterator[Fault]:
    if spec.id_column is None:
        return
    if odd := [quoted(round_id) for round_id in spec.ids if not ROUND_ID.fullmatch(round_id)]:
        fix = "Use dates, or words of letters, digits and underscores."
        yield (*place, "round_id"), f"{spec.id_column} has {listing(odd)}, which cannot be a round id", fix
    for t, task in enumerate(spec.model_tasks):
        if task.task_ids[spec.id_column] != spec.model_tasks[0].task_ids[spec.id_column]:
            yield (
                (*place, "model_tasks", t, "task_ids", spec.id_column),
                "differs from the round ids of the first model task",
                "Give every model task of the round the same lists, in the same order.",
            )


def missing_round_variables(document: Json) -> Iterator[Fault]:
    """To be ruled out before the config can be parsed."""
    for r, entry in enumerate(document["rounds"]):
        for t, task in enumerate(entry["model_tasks"]):
            if entry["round_id_from_variable"] and entry["round_id"] not in task["task_ids"]:
                problem = f"lacks {entry['round_id']}, which round_id names"
                yield ("rounds", r, "model_tasks", t, "task_ids"), problem, "Add it, or correct round_id."


def _derived(names: Any, tasks: Iterable[ModelTask], place: Place) -> Iterator[Fault]:
    for name in names if isinstance(names, list) else ():
        lists = [task.task_ids[name] for task in tasks if str(name) in task.task_ids]
        if not lists:
            yield (*place, "derived_task_ids"), f"{name} is not a task id", "Correct or remove it."
        elif any(any(values.required) for values in lists):
            yield (*place, "derived_task_ids"), f"{name} has required values", "Make them optional."


def target_data_faults(document: Json, config: HubConfig) -> Iterator[Fault]:
    types, date = config.task_id_types, document["date_col"]
    for block in ((), ("time-series",), ("oracle-output",)):
        unit = (document.get(block[0], {}) if block else document).get("observable_unit") or ()
        if strange := [name for name in unit if name not in (*types, date)]:
            fix = f"Use only {listing(dict.fromkeys([*types, date]))}."
            yield (*block, "observable_unit"), f"{listing(strange)} is neither a task id nor date_col", fix
    if types.get(date, "Date") != "Date":
        yield ("date_col",), f"the task id {date} is {types[date]}, not Date", "Name a column of dates."
    for name in document.get("time-series", {}).get("non_task_id_schema", {}):
        if name in (*types, date, *_TARGET_DATA_COLUMNS):
            yield (
                ("time-series", "non_task_id_schema", name),
                "is a task id or a reserved column",
                "Remove it.",
            )
