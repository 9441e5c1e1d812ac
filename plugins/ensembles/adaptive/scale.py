"""The fourth-root scale, on which small and large values have errors of a similar size."""

import numpy as np


def root(values: np.ndarray) -> np.ndarray:
    """The fourth root with the value's sign, so that any target has one."""
    return np.copysign(np.sqrt(np.sqrt(np.abs(values))), values)


def unroot(roots: np.ndarray) -> np.ndarray:
    return np.copysign(np.square(np.square(roots)), roots)


def quantile_at(quantiles: np.ndarray, levels: np.ndarray, wanted: np.ndarray | float) -> np.ndarray:
    """(..., wanted) from quantiles (..., levels), interpolated linearly and held flat beyond the ends."""
    position = np.atleast_1d(np.interp(wanted, levels, np.arange(len(levels))))
    below, above = (quantiles[..., side(position).astype(int)] for side in (np.floor, np.ceil))
    return below + (position % 1) * (above - below)


def interval_width(quantiles: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """(...): the width of the central 50% interval of quantiles (..., levels)."""
    return np.diff(quantile_at(quantiles, levels, np.array([0.25, 0.75])))[..., 0]
