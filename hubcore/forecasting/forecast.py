"""``hubcore.forecast``: run a forecaster over a hub's rounds."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import pandas as pd

from hubcore.errors import listing, log
from hubcore.forecasting.planning import round_jobs
from hubcore.forecasting.requests import unreported
from hubcore.forecasting.run_forecaster import forecast_round
from hubcore.forecasting.runner import RoundPlan, RunnableModel, Skip
from hubcore.forecasting.spec import Overrides, listed_models, make_spec
from hubcore.forecasting.writing import write_models
from hubcore.hub.hub import Hub, HubLike, open_hub
from hubcore.hub.rounds import DatedRound, Moment
from hubcore.hub.where import Where, allows, nothing_matches
from hubcore.plugin.model_kinds import Forecaster
from hubcore.plugin.registry import PluginLike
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
    given = Overrides(plugin, options, target, where, correct, seed, allow_commands, debug)
    models = forecaster_models(open_hub(hub, at), model_id, given)
    return write_models(models, Workers(jobs, scheduler, time_limit), force=force)


class ForecasterModel(RunnableModel[Forecaster]):
    """A forecaster on a hub."""

    def _plan(self, round_: DatedRound) -> RoundPlan | Skip:
        if isinstance(jobs := round_jobs(self.hub, self.spec, round_), Skip):
            return jobs
        inputs: dict[str, object] = {}
        for job in jobs:
            inputs |= dict.fromkeys(job.targets, (job, self.spec.named_files))
        return RoundPlan(partial(forecast_round, jobs, debug=self.spec.debug), inputs)

    def finish(self) -> None:
        for target_id, absent in unreported(self.hub, self.spec).items():
            log.info(
                f"{self.spec.model_id}: left out of {target_id!r}, where they had no data yet "
                f"or had stopped reporting: {listing(sorted(absent), 20)}."
            )


def forecaster_models(hub: Hub, model_id: str, given: Overrides) -> list[ForecasterModel]:
    """Return each model that the id stands for."""
    listed = listed_models(hub.settings.forecasters, model_id, given.options)
    specs = [make_spec(hub, Forecaster, own_id, entry, given) for own_id, entry in listed.items()]
    if not (wanted := [spec for spec in specs if allows(spec.conditions, "model_id", spec.model_id)]):
        raise nothing_matches(specs[0].conditions, "model")
    return [ForecasterModel(hub, spec) for spec in wanted]
