"""Adapt the networks to a hub, from the errors that they make when its past weeks are forecast again.

Three things may change: the median, where a regression predicts those errors; the width of the intervals;
and their tails, where the 95% interval has missed too often.
"""

from itertools import product

import numpy as np

from .._series import carried_forward, count_unit
from .features import Origins, running
from .features.seasons import YEAR_DAYS, in_lockdown
from .network import quantile_basis
from .panel import HORIZONS, WeeklyPanel, log_roots

RECENT_WEEKS = 26
_MOST_WEEKS, _AMPLE_FORECASTS = 8 * 52, 3000  # of the replay, which goes further back on fewer locations

_BLOCK_WEEKS, _FOLDS, _FEWEST_FOLDS = 10, 5, 3
_RIDGE = 0.03  # as a share of each predictor's own weight
_LARGEST_ERROR, _LARGEST_PREDICTOR, _SMALL_ERROR = 6.0, 8.0, 0.7  # in standard deviations of the forecast
_CHANCE_GAIN = 0.35  # over the root of the weeks: the share of the error that chance might explain
_PAST_YEARS, _FEWEST_PAST_REPORTS = 10, 6  # of the three nearest weeks of each year
_LAG_SHARES = np.array([1, 2, 2, 1]) / 6  # of the reports that follow the indicator by 0 to 3 weeks
_RATIO_WEEKS = 2  # the half-life of their ratio
_LASTING_GROWTH, _FEW_EVENTS = 0.6, 10  # the indicator's growth fades by this factor each week

CHECKED_HORIZONS = 4
_HALF_LIFE_WEEKS = 8
_UNSEEN_SEASON = 1.03  # a new season surprises the networks more than those that they were trained on
_ERROR_RANGE = (0.3, 5.0)  # in half-widths of the 50% interval, so that no single error decides
_CALIBRATED_MEAN = -0.08  # of the logarithm of errors so clipped, if the intervals are right
_COMMON_PRIOR, _LOCAL_PRIOR = 40.0, 20.0  # imagined forecasts whose errors were as expected
_COMMON_GAIN, _LOCAL_GAIN = 0.4, 0.35

_MOST_MISSES = 0.2  # of the 95% interval
_MOST_MISSES_OF_A_MISFIT = 0.05  # where the errors can be predicted, the hub is unlike the training data
_AIMED_COVERAGE, _MOST_STRETCH = 0.972, 2.0  # above 95%, as the misses come in runs
_IMAGINED_ERRORS = np.linspace(0, 1, 40) ** 1.5  # all inside the interval, so a few misses change nothing


def replayed_weeks(locations: int) -> int:
    """Return how many past weeks to forecast again."""
    return int(np.clip(_AMPLE_FORECASTS // locations, RECENT_WEEKS, _MOST_WEEKS))


def calibrated(terms: np.ndarray, origins: Origins) -> tuple[np.ndarray, bool]:
    """Return the last origin's terms, and whether its medians were moved.

    ``terms`` are the networks' (origins, locations, horizons, terms).
    """
    outcomes, terms = origins.outcomes()[..., : terms.shape[2]], terms.copy()
    shifts = _predicted_errors(terms, outcomes, origins)
    terms[..., 0] += shifts
    terms, outcomes = terms[-RECENT_WEEKS - 1 :], outcomes[-RECENT_WEEKS - 1 :]
    terms[..., 1:] *= widening(terms, outcomes)[:, None, None]
    linear, cubic = quantile_basis(np.array([0.975]))[[1, 3], 0]
    present = terms[-1]
    reach = present[..., 1:3] * linear + present[..., 3:] * cubic
    stretch = tail_stretch(terms, outcomes, _MOST_MISSES_OF_A_MISFIT if shifts.any() else _MOST_MISSES)
    present[..., 3:] += (stretch[:, None] - 1) * reach / cubic
    return present, bool(shifts.any())


def widening(terms: np.ndarray, outcomes: np.ndarray) -> np.ndarray:
    """Return a factor on each location's spreads, from past forecasts and their outcomes so far.

    ``terms`` are (origins, locations, horizons, terms), oldest first, and ``outcomes`` lack the last axis.
    """
    sizes = _in_half_widths(terms, outcomes, 0.5)[:, :, :CHECKED_HORIZONS]
    recency = 0.5 ** (np.arange(len(terms))[::-1, None, None] / _HALF_LIFE_WEEKS)
    weights = ~np.isnan(sizes) * recency
    excess = np.nan_to_num(np.log(np.clip(sizes, *_ERROR_RANGE)) - _CALIBRATED_MEAN)
    common = (weights * excess).sum() / (weights.sum() + _COMMON_PRIOR)
    local = (weights * (excess - common)).sum(axis=(0, 2)) / (weights.sum(axis=(0, 2)) + _LOCAL_PRIOR)
    return _UNSEEN_SEASON * np.exp(_COMMON_GAIN * common + _LOCAL_GAIN * local)


def tail_stretch(terms: np.ndarray, outcomes: np.ndarray, most_misses: float) -> np.ndarray:
    """Return for each horizon a factor on the 95% interval, which is 1 unless that has missed too often."""
    sizes, factors = _in_half_widths(terms, outcomes, 0.95), np.ones(terms.shape[2])
    for horizon in range(len(factors)):
        seen = np.append(sizes[..., horizon][~np.isnan(sizes[..., horizon])], _IMAGINED_ERRORS)
        if np.mean(seen > 1) > most_misses:
            factors[horizon] = min(np.quantile(seen, _AIMED_COVERAGE), _MOST_STRETCH)
    return np.maximum.accumulate(factors)


def _in_half_widths(terms: np.ndarray, outcomes: np.ndarray, coverage: float) -> np.ndarray:
    """Return the size of each error, as a multiple of the distance to the interval's end on its side."""
    levels = np.array([(1 - coverage) / 2, 0.5, (1 + coverage) / 2])
    lower, median, upper = np.moveaxis(terms @ quantile_basis(levels), -1, 0)
    errors = outcomes - median
    return errors / np.where(errors > 0, upper - median, lower - median)


def _predicted_errors(terms: np.ndarray, outcomes: np.ndarray, origins: Origins) -> np.ndarray:
    """Return the errors that a regression expects of each median; zero unless it clearly beats chance.

    Past origins get the predictions of a fit without their block of weeks. Those decide whether it is used.
    """
    sd = terms[..., 1:3].mean(axis=-1)
    errors = np.clip((outcomes - terms[..., 0]) / sd, -_LARGEST_ERROR, _LARGEST_ERROR)
    predicted, weeks = np.zeros_like(sd), np.count_nonzero(~np.isnan(errors).all(axis=(1, 2)))
    if weeks <= _FEWEST_FOLDS * _BLOCK_WEEKS:
        return predicted
    in_steps = [change / origins.recent.step[..., None] for change in _predictors(origins, sd.shape[-1])]
    changes = [change for change in (terms[..., 0], *in_steps) if not np.isnan(change).all()]
    predictors = np.stack([_by_horizon(change / sd) for change in changes], axis=1)
    predictors = np.clip(
        np.where(np.isnan(predictors), 0, predictors), -_LARGEST_PREDICTOR, _LARGEST_PREDICTOR
    )
    folds = np.repeat(np.arange(len(sd))[::-1] // _BLOCK_WEEKS % _FOLDS, sd.shape[1])
    coefficients, held_out = _robust_fit(predictors, _by_horizon(errors), folds)
    predicted = held_out.T.reshape(sd.shape)
    before, after = (np.nansum(np.abs(left[..., :CHECKED_HORIZONS])) for left in (errors, errors - predicted))
    gain = 1 - after / (before + 1e-12)
    trust = np.clip(2 * (gain * np.sqrt(weeks) / _CHANCE_GAIN - 1), 0, 1)
    predicted[-1] = (coefficients @ predictors[..., -sd.shape[1] :])[:, 0].T
    return trust * predicted * sd


def _by_horizon(values: np.ndarray) -> np.ndarray:
    """Lay (origins, locations, horizons) out as (horizons, examples)."""
    return values.reshape(-1, values.shape[-1]).T


def _predictors(origins: Origins, horizons: int) -> list[np.ndarray]:
    """Return changes of the log root (origins, locations, 1 or horizons): own, usual, and the indicator's."""
    panel, rows, last = origins.panel, origins.recent.origins, origins.recent.last
    usual = _usual_for_the_season(np.where(in_lockdown(panel.days)[:, None], np.nan, panel.logs))
    usual_excess = running.decayed_mean(panel.logs - usual[: len(panel.days)], RECENT_WEEKS)
    excess = last - usual[rows]
    changes = [excess, excess - usual_excess[origins.recent.before]]
    changes += list(last - running.around(carried_forward(panel.logs), rows, [-1, -2, -4]))
    ahead = [running.around(usual, rows, range(1, horizons + 1)) - usual[rows]]
    if panel.indicator is not None:
        indicator = carried_forward(log_roots(panel.indicator))
        changes += list(indicator[rows] - running.around(indicator, rows, [-1, -2, -3, -5]))
        ahead.append(_following(panel, carried_forward(panel.indicator)[:-1], rows, horizons) - last)
    return [*(np.moveaxis(change, 0, -1) for change in ahead), *(change[..., None] for change in changes)]


def _following(panel: WeeklyPanel, indicator: np.ndarray, rows: np.ndarray, horizons: int) -> np.ndarray:
    """Return the log roots (horizons, origins, locations) to come if the reports lag behind the indicator.

    They keep their recent ratio to it, as deaths do to cases. That is steadier than a few small counts.
    """
    lagging = sum(share * running.lagged(indicator, lag) for lag, share in enumerate(_LAG_SHARES))
    in_both = np.where(np.isnan(lagging + panel.reports), np.nan, 1)
    reports, signal = (running.decayed_sum(in_both * x, _RATIO_WEEKS)[rows] for x in (panel.reports, lagging))
    ratio = (reports + panel.unit / 2) / np.where(signal > 0, signal, np.nan)

    past = running.around(indicator, rows, range(2 - len(_LAG_SHARES), 1))
    slack = _FEW_EVENTS * count_unit(indicator)
    growth = np.clip(np.nan_to_num((past[-1] + slack) / (past[-2] + slack), nan=1), 0.5, 2)
    lasting = np.cumsum(_LASTING_GROWTH ** np.arange(1, horizons + 1))[:, None, None]
    weeks = np.concatenate([past, past[-1] * growth**lasting])
    coming = np.lib.stride_tricks.sliding_window_view(weeks, len(_LAG_SHARES), axis=0) @ _LAG_SHARES[::-1]
    return np.log(ratio * coming + panel.unit) / 4


def _usual_for_the_season(logs: np.ndarray) -> np.ndarray:
    """Return the mean of the same weeks in past years, to ``HORIZONS`` weeks past the end."""
    logs = np.pad(logs, ((0, HORIZONS), (0, 0)), constant_values=np.nan)
    known = np.stack([np.nan_to_num(logs), ~np.isnan(logs)])
    sums, counts = totals = np.zeros_like(known)
    for year, offset in product(range(1, _PAST_YEARS + 1), (-1, 0, 1)):
        lag = round(year * YEAR_DAYS / 7) + offset
        totals[:, lag:] += known[:, :-lag]
    return sums / np.where(counts >= _FEWEST_PAST_REPORTS, counts, np.nan)


def _robust_fit(
    predictors: np.ndarray, errors: np.ndarray, folds: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Fit a ridge regression with Huber's loss for each horizon, on (horizons, predictors, examples).

    Return its coefficients (horizons, 1, predictors), and what a fit without its fold predicts for each
    example. Those fits reuse the examples' weights, which makes them cheap.
    """
    is_known, errors = ~np.isnan(errors[:, None]), np.nan_to_num(errors[:, None])
    table, fitted = np.concatenate([predictors, errors], axis=1), np.zeros_like(errors)

    def solved(products: np.ndarray) -> np.ndarray:
        gram, identity = products[..., :-1], np.eye(products.shape[1])
        return np.linalg.solve(gram + identity * (_RIDGE * gram + 1e-6), products[..., -1:]).swapaxes(1, 2)

    for _ in range(3):
        weighted = predictors * (is_known / np.maximum(np.abs(errors - fitted), _SMALL_ERROR))
        products = weighted @ table.swapaxes(1, 2)
        fitted = solved(products) @ predictors
    for fold in range(_FOLDS):
        rows = np.flatnonzero(folds == fold)
        part = table[..., rows]
        fitted[..., rows] = solved(products - weighted[..., rows] @ part.swapaxes(1, 2)) @ part[:, :-1]
    return solved(products), fitted[:, 0]
