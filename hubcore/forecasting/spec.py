"""Work out how to run a model, from its entry in ``hubcore.yml`` and the caller's arguments."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, TypeVar

import pandas as pd

from hubcore.errors import HubcoreError, listing, unknown
from hubcore.hub.config.settings import SETTINGS_FILE, ModelSettings, expand_grids
from hubcore.hub.hub import Hub
from hubcore.hub.layout import check_model_id
from hubcore.hub.where import Condition, Where, as_list, parse_where
from hubcore.observations.signals import signal_names
from hubcore.plugin.declaration import Declaration, parameters, resolve_options
from hubcore.plugin.fingerprint import fingerprint, named_files
from hubcore.plugin.model_kinds import Forecaster
from hubcore.plugin.registry import PluginLike, find_plugin, plugin_name, registry
from hubcore.submissions.batches import warn_of_unknown_values
from hubcore.tables.read import read_table, to_frame

D = TypeVar("D", bound=Declaration)
M = TypeVar("M", bound=ModelSettings)

_MOST_RECORDED_ROWS = 5000
_ROUNDINGS = ("none", "outward")


@dataclass(frozen=True)
class Overrides:
    """The arguments of ``forecast`` or ``ensemble`` that override a model's entry in ``hubcore.yml``."""

    plugin: PluginLike | None = None
    options: Mapping[str, Any] | None = None
    target: str | None = None
    where: Where = None
    correct: PluginLike | None = None
    seed: int | None = None
    allow_commands: bool = False
    debug: bool = False


@dataclass(frozen=True)
class ModelSpec(Generic[D]):
    """All that says how one model is run. ``rounding`` is the option that the core adds to forecasters."""

    model_id: str
    plugin: D
    options: dict[str, Any]
    signals: list[str]
    target: str | None
    conditions: tuple[Condition, ...]
    callers_conditions: tuple[Condition, ...]  # those that do not come from hubcore.yml
    seed: int
    metadata: Mapping[str, Any]
    rounding: str = "none"
    named_files: Sequence[str] = ()  # the digests of the files that the options name
    corrector: Forecaster | None = None  # the plugin that first corrects a forecaster's data
    debug: bool = False

    def for_record(self) -> dict[str, Any]:
        return {
            "options": {name: _recorded(value) for name, value in self.options.items()},
            "seed": self.seed,
            **(
                {"correct": self.corrector and self.corrector.name}
                if self.plugin.kind == "forecaster"
                else {}
            ),
            **({} if self.rounding == "none" else {"rounding": self.rounding}),
        }


def _recorded(option: Any) -> Any:
    """Return an option as it goes into the run record, where a large table has only its fingerprint."""
    if not isinstance(option, pd.DataFrame):
        return option
    if len(option) <= _MOST_RECORDED_ROWS:
        return option.to_dict("records")
    return {"rows": len(option), "fingerprint": fingerprint(option)}


def listed_models(
    models: Mapping[str, M], model_id: str, options: Mapping[str, Any] | None = None
) -> dict[str, M | None]:
    """Return the models that an id stands for: all points of its grid, or one model, listed or not."""
    check_model_id(model_id)
    if model_id in models:
        if varied := [name for name in options or () if name in models[model_id].grid]:
            raise HubcoreError(
                f"The grid of {model_id} varies {listing(varied)}, and --set would make its models the same. "
                f"Name one of them, or change the grid in {SETTINGS_FILE}."
            )
        return dict(expand_grids({model_id: models[model_id]}))
    return {model_id: expand_grids(models).get(model_id)}


def make_spec(
    hub: Hub, kind: type[D], model_id: str, listed: ModelSettings | None, given: Overrides
) -> ModelSpec[D]:
    """Merge a model's entry with the caller's arguments, which override it. Filters add to its own."""
    plugin, options = given.plugin, given.options
    if listed is None:
        if plugin is None:
            plugin, installed = model_id.split("-")[1], [declared.name for declared in registry().all(kind)]
            if plugin not in installed and plugin not in registry().broken:
                raise HubcoreError(
                    f"{SETTINGS_FILE} lists no {kind.kind} {model_id}, and no plugin is named {plugin!r}. "
                    f"Give --plugin with one of: {listing(sorted(installed), 30)}."
                )
        listed = ModelSettings(plugin=plugin_name(plugin))
    declared = find_plugin(kind, plugin or listed.plugin)
    configured = listed.options if not plugin or plugin == listed.plugin else {}
    rounding = "none"
    if isinstance(declared, Forecaster) and "rounding" not in parameters(declared):
        configured, options = dict(configured), dict(options or {})
        rounding = options.pop("rounding", configured.pop("rounding", rounding))
        if rounding not in _ROUNDINGS:
            raise unknown("rounding", rounding, _ROUNDINGS)
    resolved, signals = prepare_options(
        hub, declared, configured, options, allow_commands=given.allow_commands
    )
    conditions = parse_where([*listed.where, *as_list(given.where)], hub.config.task_id_types)
    warn_of_unknown_values(hub, conditions)
    return ModelSpec(
        model_id=model_id,
        plugin=declared,
        options=resolved,
        signals=signals,
        target=given.target or listed.target,
        conditions=conditions,
        callers_conditions=conditions[len(listed.where) :],
        seed=listed.seed if given.seed is None else given.seed,
        metadata=listed.metadata,
        rounding=rounding,
        named_files=named_files(resolved, hub.root),
        corrector=_find_corrector(given.correct or getattr(listed, "correct", None)),
        debug=given.debug,
    )


def _find_corrector(given: PluginLike | None) -> Forecaster | None:
    corrector = None if given is None else find_plugin(Forecaster, given)
    if corrector is not None and corrector.corrects is None:
        able = listing(forecaster.name for forecaster in registry().all(Forecaster) if forecaster.corrects)
        raise HubcoreError(
            f"The plugin {corrector.name} does not correct reports. Use --correct with: {able}."
        )
    return corrector


def prepare_options(
    hub: Hub,
    plugin: Declaration,
    configured: Mapping[str, Any],
    given: Mapping[str, Any] | None,
    *,
    allow_commands: bool = False,
) -> tuple[dict[str, Any], list[str]]:
    """Return the options to call a plugin with, and the names of the signals that it gets.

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
                f"hub's files name unless you pass --allow-commands, or give it with --set {name}=COMMAND."
            )
        if option.table and isinstance(value, str):
            path = Path(value) if not from_hub and Path(value).is_file() else hub.path(value)
            options[name] = to_frame(read_table(path, {"model_id": "character", **hub.config.task_id_types}))
        if option.signal and value:
            named = [value] if isinstance(value, str) else list(value)
            chosen = name in configured or name in given
            signals += named if chosen else [signal for signal in named if signal in signal_names(hub)]
    return options, list(dict.fromkeys(signals))
