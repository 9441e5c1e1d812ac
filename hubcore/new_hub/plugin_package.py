"""Write a new plugin: an installable package with its entry point and a test."""

import re
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path
from string import Template

from hubcore import __version__
from hubcore.errors import HubcoreError
from hubcore.plugin.declaration import Declaration
from hubcore.plugin.registry import registry
from hubcore.tables.files import write_atomic

_NAME = re.compile(r"[A-Za-z][A-Za-z0-9]*([_-][A-Za-z0-9]+)*")

_USES = {
    "forecaster": "hubcore forecast team-$identifier --plugin $name --hub HUB",
    "derivation": "hubcore forecast team-auto --hub HUB  # once hubcore.yml names $name under derived",
    "ensemble": "hubcore ensemble team-$identifier --plugin $name --hub HUB",
    "scorer": "hubcore score --metric $name --hub HUB",
    "analysis": "hubcore analyze $name --hub HUB",
    "check": "hubcore validate --hub HUB  # once hub-config/validations.yml names $name",
}


def write_plugin(name: str, kind: str, folder: Path) -> Path:
    """Write the package into a new or empty folder, and return the file that holds the plugin."""
    if not _NAME.fullmatch(name):
        raise HubcoreError(
            f"{name!r} cannot name a plugin. Use letters and digits, joined by _ or -, as in my_model."
        )
    identifier = name.replace("-", "_")
    module = f"hubcore_{identifier.lower()}"
    if find_spec(module) or any(other.name == name for other in registry().all(Declaration)):
        raise HubcoreError(f"The name {name} is taken by something that is installed. Choose another.")
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise HubcoreError(f"{folder}: is in use. Nothing was changed. Name a new folder with --out.")

    words = {"name": name, "identifier": identifier, "module": module, "kind": kind, "version": __version__}
    words["use"] = Template(_USES[kind]).substitute(words)
    templates = {
        f"{module}.py": kind,
        f"test_{module}.py": "test",
        "pyproject.toml": "pyproject",
        "README.md": "readme",
    }
    for file, template in templates.items():
        text = (files("hubcore.new_hub") / "templates/plugin" / f"{template}.txt").read_text(encoding="utf-8")
        write_atomic(folder / file, Template(text).substitute(words).encode())
    return folder / f"{module}.py"
