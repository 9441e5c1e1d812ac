"""Give a new model a metadata file that the hub's schema accepts, and say what its team should check."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import yaml

from hubcore.errors import ONCE, listing, log, skipping_defects
from hubcore.hub.hub import Hub
from hubcore.hub.layout import METADATA_DIR, METADATA_SUFFIXES
from hubcore.hub.records import write_file
from hubcore.plugin.declaration import Declaration
from hubcore.submissions.metadata import read_metadata
from hubcore.tables.files import MAX_NESTING
from hubcore.validation.before_write import metadata_problems
from hubcore.validation.rules import rules_of

_MARK = "# Written by hubcore."
_PLACEHOLDER_NOTE = "# Placeholders for fields that the hub requires. Correct them.\n"
_EARLIER_REMINDER = ": required, still to fill in"  # how version 0.1.0 marked its files
_IDENTITY: dict[str, Any] = {"properties": {"team_abbr": {}, "model_abbr": {}}}
_BRIEF_METHODS_LENGTH = 200  # the limit in most hubs


def ensure_metadata(hub: Hub, model_id: str, plugin: Declaration, stated: Mapping[str, Any]) -> None:
    """Write what hubcore knows, and ``stated`` from ``hubcore.yml``. An existing file is left alone."""
    if has_metadata(hub, model_id):
        return
    methods = f"The hubcore {plugin.kind} {plugin.name}. {plugin.summary}".strip()
    described = {
        "methods": methods[:_BRIEF_METHODS_LENGTH].strip(),
        "methods_long": methods,
        **dict.fromkeys(["ensemble_of_models", "ensemble_of_hub_models"], plugin.kind == "ensemble"),
    }
    write_file(hub, *metadata_file(hub, model_id, described, stated))


def has_metadata(hub: Hub, model_id: str) -> bool:
    return any(hub.path(f"{METADATA_DIR}/{model_id}{suffix}").exists() for suffix in METADATA_SUFFIXES)


def is_generated(text: str) -> bool:
    """Tell whether hubcore wrote this metadata."""
    return _MARK in text or _EARLIER_REMINDER in text


def metadata_file(
    hub: Hub, model_id: str, described: Mapping[str, Any], stated: Mapping[str, Any]
) -> tuple[str, bytes]:
    """Return the file's path and content: all of ``stated``, and what the schema has of ``described``."""
    from hubcore.validation.metadata_schema import validator_for

    validator = validator_for(_IDENTITY)
    with skipping_defects():  # validation reports a missing or broken schema
        validator = rules_of(hub).metadata_schema
    team, model = model_id.split("-")
    identity = {"model_id": model_id, "team_abbr": team, "model_abbr": model}
    facts = {"model_name": model, **described}
    filler = Placeholders(validator, _hints(hub, team, facts, validator.schema))
    schema = filler.flattened(validator.schema)
    properties = schema.get("properties") or _IDENTITY["properties"]
    fields = {name: value for name, value in identity.items() if name in properties}
    fields |= {n: v for n, v in facts.items() if n in properties and filler.accepts(properties[n], v)}
    fields |= stated
    placeholders = {}
    for name in (name for name in schema.get("required", []) if name not in fields):
        placeholders[name] = filler.value_for(name, properties.get(name, {}))
        if not filler.accepts(properties.get(name, {}), placeholders[name]):  # such as an odd pattern
            in_use = [other[name] for other in read_metadata(hub).values() if name in other]
            placeholders[name] = filler.value_for(name, properties[name], in_use)

    path = f"{METADATA_DIR}/{model_id}.yml"
    text = f"{_as_yaml(fields)}{_MARK}\n"
    if placeholders:
        text += _PLACEHOLDER_NOTE + _as_yaml(placeholders)
        log.warning(
            f"Wrote {path}, with placeholders to check: {listing(placeholders, len(placeholders))}.",
            extra=ONCE,
        )
    if validator.schema is not _IDENTITY and (problems := metadata_problems(hub, path, text.encode())):
        log.warning(f"{path} needs correcting by hand: {listing(problems, 3)}", extra=ONCE)
    return path, text.encode()


def _hints(hub: Hub, team: str, facts: Mapping[str, Any], schema: Mapping[str, Any]) -> dict[str, list[Any]]:
    """Return values that are nearer the truth than a bare placeholder."""
    admin = hub.read_json("hub-config/admin.json") if hub.path("hub-config/admin.json").exists() else {}
    likely = {
        **facts,
        "name": team,
        "team_name": team,
        "designated_model": False,
        "schema_version": schema.get("$id") or admin.get("schema_version"),
    }
    return {name: [value] for name, value in likely.items() if value is not None}


def _as_yaml(fields: Mapping[str, Any]) -> str:
    return yaml.safe_dump(dict(fields), sort_keys=False, allow_unicode=True, width=100)


UNSTATED = "Not stated"
LONGEST_FILLER = 1000
# Of a list of choices these claim least: no place in the hub's ensemble, and the hubs' usual licence.
_MODEST_CHOICES = ("other", "na", "none", "cc-by-4.0")
_TEXTS = (UNSTATED, "NA", "none", "https://example.org", "nobody@example.org", "1.0", "1.0.0", "1970-01-01")
_ORCID = "0000-0000-0000-0000"


class Placeholders:
    """Finds values that a schema accepts. ``hints`` has, by key at any depth, the values to try first."""

    def __init__(self, validator: Any, hints: Mapping[str, Sequence[Any]]) -> None:
        self._validator, self._hints = validator, hints

    def accepts(self, schema: Any, value: Any) -> bool:
        from referencing.exceptions import Unresolvable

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
        yield from (*_TEXTS, _ORCID)
        yield UNSTATED.ljust(min(schema.get("minLength", 0), LONGEST_FILLER), ".")
        yield from (False, schema.get("minimum", 1), schema.get("maximum", 0), *schema.get("examples", []))

    def _referred(self, reference: str) -> Any:
        node = self._validator.schema
        for step in reference.partition("#")[2].split("/")[1:]:
            node = node.get(step, {}) if isinstance(node, dict) else {}
        return node
