"""Cleveland's robust locally weighted regression, with all local fits as one matrix product.

statsmodels has the same smoother, but it alone would take longer than the rest of a forecast.
"""

import numpy as np

_SPAN = 2 / 3
_ROBUSTNESS_ITERATIONS = 3
_MOST_KNOTS = 64


def lowess(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Ascending knots among ``x``, and the smooth of ``y`` there. Interpolate between them."""
    knots = np.unique(x)
    if len(knots) > _MOST_KNOTS:
        # Half follow the data and half the range, since counts crowd at the low end.
        by_rank = np.linspace(0, len(knots) - 1, _MOST_KNOTS // 2).astype(int)
        by_value = knots.searchsorted(np.linspace(knots[0], knots[-1], _MOST_KNOTS // 2, endpoint=False))
        knots = knots[np.union1d(by_rank, by_value)]
    kernel = _tricube_kernel(x, knots)
    scaled, at = ((part - knots[0]) / (np.ptp(knots) or 1.0) for part in (x, knots))
    terms = np.column_stack([np.ones(len(x)), scaled, scaled * scaled, y, scaled * y])

    smooth = _local_lines(kernel @ terms, at, np.zeros(len(knots)))
    for _ in range(_ROBUSTNESS_ITERATIONS):
        residuals = np.abs(y - np.interp(x, knots, smooth))
        limit = 6 * np.median(residuals)
        if limit <= 1e-7 * residuals.mean():
            break
        robustness = (1 - np.minimum(residuals / limit, 1) ** 2) ** 2
        smooth = _local_lines(kernel @ (terms * robustness[:, None]), at, smooth)
    return knots, smooth


def _tricube_kernel(x: np.ndarray, knots: np.ndarray) -> np.ndarray:
    distances = np.abs(x - knots[:, None])
    farthest = min(max(int(_SPAN * len(x) + 1e-7), 2), len(x)) - 1
    reach = np.partition(distances, farthest, axis=1)[:, farthest, None]
    # With a reach of zero, the points tied with the knot get all the weight.
    near = np.minimum(distances, reach + 1e-100) / (reach + 1e-100)
    near = 1 - near * near * near
    return near * near * near


def _local_lines(sums: np.ndarray, at: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
    """Each knot's weighted line at that knot, from its sums of 1, x, x², y and xy."""
    weighted = sums[:, 0] > 0
    mean_x, mean_xx, mean_y, mean_xy = sums[:, 1:].T / np.where(weighted, sums[:, 0], 1.0)
    variance = mean_xx - mean_x**2
    slope = (mean_xy - mean_x * mean_y) / np.where(variance > 1e-10, variance, np.inf)
    return np.where(weighted, mean_y + slope * (at - mean_x), otherwise)
