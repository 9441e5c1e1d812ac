"""Move and stretch the blend by a quantile regression on its predictors.

``python -m benchmarks.skill.fit_adaptive`` fits the coefficients.
"""

from collections.abc import Collection, Mapping

import numpy as np

from hubcore.numerics import normal_scores

from .predictors import Predictors
from .scale import quantile_at, root, unroot

SHIFT = {"growth": 0.19, "acceleration": 0.09, "revision": 0.57, "reversion": 0.1, "rise": -0.08}
STRETCH = {
    "shared_spread": -0.15,
    "disagreement": 0.48,
    "few_members": 0.89,
    "growth": 0.65,
    "acceleration": 0.48,
    "noise": 0.1,
}
SHAPE = {"all": 0.09, "tails": 0.14, "upper": 0.08}

_LARGEST_SHIFT = 1.0  # widths of the 50% interval, so that a smooth or cumulative target stays in place
_LARGEST_STRETCH = 1.0  # on the log scale


def adjusted(
    quantiles: np.ndarray,
    levels: np.ndarray,
    predictors: Predictors,
    without: Collection[str] = (),
    coefficients: tuple[Mapping[str, float], ...] = (SHIFT, STRETCH, SHAPE),
) -> np.ndarray:
    """(tasks, levels): (m + e^s (r - m))⁴ e^d - c, where r = (q + c)^¼ and m is its median.

    c is the offset, d the sum of the shift terms, and s that of the stretch and shape terms.
    """
    shift_by, stretch_by, shape_by = coefficients

    def total(terms: Mapping[str, np.ndarray], gains: Mapping[str, float], size: int) -> np.ndarray:
        return sum((gains[name] * terms[name] for name in terms if name not in without), np.zeros(size))

    scores = normal_scores(np.clip(levels, 0.001, 0.999))
    shape = {"all": np.ones(len(levels)), "tails": np.abs(scores) - 1, "upper": np.sign(scores)}
    stretch = total(predictors.stretch, stretch_by, len(quantiles))
    factors = np.outer(
        np.exp(np.clip(stretch, -_LARGEST_STRETCH, _LARGEST_STRETCH)),
        np.exp(total(shape, shape_by, len(levels))),
    )
    limit = _LARGEST_SHIFT * predictors.width
    shift = np.clip(total(predictors.shift, shift_by, len(quantiles)), -limit, limit)

    offset = predictors.offset[:, None]
    roots = root(quantiles + offset)
    median = quantile_at(roots, levels, 0.5)
    moved = unroot(median + factors * (roots - median)) * np.exp(shift)[:, None] - offset
    return np.where(predictors.ahead[:, None], np.sort(np.maximum(moved, 0), axis=1), quantiles)
