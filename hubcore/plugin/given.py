"""The plugin that a caller gives: by name, as a declaration, or as a plain function."""

import inspect
import re
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, TypeVar

from hubcore.errors import HubcoreError
from hubcore.plugin.kinds.declaration import Declaration
from hubcore.plugin.registry import registry

D = TypeVar("D", bound=Declaration)

PluginLike = str | Callable[..., Any] | Declaration

_ARGUMENTS = {"scorer": ("observed", "predicted", "ids"), "derivation": ("trajectories",)}


def find_plugin(kind: type[D], given: PluginLike, **declared: Any) -> D:
    """The declaration of this kind. A plain function is declared with the defaults, and ``declared``."""
    if isinstance(given, str):
        return registry().get(kind, given)
    plugin = given if isinstance(given, Declaration) else kind(plugin_name(given), given, **declared)
    if not isinstance(plugin, kind):
        raise HubcoreError(
            f"{plugin.name} is a hubcore.{type(plugin).__name__}. "
            f"Give a hubcore.{kind.__name__} here, or its name or function."
        )
    if not takes_arguments_of(kind, plugin.function):
        arguments = ", ".join(_arguments_of(kind))
        raise HubcoreError(
            f"{plugin.name} cannot be called as the {kind.kind} {plugin.name}({arguments}). "
            f"Write it as def model({arguments}, *, option=1), with any options after the *."
        )
    return plugin


def plugin_name(given: PluginLike) -> str:
    """A function goes by its own name.

    >>> plugin_name(lambda request: None), plugin_name(partial(sorted, reverse=True))
    ('lambda', 'sorted')
    """
    if isinstance(given, str | Declaration):
        return given if isinstance(given, str) else given.name
    if isinstance(given, partial):
        return plugin_name(given.func)
    return re.sub(r"\W", "", getattr(given, "__name__", type(given).__name__))


def plugin_list(given: PluginLike | Iterable[PluginLike] | None) -> list[PluginLike]:
    """An argument that takes one plugin, several or none."""
    if isinstance(given, str | Declaration) or callable(given):
        return [given]
    return list(given or ())


def takes_arguments_of(kind: type[Declaration], function: Callable[..., Any]) -> bool:
    try:
        signature = inspect.signature(function)
        required = [one for one in signature.parameters.values() if one.kind is not one.KEYWORD_ONLY]
        signature.replace(parameters=required).bind(*_arguments_of(kind))
    except (TypeError, ValueError):
        return False
    return True


def _arguments_of(kind: type[Declaration]) -> tuple[str, ...]:
    return _ARGUMENTS.get(kind.kind, ("request",))
