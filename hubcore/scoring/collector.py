"""Collect a score for each forecast of a hub. `score`, `run` and the report all get their scores here."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from hubcore.errors import HubcoreError, NotApplicable, ReadFailure, counted, listing
from hubcore.forecasting.timing import is_backtest
from hubcore.hub.config.settings import SETTINGS_FILE
from hubcore.hub.config.tasks import OutputType, Target
from hubcore.hub.hub import Hub, SubmissionFile
from hubcore.hub.layout import STATE_DIR
from hubcore.hub.records import read_record
from hubcore.hub.where import Condition, nothing_matches
from hubcore.observations.targets import LARGEST_SIZE_RATIO, observations_of
from hubcore.observations.task_columns import TaskColumns, unscored_tasks
from hubcore.plugin.evaluation_kinds import Scorer
from hubcore.scoring.batch import BatchScorer, BatchScores, Cause, Gap
from hubcore.scoring.shares import ShareScorer
from hubcore.scoring.truth import ShareTruth, truth_for
from hubcore.submissions.batches import Batch, batches, contents, read_batch, reader
from hubcore.submissions.matrix import as_number
from hubcore.submissions.reader import SubmittedRows
from hubcore.tables.keys import stack_rows, without_categoricals
from hubcore.tables.types import cell_text
from hubcore.workers import Workers, progress

SCALES = ("natural", "log")

LEVEL_RULES = ("own", "common", "interpolate")

MAX_IMPOSSIBLE_TRUTH = 0.05  # beyond this share of the forecasts, the truth is of another quantity
LARGEST_MODEL_RATIO = 10  # as LARGEST_SIZE_RATIO, for one model, which may be that far off by itself


class NoTruthYet(HubcoreError):
    """No forecast has an observed value yet, as in a hub's first week."""


@dataclass(frozen=True)
class Scores:
    """A row for each scored forecast, with ``model_id``, the ``task_ids`` and the ``metrics``.

    The text columns of ``table`` are categorical. ``omissions`` are sentences on what was left out of it,
    and on what cannot be compared.
    """

    hub: Hub
    target: Target
    table: pd.DataFrame
    task_ids: list[str]
    metrics: dict[str, Scorer]  # by column
    levels: str | None = None  # the levels used, if not each forecast's own
    failed_metrics: frozenset[str] = frozenset()
    omissions: Sequence[str] = ()

    def only(self, keep: np.ndarray | pd.Series) -> "Scores":
        return replace(self, table=self.table[np.asarray(keep)].reset_index(drop=True))

    def labelled(self, result: pd.DataFrame) -> pd.DataFrame:
        """Return a table of these scores as the API hands it out, with the levels and failed metrics."""
        result = without_categoricals(result if self.levels is None else result.assign(levels=self.levels))
        result.attrs["failed_metrics"] = sorted(self.failed_metrics)
        return result


class ScoreCollector:
    """Gathers the scores of one target, output type and scale, a batch of files at a time.

    Pass each batch to ``job`` and its result to ``add``, and then call ``finish``. ``read`` does the first
    two for a list of files; the report does them itself, to fill all its leaderboards in one pass.
    """

    def __init__(self, hub: Hub, job: BatchScorer, level_rule: str = "own") -> None:
        self.hub, self.job, self.level_rule = hub, job, level_rule
        self.counts = BatchScores()
        self._tables: list[pd.DataFrame] = []

    @property
    def is_empty(self) -> bool:
        """Whether no forecast has come whose date has been observed."""
        return not self._tables and not self.counts.gaps

    def add(self, part: BatchScores) -> None:
        for warning in part.warnings:
            self.hub.warn_once(warning)
        self.counts.warnings += part.warnings
        self.counts.add(part)
        self._tables += [part.table] if len(part.table) else []

    def read(self, files: Sequence[SubmissionFile], workers: Workers) -> "ScoreCollector":
        """Score the files and add the results, in the order of the files whatever the number of workers."""
        hub, parts = self.hub, {}

        def ready(batch: list[SubmissionFile]) -> Batch | tuple[SubmittedRows, list[str]]:
            # Workers parse their own files. What is parsed here is kept for the report.
            return read_batch(hub, batch, keep=True) if workers.run_here else list(contents(hub, batch))

        numbered = (((number, len(batch)), ready(batch)) for number, batch in enumerate(batches(hub, files)))
        with progress("Scoring", len(files)) as advance:
            for (number, size), result in workers.map(self.job, numbered):
                if isinstance(result, Exception):
                    raise result
                parts[number] = result
                advance(size)
        for number in sorted(parts):
            self.add(parts[number])
        return self

    def shared_levels(self, rule: str) -> np.ndarray:
        """Return the levels at which the rule ``common`` or ``interpolate`` scores these forecasts."""
        if not self.counts.level_sets:
            self._refuse_nothing_scored()
        sets = [set(level_set) for level_set in self.counts.level_sets]
        if rule == "interpolate":
            seen = set.union(*sets)
            return np.array(sorted(seen & set(map(as_number, self.job.output_type.ids.all)) or seen))
        if not (common := set.intersection(*sets)):
            raise HubcoreError("The forecasts have no quantile level in common. Use --levels interpolate.")
        return np.array(sorted(common))

    def level_sets_in_words(self) -> str:
        groups = sorted(self.counts.level_sets.items(), key=lambda item: (-len(item[0]), item[0]))
        return listing(
            (f"{len(levels)} levels ({listing(sorted(models), 3)})" for levels, models in groups), 4
        )

    def finish(self, unlisted: Collection[str] = ()) -> Scores:
        """Check the truth against the forecasts, and hand over the scores. It can be called once.

        Gaps in the ``unlisted`` metrics go unmentioned. The caller shows the ``omissions`` of the result.
        """
        hub, job = self.hub, self.job
        self._refuse_nothing_scored()
        self._warn_of_other_units()
        table, self._tables = stack_rows(self._tables), []  # so that memory holds one copy
        omissions = self._omissions(set(table["model_id"].unique()), unlisted)
        task_ids = [name for name in hub.config.task_id_types if name in table]
        metrics = metric_columns(table, job.scorers)
        table = _without_leakage(hub, job.target, table[["model_id", *task_ids, *metrics]], omissions)
        levels = None
        if job.levels is not None:
            word = "common" if self.level_rule == "common" else "interpolated"
            levels = " ".join([f"{word}:", *(str(cell_text(level)) for level in job.levels)])
        failed = frozenset(gap.metric for gap in self.counts.gaps if gap.cause is Cause.SCORER_FAILED)
        return Scores(hub, job.target, table, task_ids, metrics, levels, failed, omissions)

    def _refuse_nothing_scored(self) -> None:
        """Raise the error that says why, if no forecast has a score or the truth is of another quantity."""
        job, counts, n_scored = self.job, self.counts, sum(map(len, self._tables))
        impossible = sum(count for gap, count in counts.gaps.items() if gap.cause is Cause.ABOVE_MAXIMUM)
        if impossible > MAX_IMPOSSIBLE_TRUTH * (impossible + n_scored):
            raise HubcoreError(
                f"target-data cannot be the truth of {job.target.id!r}: its forecasts are at most "
                f"{job.output_type.maximum:g}, and the observed value is greater for {impossible:,} of "
                f"{impossible + n_scored:,}. Give the truth in the target's units or, if it counts the parts "
                f"of a whole, name the task id that they sum over in {SETTINGS_FILE}, under shares.across."
            )
        if n_scored:
            return
        if counts.gaps:
            lacks_truth = all(gap.cause is Cause.NO_TRUTH for gap in counts.gaps)
            raise (NoTruthYet if lacks_truth else HubcoreError)(" ".join(_gap_messages(counts.gaps)))
        if counts.not_yet_observed:
            raise NoTruthYet(
                f"None of the {counts.not_yet_observed.total():,} forecasts has an observed value yet. "
                "Add later target data."
            )
        wanted = f"{job.output_type.name} forecast of {job.target.id!r}"
        if not job.conditions and counts.warnings:
            raise NotApplicable(
                f"No {wanted} is left to score. {counts.warnings[-1]} `hubcore validate` gives the fix."
            )
        raise nothing_matches(job.conditions, wanted)

    def _warn_of_other_units(self) -> None:
        """Warn if most files, or most of one model's, are far to one side of their truth."""
        if len(self.counts.size_ratios) < 2:
            return
        models, ratios = zip(*self.counts.size_ratios, strict=True)
        logs = pd.Series(np.log(ratios), models)
        ratio, by_model = float(np.exp(logs.median())), np.exp(logs.groupby(level=0).median())
        if max(ratio, 1 / ratio) > LARGEST_SIZE_RATIO:
            self.hub.warn_once(
                f"The forecasts of {self.job.target.id!r} are typically {ratio:.3g} times the size of their "
                "truth. If that is in other units, or is of days rather than weeks, these scores mean "
                f"nothing. Correct target-data, or give the time series a scale or weekly in {SETTINGS_FILE}."
            )
        elif len(far := by_model[np.maximum(by_model, 1 / by_model) > LARGEST_MODEL_RATIO]):
            self.hub.warn_once(
                f"Some models' forecasts of {self.job.target.id!r} are typically far from the size of the "
                f"truth, as if in other units: {listing(f'{m} ({r:.2g} times)' for m, r in far.items())}."
            )

    def _omissions(self, scored_models: set[str], unlisted: Collection[str]) -> list[str]:
        """Return a sentence for each reason why forecasts or whole models have no score."""
        job, counts = self.job, self.counts
        gaps = Counter({gap: count for gap, count in counts.gaps.items() if gap.metric not in unlisted})
        messages = _gap_messages(gaps)
        if waiting := sorted(set(counts.not_yet_observed) - scored_models - {gap.model for gap in gaps}):
            messages.append(
                f"Left out, as none of their forecasts has an observed value: {', '.join(waiting)}."
            )
        if counts.other_types:
            named = [
                f"{model} (in {count} of its rounds)" if model in scored_models else model
                for model, count in sorted(counts.other_types.items())
            ]
            message = (
                f"Left out, as they forecast {job.target.id!r} in other output types than "
                f"{job.output_type.name}: {', '.join(named)}."
            )
            offered = self.hub.config.output_types(job.target)
            if job.output_type.name == "quantile" and "sample" in offered and job.samples is None:
                message += (
                    " To rank samples by their quantiles, use --from-samples, or for `run` and the report "
                    f"set score.from_samples: true in {SETTINGS_FILE}."
                )
            messages.append(message)
        by_level = {"wis", "overprediction", "underprediction", "dispersion", "bias"}
        if len(counts.level_sets) > 1 and by_level & {scorer.name for scorer in job.scorers}:
            messages.append(
                "The forecasts use different quantile levels, so their WIS cannot be compared: "
                f"{self.level_sets_in_words()}. Use --levels common or --levels interpolate; "
                "for `hubcore run`, score.levels in hubcore.yml."
            )
        return messages


def batch_scorer(
    hub: Hub,
    target: Target,
    output_type: OutputType,
    conditions: Sequence[Condition],
    scorers: Sequence[Scorer],
    *,
    scale: str = "natural",
    from_samples: bool = False,
) -> BatchScorer:
    """Return the job that scores a batch. Samples always stand in for the means of shares."""
    truth = truth_for(hub, target, output_type.name)
    compound = _compound_task_ids(hub, target, output_type) if scorers and scorers[0].joint else ()
    are_share_means = output_type.name == "mean" and isinstance(truth, ShareTruth)
    uses_samples = are_share_means or (from_samples and output_type.name == "quantile")
    samples = hub.config.output_types(target).get("sample") if uses_samples else None
    common, log_scale = (reader(hub), target, output_type, conditions), scale == "log"
    if not isinstance(truth, ShareTruth):
        return BatchScorer(*common, truth, scorers, log_scale, None, compound, samples)
    unscored = unscored_tasks(hub)
    if unscored and not any(scorer.compositional for scorer in scorers):
        hub.warn_once(
            "Single shares are scored wherever anything was counted. The hub's list of unscored tasks "
            "applies to scores of whole sets, such as brier."
        )
    return ShareScorer(*common, truth, scorers, log_scale, None, compound, samples, unscored)


def _compound_task_ids(hub: Hub, target: Target, type_spec: OutputType) -> list[str]:
    """Return the task ids that all the tasks of one trajectory share."""
    if type_spec.samples is None or type_spec.samples.compound is None:
        raise HubcoreError(
            f"The samples of {target.id!r} are not trajectories: tasks.json gives them no "
            "compound_taskid_set. Use a metric for single tasks, such as crps."
        )
    fixed = {*type_spec.samples.compound, *target.keys, *(spec.id_column for spec in hub.config.rounds)}
    return [name for name in hub.config.task_id_types if name in fixed]


def metric_columns(table: pd.DataFrame, scorers: Sequence[Scorer]) -> dict[str, Scorer]:
    """Return the scorer behind each of the table's columns of scores."""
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


def _gap_messages(gaps: Counter[Gap]) -> list[str]:
    """Return a sentence for each reason, with the metrics, the number of forecasts and the models."""
    by_reason: dict[str, dict[str, Counter[str]]] = {}
    for gap, count in sorted(gaps.items()):
        by_reason.setdefault(gap.reason, {}).setdefault(gap.metric or "score", Counter())[gap.model] += count
    messages = []
    for reason, metrics in by_reason.items():
        models = max(metrics.values(), key=Counter.total)
        count_text = counted(models.total(), "forecast")
        messages.append(f"No {listing(metrics)} where {reason}: {count_text} of {listing(models, 20)}.")
    return messages


def _without_leakage(hub: Hub, target: Target, table: pd.DataFrame, omissions: list[str]) -> pd.DataFrame:
    """Drop backtests of dates that their data already held, and add a sentence to ``omissions``.

    Without data versions, such a backtest has seen the very value that it is scored against.
    """
    ours = [model for model in table["model_id"].unique() if hub.path(f"{STATE_DIR}/runs/{model}").is_dir()]
    if not ours or hub.roles.reference_date not in table:
        return table
    columns, copied = TaskColumns.of(hub, target), np.zeros(len(table), dtype=bool)
    task_ids = [name for name in hub.config.task_id_types if name in table]
    candidates = table.loc[table["model_id"].isin(ours), ["model_id", *task_ids]]
    if (ends := columns.end_dates(candidates)) is None:
        return table
    candidates = candidates[ends.notna()]  # a peak has no date to copy
    rounds = {pd.Timestamp(round_.reference): round_.id for round_ in hub.rounds}
    files = {(file.model_id, file.round_id): file for file in hub.submissions() if file.model_id in ours}
    by_file = ends.dropna().groupby(
        [candidates["model_id"], candidates[hub.roles.reference_date]], observed=True
    )
    for (model, reference), earliest in by_file.min().items():
        file = files.get((model, rounds.get(reference, "")))
        if file is None or earliest.date() > hub.rounds[file.round_id].cutoff_day:
            continue
        if not _lacked_versions(hub, target, file.round_id) or not is_backtest(hub, file):
            continue
        record = read_record(hub, model, file.round_id) or {}
        if last := record.get("targets", {}).get(target.id, {}).get("data_until"):
            dates = by_file.get_group((model, reference))
            copied[table.index.get_indexer(dates.index[dates <= pd.Timestamp(last)])] = True
    if not copied.any():
        return table
    horizons = columns.horizons(table[copied])
    place = "" if horizons is None else f" at horizon {listing(sorted(horizons.unique()))}"
    message = (
        f"No score where a backtest copied the truth{place} from data without versions: "
        f"{counted(copied.sum(), 'forecast')} of {listing(sorted(table['model_id'][copied].unique()))}."
    )
    if copied.all():
        raise NotApplicable(message)
    omissions.append(message)
    return table[~copied].reset_index(drop=True)


def _lacked_versions(hub: Hub, target: Target, round_id: str) -> bool:
    """Return whether a round's observations may be revised values rather than those known then."""

    def find() -> bool:
        try:
            latest = observations_of(hub, target, round_id, versions="latest")
            series = (latest is None or latest.has_undated_rows) and observations_of(hub, target, round_id)
            return bool(series and series.may_be_revised(hub.rounds[round_id].cutoff_day))
        except ReadFailure:
            raise
        except HubcoreError:  # the oracle output may be all that scores need
            return False

    return hub.remember(("lacked versions", target.id, round_id), find)
