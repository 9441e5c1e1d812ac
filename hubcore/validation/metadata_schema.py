"""Hold metadata to a hub's own JSON Schema, and find values that it accepts. No ``$ref`` is ever fetched."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any

import jsonschema
import referencing
from referencing.exceptions import Unresolvable

from hubcore.errors import HubcoreError
from hubcore.hub.layout import METADATA_SCHEMA
from hubcore.submissions.table import clipped
from hubcore.tables.files import MAX_NESTING
from hubcore.validation.config_schemas import is_email, is_uri

MOST_VIOLATIONS = 100


def validator_for(schema: Any) -> Any:
    if not isinstance(schema, dict) or not isinstance(schema.get("$schema", ""), str):
        raise HubcoreError(f"{METADATA_SCHEMA}: is not a JSON Schema. Write an object with properties.")
    validator_class = jsonschema.validators.validator_for(schema, jsonschema.Draft202012Validator)
    try:
        validator_class.check_schema(schema)
    except jsonschema.SchemaError as error:
        raise HubcoreError(
            f"{METADATA_SCHEMA}: is not a usable JSON Schema: at {error.json_path}, "
            f"{clipped(error.message, 200)}. Correct it."
        ) from error
    formats = jsonschema.FormatChecker()
    formats.checks("uri")(lambda value: not isinstance(value, str) or is_uri(value))
    formats.checks("email")(lambda value: not isinstance(value, str) or is_email(value))
    # An empty registry has no way to retrieve; the default one would download.
    return validator_class(schema, registry=referencing.Registry(), format_checker=formats)


def violations(validator: Any, document: Any) -> list[Any]:
    try:
        return list(islice(validator.iter_errors(document), MOST_VIOLATIONS))
    except Unresolvable as error:
        raise _outside(error.ref) from error
    except RecursionError:
        raise HubcoreError(f"{METADATA_SCHEMA}: a $ref refers to itself without end. Correct it.") from None


def refuse_outside_references(schema: Any) -> None:
    nodes = list(_objects(schema))
    local_ids = {"", *(node["$id"].partition("#")[0] for node in nodes if isinstance(node.get("$id"), str))}
    for reference in (node.get("$ref") for node in nodes):
        if isinstance(reference, str) and reference.partition("#")[0] not in local_ids:
            raise _outside(reference)


def _outside(reference: str) -> HubcoreError:
    return HubcoreError(
        f"{METADATA_SCHEMA}: the $ref {clipped(reference, 200)!r} is not within the schema, "
        "and nothing is fetched. "
        "Copy the definition into $defs."
    )


def _objects(node: Any) -> Iterator[dict[str, Any]]:
    if isinstance(node, dict):
        yield node
    for child in node.values() if isinstance(node, dict) else node if isinstance(node, list) else ():
        yield from _objects(child)


UNSTATED = "Not stated"
LONGEST_FILLER = 1000
# Of a list of choices these claim least: no place in the hub's ensemble, and the hubs' usual licence.
_MODEST_CHOICES = ("other", "na", "none", "cc-by-4.0")
_TEXTS = (
    UNSTATED,
    "NA",
    "none",
    "https://example.org",
    "nobody@example.org",
    "1.0",
    "1.0.0",
    "1970-01-01",
    "0000-0000-0000-0000",
)


class Placeholders:
    """``hints`` has, by key at any depth, the values to try first."""

    def __init__(self, validator: Any, hints: Mapping[str, Sequence[Any]]) -> None:
        self._validator, self._hints = validator, hints

    def accepts(self, schema: Any, value: Any) -> bool:
        with suppress(Unresolvable, RecursionError):
            return bool(self._validator.evolve(schema=schema).is_valid(value))
        return False

    def flattened(self, schema: Any, depth: int = 0) -> dict[str, Any]:
        """Merge a schema with what it refers to, all of its ``allOf`` and its first alternative."""
        if not isinstance(schema, dict) or depth > MAX_NESTING:
            return {}
        referred = [self._referred(schema["$ref"])] if isinstance(schema.get("$ref"), str) else []
        alternatives = [*schema.get("anyOf", [])[:1], *schema.get("oneOf", [])[:1]]
        merged = dict(schema)
        for part in (*referred, *schema.get("allOf", []), *alternatives):
            inner = self.flattened(part, depth + 1)
            merged = inner | merged | {
                "properties": inner.get("properties", {}) | merged.get("properties", {}),
                "required": [*merged.get("required", []), *inner.get("required", [])],
            }  # fmt: skip
        return merged

    def value_for(self, name: str, schema: Any, last_resorts: Sequence[Any] = (), depth: int = 0) -> Any:
        """Return the first value that fits the schema, or a plain text if none does."""
        guesses = [*self._hints.get(name, ()), *self._guesses(name, self.flattened(schema), depth)]
        return next((value for value in (*guesses, *last_resorts) if self.accepts(schema, value)), UNSTATED)

    def _guesses(self, name: str, schema: dict[str, Any], depth: int) -> Iterator[Any]:
        if "const" in schema:
            yield schema["const"]
        choices = schema.get("enum", [])
        yield from (choice for word in _MODEST_CHOICES for choice in choices if str(choice).lower() == word)
        yield from choices
        if "default" in schema:
            yield schema["default"]
        if depth < MAX_NESTING and ("items" in schema or "array" in str(schema.get("type"))):
            item = self.value_for(name, schema.get("items", {}), depth=depth + 1)
            yield [item] * min(schema.get("minItems", 1), LONGEST_FILLER)
            yield []
        if depth < MAX_NESTING and (schema.get("properties") or "object" in str(schema.get("type"))):
            properties = schema.get("properties", {})
            names = [*(key for key in properties if key == "name"), *schema.get("required", [])]
            yield {key: self.value_for(key, properties.get(key, {}), depth=depth + 1) for key in names}
        yield from _TEXTS
        yield UNSTATED.ljust(min(schema.get("minLength", 0), LONGEST_FILLER), ".")
        yield from (False, schema.get("minimum", 1), schema.get("maximum", 0), *schema.get("examples", []))

    def _referred(self, reference: str) -> Any:
        node = self._validator.schema
        for step in reference.partition("#")[2].split("/")[1:]:
            node = node.get(step, {}) if isinstance(node, dict) else {}
        return node
