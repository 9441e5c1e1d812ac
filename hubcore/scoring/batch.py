"""Score one batch of submission files. This is the part of scoring that runs in a worker."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd

from hubcore.errors import Refusal, describe, listing
from hubcore.hub.config.tasks import OutputType, Target
from hubcore.hub.where import Condition
from hubcore.numerics.grouping import any_in_row, dense_block, dense_groups
from hubcore.plugin.evaluation_kinds import Scorer
from hubcore.scoring.kept_scores import ScorerInput
from hubcore.scoring.matched_truth import MatchedTruth
from hubcore.scoring.share_truth import ShareTruth
from hubcore.scoring.truth import NUMERIC_TYPES, Truth
from hubcore.submissions.batches import Batch
from hubcore.submissions.matrix import PMF_SUM_TOLERANCE, ForecastMatrix, id_values, pivot
from hubcore.submissions.reader import Reader
from hubcore.submissions.runs import Runs
from hubcore.tables.keys import group_codes
from hubcore.tables.types import cell_text

SIZED_FORECASTS = 2000  # of a batch, whose size is compared with the truth
ABOVE_MAXIMUM = "the observed value is above the greatest that the hub lets a forecast have"


@dataclass
class Scored:
    """A row a forecast, with all that the user should hear about.

    ``gaps`` counts forecasts by (metric, cause, model); the metric is empty where none was scored.
    """

    table: pd.DataFrame = field(default_factory=pd.DataFrame)
    warnings: list[str] = field(default_factory=list)
    gaps: Counter[tuple[str, str, str]] = field(default_factory=Counter)
    level_sets: dict[tuple[float, ...], set[str]] = field(default_factory=dict)
    without_truth: Counter[str] = field(default_factory=Counter)  # by model
    failed_metrics: set[str] = field(default_factory=set)
    truth_causes: set[str] = field(default_factory=set)  # those of ``gaps`` that lie in the truth
    size_ratios: list[float] = field(default_factory=list)  # each file's forecasts over their truth

    def add(self, part: "Scored") -> None:
        """Take in all that another batch has to tell, but not its table."""
        self.gaps.update(part.gaps)
        self.without_truth.update(part.without_truth)
        self.failed_metrics |= part.failed_metrics
        self.truth_causes |= part.truth_causes
        self.size_ratios += part.size_ratios
        for level_set, models in part.level_sets.items():
            self.level_sets.setdefault(level_set, set()).update(models)

    def note_gap(self, metric: str, cause: str, models: pd.Series) -> None:
        self.gaps.update({(metric, cause, model): count for model, count in _tally(models).items()})

    def note_no_truth(self, models: pd.Series) -> None:
        self.without_truth.update(_tally(models))

    def note_unobserved(self, causes: np.ndarray, models: pd.Series) -> None:
        """Count forecasts without truth by their cause, apart from those whose date has not come."""
        self.note_no_truth(models[causes == ""])
        for cause in set(causes.tolist()) - {""}:
            self.note_gap("", cause, models[causes == cause])
            self.truth_causes.add(cause)

    def note_sizes(self, matrix: ForecastMatrix, observed: np.ndarray) -> None:
        rows = np.arange(0, len(observed), 1 + len(observed) // SIZED_FORECASTS)
        if len(rows):
            files = pd.factorize(matrix.keys["file"].iloc[rows])[0]
            ordered = np.sort(matrix.values[rows], axis=1)  # NaN goes last
            last = (~np.isnan(ordered)).sum(axis=1, keepdims=True) - 1
            centres = np.take_along_axis(ordered, np.hstack([last // 2, (last + 1) // 2]), 1).mean(axis=1)
            predicted, truth = (np.bincount(files, np.abs(side)) for side in (centres, observed[rows]))
            comparable = (predicted > 0) & (truth > 0)
            self.size_ratios += (predicted[comparable] / truth[comparable]).tolist()

    def drop(self, keep: np.ndarray, models: pd.Series, faulty: np.ndarray, cause: str) -> None:
        """Clear ``keep`` for the faulty forecasts, and count those that it held."""
        if faulty.any():
            self.note_gap("", cause, models[keep & faulty])
            keep &= ~faulty


def _tally(models: pd.Series) -> Counter[str]:
    return +Counter(models.value_counts().to_dict()) if len(models) else Counter()


# Forecasts that one call of a scorer takes: their row numbers, observed, predicted, ids.
Block = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]


@dataclass(frozen=True)
class BatchScorer:
    reader: Reader
    target: Target
    output_type: OutputType
    conditions: Sequence[Condition]
    truth: Truth | ShareTruth
    scorers: Sequence[Scorer]
    log_scale: bool = False
    levels: np.ndarray | None = None
    compound: Sequence[str] = ()

    def __call__(self, batch: Batch | tuple[Runs, list[str]]) -> Scored:
        runs, unread = self.reader.read_runs(batch) if isinstance(batch, list) else batch
        matrix, unusable = self.matrix(runs)
        return replace(self.score(matrix), warnings=unread + unusable)

    def matrix(self, runs: Runs) -> tuple[ForecastMatrix, list[str]]:
        return pivot(runs, self.target, self.output_type, self.conditions)

    def score(self, matrix: ForecastMatrix) -> Scored:
        scored = Scored()
        if self.output_type.name in NUMERIC_TYPES:
            matrix, observed = self._numeric(matrix, scored)
        else:
            matrix, observed = self._categorical(matrix, scored)
        if any(scorer.joint for scorer in self.scorers):
            keys, blocks = self._trajectories(matrix, observed, scored)
        else:
            keys, blocks = matrix.keys.drop(columns="file"), list(self._blocks(matrix, observed, scored))
        scored.table = score_blocks(self.scorers, keys, blocks, scored, log_scale=self.log_scale)
        return scored

    def _numeric(self, matrix: ForecastMatrix, scored: Scored) -> tuple[ForecastMatrix, np.ndarray]:
        truth = MatchedTruth.of(self.truth, matrix)
        observed, keep = truth.values, ~np.isnan(truth.values)
        scored.note_unobserved(truth.causes(~keep), matrix.keys["model_id"][~keep])
        drop = partial(scored.drop, keep, matrix.keys["model_id"])
        # One infinite score would turn every model's relative skill into 0.
        drop(any_in_row(np.isinf(matrix.values)), "a value is infinite")
        if self.output_type.maximum is not None:
            drop(observed > self.output_type.maximum, ABOVE_MAXIMUM)
        if self.levels is not None:
            matrix = matrix.at_levels(self.levels, self.output_type)[0]
            drop(np.isnan(matrix.values).any(axis=1), "one quantile cannot be interpolated")
        if self.log_scale:
            drop(observed < 0, "the observed value is negative and has no logarithm")
            drop(any_in_row(matrix.values < 0), "a value is negative and has no logarithm")
        matrix, observed = matrix.only(keep), observed[keep]
        scored.note_sizes(matrix, observed)
        return matrix, observed

    def _categorical(self, matrix: ForecastMatrix, scored: Scored) -> tuple[ForecastMatrix, np.ndarray]:
        truth = MatchedTruth.of(self.truth, matrix)
        observed = truth.outcomes
        given, known = ~np.isnan(matrix.values), ~np.isnan(observed)
        keep = known.any(axis=1)
        scored.note_unobserved(truth.causes(~keep), matrix.keys["model_id"][~keep])
        drop = partial(scored.drop, keep, matrix.keys["model_id"])
        drop(any_in_row((matrix.values < 0) | (matrix.values > 1)), "a probability lies outside 0 to 1")
        if self.output_type.name == "pmf":
            drop((known & ~given).any(axis=1), "a category is missing")
            off = np.abs(np.nansum(matrix.values, axis=1) - 1)
            drop(off > PMF_SUM_TOLERANCE, "the probabilities do not sum to 1")
            drop(np.nansum(observed, axis=1) != 1, "the oracle output names no one outcome")
            observed = np.nan_to_num(observed)
        else:  # a time series has a truth for any threshold, so the hub says which ones are owed
            owed = np.isin(
                matrix.ids, np.array(self.output_type.ids.required or self.output_type.ids.all, dtype=object)
            )
            drop((known & owed & ~given).any(axis=1), "a threshold is missing")
            drop((given & ~known).any(axis=1), "a threshold has no truth")
        return matrix.only(keep), observed[keep]

    def _blocks(self, matrix: ForecastMatrix, observed: np.ndarray, scored: Scored) -> Iterator[Block]:
        for rows, present in dense_groups(matrix.values):
            ids = matrix.ids[present]
            if self.output_type.name == "quantile":
                scored.level_sets[tuple(ids.tolist())] = set(matrix.keys["model_id"].iloc[rows].unique())
            truth = observed[rows] if observed.ndim == 1 else observed[rows][:, present]
            yield (
                rows,
                truth,
                dense_block(matrix.values, rows, present),
                id_values(ids) if self.output_type.name == "cdf" else ids,
            )

    def _trajectories(
        self, matrix: ForecastMatrix, observed: np.ndarray, scored: Scored
    ) -> tuple[pd.DataFrame, list[Block]]:
        """A row for each model and compound task, and blocks of (n, tasks, draws)."""
        assert matrix.draw_sets is not None
        groups, first = group_codes(matrix.keys, ["file", *self.compound])
        keys = matrix.keys[["model_id", *self.compound]].iloc[first].reset_index(drop=True)
        linked = np.bincount(groups, matrix.draw_sets != matrix.draw_sets[first][groups], len(first)) == 0
        scored.note_gap(
            "", "the sample ids differ between the tasks of a trajectory", keys["model_id"][~linked]
        )
        order, lengths = np.argsort(groups, kind="stable"), np.bincount(groups, minlength=len(first))
        starts, draws = np.cumsum(lengths) - lengths, (~np.isnan(matrix.values[first])).sum(axis=1)
        blocks = []
        for length, count in sorted(set(zip(lengths[linked], draws[linked], strict=True))):
            chosen = np.flatnonzero(linked & (lengths == length) & (draws == count))
            rows = order[starts[chosen, None] + np.arange(length)]
            blocks.append(
                (np.cumsum(linked)[chosen] - 1, observed[rows], matrix.values[rows, :count], np.arange(count))
            )
        return keys[linked].reset_index(drop=True), blocks


def score_blocks(
    scorers: Sequence[Scorer],
    keys: pd.DataFrame,
    blocks: Sequence[Block],
    scored: Scored,
    *,
    log_scale: bool = False,
) -> pd.DataFrame:
    """``keys`` with a column for each metric. What could not be scored is counted in ``scored``."""
    columns: dict[str, np.ndarray] = {}
    inputs = [(rows, ScorerInput(*arrays, log_scale=log_scale)) for rows, *arrays in blocks]
    for scorer in scorers:
        if not scorer.per_id:
            columns[scorer.name] = np.full(len(keys), np.nan)
        for rows, given in inputs:
            for name, scores in _apply(scorer, rows, given, keys["model_id"], scored).items():
                if name not in columns:
                    columns[name] = np.full(len(keys), np.nan)
                columns[name][rows if len(rows) < len(keys) else slice(None)] = scores
    kept = {name: column.array for name, column in keys.items() if name not in columns}
    return pd.DataFrame(kept | columns, copy=False)


def _apply(
    scorer: Scorer, rows: np.ndarray, given: ScorerInput, models: pd.Series, scored: Scored
) -> dict[str, np.ndarray]:
    try:
        scores, ids = given.scored_by(scorer), given.ids
        wanted = (len(rows), len(ids)) if scorer.per_id else (len(rows),)
        if scores.shape != wanted:
            raise ValueError(f"it returned the shape ({listing(scores.shape)}), not ({listing(wanted)})")
    except Exception as error:
        if not isinstance(error, Refusal):
            scored.failed_metrics.add(scorer.name)
        cause = describe(error) if isinstance(error, Refusal) else f"the scorer failed ({describe(error)})"
        scored.note_gap(scorer.name, cause, models.iloc[rows])
        return {}
    undefined = any_in_row(np.isnan(scores).reshape(len(rows), -1))
    if undefined.any():
        scored.note_gap(scorer.name, scorer.undefined_when, models.iloc[rows[undefined]])
    if scorer.per_id:
        return {f"{scorer.name}_{cell_text(value)}": scores[:, i] for i, value in enumerate(ids.tolist())}
    return {scorer.name: scores}
