"""SARIX (Reich et al. 2023): a Bayesian seasonal autoregression, with cases as a leading indicator."""

import datetime as dt
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np

import hubcore
from hubcore.numerics import day_numbers

from ._cadence import following_weekly_reports
from ._reporting import Dated, noting_gaps, required_signal, usable_reports
from ._series import (
    WEEK,
    bounded,
    interpolated,
    trailing_mean,
    transformed,
    untransformed,
    with_backlogs_spread,
)

_SEASONS = {1: 7, 7: 52}  # by the days in a step
_DEFAULT_ORDERS = {1: (1, 1, 1, 0), 7: (2, 1, 0, 0)}
_MOST_LAGS = 28


@following_weekly_reports
@noting_gaps()
def sarix(
    request: hubcore.ForecastRequest,
    *,
    order: Annotated[
        tuple[int, int, int, int] | None,
        hubcore.Option(
            "[p, d, P, D]: lags, differences, seasonal lags, seasonal differences. A season is 7 days or "
            "52 weeks. Default: [1, 1, 1, 0] on a daily hub, [2, 1, 0, 0] on a weekly one."
        ),
    ] = None,
    indicator: Annotated[
        str | None, hubcore.Option("A signal that may lead the target, such as cases.", signal=True)
    ] = None,
    smooth: Annotated[bool, hubcore.Option("Take a trailing 7-day mean of a daily indicator.")] = True,
    start: Annotated[dt.date | None, hubcore.Option("The first date to train on. Default: all.")] = None,
    paths: Annotated[int, hubcore.Option("Sample paths to draw.", minimum=1, maximum=100_000)] = 1000,
) -> hubcore.Paths:
    """Reich et al.'s Bayesian seasonal autoregression on fourth roots, with an optional leading indicator.

    After differencing, y[t] = Σ a[l] y[t-l] + Σ b[l] x[t-l] + e[t] and x[t] = Σ c[l] x[t-l] + u[t], over the
    lags l of the order, with normal errors (Reich et al. 2023). Returns paths (draws, steps).
    """
    chosen = _checked_order(order or _DEFAULT_ORDERS[request.step_days], _SEASONS[request.step_days])
    series, silent_steps = model_inputs(request, indicator, smooth, start)
    if series.shape[1] > 1 and not np.ptp(series[-1]):  # an exact fit has no proper posterior
        roots = np.full((paths, request.steps), series[-1, -1])
    else:
        roots = sample_paths(series, chosen, silent_steps + request.steps, paths, request.rng)[
            :, silent_steps:
        ]
    drawn = untransformed(roots, "fourth_root")
    return hubcore.Paths(bounded(drawn, series[-1].max() ** 4, "try a lower order, or d = 1"))


def _checked_order(order: tuple[int, int, int, int], season: int) -> "SarixOrder":
    p, d, seasonal_p, seasonal_d = order
    if min(order) < 0 or max(d, seasonal_d) > 2 or not 0 < p + seasonal_p <= _MOST_LAGS:
        raise hubcore.HubcoreError(
            f"order={list(order)} is not valid. Give [p, d, P, D] with p + P from 1 to {_MOST_LAGS}, "
            "and d and D from 0 to 2"
        )
    return SarixOrder(p, d, seasonal_p, seasonal_d, season)


# From reported counts to the series that the model sees


def model_inputs(
    request: hubcore.ForecastRequest, indicator: str | None, smooth: bool, start: dt.date | None
) -> tuple[np.ndarray, int]:
    """Fourth roots (signals, dates) with the target last, and the steps since its last usable report."""
    target, silent_steps = usable_reports(request)
    days = day_numbers(request.history.index).astype(int)[: len(target)]
    first_day = days[0] if start is None else np.datetime64(start, "D").astype(np.int64)
    leading = []
    if indicator is not None:
        leading = [corrected_indicator(required_signal(request, indicator), smooth)]
        first_day = max(first_day, leading[0].days[0])
    usable = np.flatnonzero(~np.isnan(target) & (days >= first_day))
    if not len(usable):
        raise hubcore.Refusal(f"there is no usable report from {first_day.astype('datetime64[D]')} on")
    span = slice(usable[0], None)
    series = [np.interp(days[span], signal.days, signal.values) for signal in leading]
    series.append(interpolated(target[span]))
    return np.array([_fourth_root(values) for values in series]), silent_steps


def corrected_indicator(signal: Dated, smooth: bool) -> Dated:
    """Spread the signal's backlogs over their days, fill unreported days, and take a 7-day mean."""
    values = interpolated(with_backlogs_spread(signal.values))
    if not (smooth and signal.daily):
        return Dated(signal.days, values)
    whole_weeks = slice(min(WEEK, len(values)) - 1, None)
    return Dated(signal.days[whole_weeks], trailing_mean(values, WEEK)[whole_weeks])


def _fourth_root(values: np.ndarray) -> np.ndarray:
    """Take fourth roots, with stray zeros as 1 as in the paper. Small counts and rates keep their zeros."""
    if not values.all() and np.quantile(values, 0.1) > 1:
        values = np.where(values > 0, values, 1.0)
    return transformed(values, "fourth_root")


# Gibbs sampling for regressions whose coefficients share one prior scale:
#
#     y[e] ~ Normal(X[e] β[e], σ[e]²),   β ~ Normal(0, τ²),   τ, σ[e] ~ half-Cauchy(1)
#
# A half-Cauchy scale is a mixture of inverse gammas (Makalic and Schmidt 2016), so every conditional
# is a standard distribution. In the eigenbasis of XᵀX the coefficients are independent given the
# scales, so a sweep costs nothing that grows with the series, and chains run side by side.


_CHAINS = 100
_WARM_UP_SWEEPS = 20
_SMALLEST_VARIANCE = 1e-16  # an exact fit has no proper posterior


@dataclass(frozen=True)
class Posterior:
    """Posterior draws along the last axis: β for each regression, σ (regressions, draws), and τ."""

    coefficients: list[np.ndarray]
    noise_scales: np.ndarray
    prior_scale: np.ndarray


@dataclass(frozen=True)
class _Rotated:
    """A regression in the eigenbasis of XᵀX, with its least-squares solution and residual sum of squares."""

    basis: np.ndarray
    eigenvalues: np.ndarray
    solution: np.ndarray
    least_squares: float


def _rotated(predictors: np.ndarray, outcome: np.ndarray) -> _Rotated:
    eigenvalues, basis = np.linalg.eigh(predictors.T @ predictors)
    informed = eigenvalues > 1e-13 * eigenvalues[-1]
    solution = (outcome @ predictors @ basis) / np.where(informed, eigenvalues, np.inf)
    residuals = outcome - predictors @ (basis @ solution)
    return _Rotated(basis, np.where(informed, eigenvalues, 0.0), solution, residuals @ residuals)


def sample_posterior(
    regressions: Sequence[tuple[np.ndarray, np.ndarray]], draws: int, rng: np.random.Generator
) -> Posterior:
    """Draw from the posterior of regressions, each given as predictors (n, k) and an outcome (n,).

    Neighbouring draws come from different chains.
    """
    rotated = [_rotated(*regression) for regression in regressions]
    eigenvalues = np.concatenate([one.eigenvalues for one in rotated])[:, None]
    solution = np.concatenate([one.solution for one in rotated])[:, None]
    owner = np.repeat(np.arange(len(rotated)), [len(one.solution) for one in rotated])
    curvature = (owner == np.arange(len(rotated))[:, None]) * eigenvalues.T
    least_squares = np.array([[one.least_squares] for one in rotated])

    # Rows of ``variances`` are each σ², then τ². ``counts`` are the normal terms that each one scales.
    counts = np.array([*(len(outcome) for _, outcome in regressions), len(solution)])[:, None]
    squares = np.repeat(np.vstack([least_squares, solution.T @ solution + 1e-4]), _CHAINS, axis=1)
    variances = np.maximum(squares / counts, _SMALLEST_VARIANCE)

    sweeps = _WARM_UP_SWEEPS - (-draws // _CHAINS)
    normals = rng.standard_normal((sweeps, len(solution), _CHAINS))
    exponentials = rng.standard_exponential((sweeps, *variances.shape))
    gammas = np.stack([rng.standard_gamma((n + 1) / 2, (sweeps, _CHAINS)) for n in counts[:, 0]], axis=1)
    drawn_coefficients, drawn_variances = [], []
    for normal, exponential, gamma in zip(normals, exponentials, gammas, strict=True):
        inverses = 1 / variances
        information = eigenvalues * inverses.take(owner, axis=0)
        precision = information + inverses[-1]
        coefficients = (information * solution + np.sqrt(precision) * normal) / precision
        squares[:-1] = least_squares + curvature @ (coefficients - solution) ** 2
        squares[-1] = (coefficients * coefficients).sum(axis=0)
        variances = np.maximum((exponential / (1 + inverses) + squares / 2) / gamma, _SMALLEST_VARIANCE)
        drawn_coefficients.append(coefficients)
        drawn_variances.append(variances)

    coefficients = np.hstack(drawn_coefficients[_WARM_UP_SWEEPS:])[:, :draws]
    scales = np.sqrt(np.hstack(drawn_variances[_WARM_UP_SWEEPS:])[:, :draws])
    return Posterior(
        [one.basis @ coefficients[owner == index] for index, one in enumerate(rotated)],
        scales[:-1],
        scales[-1],
    )


# The vector autoregression: each series depends on its own past and on that of the series before it


_SPARE_ROWS = 8  # beyond one a coefficient; with fewer, many of the posterior's draws are explosive
_FEWEST_ROWS = 10
_ROWS_A_COEFFICIENT = 2


@dataclass(frozen=True)
class SarixOrder:
    """The paper's (p, d, P, D), and the steps in a season."""

    p: int
    d: int
    seasonal_p: int
    seasonal_d: int
    season: int

    @property
    def lags(self) -> np.ndarray:
        """The lags in the model: 1..p, and sL..sL+p for L = 1..P."""
        starts = self.season * np.arange(self.seasonal_p + 1)
        return np.unique(starts[:, None] + np.arange(self.p + 1))[1:]

    @property
    def differences(self) -> list[int]:
        """The lag of each differencing, in turn."""
        return [1] * self.d + [self.season] * self.seasonal_d


def differenced(series: np.ndarray, order: SarixOrder) -> list[np.ndarray]:
    """Return ``series`` (signals, dates), followed by the result of each differencing."""
    stages = [series]
    for lag in order.differences:
        stages.append(stages[-1][:, lag:] - stages[-1][:, :-lag])
    return stages


def regressions(stationary: np.ndarray, lags: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return each series' predictors (lags of it and of the series before it) with its own values."""
    rows = np.arange(lags[-1], stationary.shape[1])
    lagged = [series[rows[:, None] - lags] for series in stationary]
    return [(np.hstack(lagged[: index + 1]), series[rows]) for index, series in enumerate(stationary)]


def sample_paths(
    series: np.ndarray, order: SarixOrder, steps: int, paths: int, rng: np.random.Generator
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


@hubcore.hookimpl
def register_forecasters(register: Callable[[hubcore.Forecaster], None]) -> None:
    register(hubcore.Forecaster("sarix", sarix))
