"""Score one batch of submission files. This is the part of scoring that runs in a worker."""

import json
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from hubcore.cache import Codec, cached, content_digest, digest, store
from hubcore.errors import Refusal, describe, listing
from hubcore.hub.config.tasks import NUMERIC_TYPES, OutputType, Target
from hubcore.hub.where import Condition, matches
from hubcore.numerics import sorted_quantiles
from hubcore.numerics.grouping import any_in_row, dense_block, dense_groups
from hubcore.plugin.evaluation_kinds import Scorer
from hubcore.plugin.fingerprint import plugin_digest
from hubcore.plugin.registry import registry
from hubcore.scoring.truth import MatchedTruth, ShareTruth, Truth
from hubcore.submissions.batches import Batch
from hubcore.submissions.matrix import (
    PMF_SUM_TOLERANCE,
    ForecastMatrix,
    as_number,
    id_values,
    pivot,
    target_mask,
)
from hubcore.submissions.reader import Reader, SubmittedRows
from hubcore.tables.keys import group_codes, stack_rows
from hubcore.tables.types import cell_text

SIZED_FORECASTS = 2000  # of a batch, whose size is compared with the truth

_HEADER_BYTES = 256  # room for any shape
# Forecasts that one call of a scorer takes: their row numbers, observed, predicted, ids.
ScorerArrays = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]


class Cause(StrEnum):
    """Why forecasts have no score. Decisions go by this code, never by a warning's words."""

    UNUSABLE = "unusable"  # the forecast, or the forecast for one metric
    NO_TRUTH = "no_truth"
    ABOVE_MAXIMUM = "above_maximum"
    SCORER_FAILED = "scorer_failed"


class Gap(NamedTuple):
    """One model's missing scores. ``reason`` ends "No score where ...", and no ``metric`` means all."""

    metric: str
    reason: str
    model: str
    cause: Cause


@dataclass
class BatchScores:
    """The scores of a batch, a row for each forecast, and counts of what could not be scored."""

    table: pd.DataFrame = field(default_factory=pd.DataFrame)
    warnings: list[str] = field(default_factory=list)  # about files that were skipped
    gaps: Counter[Gap] = field(default_factory=Counter)
    not_yet_observed: Counter[str] = field(default_factory=Counter)  # by model
    other_types: Counter[str] = field(default_factory=Counter)  # by model: files with only other output types
    from_samples: set[str] = field(default_factory=set)  # the models whose samples stood in
    level_sets: dict[tuple[float, ...], set[str]] = field(default_factory=dict)  # the models that use each
    size_ratios: list[tuple[str, float]] = field(default_factory=list)  # by file: model, forecasts ÷ truth

    def add(self, part: "BatchScores") -> None:
        """Add the counts of another batch, but not its table."""
        self.gaps.update(part.gaps)
        self.not_yet_observed.update(part.not_yet_observed)
        self.other_types.update(part.other_types)
        self.from_samples |= part.from_samples
        self.size_ratios += part.size_ratios
        for level_set, models in part.level_sets.items():
            self.level_sets.setdefault(level_set, set()).update(models)

    def unscored_models(self) -> set[str]:
        """Return the models that have some forecast without any score."""
        return {
            *self.not_yet_observed,
            *self.other_types,
            *(gap.model for gap in self.gaps if not gap.metric),
        }

    def note_gap(
        self, reason: str, models: pd.Series, cause: Cause = Cause.UNUSABLE, metric: str = ""
    ) -> None:
        self.gaps.update(
            {Gap(metric, reason, model, cause): count for model, count in _tally(models).items()}
        )

    def note_unobserved(self, reasons: np.ndarray, models: pd.Series) -> None:
        """Count forecasts without truth by their reason, which is empty if their date has not come."""
        self.not_yet_observed.update(_tally(models[reasons == ""]))
        for reason in set(reasons.tolist()) - {""}:
            self.note_gap(reason, models[reasons == reason], Cause.NO_TRUTH)

    def note_sizes(self, matrix: ForecastMatrix, observed: np.ndarray) -> None:
        """Compare the size of each file's central forecasts with that of their truth."""
        rows = np.arange(0, len(observed), 1 + len(observed) // SIZED_FORECASTS)
        if len(rows):
            files, first = group_codes(matrix.keys[["file"]].iloc[rows], ["file"])
            ordered = np.sort(matrix.values[rows], axis=1)  # NaN goes last
            last = (~np.isnan(ordered)).sum(axis=1, keepdims=True) - 1
            centres = np.take_along_axis(ordered, np.hstack([last // 2, (last + 1) // 2]), 1).mean(axis=1)
            predicted, truth = (np.bincount(files, np.abs(side)) for side in (centres, observed[rows]))
            comparable = (predicted > 0) & (truth > 0)
            models = matrix.keys["model_id"].iloc[rows[first[comparable]]]
            self.size_ratios += zip(models, (predicted[comparable] / truth[comparable]).tolist(), strict=True)

    def drop(
        self,
        keep: np.ndarray,
        models: pd.Series,
        faulty: np.ndarray,
        reason: str,
        cause: Cause = Cause.UNUSABLE,
    ) -> None:
        """Clear ``keep`` for the faulty forecasts, and count those that it still held."""
        if faulty.any():
            self.note_gap(reason, models[keep & faulty], cause)
            keep &= ~faulty


def _tally(models: pd.Series) -> Counter[str]:
    return +Counter(models.value_counts().to_dict()) if len(models) else Counter()


@dataclass(frozen=True)
class BatchScorer:
    """Scores a batch of files for one target and output type. It is small, so it can go to a worker.

    ``levels`` replaces each forecast's own quantile levels, and ``compound`` names the task ids of a
    trajectory. With ``samples``, a file that lacks the output type is scored by what its samples imply.
    """

    reader: Reader
    target: Target
    output_type: OutputType
    conditions: Sequence[Condition]
    truth: Truth | ShareTruth
    scorers: Sequence[Scorer]
    log_scale: bool = False
    levels: np.ndarray | None = None
    compound: Sequence[str] = ()
    samples: OutputType | None = None

    def __call__(self, batch: Batch | tuple[SubmittedRows, list[str]]) -> BatchScores:
        runs, unread = self.reader.read_batch(batch) if isinstance(batch, list) else batch
        matrix, unusable = pivot(runs, self.target, self.output_type, self.conditions)
        scored = BatchScores(warnings=unread + unusable)
        lacking = self._files_of_other_types(runs.keys)
        if self.samples is not None and len(lacking):
            of_lacking = runs.only(runs.keys["file"].isin(lacking["file"]).to_numpy())
            draws, unusable = pivot(of_lacking, self.target, self.samples, self.conditions)
            scored.warnings += unusable
            if len(draws.keys):
                matrix = _stacked(matrix, _summarised(draws, self.output_type))
                scored.from_samples.update(draws.keys["model_id"].unique())
                lacking = lacking[~lacking["file"].isin(draws.keys["file"].unique())]
        scored.other_types = _tally(lacking["model_id"])
        if len(matrix.keys):
            scored.table = self.score(matrix, scored)
        return scored

    def _files_of_other_types(self, keys: pd.DataFrame) -> pd.DataFrame:
        """Return the file and model of each submission that has the target in other output types only."""
        wanted = target_mask(keys, self.target) & matches(self.conditions, keys)
        of_type, files = (keys["output_type"] == self.output_type.name).to_numpy(), keys["file"].array.codes
        first = np.flatnonzero(np.diff(files, prepend=-1))  # of each file's tasks
        has_target, has_type = (np.logical_or.reduceat(mask, first) for mask in (wanted, wanted & of_type))
        return keys[["file", "model_id"]].iloc[first[has_target & ~has_type]]

    def score(self, matrix: ForecastMatrix, scored: BatchScores) -> pd.DataFrame:
        """Return a row of scores for each usable forecast, and count the others in ``scored``."""
        if self.output_type.name in NUMERIC_TYPES:
            matrix, observed = self._numeric(matrix, scored)
        else:
            matrix, observed = self._categorical(matrix, scored)
        if any(scorer.joint for scorer in self.scorers):
            keys, blocks = self._trajectories(matrix, observed, scored)
        else:
            keys, blocks = matrix.keys.drop(columns="file"), list(self._blocks(matrix, observed, scored))
        return score_blocks(self.scorers, keys, blocks, scored, log_scale=self.log_scale)

    def _numeric(self, matrix: ForecastMatrix, scored: BatchScores) -> tuple[ForecastMatrix, np.ndarray]:
        """Return the forecasts of a number that can be scored, and their observed values."""
        truth = MatchedTruth.of(self.truth, matrix)
        observed, keep = truth.values, ~np.isnan(truth.values)
        scored.note_unobserved(truth.causes(~keep), matrix.keys["model_id"][~keep])
        drop = partial(scored.drop, keep, matrix.keys["model_id"])
        # One infinite score would turn every model's relative skill into 0.
        drop(any_in_row(np.isinf(matrix.values)), "a value is infinite")
        if self.output_type.maximum is not None:
            reason = "the observed value is above the maximum that the hub allows a forecast"
            drop(observed > self.output_type.maximum, reason, Cause.ABOVE_MAXIMUM)
        if self.levels is not None:
            matrix = matrix.at_levels(self.levels, self.output_type)[0]
            drop(np.isnan(matrix.values).any(axis=1), "one quantile cannot be interpolated")
        if self.log_scale:
            drop(observed < 0, "the observed value is negative and has no logarithm")
            drop(any_in_row(matrix.values < 0), "a value is negative and has no logarithm")
        matrix, observed = matrix.only(keep), observed[keep]
        scored.note_sizes(matrix, observed)
        return matrix, observed

    def _categorical(self, matrix: ForecastMatrix, scored: BatchScores) -> tuple[ForecastMatrix, np.ndarray]:
        """Return the pmf or cdf forecasts that can be scored, and their outcomes."""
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
            drop(
                np.nansum(observed, axis=1) != 1,
                "the oracle output does not mark exactly one category with 1",
            )
            observed = np.nan_to_num(observed)
        else:  # a time series has a truth for any threshold, so the hub says which ones are owed
            owed = np.isin(
                matrix.ids, np.array(self.output_type.ids.required or self.output_type.ids.all, dtype=object)
            )
            drop((known & owed & ~given).any(axis=1), "a threshold is missing")
            drop((given & ~known).any(axis=1), "a threshold has no truth")
        return matrix.only(keep), observed[keep]

    def _blocks(
        self, matrix: ForecastMatrix, observed: np.ndarray, scored: BatchScores
    ) -> Iterator[ScorerArrays]:
        """Yield the forecasts in groups that have the same ids, since a scorer takes no NaN."""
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
        self, matrix: ForecastMatrix, observed: np.ndarray, scored: BatchScores
    ) -> tuple[pd.DataFrame, list[ScorerArrays]]:
        """Return a row for each model and compound task, and arrays of (n, tasks, draws)."""
        assert matrix.sample_ids is not None
        groups, first = group_codes(matrix.keys, ["file", *self.compound])
        keys = matrix.keys[["model_id", *self.compound]].iloc[first].reset_index(drop=True)
        linked = np.bincount(groups, matrix.sample_ids != matrix.sample_ids[first][groups], len(first)) == 0
        scored.note_gap("the sample ids differ between the tasks of a trajectory", keys["model_id"][~linked])
        ids, order = np.arange(len(matrix.ids)), np.argsort(groups, kind="stable")
        blocks = joint_blocks(observed, matrix.values, ids, groups, order, linked)
        return keys[linked].reset_index(drop=True), list(blocks)


def joint_blocks(
    observed: np.ndarray,
    values: np.ndarray,
    ids: np.ndarray,
    groups: np.ndarray,
    order: np.ndarray,
    keep: np.ndarray,
) -> Iterator[ScorerArrays]:
    """Yield the groups to ``keep`` as (n, members, draws), by shape. ``order`` sorts the rows by group."""
    lengths = np.bincount(groups, minlength=len(keep))
    starts = np.cumsum(lengths) - lengths
    draws = (~np.isnan(values[order[starts]])).sum(axis=1)
    for length, count in sorted(set(zip(lengths[keep], draws[keep], strict=True))):
        chosen = np.flatnonzero(keep & (lengths == length) & (draws == count))
        rows = order[starts[chosen, None] + np.arange(length)]
        yield np.cumsum(keep)[chosen] - 1, observed[rows], values[rows, :count], ids[:count]


def _summarised(samples: ForecastMatrix, output_type: OutputType) -> ForecastMatrix:
    """Return the mean of each forecast's samples, or their quantiles at the hub's levels."""
    if output_type.name == "mean":
        return ForecastMatrix(
            samples.keys, np.array([None]), np.nanmean(samples.values, axis=1, keepdims=True)
        )
    levels = np.unique([as_number(label) for label in output_type.ids.required or output_type.ids.all])
    quantiles = np.empty((len(samples.keys), len(levels)))
    for rows, present in dense_groups(samples.values):
        with np.errstate(invalid="ignore"):
            found = sorted_quantiles(np.sort(dense_block(samples.values, rows, present), axis=1), levels)
        quantiles[rows] = np.where(np.isnan(found), np.inf, found)  # between infinite samples
    return ForecastMatrix(samples.keys, levels, quantiles)


def _stacked(first: ForecastMatrix, second: ForecastMatrix) -> ForecastMatrix:
    """Return the forecasts of both matrices, with NaN at the levels that only the other has."""
    keys = stack_rows([first.keys, second.keys])
    if np.array_equal(first.ids, second.ids):
        return ForecastMatrix(keys, first.ids, np.vstack([first.values, second.values]))
    values = pd.concat([pd.DataFrame(part.values, columns=part.ids) for part in (first, second)]).sort_index(
        axis=1
    )
    return ForecastMatrix(keys, values.columns.to_numpy(float), values.to_numpy())


class ScorerInput:
    """The arrays that scorers are given. Scores are cached under the digest of these arrays.

    So `score` and the report share their work, and new truth rescores only the batches that it touches.
    With ``log_scale``, scorers get ln(x + 1).
    """

    def __init__(
        self, observed: np.ndarray, predicted: np.ndarray, ids: np.ndarray, *, log_scale: bool
    ) -> None:
        self._natural, self.ids, self._log_scale = (observed, predicted), ids, log_scale

    @cached_property
    def _arrays(self) -> list[np.ndarray]:
        arrays = [np.log1p(array) if self._log_scale else array for array in self._natural]
        for array in arrays:
            array.flags.writeable = False  # the next scorer gets the same arrays
        return arrays

    def scored_by(self, scorer: Scorer) -> np.ndarray:
        def score() -> np.ndarray:
            with np.errstate(all="ignore"):
                given = np.asarray(scorer.function(*self._arrays, self.ids))
            return given if given.dtype == bool else given.astype(float, copy=False)

        return cached("scores", self._key(scorer), score, Codec(_packed, _unpacked)).astype(float, copy=False)

    def _key(self, scorer: Scorer) -> tuple[str, ...] | None:
        """Return the cache key; None if no installed package tells when the scorer's code changes."""
        if not (store().limit and registry().package_of(scorer)):
            return None
        return plugin_digest(scorer), scorer.output_type, self._digest

    @cached_property
    def _digest(self) -> str:
        arrays = [np.asarray(array, dtype=float) for array in self._natural]
        digests = [(a.shape, a.flags.f_contiguous, content_digest(a.ravel("A").data)) for a in arrays]
        return digest(digests, self.ids.tolist(), self._log_scale)


def score_blocks(
    scorers: Sequence[Scorer],
    keys: pd.DataFrame,
    blocks: Sequence[ScorerArrays],
    scored: BatchScores,
    *,
    log_scale: bool = False,
) -> pd.DataFrame:
    """Return ``keys`` with a column for each metric, and count in ``scored`` what has no score."""
    columns: dict[str, np.ndarray] = {}
    inputs = [(rows, ScorerInput(*arrays, log_scale=log_scale)) for rows, *arrays in blocks]
    for scorer in scorers:
        if not scorer.per_id:
            columns[scorer.name] = np.full(len(keys), np.nan)
        for rows, given in inputs:
            for name, scores in _apply(scorer, rows, given, keys["model_id"], scored).items():
                if name not in columns:
                    columns[name] = np.full(len(keys), np.nan)
                columns[name][rows] = scores
    kept = {name: column.array for name, column in keys.items() if name not in columns}
    return pd.DataFrame(kept | columns, copy=False)


def _apply(
    scorer: Scorer, rows: np.ndarray, given: ScorerInput, models: pd.Series, scored: BatchScores
) -> dict[str, np.ndarray]:
    """Return one scorer's columns for a group of forecasts; none if it refuses them or fails."""
    try:
        scores, ids = given.scored_by(scorer), given.ids
        wanted = (len(rows), len(ids)) if scorer.per_id else (len(rows),)
        if scores.shape != wanted:
            raise ValueError(f"it returned the shape ({listing(scores.shape)}), not ({listing(wanted)})")
    except Refusal as refusal:
        scored.note_gap(str(refusal), models.iloc[rows], metric=scorer.name)
        return {}
    except Exception as error:
        reason = f"the scorer failed ({describe(error)})"
        scored.note_gap(reason, models.iloc[rows], Cause.SCORER_FAILED, scorer.name)
        return {}
    undefined = any_in_row(np.isnan(scores).reshape(len(rows), -1))
    if undefined.any():
        scored.note_gap(scorer.undefined_when, models.iloc[rows[undefined]], metric=scorer.name)
    if scorer.per_id:
        return {f"{scorer.name}_{cell_text(value)}": scores[:, i] for i, value in enumerate(ids.tolist())}
    return {scorer.name: scores}


def _packed(scores: np.ndarray) -> bytes:
    return json.dumps([scores.dtype.str, scores.shape]).encode().ljust(_HEADER_BYTES) + scores.tobytes("F")


def _unpacked(entry: memoryview) -> np.ndarray:
    kind, shape = json.loads(bytes(entry[:_HEADER_BYTES]))
    return np.frombuffer(entry[_HEADER_BYTES:], kind).reshape(shape, order="F")
