"""Simulated epidemics, which supply the shapes and timings that a few real seasons lack."""

import numpy as np
from scipy.signal import lfilter

from ..features.seasons import YEAR_DAYS, days_from_christmas
from ..panel import WeeklyPanel

_YEAR_WEEKS = YEAR_DAYS / 7
_FIRST_DAY = 30_000  # far from the years of the lockdowns, which the features treat apart
_MARGIN_WEEKS = 3  # simulated at each end, for an indicator that leads or trails


def simulated_panel(rng: np.random.Generator) -> WeeklyPanel:
    """Return some years of counts at locations that share their waves, with an indicator."""
    weeks, locations = int(rng.integers(120, 330)), int(rng.choice([1, 4, 8, 16, 25]))
    days = _FIRST_DAY + int(rng.integers(365)) + 7 * np.arange(weeks)
    disease = _Disease(rng, np.arange(-_MARGIN_WEEKS, weeks + _MARGIN_WEEKS)[:, None], locations)
    first_christmas = -days_from_christmas(days[:1])[0] / 7
    incidence = disease.yearly_waves(first_christmas) if rng.random() < 0.65 else disease.irregular_waves()
    growth = disease.weeks * rng.normal(0, 0.003)
    logs = np.log(incidence) + disease.drift(1, 0.05) + disease.drift(locations, 0.06) + growth

    lead, fraction = divmod(rng.uniform(-0.3, 1.2), 1)
    ahead = logs[_MARGIN_WEEKS + int(lead) :]
    leading = (1 - fraction) * ahead[: weeks + 1] + fraction * ahead[1 : weeks + 2]
    indicator = leading * _between(rng, 0.7, 1.2) + disease.drift(locations, 0.06)[: weeks + 1]
    reports = logs[_MARGIN_WEEKS:-_MARGIN_WEEKS]
    if rng.random() < 0.5:
        holidays = np.exp(-(((days_from_christmas(days)[:, None] - 6) / 6) ** 2))
        reports = reports + holidays * rng.normal(-0.1, 0.2) * rng.lognormal(0, 0.5, locations)
    return WeeklyPanel(
        _counted(reports, _between(rng, 20, 5000), _between(rng, 0.02, 0.2), rng),
        days,
        _counted(indicator, _between(rng, 200, 20_000), _between(rng, 0.02, 0.12), rng),
    )


def _between(rng: np.random.Generator, low: float, high: float) -> float:
    """Return a draw that is uniform on the log scale."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _counted(logs: np.ndarray, size: float, noise: float, rng: np.random.Generator) -> np.ndarray:
    locations = logs.shape[1]
    errors = noise * rng.lognormal(0, 0.4, locations) * np.clip(rng.standard_t(4, logs.shape), -8, 5)
    return rng.poisson(size * rng.lognormal(0, 0.8, locations) * np.exp(logs + errors)).astype(float)


class _Disease:
    """How one disease spreads in one country. Curves are weeks × locations, and a usual peak is near 1."""

    def __init__(self, rng: np.random.Generator, weeks: np.ndarray, locations: int) -> None:
        self.rng, self.weeks, self.locations = rng, weeks, locations
        self.rise_weeks = _between(rng, 1.6, 4.6)  # in which a young wave grows by a factor of e
        self.scatter_weeks = _between(rng, 0.4, 3)
        self.usual_lags = rng.normal(0, 0.6 * self.scatter_weeks, locations)
        self.height_spread = _between(rng, 0.2, 0.7)

    def wave(self, peak_week: float, height: float) -> np.ndarray:
        """Return exponential growth that turns into a slower exponential decline, as in an SIR model."""
        rng = self.rng
        peaks = peak_week + self.usual_lags + rng.normal(0, self.scatter_weeks, self.locations)
        rise = self.rise_weeks * rng.lognormal(0, 0.25) * rng.lognormal(0, 0.15, self.locations)
        phase = np.clip((self.weeks - peaks) / rise, -40, 40)
        heights = height * rng.lognormal(0, 0.25, self.locations)
        return 2 * heights / (np.exp(-phase) + np.exp(phase / _between(rng, 1, 2.2)))

    def yearly_waves(self, first_christmas: float) -> np.ndarray:
        """Return a wave a year, mostly in the northern winter and often with a second, over a floor."""
        rng = self.rng
        season = first_christmas + rng.normal(3, 4) if rng.random() < 0.8 else rng.uniform(0, _YEAR_WEEKS)
        timing_spread = _between(rng, 0.8, 6)
        cycle = np.cos(2 * np.pi * (self.weeks - season) / _YEAR_WEEKS)
        incidence = _between(rng, 0.01, 0.8) * np.exp(rng.uniform(0.2, 0.9) * cycle)
        for year in range(-1, len(self.weeks) // 52 + 3):
            peak_week = season + year * _YEAR_WEEKS + rng.normal(0, timing_spread)
            height = rng.lognormal(0, self.height_spread)
            incidence = incidence + self.wave(peak_week, height)
            if rng.random() < 0.6:
                incidence += self.wave(peak_week + rng.normal(7, 6), height * _between(rng, 0.15, 0.9))
        return incidence

    def irregular_waves(self) -> np.ndarray:
        """Return waves some months apart, whatever the season, as of new variants."""
        rng = self.rng
        gaps = _between(self.rng, 16, 36) * rng.lognormal(0, 0.3, len(self.weeks) // 10)
        peak_weeks = np.cumsum(gaps) - 30
        waves = [
            self.wave(peak_week, rng.lognormal(0, 1.3 * self.height_spread))
            for peak_week in peak_weeks[peak_weeks < len(self.weeks) + 40]
        ]
        return np.sum(waves, axis=0) + _between(rng, 0.02, 0.3)

    def drift(self, columns: int, largest_shock: float) -> np.ndarray:
        """Return a smooth wandering of the log incidence that dies away within some months."""
        shocks = self.rng.normal(0, _between(self.rng, 0.01, largest_shock), (len(self.weeks), columns))
        return lfilter([1], [1, -1.3, 0.38], shocks, axis=0)
