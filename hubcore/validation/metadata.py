"""The checks on a model's metadata file."""

import posixpath
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import Any

from hubcore.errors import HubcoreError, listing
from hubcore.hub.layout import METADATA_DIR, METADATA_SCHEMA, METADATA_SUFFIXES
from hubcore.plugin.evaluation_kinds import Finding
from hubcore.submissions.table import clipped
from hubcore.tables.documents import Yaml11Loader, parse_yaml
from hubcore.tables.files import MAX_CONFIG_BYTES
from hubcore.validation.configured import Subject, run_configured
from hubcore.validation.findings import Checklist, Unusable
from hubcore.validation.rules import Rules
from hubcore.validation.wording import line_of, place_text, quoted, suggestion


def check_metadata(
    checklist: Checklist, rules: Rules, read: Callable[[], bytes], entries: Sequence[str]
) -> None:
    """Run the checks on a metadata file. ``entries`` are the names in the metadata folder."""
    folder, name = posixpath.split(checklist.path)
    stem, extension = posixpath.splitext(name)
    with checklist:
        checklist.require("metadata_schema_exists", _schema_exists(rules))
        data = checklist.obtain("metadata_file_exists", read)
        wrong_extension = [Finding(f"The extension is {quoted(extension)}.", "Use .yml or .yaml.")]
        named = checklist.check(
            "metadata_file_ext", wrong_extension * (extension not in METADATA_SUFFIXES), "error"
        )
        nested = [Finding("The file is in a subfolder.", f"Move it to {METADATA_DIR}/{name}.")]
        checklist.check("metadata_file_location", nested * (folder != METADATA_DIR))
        if not named.ok:
            checklist.stop()
        checklist.gate("metadata_matches_schema", _matches_schema(rules, data, checklist.path))
        checklist.gate("metadata_file_name", _named_after_model(data, checklist.path, stem))
        siblings = [entry for entry in entries if entry.endswith(METADATA_SUFFIXES)]
        if checks := rules.configured("validate_model_metadata"):
            try:
                document = _parsed(data, checklist.path)
            except HubcoreError:  # the checks that would have said so were skipped
                document = {}
            subject = Subject(checklist.path, rules.root, model_id=stem, metadata=document, siblings=siblings)
            run_configured(checklist, checks, subject)


def _schema_exists(rules: Rules) -> Iterator[Finding]:
    if rules.source(METADATA_SCHEMA, MAX_CONFIG_BYTES) is None:
        yield Finding(f"The hub has no {METADATA_SCHEMA}.", "Add it.")


@lru_cache(maxsize=1)
def _parsed(data: bytes, path: str) -> dict[str, Any]:
    document = parse_yaml(data, path, Yaml11Loader)
    if not isinstance(document, dict):
        raise Unusable(
            Finding("The file does not hold keys with values.", "Write lines such as `team_abbr: myteam`.")
        )
    return _as_json(document)


def _as_json(value: Any) -> Any:
    """Turn the keys and values that YAML has and JSON lacks into text, for the schema."""
    if isinstance(value, dict):
        return {str(key): _as_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_as_json(item) for item in value]
    return value if isinstance(value, str | int | float | None) else str(value)


def _matches_schema(rules: Rules, data: bytes, path: str) -> Iterator[Finding]:
    from hubcore.validation.metadata_schema import violations

    for error in violations(rules.metadata_schema, _parsed(data, path)):
        place = list(error.absolute_path)
        message = error.message.replace(repr(error.instance), clipped(repr(error.instance)), 1)
        problem = f"{place_text(place)}: " * bool(place) + f"{clipped(message, 300)}."
        if error.validator == "additionalProperties":
            place += [key for key in error.instance if key not in error.schema.get("properties", {})][:1]
        yield Finding(problem, _fix(error), line=line_of(data, place))


def _fix(error: Any) -> str:
    rule, value = error.validator, error.instance
    if rule == "required":
        return "Add that key."
    if rule == "additionalProperties":
        return f"Remove or rename it. The keys are: {listing(error.schema.get('properties', {}), 30)}."
    if rule == "enum" and isinstance(value, str):
        return suggestion(value, [str(choice) for choice in error.validator_value])
    if rule == "type" and error.validator_value == "string" and isinstance(value, int | float):
        return "Put it in quotes: YAML reads bare numbers, yes and no as other types."
    return f"See {place_text(list(error.absolute_schema_path))} in {METADATA_SCHEMA}."


def _named_after_model(data: bytes, path: str, stem: str) -> Iterator[Finding]:
    document = _parsed(data, path)
    if "model_id" in document:
        key, model_id = "model_id", str(document["model_id"])
    elif "team_abbr" in document and "model_abbr" in document:
        key, model_id = "model_abbr", f"{document['team_abbr']}-{document['model_abbr']}"
    else:
        yield Finding("The file does not name its model.", "Give model_id, or team_abbr and model_abbr.")
        return
    if model_id != stem:
        yield Finding(
            f"The file describes the model {quoted(model_id)}, and is named {quoted(stem)}.",
            "Rename the file, or correct its content.",
            line=line_of(data, [key]),
        )
