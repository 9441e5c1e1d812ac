"""Turn one observed series into many that might have been, reported as they would be in real time."""

from dataclasses import replace

import numpy as np

from ..features import Origins, described
from ..panel import Panel
from .new_seasons import as_confirmed_cases, poisson_counts, with_seasons_shifted, with_second_strain

_MOST_ORIGINS, _MOST_CELLS = 120, 2000  # of one variant, so that there are many variants
_FEWEST_WEEKS = 10
_ERROR_BY_AGE = np.array([0.15, 0.35, 1.0])[:, None, None]  # the newest report is last


def varied(panel: Panel, is_syndrome: bool, rng: np.random.Generator) -> Panel:
    variant = _rescaled_sample(panel, rng)
    if is_syndrome and rng.random() < 0.3:
        return as_confirmed_cases(variant, rng)
    if (choice := rng.random()) < 0.2:
        return with_seasons_shifted(variant, rng)
    return with_second_strain(variant, rng) if choice < 0.4 else variant


def _rescaled_sample(panel: Panel, rng: np.random.Generator) -> Panel:
    """Some locations, perhaps with a later start, another swing, a floor, a trend or smaller counts."""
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
        return Panel(reports, panel.days, indicator, panel.related[:, chosen])
    first = weeks[0]
    return Panel(reports[first:], panel.days[first:], None if indicator is None else indicator[first:])


def as_in_real_time(panel: Panel, indicator_share: float, rng: np.random.Generator) -> Origins:
    """Some origins of the panel, whose newest reports are off or late, and which may lack a signal."""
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
