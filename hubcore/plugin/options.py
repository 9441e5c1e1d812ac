"""Typed options, read from the keyword-only arguments of a plugin's function."""

import inspect
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Annotated, Any, get_args, get_origin

from hubcore.errors import HubcoreError, unknown
from hubcore.plugin.kinds.declaration import Declaration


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
    """The plugin's options by name, in the order of its signature."""
    found = {}
    for name, argument in inspect.signature(plugin.function).parameters.items():
        if argument.kind is not argument.KEYWORD_ONLY:
            continue
        annotation = _resolved(plugin, argument.annotation)
        extras = get_args(annotation)[1:] if get_origin(annotation) is Annotated else ()
        option = next((extra for extra in extras if isinstance(extra, Option)), Option())
        found[name] = Parameter(annotation, argument.default, option)
    return found


def _resolved(plugin: Declaration, annotation: Any) -> Any:
    """Evaluate one annotation alone: the request's may name types imported for checkers only."""
    from typing import get_type_hints

    if annotation is inspect.Parameter.empty:
        return Any

    def holder() -> None: ...

    holder.__annotations__ = {"value": annotation}
    scope = getattr(inspect.unwrap(plugin.function), "__globals__", {})
    return get_type_hints(holder, scope, include_extras=True)["value"]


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
    resolved = {}
    for name, parameter in known.items():
        if name in given:
            resolved[name] = _checked(plugin, name, parameter, given[name])
        elif parameter.required:
            raise HubcoreError(
                f"The {plugin.kind} {plugin.name} needs the option {name!r}. Give it with --set {name}=VALUE."
            )
        else:
            resolved[name] = parameter.default
    return resolved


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
