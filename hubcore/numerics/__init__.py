"""Array functions that the core and plugins share. The names in ``__all__`` are public.

Uses NumPy, and nothing else of hubcore.
"""

import numpy as np
import numpy.typing as npt

from hubcore.numerics.quantiles import (
    at_levels,
    error_correlation,
    interpolate_quantiles,
    normal_scores,
    paths_from_quantiles,
    pinball_loss,
    plausible_limit,
    sorted_quantiles,
)
from hubcore.numerics.skill import pair_sums, relative_skill

__all__ = [
    "at_levels",
    "day_numbers",
    "error_correlation",
    "interpolate_quantiles",
    "normal_scores",
    "pair_sums",
    "paths_from_quantiles",
    "pinball_loss",
    "plausible_limit",
    "relative_skill",
    "sorted_quantiles",
]


def day_numbers(dates: npt.ArrayLike) -> np.ndarray:
    """Return the days since 1970-01-01, as floats of the same shape; NaN where there is no date.

    >>> day_numbers(["1970-01-08", "NaT"])
    array([ 7., nan])
    """
    return (np.asarray(dates, "datetime64[D]") - np.datetime64(0, "D")) / np.timedelta64(1, "D")
