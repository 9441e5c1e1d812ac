"""A small seeded epidemic in fictional places, reported late and revised, and two teams that forecast it."""

import datetime as dt
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

SEED = 2
FIRST_DAY = dt.date(2024, 3, 4)  # a Monday; days are counted from here
WEEKS = 56
CASES_LEAD_DAYS = 7
# code, name, region, population, beds. Codes have leading zeros, as in real hubs.
PLACES = (
    ("01", "Alderport", "Coast", 4_200_000, 1_500),
    ("02", "Brinemouth", "Coast", 1_300_000, 420),
    ("03", "Cragfell", "Uplands", 2_600_000, 800),
    ("04", "Dunmarrow", "Uplands", 600_000, 190),
)
_WAVES = ((55, 22, 1.6), (175, 26, 2.3), (318, 21, 3.6))  # peak day, width, admissions per 100,000
_WEEKDAY_EFFECT = np.array([1.10, 1.08, 1.04, 1.02, 1.00, 0.89, 0.87])
_SHARE_REPORTED = 1 - 0.22 * 0.7 ** np.arange(14)  # after 1, 2, ... days; complete after 15


@dataclass(frozen=True)
class Epidemic:
    """``reports[week]`` holds the admissions (days × places) as known on that week's Monday."""

    reports: list[np.ndarray]
    cases: np.ndarray


def simulate() -> Epidemic:
    rng = np.random.RandomState(SEED)  # unlike Generator, its streams never change between NumPy versions
    days, places = 7 * WEEKS, len(PLACES)
    time = np.arange(days + CASES_LEAD_DAYS)[:, None]
    rate = np.full((len(time), places), 0.35)
    for peak, width, height in _WAVES:
        own_peak, own_height = rng.normal(peak, 9, places), height * rng.lognormal(0, 0.2, places)
        rate += own_height * np.exp(-0.5 * ((time - own_peak) / width) ** 2)
    drift = rng.normal(0, 0.015, rate.shape)
    for day in range(1, len(time)):
        drift[day] += 0.95 * drift[day - 1]
    expected = rate * np.exp(drift) * [place[3] / 100_000 for place in PLACES]
    weekday = np.tile(_WEEKDAY_EFFECT, WEEKS)[:, None]
    admissions = rng.poisson(expected[:days] * weekday)
    cases = rng.poisson(18 * expected[CASES_LEAD_DAYS:] * weekday**2 * rng.lognormal(0, 0.05, (days, places)))

    reports, known = [], np.zeros_like(admissions)
    share = np.zeros(days)
    for today in range(0, days + 1, 7):
        before = share[:today].copy()
        share[:today] = np.append(_SHARE_REPORTED, np.ones(days))[:today][::-1]
        due = np.divide(share[:today] - before, 1 - before, out=np.ones(today), where=before < 1)
        known[:today] += rng.binomial((admissions - known)[:today], due[:, None])
        reports.append(known[:today].copy())
    return Epidemic(reports, cases)


def trend_team(
    admissions: np.ndarray, cases: np.ndarray, ahead: np.ndarray, levels: np.ndarray
) -> np.ndarray:
    """Carry on the admissions' own growth. It takes late reports for a decline, and is overconfident."""
    return _project(admissions[-7:].mean(axis=0), 3, _daily_growth(admissions), 0.008, ahead, levels)


def cases_team(
    admissions: np.ndarray, cases: np.ndarray, ahead: np.ndarray, levels: np.ndarray
) -> np.ndarray:
    """Grow admissions as cases grew, from a week that is nearly complete."""
    return _project(admissions[-10:-3].mean(axis=0), 6, _daily_growth(cases), 0.012, ahead, levels)


def _daily_growth(counts: np.ndarray) -> np.ndarray:
    return np.log((counts[-7:].sum(axis=0) + 1) / (counts[-14:-7].sum(axis=0) + 1)) / 7


def _project(
    level: np.ndarray, age: int, growth: np.ndarray, doubt: float, ahead: np.ndarray, levels: np.ndarray
) -> np.ndarray:
    """Quantiles (days × places × levels), ``ahead`` days after a Sunday; ``level`` is ``age`` days old."""
    span = (ahead + age)[:, None]
    centre = level * np.exp(0.85 * growth * span) * _WEEKDAY_EFFECT[(ahead - 1) % 7, None]
    spread = np.sqrt(0.25 + centre * (doubt * span / 2) ** 2)  # counting noise and doubt, on the root scale
    normal = np.array([NormalDist().inv_cdf(p) for p in levels])
    roots = np.sqrt(centre)[..., None] + spread[..., None] * normal
    return np.rint(np.maximum(roots, 0) ** 2).astype(int)
