"""``hubcore.ensemble``: combine the members' submissions, round by round."""

import os
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from typing import Any

import pandas as pd

from hubcore.cache import cached, store
from hubcore.ensembling.combining import CombineJob, combine_round
from hubcore.ensembling.completing import completed_plan
from hubcore.ensembling.eligibility import Eligibility, member_rule
from hubcore.ensembling.planner import EnsemblePlanner
from hubcore.errors import NotApplicable, listing
from hubcore.forecasting.punctual import uncommitted_edits
from hubcore.forecasting.runner import RoundPlan, RunnableModel, Skip
from hubcore.forecasting.spec import ModelSpec, Overrides, listed_models, make_spec
from hubcore.forecasting.writing import write_models
from hubcore.hub.config.tasks import Target
from hubcore.hub.hub import Hub, HubLike, open_hub
from hubcore.hub.rounds import DatedRound, Moment
from hubcore.hub.where import Where
from hubcore.observations.task_columns import without_open_shares
from hubcore.plugin.model_kinds import Ensemble
from hubcore.plugin.registry import PluginLike
from hubcore.submissions.in_memory import with_forecasts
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
        The path of a table in the hub. Each row names forecasts to leave out, by ``model_id``,
        ``round_id`` or task ids, and may give a ``reason``.
    derive
        Make samples, and derived targets such as categories, from the ensemble's own quantiles and
        not from the members' samples and categories. Peaks beyond its horizons stay the members'.
    """
    hub = with_forecasts(open_hub(hub, at), forecasts)
    given = Overrides(plugin, options, target, where, None, seed, allow_commands, debug)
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
    models = ensemble_models(hub, model_id, given, derive, **choices)
    return write_models(models, Workers(jobs, scheduler, time_limit), force=force)


def ensemble_models(
    hub: Hub, model_id: str, given: Overrides, derive: bool | None = None, **choices: Any
) -> Iterator["EnsembleModel"]:
    """Yield each model that the id stands for. ``choices`` override the keys of its ``MemberRule``."""
    for own_id, listed in listed_models(hub.settings.ensembles, model_id, given.options).items():
        spec = make_spec(hub, Ensemble, own_id, listed, given)
        targets = _combinable_targets(hub, spec)
        own_rules = {hub.config.target(name).id: name for name in (listed.targets if listed else ())}
        groups = [(spec, listed, [target for target in targets if target.id not in own_rules])]
        for target in targets:
            if listed and target.id in own_rules:
                entry = listed.for_target(own_rules[target.id])
                groups.append((make_spec(hub, Ensemble, own_id, entry, given), entry, [target]))
        planners = [
            EnsemblePlanner(hub, own_spec, Eligibility(hub, member_rule(rule, **choices)), own_targets)
            for own_spec, rule, own_targets in groups
            if own_targets
        ]
        derives = bool(listed and listed.derive) if derive is None else derive
        yield EnsembleModel(hub, spec, planners, derive=derives)


def _combinable_targets(hub: Hub, spec: ModelSpec[Ensemble]) -> list[Target]:
    config = hub.config
    targets = list(config.targets.values()) if spec.target is None else [config.target(spec.target)]
    offered = dict.fromkeys(name for target in targets for name in config.output_types(target))
    if not set(offered) & set(spec.plugin.output_types):
        raise NotApplicable(
            f"The ensemble {spec.plugin.name} combines {listing(spec.plugin.output_types)} forecasts, "
            f"and here there are only {listing(offered)}. Choose another --plugin or --target."
        )
    return without_open_shares(hub, targets)


class EnsembleModel(RunnableModel[Ensemble]):
    """An ensemble on a hub, with a planner for each rule that some of its targets follow."""

    def __init__(
        self, hub: Hub, spec: ModelSpec[Ensemble], planners: list[EnsemblePlanner], *, derive: bool
    ) -> None:
        super().__init__(hub, spec)
        self.planners, self.derive = planners, derive
        self._undesignated: dict[str, list[str]] = {}  # by round, the members to warn of

    def _plan(self, round_: DatedRound) -> RoundPlan | Skip:
        jobs: list[CombineJob] = []
        inputs: dict[str, object] = {}
        skips, undesignated = [], set[str]()
        for planner in self.planners:
            if isinstance(prepared := planner.prepare(round_), Skip):
                skips.append(prepared)
                continue
            jobs += prepared[0]
            inputs |= prepared[1]
            for job in prepared[0]:
                target, models = self.hub.config.target(job.target), job.request.members.models
                undesignated.update(one for one in models if planner.eligibility.needs_warning(one, target))
        if not jobs:
            return skips[0]
        self._undesignated[round_.id] = sorted(undesignated)
        if not self.derive:
            return RoundPlan(partial(combine_round, jobs, debug=self.spec.debug), inputs)
        return completed_plan(self.hub, self.spec, round_, jobs, inputs)

    def fingerprints(self, round_: DatedRound) -> dict[str, str] | Skip:
        """Return the fingerprints, from the cache if possible, so that a finished round is not read again."""
        afresh = super().fingerprints

        def compute() -> list[Any] | None:
            found = afresh(round_)
            is_reusable = not isinstance(found, Skip) and key == self._cache_key(round_)  # no file changed
            return [found, self._undesignated[round_.id]] if is_reusable else None

        key = self._cache_key(round_)
        if key is None or (known := cached("ensemble", key, compute, shown=self.hub.shown)) is None:
            return afresh(round_)
        fingerprints, self._undesignated[round_.id] = known
        return fingerprints

    def _cache_key(self, round_: DatedRound) -> list[object] | None:
        if self.derive or not store().limit or not (round_.is_open or round_.named):
            return None
        keys: list[object] = [planner.cache_key(round_) for planner in self.planners]
        return None if None in keys else keys

    def for_record(self, round_: DatedRound) -> dict[str, Any]:
        own_options = {
            target.id: planner.spec.for_record()["options"]
            for planner in self.planners
            if planner.spec is not self.spec
            for target in planner.targets
        }
        members = {model for planner in self.planners for model in planner.members_in(round_)}
        edits = uncommitted_edits(self.hub, round_, members)
        extras = {"options_by_target": own_options, "uncommitted_edits": edits}
        return super().for_record(round_) | {key: value for key, value in extras.items() if value}

    def finish(self) -> None:
        if taken := sorted({model for models in self._undesignated.values() for model in models}):
            self.hub.warn_once(
                f"{self.spec.model_id} takes models that their metadata does not designate: "
                f"{listing(taken, 30)}. --designated leaves them out."
            )
