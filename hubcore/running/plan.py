"""A check of a run's whole plan, before any work."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from hubcore.errors import HubcoreError, unknown
from hubcore.forecasting.forecast import find_corrector
from hubcore.forecasting.spec import make_spec
from hubcore.hub.config.settings import SETTINGS_FILE, ModelSettings, expand_grids
from hubcore.hub.hub import Hub
from hubcore.hub.layout import check_model_id
from hubcore.hub.where import parse_where
from hubcore.plugin.declaration import Declaration, resolve_options
from hubcore.plugin.evaluation_kinds import Analysis, Scorer
from hubcore.plugin.model_kinds import Ensemble, Forecaster
from hubcore.plugin.registry import registry


def check_plan(hub: Hub, skipped: list[str], allow_commands: bool) -> None:
    """Find a misspelt plugin, option or filter now, not after hours of other work."""
    hub.roles  # noqa: B018 - reading it checks the config and the columns
    unset: dict[str, Any] = dict.fromkeys(["plugin", "options", "target", "where", "seed"])
    steps: list[tuple[str, type[Declaration], Mapping[str, ModelSettings]]] = [
        ("forecast", Forecaster, hub.settings.forecasters),
        ("ensemble", Ensemble, hub.settings.ensembles),
    ]
    for step, kind, models in steps:
        for model_id, model in () if step in skipped else expand_grids(models).items():
            with _naming_entry(model_id, model.plugin):
                check_model_id(model_id)
                make_spec(hub, kind, model_id, model, allow_commands=allow_commands, **unset)
                if model.target is not None:
                    hub.config.target(model.target)
                find_corrector(getattr(model, "correct", None))
    if both := set(expand_grids(hub.settings.forecasters)) & set(expand_grids(hub.settings.ensembles)):
        raise HubcoreError(f"{SETTINGS_FILE}: {min(both)} is both a forecaster and an ensemble. Rename one.")
    if "score" not in skipped:
        _check_scoring(hub)
    for name, entry in () if "report" in skipped else hub.settings.analyses.items():
        with _naming_entry(name, entry.plugin or name):
            resolve_options(registry().get(Analysis, entry.plugin or name), entry.options)


def _check_scoring(hub: Hub) -> None:
    stated, selection = hub.settings.score, hub.settings.selection
    for metric in [*stated.metrics, *([selection.metric] if selection else [])]:
        with _naming_entry("score" if metric in stated.metrics else "selection", metric):
            registry().get(Scorer, metric)
    with _naming_entry("score"):
        parse_where(stated.where, hub.config.task_id_types)
        if stated.target is not None:
            hub.config.target(stated.target)
    for period in (selection.validation, selection.test) if selection else ():
        if period not in hub.settings.periods:
            cause = unknown("period", period, hub.settings.periods)
            raise HubcoreError(f"{SETTINGS_FILE}: selection: {cause}")


@contextmanager
def _naming_entry(name: str, plugin: str = "") -> Iterator[None]:
    try:
        yield
    except HubcoreError as error:
        if plugin not in registry().broken:  # that one fails alone, when its turn comes
            raise HubcoreError(f"{SETTINGS_FILE}: {name}: {error}") from error
