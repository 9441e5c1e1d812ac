"""Fetch from the hub what a plugin's options name: signals and table files."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hubcore.errors import HubcoreError
from hubcore.hub.hub import Hub
from hubcore.observations.signals import signal_names
from hubcore.plugin.kinds.declaration import Declaration
from hubcore.plugin.options import parameters, resolve_options
from hubcore.tables.read import read_table, to_frame


def prepare_options(
    hub: Hub,
    plugin: Declaration,
    configured: Mapping[str, Any],
    given: Mapping[str, Any] | None,
    *,
    allow_commands: bool = False,
) -> tuple[dict[str, Any], list[str]]:
    """The options to call a plugin with, and the names of the signals that it gets.

    ``configured`` comes from the hub's files, which strangers may have written; ``given`` comes
    from the caller and overrides it.
    """
    given = given or {}
    options = resolve_options(plugin, {**configured, **given})
    signals: list[str] = []
    for name, parameter in parameters(plugin).items():
        value, option = options[name], parameter.option
        from_hub = name in configured and name not in given
        if option.runs_code and from_hub and not allow_commands:
            raise HubcoreError(
                f"hub-config/hubcore.yml asks to run the command {value!r}. hubcore runs nothing that a "
                f"hub's files name unless you pass --allow-commands, or give it with --set {name}=..."
            )
        if option.table and isinstance(value, str):
            path = Path(value) if not from_hub and Path(value).is_file() else hub.path(value)
            options[name] = to_frame(read_table(path, {"model_id": "character", **hub.config.task_id_types}))
        if option.signal and value:
            named = [value] if isinstance(value, str) else list(value)
            chosen = name in configured or name in given
            signals += named if chosen else [signal for signal in named if signal in signal_names(hub)]
    return options, list(dict.fromkeys(signals))
