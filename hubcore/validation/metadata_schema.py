"""Hold metadata to a hub's own JSON Schema. No ``$ref`` is ever fetched."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

import jsonschema
import referencing
from referencing.exceptions import Unresolvable

from hubcore.errors import HubcoreError
from hubcore.hub.layout import METADATA_SCHEMA
from hubcore.submissions.table import clipped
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
