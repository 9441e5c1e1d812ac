"""Turn one observed series into many that might have been, reported as they would be in real time."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..features import Origins, described, running
from ..features.seasons import YEAR_DAYS
from ..panel import WeeklyPanel

_MOST_ORIGINS, _MOST_CELLS = 120, 2000  # of one variant, so that there are many variants
_FEWEST_WEEKS = 10
_ERROR_BY_AGE = np.array([0.15, 0.35, 1.0])[:, None, None]  # the newest report is last

_MIDSUMMER = 200  # days into the year
_SECOND_WAVE_LAGS = [47, 49, 50, 54, 55, 57, 99, 101, 107, 109]  # weeks: a year or two, give or take


def varied(panel: WeeklyPanel, is_syndrome: bool, rng: np.random.Generator) -> WeeklyPanel:
    variant = _rescaled_sample(panel, rng)
    if is_syndrome and rng.random() < 0.3:
        return as_confirmed_cases(variant, rng)
    if (choice := rng.random()) < 0.2:
        return with_seasons_shifted(variant, rng)
    return with_second_strain(variant, rng) if choice < 0.4 else variant


def _rescaled_sample(panel: WeeklyPanel, rng: np.random.Generator) -> WeeklyPanel:
    """Draw locations, perhaps with a later start, another swing, a floor, a trend or smaller counts."""
    reported = np.flatnonzero(~np.isnan(panel.reports).all(axis=0))
    chosen = rng.permutation(reported)[: rng.choice([1, 3, 6, 12, 25, 25, 40, 53])]
    reports = panel.reports[:, chosen]
    sizes = np.nanmean(reports, axis=0) + panel.unit
    weeks = np.flatnonzero(~np.isnan(reports).all(axis=1))
    if rng.random() < 0.3 and len(weeks) > _FEWEST_WEEKS:
        reports[: rng.choice(weeks[:-_FEWEST_WEEKS])] = np.nan
    shape = reports / sizes
    if rng.random() < 0.6:
        shape **= rng.lognormal(0, 0.2)
    if rng.random() < 0.15:
        shape += rng.uniform()
    if rng.random() < 0.3:
        shape *= np.exp(rng.normal(0, 0.004) * (np.arange(len(shape)) - weeks.mean()))[:, None]
    if rng.random() < 0.15:
        means = shape * np.exp(rng.uniform(1, 5)) * rng.lognormal(0, 0.7, len(chosen))
        reports = poisson_counts(means, rng)
    else:
        reports = (shape * sizes).round() if panel.is_counted else shape * sizes
    indicator = None if panel.indicator is None else panel.indicator[:, chosen]
    if panel.related is not None and rng.random() < 0.6:
        return WeeklyPanel(reports, panel.days, indicator, panel.related[:, chosen])
    first = weeks[0]
    return WeeklyPanel(reports[first:], panel.days[first:], None if indicator is None else indicator[first:])


def as_in_real_time(panel: WeeklyPanel, indicator_share: float, rng: np.random.Generator) -> Origins:
    """Return some origins of the panel, whose newest reports are off or late, and which may lack a signal."""
    indicator = panel.indicator if rng.random() < indicator_share else None
    panel = replace(panel, indicator=indicator, has_calendar=rng.random() > 0.15)
    locations = panel.reports.shape[1]
    weeks = np.flatnonzero(~np.isnan(panel.reports).all(axis=1))
    origins = rng.permutation(weeks)[: min(_MOST_ORIGINS, _MOST_CELLS // locations)]
    shape = (len(origins), locations)

    sizes = np.exp(rng.uniform(np.log(0.001), np.log(0.02))) * rng.lognormal(0, 0.7, locations)
    surprises = np.clip(rng.standard_t(3, shape), -10, 5) + rng.normal(0, 0.4, (len(origins), 1))
    surprises *= np.where(surprises < 0, 1.25, 0.75)  # reports are more often far too low than far too high
    errors = _ERROR_BY_AGE * sizes * surprises
    if rng.random() < 0.3:
        weeks_late = (rng.random(shape) < rng.uniform(0, 0.3)) * rng.choice([1, 1, 1, 2, 3], shape)
        errors[np.arange(len(errors))[::-1, None, None] < weeks_late] = np.nan
    known_sizes = sizes * rng.lognormal(0, 0.4, shape) if rng.random() < 0.7 else None
    return described(panel, origins, known_sizes, errors, rng.choice([-1, 0, 1], p=[0.15, 0.75, 0.1]))


def with_seasons_shifted(panel: WeeklyPanel, rng: np.random.Generator) -> WeeklyPanel:
    """Return each season up to three weeks sooner or later, so that no date is learned by heart."""
    weeks = np.arange(len(panel.days) + 1)
    seasons = ((panel.days[0] + 7 * weeks - _MIDSUMMER) // YEAR_DAYS).astype(int)
    shifts = rng.integers(-3, 4, np.ptp(seasons) + 1)[seasons - seasons[0]]
    rows = np.clip(weeks + shifts, 0, len(panel.days) - 1)
    indicator = None if panel.indicator is None else panel.indicator[rows]
    related = None if panel.related is None else panel.related[rows[:-1]]
    return WeeklyPanel(panel.reports[rows[:-1]], panel.days, indicator, related)


def with_second_strain(panel: WeeklyPanel, rng: np.random.Generator) -> WeeklyPanel:
    """Return the series plus an earlier year of itself, as if two strains went round at once."""
    lag, share = rng.choice(_SECOND_WAVE_LAGS), rng.lognormal(-0.5, 0.5)

    def added(values: np.ndarray) -> np.ndarray:
        earlier = running.lagged(values, lag)
        return values + share * np.where(np.isnan(earlier), np.nan_to_num(np.fmin.reduce(earlier)), earlier)

    reports = added(panel.reports).round() if panel.is_counted else added(panel.reports)
    return WeeklyPanel(reports, panel.days, None if panel.indicator is None else added(panel.indicator))


def as_confirmed_cases(panel: WeeklyPanel, rng: np.random.Generator) -> WeeklyPanel:
    """Return counts in proportion to what a syndrome's reports have above their floor.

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
    return WeeklyPanel(counts, panel.days, related=panel.reports if rng.random() < 0.4 else None)


def poisson_counts(means: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return np.where(np.isnan(means), np.nan, rng.poisson(np.nan_to_num(means)))
