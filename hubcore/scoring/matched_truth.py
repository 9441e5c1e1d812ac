"""The truth of a matrix of forecasts, looked up once for each task however many models forecast it."""

from functools import cached_property

import numpy as np

from hubcore.scoring.share_truth import ShareTruth
from hubcore.scoring.truth import Truth
from hubcore.submissions.matrix import ForecastMatrix
from hubcore.tables.keys import group_codes


class MatchedTruth:
    """Each array has a row for each forecast, and is as the method of ``Truth`` with its name gives it."""

    def __init__(self, truth: Truth | ShareTruth, matrix: ForecastMatrix) -> None:
        rules = (truth if isinstance(truth, Truth) else truth.counts).left_out
        named = {condition.column for conditions, _ in rules for condition in conditions}
        columns = [name for name in matrix.keys if name not in {"model_id", "file"} - named]
        self._task_of, first = group_codes(matrix.keys, columns)
        self._tasks = matrix.keys.iloc[first].reset_index(drop=True)
        self._truth, self._ids = truth, matrix.ids

    @classmethod
    def of(cls, truth: Truth | ShareTruth, matrix: ForecastMatrix) -> "MatchedTruth":
        """The boards and charts of a report share it."""
        if (key := ("truth", id(truth))) not in matrix.found:
            matrix.found[key] = cls(truth, matrix)
        return matrix.found[key]

    @cached_property
    def values(self) -> np.ndarray:
        return self._truth.values(self._tasks)[self._task_of]

    @cached_property
    def outcomes(self) -> np.ndarray:
        return self._truth.outcomes(self._tasks, self._ids)[self._task_of]

    def causes(self, unobserved: np.ndarray) -> np.ndarray:
        """For the forecasts that this mask picks."""
        return self._causes[self._task_of[unobserved]] if unobserved.any() else np.zeros(0, dtype=str)

    @cached_property
    def _causes(self) -> np.ndarray:
        return self._truth.causes(self._tasks).astype(object)
