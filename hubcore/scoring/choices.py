"""Choose what to score where the user does not say: the output type, the target and the metrics."""

from collections.abc import Iterable, Sequence

from hubcore.errors import HubcoreError, NotApplicable, listing, log, unknown
from hubcore.hub.config.settings import SETTINGS_FILE
from hubcore.hub.config.tasks import OUTPUT_TYPES, Target
from hubcore.hub.hub import Hub, SubmissionFile
from hubcore.hub.where import Condition, allows, parse_where
from hubcore.observations.targets import ways_to_add
from hubcore.observations.task_columns import share_column, without_open_shares
from hubcore.plugin.evaluation_kinds import Scorer
from hubcore.plugin.registry import PluginLike, find_plugin, plugin_name, registry
from hubcore.scoring.truth import with_truth
from hubcore.submissions.batches import read_batches
from hubcore.submissions.matrix import target_mask

_PARTS = ("overprediction", "underprediction", "dispersion")
_OTHER_COLUMNS = ("model_id", "count", "location", "horizon", "target", "backtest", "levels")
# In the order in which output types are preferred.
DEFAULT_METRICS = {
    "quantile": ("wis", *_PARTS, "ae_median", "bias", "interval_coverage_50", "interval_coverage_95"),
    "sample": ("crps", *_PARTS, "bias", "ae_median", "se_mean", "mad", "dss", "log_score"),
    "pmf": ("log_score", "rps"),
    "cdf": ("rps",),
    "mean": ("se_point",),
    "median": ("ae_point",),
}

SHARE_METRICS = {"mean": ("brier", "se_point"), "sample": ("multinomial_energy", "brier")}


def choose_output_type(
    hub: Hub,
    target: str | None = None,
    metrics: Sequence[PluginLike] = (),
    conditions: Sequence[Condition] = (),
) -> str:
    """Return the first output type that the hub offers, the metrics fit, has truth and was submitted.

    Any of these four that no output type meets is passed over, so that scoring goes on to say what is wrong.
    """
    targets = list(hub.config.targets.values()) if target is None else [hub.config.target(target)]
    targets = without_open_shares(hub, _allowed(hub, targets, conditions))
    offered = [(name, t) for t in targets for name in hub.config.output_types(t)]
    offered.sort(key=lambda pair: preference(hub, *pair))
    offered = [pair for pair in offered if all(_can_score(metric, pair[0]) for metric in metrics)] or offered
    if len({name for name, _ in offered}) > 1:
        offered = with_truth(hub, offered) or offered
    if len({name for name, _ in offered}) > 1:
        offered = _submitted(hub, offered, conditions) or offered
    chosen = offered[0][0] if offered else "quantile"
    if chosen != "quantile":
        hub.remember(("told output type", chosen), lambda: log.info(f"Scoring the {chosen} forecasts."))
    return chosen


def _allowed(hub: Hub, targets: list[Target], conditions: Sequence[Condition]) -> list[Target]:
    """Return the targets that the filters let through, or all if they let none through."""
    on_texts = [c for c in conditions if hub.config.task_id_types.get(c.column) == "character"]
    return [t for t in targets if all(allows(on_texts, *key) for key in t.keys.items())] or targets


def _can_score(metric: PluginLike, output_type: str) -> bool:
    if isinstance(metric, str):
        return (metric, output_type) in {(one.name, one.output_type) for one in registry().all(Scorer)}
    return not isinstance(metric, Scorer) or metric.output_type == output_type


def preference(hub: Hub, output_type: str, target: Target) -> int:
    """Return an output type's place in the order of preference. Shares are scored by their means first."""
    if output_type == "mean" and share_column(hub, target):
        return -1
    return list(DEFAULT_METRICS).index(output_type)


def _submitted(
    hub: Hub, offered: list[tuple[str, Target]], conditions: Sequence[Condition]
) -> list[tuple[str, Target]]:
    """Keep the choices that the filtered models submitted, reading backwards until the first is found."""
    found: set[tuple[str, str]] = set()
    kept: list[tuple[str, Target]] = []
    files = sorted(hub.unsaved) or hub.submissions()
    for file in reversed([file for file in files if allows(conditions, "model_id", file.model_id)]):
        found |= submitted_outputs(hub, [file])
        kept = [(output_type, target) for output_type, target in offered if (target.id, output_type) in found]
        if kept and kept[0][0] == offered[0][0]:
            break
    return kept


def submitted_outputs(hub: Hub, files: Iterable[SubmissionFile]) -> set[tuple[str, str]]:
    """Return the pairs of target id and output type that the files hold."""
    return {
        (target.id, output_type)
        for runs in read_batches(hub, files)
        for target in hub.config.targets.values()
        for output_type in runs.keys["output_type"][target_mask(runs.keys, target)].dropna().unique()
    }


def choose_target(
    hub: Hub, name: str | None, output_type: str = "quantile", conditions: Sequence[Condition] = ()
) -> Target:
    """Return the named target, else that of ``hubcore.yml``, else the only one that has truth."""
    if output_type not in OUTPUT_TYPES:
        raise unknown("output type", output_type, OUTPUT_TYPES)
    named = list(hub.config.targets.values()) if name is None else [hub.config.target(name)]
    offered = [target for target in named if output_type in hub.config.output_types(target)]
    if not offered:
        others = dict.fromkeys(type_name for target in named for type_name in hub.config.output_types(target))
        subject = "The hub" if name is None else f"The target {name!r}"
        raise HubcoreError(
            f"{subject} has no {output_type} forecasts. Use --output-type with: {listing(others)}."
        )
    allowed, stated = _allowed(hub, offered, conditions), hub.settings.score.target
    preferred = [t for t in allowed if stated and len(allowed) > 1 and t == hub.config.target(stated)]
    choices = (with_truth(hub, [(output_type, t) for t in some]) for some in (preferred, allowed, offered))
    known = [target for _, target in next(filter(None, choices), [])]
    if not known:
        series_helps = output_type != "pmf" and any(target.is_step_ahead for target in offered)
        fix = f"tie the target to its source under derived in {SETTINGS_FILE}."
        fix = f"a time series. {ways_to_add(hub)}" if series_helps else fix
        raise NotApplicable(
            f"target-data has no truth for the {output_type} forecasts of "
            f"{listing(repr(t.id) for t in offered)}. Add oracle output, or {fix}"
        )
    if len(known) > 1:
        raise HubcoreError(
            f"The hub has several targets. Pick one with --target: {listing(t.id for t in known)}."
        )
    return known[0]


def choose_scorers(
    metrics: Sequence[PluginLike], target: Target, output_type: str, *, compositional: bool = False
) -> list[Scorer]:
    """Return the scorers of the named metrics, or the usual ones of the output type.

    ``compositional`` says that the forecasts are shares, and that each set of them can be scored as one.
    """
    given = _given_scorers(metrics, output_type)
    names: Sequence[str] = [plugin_name(metric) for metric in metrics]
    installed = [*(scorer for scorer in registry().all(Scorer) if scorer.name not in given), *given.values()]
    usable = {scorer.name: scorer for scorer in installed if scorer.output_type == output_type}
    unordered = output_type == "pmf" and target.type not in ("ordinal", "date", "discrete", "continuous")
    if compositional and not names:
        names = SHARE_METRICS.get(output_type, ())
    if not names:
        names = [
            n for n in DEFAULT_METRICS[output_type] if not (unordered and n in usable and usable[n].ordered)
        ]
    for name in names:
        if name not in usable:
            if others := [scorer.output_type for scorer in installed if scorer.name == name]:
                raise HubcoreError(
                    f"The metric {name} scores {listing(others)} forecasts, not {output_type}. "
                    f"Use --output-type, or choose from: {listing(sorted(usable), 40)}."
                )
            broken = " `hubcore plugins list` shows plugins that did not load." if registry().broken else ""
            raise HubcoreError(f"{unknown('metric', name, usable)}{broken}")
        if unordered and usable[name].ordered:
            raise HubcoreError(
                f"The metric {name} needs ordered categories, and {target.id!r} is {target.type}."
            )
        if usable[name].compositional and not compositional:
            raise HubcoreError(
                f"The metric {name} scores whole sets of shares that sum to 1. It needs a target of shares, "
                "the natural scale, and no --where or --by on the task id that they sum over."
            )
    scorers = [usable[name] for name in dict.fromkeys(names)]
    if len({scorer.joint for scorer in scorers}) > 1:
        raise HubcoreError(
            f"{listing(s.name for s in scorers if s.joint)} score whole trajectories and the "
            "other metrics single tasks, so they share no table. Run score once for each."
        )
    return scorers


def _given_scorers(metrics: Sequence[PluginLike], output_type: str) -> dict[str, Scorer]:
    """Return the caller's own scorers by name. A plain function gets the output type being scored."""
    by_name: dict[str, PluginLike] = {}
    for metric in metrics:
        name = plugin_name(metric)
        if by_name.setdefault(name, metric) != metric or name in _OTHER_COLUMNS:
            raise HubcoreError(
                f"The scores would have two columns named {name}. "
                'Name the metric yourself: hubcore.Scorer("my_score", function).'
            )
    return {
        name: find_plugin(Scorer, metric, output_type=output_type)
        for name, metric in by_name.items()
        if not isinstance(metric, str)
    }


def main_metric(scorers: Iterable[Scorer]) -> str | None:
    """Return the metric that ranks models. The log score comes last, as one infinite value ruins it."""
    usable = [s.name for s in scorers if s.lower_is_better and not s.per_id and s.summary_quantile is None]
    return min(usable, key=lambda name: name == "log_score", default=None)


def stated_metrics(hub: Hub, target: Target, output_type: str) -> Sequence[str]:
    """Return ``score.metrics`` of ``hubcore.yml``, if they are meant for this target and output type."""
    stated = hub.settings.score
    if stated.target is not None and hub.config.target(stated.target) != target:
        return ()
    if "output_type" in stated.model_fields_set and stated.output_type != output_type:
        return ()
    known = {scorer.name for scorer in registry().all(Scorer)}
    # A misspelt name is passed on, so that `choose_scorers` reports it.
    fit = all(_can_score(name, output_type) for name in stated.metrics if name in known)
    return stated.metrics if fit else ()


def stated_filters(hub: Hub, target: Target) -> list[Condition]:
    """Return ``score.where`` of ``hubcore.yml``, less filters on the target or on task ids it lacks."""
    tasks = [task for task in hub.config.model_tasks if task.has(target)]
    used = {
        name
        for task in tasks
        for name, values in task.task_ids.items()
        if any(v is not None for v in values.all)
    }
    applying = {"model_id", *used} - set(target.keys)
    conditions = parse_where(hub.settings.score.where, hub.config.task_id_types)
    return [condition for condition in conditions if condition.column in applying]


def stated_rules(hub: Hub, target: Target, scale: str) -> list[str]:
    """Say in words how ``score`` of ``hubcore.yml`` ranks this target, for the line above a leaderboard."""
    words = {
        "=": "only {} {}",
        "!=": "without {} {}",
        ">=": "only {} {} or more",
        "<=": "only {} {} or less",
        ">": "only {} above {}",
        "<": "only {} below {}",
    }
    stated = hub.settings.score
    rules = ["on the log scale"] if scale == stated.scale == "log" else []
    for condition in stated_filters(hub, target):
        values = condition.text.partition(condition.operator)[2].lstrip("= ")
        rules.append(words[condition.operator].format(condition.column, values))
    if stated.min_participation:
        rules.append(f"only models with {stated.min_participation:.0%} of the tasks")
    return rules
