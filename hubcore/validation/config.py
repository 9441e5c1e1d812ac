"""``valid_config``: hold each config file to its schema, and the files to one another."""

import json
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

from pydantic import ValidationError

from hubcore.errors import HubcoreError, listing, unknown
from hubcore.hub.config.parser import Json, parse_config, schema_version
from hubcore.hub.config.settings import SETTINGS_FILE
from hubcore.hub.config.tasks import OUTPUT_COLUMNS, HubConfig, ModelTask, Round, Values
from hubcore.hub.layout import METADATA_SCHEMA, ROUND_ID
from hubcore.plugin.evaluation_kinds import Finding
from hubcore.submissions.table import clipped
from hubcore.tables.documents import first_comment_line, parse_json
from hubcore.tables.files import MAX_CONFIG_BYTES
from hubcore.validation.config_schemas import adapter, admin_model, target_data_model, tasks_model
from hubcore.validation.findings import FindingIn, finding_from
from hubcore.validation.rules import Rules, is_below_hub
from hubcore.validation.validations_file import VALIDATIONS_FILE
from hubcore.validation.wording import Place, line_of, place_text, quoted

ConfigFault = tuple[Place, str, str]
"""Where, what is wrong there, and the fix."""

_TARGET_DATA_COLUMNS = ("as_of", "output_type", "output_type_id", "observation", "oracle_value")


def tasks_faults(document: Json, config: HubConfig) -> Iterator[ConfigFault]:
    """Yield the faults of ``tasks.json`` that its schema cannot see."""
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
            problem = f"the task id {name} is null in every model task"
            yield ("rounds",), problem, "Give it values, or remove it."
    yield from _derived(document.get("derived_task_ids"), config.model_tasks, ())


def _values_of(name: str, tasks: Iterable[ModelTask]) -> set[str]:
    return {value for task in tasks for value in task.task_ids.get(name, Values()).all if value is not None}


def _listed_values(task: ModelTask, place: Place) -> Iterator[ConfigFault]:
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


def _target_keys(task: ModelTask, place: Place) -> Iterator[ConfigFault]:
    place = (*place, "target_metadata")
    if len({frozenset(target.keys) for target in task.targets}) > 1:
        yield place, "the entries have different names in target_keys", "Use the same names in each."
        return
    for name in task.targets[0].keys if task.targets else ():
        if name not in task.task_ids:
            yield place, f"the target key {name} is not a task id", f"Use one of {listing(task.task_ids)}."
            continue
        described, listed = {target.keys[name] for target in task.targets}, _values_of(name, [task])
        if unlisted := listing(map(quoted, sorted(described - listed))):
            yield place, f"{unlisted} is not a value of {name}", "Add it to the task id."
        if undescribed := listing(map(quoted, sorted(listed - described))):
            yield place, f"no entry has the {name} {undescribed}", "Add an entry for it."


def _samples(task: ModelTask, place: Place) -> Iterator[ConfigFault]:
    place = (*place, "output_type", "sample", "output_type_id_params")
    for rule in (output_type.samples for output_type in task.output_types.values() if output_type.samples):
        if rule.minimum > rule.maximum:
            yield place, f"asks for at least {rule.minimum} and at most {rule.maximum} samples", "Swap them."
        if strange := [name for name in rule.compound or () if name not in task.task_ids]:
            fix = f"Use only {listing(task.task_ids)}."
            yield (*place, "compound_taskid_set"), f"{listing(strange)} is not a task id", fix


def _round_variable(spec: Round, place: Place) -> Iterator[ConfigFault]:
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


def missing_round_variables(document: Json) -> Iterator[ConfigFault]:
    """Find rounds whose id column is no task id. Such a config cannot be parsed."""
    for r, entry in enumerate(document["rounds"]):
        for t, task in enumerate(entry["model_tasks"]):
            if entry["round_id_from_variable"] and entry["round_id"] not in task["task_ids"]:
                problem = f"lacks {entry['round_id']}, which round_id names"
                yield ("rounds", r, "model_tasks", t, "task_ids"), problem, "Add it, or correct round_id."


def _derived(names: Any, tasks: Iterable[ModelTask], place: Place) -> Iterator[ConfigFault]:
    for name in names if isinstance(names, list) else ():
        lists = [task.task_ids[name] for task in tasks if str(name) in task.task_ids]
        if not lists:
            yield (*place, "derived_task_ids"), f"{name} is not a task id", "Correct or remove it."
        elif any(any(values.required) for values in lists):
            yield (*place, "derived_task_ids"), f"{name} has required values", "Make them optional."


def target_data_faults(document: Json, config: HubConfig) -> Iterator[ConfigFault]:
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


VERSIONS = ("0.0.1", "1.0.0", "2.0.0", "2.0.1", "3.0.0", "3.0.1", "4.0.0", "5.0.0", "5.1.0", "6.0.0")
_MODELS = {"admin": admin_model, "tasks": tasks_model, "target-data": target_data_model}
_SCHEMAS = "https://raw.githubusercontent.com/hubverse-org/schemas/main"
_URL = re.compile(
    r"https://raw\.githubusercontent\.com/(?:hubverse-org|Infectious-Disease-Modeling-Hubs)/schemas/main/"
    r"v(?P<version>[0-9.]+)/(?P<kind>admin|tasks|target-data)-schema\.json"
)
_EXPECTED = {
    "list_type": "must be a list",
    "dict_type": "must be an object",
    "model_type": "must be an object",
}


def hub_config_findings(rules: Rules) -> Iterator[Finding]:
    findings: list[Finding] = []
    for schema_name in _MODELS:
        path = f"hub-config/{schema_name}.json"
        findings += _guarded(path, _document(rules, path, schema_name, optional=schema_name == "target-data"))
    findings += _guarded(VALIDATIONS_FILE, _validations(rules))
    if all(finding.warning for finding in findings):
        findings += _across_files(rules)
        findings += _guarded(SETTINGS_FILE, _settings(rules))
    yield from findings
    yield from _guarded(METADATA_SCHEMA, _metadata_schema(rules))


def file_findings(rules: Rules, path: str) -> Iterator[Finding]:
    """Check one file alone, by the schema that its name or else its ``schema_version`` gives."""
    name = path.rpartition("/")[2].removesuffix(".json")
    schema_name = name if name in _MODELS else "admin" if "admin" in name else None
    findings = _guarded(path, _document(rules, path, schema_name))
    yield from findings
    if path == "hub-config/target-data.json" and all(finding.warning for finding in findings):
        yield from _across_files(rules)


def _guarded(path: str, findings: Iterator[Finding]) -> list[Finding]:
    """Return the findings, or the error that stopped the search for them as one."""
    try:
        return list(findings)
    except HubcoreError as error:
        return [finding_from(error, path)]


def _located(
    path: str, data: bytes, faults: Iterable[ConfigFault], *, warning: bool = False
) -> list[Finding]:
    """Turn faults into findings, each with its line in the file."""
    return [
        FindingIn(
            f"{place_text(place) or 'The file'}: {problem}.",
            fix,
            path=path,
            line=line_of(data, place),
            warning=warning,
        )
        for place, problem, fix in faults
    ]


class _Object(dict[str, Any]):
    def __init__(self, pairs: list[tuple[str, Any]]) -> None:
        super().__init__(pairs)
        self.repeated = [key for key, count in Counter(key for key, _ in pairs).items() if count > 1]


def _repeated_keys(node: Any, place: Place = ()) -> Iterator[ConfigFault]:
    if isinstance(node, _Object):
        yield from (((*place, key), "the key is repeated", "Keep one.") for key in node.repeated)
    for step, child in node.items() if isinstance(node, dict) else enumerate(node):
        if isinstance(child, dict | list):
            yield from _repeated_keys(child, (*place, step))


def _not_json(constant: str) -> None:
    raise ValueError(f"{constant} is not a JSON value")


def _comments(path: str, data: bytes) -> Iterator[Finding]:
    if line := first_comment_line(data):
        problem = "The file has a comment. hubcore and R skip it, but it is not JSON, and other readers fail."
        yield FindingIn(problem, "Remove the comments.", path=path, line=line, warning=True)


def _document(
    rules: Rules, path: str, schema_name: str | None, *, optional: bool = False
) -> Iterator[Finding]:
    if optional and rules.source(path, MAX_CONFIG_BYTES) is None:
        return
    data = rules.read(path, MAX_CONFIG_BYTES)
    document = parse_json(data, path, object_pairs_hook=_Object, parse_constant=_not_json)
    yield from _comments(path, data)
    url = document.get("schema_version") if isinstance(document, dict) else None
    if faults := list(_version_faults(url, schema_name)):
        yield from _located(path, data, faults)
        return
    schema_name = str(url).rpartition("/")[2].removesuffix("-schema.json")
    version = schema_version(document) or ()
    faults = [*schema_faults(document, schema_name, version), *_repeated_keys(document)]
    if schema_name == "tasks" and not faults:
        faults = list(missing_round_variables(document))
        faults = faults or list(tasks_faults(document, parse_config({}, document)))
    yield from _located(path, data, faults)
    if not faults:
        yield from _located(path, data, _cautions(document, schema_name, version), warning=True)


def _version_faults(url: object, schema_name: str | None) -> Iterator[ConfigFault]:
    found = _URL.fullmatch(str(url))
    if not found or schema_name not in (None, found["kind"]):
        example = f"{_SCHEMAS}/v{VERSIONS[-1]}/{schema_name or 'tasks'}-schema.json"
        problem = "is missing" if url is None else f"{clipped(str(url), 200)!r} is not this file's schema"
        yield ("schema_version",), problem, f"Give a URL such as {example}."
    elif found["version"] not in (known := VERSIONS[-1:] if found["kind"] == "target-data" else VERSIONS):
        problem = f"hubcore knows no {found['kind']} schema of version {found['version']}"
        yield ("schema_version",), problem, f"Use one of {listing(known, 20)}, or upgrade hubcore."


def schema_faults(document: Any, schema_name: str, version: tuple[int, ...]) -> Iterator[ConfigFault]:
    model = _MODELS[schema_name](version)
    schema = f"schema v{'.'.join(map(str, version))}"
    try:
        adapter(model).validate_python(document)
    except ValidationError as error:
        for detail in error.errors(include_url=False):
            if detail["type"] == "missing":
                yield detail["loc"], "is missing", f"Add it: {schema} requires it."
            elif detail["type"] == "extra_forbidden":
                yield detail["loc"], f"is not a key of {schema}", "Correct its spelling, or remove it."
            else:
                rule = _EXPECTED.get(detail["type"], detail["msg"].removeprefix("Value error, "))
                yield detail["loc"], f"is {clipped(json.dumps(detail['input']))}", f"It {rule}."


def _cautions(document: Any, schema_name: str, version: tuple[int, ...]) -> Iterator[ConfigFault]:
    if version < (2,):
        yield ("schema_version",), "versions before v2.0.0 are deprecated", "Move to a later schema."
    if schema_name == "admin" and (
        "/" not in document["timezone"] or document["timezone"].startswith("Etc/")
    ):
        fix = "For UTC, Atlantic/Reykjavik is accepted everywhere."
        yield ("timezone",), "hubAdmin accepts only the names of places", fix


def _metadata_schema(rules: Rules) -> Iterator[Finding]:
    from hubcore.validation.metadata_schema import refuse_outside_references

    schema = rules.metadata_schema.schema
    refuse_outside_references(schema)
    yield from _comments(METADATA_SCHEMA, rules.read(METADATA_SCHEMA, MAX_CONFIG_BYTES))
    names = schema.get("properties", {}).keys()
    if "model_id" not in names and not names >= {"team_abbr", "model_abbr"}:
        fix = "Add model_id, or both team_abbr and model_abbr."
        yield FindingIn("Its properties do not name the model.", fix, path=METADATA_SCHEMA)


def _across_files(rules: Rules) -> Iterator[Finding]:
    config = rules.config
    for path in ("hub-config/admin.json", "hub-config/target-data.json"):
        if (document := rules.json(path)) is None:
            continue
        faults: list[ConfigFault] = []
        if schema_version(document) != config.version:
            problem = f"the version differs from that of tasks.json, v{'.'.join(map(str, config.version))}"
            faults.append((("schema_version",), problem, "Use one version in all config files."))
        if "target-data" in path:
            faults += target_data_faults(document, config)
        elif not is_below_hub(config.model_output_dir):
            faults.append((("model_output_dir",), "is not a folder inside the hub", "Name one."))
        yield from _located(path, rules.read(path), faults)


def _validations(rules: Rules) -> Iterator[Finding]:
    for block in sorted(rules.validations.keys() - {"default"}):
        with suppress(HubcoreError):  # a broken tasks.json is reported in its own right
            if block not in rules.config.round_by_id:
                problem = f"The block {quoted(block)} is neither default nor a round id, so it never applies."
                yield FindingIn(problem, "Correct or remove it.", path=VALIDATIONS_FILE, warning=True)


def _settings(rules: Rules) -> Iterator[Finding]:
    """Find misspelt names in the validation settings, which would silently switch a rule off."""
    settings, config = rules.settings.validation, rules.config
    rules.stated_derived  # noqa: B018
    lookups = {
        "extensions": (config.round, settings.extensions),
        "caps": (config.target, settings.caps),
        "samples_sum_to_one": (config.target, settings.samples_sum_to_one),
    }
    for section, (look_up, names) in lookups.items():
        for name in names:
            try:
                look_up(name)
            except HubcoreError as error:
                yield FindingIn(f"validation.{section}: {error}", path=SETTINGS_FILE)
    for name in sorted(set(settings.samples_sum_to_one.values()) - set(config.task_id_types)):
        cause = unknown("task id", name, config.task_id_types)
        yield FindingIn(f"validation.samples_sum_to_one: {cause}", path=SETTINGS_FILE)
    for name in sorted(set(settings.skip) - rules.check_names):
        yield FindingIn(f"validation.skip: {unknown('check', name, rules.check_names)}", path=SETTINGS_FILE)
