"""Complete a hub's settings, once, at the top of a command."""

from collections.abc import Iterable, Sequence
from typing import Any

from hubcore.errors import log, skipping_defects
from hubcore.hub.config.settings import SETTINGS_FILE
from hubcore.hub.config.tasks import NUMERIC_TYPES, Target
from hubcore.hub.hub import Hub
from hubcore.hub.inferred import Key, OpenQuestion
from hubcore.hub.where import Where, parse_where
from hubcore.inference.contradictions import check_derived, check_sources
from hubcore.inference.derived import infer_derived
from hubcore.inference.evidence import current_series
from hubcore.inference.sources import infer_sources
from hubcore.inference.steps import Step, apply_steps
from hubcore.inference.tasks import infer_offset, infer_sample_ids, infer_shares
from hubcore.inference.timing import (
    has_run_records,
    infer_cutoff,
    infer_history,
    infer_release_days,
    versions_affect_truth,
)
from hubcore.observations.oracle import oracle_of
from hubcore.observations.targets import target_source
from hubcore.plugin.evaluation_kinds import Scorer
from hubcore.plugin.registry import plugin_list, plugin_name, registry
from hubcore.scoring.truth import oracle_is_complete

# What a command can need. Each has the steps that it rests on, in the order in which they run.
SUBMISSIONS = (infer_sample_ids,)
TASKS = (*SUBMISSIONS, infer_offset)
LATEST_DATA = (*SUBMISSIONS, infer_shares, infer_sources, infer_offset, check_sources)
VERSIONS = (*LATEST_DATA, infer_history, infer_cutoff, infer_release_days)
DERIVED = (infer_derived, check_derived)
EVERYTHING = (*VERSIONS, *DERIVED)


def resolve(hub: Hub, needs: Iterable[Step], target: str | None = None) -> Hub:
    """Return the hub with the settings that a command needs, and tell the user what was inferred.

    With ``target``, nothing is said about other targets.
    """
    resolved = apply_steps(hub, needs)
    others = _other_targets(resolved, target)

    def is_relevant(key: Key) -> bool:
        return others.isdisjoint(key)

    before, after = hub.inferences, resolved.inferences
    news = [one for one in after.settings if one.summary and one not in before.settings]
    if found := dict.fromkeys(one.summary for one in news if not one.assumed and is_relevant(one.key)):
        log.info(f"Inferred from the hub's files: {'; '.join(found)}. `hubcore adopt` gives the evidence.")
    if assumed := [one for one in news if one.assumed and is_relevant(one.key)]:
        lines = [f"  {one.summary}\n    {one.line}" for one in assumed]
        # A file with nothing but the line would lack its version, and would end the default models of `run`.
        first = "" if hub.path(SETTINGS_FILE).exists() else "run `hubcore adopt` and "
        heading = "Assumed the following, which the hub's files cannot confirm. "
        heading += f"If it is right, {first}add the indented line to {SETTINGS_FILE}:"
        log.warning("\n".join([heading, *lines]))
    # A question about the only target that is wanted is asked as an error, by whatever needs the answer.
    asked = [question for question in after.questions if question not in before.questions]
    if target is None and len(hub.config.targets) > 1 and (asked := [q for q in asked if not q.failed]):
        hub.warn_once(str(OpenQuestion.of(asked)))
    return resolved


def resolve_for_run(hub: Hub) -> Hub:
    """Return the hub with all that ``run`` needs, and with default models if it has no ``hubcore.yml``."""
    from hubcore.inference.models import infer_default_plan  # which loads the forecasting package

    has_plan = hub.path(SETTINGS_FILE).exists()
    return resolve(hub, EVERYTHING if has_plan else (*EVERYTHING, infer_default_plan))


def needs_of_scores(hub: Hub, target: str | None = None, **arguments: Any) -> Sequence[Step]:
    """Return the steps that scores with these arguments need.

    Most scores are of plain numbers. They need no derived target and no old version, and with a complete
    oracle output not even the time series.
    """
    if not _scores_plain_numbers(hub, **arguments):
        return _with_versions_if_needed(hub, LATEST_DATA, hub.config.targets.values()) + DERIVED
    name, output_type = target or hub.stated.score.target, arguments.get("output_type") or "quantile"
    offered = [
        one
        for one in hub.config.targets.values()
        if one.is_step_ahead and output_type in hub.config.output_types(one)
    ]
    wanted = [one for one in offered if name is None or one == hub.config.target(name)]
    with skipping_defects():
        dated = apply_steps(hub, TASKS)
        is_final = not (hub.at or has_run_records(hub))
        if wanted and is_final and all(oracle_is_complete(dated, one, output_type) for one in wanted):
            return (*TASKS, infer_shares, infer_cutoff)
    sources = infer_sources.of(*(one.id for one in wanted))
    latest = tuple(sources if one is infer_sources else one for one in LATEST_DATA)
    if any(_has_own_truth(apply_steps(hub, latest), one, output_type) for one in wanted):
        return _with_versions_if_needed(hub, latest, wanted)
    return _with_versions_if_needed(hub, LATEST_DATA, hub.config.targets.values()) + DERIVED


def _with_versions_if_needed(
    hub: Hub, latest: tuple[Step, ...], targets: Iterable[Target]
) -> tuple[Step, ...]:
    return VERSIONS if versions_affect_truth(apply_steps(hub, latest), targets) else (*latest, infer_cutoff)


def _scores_plain_numbers(
    hub: Hub, output_type: str | None = None, metrics: Any = None, where: Where = None, **others: Any
) -> bool:
    """Tell whether nothing points to categories or derived targets: no metric, filter, table or setting."""
    keys = {key for target in hub.config.targets.values() for key in target.keys}
    filtered = {condition.column for condition in parse_where(where, hub.config.task_id_types)}
    if others.get("forecasts") is not None or not keys.isdisjoint(filtered):
        return False
    derived = [target for name, target in hub.config.targets.items() if name in hub.stated.derived]
    if any(one.is_step_ahead and set(hub.config.output_types(one)) != {"pmf"} for one in derived):
        return False
    if output_type:
        return output_type in NUMERIC_TYPES
    scorers = registry().all(Scorer)  # a name such as log_score is of samples and of categories
    of_numbers = {one.name for one in scorers} - {
        one.name for one in scorers if one.output_type not in NUMERIC_TYPES
    }
    return of_numbers.issuperset(map(plugin_name, plugin_list(metrics)))


def _has_own_truth(hub: Hub, target: Target, output_type: str) -> bool:
    with skipping_defects():
        has_oracle = oracle_of(hub, target, output_type) is not None
        return has_oracle or bool(current_series(hub, target_source(hub, target), target))
    return False


def _other_targets(hub: Hub, name: str | None) -> set[str]:
    """Return the ids of the targets that have no bearing on the named one."""
    if name not in hub.config.targets:
        return set()
    derived = hub.settings.derived.get(name)
    return hub.config.targets.keys() - {name, derived and derived.source}
