"""Change one place in JSON text and leave the rest as it is, so that the change is easy to review."""

import json
import re
import textwrap
from collections.abc import Sequence
from functools import reduce
from typing import Any

from hubcore.tables.documents import blank_comments

LINE_WIDTH = 110

JsonPath = Sequence[str | int]
_BETWEEN_VALUES = re.compile(r"[\s,:]*")
_DECODER = json.JSONDecoder()


def _skip(text: str, position: int) -> int:
    return _BETWEEN_VALUES.match(text, position).end()  # type: ignore[union-attr]


def _span(text: str, path: JsonPath) -> tuple[int, int] | None:
    """Return where the value at the path starts and ends, or None if there is none."""
    text = blank_comments(text)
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
    last_member = len(blank_comments(text)[: span[1] - 1].rstrip())
    last_comment = len(text[: span[1] - 1].rstrip())  # a comment stays beside its member
    comma = "" if last_member == span[0] + 1 else ","
    addition = f"\n{lines}".replace("\n", "\r\n" if "\r\n" in text else "\n")
    return text[:last_member] + comma + text[last_member:last_comment] + addition + text[last_comment:]


def _member_indent(text: str, span: tuple[int, int]) -> str:
    first = _skip(blank_comments(text), span[0] + 1)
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
    depth, span = next((n, found) for n in reversed(range(len(path))) if (found := _span(text, path[:n])))
    nested = reduce(lambda inner, key: {key: inner}, reversed(path[depth + 1 :]), value)
    indent = _member_indent(text, span)
    return _insert(text, span, f"{indent}{json.dumps(path[depth])}: {format_json(nested, indent)}")


def format_json(node: Any, indent: str = "") -> str:
    """Return indented JSON in which lists of plain values fill their lines."""
    inner = indent + "  "
    if isinstance(node, dict) and node:
        lines = [f"{inner}{json.dumps(key)}: {format_json(value, inner)}" for key, value in node.items()]
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if isinstance(node, list) and any(isinstance(item, dict | list) for item in node):
        return "[\n" + ",\n".join(inner + format_json(item, inner) for item in node) + f"\n{indent}]"
    text = json.dumps(node, ensure_ascii=False)
    if not isinstance(node, list) or len(indent + text) <= LINE_WIDTH - 30:
        return text
    return f"[\n{fill_values(node, inner)}\n{indent}]"


def fill_values(values: Sequence[Any], indent: str) -> str:
    """Return JSON values separated by commas, as many to a line as fit."""
    # JSON text never holds a raw NUL, so it can stand for the spaces where no line may break.
    words = ", ".join(json.dumps(value, ensure_ascii=False).replace(" ", "\0") for value in values)
    filled = textwrap.fill(
        words, LINE_WIDTH, initial_indent=indent, subsequent_indent=indent,
        break_long_words=False, break_on_hyphens=False,
    )  # fmt: skip
    return filled.replace("\0", " ")
