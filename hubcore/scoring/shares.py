"""Score forecasts of shares that sum to 1: each set of shares as one forecast, against the counts."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd

from hubcore.hub.layout import parse_file_name
from hubcore.observations.task_columns import SUM_TOLERANCE
from hubcore.plugin.evaluation_kinds import Scorer
from hubcore.scoring.batch import BatchScorer, BatchScores, joint_blocks, score_blocks
from hubcore.scoring.truth import ShareTruth
from hubcore.submissions.matrix import ForecastMatrix
from hubcore.tables.keys import group_codes, match_rows


@dataclass(frozen=True)
class ShareScorer(BatchScorer):
    """Scores whole sets of shares if a scorer is compositional, and else single shares."""

    truth: ShareTruth
    unscored: Mapping[str, pd.DataFrame] = field(default_factory=dict)  # by round

    def score(self, matrix: ForecastMatrix, scored: BatchScores) -> pd.DataFrame:
        totals, sizes = self.truth.totals(matrix.keys)
        if any(scorer.compositional for scorer in self.scorers):
            return self._score_sets(matrix, totals, sizes, scored)
        scored.note_gap("nothing was counted", matrix.keys["model_id"][totals == 0])
        return super().score(matrix.take(np.flatnonzero(totals != 0)), scored)

    def _score_sets(
        self, matrix: ForecastMatrix, totals: np.ndarray, sizes: np.ndarray, scored: BatchScores
    ) -> pd.DataFrame:
        across = self.truth.across
        sets, first = group_codes(matrix.keys, [n for n in matrix.keys if n not in ("model_id", across)])
        keys = matrix.keys.iloc[first].drop(columns=across).reset_index(drop=True)
        counts = self.truth.counts.values(matrix.keys)

        def anywhere(flags: np.ndarray) -> np.ndarray:
            return np.bincount(sets, flags, len(keys)) > 0

        keep = anywhere(~np.isnan(counts))
        unobserved = matrix.keys.iloc[first[~keep]]
        scored.note_unobserved(self.truth.causes(unobserved), unobserved["model_id"])
        drop = partial(scored.drop, keep, keys["model_id"])
        drop(np.isnan(totals[first]), f"the count of some {across} is missing")
        drop(totals[first] == 0, "nothing was counted")
        drop(self._is_unscored(keys), "counts were already reported at the deadline")
        incomplete = (np.bincount(sets, minlength=len(keys)) != sizes[first]) | anywhere(np.isnan(counts))
        drop(incomplete, f"the shares are not those of the round's {across} values")
        if matrix.sample_ids is not None:
            drop(
                anywhere(matrix.sample_ids != matrix.sample_ids[first][sets]), f"a sample lacks some {across}"
            )
        sums = np.zeros((len(keys), len(matrix.ids)))
        np.add.at(sums, sets, matrix.values)
        negative = anywhere(np.any(matrix.values < 0, axis=1))
        improper = negative | (np.abs(sums - 1) > SUM_TOLERANCE).any(axis=1)
        drop(improper, "the shares are negative or do not sum to 1")

        scorers = [scorer if scorer.compositional else _averaged(scorer) for scorer in self.scorers]
        order = np.lexsort((pd.factorize(matrix.keys[across], sort=True)[0], sets))
        blocks = list(joint_blocks(counts, matrix.values, matrix.ids, sets, order, keep))
        return score_blocks(scorers, keys[keep].drop(columns="file"), blocks, scored)

    def _is_unscored(self, keys: pd.DataFrame) -> np.ndarray:
        """Return which forecasts are on the hub's list of tasks that it does not score."""
        listed = np.zeros(len(keys), dtype=bool)
        for path, rows in keys.groupby("file", observed=True).indices.items():
            tasks = self.unscored.get(parse_file_name(str(path).rpartition("/")[2]).round_id)
            if tasks is not None:
                listed[rows] = match_rows(keys.iloc[rows], tasks, [n for n in tasks if n in keys]) >= 0
        return listed


def _averaged(scorer: Scorer) -> Scorer:
    """Turn a scorer of single values into one of sets, by its mean over the set's shares."""

    def mean_over_set(counts: np.ndarray, predicted: np.ndarray, ids: np.ndarray) -> np.ndarray:
        shares = counts / counts.sum(axis=1, keepdims=True)
        scores = np.asarray(scorer.function(shares.ravel(), predicted.reshape(shares.size, -1), ids))
        return scores.reshape(*shares.shape, *scores.shape[1:]).mean(axis=1)

    return replace(scorer, function=mean_over_set)
