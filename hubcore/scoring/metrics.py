"""Choose the target and the scorers of an evaluation."""

from collections.abc import Sequence

from hubcore.errors import HubcoreError, NotApplicable, listing, unknown
from hubcore.hub.config.settings import SETTINGS_FILE
from hubcore.hub.config.tasks import OUTPUT_TYPES, Target
from hubcore.hub.hub import Hub
from hubcore.hub.where import Condition, allows
from hubcore.observations.shares import categories_by_round, share_column
from hubcore.observations.target_data import ways_to_add
from hubcore.plugin.evaluation_kinds import Scorer
from hubcore.plugin.registry import PluginLike, find_plugin, plugin_name, registry
from hubcore.scoring.share_truth import ShareTruth
from hubcore.scoring.truth import Truth

_PARTS = ("overprediction", "underprediction", "dispersion")
_OTHER_COLUMNS = ("model_id", "count", "location", "horizon", "target", "backtest", "levels")
DEFAULT_METRICS = {
    "quantile": ("wis", *_PARTS, "ae_median", "bias", "interval_coverage_50", "interval_coverage_95"),
    "sample": ("crps", *_PARTS, "bias", "ae_median", "se_mean", "mad", "dss", "log_score"),
    "pmf": ("log_score", "rps"),
    "cdf": ("rps",),
    "mean": ("se_point",),
    "median": ("ae_point",),
}
DERIVE_IT = f", or tie the target to its source under derived in {SETTINGS_FILE}."
SHARE_METRICS = {"mean": ("brier", "se_point"), "sample": ("multinomial_energy", "brier")}


def scorable_targets(hub: Hub, output_type: str) -> list[Target]:
    """The targets that have this output type and some truth; derived ones only if there are no others."""
    offered = [t for t in hub.config.targets.values() if output_type in hub.config.output_types(t)]
    return [target for _, target in with_truth(hub, [(output_type, target) for target in offered])]


def with_truth(hub: Hub, offered: Sequence[tuple[str, Target]]) -> list[tuple[str, Target]]:
    """The output types and targets whose truth the hub states; or else those with derived truth."""
    stated = [(name, target) for name, target in offered if truth_for(hub, target, name, derive=False).exists]
    return stated or [(name, target) for name, target in offered if truth_for(hub, target, name).exists]


def truth_for(hub: Hub, target: Target, output_type: str, *, derive: bool = True) -> Truth | ShareTruth:
    def find() -> Truth | ShareTruth:
        across = None if output_type == "pmf" else share_column(hub, target)
        if across is None:
            return Truth.of(hub, target, output_type)
        counts = Truth.of(hub, target, "mean" if output_type == "cdf" else output_type)
        return ShareTruth(counts, across, categories_by_round(hub, target, across))

    key = ("truth", target.id, output_type)
    stated = hub.remember(key, find)
    if not derive or isinstance(stated, ShareTruth):
        return stated
    return hub.remember((*key, "derived"), lambda: stated.with_derived(hub, target, output_type))


def choose_target(
    hub: Hub, name: str | None, output_type: str = "quantile", conditions: Sequence[Condition] = ()
) -> Target:
    """The named target, or the only one with truth that the filters allow, or that of ``hubcore.yml``."""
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
    on_texts = [
        condition for condition in conditions if hub.config.task_id_types.get(condition.column) == "character"
    ]
    allowed = [t for t in offered if all(allows(on_texts, *key) for key in t.keys.items())] or offered
    stated = hub.settings.score.target
    preferred = [t for t in allowed if stated and len(allowed) > 1 and t == hub.config.target(stated)]
    choices = (with_truth(hub, [(output_type, t) for t in some]) for some in (preferred, allowed, offered))
    known = [target for _, target in next(filter(None, choices), [])]
    if not known:
        series_helps = output_type != "pmf" and any(target.is_step_ahead for target in offered)
        fix = f", or a time series. {ways_to_add(hub)}" if series_helps else DERIVE_IT
        raise NotApplicable(
            f"target-data has no truth for the {output_type} forecasts of "
            f"{listing(repr(t.id) for t in offered)}. Add oracle output{fix}"
        )
    if len(known) > 1:
        raise HubcoreError(
            f"The hub has several targets. Pick one with --target: {listing(t.id for t in known)}."
        )
    return known[0]


def choose_scorers(
    metrics: Sequence[PluginLike], target: Target, output_type: str, *, whole_sets: bool = False
) -> list[Scorer]:
    """``whole_sets`` says that the forecasts are shares, and that each set of them can be scored as one."""
    given = _given_scorers(metrics, output_type)
    names: Sequence[str] = [plugin_name(metric) for metric in metrics]
    installed = [*(scorer for scorer in registry().all(Scorer) if scorer.name not in given), *given.values()]
    usable = {scorer.name: scorer for scorer in installed if scorer.output_type == output_type}
    unordered = output_type == "pmf" and target.type not in ("ordinal", "date", "discrete", "continuous")
    if whole_sets and not names:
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
        if usable[name].compositional and not whole_sets:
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
    """The caller's own, by name. A plain function scores whichever output type is being scored."""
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


def main_metric(scorers: Sequence[Scorer]) -> str | None:
    """The metric that relative skill and the order of rows go by. One infinite log score would ruin both."""
    usable = [s.name for s in scorers if s.lower_is_better and not s.per_id and s.summary_quantile is None]
    return min(usable, key=lambda name: name == "log_score", default=None)
