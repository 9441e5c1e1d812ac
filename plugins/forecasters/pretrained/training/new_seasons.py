"""Make seasons that did not happen from those that did, as the real ones are few."""

import numpy as np
import pandas as pd

from ..features import running
from ..features.seasons import YEAR_DAYS
from ..panel import Panel

_MIDSUMMER = 200  # days into the year
_SECOND_WAVE_LAGS = [47, 49, 50, 54, 55, 57, 99, 101, 107, 109]  # weeks: a year or two, give or take


def with_seasons_shifted(panel: Panel, rng: np.random.Generator) -> Panel:
    """Each season up to three weeks sooner or later, so that no date is learned by heart."""
    weeks = np.arange(len(panel.days) + 1)
    seasons = ((panel.days[0] + 7 * weeks - _MIDSUMMER) // YEAR_DAYS).astype(int)
    shifts = rng.integers(-3, 4, np.ptp(seasons) + 1)[seasons - seasons[0]]
    rows = np.clip(weeks + shifts, 0, len(panel.days) - 1)
    indicator = None if panel.indicator is None else panel.indicator[rows]
    related = None if panel.related is None else panel.related[rows[:-1]]
    return Panel(panel.reports[rows[:-1]], panel.days, indicator, related)


def with_second_strain(panel: Panel, rng: np.random.Generator) -> Panel:
    """The series plus an earlier year of itself, as if two strains went round at once."""
    lag, share = rng.choice(_SECOND_WAVE_LAGS), rng.lognormal(-0.5, 0.5)

    def added(values: np.ndarray) -> np.ndarray:
        earlier = running.lagged(values, lag)
        return values + share * np.where(np.isnan(earlier), np.nan_to_num(np.fmin.reduce(earlier)), earlier)

    reports = added(panel.reports).round() if panel.is_counted else added(panel.reports)
    return Panel(reports, panel.days, None if panel.indicator is None else added(panel.indicator))


def as_confirmed_cases(panel: Panel, rng: np.random.Generator) -> Panel:
    """Counts in proportion to what a syndrome's reports have above their floor.

    Such waves rise from near zero, like those of admissions, of which there are only a few years.
    """
    reports = pd.DataFrame(panel.reports)
    floor = reports.rolling(104, min_periods=1, center=True).quantile(0.3) * rng.uniform(0.6, 1.2)
    softness = floor * rng.uniform(0.15, 0.5)
    excess = (reports - floor + np.hypot(reports - floor, softness)) / 2
    smoothed = excess.rolling(3, min_periods=1, center=True, win_type="triang").mean()
    excess = (excess + smoothed) / 2  # taking the floor away has magnified the noise
    sizes = np.exp(rng.uniform(2.5, 6)) * rng.lognormal(0, 0.8, excess.shape[1])
    counts = poisson_counts((excess * sizes / (excess.mean() + 1e-9)).to_numpy(), rng)
    return Panel(counts, panel.days, related=panel.reports if rng.random() < 0.4 else None)


def poisson_counts(means: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return np.where(np.isnan(means), np.nan, rng.poisson(np.nan_to_num(means)))
