"""``hubcore.forecast``: run a forecaster over a hub's rounds."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import pandas as pd

from hubcore.errors import HubcoreError, listing, log
from hubcore.forecasting.planning import round_jobs
from hubcore.forecasting.requests import unreported
from hubcore.forecasting.run_forecaster import forecast_round
from hubcore.forecasting.runner import RoundPlan, RunnableModel, Skip
from hubcore.forecasting.spec import ModelSpec, listed_models, make_spec
from hubcore.forecasting.writing import SubmissionWriter
from hubcore.hub.hub import Hub, HubLike, open_hub
from hubcore.hub.rounds import DatedRound, Moment
from hubcore.hub.where import Where, allows, nothing_matches
from hubcore.plugin.model_kinds import Forecaster
from hubcore.plugin.registry import PluginLike, find_plugin, registry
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
        options. Editing a function, or anything that it uses, makes its backtests stale. Every
        forecaster takes the option ``rounding="outward"``, which makes its counts whole.
    target, where
        Forecast only this target, and only the rounds and tasks that meet filters such as ``horizon>=0``.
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
    models = forecaster_models(hub, model_id, correct, debug, allow_commands=allow_commands, **arguments)
    workers = Workers(jobs, scheduler, time_limit)
    return pd.concat([SubmissionWriter(one, force).write_all(workers) for one in models], ignore_index=True)


class ForecasterModel(RunnableModel[Forecaster]):
    """A forecaster on a hub, with the plugin that first corrects its data, if any."""

    def __init__(
        self, hub: Hub, spec: ModelSpec[Forecaster], corrector: Forecaster | None, *, debug: bool = False
    ) -> None:
        super().__init__(hub, spec, debug=debug)
        self.corrector = corrector

    def _plan(self, round_: DatedRound) -> RoundPlan | Skip:
        if isinstance(jobs := round_jobs(self.hub, self.spec, self.corrector, round_), Skip):
            return jobs
        inputs: dict[str, object] = {}
        for job in jobs:
            inputs |= dict.fromkeys(job.targets, (job, self.spec.named_files))
        return RoundPlan(partial(forecast_round, jobs, debug=self.debug), inputs)

    def for_record(self, round_: DatedRound) -> dict[str, Any]:
        return super().for_record(round_) | {"correct": self.corrector and self.corrector.name}

    def finish(self) -> None:
        for target_id, absent in unreported(self.hub, self.spec).items():
            log.info(
                f"{self.spec.model_id}: left out of {target_id!r}, where they had no data yet "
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


def forecaster_models(
    hub: Hub, model_id: str, correct: PluginLike | None, debug: bool, **arguments: Any
) -> list[ForecasterModel]:
    """Return each model that the id stands for. ``arguments`` are those of ``make_spec``."""
    models = []
    for own_id, listed in listed_models(hub.settings.forecasters, model_id, arguments["options"]).items():
        spec = make_spec(hub, Forecaster, own_id, listed, **arguments)
        corrector = find_corrector(correct or (listed.correct if listed else None))
        if allows(spec.conditions, "model_id", own_id):
            models.append(ForecasterModel(hub, spec, corrector, debug=debug))
    if not models:
        raise nothing_matches(spec.conditions, "model")
    return models
