"""The seasonal vector autoregression: each series depends on its own past and on that of those before it."""

from dataclasses import dataclass

import numpy as np

import hubcore

from .posterior import Posterior, sample_posterior

_SPARE_ROWS = 8  # beyond one a coefficient; with fewer, many of the posterior's draws are explosive
_FEWEST_ROWS = 10
_ROWS_A_COEFFICIENT = 2


@dataclass(frozen=True)
class Order:
    """The paper's (p, d, P, D), and the steps in a season."""

    p: int
    d: int
    seasonal_p: int
    seasonal_d: int
    season: int

    @property
    def lags(self) -> np.ndarray:
        """1..p, and sL..sL+p for L = 1..P."""
        starts = self.season * np.arange(self.seasonal_p + 1)
        return np.unique(starts[:, None] + np.arange(self.p + 1))[1:]

    @property
    def differences(self) -> list[int]:
        """The lag of each differencing, in turn."""
        return [1] * self.d + [self.season] * self.seasonal_d


def differenced(series: np.ndarray, order: Order) -> list[np.ndarray]:
    """``series`` (signals, dates), then the result of each differencing."""
    stages = [series]
    for lag in order.differences:
        stages.append(stages[-1][:, lag:] - stages[-1][:, :-lag])
    return stages


def regressions(stationary: np.ndarray, lags: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each series, the lags of the series up to it (by series, then lag) and its own values."""
    rows = np.arange(lags[-1], stationary.shape[1])
    lagged = [series[rows[:, None] - lags] for series in stationary]
    return [(np.hstack(lagged[: index + 1]), series[rows]) for index, series in enumerate(stationary)]


def sample_paths(
    series: np.ndarray, order: Order, steps: int, paths: int, rng: np.random.Generator
) -> np.ndarray:
    """Posterior predictive paths (paths, steps) of the last of ``series`` (signals, dates)."""
    lags = order.lags
    coefficients = len(series) * len(lags)
    rows = max(_FEWEST_ROWS, _ROWS_A_COEFFICIENT * coefficients, coefficients + _SPARE_ROWS)
    needed = sum(order.differences) + lags[-1] + rows
    if series.shape[1] < needed:
        raise hubcore.Refusal(
            f"this order needs {needed} reports, and there are {series.shape[1]}; a lower order needs fewer"
        )
    *stages, stationary = differenced(series, order)
    posterior = sample_posterior(regressions(stationary, lags), paths, rng)
    future = _simulated(stationary, lags, posterior, steps, rng)
    for stage, lag in zip(stages[::-1], order.differences[::-1], strict=True):
        for step in range(steps):
            future[step] += future[step - lag] if step >= lag else stage[-1, step - lag]
    return future.T


def _simulated(
    stationary: np.ndarray, lags: np.ndarray, posterior: Posterior, steps: int, rng: np.random.Generator
) -> np.ndarray:
    """(steps, draws) of the last series, one path for each draw of the parameters."""
    (signals, draws), memory = posterior.noise_scales.shape, lags[-1]
    values = np.empty((signals, memory + steps, draws))
    values[:, :memory] = stationary[:, -memory:, None]
    values[:, memory:] = posterior.noise_scales[:, None] * rng.standard_normal((signals, steps, draws))
    for now in range(memory, memory + steps):
        lagged = values[:, now - lags].reshape(-1, draws)
        for index, coefficients in enumerate(posterior.coefficients):
            values[index, now] += np.einsum("kd,kd->d", coefficients, lagged[: len(coefficients)])
    return values[-1, memory:]
