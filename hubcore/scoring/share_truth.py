"""The truth of a target of shares. Hubs keep it as counts, so each is divided by its set's total."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from hubcore.observations.task_columns import TaskColumns
from hubcore.scoring.truth import Truth
from hubcore.tables.keys import group_codes, plain


@dataclass(frozen=True)
class ShareTruth:
    """A set is the tasks that differ only in ``across``. ``categories`` lists each round's values of it."""

    counts: Truth
    across: str
    categories: pd.DataFrame

    @property
    def exists(self) -> bool:
        return self.counts.exists

    @property
    def columns(self) -> TaskColumns:
        return self.counts.columns

    def values(self, tasks: pd.DataFrame) -> np.ndarray:
        """The observed share of each task; NaN where nothing was counted."""
        totals = self.totals(tasks)[0]
        return self.counts.values(tasks) / np.where(totals > 0, totals, np.nan)

    def outcomes(self, tasks: pd.DataFrame, ids: np.ndarray) -> np.ndarray:
        """(tasks, ids) for a cdf of shares: 1 from the observed share on."""
        shares, thresholds = self.values(tasks)[:, None], pd.to_numeric(ids, errors="coerce").astype(float)
        return np.where(np.isnan(shares + thresholds), np.nan, thresholds >= shares)

    def causes(self, tasks: pd.DataFrame) -> np.ndarray:
        return self.counts.causes(tasks)

    def totals(self, tasks: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """For each task, its set's total count (NaN if any is unknown) and number of categories.

        The total is over all categories of the round, whichever of them ``tasks`` holds.
        """
        names = [name for name in tasks if name not in ("model_id", "file", self.across)]
        set_of_task, first = group_codes(tasks, names)
        sets = plain(tasks[names].iloc[first]).rename_axis("_set").reset_index()
        round_column = [name for name in self.categories if name in names]
        if round_column:
            cells = sets.merge(self.categories.astype(sets[round_column].dtypes), on=round_column)
        else:
            cells = sets.merge(self.categories[[self.across]].drop_duplicates(), how="cross")
        sizes = np.bincount(cells["_set"], minlength=len(sets))
        totals = np.bincount(cells["_set"], self.counts.values(cells), len(sets))
        return np.where(sizes > 0, totals, np.nan)[set_of_task], sizes[set_of_task]
