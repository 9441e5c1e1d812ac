"""One score for each forecast of a hub, worked out a batch of files at a time."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from hubcore.errors import HubcoreError, NotApplicable, listing, unknown
from hubcore.hub.config.settings import SETTINGS_FILE
from hubcore.hub.config.tasks import OutputType, Target
from hubcore.hub.hub import Hub, SubmissionFile
from hubcore.hub.where import Condition, Where, nothing_matches, parse_where
from hubcore.inference.matching import LARGEST_SIZE_RATIO
from hubcore.observations.shares import share_column, unscored_tasks
from hubcore.plugin.evaluation_kinds import Scorer
from hubcore.plugin.registry import PluginLike
from hubcore.scoring.batch import ABOVE_MAXIMUM, BatchScorer, Scored
from hubcore.scoring.copied import without_copied
from hubcore.scoring.metrics import choose_scorers, choose_target, truth_for
from hubcore.scoring.output_types import choose_output_type
from hubcore.scoring.share_batch import ShareScorer
from hubcore.scoring.share_truth import ShareTruth
from hubcore.submissions.batches import Batch, batches, choose_files, contents, read_batch, reader
from hubcore.submissions.matrix import as_number
from hubcore.submissions.runs import Runs
from hubcore.tables.keys import plain, stack_rows
from hubcore.tables.types import cell_text
from hubcore.workers import Workers, progress

SCALES = ("natural", "log")
LEVEL_RULES = ("own", "common", "interpolate")
MAX_IMPOSSIBLE_TRUTH = 0.05  # beyond this share of the forecasts, the truth is of another quantity


class NoTruthYet(HubcoreError):
    """Every forecast is for a date that has not been observed, as in a hub's first week."""


@dataclass(frozen=True)
class Scores:
    """``table`` has ``model_id``, the ``task_ids`` and the ``metrics``; its text columns are categorical."""

    hub: Hub
    target: Target
    table: pd.DataFrame
    task_ids: list[str]
    metrics: dict[str, Scorer]  # by column
    levels: str | None = None  # the levels used, if not each forecast's own
    failed_metrics: frozenset[str] = frozenset()

    def only(self, keep: np.ndarray | pd.Series) -> "Scores":
        return replace(self, table=self.table[np.asarray(keep)].reset_index(drop=True))

    def labelled(self, result: pd.DataFrame) -> pd.DataFrame:
        """A table made from these scores as the API hands it out: with the levels, and what failed."""
        result = plain(result if self.levels is None else result.assign(levels=self.levels))
        result.attrs["failed_metrics"] = sorted(self.failed_metrics)
        return result


def score_forecasts(
    hub: Hub,
    *,
    target: str | None = None,
    output_type: str | None = "quantile",
    metrics: Sequence[PluginLike] = (),
    scale: str = "natural",
    where: Where = None,
    levels: str = "own",
    models: Collection[str] | None = None,
    by: Collection[str] = (),
    workers: Workers | None = None,
) -> Scores:
    """Without an ``output_type``, the one that the hub has. ``by`` names task ids that the rows must keep."""
    if scale not in SCALES:
        raise unknown("scale", scale, SCALES)
    if levels not in LEVEL_RULES:
        raise unknown("rule for levels", levels, LEVEL_RULES)
    conditions = parse_where(where, hub.config.task_id_types)
    output_type = output_type or choose_output_type(hub, target, metrics, conditions)
    chosen = choose_target(hub, target, output_type, conditions)
    if scale == "log" and output_type in ("pmf", "cdf"):
        raise HubcoreError(
            f"A {output_type} holds probabilities, which have no log scale. Leave out --scale log."
        )
    if levels != "own" and output_type != "quantile":
        raise HubcoreError(f"--levels applies to quantile forecasts, not {output_type}. Leave it out.")
    type_spec, across = hub.config.output_types(chosen)[output_type], share_column(hub, chosen)
    whole_sets = scale == "natural" and across not in (None, *by, *(c.column for c in conditions))
    scorers = choose_scorers(metrics, chosen, output_type, whole_sets=whole_sets)
    job = batch_scorer(hub, chosen, type_spec, conditions, scorers, log_scale=scale == "log")
    files = [file for file in choose_files(hub, conditions) if models is None or file.model_id in models]
    workers, label = workers or Workers(), None
    if levels != "own":
        used = shared_levels(_run(hub, replace(job, scorers=()), files, workers), levels, type_spec)
        job = replace(job, levels=used)
        word = "common" if levels == "common" else "interpolated"
        label = " ".join([f"{word}:", *(str(cell_text(level)) for level in used)])
    scored = _run(hub, job, files, workers)
    task_ids = [name for name in hub.config.task_id_types if name in scored.table]
    columns = metric_columns(scored.table, scorers)
    _report(hub, scored, columns, asked=bool(metrics))
    if unscored := sorted(
        {file.model_id for file in hub.unsaved & set(files)} - set(scored.table["model_id"].unique())
    ):
        hub.warn_once(
            f"The table's {listing(unscored)} is not among the scores: it has no {output_type} forecast "
            f"of {chosen.id!r} that could be scored."
        )
    table = without_copied(hub, chosen, scored.table[["model_id", *task_ids, *columns]])
    return Scores(hub, chosen, table, task_ids, columns, label, frozenset(scored.failed_metrics))


def batch_scorer(
    hub: Hub,
    target: Target,
    output_type: OutputType,
    conditions: Sequence[Condition],
    scorers: Sequence[Scorer],
    *,
    log_scale: bool = False,
) -> BatchScorer:
    truth = truth_for(hub, target, output_type.name)
    compound = _compound_task_ids(hub, target, output_type) if scorers and scorers[0].joint else ()
    common = (reader(hub), target, output_type, conditions)
    if not isinstance(truth, ShareTruth):
        return BatchScorer(*common, truth, scorers, log_scale, None, compound)
    samples, unscored = hub.config.output_types(target).get("sample"), unscored_tasks(hub)
    if unscored and not any(scorer.compositional for scorer in scorers):
        hub.warn_once(
            "Single shares are scored wherever anything was counted. The hub's list of unscored tasks "
            "applies to scores of whole sets, such as brier."
        )
    return ShareScorer(*common, truth, scorers, log_scale, None, compound, samples, unscored)


def _run(hub: Hub, job: BatchScorer, files: Sequence[SubmissionFile], workers: Workers) -> Scored:
    parts: dict[int, Scored] = {}

    def ready(batch: list[SubmissionFile]) -> Batch | tuple[Runs, list[str]]:
        """Workers parse their own files. Here they are parsed as they are read, and kept for the report."""
        return read_batch(hub, batch, keep=True) if workers.run_here else list(contents(hub, batch))

    numbered = (((number, len(batch)), ready(batch)) for number, batch in enumerate(batches(hub, files)))
    with progress("Scoring", len(files)) as advance:
        for (number, size), result in workers.map(job, numbered):
            if isinstance(result, Exception):
                raise result
            parts[number] = result
            advance(size)
    total, tables = Scored(), []
    for _, part in sorted(parts.items()):
        for warning in part.warnings:
            hub.warn_once(warning)
        total.add(part)
        tables += [part.table] if len(part.table) else []
    _refuse_other_quantity(job, total, sum(map(len, tables)))
    _warn_of_other_size(hub, job.target, total.size_ratios)
    if tables:
        total.table = stack_rows(tables)
        return total
    if total.gaps:
        lacks_truth = total.truth_causes >= {cause for _, cause, _ in total.gaps}
        raise (NoTruthYet if lacks_truth else HubcoreError)(" ".join(gap_messages(total.gaps)))
    if total.without_truth:
        raise NoTruthYet(
            f"None of the {total.without_truth.total():,} forecasts has an observed value yet. "
            "Add later target data."
        )
    wanted = f"{job.output_type.name} forecast of {job.target.id!r}"
    if not job.conditions and (
        skipped := [text for _, part in sorted(parts.items()) for text in part.warnings]
    ):
        raise NotApplicable(f"No {wanted} is left to score. {skipped[-1]} `hubcore validate` gives the fix.")
    raise nothing_matches(job.conditions, wanted)


def _refuse_other_quantity(job: BatchScorer, total: Scored, n_scored: int) -> None:
    impossible = sum(count for (_, cause, _), count in total.gaps.items() if cause == ABOVE_MAXIMUM)
    if impossible > MAX_IMPOSSIBLE_TRUTH * (impossible + n_scored):
        raise HubcoreError(
            f"target-data cannot be the truth of {job.target.id!r}: its forecasts are at most "
            f"{job.output_type.maximum:g}, and the observed value is greater for {impossible:,} of "
            f"{impossible + n_scored:,}. Give the truth in the target's units or, if it counts the parts "
            f"of a whole, name the task id that they sum over in {SETTINGS_FILE}, under shares.across."
        )


def _warn_of_other_size(hub: Hub, target: Target, size_ratios: Sequence[float]) -> None:
    """One model may be far off. If most are, and all to one side, the truth is more likely at fault."""
    if len(size_ratios) < 2:
        return
    ratio = float(np.exp(np.median(np.log(size_ratios))))
    if max(ratio, 1 / ratio) > LARGEST_SIZE_RATIO:
        hub.warn_once(
            f"The forecasts of {target.id!r} are typically {ratio:.3g} times the size of their truth. "
            "If that is in other units, or is of days rather than weeks, these scores mean nothing. Correct "
            f"target-data, or give the time series a scale or weekly in {SETTINGS_FILE}."
        )


def _compound_task_ids(hub: Hub, target: Target, type_spec: OutputType) -> list[str]:
    if type_spec.samples is None or type_spec.samples.compound is None:
        raise HubcoreError(
            f"The samples of {target.id!r} are not trajectories: tasks.json gives them no "
            "compound_taskid_set. Use a metric for single tasks, such as crps."
        )
    fixed = {*type_spec.samples.compound, *target.keys, *(spec.id_column for spec in hub.config.rounds)}
    return [name for name in hub.config.task_id_types if name in fixed]


def shared_levels(scored: Scored, rule: str, type_spec: OutputType) -> np.ndarray:
    sets = [set(level_set) for level_set in scored.level_sets]
    if rule == "interpolate":
        seen = set.union(*sets)
        return np.array(sorted(seen & set(map(as_number, type_spec.ids.all)) or seen))
    if not (common := set.intersection(*sets)):
        raise HubcoreError("The forecasts have no quantile level in common. Use --levels interpolate.")
    return np.array(sorted(common))


def metric_columns(table: pd.DataFrame, scorers: Sequence[Scorer]) -> dict[str, Scorer]:
    columns: dict[str, Scorer] = {}
    for scorer in scorers:
        prefix = f"{scorer.name}_"
        scorer_columns = (
            [name for name in table if name.startswith(prefix)] if scorer.per_id else [scorer.name]
        )
        columns |= dict.fromkeys(
            sorted(scorer_columns, key=lambda name: as_number(name.removeprefix(prefix))), scorer
        )
    return columns


def gap_messages(gaps: Counter[tuple[str, str, str]]) -> list[str]:
    by_cause: dict[str, dict[str, Counter[str]]] = {}
    for (metric, cause, model), count in sorted(gaps.items()):
        by_cause.setdefault(cause, {}).setdefault(metric or "score", Counter())[model] += count
    messages = []
    for cause, metrics in by_cause.items():
        models = max(metrics.values(), key=Counter.total)
        count_text = f"{models.total():,} forecast{'s' * (models.total() != 1)}"
        messages.append(f"No {listing(metrics)} where {cause}: {count_text} of {listing(models, 20)}.")
    return messages


def _report(hub: Hub, scored: Scored, columns: dict[str, Scorer], *, asked: bool) -> None:
    empty = [name for name in columns if scored.table[name].isna().all()]
    if empty and asked and not scored.failed_metrics:
        gaps = Counter({key: count for key, count in scored.gaps.items() if key[0] in empty})
        raise HubcoreError(
            f"{' '.join(gap_messages(gaps))} Choose another --metric, or try --levels interpolate."
        )
    for message in gap_messages(scored.gaps):
        hub.warn_once(message)
    told = {*scored.table["model_id"].unique(), *(model for _, _, model in scored.gaps)}
    if unscored := sorted(set(scored.without_truth) - told):
        hub.warn_once(f"Left out, as none of their forecasts has an observed value: {listing(unscored, 20)}.")
    by_level = ("wis", "overprediction", "underprediction", "dispersion", "bias")
    if len(scored.level_sets) > 1 and any(name in columns for name in by_level):
        groups = sorted(scored.level_sets.items(), key=lambda item: (-len(item[0]), item[0]))
        sets = listing(
            (f"{len(level_set)} levels ({listing(sorted(models), 3)})" for level_set, models in groups), 4
        )
        hub.warn_once(
            f"The forecasts use different quantile levels, so their WIS cannot be compared: {sets}. "
            "Use --levels common or --levels interpolate; for `hubcore run`, score.levels in hubcore.yml."
        )
