"""Choose the targets and derived tasks of a round's jobs, and name each target that is left out."""

import datetime as dt
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from hubcore.derived.derived_target import DerivedTarget
from hubcore.derived.seasons import day_text
from hubcore.derived.targets import derived_targets
from hubcore.errors import HubcoreError, Refusal, listing
from hubcore.forecasting.distribution import producible
from hubcore.forecasting.requests import DerivedTasks, SpanSteps, TargetJob, forecastable_targets, target_job
from hubcore.forecasting.runner import Skip
from hubcore.forecasting.spec import ModelSpec
from hubcore.hub.config.settings import SETTINGS_FILE
from hubcore.hub.config.tasks import OutputType, Target, is_count
from hubcore.hub.hub import Hub
from hubcore.hub.rounds import DatedRound
from hubcore.hub.where import Condition, allows
from hubcore.numerics import day_numbers
from hubcore.numerics.quantiles import USUAL_LEVELS
from hubcore.observations.targets import no_observations, observations_of
from hubcore.observations.task_columns import share_column
from hubcore.observations.vintages import Vintages
from hubcore.plugin.model_kinds import Forecaster
from hubcore.submissions.grid import task_grid
from hubcore.submissions.matrix import target_mask

PROVISIONAL_DAYS = 21  # younger reports are left to the forecaster's nowcast
_WAIT = dt.timedelta(weeks=8)
_SAMPLE_DAYS = 42
_LARGEST_REVISION = 0.05  # anything more is one place's restatement, which tells nothing about the others


def round_jobs(
    hub: Hub, spec: ModelSpec[Forecaster], round_: DatedRound, *, name_left_out: bool = True
) -> list[TargetJob] | Skip:
    """Return a job for each observed target, with the targets that are derived from it."""
    derived = derived_targets(hub)
    named = None if spec.target is None else hub.config.target(spec.target).id
    source = derived[named].source.id if named in derived else named
    sources = [target for target in forecastable_targets(hub, source) if target.id not in derived]
    if not sources:
        raise no_observations(hub, listing({repr(target.source.id): None for target in derived.values()}))
    wanted = [
        target
        for target in hub.config.targets.values()
        if named in (None, target.id)
        and any(task.has(target) for task in round_.spec.model_tasks)
        and all(allows(spec.conditions, *key) for key in target.keys.items())
    ]
    built: dict[str, TargetJob | Skip] = {}
    reasons: dict[str, str] = {}  # why a target is left out of this round
    for target in sources:
        follow = [derived[t.id] for t in wanted if t.id in derived and derived[t.id].source == target]
        built[target.id] = _job(hub, spec, round_, target, follow, reasons, is_wanted=target in wanted)
    jobs = [job for job in built.values() if isinstance(job, TargetJob)]
    if not jobs:
        return next(skip for skip in built.values() if isinstance(skip, Skip))
    for target in wanted if name_left_out else ():
        outcome = built.get(derived[target.id].source.id if target.id in derived else target.id)
        if outcome is None:
            hub.warn_once(f"{spec.model_id} leaves out {target.id!r}: {_why_never(hub, target)}.")
        elif reason := reasons.get(target.id, outcome.detail if isinstance(outcome, Skip) else ""):
            hub.warn_once(f"{spec.model_id} leaves out {target.id!r} in the rounds where {reason}.")
    if spec.rounding == "none":
        return jobs
    counts = frozenset(
        (target.id, name)
        for target in wanted
        for name, output_type in hub.config.output_types(target).items()
        if name in ("quantile", "median", "sample") and is_count(target, output_type)
    )
    return [replace(job, rounded=counts) for job in jobs]


def _why_never(hub: Hub, target: Target) -> str:
    if any(target.id in question.key for question in hub.inferences.questions):
        return f"a question about it has to be answered in {SETTINGS_FILE}"
    if derived := derived_targets(hub).get(target.id):
        return f"it follows from {derived.source.id!r}, and {_why_never(hub, derived.source)}"
    if share_column(hub, target):
        return "its values are shares that sum to 1, and forecasters predict single numbers"
    if not (target.is_step_ahead and producible(hub.config.output_types(target))):
        return (
            "it is not a numeric step-ahead target, and no rule derives it from one. "
            f"Give its source, derivation and thresholds under derived in {SETTINGS_FILE}"
        )
    if observations_of(hub, target) is None:
        return "target-data has no observations of it"
    return "its steps are neither days nor weeks"


def _job(
    hub: Hub,
    spec: ModelSpec[Forecaster],
    round_: DatedRound,
    source: Target,
    derived: Sequence[DerivedTarget],
    reasons: dict[str, str],
    *,
    is_wanted: bool,
) -> TargetJob | Skip:
    if not derived:
        return target_job(hub, spec, round_, source)
    # The source is forecast even where the filters pick only what follows from it.
    others = tuple(condition for condition in spec.conditions if condition.column not in source.keys)
    job = target_job(hub, replace(spec, conditions=others), round_, source)
    if isinstance(job, Skip):
        return job
    task_sets = []
    for target in derived:
        try:
            task_sets += _tasks_within_reach(hub, spec, round_, target, job)
        except Refusal as refusal:
            reasons[target.target.id] = str(refusal)
    if not (task_sets or is_wanted):
        reason = "; ".join(dict.fromkeys(reasons[target.target.id] for target in derived))
        return Skip(reason, HubcoreError(f"Nothing can be derived, as {reason}."))
    job = replace(job, targets=(*job.targets * is_wanted, *(target.target.id for target in derived)))
    if any(not tasks.derived.ends_on_target_date for tasks in task_sets):
        series = observations_of(hub, source, round_.id)
        assert series is not None
        job = replace(job, late_revisions=late_revisions(series, round_.cutoff_day))
    return _with_derived(job, task_sets) if task_sets else job


def _tasks_within_reach(
    hub: Hub, spec: ModelSpec[Forecaster], round_: DatedRound, derived: DerivedTarget, job: TargetJob
) -> list[DerivedTasks]:
    request, plugin = job.request, job.plugin
    task_sets = list(derived_tasks(hub, round_, derived, spec.conditions, request.history, job.locations))
    if not task_sets:
        raise Refusal(f"no task is left that the filters allow and {derived.plugin.name} is defined for")
    reach = max(request.steps, (plugin.reach_days or 0) // request.step_days)
    if not derived.ends_on_target_date and any(task_set.last_step > reach for task_set in task_sets):
        advice = "" if plugin.reach_days else ". The forecasters auto and seasonal look that far"
        raise Refusal(f"the season ends further ahead than {plugin.name} can look{advice}")
    return task_sets


def _with_derived(job: TargetJob, task_sets: list[DerivedTasks]) -> TargetJob:
    """Widen the job's request to all the steps, reported dates and levels that paths need."""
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


def derived_tasks(
    hub: Hub,
    round_: DatedRound,
    derived: DerivedTarget,
    conditions: Sequence[Condition],
    history: pd.DataFrame,
    locations: Sequence[str],
) -> Iterator[DerivedTasks]:
    """Yield the tasks at ``locations`` that the derivation is defined for, or refuse with the reason."""
    first_day, last_day = day_numbers(history.index[[0, -1]]).astype(int)
    for task in (task for task in round_.spec.model_tasks if task.has(derived.target)):
        output_types = list(filter(derived.gives, task.output_types.values()))
        tasks = task_grid(hub, round_, task, derived.columns, conditions)
        labels = derived.columns.labels(tasks).astype(str).to_numpy(dtype=object)
        spans: list[SpanSteps] = []
        span_of = np.full(len(tasks), -1)
        for span, rows in derived.spans(tasks, pd.Timestamp(round_.reference)):
            if len(days := span.days(last_day, derived.step_days)):
                span_of[rows] = len(spans)
                spans.append(SpanSteps(span, days, (days - last_day) // derived.step_days))
        keep = (
            (span_of >= 0)
            & target_mask(tasks, derived.target)
            & pd.Index(labels, dtype=object).isin(locations)
        )
        if output_types and keep.any():
            for span_steps in spans:
                _require_usable(derived, output_types, span_steps.days, first_day)
            kept = tasks[keep].reset_index(drop=True)
            yield DerivedTasks(derived, output_types, kept, labels[keep], spans, span_of[keep])


def _require_usable(
    derived: DerivedTarget, output_types: Sequence[OutputType], days: np.ndarray, first_observed: int
) -> None:
    if days[0] < first_observed:
        raise Refusal(f"the observations of {derived.source.id!r} begin after {day_text(days[0])}")
    for output_type in output_types if derived.plugin.returns == "date" else ():
        if not np.isin(days, derived.on_result_scale(output_type.ids.all)).all():
            season = f"{day_text(days[0])} to {day_text(days[-1])}"
            raise Refusal(f"the hub's ids do not list every date of the season, {season}")


def late_revisions(series: Vintages, day: dt.date) -> np.ndarray:
    """Return the factors by which reports over three weeks old changed in the eight weeks up to ``day``.

    Once a season's peak has passed, such backfill is all that is uncertain about it.
    They are for the higher half of the reports, as a peak is high. With no versions there is just 1.
    """
    settled = series.known_by(day - _WAIT).iloc[: -PROVISIONAL_DAYS // series.step_days]
    before = settled.iloc[-_SAMPLE_DAYS // series.step_days :]
    old, new = before.to_numpy(), series.known_by(day).reindex_like(before).to_numpy()
    compared = (old > 0) & (new > 0)
    if not compared.any():
        return np.ones(1)
    high = compared & (old >= np.median(old[compared]))
    return np.clip(new[high] / old[high], 1 - _LARGEST_REVISION, 1 + _LARGEST_REVISION)
