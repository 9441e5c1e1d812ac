"""``hubcore.analyze``."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from hubcore.errors import HubcoreError, listing, unknown
from hubcore.forecasting.spec import prepare_options
from hubcore.hub.config.settings import AnalysisSettings
from hubcore.hub.config.tasks import Target
from hubcore.hub.hub import Hub, HubLike, open_hub
from hubcore.hub.where import Where, as_list, parse_where
from hubcore.plugin.evaluation_kinds import Analysis, AnalysisResult
from hubcore.plugin.invoke import random_stream
from hubcore.plugin.registry import PluginLike, find_plugin, registry
from hubcore.scoring.analysis.request import POINT_TYPES, HubRequest
from hubcore.scoring.metrics import scorable_targets


def analyze(
    hub: HubLike,
    name: PluginLike,
    *,
    options: Mapping[str, Any] | None = None,
    target: str | None = None,
    where: Where = None,
    seed: int = 0,
) -> AnalysisResult:
    """Run an analysis on a hub's forecasts and truth. Nothing is written.

    Parameters
    ----------
    name
        An analysis (its name, declaration or function), or an entry of ``analyses`` in ``hubcore.yml``.
    options, target
        These override the entry's. The target may be left out if only one has truth.
    where
        Filters on task ids or ``model_id``, which apply together with the entry's.
    seed
        The same seed gives the same result.

    Returns
    -------
    AnalysisResult
        Tables by name, the main one first; figures; and notes on what was left out.
    """
    hub = open_hub(hub)
    entry = _entry(hub, name) if isinstance(name, str) else AnalysisSettings()
    plugin = find_plugin(Analysis, entry.plugin or name)
    resolved, signals = prepare_options(hub, plugin, entry.options, options)
    conditions = parse_where([*entry.where, *as_list(where)], hub.config.task_id_types)
    chosen = _choose_target(hub, target or entry.target)
    request = HubRequest(hub, chosen, conditions, signals, random_stream(seed, plugin.name))
    result = plugin.function(request, **resolved)
    tables = result.tables if isinstance(result, AnalysisResult) else None
    if not (
        isinstance(tables, Mapping) and tables and all(isinstance(t, pd.DataFrame) for t in tables.values())
    ):
        raise HubcoreError(
            f"The analysis {plugin.name} must return a hubcore.AnalysisResult with one or more DataFrames. "
            f"`hubcore plugins check {plugin.name}` says more."
        )
    if unused := request.unused_conditions():
        hub.warn_once(f"{plugin.name} reads no forecasts, so these filters do nothing: {listing(unused)}.")
    return result


def _entry(hub: Hub, name: str) -> AnalysisSettings:
    installed = [plugin.name for plugin in registry().all(Analysis)]
    if name not in (*hub.settings.analyses, *installed, *registry().broken):
        raise unknown("analysis", name, [*hub.settings.analyses, *installed])
    return hub.settings.analyses.get(name, AnalysisSettings())


def _choose_target(hub: Hub, name: str | None) -> Target:
    if name is not None:
        return hub.config.target(name)
    known = {
        t.id: t for type_name in POINT_TYPES for t in scorable_targets(hub, type_name) if t.is_step_ahead
    }
    if not known:
        raise HubcoreError(
            "target-data has no truth for a numeric step-ahead target, which an analysis needs. "
            "Add a time series with `hubcore import`."
        )
    if len(known) == 1:
        return known.popitem()[1]
    if hub.settings.score.target:
        return hub.config.target(hub.settings.score.target)
    raise HubcoreError(f"The hub has several targets. Pick one with --target: {listing(known)}.")
