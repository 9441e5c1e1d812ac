"""The few R expressions that ``validations.yml`` uses after ``!expr``. They are parsed, never run."""

import datetime as dt
import re
from typing import Any

from hubcore.errors import HubcoreError
from hubcore.tables.files import MAX_NESTING
from hubcore.validation.findings.wording import quoted

_TOKEN = re.compile(
    r"""\s*(?:(?P<text>'[^'\\]*'|"[^"\\]*")
    |(?P<number>-?(?:[0-9]{1,30}(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]{1,2})?)L?
    |(?P<name>[A-Za-z][\w.]*(?:::[\w.]+)?)
    |(?P<mark>[(),=]))""",
    re.VERBOSE,
)
_CONSTANTS = {"TRUE": True, "FALSE": False, "NULL": None}
_DAYS = {"lubridate::weeks": 7, "lubridate::days": 1}
Tokens = list[tuple[str, str]]


class NeedsR(HubcoreError):
    """Something that only R can run."""


def parse_expr(code: str) -> Any:
    """A number, a text, a list (``c``, ``list``), a dict (named items) or a timedelta."""
    try:
        tokens = _tokens(code.rstrip())
        value = _value(tokens, 0)
        if tokens:
            raise ValueError("text after the end")
    except (ValueError, IndexError, OverflowError):
        raise NeedsR(
            f"!expr {quoted(code)} needs R. Use plain YAML, list(), c(), "
            "lubridate::weeks() or lubridate::days()."
        ) from None
    return value


def _tokens(code: str) -> Tokens:
    """In reverse, so that the next one is popped from the end."""
    tokens, position = [], 0
    while position < len(code):
        found = _TOKEN.match(code, position)
        if not found or not found.lastgroup:
            raise ValueError("unknown token")
        tokens.append((found.lastgroup, found[found.lastgroup]))
        position = found.end()
    return tokens[::-1]


def _take(tokens: Tokens, mark: str) -> bool:
    return tokens[-1] == ("mark", mark) and bool(tokens.pop())


def _value(tokens: Tokens, depth: int) -> Any:
    token_type, text = tokens.pop()
    if token_type == "text":
        return text[1:-1]
    if token_type == "number":
        return int(text) if text.lstrip("-").isdigit() else float(text)
    if text in _CONSTANTS:
        return _CONSTANTS[text]
    if text not in ("c", "list", *_DAYS) or depth > MAX_NESTING or not _take(tokens, "("):
        raise ValueError("unknown call")
    names: list[str] = []
    values: list[Any] = []
    while not _take(tokens, ")"):
        if values and not _take(tokens, ","):
            raise ValueError("missing comma")
        if tokens[-2] == ("mark", "=") and tokens[-1][0] in ("name", "text"):
            names.append(tokens.pop()[1].strip("'\""))
            tokens.pop()
        values.append(_value(tokens, depth + 1))
    if text in _DAYS:
        (count,) = values or [1]
        if type(count) not in (int, float):
            raise ValueError("not a number")
        return dt.timedelta(days=count * _DAYS[text])
    return dict(zip(names, values, strict=True)) if names else values
