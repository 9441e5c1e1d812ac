"""Check the arguments of a public call against its annotations, and name them in its messages.

pydantic is not used: its lax mode takes "2" for a number, and its strict mode refuses NumPy's scalars.
"""

import datetime as dt
import inspect
import json
import math
import os
import re
import reprlib
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import partial, wraps
from numbers import Integral, Real
from types import NoneType, SimpleNamespace, UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

from hubcore.errors import HubcoreError, reworded, unknown

_WORDS: dict[Any, str] = {
    str: "text",
    int: "a whole number",
    float: "a number",
    bool: "True or False",
    os.PathLike: "a path",
    dt.date: "a date",
    dt.datetime: "a time",
    Mapping: "a dict",
    Callable: "a function",
}
_PLURALS = {"text": "texts", "a whole number": "whole numbers", "a path": "paths"}
_LISTS = (Iterable, Sequence, list, tuple)
_EXAMPLES = {
    "where": 'where=["location=06", "horizon>=0"]',
    "options": 'options={"window": 4}',
    "model_id": '"myteam-mymodel"',
    "columns": 'columns={"location": "County"}',
    "only": 'only={"Age": "All"}',
    "at": 'at="2025-01-08"',
}
# The flags whose argument has another name.
_ARGUMENT_OF = {
    "column": "columns",
    "from": "observations",
    "metric": "metrics",
    "model": "model_id",
    "round": "round_id",
    "set": "options",
}
_QUOTED = "'[^']*'|\"[^\"]*\""
# A word after a flag is its value if it is no plain word, or if it ends a clause, as in "--scale log."
_VALUE = rf"""(?=['"A-Z\d]|\w+=|[a-z][\w-]*(?:[.,;]|$| or ))(?:{_QUOTED}|[^\s'"])+?(?=[.,;:)]*(?:\s|$))"""
# Text in backticks is another command, and text in quotes is the user's own.
_FLAG = re.compile(
    rf"`[^`]*`|(?<!\w)(?:{_QUOTED})|(?<![\w-])--(?P<no>no-)?(?P<name>[a-z][a-z-]*)(?: (?P<value>{_VALUE}))?"
)


class _Misfit(Exception):
    """A value is not of the type that it was tried as."""


def checked(function: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap a public function so that it raises ``HubcoreError`` for arguments of the wrong type."""
    signature = inspect.signature(function)
    name, parameters = function.__name__, signature.parameters

    @wraps(function)
    def call(*positional: Any, **keywords: Any) -> Any:
        for keyword in keywords.keys() - parameters.keys():
            raise unknown(f"argument of {name}:", keyword, parameters)
        try:
            bound = signature.bind(*positional, **keywords)
        except TypeError as error:
            raise HubcoreError(f"{name}: {error}. Call it as {_usage(name, signature)}.") from None
        for argument, value in bound.arguments.items():
            parameter = parameters[argument]
            is_optional = (
                parameter.kind is parameter.KEYWORD_ONLY and parameter.default is not parameter.empty
            )
            if value is None and is_optional:
                bound.arguments[argument] = parameter.default
                continue
            try:
                wanted = resolved(parameter.annotation, inspect.unwrap(function).__globals__)
                bound.arguments[argument] = conformed(f"{name}: {argument}", value, wanted)
            except HubcoreError as error:
                raise HubcoreError(f"{error}{_advice(name, signature, argument, value)}") from None
        with reworded(partial(with_arguments, parameters)):
            return function(*bound.args, **bound.kwargs)

    call.__module__ = "hubcore"  # where pickle finds it
    return call


def with_arguments(parameters: Mapping[str, inspect.Parameter], message: str) -> str:
    """Return a message with a function's arguments in place of the flags that stand for them.

    Messages are written once, for the command line.

    >>> def score(baseline: str, scale: str, backtests: bool): ...
    >>> with_arguments(inspect.signature(score).parameters, "Give --baseline, --scale log or --no-backtests.")
    'Give `baseline=`, `scale="log"` or `backtests=False`.'
    """

    def spelt(flag: re.Match[str]) -> str:
        name, value = (flag["name"] or "").replace("-", "_"), flag["value"]
        name = name if name in parameters else _ARGUMENT_OF.get(name, "")
        if name not in parameters:
            return flag[0]
        types = str(parameters[name].annotation)
        if "bool" in types:
            return f"`{name}={not flag['no']}`" + f" {value}" * bool(value)
        return f"`{name}={_as_python(name, value, types) if value else ''}`"

    return _FLAG.sub(spelt, message)


def _as_python(name: str, value: str, types: str) -> str:
    """Write a flag's value as the argument takes it."""
    text = re.sub(_QUOTED, lambda quoted: quoted[0][1:-1], value)
    if "Mapping" not in types:
        return text if re.search(r"\b(int|float)\b", types) else json.dumps(text, ensure_ascii=False)
    key, _, cell = text.partition("=")
    shown = json.dumps(cell, ensure_ascii=False) if cell else "..."
    if name == "options":  # --set takes numbers and null too
        with suppress(ValueError):
            shown = repr(json.loads(cell))
    return f'{{"{key}": {shown}}}'


def as_list(texts: str | Iterable[str] | None) -> list[str]:
    """Turn an argument that takes one text, several or none into a list."""
    return [texts] if isinstance(texts, str) else [] if texts is None else list(texts)


def resolved(annotation: Any, scope: dict[str, Any]) -> Any:
    """Turn an annotation into a type without importing pandas. No value is a DataFrame before that."""
    pandas = sys.modules.get("pandas") or SimpleNamespace(DataFrame=type("DataFrame", (), {}))
    holder = SimpleNamespace(__annotations__={"value": annotation})
    return get_type_hints(holder, scope, {"pd": pandas}, include_extras=True)["value"]


def conformed(subject: str, value: Any, wanted: Any) -> Any:
    """Check a value's type, and convert NumPy's scalars to Python's and any iterable to a list.

    >>> conformed("jobs", 2.0, int), conformed("by", iter("ab"), str | Iterable[str])
    (2, ['a', 'b'])
    >>> conformed("jobs", "2", int | None)
    Traceback (most recent call last):
    hubcore.errors.HubcoreError: jobs is '2'. Give a whole number.
    """
    try:
        return _as_type(value, wanted)
    except _Misfit:
        raise HubcoreError(f"{subject} is {_shown(value)}. Give {_in_words(wanted)}.") from None


def _as_type(value: Any, wanted: Any) -> Any:
    origin = get_origin(wanted) or wanted
    if origin is Any:
        return value
    if origin in (Union, UnionType):
        for alternative in get_args(wanted):
            try:
                return _as_type(value, alternative)
            except _Misfit:
                continue
    elif origin in _LISTS:
        if _is_list(value):
            return [_as_type(item, get_args(wanted)[0]) for item in value]
    elif origin in (bool, int, float):
        return _as_number(value, origin)
    elif origin in (str, os.PathLike):
        if isinstance(value, origin) and "\0" not in str(value):
            return value
    elif _type_name(value) == "Series" and origin.__name__ in ("Mapping", "DataFrame"):
        return value.to_dict() if origin is Mapping else value
    elif isinstance(value, origin) and _type_name(value) != "NaTType":
        return value
    raise _Misfit


def _as_number(value: Any, wanted: type) -> Any:
    number = value.item() if getattr(value, "shape", None) == () else value
    if wanted is bool:
        if isinstance(number, Integral) and number in (0, 1):
            return bool(number)
    elif isinstance(number, Real) and not isinstance(number, bool) and not math.isnan(number):
        if wanted is float:
            return number
        if float(number).is_integer():
            return math.trunc(number)
    raise _Misfit


def _is_list(value: Any) -> bool:
    is_flat = getattr(value, "ndim", 1) == 1  # a DataFrame would give its column names
    return isinstance(value, Iterable) and is_flat and not isinstance(value, str | bytes | Mapping)


def _type_name(value: Any) -> str:
    return type(value).__name__


def _shown(value: Any) -> str:
    if inspect.isfunction(value):
        return f"the function {value.__name__}"
    is_plain = isinstance(value, str | Real | list | tuple | dict | set | dt.date | NoneType)
    return reprlib.repr(value) if is_plain else f"of type {_type_name(value)}"


def _in_words(wanted: Any) -> str:
    origin, parts = get_origin(wanted) or wanted, get_args(wanted)
    if origin in (Union, UnionType):
        public = [part for part in parts if part is not NoneType and getattr(part, "__name__", "") != "Hub"]
        words = dict.fromkeys(map(_in_words, public))
        *others, last = (word for word in words if not (word == "text" and "a path" in words))
        return f"{', '.join(others)} or {last}" if others else last
    if origin in _LISTS:
        return f"a list of {_PLURALS.get(_in_words(parts[0]), 'them')}"
    if origin in _WORDS:
        return _WORDS[origin]
    return "a pandas DataFrame" if origin.__name__ == "DataFrame" else f"a {origin.__name__.lower()}"


def _usage(name: str, signature: inspect.Signature) -> str:
    parameters = signature.parameters.values()
    leading = [one.name for one in parameters if one.kind is not one.KEYWORD_ONLY]
    named = [one for one in parameters if one.kind is one.KEYWORD_ONLY]
    shown = [one for one in named if one.default is one.empty] or named[:2]
    return f"hubcore.{name}({', '.join([*leading, *(f'{one.name}=...' for one in shown)])})"


def _advice(name: str, signature: inspect.Signature, argument: str, value: Any) -> str:
    if _type_name(value) == "DataFrame" and "forecasts" in signature.parameters:
        return (
            f" A table of forecasts goes beside the hub's folder: hubcore.{name}(hub, ..., forecasts=frame)."
        )
    if callable(value) and argument != "plugin" and "plugin" in signature.parameters:
        return f" A function is the plugin: {_usage(name, signature)}."
    if argument == "hub":
        return " It names the hub's folder; hubcore.init makes one from a table."
    return f" For example: {_EXAMPLES[argument]}." if argument in _EXAMPLES else ""
