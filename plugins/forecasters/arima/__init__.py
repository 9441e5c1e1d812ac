"""Seasonal ARIMA, with an automatic order search (Shandross et al. 2025, section 2.6.3).

The search is in modules of its own, so that numba is imported only when it runs.
"""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np

import hubcore
from hubcore.numerics import normal_scores, plausible_limit

from .._cadence import following_weekly_reports
from .._reporting import noting_gaps, transformed_reports
from .._series import Transform, interpolated, untransformed

FEWEST_VALUES = 3  # to fit a mean and a variance

Order = tuple[int, int, int] | tuple[int, int, int, int, int, int]


@following_weekly_reports
@noting_gaps()
def arima(
    request: hubcore.ForecastRequest,
    *,
    season: Annotated[
        int | None,
        hubcore.Option(
            "Steps in a seasonal cycle; 1 for none. By default 7 on a daily hub and 1 on a weekly one.",
            minimum=1,
            maximum=366,
        ),
    ] = None,
    transform: Annotated[
        Transform, hubcore.Option("The scale on which the model is fitted.")
    ] = "fourth_root",
    order: Annotated[
        Order | None,
        hubcore.Option(
            "Fit [p,d,q] or [p,d,q,P,D,Q] through statsmodels, and search for no other order.", minimum=0
        ),
    ] = None,
    paths: Annotated[
        int | None,
        hubcore.Option(
            "Give this many sample paths in place of exact quantiles.", minimum=1, maximum=100_000
        ),
    ] = None,
) -> hubcore.Quantiles | hubcore.Paths:
    """Seasonal ARIMA, its order chosen by a stepwise AICc search or else given.

    φ(B) Φ(Bˢ) (1 - B)ᵈ (1 - Bˢ)ᴰ z[t] = c + θ(B) Θ(Bˢ) e[t], for the transformed series z, the lag operator
    B and normal errors e. The search is Hyndman and Khandakar's (2008). Returns quantiles (steps, levels)
    or paths (draws, steps).
    """
    season = season or (7 if request.step_days == 1 else 1)
    values, steps = transformed_reports(request, transform, FEWEST_VALUES)
    if order:
        forecast = fixed_arima(values, order, season, steps)
    else:
        from .search import auto_arima

        forecast = auto_arima(interpolated(values), season, steps)
    if paths:
        drawn = forecast.paths(request.rng.standard_normal((steps, paths)))
        return capped(hubcore.Paths(untransformed(drawn[-request.steps :].T, transform)), request)
    quantiles = forecast.quantiles(request.levels)[-request.steps :]
    return capped(hubcore.Quantiles(untransformed(quantiles, transform)), request)


def capped(
    answer: hubcore.Quantiles | hubcore.Paths, request: hubcore.ForecastRequest
) -> hubcore.Quantiles | hubcore.Paths:
    """Cap the upper tail at the plausible limit and say so, or refuse if half of the forecast passes it.

    On a short series of small counts the search may difference twice, and the tail then explodes.
    """
    limits = plausible_limit(request.series.to_numpy(), request.step_days * np.arange(1, request.steps + 1))
    if isinstance(answer, hubcore.Quantiles):
        limits = limits[:, None]
        share_beyond = np.max((answer.values > limits) * (1 - request.levels))
    else:
        share_beyond = (answer.values > limits).mean(axis=0).max()
    if not share_beyond:
        return answer
    if share_beyond >= 0.5:
        raise hubcore.Refusal("its median grows far past all reports; try transform=none")
    note = "the upper quantiles grew far past all reports, and were capped"
    notes = {request.history.columns[0]: note} if share_beyond >= 0.01 else {}
    return replace(answer, values=np.minimum(answer.values, limits), notes=notes)


@dataclass(frozen=True)
class Gaussian:
    """A jointly normal forecast: the mean and standard deviation at each step, and how the steps covary.

    ``response`` is the effect of a unit shock after 0, 1, 2, ... steps: the ψ weights.
    """

    mean: np.ndarray
    deviation: np.ndarray
    response: np.ndarray

    def quantiles(self, levels: np.ndarray) -> np.ndarray:
        """Return the quantiles, (steps, levels)."""
        return self.mean[:, None] + self.deviation[:, None] * normal_scores(levels)

    def responses(self) -> np.ndarray:
        """The effect on each step (rows) of a unit shock at each step (columns)."""
        steps = np.arange(len(self.mean))
        return np.tril(self.response[steps[:, None] - steps])

    def paths(self, shocks: np.ndarray) -> np.ndarray:
        """The paths that standard normal shocks lead to; both have the shape (steps, draws)."""
        scale = self.deviation / np.sqrt(np.cumsum(self.response**2))
        return self.mean[:, None] + scale[:, None] * self.responses() @ shocks


def fixed_arima(values: np.ndarray, order: Sequence[int], season: int, steps: int) -> Gaussian:
    """Fit the order (p, d, q) or (p, d, q, P, D, Q) through statsmodels, and forecast.

    The model has a mean if nothing is differenced. NaN marks a gap.
    """
    from statsmodels.tsa.arima.model import ARIMA

    p, d, q, seasonal_p, seasonal_d, seasonal_q = (*order, 0, 0, 0)[:6]
    seasonal = (seasonal_p, seasonal_d, seasonal_q, season) if any(order[3:]) else (0, 0, 0, 0)
    if seasonal[3] == 1:
        raise hubcore.HubcoreError(f"order={list(order)} has seasonal terms. Set season to 2 or more.")
    if (seasonal_p and p >= season) or (seasonal_q and q >= season):
        raise hubcore.HubcoreError(f"order={list(order)} has lag {season} twice. Keep p and q below season.")
    reports = values[~np.isnan(values)]
    needed = d + season * seasonal_d + max(p + season * seasonal_p, q + season * seasonal_q, p + q) + 3
    if len(reports) < needed:
        raise hubcore.Refusal(f"order={list(order)} needs {needed} usable reports and has {len(reports)}")
    if np.ptp(reports) == 0:
        return Gaussian(np.full(steps, reports[0]), np.zeros(steps), np.ones(steps))
    scale = reports.std()  # the optimiser and the diffuse start of the filter assume a modest scale
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about starting values; the result is checked below
        try:
            model = ARIMA(values / scale, order=(p, d, q), seasonal_order=seasonal)
            fit = model.fit(method_kwargs={"maxiter": 200}, cov_type="none")
            forecast, response = fit.get_forecast(steps), fit.impulse_responses(steps - 1)
            mean, deviation = forecast.predicted_mean, forecast.se_mean
        except np.linalg.LinAlgError as error:
            raise hubcore.Refusal(
                f"order={list(order)} cannot be fitted ({error}); try a lower one"
            ) from error
    if not np.isfinite([mean, deviation, response]).all():
        raise hubcore.Refusal(f"order={list(order)} cannot be fitted; try a lower one")
    return Gaussian(scale * mean, scale * deviation, response)


@hubcore.hookimpl
def register_forecasters(register: Callable[[hubcore.Forecaster], None]) -> None:
    register(hubcore.Forecaster("arima", arima))
