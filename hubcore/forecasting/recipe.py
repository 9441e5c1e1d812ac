"""Merge a model's entry in ``hubcore.yml`` with the caller's arguments."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import pandas as pd

from hubcore.errors import HubcoreError, listing
from hubcore.hub.config.settings import SETTINGS_FILE, ModelSettings, expand_grids
from hubcore.hub.hub import Hub
from hubcore.hub.layout import check_model_id
from hubcore.hub.where import Condition, Where, as_list, parse_where
from hubcore.plugin.fingerprint import fingerprint
from hubcore.plugin.given import PluginLike, find_plugin, plugin_name
from hubcore.plugin.inputs import prepare_options
from hubcore.plugin.kinds.declaration import Declaration
from hubcore.plugin.registry import registry
from hubcore.submissions.batches import warn_of_unknown_values

D = TypeVar("D", bound=Declaration)
M = TypeVar("M", bound=ModelSettings)

_MOST_RECORDED_ROWS = 5000


@dataclass(frozen=True)
class Recipe(Generic[D]):
    model_id: str
    plugin: D
    options: dict[str, Any]
    signals: list[str]
    target: str | None
    conditions: tuple[Condition, ...]
    callers_conditions: tuple[Condition, ...]  # those that do not come from hubcore.yml
    seed: int
    metadata: Mapping[str, Any]

    def for_record(self) -> dict[str, Any]:
        return {
            "options": {name: _recorded(value) for name, value in self.options.items()},
            "seed": self.seed,
        }


def _recorded(option: Any) -> Any:
    """A table in full, unless it would swell every round's record."""
    if not isinstance(option, pd.DataFrame):
        return option
    if len(option) <= _MOST_RECORDED_ROWS:
        return option.to_dict("records")
    return {"rows": len(option), "fingerprint": fingerprint(option)}


def listed_models(
    models: Mapping[str, M], model_id: str, options: Mapping[str, Any] | None = None
) -> dict[str, M | None]:
    """The models that an id stands for: all points of its grid, one listed model, or an unlisted one."""
    check_model_id(model_id)
    if model_id in models:
        if varied := [name for name in options or () if name in models[model_id].grid]:
            raise HubcoreError(
                f"The grid of {model_id} varies {listing(varied)}, and --set would make its models the same. "
                f"Name one of them, or change the grid in {SETTINGS_FILE}."
            )
        return dict(expand_grids({model_id: models[model_id]}))
    return {model_id: expand_grids(models).get(model_id)}


def make_recipe(
    hub: Hub,
    kind: type[D],
    model_id: str,
    listed: ModelSettings | None,
    *,
    plugin: PluginLike | None,
    options: Mapping[str, Any] | None,
    target: str | None,
    where: Where,
    seed: int | None,
    allow_commands: bool,
) -> Recipe[D]:
    """Arguments override the entry; filters add to its own."""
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
    resolved, signals = prepare_options(hub, declared, configured, options, allow_commands=allow_commands)
    conditions = parse_where([*listed.where, *as_list(where)], hub.config.task_id_types)
    warn_of_unknown_values(hub, conditions)
    return Recipe(
        model_id=model_id,
        plugin=declared,
        options=resolved,
        signals=signals,
        target=target or listed.target,
        conditions=conditions,
        callers_conditions=conditions[len(listed.where) :],
        seed=listed.seed if seed is None else seed,
        metadata=listed.metadata,
    )
