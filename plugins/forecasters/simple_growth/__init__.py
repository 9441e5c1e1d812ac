"""CalCAT's Simple Growth model, as we read it from White et al. (2023), Table 1."""

from collections.abc import Callable
from typing import Annotated, Literal

import numpy as np

import hubcore
from hubcore.numerics import day_numbers

from .._cadence import following_weekly_reports
from .._reporting import Dated, recent_signal, required_signal, usable_reports
from .._series import (
    ERROR_DAYS,
    WEEK,
    bounded,
    count_unit,
    quantiles_from_past_errors,
    trailing_mean,
    untransformed,
)
from .hospital import implied_admissions, projected_cases, projected_census
from .inputs import cases_from_signal, cases_from_target, latest_r, on_calendar
from .reproduction import confirmed, estimated_r, generation_weights, growth_rate

_FEWEST_DAYS = 14
_FEWEST_REPORTS = 3
_PRIOR_CASES = 2.0  # a day, added to the counts: the prior that draws R towards 1 where cases are few


@following_weekly_reports
def simple_growth(
    request: hubcore.ForecastRequest,
    *,
    measure: Annotated[
        Literal["census", "admissions"],
        hubcore.Option("Whether the target counts patients in hospital or new ones."),
    ] = "census",
    cases: Annotated[
        str | None,
        hubcore.Option("The signal of cases. Without it, the target's own growth is used.", signal=True),
    ] = "cases",
    r_effective: Annotated[
        str | None, hubcore.Option("A signal of R-effective. Default: estimate it from cases.", signal=True)
    ] = None,
    confirm_days: Annotated[
        int,
        hubcore.Option(
            "Estimated growth counts only as far as it held this long ago too.", minimum=0, maximum=60
        ),
    ] = 7,
    severity: Annotated[
        float | None,
        hubcore.Option("The share of cases admitted. Default: as in the last window.", minimum=0, maximum=1),
    ] = None,
    stay_days: Annotated[float, hubcore.Option("Mean length of stay.", minimum=1, maximum=365)] = 10.0,
    lag_days: Annotated[int, hubcore.Option("From a case to its admission.", minimum=0, maximum=60)] = 7,
    generation_days: Annotated[
        float, hubcore.Option("Mean generation interval.", minimum=1, maximum=60)
    ] = 5.0,
    generation_sd_days: Annotated[
        float, hubcore.Option("Its standard deviation.", minimum=0.1, maximum=30)
    ] = 2.0,
    window: Annotated[
        int, hubcore.Option("Days over which severity is calibrated.", minimum=1, maximum=365)
    ] = 14,
) -> hubcore.Quantiles:
    """Cases grow at the rate that R-effective implies; a fixed share is admitted and stays a fixed time.

    cases[T+h] = cases[T] exp(r h), where 1 / R = Σ w[k] exp(-r k) over the generation interval w (Wallinga
    and Lipsitch 2007). admissions[t] = severity × cases[t - lag], and census[t] = (1 - 1 / stay) census[t-1]
    + admissions[t]. Returns (steps, levels).
    """
    step = request.step_days
    observed, silent_steps = usable_reports(request, max(_FEWEST_REPORTS, _FEWEST_DAYS // step))
    days = day_numbers(request.history.index).astype(int)[: len(observed)]
    calendar = np.arange(days[0], days[-1] + 1)
    summed_days = step if measure == "admissions" else 1  # a weekly census is still one day's count
    target = on_calendar(Dated(days, observed / summed_days), calendar)

    signal = recent_signal(request, cases) if cases else None
    leading = cases_from_signal(signal, calendar) if signal else None
    if leading is None:
        if severity is not None:
            raise hubcore.Refusal("a fixed severity needs a signal with recent cases")
        leading, lag_days = cases_from_target(target, step), 0
    elif summed_days == WEEK:
        lag_days += WEEK // 2  # a week's admissions centre on its fourth day
    with_prior = leading.values + _PRIOR_CASES * count_unit(observed)

    weights = generation_weights(generation_days, generation_sd_days)
    reproduction = confirmed(estimated_r(with_prior, weights), confirm_days)
    if r_effective is not None:
        reported = latest_r(required_signal(request, r_effective), calendar)
        reproduction = np.where(np.isnan(reported), reproduction, reported)

    observed = observed[-ERROR_DAYS // step :]
    origins = np.arange(0, len(calendar), step)[-len(observed) :]
    offsets = np.arange(1 - window, (silent_steps + request.steps) * step + 1) + leading.age - lag_days
    source = with_prior if severity is None else leading.values
    lagged = projected_cases(source, growth_rate(reproduction, weights), origins, offsets)
    if severity is None:
        admitted = implied_admissions(target, stay_days) if measure == "census" else target
        shares = trailing_mean(admitted, window)[origins].clip(0) / lagged[:, :window].mean(axis=1)
    else:
        shares = np.full(len(origins), severity)
    daily = shares[:, None] * lagged[:, window:]
    if measure == "census":
        daily = projected_census(target[origins], daily, stay_days)

    predicted = untransformed(summed_days * daily[:, step - 1 :: step], "none")
    predicted[-1:] = bounded(predicted[-1:], max(np.nanmax(target) * summed_days, 1.0), "look for a backlog")
    predicted[np.isnan(observed)] = np.nan  # a filled gap has seen the report after it
    return hubcore.Quantiles(quantiles_from_past_errors(observed, predicted, request.levels)[silent_steps:])


@hubcore.hookimpl
def register_forecasters(register: Callable[[hubcore.Forecaster], None]) -> None:
    register(hubcore.Forecaster("simple_growth", simple_growth))
