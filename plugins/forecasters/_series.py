"""Cleaning and transforms that several forecasters share."""

from typing import Literal

import numpy as np

from ._reporting import absurd

Transform = Literal["none", "sqrt", "fourth_root", "log"]

_POWERS = {"sqrt": 0.5, "fourth_root": 0.25}
_LARGEST = 1e12  # beyond any count; keeps an exploding path finite
_NEIGHBOURS = 7
_FALSE_ZERO_LEVEL = 10.0  # a Poisson count with this mean is zero once in 22,000 reports


def transformed(values: np.ndarray, transform: Transform) -> np.ndarray:
    """Values on a scale with steadier variance. ``log`` is ln(x + 1)."""
    if transform == "none":
        return np.array(values, dtype=float)
    values = np.maximum(values, 0.0)
    return np.log1p(values) if transform == "log" else values ** _POWERS[transform]


def untransformed(values: np.ndarray, transform: Transform) -> np.ndarray:
    """The inverse of ``transformed``, never below zero and never infinite."""
    largest = float(transformed(np.array(_LARGEST), transform))
    values = np.clip(values, 0.0, largest)
    if transform == "none":
        return values
    return np.expm1(values) if transform == "log" else values ** (1 / _POWERS[transform])


def with_gaps_marked(values: np.ndarray) -> np.ndarray:
    """A copy with NaN for negative corrections, absurd values, and zeros that their neighbours rule out.

    A run of zeros is a gap if the reports on each side that has any are typically 10 or more. Zeros among
    small counts are true.
    """
    marked = np.where((values < 0) | absurd(values), np.nan, values).astype(float)
    if marked.all():
        return marked
    reported = np.flatnonzero(~np.isnan(marked))
    reports = marked[reported]
    edges = np.flatnonzero(np.diff(reports == 0, prepend=False, append=False))
    for start, stop in edges.reshape(-1, 2):
        sides = (reports[max(0, start - _NEIGHBOURS) : start], reports[stop : stop + _NEIGHBOURS])
        levels = [sorted(side.tolist())[(len(side) - 1) // 2] for side in sides if len(side)]
        if levels and min(levels) >= _FALSE_ZERO_LEVEL:
            marked[reported[start:stop]] = np.nan
    return marked


def interpolated(values: np.ndarray) -> np.ndarray:
    """A copy with NaN filled linearly, and held flat at the ends. Zeros if nothing is known."""
    known = np.flatnonzero(~np.isnan(values))
    return np.interp(np.arange(len(values)), known, values[known]) if len(known) else np.zeros(len(values))


def with_backlogs_spread(values: np.ndarray) -> np.ndarray:
    """A copy of reported counts with each run of zeros averaged with the report that ends it.

    A negative correction repeats the report before it. Zeros at the very end are unreported, so
    they become NaN, unless nothing but zeros was ever reported. Gaps stay NaN.
    """
    spread = np.full(len(values), np.nan)
    reported = np.flatnonzero(~np.isnan(values))
    reports = values[reported]
    closing = np.flatnonzero(reports)
    if not len(closing):
        return values.astype(float)
    lengths = np.diff(closing, prepend=-1)
    averaged = np.repeat(reports[closing] / lengths, lengths)
    latest_valid = np.maximum.accumulate(np.where(averaged < 0, 0, np.arange(len(averaged))))
    spread[reported[: len(averaged)]] = np.maximum(averaged[latest_valid], 0.0)
    return spread


def trailing_mean(values: np.ndarray, window: int) -> np.ndarray:
    """The mean of the known values among each one and the ``window - 1`` before it; NaN if there are none."""
    known = ~np.isnan(values)
    ones = np.ones(min(window, len(values)))
    sums, counts = (np.convolve(part, ones)[: len(values)] for part in (np.where(known, values, 0.0), known))
    return np.divide(sums, counts, out=np.full(len(values), np.nan), where=counts > 0)
