"""Choose the output type to score when the user names none."""

from collections.abc import Sequence

from hubcore.errors import log
from hubcore.hub.config.tasks import Target
from hubcore.hub.hub import Hub
from hubcore.hub.where import Condition, allows
from hubcore.observations.shares import share_column
from hubcore.plugin.evaluation_kinds import Scorer
from hubcore.plugin.registry import PluginLike, registry
from hubcore.scoring.metrics import DEFAULT_METRICS, with_truth
from hubcore.submissions.batches import contents, reader
from hubcore.submissions.matrix import target_mask

USUAL = "quantile"


def choose_output_type(
    hub: Hub,
    target: str | None = None,
    metrics: Sequence[PluginLike] = (),
    conditions: Sequence[Condition] = (),
) -> str:
    """The first output type that the hub offers, the metrics fit, truth exists for and teams submitted.

    A test that no output type passes is dropped, so that scoring goes on to say what is wrong.
    """
    targets = list(hub.config.targets.values()) if target is None else [hub.config.target(target)]
    on_texts = [c for c in conditions if hub.config.task_id_types.get(c.column) == "character"]
    targets = [t for t in targets if all(allows(on_texts, *key) for key in t.keys.items())] or targets
    offered = [(name, t) for t in targets for name in hub.config.output_types(t)]
    offered.sort(key=lambda pair: preference(hub, *pair))
    offered = [pair for pair in offered if all(_can_score(metric, pair[0]) for metric in metrics)] or offered
    if len({name for name, _ in offered}) > 1:
        offered = with_truth(hub, offered) or offered
    if len({name for name, _ in offered}) > 1:
        offered = _submitted(hub, offered) or offered
    chosen = offered[0][0] if offered else USUAL
    if chosen != USUAL:
        hub.remember(("told output type", chosen), lambda: log.info(f"Scoring the {chosen} forecasts."))
    return chosen


def _can_score(metric: PluginLike, output_type: str) -> bool:
    if isinstance(metric, str):
        return (metric, output_type) in {(one.name, one.output_type) for one in registry().all(Scorer)}
    return not isinstance(metric, Scorer) or metric.output_type == output_type


def preference(hub: Hub, output_type: str, target: Target) -> int:
    """Means come first for shares: every model has them, or samples to take them from."""
    if output_type == "mean" and share_column(hub, target):
        return -1
    return list(DEFAULT_METRICS).index(output_type)


def _submitted(hub: Hub, offered: list[tuple[str, Target]]) -> list[tuple[str, Target]]:
    """Those that some file holds. Reading starts at the last round, and ends once the favourite is found."""
    found: set[int] = set()
    for file in reversed(sorted(hub.unsaved) or hub.submissions()):
        tasks = reader(hub).read_runs(contents(hub, [file]))[0].keys
        for place, (output_type, target) in enumerate(offered):
            if (target_mask(tasks, target) & (tasks["output_type"] == output_type).to_numpy()).any():
                found.add(place)
        if any(offered[place][0] == offered[0][0] for place in found):
            break
    return [offered[place] for place in sorted(found)]
