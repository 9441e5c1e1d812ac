"""Complete a hub's settings, once, at the top of a command."""

from collections.abc import Iterable
from typing import Any

from hubcore.errors import log
from hubcore.hub.config.settings import SETTINGS_FILE
from hubcore.hub.config.tasks import NUMERIC_TYPES, Target
from hubcore.hub.hub import Hub
from hubcore.hub.inferred import Key, OpenQuestion
from hubcore.hub.where import parse_where
from hubcore.inference.contradictions import check_derived, check_sources
from hubcore.inference.derived import infer_derived
from hubcore.inference.models import infer_default_plan
from hubcore.inference.sources import infer_sources
from hubcore.inference.steps import Step, apply_steps, skipping_defects
from hubcore.inference.tasks import infer_offset, infer_sample_ids, infer_shares
from hubcore.inference.timing import infer_cutoff, infer_history, infer_release_days, versions_affect_truth
from hubcore.observations.oracle import oracle_of
from hubcore.observations.targets import read_vintages, target_source
from hubcore.plugin.evaluation_kinds import Scorer
from hubcore.plugin.registry import plugin_list, plugin_name, registry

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
    with hub.unchanging():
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
        heading = (
            f"Assumed, as the hub's files cannot test it. To confirm, merge the line into {SETTINGS_FILE}:"
        )
        log.warning("\n".join([heading, *lines]))
    # A question about the only target that is wanted is asked as an error, by whatever needs the answer.
    asked = [question for question in after.questions if question not in before.questions]
    if target is None and len(hub.config.targets) > 1 and (asked := [q for q in asked if not q.failed]):
        hub.warn_once(str(OpenQuestion.of(asked)))
    return resolved


def resolve_for_run(hub: Hub) -> Hub:
    """Return the hub with all that ``run`` needs, and with default models if it has no ``hubcore.yml``."""
    has_plan = hub.path(SETTINGS_FILE).exists()
    return resolve(hub, EVERYTHING if has_plan else (*EVERYTHING, infer_default_plan))


def needs_of_scores(
    hub: Hub, target: str | None = None, output_type: str | None = None, **arguments: Any
) -> list[Step]:
    """Return the steps that scores with these arguments need. Most need only the latest data."""
    needs = [
        one.of(hub.config.target(target).id) if target and one is infer_sources else one
        for one in LATEST_DATA
    ]
    is_plain = arguments.get("forecasts") is None and not hub.stated.derived
    is_plain = is_plain and _scores_plain_numbers(
        hub, output_type, arguments.get("metrics"), arguments.get("where")
    )
    hub = apply_steps(hub, needs)
    name = target or hub.stated.score.target
    wanted = [hub.config.target(name)] if name else list(hub.config.targets.values())
    if not (is_plain and any(_has_own_truth(hub, one, output_type or "quantile") for one in wanted)):
        return [*LATEST_DATA, *(VERSIONS if versions_affect_truth(hub) else [infer_cutoff]), *DERIVED]
    return list(VERSIONS) if versions_affect_truth(hub, *wanted) else [*needs, infer_cutoff]


def _scores_plain_numbers(hub: Hub, output_type: str | None, metrics: Any, where: Any) -> bool:
    """Tell whether nothing in the arguments points to categories, or to a target by a filter."""
    asked = {plugin_name(metric) for metric in plugin_list(metrics)}
    of_numbers = {scorer.name for scorer in registry().all(Scorer) if scorer.output_type in NUMERIC_TYPES}
    keys = {key for target in hub.config.targets.values() for key in target.keys}
    filtered = {condition.column for condition in parse_where(where, hub.config.task_id_types)}
    return (output_type in NUMERIC_TYPES if output_type else asked <= of_numbers) and keys.isdisjoint(
        filtered
    )


def _has_own_truth(hub: Hub, target: Target, output_type: str) -> bool:
    with skipping_defects():
        if target.is_step_ahead and output_type in hub.config.output_types(target):
            source = target_source(hub, target)
            return oracle_of(hub, target, output_type) is not None or bool(
                source and read_vintages(hub, source.without_history(), target)
            )
    return False


def _other_targets(hub: Hub, name: str | None) -> set[str]:
    """Return the ids of the targets that have no bearing on the named one."""
    if name not in hub.config.targets:
        return set()
    derived = hub.settings.derived.get(name)
    return hub.config.targets.keys() - {name, derived and derived.source}
