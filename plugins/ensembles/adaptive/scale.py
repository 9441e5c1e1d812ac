"""The square-root scale, on which small and large counts have errors of a more even size."""

import numpy as np


def root(values: np.ndarray) -> np.ndarray:
    """The square root with the value's sign, so that any target has one."""
    return np.copysign(np.sqrt(np.abs(values)), values)


def square(roots: np.ndarray) -> np.ndarray:
    return roots * np.abs(roots)


def at_levels(quantiles: np.ndarray, levels: np.ndarray, wanted: np.ndarray | float) -> np.ndarray:
    """(..., wanted) from quantiles (..., levels), interpolated linearly and held flat beyond the ends."""
    position = np.atleast_1d(np.interp(wanted, levels, np.arange(len(levels))))
    below, above = (quantiles[..., side(position).astype(int)] for side in (np.floor, np.ceil))
    return below + (position % 1) * (above - below)
