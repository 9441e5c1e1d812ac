"""Choose the targets of a round's jobs, and name each target that is left out, with the reason."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hubcore.derived.derived_target import DerivedTarget
from hubcore.derived.targets import derived_targets
from hubcore.errors import HubcoreError, Refusal, listing
from hubcore.forecasting.derived_tasks import DerivedTasks, derived_tasks
from hubcore.forecasting.late_revisions import PROVISIONAL_DAYS, late_revisions
from hubcore.forecasting.outputs import producible
from hubcore.forecasting.planned_rounds import PlannedRound
from hubcore.forecasting.publisher import Skip
from hubcore.forecasting.recipe import Recipe
from hubcore.forecasting.requests import TargetJob, forecastable_targets, target_job
from hubcore.hub.config.settings import SETTINGS_FILE
from hubcore.hub.config.tasks import Target
from hubcore.hub.cutoffs import cutoff
from hubcore.hub.hub import Hub
from hubcore.hub.where import allows
from hubcore.numerics.quantiles import USUAL_LEVELS
from hubcore.observations.shares import share_column
from hubcore.observations.target_data import no_observations, target_series
from hubcore.plugin.kinds.forecaster import Forecaster


def round_jobs(
    hub: Hub,
    recipe: Recipe[Forecaster],
    corrector: Forecaster | None,
    round_: PlannedRound,
    *,
    name_left_out: bool = True,
) -> list[TargetJob] | Skip:
    """A job for each observed target, with the targets that are derived from it."""
    derived = derived_targets(hub)
    named = None if recipe.target is None else hub.config.target(recipe.target).id
    source = derived[named].source.id if named in derived else named
    sources = [target for target in forecastable_targets(hub, source) if target.id not in derived]
    if not sources:
        raise no_observations(hub, listing({repr(target.source.id): None for target in derived.values()}))
    wanted = [
        target
        for target in hub.config.targets.values()
        if named in (None, target.id)
        and any(task.has(target) for task in round_.spec.model_tasks)
        and all(allows(recipe.conditions, *key) for key in target.keys.items())
    ]
    built: dict[str, TargetJob | Skip] = {}
    reasons: dict[str, str] = {}  # why a target is left out of this round
    for target in sources:
        follow = [derived[t.id] for t in wanted if t.id in derived and derived[t.id].source == target]
        built[target.id] = _job(
            hub, recipe, corrector, round_, target, follow, reasons, is_wanted=target in wanted
        )
    jobs = [job for job in built.values() if isinstance(job, TargetJob)]
    if not jobs:
        return next(skip for skip in built.values() if isinstance(skip, Skip))
    for target in wanted if name_left_out else ():
        outcome = built.get(derived[target.id].source.id if target.id in derived else target.id)
        if outcome is None:
            hub.warn_once(f"{recipe.model_id} leaves out {target.id!r}: {_why_never(hub, target)}.")
        elif reason := reasons.get(target.id, outcome.reason if isinstance(outcome, Skip) else ""):
            hub.warn_once(f"{recipe.model_id} leaves out {target.id!r} in the rounds where {reason}.")
    return jobs


def _why_never(hub: Hub, target: Target) -> str:
    if derived := derived_targets(hub).get(target.id):
        return f"it follows from {derived.source.id!r}, and {_why_never(hub, derived.source)}"
    if share_column(hub, target):
        return "its values are shares that sum to 1, and forecasters predict single numbers"
    if not (target.is_step_ahead and producible(hub.config.output_types(target))):
        return (
            "it is no number some steps ahead, and nothing says how it follows from one. "
            f"Give its source, derivation and thresholds under derived in {SETTINGS_FILE}"
        )
    if target_series(hub, target) is None:
        return "target-data has no observations of it"
    return "its steps are neither days nor weeks"


def _job(
    hub: Hub,
    recipe: Recipe[Forecaster],
    corrector: Forecaster | None,
    round_: PlannedRound,
    source: Target,
    derived: Sequence[DerivedTarget],
    reasons: dict[str, str],
    *,
    is_wanted: bool,
) -> TargetJob | Skip:
    if not derived:
        return target_job(hub, recipe, corrector, round_, source)
    # The source is forecast even where the filters pick only what follows from it.
    others = tuple(condition for condition in recipe.conditions if condition.column not in source.keys)
    job = target_job(hub, replace(recipe, conditions=others), corrector, round_, source)
    if isinstance(job, Skip):
        return job
    task_sets = []
    for target in derived:
        try:
            task_sets += _tasks_within_reach(hub, recipe, round_, target, job)
        except Refusal as refusal:
            reasons[target.target.id] = str(refusal)
    if not (task_sets or is_wanted):
        reason = "; ".join(dict.fromkeys(reasons[target.target.id] for target in derived))
        return Skip(reason, HubcoreError(f"Nothing can be derived, as {reason}."))
    job = replace(job, targets=(*job.targets * is_wanted, *(target.target.id for target in derived)))
    if any(not tasks.derived.ends_on_target_date for tasks in task_sets):
        series = target_series(hub, source, round_.id)
        assert series is not None
        job = replace(job, late_revisions=late_revisions(series, cutoff(hub, round_.id)))
    return _with_derived(job, task_sets) if task_sets else job


def _tasks_within_reach(
    hub: Hub, recipe: Recipe[Forecaster], round_: PlannedRound, derived: DerivedTarget, job: TargetJob
) -> list[DerivedTasks]:
    request, plugin = job.request, job.plugin
    task_sets = list(derived_tasks(hub, round_, derived, recipe.conditions, request.history, job.locations))
    if not task_sets:
        raise Refusal(f"no task is left that the filters allow and {derived.plugin.name} is defined for")
    reach = max(request.steps, (plugin.reach_days or 0) // request.step_days)
    if not derived.ends_on_target_date and any(task_set.last_step > reach for task_set in task_sets):
        advice = "" if plugin.reach_days else ". The forecasters auto and seasonal look that far"
        raise Refusal(f"the season ends further ahead than {plugin.name} can look{advice}")
    return task_sets


def _with_derived(job: TargetJob, task_sets: list[DerivedTasks]) -> TargetJob:
    """The job with a request for all the steps, reported dates and levels that paths need."""
    request = job.request
    asked = [tasks for tasks in task_sets if tasks.derived.ends_on_target_date or not job.plugin.continues]
    reported = min(1 - min(tasks.first_step for tasks in task_sets), PROVISIONAL_DAYS // request.step_days)
    request = replace(
        request,
        steps=max([request.steps, *(tasks.last_step for tasks in asked)]),
        reported_steps=min(len(request.history), max(request.reported_steps, reported)),
        levels=np.union1d(request.levels, USUAL_LEVELS),
    )
    return replace(job, request=request, derived=task_sets)
