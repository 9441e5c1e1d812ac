"""The string formats that JSON Schema names, and the line of a place in a JSON or YAML document."""

import re
from collections.abc import Sequence
from functools import lru_cache

import yaml

from hubcore.tables.documents import blank_comments, decode_text
from hubcore.tables.files import MAX_YAML_BYTES

Place = Sequence[str | int]

_URI = re.compile(r"[A-Za-z][A-Za-z0-9+.-]*:([-\w.~:/?#\[\]@!$&'()*+,;=]|%[0-9A-Fa-f]{2})*", re.ASCII)
_ATOM, _LABEL = r"[-\w!#$%&'*+/=?^`{|}~]+", r"[A-Za-z0-9]([A-Za-z0-9-]*[A-Za-z0-9])?"
_EMAIL = re.compile(rf"{_ATOM}(\.{_ATOM})*@({_LABEL}\.)+{_LABEL}", re.ASCII)


def is_uri(text: str) -> bool:
    return bool(_URI.fullmatch(text))


def is_email(text: str) -> bool:
    return len(text) <= 320 and bool(_EMAIL.fullmatch(text))


def place_text(place: Place) -> str:
    """``rounds[0].model_tasks[1]``."""
    return "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in place).removeprefix(".")


@lru_cache(maxsize=1)
def _tree(data: bytes) -> yaml.Node | None:
    try:
        text = decode_text(data).replace("\t", " ")  # JSON is YAML, but for its tabs and comments
        text = blank_comments(text) if text.lstrip().startswith(("{", "/")) else text
        return yaml.compose(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
    except yaml.YAMLError:
        return None


def line_of(data: bytes, place: Place) -> int | None:
    """The line of the deepest part of ``place`` that exists, in a document that has been parsed before."""
    node = _tree(data) if len(data) <= MAX_YAML_BYTES else None
    line = None
    for step in place:
        if isinstance(node, yaml.MappingNode):
            key, node = next((pair for pair in node.value[::-1] if pair[0].value == step), (None, None))
        elif isinstance(node, yaml.SequenceNode) and isinstance(step, int):
            key = node = node.value[step]
        else:
            break
        line = key.start_mark.line + 1 if key else line
    return line
