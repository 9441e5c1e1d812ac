"""Our models of the config against the published JSON Schemas, and the messages of ``valid_config``."""

import copy
import json
import random

import jsonschema
import pytest

import hubcore
from hubcore.hub.config.parser import schema_version
from hubcore.validation.config import VERSIONS, schema_faults
from hubcore.validation.metadata_schema import validator_for
from support import small_hub as small
from support.hubs import put
from support.shared import SHARED, needs_shared
from support.small_hub import failures

FOLDER = SHARED / "conformance"
KINDS = [(kind, version) for version in VERSIONS for kind in ("admin", "tasks")] + [("target-data", "6.0.0")]
ODD_VALUES = [None, True, False, 0, 1, 1.0, -1, 0.5, "x", "NA", "numeric", "2025-01-04", "2025-02-30", "a b"]
ODD_VALUES += [
    "x" * 25,
    "x" * 101,
    "EW202501",
    [],
    [1],
    [1, 1.0],
    [1, True],
    ["x"],
    ["NA"],
    [None],
    {},
    {"a": 1},
]


def schema_of(kind, version):
    return json.loads((FOLDER / f"schemas/v{version}/{kind}-schema.json").read_text())


def fullest(schema, name=""):
    """A document with every key that a schema describes, so that mutations reach every rule."""
    if name == "submissions_due":
        return {"relative_to": "origin_date", "start": -1, "end": 1}
    if "oneOf" in schema:
        return fullest(schema["oneOf"][0])
    if "const" in schema or "enum" in schema:
        return schema["const"] if "const" in schema else schema["enum"][0]
    types = schema.get("type", "object" if "properties" in schema else "string")
    types = [kind for kind in ([types] if isinstance(types, str) else types) if kind != "null"] or ["null"]
    if types[0] == "object":
        parts = dict(schema.get("properties", {}))
        if isinstance(extra := schema.get("additionalProperties"), dict):
            parts["own"] = extra
        return {key: fullest(part, key) for key, part in parts.items()}
    if types[0] == "array":
        return [fullest(schema.get("items", {}))]
    texts = {"date": "2025-01-04", "uri": "https://example.org/a", "email": "hub@example.org", None: "x"}
    return {"string": texts[schema.get("format")], "boolean": True, "null": None}.get(types[0], 1)


def places(node, above=()):
    for step, child in node.items() if isinstance(node, dict) else enumerate(node):
        yield (*above, step)
        if isinstance(child, dict | list):
            yield from places(child, (*above, step))


def mutants(document, rng, each):
    for *way, last in places(document):
        for change in ["delete", "extend", *rng.sample(range(len(ODD_VALUES)), each)]:
            parent = mutant = copy.deepcopy(document)
            for step in way:
                parent = parent[step]
                if step in ("task_ids", "output_type"):  # its siblings only cost time
                    own = [*way, last][way.index(step) + 1]
                    for sibling in set(parent) - {own}:
                        del parent[sibling]
            if change == "delete":
                del parent[last]
            elif change != "extend":
                parent[last] = ODD_VALUES[change]
            elif isinstance(parent[last], dict | list):
                parent[last] = (
                    {**parent[last], "more": "x"} if isinstance(parent[last], dict) else parent[last] * 2
                )
            else:
                continue
            yield (*way, last, change), mutant


def disagreements(kind, version, documents):
    schema = schema_of(kind, version)
    reference = jsonschema.Draft202012Validator(schema, format_checker=validator_for({}).format_checker)
    numbers = tuple(map(int, version.split(".")))
    return [
        name for name, doc in documents if reference.is_valid(doc) == any(schema_faults(doc, kind, numbers))
    ]


@needs_shared
@pytest.mark.parametrize(("kind", "version"), KINDS)
def test_models_agree_with_the_schema_on_mutated_configs(kind, version):
    document = fullest(schema_of(kind, version))
    assert not any(schema_faults(document, kind, tuple(map(int, version.split(".")))))
    assert disagreements(kind, version, mutants(document, random.Random(version), 1)) == []


@needs_shared
@pytest.mark.parametrize(("kind", "version"), KINDS[:-1])
def test_models_agree_with_the_schema_on_configs_of_other_versions(kind, version):
    assert (
        disagreements(kind, version, [(other, fullest(schema_of(kind, other))) for other in VERSIONS]) == []
    )


@needs_shared
def test_models_agree_with_the_schemas_on_real_configs():
    paths = [*FOLDER.glob("configs/*.json"), *FOLDER.glob("hubs/*/hub-config/*.json")]
    compared = 0
    for path in paths:
        document = json.loads(path.read_text(encoding="utf-8-sig"))
        kind = str(document.get("schema_version")).rpartition("/")[2].removesuffix("-schema.json")
        version = ".".join(map(str, schema_version(document) or ()))
        if (kind, version) in KINDS:
            assert disagreements(kind, version, [(path, document)]) == []
            compared += 1
    assert compared > 80


def test_a_fault_is_given_with_its_file_line_and_place(hub):
    tasks = small.tasks_config()
    tasks["rounds"][0]["model_tasks"][1]["output_type"]["pmf"]["value"]["maximum"] = 17
    put(hub, "hub-config/tasks.json", tasks)
    (finding,) = failures(hubcore.validate(hub))["valid_config"].findings
    assert finding.problem == "rounds[0].model_tasks[1].output_type.pmf.value.maximum: is 17."
    assert '"maximum": 17' in (hub / finding.path).read_text().splitlines()[finding.line - 1]


def test_no_mutation_of_a_config_ends_in_a_traceback(hub):
    put(hub, small.PATH, small.as_csv(small.valid_rows(["US"], [1])))
    rng = random.Random(0)
    verdicts = set()
    for _, tasks in rng.sample(list(mutants(small.tasks_config(), rng, 1)), 120):
        put(hub, "hub-config/tasks.json", tasks)
        verdicts.add(hubcore.validate(hub).ok)
    assert verdicts == {True, False}


@pytest.mark.parametrize(
    ("path", "content", "words"),
    [
        ("admin.json", "{", "not valid JSON"),
        ("tasks.json", "[" * 1000 + "]" * 1000, "nested"),
        ("tasks.json", small.tasks_config(version="5.0.0"), "version differs"),
        ("tasks.json", small.tasks_config(version="9.0.0"), "knows no tasks schema"),
        ("model-metadata-schema.json", {"type": 3}, "not a usable JSON Schema"),
        ("model-metadata-schema.json", {"properties": {"team_abbr": {}}}, "do not name the model"),
        ("validations.yml", "default: {validate_model_dta: {}}", "Did you mean 'validate_model_data'"),
        ("hubcore.yml", "version: 1\nvalidation: {caps: {hops: {maximum: 1}}}", "Did you mean 'hosp'"),
        ("hubcore.yml", "version: 1\nvalidation: {extensions: {2025-01-05: 2025-01-09}}", "Unknown round"),
        ("hubcore.yml", "version: 1\nvalidation: {deadline_time: 17}", "time of day"),
        ("hubcore.yml", "version: 1\nvalidation: {derived_task_ids: horizon}", "has required values"),
    ],
)
def test_a_broken_config_stops_everything(hub, path, content, words):
    put(hub, f"hub-config/{path}", content)
    report = hubcore.validate(hub)
    assert [file.path for file in report.files] == ["hub-config"]
    assert words in failures(report)["valid_config"].message


def test_config_saved_by_a_windows_editor_loads(hub):
    for path in (hub / "hub-config").iterdir():
        path.write_bytes(path.read_text().replace("\n", "\r\n").encode("utf-16"))
    assert hubcore.validate(hub).ok
