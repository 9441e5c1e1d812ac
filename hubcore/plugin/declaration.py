"""What all plugins declare: a name, a function, and the typed options in that function's signature."""

from __future__ import annotations

import inspect
import json
import types
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Union, get_args, get_origin

from hubcore.arguments import conformed, resolved
from hubcore.errors import HubcoreError, unknown

if TYPE_CHECKING:
    import pandas as pd

_TYPE_WORDS = {
    "int": "integer",
    "float": "number",
    "str": "text",
    "bool": "true or false",
    "NoneType": "null",
    "DataFrame": "table file",
    "Any": "any",
}


@dataclass(frozen=True)
class Declaration:
    """A name and a function. The function's keyword-only arguments are the plugin's options."""

    kind: ClassVar[str]
    name: str
    function: Callable[..., Any]
    description: str = field(default="", kw_only=True)

    def __post_init__(self) -> None:
        for name, wanted in (("name", str), ("function", Callable)):
            conformed(f"hubcore.{type(self).__name__}(name, function): {name}", getattr(self, name), wanted)

    @property
    def summary(self) -> str:
        """Return the description, or else the first paragraph of the function's docstring."""
        text = self.description or (inspect.getdoc(self.function) or "").split("\n\n")[0]
        return " ".join(text.split())


@dataclass(frozen=True)
class Option:
    """Describes an option: ``window: Annotated[int, Option("Days to look back.", minimum=2)] = 14``.

    Attributes
    ----------
    minimum, maximum
        Inclusive bounds of a number, or of each number in a list or mapping.
    signal
        The value names a signal (or is a list of names), which then arrives in ``request.signals``.
        A name that the user gives must exist; the default is handed over only if the hub has it.
    table
        A text value names a table file, which the core reads: the function gets a DataFrame.
    runs_code
        The value is a command. One that comes from a hub's config needs ``--allow-commands``.
    """

    help: str = ""
    _: KW_ONLY
    minimum: float | None = None
    maximum: float | None = None
    signal: bool = False
    table: bool = False
    runs_code: bool = False


@dataclass(frozen=True)
class Parameter:
    """One option of one plugin."""

    annotation: Any
    default: Any
    option: Option

    @property
    def required(self) -> bool:
        return self.default is inspect.Parameter.empty


def parameters(plugin: Declaration) -> dict[str, Parameter]:
    """Return the plugin's options by name, in the order of its signature."""
    found, scope = {}, getattr(inspect.unwrap(plugin.function), "__globals__", {})
    for name, argument in inspect.signature(plugin.function).parameters.items():
        if argument.kind is not argument.KEYWORD_ONLY:
            continue
        # One at a time, since the request's annotation may name a type that is imported for checkers only.
        annotation = Any if argument.annotation is argument.empty else resolved(argument.annotation, scope)
        extras = get_args(annotation)[1:] if get_origin(annotation) is Annotated else ()
        option = next((extra for extra in extras if isinstance(extra, Option)), Option())
        found[name] = Parameter(annotation, argument.default, option)
    return found


def resolve_options(plugin: Declaration, given: Mapping[str, Any] | None) -> dict[str, Any]:
    """Check the given options against the plugin's signature and fill in the defaults."""
    given = given or {}
    known = parameters(plugin)
    for name in given:
        if name not in known:
            if name in list(inspect.signature(plugin.function).parameters)[1:]:
                raise HubcoreError(
                    f"{name} is no option of {plugin.name}, as options are keyword-only. "
                    f"Put a * before it: def {plugin.name}(request, *, {name}=...)."
                )
            raise unknown(f"option of {plugin.kind} {plugin.name}:", name, known)
    options = {}
    for name, parameter in known.items():
        if name in given:
            options[name] = _checked(plugin, name, parameter, given[name])
        elif parameter.required:
            raise HubcoreError(
                f"The {plugin.kind} {plugin.name} needs the option {name!r}. Give it with --set {name}=VALUE."
            )
        else:
            options[name] = parameter.default
    return options


def _checked(plugin: Declaration, name: str, parameter: Parameter, value: Any) -> Any:
    import pydantic

    option = parameter.option
    if option.table and isinstance(value, str):
        return value
    where = f"Option {name}={value!r} of {plugin.kind} {plugin.name}"
    config = pydantic.ConfigDict(
        arbitrary_types_allowed=True, coerce_numbers_to_str=True, allow_inf_nan=False
    )
    try:
        value = pydantic.TypeAdapter(parameter.annotation, config=config).validate_python(value)
    except pydantic.ValidationError as error:
        causes = "; or ".join(dict.fromkeys(detail["msg"] for detail in error.errors()))
        raise HubcoreError(f"{where} is not valid. {causes}. {option.help}".strip()) from error
    entries = list(value.values()) if isinstance(value, dict) else value
    for number in entries if isinstance(entries, list | tuple) else [entries]:
        if not isinstance(number, int | float):
            continue
        if option.minimum is not None and number < option.minimum:
            raise HubcoreError(f"{where} is too small. Use {option.minimum:g} or more.")
        if option.maximum is not None and number > option.maximum:
            raise HubcoreError(f"{where} is too large. Use {option.maximum:g} or less.")
    return value


def option_table(plugins: list[Declaration]) -> pd.DataFrame:
    """Return a row for each option: kind, option, type, default (as ``--set`` takes it) and help."""
    import pandas as pd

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
    words = _TYPE_WORDS | {"str": "signal"} if option.signal else _TYPE_WORDS
    return _words(parameter.annotation, words) + bounds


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
