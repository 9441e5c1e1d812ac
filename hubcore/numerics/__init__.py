"""Array functions that the core and plugins share. The names in ``__all__`` are public.

Uses NumPy, and nothing else of hubcore.
"""

from hubcore.numerics.dates import day_numbers
from hubcore.numerics.paths import error_correlation, paths_from_quantiles
from hubcore.numerics.quantiles import (
    at_levels,
    interpolate_quantiles,
    normal_scores,
    pinball_loss,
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
    "relative_skill",
    "sorted_quantiles",
]
