"""Find plugins through the entry-point group ``hubcore``."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from importlib.metadata import Distribution, entry_points
from typing import TYPE_CHECKING, TypeVar

import pluggy

from hubcore.errors import HubcoreError, describe, unknown
from hubcore.plugin import hooks
from hubcore.plugin.kinds.declaration import Declaration
from hubcore.plugin.options import parameters

if TYPE_CHECKING:
    import pandas as pd

D = TypeVar("D", bound=Declaration)

HOOKS = {
    "forecaster": "register_forecasters",
    "derivation": "register_derivations",
    "ensemble": "register_ensembles",
    "scorer": "register_scorers",
    "analysis": "register_analyses",
    "check": "register_checks",
}


@dataclass(frozen=True)
class Entry:
    """A declaration and the package, with its version, that it came from."""

    plugin: Declaration
    package: str
    module: str = ""


class Registry:
    """The loaded plugins, and the cause for each entry point that did not load."""

    def __init__(self) -> None:
        self.entries: list[Entry] = []
        self.broken: dict[str, str] = {}
        self.distributions: dict[str, Distribution] = {}  # by package

    def load_installed(self) -> None:
        # Ours go first, so that another package cannot take a built-in's name.
        points = sorted(
            entry_points(group="hubcore"), key=lambda p: not p.value.startswith("hubcore_plugins.")
        )
        packages: dict[int, str] = {}  # reading a distribution's metadata is slow
        for point in points:
            if id(point.dist) not in packages:
                packages[id(point.dist)] = f"{point.dist.name} {point.dist.version}" if point.dist else ""
            if point.dist:
                self.distributions[packages[id(point.dist)]] = point.dist
            try:
                self.add(point.load(), packages[id(point.dist)])
            except (Exception, SystemExit) as error:
                self.broken[point.name] = f"{describe(error)} (entry point {point.value})"

    def add(self, module: object, package: str = "") -> None:
        """Register all that a module declares, or nothing of it if any part is wrong."""
        manager = pluggy.PluginManager("hubcore")
        manager.add_hookspecs(hooks)
        manager.register(module)
        manager.check_pending()
        entries = list(self.entries)
        for kind, hook in HOOKS.items():
            declared: list[Declaration] = []
            getattr(manager.hook, hook)(register=declared.append)
            for plugin in declared:
                if getattr(plugin, "kind", None) != kind:
                    raise HubcoreError(f"{hook} must register a hubcore.{kind.title()}, not {plugin!r}")
                for other in entries:
                    if _key(other.plugin) == _key(plugin):
                        raise HubcoreError(f"{other.package} already has a {kind} named {plugin.name!r}")
                entries.append(
                    Entry(plugin, package, getattr(module, "__module__", getattr(module, "__name__", "")))
                )
        self.entries = entries

    def all(self, kind: type[D]) -> list[D]:
        return [entry.plugin for entry in self.entries if isinstance(entry.plugin, kind)]

    def get(self, kind: type[D], name: str) -> D:
        for plugin in self.all(kind):
            if plugin.name == name:
                return plugin
        if name in self.broken:
            raise HubcoreError(
                f"The plugin {name} did not load: {self.broken[name]}. Repair or reinstall it."
            )
        raise unknown(kind.kind, name, (plugin.name for plugin in self.all(kind)))

    def entry_of(self, plugin: Declaration) -> Entry | None:
        return next((entry for entry in self.entries if entry.plugin is plugin), None)

    def package_of(self, plugin: Declaration) -> str:
        return entry.package if (entry := self.entry_of(plugin)) else ""


def _key(plugin: Declaration) -> tuple[str, str, str]:
    return plugin.kind, plugin.name, getattr(plugin, "output_type", "")


@cache
def registry() -> Registry:
    """The registry of this process, loaded on first use."""
    loaded = Registry()
    loaded.load_installed()
    return loaded


@contextmanager
def temporarily(*plugins: Declaration) -> Iterator[None]:
    """Register declarations for the length of a block."""
    before = registry().entries
    registry().entries = [*before, *(Entry(plugin, "") for plugin in plugins)]
    try:
        yield
    finally:
        registry().entries = before


def list_plugins() -> pd.DataFrame:
    """The installed plugins: kind, name, package, options, description.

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
