"""Many simulated epidemics, stepped day by day. Arrays are locations × draws.

Compartments hold only the people whose infection would be counted in the target. Severity
and population then cancel out, and what remains to be fitted is the size of that pool.
"""

from dataclasses import dataclass

import numpy as np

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
