"""How often to difference a series: by the strength of its season, then by the KPSS test."""

import math
from collections.abc import Sequence

import numpy as np

from .kernel import compiled

_STRONG_SEASON = 0.64
_KPSS_5_PERCENT = 0.463
_MOST_DIFFERENCES = 2
_SEASONAL_WINDOW = 11  # cycles, as in R's forecast::mstl


def differencing_lags(values: np.ndarray, season: int) -> tuple[int, ...]:
    """The lag of each difference to take: ``season`` at most once, then 1 at most twice."""
    values = values / (np.abs(values).max() or 1.0)
    lags = []
    if len(values) > 2 * season > 2 and seasonal_strength(values, season) > _STRONG_SEASON:
        lags.append(season)
    while lags.count(1) < _MOST_DIFFERENCES and kpss(differenced(values, lags)) > _KPSS_5_PERCENT:
        lags.append(1)
    return tuple(lags)


def differenced(values: np.ndarray, lags: Sequence[int]) -> np.ndarray:
    for lag in lags:
        values = values[lag:] - values[:-lag]
    return values


def is_constant(values: np.ndarray) -> bool:
    """Tell whether values of about unit scale are all equal, apart from rounding."""
    return bool(values.max() - values.min() < 1e-9)


def kpss(values: np.ndarray) -> float:
    """The statistic of Kwiatkowski et al. (1992) against a stationary level; 0 for a constant."""
    if is_constant(values):
        return 0.0
    count = len(values)
    centred = values - values.sum() / count
    lags = int(3 * math.sqrt(count) / 13)
    moving_sums = np.convolve(centred, np.ones(lags + 1))  # their squares carry Bartlett's weights
    sums = centred.cumsum()
    return float(sums @ sums * (lags + 1) / (count * (moving_sums @ moving_sums)))


def seasonal_strength(values: np.ndarray, season: int) -> float:
    """The share of the detrended variance that is seasonal, by STL (Cleveland et al. 1990)."""
    seasonal, trend = _stl(values, season)
    detrended = values - trend
    return 0.0 if is_constant(detrended) else float(1 - (detrended - seasonal).var() / detrended.var())


@compiled
def _local_fit(values: np.ndarray, at: int, window: int, sloped: bool) -> float:
    """The tricube-weighted level or line through the ``window`` values nearest to ``at``."""
    count = len(values)
    first = max(0, min(at - window // 2, count - window))
    near = values[first : first + window]
    reach = max(at - first, first + len(near) - 1 - at) + max(0, window - count) // 2
    mass = moment = spread = level = tilt = 0.0
    per_step = 1 / reach
    for t in range(len(near)):
        x = (t + first - at) * per_step
        weight = (1 - abs(x) ** 3) ** 3
        mass += weight
        moment += weight * x
        spread += weight * x * x
        level += weight * near[t]
        tilt += weight * x * near[t]
    determinant = mass * spread - moment * moment
    return (spread * level - moment * tilt) / determinant if sloped and determinant > 1e-9 else level / mass


@compiled
def _loess(values: np.ndarray, window: int) -> np.ndarray:
    """Local lines, fitted every tenth of a window and joined."""
    result = np.empty(len(values))
    result[0] = _local_fit(values, 0, window, True)
    jump = (window + 9) // 10
    for left in range(0, len(values) - 1, jump):
        right = min(left + jump, len(values) - 1)
        slope = (_local_fit(values, right, window, True) - result[left]) / (right - left)
        for t in range(left, right):
            result[t + 1] = result[t] + slope
    return result


@compiled
def _moving_average(values: np.ndarray, window: int) -> np.ndarray:
    result = np.empty(len(values) - window + 1)
    total = 0.0
    for t in range(len(values)):
        total += values[t]
        if t >= window - 1:
            result[t - window + 1] = total / window
            total -= values[t - window + 1]
    return result


@compiled
def _stl(values: np.ndarray, season: int) -> tuple[np.ndarray, np.ndarray]:
    """The seasonal part and the trend, after two passes without robustness weights."""
    count = len(values)
    seasonal, trend, work = np.zeros(count), np.zeros(count), np.zeros(count)
    cycles = np.zeros(count + 2 * season)  # one cycle longer at each end
    for _ in range(2):
        for phase in range(season):
            same_phase = work[: (count - phase + season - 1) // season]
            for i in range(len(same_phase)):
                same_phase[i] = values[phase + i * season] - trend[phase + i * season]
            for i in range(len(same_phase) + 2):
                cycles[phase + i * season] = _local_fit(same_phase, i - 1, _SEASONAL_WINDOW, False)
        slow = _moving_average(_moving_average(_moving_average(cycles, season), season), 3)
        slow = _loess(slow, (season + 1) | 1)
        for t in range(count):
            seasonal[t] = cycles[t + season] - slow[t]
            work[t] = values[t] - seasonal[t]
        trend = _loess(work, math.ceil(1.5 * season / (1 - 1.5 / _SEASONAL_WINDOW)) | 1)
    return seasonal, trend
