"""CalCAT's Simple Growth model, as we read it from White et al. (2023), Table 1."""

import statistics
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np

import hubcore
from hubcore.numerics import day_numbers

from ._cadence import following_weekly_reports
from ._reporting import (
    LONGEST_SILENCE_DAYS,
    Dated,
    holiday_dip,
    mask_anomalies,
    noting_gaps,
    recent_signal,
    required_signal,
    usable_reports,
)
from ._series import (
    ERROR_DAYS,
    WEEK,
    bounded,
    count_unit,
    quantiles_from_past_errors,
    trailing_mean,
    untransformed,
)

_FEWEST_DAYS = 14
_FEWEST_REPORTS = 3
_PRIOR_CASES = 2.0  # a day, added to the counts: the prior that draws R towards 1 where cases are few


@following_weekly_reports
@noting_gaps()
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
            "An estimated R above 1 is used only as far as it was also that high this many days ago.",
            minimum=0,
            maximum=60,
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


# The target, cases and R on one daily calendar that ends with the history


_MIDWEEK = 3  # a week's mean stands for the day this long before its end


@dataclass(frozen=True)
class DailyCases:
    """Mean daily cases. Each value stands for the day ``age`` days before its place in the calendar."""

    values: np.ndarray
    age: int


def on_calendar(series: Dated, calendar: np.ndarray) -> np.ndarray:
    """Put a series on the daily calendar, by exponential growth between reports and flat beyond them."""
    known = ~np.isnan(series.values)
    return np.expm1(np.interp(calendar, series.days[known], np.log1p(series.values[known])))


def cases_from_signal(signal: Dated, calendar: np.ndarray) -> DailyCases | None:
    """Return mean daily cases, shifted to end with the calendar; None if there is no recent case."""
    values = _repaired(signal.values)
    values[holiday_dip(values, signal.days)] = np.nan
    known = np.flatnonzero(~np.isnan(values))
    if not len(known) or (delay := int(calendar[-1] - signal.days[known[-1]])) > LONGEST_SILENCE_DAYS:
        return None
    if not np.nansum(values[signal.days > calendar[-1] - 8 * WEEK]):
        return None
    means = trailing_mean(values, WEEK) if signal.daily else values / WEEK
    return DailyCases(on_calendar(Dated(signal.days + delay, means), calendar), _MIDWEEK + delay)


def _repaired(counts: np.ndarray) -> np.ndarray:
    """Mask faulty reports, and fill a gap from the next report if that report holds its backlog.

    Spreading an ordinary report over a gap would make a dip, which then reads as fast growth.
    """
    values = mask_anomalies(counts)
    known = np.flatnonzero(~np.isnan(values))
    for before in np.flatnonzero(np.diff(known) > 1):
        start, closing = known[before] + 1, known[before + 1]
        days = closing + 1 - start
        usual = statistics.median(values[known[max(0, before + 1 - WEEK) : before + 1]].tolist())
        if values[closing] > usual * days**0.5:  # nearer to all those days' worth than to one day's
            values[start : closing + 1] = values[closing] / days
    return values


def cases_from_target(daily_target: np.ndarray, step_days: int) -> DailyCases:
    """Use the target in place of cases. In steady growth, cases, admissions and census share one rate."""
    if step_days == WEEK:
        return DailyCases(daily_target, 0)
    return DailyCases(trailing_mean(daily_target, WEEK), _MIDWEEK)


def latest_r(signal: Dated, calendar: np.ndarray) -> np.ndarray:
    """The last R reported by each day, NaN before the first. The last day takes the newest of all."""
    valid = signal.values >= 0
    if not valid.any():
        raise hubcore.Refusal("the R-effective signal has only negative values")
    values = np.append(signal.values[valid], np.nan)
    reported = values[signal.days[valid].searchsorted(calendar, side="right") - 1]
    reported[-1] = values[-2]
    return reported


# The reproduction number R, and the daily growth rate that goes with it


_FASTEST_RATE = 0.2  # a day: doubling or halving in 3.5 days
_RATES = np.linspace(-_FASTEST_RATE, _FASTEST_RATE, 401)


def generation_weights(mean_days: float, sd_days: float) -> np.ndarray:
    """The share of infections passed on after 1, 2, ... days: a gamma density at whole days."""
    days = np.arange(1, int(mean_days + 5 * sd_days) + 2)
    log_density = ((mean_days / sd_days) ** 2 - 1) * np.log(days) - days * mean_days / sd_days**2
    density = np.exp(log_density - log_density.max())
    return density / density.sum()


def estimated_r(cases: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """R on each day, as in Cori et al. (2013): cases over the infectiousness of earlier cases.

    ``cases`` are positive trailing means, so R holds for their window. The first stands for all
    days before it.
    """
    earlier = np.concatenate([np.full(len(weights), cases[0]), cases[:-1]])
    return cases / np.convolve(earlier, weights, mode="valid")


def confirmed(r_effective: np.ndarray, days: int) -> np.ndarray:
    """Limit R above 1 to its value ``days`` earlier, so that one backlog is not taken for a wave."""
    earlier = r_effective[np.maximum(np.arange(len(r_effective)) - days, 0)]
    return np.minimum(r_effective, np.maximum(earlier, 1.0))


def growth_rate(r_effective: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The rate r that solves 1 / R = Σ w[s] exp(−r s), within ±0.2 a day."""
    r_at_rates = 1 / (np.exp(-np.outer(_RATES, np.arange(1, len(weights) + 1))) @ weights)
    return np.interp(r_effective, r_at_rates, _RATES)


# From growing cases to admissions and a census, for every origin at once


def projected_cases(
    cases: np.ndarray, rates: np.ndarray, origins: np.ndarray, offsets: np.ndarray
) -> np.ndarray:
    """(origins, offsets): cases as known up to each origin, and growing at that origin's rate after it."""
    known = cases[np.maximum(origins[:, None] + np.minimum(offsets, 0), 0)]
    return known * np.exp(rates[origins, None] * np.maximum(offsets, 0))


def implied_admissions(census: np.ndarray, stay_days: float) -> np.ndarray:
    """The admissions that explain each day's census, if 1 / stay of the patients leave a day."""
    return census - (1 - 1 / stay_days) * np.concatenate([census[:1], census[:-1]])


def projected_census(census: np.ndarray, admissions: np.ndarray, stay_days: float) -> np.ndarray:
    """(origins, days): each origin's ``census`` moved on by its ``admissions`` (origins, days)."""
    projected = np.empty_like(admissions)
    for day in range(admissions.shape[1]):
        projected[:, day] = census = (1 - 1 / stay_days) * census + admissions[:, day]
    return projected


@hubcore.hookimpl
def register_forecasters(register: Callable[[hubcore.Forecaster], None]) -> None:
    register(hubcore.Forecaster("simple_growth", simple_growth))
