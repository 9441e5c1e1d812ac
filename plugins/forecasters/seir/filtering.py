"""Fit the epidemics to weekly reports with an ensemble adjustment Kalman filter (Anderson 2001)."""

import numpy as np

from .._series import WEEK, known_mean, trailing_mean
from .compartments import Course, Epidemics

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
    """The epidemics at the end of ``weekly``: the mean daily target, weeks × locations, with gaps as NaN."""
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
    """Locations rise and fall together, so an uncertain one borrows from the others."""
    logs = epidemics.log_reproduction
    means, precision = logs.mean(axis=1), 1 / logs.var(axis=1)
    pull = _SHARING * 2 / (1 + precision / np.median(precision))
    epidemics.log_transmission += (pull * (known_mean(means, 0, precision) - means))[:, None]
