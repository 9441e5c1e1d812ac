"""Find plugins: through the entry-point group ``hubcore``, or as the caller gives them."""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, partial
from importlib.metadata import Distribution, EntryPoint, entry_points
from typing import TYPE_CHECKING, Any, TypeVar

import pluggy

from hubcore.errors import HubcoreError, describe, unknown
from hubcore.plugin import hooks
from hubcore.plugin.declaration import Declaration, parameters

if TYPE_CHECKING:
    import pandas as pd

D = TypeVar("D", bound=Declaration)

PluginLike = str | Callable[..., Any] | Declaration

_ARGUMENTS = {"scorer": ("observed", "predicted", "ids"), "derivation": ("trajectories",)}

BUILT_IN_PACKAGE = "hubcore_plugins"
HOOKS = {
    "forecaster": "register_forecasters",
    "derivation": "register_derivations",
    "ensemble": "register_ensembles",
    "scorer": "register_scorers",
    "analysis": "register_analyses",
    "check": "register_checks",
}


@dataclass(frozen=True)
class RegisteredPlugin:
    """A declaration and the package, with its version, that it came from."""

    plugin: Declaration
    package: str
    module: str = ""


class Registry:
    """The installed plugins. The built-in ones of a kind are loaded when that kind is first asked for."""

    def __init__(self, points: Iterable[EntryPoint] = ()) -> None:
        # Ours go first, so that another package cannot take a built-in's name.
        self._waiting = sorted(points, key=lambda point: not _is_built_in(point))
        self._entries: list[RegisteredPlugin] = []
        self._broken: dict[str, str] = {}
        self.distributions: dict[str, Distribution] = {}  # by package
        self._manager = pluggy.PluginManager("hubcore")
        self._manager.add_hookspecs(hooks)
        if not all(map(_is_built_in, self._waiting)):  # only loading them tells the kinds of the others
            self._load()

    @property
    def entries(self) -> list[RegisteredPlugin]:
        self._load()
        return self._entries

    @entries.setter
    def entries(self, entries: list[RegisteredPlugin]) -> None:
        self._entries = entries

    @property
    def broken(self) -> dict[str, str]:
        """The cause for each entry point that did not load."""
        self._load()
        return self._broken

    def _load(self, kind: type[Declaration] = Declaration) -> None:
        """Load the entry points of one kind, or all. The built-ins of a kind share a folder."""
        folder = "" if kind is Declaration else HOOKS[kind.kind].replace("register_", f"{BUILT_IN_PACKAGE}.")
        points = [point for point in self._waiting if point.value.startswith(folder)]
        self._waiting = [point for point in self._waiting if not point.value.startswith(folder)]
        for point in points:
            package = _package(point.dist) if point.dist else ""
            if point.dist:
                self.distributions[package] = point.dist
            try:
                self._add(point.load(), package)
            except (Exception, SystemExit) as error:
                self._broken[point.name] = f"{describe(error)} (entry point {point.value})"

    def add(self, module: object, package: str = "") -> None:
        """Register all that a module declares, or nothing of it if any part is wrong."""
        self._load()
        self._add(module, package)

    def _add(self, module: object, package: str) -> None:
        entries, source = list(self._entries), getattr(module, "__module__", getattr(module, "__name__", ""))
        for kind, declared in self._declared_by(module).items():
            for plugin in declared:
                if getattr(plugin, "kind", None) != kind:
                    raise HubcoreError(
                        f"{HOOKS[kind]} must register a hubcore.{kind.title()}, not {plugin!r}"
                    )
                for other in entries:
                    if _key(other.plugin) == _key(plugin):
                        raise HubcoreError(f"{other.package} already has a {kind} named {plugin.name!r}")
                entries.append(RegisteredPlugin(plugin, package, source))
        self._entries = entries

    def _declared_by(self, module: object) -> dict[str, list[Declaration]]:
        """Call the hooks of one module alone, so that each declaration is known to be that module's."""
        declared: dict[str, list[Declaration]] = {kind: [] for kind in HOOKS}
        try:
            self._manager.register(module, "current")
            self._manager.check_pending()
            for kind, hook in HOOKS.items():
                getattr(self._manager.hook, hook)(register=declared[kind].append)
        finally:
            self._manager.unregister(name="current")
        return declared

    def all(self, kind: type[D]) -> list[D]:
        self._load(kind)
        return [entry.plugin for entry in self._entries if isinstance(entry.plugin, kind)]

    def get(self, kind: type[D], name: str) -> D:
        for plugin in self.all(kind):
            if plugin.name == name:
                return plugin
        self.refuse_if_broken(name)
        raise unknown(kind.kind, name, (plugin.name for plugin in self.all(kind)))

    def refuse_if_broken(self, name: str) -> None:
        if cause := self.broken.get(name):
            raise HubcoreError(f"The plugin {name} did not load: {cause}. Repair or reinstall it.")

    def entry_of(self, plugin: Declaration) -> RegisteredPlugin | None:
        self._load(type(plugin))
        return next((entry for entry in self._entries if entry.plugin is plugin), None)

    def package_of(self, plugin: Declaration) -> str:
        return entry.package if (entry := self.entry_of(plugin)) else ""


def _is_built_in(point: EntryPoint) -> bool:
    return point.value.startswith(f"{BUILT_IN_PACKAGE}.")


@cache  # reading a distribution's metadata is slow
def _package(distribution: Distribution) -> str:
    return f"{distribution.name} {distribution.version}"


def _key(plugin: Declaration) -> tuple[str, str, str]:
    return plugin.kind, plugin.name, getattr(plugin, "output_type", "")


@cache
def registry() -> Registry:
    """Return the registry of this process."""
    return Registry(entry_points(group="hubcore"))


@contextmanager
def temporarily(*plugins: Declaration) -> Iterator[None]:
    """Register declarations for the length of a block."""
    before = registry().entries
    registry().entries = [*before, *(RegisteredPlugin(plugin, "") for plugin in plugins)]
    try:
        yield
    finally:
        registry().entries = before


def list_plugins() -> pd.DataFrame:
    """List the installed plugins: kind, name, package, options, description.

    One that failed to load has the kind ``broken``, and the cause as its description.
    """
    import pandas as pd

    rows: dict[tuple[str, str], tuple[str, ...]] = {}
    broken = dict(registry().broken)
    for entry in sorted(registry().entries, key=lambda e: list(HOOKS).index(e.plugin.kind)):
        plugin = entry.plugin
        try:
            options = ", ".join(parameters(plugin))
        except Exception as error:
            broken[plugin.name] = f"its options cannot be read: {describe(error)}"
            continue
        rows.setdefault((plugin.kind, plugin.name), (entry.package, options, plugin.summary))
    rows |= {("broken", name): ("", "", cause) for name, cause in broken.items()}
    columns = ["kind", "name", "package", "options", "description"]
    return pd.DataFrame([key + rest for key, rest in rows.items()], columns=columns)


def named(name: str, kind: str | None = None) -> list[Declaration]:
    """Return every plugin of this name. Kinds may share one, and a scorer has one for each output type."""
    of_kind = [plugin for plugin in registry().all(Declaration) if kind in (None, plugin.kind)]
    if found := [plugin for plugin in of_kind if plugin.name == name]:
        return found
    registry().refuse_if_broken(name)
    raise HubcoreError(
        f"{unknown(kind or 'plugin', name, (plugin.name for plugin in of_kind))} "
        "A plugin of your own must be installed first: pip install -e FOLDER."
    )


def find_plugin(kind: type[D], given: PluginLike, **declared: Any) -> D:
    """Return the declaration for a name or a declaration, or declare a plain function with ``declared``."""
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
    """Return a plugin's name, which for a plain function is the function's.

    >>> plugin_name(lambda request: None), plugin_name(partial(sorted, reverse=True))
    ('lambda', 'sorted')
    """
    if isinstance(given, str | Declaration):
        return given if isinstance(given, str) else given.name
    if isinstance(given, partial):
        return plugin_name(given.func)
    return re.sub(r"\W", "", getattr(given, "__name__", type(given).__name__))


def plugin_list(given: PluginLike | Iterable[PluginLike] | None) -> list[PluginLike]:
    """Return a list for an argument that takes one plugin, several or none."""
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
