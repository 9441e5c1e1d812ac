"""Fit and simulate Y[t] = φ[t − 1] Y[t − 1] + ε[t]. Equation numbers are the paper's."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

import hubcore

from .._series import interpolated, untransformed
from .lowess import lowess

Weighting = Literal["unweighted", "equal", "triangular"]

_SHRINKAGES = np.linspace(0, 1, 21)
_MAD_TO_SD = 1.4826
_FEWEST_PAIRS = 4
_LEAST_VARIANCE_SHARE = 0.1
_FASTEST_GROWTH = 3.0  # a step; only keeps the product of ratios finite


@dataclass(frozen=True)
class Fit:
    """What the simulation starts from.

    Attributes
    ----------
    level
        The last report.
    ratios, weights
        The last window of raw ratios, oldest first, and their weights.
    spread
        The standard deviation s of a new raw ratio.
    knots, variances
        The variance of ε at these levels of Y.
    """

    level: float
    ratios: np.ndarray
    weights: np.ndarray
    weighting: Weighting
    shrinkage: float
    spread: float
    knots: np.ndarray
    variances: np.ndarray


def fit(values: np.ndarray, window: int, weighting: Weighting, shrinkage: float | None) -> Fit:
    """Estimate the model from a series with NaN for its gaps. ``shrinkage`` None takes the best fit."""
    known = ~np.isnan(values)
    paired = known[1:] & known[:-1]
    if paired.sum() < _FEWEST_PAIRS:
        raise hubcore.Refusal(
            f"it needs {_FEWEST_PAIRS} pairs of reports in a row, and there are {paired.sum()}"
        )
    filled = interpolated(values)
    before, after = filled[:-1], filled[1:]

    # Eq. (2). A gap carries the trend across it but adds no error; a step up from zero has no ratio.
    raw = np.divide(after, before, out=np.ones(len(after)), where=before > 0)
    padded = np.concatenate([np.ones(window), raw])
    weights = np.arange(1.0, window + 1) if weighting == "triangular" else np.ones(window)
    weights /= weights.sum()
    smoothed = np.correlate(padded, weights)[:-1]  # Eq. (3)

    change, trend = (after - before)[paired], ((smoothed - 1) * before)[paired]
    if shrinkage is None:  # Eq. (4): the part of the sum of squares that depends on λ
        kept = 1 - _SHRINKAGES
        shrinkage = float(_SHRINKAGES[np.argmin(kept**2 * (trend @ trend) - 2 * kept * (trend @ change))])
    knots, variances = _variances(after[paired], (change - (1 - shrinkage) * trend) ** 2)
    return Fit(
        level=float(filled[-1]),
        ratios=padded[-window:],
        weights=weights,
        weighting=weighting,
        shrinkage=shrinkage,
        spread=_spread(np.where(paired & (before > 0), raw, np.nan)),
        knots=knots,
        variances=variances,
    )


def _spread(ratios: np.ndarray) -> float:
    changes = np.diff(ratios)
    changes = changes[~np.isnan(changes)]
    if not len(changes):
        return 0.0
    return float(_MAD_TO_SD * np.median(np.abs(changes - np.median(changes))) / np.sqrt(2))


def _variances(levels: np.ndarray, squared_errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    knots, smooth = lowess(levels, squared_errors)
    # Where most errors are zero the robust fit is zero too, though counts do still move there.
    low = squared_errors[levels <= np.median(levels)].mean() or squared_errors.mean()
    return knots, np.maximum(smooth, _LEAST_VARIANCE_SHARE * low)


def simulate(fitted: Fit, steps: int, paths: int, rng: np.random.Generator) -> np.ndarray:
    """Paths (paths, steps) after the last report: a random trend plus accumulated errors."""
    ratios = fitted.shrinkage + (1 - fitted.shrinkage) * _smoothed_ratios(fitted, steps, paths, rng)
    trend = fitted.level * np.cumprod(np.clip(ratios, 0.0, _FASTEST_GROWTH), axis=0)
    errors = np.sqrt(np.interp(trend, fitted.knots, fitted.variances)) * rng.standard_normal((steps, paths))
    return untransformed(trend + np.cumsum(errors, axis=0), "none").T


def _smoothed_ratios(fitted: Fit, steps: int, paths: int, rng: np.random.Generator) -> np.ndarray:
    """(steps, paths). Each step draws a raw ratio around the last smoothed one, and drops another."""
    window = len(fitted.ratios)
    noise = fitted.spread * rng.standard_normal((steps - 1, paths))
    raw = np.empty((window + steps - 1, paths))
    raw[:window] = fitted.ratios[:, None]
    smoothed = np.empty((steps, paths))
    smoothed[0] = fitted.weights @ fitted.ratios
    if fitted.weighting == "unweighted":
        cells = raw.reshape(-1)
        dropped = rng.integers(window, size=(steps - 1, paths)) * paths + np.arange(paths)
        for step in range(steps - 1):
            new = smoothed[step] + noise[step]
            smoothed[step + 1] = smoothed[step] + (new - cells[dropped[step]]) / window
            cells[dropped[step]] = new
    else:
        for step in range(steps - 1):
            raw[window + step] = smoothed[step] + noise[step]
            smoothed[step + 1] = fitted.weights @ raw[step + 1 : step + 1 + window]
    return smoothed
