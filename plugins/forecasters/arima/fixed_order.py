"""An ARIMA model of a given order, through statsmodels."""

import warnings
from collections.abc import Sequence

import numpy as np
from statsmodels.tsa.arima.model import ARIMA

import hubcore

from .gaussian import Gaussian


def fixed_arima(values: np.ndarray, order: Sequence[int], season: int, steps: int) -> Gaussian:
    """Fit (p, d, q) or (p, d, q, P, D, Q), with a mean if nothing is differenced. NaN marks a gap."""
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
