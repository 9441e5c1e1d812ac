"""Where a location stands in its wave and in the year, and what past years did next."""

import numpy as np
import pandas as pd

from hubcore.numerics import day_numbers

from ..._series import carried_forward
from ..panel import HORIZONS, WeeklyPanel, log_roots
from . import running
from .recent import Features, Recent

YEAR_DAYS = 365.25
_YEAR_WEEKS = YEAR_DAYS / 7
_CHRISTMAS = 358  # days into the year
_PAST_YEARS = 10
_YEAR_WEIGHT = 0.8  # of each year, against the one after it
_LOCKDOWNS = np.array(["2020-03-01", "2021-07-01"], "datetime64[D]").astype(int)  # no guide to any season
_LARGEST_SEASONAL_CHANGE = 0.25


def in_lockdown(days: np.ndarray) -> np.ndarray:
    return (days >= _LOCKDOWNS[0]) & (days < _LOCKDOWNS[1])


def days_from_christmas(days: np.ndarray) -> np.ndarray:
    return (days - _CHRISTMAS + YEAR_DAYS / 2) % YEAR_DAYS - YEAR_DAYS / 2


def days_from_easter(days: np.ndarray) -> np.ndarray:
    years, position = np.unique(days.astype("datetime64[D]").astype("datetime64[Y]"), return_inverse=True)
    return days - day_numbers([pd.Timestamp(year) + pd.offsets.Easter() for year in years])[position]


def yearly_level(panel: WeeklyPanel, recent: Recent) -> np.ndarray:
    """Return the log of the mean root of about the last year; the present level where there is no past."""
    roots = running.decayed_mean(np.exp(panel.logs), 40)[recent.before]
    return np.where(roots > 0, np.log(np.maximum(roots, 1e-300)), recent.level)


def wave_features(panel: WeeklyPanel, recent: Recent) -> Features:
    """Return the level, and the sum of the wave so far, against the recent range and against past peaks."""
    level, origins, before = recent.level, recent.origins, recent.before
    filled = carried_forward(panel.logs)
    smooth = (panel.logs + np.where(np.isnan(earlier := running.lagged(filled)), filled, earlier)) / 2
    age = np.cumsum(~np.isnan(panel.logs), axis=0)
    high = np.fmax(running.highest(smooth, 20)[before], level)
    low = np.fmin(-running.highest(-smooth, 26)[before], level)
    above_year = level - yearly_level(panel, recent)
    wave_sums = np.log(running.decayed_sum(np.exp(4 * filled), 8) * (1 - 0.5 ** (1 / 8)) + 1e-300) / 4

    # Past years end some months ago, so that the present wave is not its own precedent.
    peaks = running.around(
        np.where(age >= 20, running.highest(smooth, 52), np.nan), origins, range(-16, -173, -52)
    )
    has_past = ~np.isnan(peaks).all(axis=0)

    def usual(yearly: np.ndarray) -> np.ndarray:
        weights = 0.7 ** np.arange(len(yearly))[:, None, None]
        return np.where(has_past, running.mean(yearly, 0, weights)[0], np.nan)

    peak = usual(peaks)
    trough = usual(running.around(-running.highest(-smooth, 52), origins, [-1, -53]))
    largest_sums = np.where(age >= 16, running.highest(wave_sums, 52), np.nan)
    peak_sum = usual(running.around(largest_sums, origins, [-20, -72, -124]))
    swing = np.maximum(peak - trough, 0) + 0.1
    return recent.with_pooled(
        {
            "level below recent high": 6 * (level - high),
            "level above recent low": 3 * (level - low),
            "level above year": 4 * above_year,
            "level below wave's sum": 4 * (wave_sums[origins] - level) * (age[origins] > 8),
            "peak: level against usual": 3 * (level - peak),
            "peak: level against record": 3 * (level - np.fmax.reduce(peaks)),
            "peak: way up from trough": 2 * (level - trough) / swing - 1,
            "peak: sum against usual": 3 * (wave_sums[origins] - peak_sum),
            "peak: nearness": 2 * np.exp(np.minimum(2 * (level - peak), 1)),
            "peak: recent high against usual": 3 * (high - peak),
        }
    ) | {
        "level above others": 8 * (above_year - recent.pooled(above_year)),
        "peak: known": 1.0 * has_past,
        "peak: swing": 2 * swing,
        "peak: nearer than others": 6 * (level - peak - recent.pooled(level - peak)),
    }


def past_year_features(panel: WeeklyPanel, recent: Recent) -> Features:
    """Return the usual changes over these calendar weeks, and how well they have matched this series."""
    changes, step, before = running.changes(panel.logs), recent.step, recent.before
    precedents = _precedents(panel)
    usual, years = _same_weeks_of_past_years(precedents)
    usual_common = running.mean(usual, 1, years)
    offsets = range(-4, HORIZONS + 1)
    local = running.around(np.where(years > 0, usual, usual_common), recent.origins, offsets)
    shared = running.around(usual_common, recent.origins, offsets)

    features: Features = {}
    for first, last in [(-4, -2), *((week, week) for week in range(-1, 5)), (5, 6), (7, 8)]:
        weeks = slice(offsets.index(first), offsets.index(last) + 1)
        features[f"past years {first} to {last}"] = local[weeks].mean(axis=0) / step
        features[f"past years, common {first} to {last}"] = shared[weeks].mean(axis=0) / step
    common, now = running.common_changes(changes), offsets.index(0)
    match = running.agreement(changes, usual[: len(changes)], 52)[before]
    common_match = running.agreement(common, usual_common[: len(changes)], 52)[before]
    christmas_dip = _christmas_dip(precedents, panel.days)[before]
    return features | {
        "past years known": np.sqrt(years[recent.origins + 2]),
        "past years' match": match,
        "past years' common match": common_match,
        "past years' match lately": running.agreement(common, usual_common[: len(changes)], 5)[before],
        "past years, trusted turn": match * (local[now + 1] - local[now]) / step,
        "past years, trusted 1 to 2": common_match * shared[now + 1 : now + 3].mean(axis=0) / step,
        "past years, trusted 3 to 4": common_match * shared[now + 3 : now + 5].mean(axis=0) / step,
        "holiday: usual dip": christmas_dip / step,
        "holiday: common dip": recent.pooled(christmas_dip) / step,
    }


def _precedents(panel: WeeklyPanel) -> np.ndarray:
    """Return the weekly changes to learn the seasons from: the reports', or else the related series'."""
    changes = running.changes(panel.logs)
    if panel.related is not None:
        related = log_roots(panel.related)
        years_reported = min(1, (~np.isnan(changes)).any(axis=1).sum() / _YEAR_WEEKS)
        stretch = np.clip(_monthly_swing(panel.logs) / _monthly_swing(related), 0.5, 2.5) ** years_reported
        changes = np.where(np.isnan(changes), stretch * running.changes(related), changes)
    limit = _LARGEST_SEASONAL_CHANGE
    return np.where(in_lockdown(panel.days)[:, None], np.nan, np.clip(changes, -limit, limit))


def _monthly_swing(logs: np.ndarray) -> float:
    moves = np.abs(running.mean(logs - running.lagged(logs, 4), 1))
    return float(moves.sum() / (np.count_nonzero(moves) + 1) + 0.01)


def _same_weeks_of_past_years(changes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the shrunken mean over past years, and their weight, to ``HORIZONS`` weeks past the end."""
    changes = np.pad(changes, ((0, HORIZONS), (0, 0)), constant_values=np.nan)
    sums, years = np.zeros_like(changes), np.zeros_like(changes)
    for year in range(1, min(_PAST_YEARS, int(len(changes) / _YEAR_WEEKS)) + 1):
        weeks, fraction = divmod(year * _YEAR_WEEKS, 1)
        later, earlier = (running.lagged(changes, int(weeks) + extra) for extra in (0, 1))
        between = (1 - fraction) * later + fraction * earlier
        same_week = np.where(np.isnan(between), later if fraction < 0.5 else earlier, between)
        known, weight = ~np.isnan(same_week), _YEAR_WEIGHT ** (year - 1)
        sums += weight * np.where(known, same_week, 0.0)
        years += weight * known
    return sums / (years + 0.3), years


def _christmas_dip(changes: np.ndarray, days: np.ndarray) -> np.ndarray:
    """Return how far the two holiday weeks of past years lay above the weeks on either side."""
    since_christmas = days_from_christmas(days)[:, None]
    is_week_after = (since_christmas >= 14) & (since_christmas < 21)
    bump = (running.lagged(changes, 2) - changes) / 2
    return running.decayed_mean(np.where(is_week_after, bump, np.nan), 200, prior_weeks=0.3)


def calendar_features(panel: WeeklyPanel, recent: Recent) -> Features:
    days = panel.days[recent.origins]
    christmas, spring = days_from_christmas(days)[:, None], days_from_easter(days)[:, None]
    angle = 2 * np.pi * christmas / YEAR_DAYS

    def near(days_from: np.ndarray, offset: int) -> np.ndarray:
        return 2 * np.maximum(0, 1 - np.abs(days_from - offset) / 7)

    features = {
        **{f"holiday: Christmas {offset:+}": near(christmas, offset) for offset in range(-28, 22, 7)},
        **{f"holiday: Easter {offset:+}": near(spring, offset) for offset in range(-14, 15, 7)},
        **{f"season: sine {cycles}": np.sin(cycles * angle) for cycles in (1, 2)},
        **{f"season: cosine {cycles}": np.cos(cycles * angle) for cycles in (1, 2)},
        "calendar known": np.ones_like(angle),
    }
    return {name: panel.has_calendar * values for name, values in features.items()}
