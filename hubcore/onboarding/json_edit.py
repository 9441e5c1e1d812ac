"""Change one place in JSON text and leave the rest as it is, so that the change is easy to review."""

import json
import re
from collections.abc import Sequence
from functools import reduce
from typing import Any

from hubcore.onboarding.blueprint import fill_values, format_json

JsonPath = Sequence[str | int]
_BETWEEN_VALUES = re.compile(r"[\s,:]*")
_DECODER = json.JSONDecoder()


def _skip(text: str, position: int) -> int:
    return _BETWEEN_VALUES.match(text, position).end()  # type: ignore[union-attr]


def _span(text: str, path: JsonPath) -> tuple[int, int] | None:
    """Where the value at the path starts and ends; None if there is none."""
    position = _skip(text, 0)
    for step in path:
        index, position = 0, _skip(text, position + 1)
        while text[position] not in "]}":
            key: str | int = index
            if isinstance(step, str):
                key, end = _DECODER.raw_decode(text, position)
                position = _skip(text, end)
            if key == step:
                break
            index, position = index + 1, _skip(text, _DECODER.raw_decode(text, position)[1])
        else:
            return None
    return position, _DECODER.raw_decode(text, position)[1]


def _indent_at(text: str, position: int) -> str:
    line = text[text.rfind("\n", 0, position) + 1 : position + 1]
    return line[: len(line) - len(line.lstrip())]


def _insert(text: str, span: tuple[int, int], lines: str) -> str:
    """Put lines after the last member of the array or object at ``span``."""
    end = len(text[: span[1] - 1].rstrip())
    addition = ("\n" if end == span[0] + 1 else ",\n") + lines
    return text[:end] + (addition.replace("\n", "\r\n") if "\r\n" in text else addition) + text[end:]


def _member_indent(text: str, span: tuple[int, int]) -> str:
    first = _skip(text, span[0] + 1)
    return _indent_at(text, first) + ("" if "\n" in text[span[0] : first] else "  ")


def append_values(text: str, path: JsonPath, values: Sequence[Any]) -> str:
    """Extend the array at the path."""
    span = _span(text, path)
    assert span is not None
    indent = _member_indent(text, span)
    if any(isinstance(value, dict) for value in values):
        return _insert(text, span, ",\n".join(indent + format_json(value, indent) for value in values))
    return _insert(text, span, fill_values(values, indent)) if values else text


def set_value(text: str, path: Sequence[str], value: Any) -> str:
    """Set a key, adding the objects on the way to it if they are missing."""
    if span := _span(text, path):
        return text[: span[0]] + json.dumps(value) + text[span[1] :]
    depth, span = next((n, own) for n in reversed(range(len(path))) if (own := _span(text, path[:n])))
    nested = reduce(lambda inner, key: {key: inner}, reversed(path[depth + 1 :]), value)
    indent = _member_indent(text, span)
    return _insert(text, span, f"{indent}{json.dumps(path[depth])}: {format_json(nested, indent)}")
