"""A compartmental model with time-varying transmission, in the manner of LEMMA (White et al. 2023)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np

import hubcore

from ._cadence import with_weekly_reporters_apart
from ._reporting import noting_gaps, reports_without_dips, silent_locations
from ._series import WEEK, count_unit, known_mean, trailing_mean, transformed, weekday_factors, weekly_means

TargetMeasure = Annotated[
    Literal["admissions", "census"],
    hubcore.Option("Whether the target counts new events or the patients who are in hospital."),
]


@with_weekly_reporters_apart
@noting_gaps()
def seir(
    request: hubcore.ForecastRequest,
    *,
    measure: TargetMeasure = "admissions",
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

    weekly = weekly_means(counts / days_summed, WEEK // request.step_days)
    epidemics = fitted_epidemics(weekly, course, paths, request.rng)
    expected = np.stack([epidemics.advance(request.step_days) for _ in range(request.steps)], axis=-1)
    expected *= days_summed * weekdays[len(counts) :].T[:, None]
    values[active] = with_reporting_noise(expected, request.rng) * unit
    return hubcore.Paths(values, refused)


# Many simulated epidemics, stepped day by day. Arrays are locations × draws.
# Compartments hold only the people whose infection would be counted in the target. Severity
# and population then cancel out, and what remains to be fitted is the size of that pool.


_DRIFT = 0.045  # daily standard deviation of log transmission
_SETTLING_DAYS = 120  # behaviour draws the reproduction number towards 1 over about this time
_IMPORTED = 0.02  # infectious visitors, so that an epidemic can start again


@dataclass(frozen=True)
class Course:
    """Mean days in each compartment. ``stay_days`` is None unless the target is a census."""

    latent_days: float
    infectious_days: float
    immune_days: float
    stay_days: float | None


@dataclass
class Epidemics:
    course: Course
    rng: np.random.Generator
    pool: np.ndarray
    susceptible: np.ndarray
    exposed: np.ndarray
    infectious: np.ndarray
    in_hospital: np.ndarray
    log_transmission: np.ndarray  # the log of the reproduction number if all were susceptible

    @property
    def log_reproduction(self) -> np.ndarray:
        return self.log_transmission + np.log(self.susceptible / self.pool)

    def advance(self, days: int) -> np.ndarray:
        """Move on, and return the mean over those days of the admissions or the census."""
        return np.mean([self._next_day() for _ in range(days)], axis=0)

    def _next_day(self) -> np.ndarray:
        course = self.course
        contacts = np.exp(self.log_transmission) * (self.infectious + _IMPORTED) / course.infectious_days
        infected = -self.susceptible * np.expm1(-contacts / self.pool)
        onsets, admitted = self.exposed / course.latent_days, self.infectious / course.infectious_days
        immune = np.maximum(self.pool - self.susceptible - self.exposed - self.infectious, 0.0)
        self.susceptible = np.maximum(
            self.susceptible - infected + immune / course.immune_days, 1e-6 * self.pool
        )
        self.exposed = self.exposed + infected - onsets
        self.infectious = self.infectious + onsets - admitted
        drift = _DRIFT * self.rng.standard_normal(self.pool.shape)
        self.log_transmission = self.log_transmission + drift - self.log_reproduction / _SETTLING_DAYS
        if course.stay_days is None:
            return admitted
        self.in_hospital = self.in_hospital * (1 - 1 / course.stay_days) + admitted
        return self.in_hospital


# Fitting them to weekly reports with an ensemble adjustment Kalman filter (Anderson 2001)


_FITTED_WEEKS = 20
_WAVE_WEEKS = 12
_POOL_IN_WAVES = 2.5  # the prior's median, in multiples of the largest wave so far
_POOL_SPREAD = 0.7  # its standard deviation on the log scale
_RELATIVE_NOISE = 0.05
_DISPERSION = 2.0  # the variance of a small count, over its mean
_JUMP = 0.03  # weekly standard deviation of the infected, for what transmission does not explain
_SHARING = 0.3  # how far each week draws a location's reproduction number to that of all locations
_LARGEST_LOG = 40.0


def fitted_epidemics(weekly: np.ndarray, course: Course, draws: int, rng: np.random.Generator) -> Epidemics:
    """Fit epidemics to ``weekly``: the mean daily target, weeks × locations, with gaps as NaN."""
    epidemics = _prior(weekly, course, draws, rng)
    for reports in weekly[-_FITTED_WEEKS:]:
        _assimilate(epidemics, epidemics.advance(WEEK) * WEEK, reports[:, None] * WEEK)
        _share_growth(epidemics)
    return epidemics


def with_reporting_noise(expected: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    deviations = np.sqrt(_DISPERSION + _RELATIVE_NOISE**2 * expected) / 2
    return np.maximum(np.sqrt(expected) + deviations * rng.standard_normal(expected.shape), 0.0) ** 2


def _prior(weekly: np.ndarray, course: Course, draws: int, rng: np.random.Generator) -> Epidemics:
    def around_one(spread: float) -> np.ndarray:
        return rng.lognormal(0.0, spread, (weekly.shape[1], draws))

    stay = course.stay_days or 1.0
    admissions = (weekly + 1 / WEEK) / stay
    highest = np.array([np.nanmax(trailing_mean(column, _WAVE_WEEKS)) for column in admissions.T])
    pool = _POOL_IN_WAVES * highest[:, None] * _WAVE_WEEKS * WEEK * around_one(_POOL_SPREAD)
    fitted = admissions[-_FITTED_WEEKS:]
    first = fitted[np.isnan(fitted).argmin(axis=0), np.arange(fitted.shape[1])]
    daily = first[:, None] * around_one(0.5)
    share = rng.uniform(0.6, 1.0, pool.shape)
    return Epidemics(
        course,
        rng,
        pool=pool,
        susceptible=pool * share,
        exposed=daily * course.latent_days,
        infectious=daily * course.infectious_days,
        in_hospital=daily * stay,
        log_transmission=np.log(around_one(0.2) / share),
    )


def _assimilate(epidemics: Epidemics, simulated: np.ndarray, reported: np.ndarray) -> None:
    """Move each epidemic's state along its regression on the simulated total, towards the reported one."""
    logs = np.log1p(simulated)
    mean = logs.mean(axis=1, keepdims=True)
    anomalies = logs - mean
    variance = anomalies.var(axis=1, keepdims=True) + 1e-12
    gain = variance / (variance + _RELATIVE_NOISE**2 + _DISPERSION / (np.exp(mean) + 1))
    shifts = np.nan_to_num(gain * (np.log1p(reported) - mean) + (np.sqrt(1 - gain) - 1) * anomalies)

    def adjusted(state: np.ndarray) -> np.ndarray:
        return state + (state * anomalies).mean(axis=1, keepdims=True) / variance * shifts

    def rescaled(sizes: np.ndarray) -> np.ndarray:
        return np.exp(np.clip(adjusted(np.log(sizes + 1e-12)), -_LARGEST_LOG, _LARGEST_LOG))

    share = np.clip(rescaled(epidemics.susceptible / epidemics.pool), 1e-6, 1.0)
    jump = epidemics.rng.lognormal(0.0, _JUMP, share.shape)
    epidemics.pool = rescaled(epidemics.pool)
    epidemics.susceptible = epidemics.pool * share
    epidemics.exposed = rescaled(epidemics.exposed) * jump
    epidemics.infectious = rescaled(epidemics.infectious) * jump
    epidemics.in_hospital = rescaled(epidemics.in_hospital)
    epidemics.log_transmission = np.clip(adjusted(epidemics.log_transmission), -5.0, 5.0)


def _share_growth(epidemics: Epidemics) -> None:
    """Pull each location's reproduction number towards that of all locations, the more if it is unsure."""
    logs = epidemics.log_reproduction
    means, precision = logs.mean(axis=1), 1 / logs.var(axis=1)
    pull = _SHARING * 2 / (1 + precision / np.median(precision))
    epidemics.log_transmission += (pull * (known_mean(means, 0, precision) - means))[:, None]


@hubcore.hookimpl
def register_forecasters(register: Callable[[hubcore.Forecaster], None]) -> None:
    register(hubcore.Forecaster("seir", seir, per_location=False))
