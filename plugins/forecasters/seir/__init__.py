"""A compartmental model with time-varying transmission, in the manner of LEMMA (White et al. 2023)."""

from collections.abc import Callable
from typing import Annotated, Literal

import numpy as np

import hubcore

from .._cadence import with_weekly_reporters_apart
from .._reporting import reports_without_dips, silent_locations
from .._series import WEEK, count_unit, known_mean, transformed, weekday_factors
from .compartments import Course
from .filtering import fitted_epidemics, with_reporting_noise

Measure = Annotated[
    Literal["admissions", "census"],
    hubcore.Option("Whether the target counts new events or the patients who are in hospital."),
]


@with_weekly_reporters_apart
def seir(
    request: hubcore.ForecastRequest,
    *,
    measure: Measure = "admissions",
    latent_days: Annotated[
        float, hubcore.Option("Mean time from infection to being infectious.", minimum=1, maximum=60)
    ] = 3.0,
    infectious_days: Annotated[float, hubcore.Option("Mean time infectious.", minimum=1, maximum=60)] = 4.0,
    immune_days: Annotated[float, hubcore.Option("Mean time until immunity is lost.", minimum=1)] = 365.0,
    stay_days: Annotated[
        float, hubcore.Option("Mean length of stay, for a census.", minimum=1, maximum=365)
    ] = 7.0,
    paths: Annotated[
        int, hubcore.Option("Simulated epidemics for each location.", minimum=20, maximum=100_000)
    ] = 500,
) -> hubcore.Paths:
    """An SEIR model whose transmission drifts, and whose waves peak as the susceptible run out."""
    reports = reports_without_dips(request)
    values = np.zeros((reports.shape[1], paths, request.steps))
    refused = silent_locations(request, reports)
    active = ~request.history.columns.isin(list(refused))
    if not active.any():
        return hubcore.Paths(values, refused)
    unit = count_unit(reports)
    counts = reports[:, active] / unit
    course = Course(latent_days, infectious_days, immune_days, stay_days if measure == "census" else None)
    weekdays = weekday_factors(transformed(counts + 1, "fourth_root"), request.step_days, request.steps) ** 4
    days_summed = request.step_days if measure == "admissions" else 1  # a weekly census is one day's count

    weekly = _weekly_means(counts / days_summed, WEEK // request.step_days)
    epidemics = fitted_epidemics(weekly, course, paths, request.rng)
    expected = np.stack([epidemics.advance(request.step_days) for _ in range(request.steps)], axis=-1)
    expected *= days_summed * weekdays[len(counts) :].T[:, None]
    values[active] = with_reporting_noise(expected, request.rng) * unit
    return hubcore.Paths(values, refused)


def _weekly_means(values: np.ndarray, week: int) -> np.ndarray:
    """Weeks × locations; the last week ends with the last row."""
    padded = np.pad(values, ((-len(values) % week, 0), (0, 0)), constant_values=np.nan)
    return known_mean(padded.reshape(-1, week, values.shape[1]), axis=1)


@hubcore.hookimpl
def register_forecasters(register: Callable[[hubcore.Forecaster], None]) -> None:
    register(hubcore.Forecaster("seir", seir, per_location=False))
