"""Keep the sum of shares: the medians of shares that sum to 1 do not."""

import numpy as np
import pandas as pd

from hubcore.observations.shares import SUM_TOLERANCE
from hubcore.tables.keys import group_codes


def rescaled_to_one(values: np.ndarray, members: np.ndarray, tasks: pd.DataFrame, across: str) -> np.ndarray:
    """``values`` (tasks,) divided by their sum over ``across``, wherever some member's shares sum to 1.

    ``members`` is (models, tasks). A set with a missing share, or with a sum of 0, is NaN throughout.
    """
    sets = group_codes(tasks, [name for name in tasks if name != across])[0]
    member_sums = np.array([np.bincount(sets, shares) for shares in members])
    is_whole = (np.abs(member_sums - 1) <= SUM_TOLERANCE).any(axis=0)
    with np.errstate(invalid="ignore"):
        return values / np.where(is_whole, np.bincount(sets, values), 1)[sets]
