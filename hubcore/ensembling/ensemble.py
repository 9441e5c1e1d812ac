"""``hubcore.ensemble``: combine the members' submissions, round by round."""

import os
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import pandas as pd

from hubcore.ensembling.combining import combine_round
from hubcore.ensembling.eligibility import Eligibility, member_rule
from hubcore.ensembling.kept_plans import KeptPlans
from hubcore.ensembling.planner import Planner
from hubcore.forecasting.planned_rounds import plan_rounds
from hubcore.forecasting.publisher import Publisher
from hubcore.forecasting.recipe import listed_models, make_recipe
from hubcore.hub.hub import HubLike, open_hub
from hubcore.hub.rounds import Moment
from hubcore.hub.where import Where
from hubcore.plugin.given import PluginLike
from hubcore.plugin.kinds.ensemble import Ensemble
from hubcore.submissions.unsaved import with_forecasts
from hubcore.workers import Workers


def ensemble(
    hub: HubLike,
    model_id: str,
    *,
    plugin: PluginLike | None = None,
    forecasts: pd.DataFrame | None = None,
    options: Mapping[str, Any] | None = None,
    members: str | Iterable[str] | None = None,
    exclude: str | Iterable[str] | None = None,
    levels: str | None = None,
    designated: bool | None = None,
    min_members: int | None = None,
    max_value: float | None = None,
    complete_horizons: Iterable[int] | None = None,
    exclusions: str | os.PathLike[str] | None = None,
    derive: bool | None = None,
    target: str | None = None,
    where: Where = None,
    seed: int | None = None,
    at: Moment | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    time_limit: float | None = None,
    force: bool = False,
    allow_commands: bool = False,
    debug: bool = False,
) -> pd.DataFrame:
    """Combine the members' forecasts in each round, and write the submissions.

    The other arguments and the result are as for ``forecast``.

    Parameters
    ----------
    forecasts
        Hubverse rows whose models may be members too, as for ``score``. Only the ensemble is written.
    members, exclude
        Globs of model ids (default: all). Another ensemble of hubcore's is a member only if its
        id is given in full.
    levels
        For members with different quantile levels: ``interpolate`` the missing ones (default),
        keep the ``common`` ones, or keep only members that are ``complete``.
    designated
        Take only models with ``designated_model: true``, for their ``designated_targets``, or with a
        ``team_model_designation`` of primary or secondary. By default any is taken, and the
        undesignated ones are named.
    min_members
        Leave out the tasks that have fewer members.
    max_value
        Drop a member at a location, for all targets, if any of its values there is higher.
    complete_horizons
        Drop a member from a location's series if it lacks one of these horizons.
    exclusions
        A table file of the hub. Each row names forecasts to leave out, by ``model_id``,
        ``round_id`` or task ids, and may give a ``reason``.
    derive
        Make samples, and derived targets such as categories, from the ensemble's own quantiles and
        not from the members' samples and categories. Peaks beyond its horizons stay the members'.
    """
    hub = with_forecasts(open_hub(hub, at), forecasts)
    arguments: dict[str, Any] = {
        "plugin": plugin,
        "options": options,
        "target": target,
        "where": where,
        "seed": seed,
    }
    choices = {
        "members": members,
        "exclude": exclude,
        "levels": levels,
        "designated": designated,
        "min_members": min_members,
        "max_value": max_value,
        "complete_horizons": complete_horizons,
        "exclusions": exclusions and os.fspath(exclusions),
    }
    outcomes = []
    for ensemble_id, listed in listed_models(hub.settings.ensembles, model_id, options).items():
        recipe = make_recipe(hub, Ensemble, ensemble_id, listed, allow_commands=allow_commands, **arguments)
        planner = Planner(hub, recipe, Eligibility(hub, member_rule(listed, **choices)))
        publisher = Publisher(hub, recipe, force, debug)
        rounds, work = plan_rounds(hub, recipe.conditions), partial(combine_round, debug=debug)
        plans, workers = KeptPlans(planner), Workers(jobs, scheduler, time_limit)
        if derive or (derive is None and listed and listed.derive):
            from hubcore.ensembling.completing import combine_and_complete, prepare_completed

            prepare = partial(prepare_completed, hub, recipe, planner.prepare)
            outcomes.append(
                publisher.run(rounds, prepare, partial(combine_and_complete, debug=debug), workers)
            )
        else:
            outcomes.append(publisher.run(rounds, plans.prepare, work, workers, recall=plans.recall))
        if designated is None and not (listed and "designated" in listed.model_fields_set):
            planner.eligibility.name_undesignated(ensemble_id, planner.targets_by_member)
    return pd.concat(outcomes, ignore_index=True)
