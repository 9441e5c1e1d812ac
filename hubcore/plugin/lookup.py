"""Find installed plugins by name alone, and describe their options."""

import json
import types
from typing import Annotated, Any, Literal, Union, get_args, get_origin

import pandas as pd

from hubcore.errors import HubcoreError, unknown
from hubcore.plugin.kinds.declaration import Declaration
from hubcore.plugin.options import Parameter, parameters
from hubcore.plugin.registry import registry

_TYPE_WORDS = {
    "int": "integer",
    "float": "number",
    "str": "text",
    "bool": "true or false",
    "NoneType": "null",
    "DataFrame": "table file",
    "Any": "any",
}


def named(name: str, kind: str | None = None) -> list[Declaration]:
    """Every plugin of this name: kinds may share one, and a scorer has one for each output type."""
    of_kind = [plugin for plugin in registry().all(Declaration) if kind in (None, plugin.kind)]
    if found := [plugin for plugin in of_kind if plugin.name == name]:
        return found
    if cause := registry().broken.get(name):
        raise HubcoreError(f"The plugin {name} did not load: {cause}. Repair or reinstall it.")
    raise HubcoreError(
        f"{unknown(kind or 'plugin', name, (plugin.name for plugin in of_kind))} "
        "A plugin of your own must be installed first: pip install -e FOLDER."
    )


def option_table(plugins: list[Declaration]) -> pd.DataFrame:
    """A row for each option: kind, option, type, default (as ``--set`` takes it) and help."""
    rows = [
        (plugin.kind, name, _type_text(one), _default_text(one), one.option.help)
        for plugin in plugins
        for name, one in parameters(plugin).items()
    ]
    return pd.DataFrame(list(dict.fromkeys(rows)), columns=["kind", "option", "type", "default", "help"])


def _default_text(parameter: Parameter) -> str:
    if parameter.required:
        return "(required)"
    default = parameter.default
    return default if isinstance(default, str) and default else json.dumps(default, default=str)


def _type_text(parameter: Parameter) -> str:
    option = parameter.option
    bounds = ""
    if option.minimum is not None and option.maximum is not None:
        bounds = f" ({option.minimum:g} to {option.maximum:g})"
    elif option.minimum is not None:
        bounds = f" ({option.minimum:g} or more)"
    elif option.maximum is not None:
        bounds = f" ({option.maximum:g} or less)"
    return (
        _words(parameter.annotation, {**_TYPE_WORDS, "str": "signal"} if option.signal else _TYPE_WORDS)
        + bounds
    )


def _words(annotation: Any, words: dict[str, str]) -> str:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return _words(arguments[0], words)
    if origin is Literal:
        return " or ".join(map(str, arguments))
    parts = ["..." if part is ... else _words(part, words) for part in arguments]
    if origin in (Union, types.UnionType):
        return " or ".join(parts)
    if not parts:
        name = getattr(annotation, "__name__", str(annotation))
        return words.get(name, name)
    if hasattr(origin, "keys"):
        return f"{{{': '.join(parts)}}}"
    return f"[{', '.join(parts if origin is tuple else [*parts, '...'])}]"
