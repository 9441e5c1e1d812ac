"""``hubcore.forecast``: run a forecaster over a hub's rounds."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import pandas as pd

from hubcore.errors import HubcoreError, listing, log
from hubcore.forecasting.answering import forecast_round
from hubcore.forecasting.planned_rounds import PlannedRound, plan_rounds
from hubcore.forecasting.planning import round_jobs
from hubcore.forecasting.publisher import Publisher, Skip
from hubcore.forecasting.recipe import Recipe, listed_models, make_recipe
from hubcore.forecasting.requests import TargetJob, unreported
from hubcore.hub.hub import Hub, HubLike, open_hub
from hubcore.hub.rounds import Moment
from hubcore.hub.where import Where, allows, nothing_matches
from hubcore.plugin.fingerprint import fingerprint
from hubcore.plugin.given import PluginLike, find_plugin
from hubcore.plugin.kinds.forecaster import Forecaster
from hubcore.plugin.registry import registry
from hubcore.workers import Workers


def forecast(
    hub: HubLike,
    model_id: str,
    *,
    plugin: PluginLike | None = None,
    options: Mapping[str, Any] | None = None,
    target: str | None = None,
    where: Where = None,
    correct: PluginLike | None = None,
    seed: int | None = None,
    at: Moment | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    time_limit: float | None = None,
    force: bool = False,
    allow_commands: bool = False,
    debug: bool = False,
) -> pd.DataFrame:
    """Forecast each round from the data known at its deadline, and write the submissions.

    Samples, and targets such as categories and peaks, are derived from the same forecast. A warning
    names each target that is left out, and why. Rows that a team added for other targets are kept.

    Parameters
    ----------
    model_id
        ``<team>-<model>``. If ``hubcore.yml`` lists it, its entry gives the defaults; the id of a
        grid runs all of its models.
    plugin, options
        The forecaster's name, declaration or function (default: the one named like the model), and its
        options. Editing a function, or anything that it uses, makes its backtests stale.
    target, where
        Narrow the targets, rounds and tasks.
    correct
        A plugin that first corrects the latest, provisional reports.
    at
        Act as if it were this time (default: now): later data and later rounds do not exist yet.
    jobs, scheduler, time_limit
        Worker processes, or the address of a Dask scheduler; and the seconds that a round may take.
    force
        Redo finished rounds, even the frozen real-time forecasts of closed ones, and replace files
        that hubcore did not write.
    allow_commands
        Run a command that ``hubcore.yml`` names.
    debug
        Raise a plugin's exception in place of noting it and going on.

    Returns
    -------
    pandas.DataFrame
        A row a round: ``model_id``, ``round_id``, ``status`` (written, unchanged, skipped, partial
        or failed), ``file`` and ``detail``.
    """
    hub = open_hub(hub, at)
    arguments = {"plugin": plugin, "options": options, "target": target, "where": where, "seed": seed}
    outcomes = []
    for recipe, corrector in forecaster_recipes(
        hub, model_id, correct, allow_commands=allow_commands, **arguments
    ):
        publisher = Publisher(hub, recipe, force, debug, {"correct": corrector and corrector.name})
        outcome = publisher.run(
            plan_rounds(hub, recipe.conditions),
            partial(_prepare, hub, recipe, corrector),
            partial(forecast_round, debug=debug),
            Workers(jobs, scheduler, time_limit),
        )
        name_unreported(hub, recipe)
        outcomes.append(outcome)
    return pd.concat(outcomes, ignore_index=True)


def name_unreported(hub: Hub, recipe: Recipe[Forecaster]) -> None:
    for target_id, absent in unreported(hub, recipe).items():
        log.info(
            f"{recipe.model_id}: left out of {target_id!r}, where they had no data yet "
            f"or had stopped reporting: {listing(sorted(absent), 20)}."
        )


def find_corrector(given: PluginLike | None) -> Forecaster | None:
    corrector = None if given is None else find_plugin(Forecaster, given)
    if corrector is not None and corrector.corrects is None:
        able = listing(forecaster.name for forecaster in registry().all(Forecaster) if forecaster.corrects)
        raise HubcoreError(
            f"The plugin {corrector.name} does not correct reports. Use --correct with: {able}."
        )
    return corrector


def forecaster_recipes(
    hub: Hub, model_id: str, correct: PluginLike | None, **arguments: Any
) -> list[tuple[Recipe[Forecaster], Forecaster | None]]:
    """The recipe of each model that the id stands for, with the plugin that corrects its data."""
    recipes = []
    for own_id, listed in listed_models(hub.settings.forecasters, model_id, arguments["options"]).items():
        recipe = make_recipe(hub, Forecaster, own_id, listed, **arguments)
        corrector = find_corrector(correct or (listed.correct if listed else None))
        if allows(recipe.conditions, "model_id", own_id):
            recipes.append((recipe, corrector))
    if not recipes:
        raise nothing_matches(recipe.conditions, "model")
    return recipes


def _prepare(
    hub: Hub, recipe: Recipe[Forecaster], corrector: Forecaster | None, round_: PlannedRound
) -> Skip | tuple[list[TargetJob], dict[str, str]]:
    jobs = round_jobs(hub, recipe, corrector, round_)
    if isinstance(jobs, Skip):
        return jobs
    return jobs, {target: mark for job in jobs for mark in [fingerprint(job)] for target in job.targets}
