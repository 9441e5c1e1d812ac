"""COVIDNearTerm (Olshen et al. 2021): a smoothed daily ratio, bootstrapped."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np

import hubcore

from ._cadence import following_weekly_reports
from ._reporting import noting_gaps, usable_reports
from ._series import bounded, interpolated, untransformed

Weighting = Literal["unweighted", "equal", "triangular"]


@following_weekly_reports
@noting_gaps()
def covidnearterm(
    request: hubcore.ForecastRequest,
    *,
    window: Annotated[
        int, hubcore.Option("Days of ratios to average; whole weeks on a weekly hub.", minimum=1, maximum=366)
    ] = 14,
    weighting: Annotated[
        Weighting,
        hubcore.Option(
            "How the ratios are averaged along a path. unweighted replaces a random one each day. equal and "
            "triangular replace the oldest, and triangular gives newer ones more weight."
        ),
    ] = "unweighted",
    shrinkage: Annotated[
        float | None,
        hubcore.Option("From 0 (the full trend) to 1 (none). Default: the best fit.", minimum=0, maximum=1),
    ] = None,
    paths: Annotated[int, hubcore.Option("Sample paths to draw.", minimum=1, maximum=100_000)] = 1000,
) -> hubcore.Paths:
    """Olshen et al.'s autoregression on smoothed day-to-day ratios, made for a hospital census.

    y[t] = φ[t-1] y[t-1] + e[t], where φ = λ + (1 - λ) × the window's mean of y[t] / y[t-1] and the variance
    of e depends on the level (Olshen et al. 2021). Returns paths (draws, steps).
    """
    values, silent_steps = usable_reports(request)
    fitted = fit(values, -(-window // request.step_days), weighting, shrinkage)
    drawn = simulate(fitted, silent_steps + request.steps, paths, request.rng)
    return hubcore.Paths(
        bounded(drawn[:, silent_steps:], np.nanmax(values), "it suits a smooth series, such as a census")
    )


# Fitting and simulating Y[t] = φ[t − 1] Y[t − 1] + ε[t]. Equation numbers are the paper's.


_SHRINKAGES = np.linspace(0, 1, 21)
_MAD_TO_SD = 1.4826
_FEWEST_PAIRS = 4
_LEAST_VARIANCE_SHARE = 0.1
_FASTEST_GROWTH = 3.0  # a step; only keeps the product of ratios finite


@dataclass(frozen=True)
class RatioFit:
    """The fitted model, from which the simulation starts.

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


def fit(values: np.ndarray, window: int, weighting: Weighting, shrinkage: float | None) -> RatioFit:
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
    if shrinkage is None:  # the λ of Eq. (4), by the part of the sum of squares that depends on it
        kept = 1 - _SHRINKAGES
        shrinkage = float(_SHRINKAGES[np.argmin(kept**2 * (trend @ trend) - 2 * kept * (trend @ change))])
    knots, variances = _variances(after[paired], (change - (1 - shrinkage) * trend) ** 2)
    return RatioFit(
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
    """Estimate the standard deviation of a raw ratio robustly, from the changes between ratios."""
    changes = np.diff(ratios)
    changes = changes[~np.isnan(changes)]
    if not len(changes):
        return 0.0
    return float(_MAD_TO_SD * np.median(np.abs(changes - np.median(changes))) / np.sqrt(2))


def _variances(levels: np.ndarray, squared_errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return levels, and the error variance at each, from a lowess curve of the squared errors."""
    knots, smooth = lowess(levels, squared_errors)
    # Where most errors are zero the robust fit is zero too, though counts do still move there.
    low = squared_errors[levels <= np.median(levels)].mean() or squared_errors.mean()
    return knots, np.maximum(smooth, _LEAST_VARIANCE_SHARE * low)


def simulate(fitted: RatioFit, steps: int, paths: int, rng: np.random.Generator) -> np.ndarray:
    """Paths (paths, steps) after the last report: a random trend plus accumulated errors."""
    ratios = fitted.shrinkage + (1 - fitted.shrinkage) * _smoothed_ratios(fitted, steps, paths, rng)
    trend = fitted.level * np.cumprod(np.clip(ratios, 0.0, _FASTEST_GROWTH), axis=0)
    errors = np.sqrt(np.interp(trend, fitted.knots, fitted.variances)) * rng.standard_normal((steps, paths))
    return untransformed(trend + np.cumsum(errors, axis=0), "none").T


def _smoothed_ratios(fitted: RatioFit, steps: int, paths: int, rng: np.random.Generator) -> np.ndarray:
    """Simulate smoothed ratios (steps, paths). Each step adds a random raw ratio and drops an old one."""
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


# Robust locally weighted regression (lowess), with all local fits as one matrix product.
# statsmodels has the same smoother, but it alone would take longer than the rest of a forecast.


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


@hubcore.hookimpl
def register_forecasters(register: Callable[[hubcore.Forecaster], None]) -> None:
    register(hubcore.Forecaster("covidnearterm", covidnearterm))
