"""Adapt the networks to a hub, from the errors that they make when its past weeks are forecast again.

Three things may change: the median, where a regression predicts those errors; the width of the intervals;
and their tails, where the 95% interval has missed too often.
"""

from itertools import product

import numpy as np

from .features import Origins, running
from .features.seasons import YEAR_DAYS, in_lockdown
from .network import quantile_basis
from .panel import HORIZONS, log_roots

RECENT_WEEKS = 26
_MOST_WEEKS, _AMPLE_FORECASTS = 8 * 52, 3000  # of the replay, which goes further back on fewer locations

_BLOCK_WEEKS, _FOLDS, _FEWEST_FOLDS = 10, 5, 3
_RIDGE = 0.03  # as a share of each predictor's own weight
_LARGEST_ERROR, _LARGEST_PREDICTOR, _SMALL_ERROR = 6.0, 8.0, 0.7  # in standard deviations of the forecast
_CHANCE_GAIN = 0.35  # over the root of the weeks: the share of the error that chance might explain
_PAST_YEARS, _FEWEST_PAST_REPORTS = 10, 6  # of the three nearest weeks of each year

_CHECKED_HORIZONS = 4
_HALF_LIFE_WEEKS = 8
_UNSEEN_SEASON = 1.03  # a new season surprises the networks more than those that they were trained on
_ERROR_RANGE = (0.3, 5.0)  # in half-widths of the 50% interval, so that no single error decides
_CALIBRATED_MEAN = -0.08  # of the logarithm of errors so clipped, if the intervals are right
_COMMON_PRIOR, _LOCAL_PRIOR = 40.0, 20.0  # imagined forecasts whose errors were as expected
_COMMON_GAIN, _LOCAL_GAIN = 0.4, 0.35

_MOST_MISSES = 0.12  # of the 95% interval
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
    outcomes, terms = origins.outcomes(), terms.copy()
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
    sizes = _in_half_widths(terms, outcomes, 0.5)[:, :, :_CHECKED_HORIZONS]
    recency = 0.5 ** (np.arange(len(terms))[::-1, None, None] / _HALF_LIFE_WEEKS)
    weights = ~np.isnan(sizes) * recency
    excess = np.nan_to_num(np.log(np.clip(sizes, *_ERROR_RANGE)) - _CALIBRATED_MEAN)
    common = (weights * excess).sum() / (weights.sum() + _COMMON_PRIOR)
    local = (weights * (excess - common)).sum(axis=(0, 2)) / (weights.sum(axis=(0, 2)) + _LOCAL_PRIOR)
    return _UNSEEN_SEASON * np.exp(_COMMON_GAIN * common + _LOCAL_GAIN * local)


def tail_stretch(terms: np.ndarray, outcomes: np.ndarray, most_misses: float) -> np.ndarray:
    """Return for each horizon a factor on the 95% interval, which is 1 unless that has missed too often."""
    sizes, factors = _in_half_widths(terms, outcomes, 0.95), np.ones(HORIZONS)
    for horizon in range(HORIZONS):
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
    in_steps = [change / origins.recent.step[..., None] for change in _predictors(origins)]
    predictors = np.stack([change / sd for change in (terms[..., 0], *in_steps)], axis=-1)
    predictors = np.clip(np.nan_to_num(predictors), -_LARGEST_PREDICTOR, _LARGEST_PREDICTOR)
    folds = np.broadcast_to(np.arange(len(sd))[::-1, None] // _BLOCK_WEEKS % _FOLDS, sd.shape[:2])

    def fitted(horizon: int, rows: np.ndarray) -> np.ndarray:
        rows = rows & ~np.isnan(errors[..., horizon])
        return _robust_fit(predictors[rows, horizon], errors[rows, horizon])

    def hold_out(horizons: range) -> None:
        for horizon, fold in product(horizons, range(_FOLDS)):
            rows = folds == fold
            predicted[rows, horizon] = predictors[rows, horizon] @ fitted(horizon, ~rows)

    hold_out(range(_CHECKED_HORIZONS))
    before, after = (
        np.nansum(np.abs(left[..., :_CHECKED_HORIZONS])) for left in (errors, errors - predicted)
    )
    gain = 1 - after / (before + 1e-12)
    trust = np.clip(2 * (gain * np.sqrt(weeks) / _CHANCE_GAIN - 1), 0, 1)
    if trust:
        hold_out(range(_CHECKED_HORIZONS, HORIZONS))
        for horizon in range(HORIZONS):
            predicted[-1, :, horizon] = predictors[-1, :, horizon] @ fitted(horizon, folds >= 0)
    return trust * predicted * sd


def _predictors(origins: Origins) -> list[np.ndarray]:
    """Return changes of the log root (origins, locations, 1 or horizons): own, usual, and the indicator's."""
    panel, rows, last = origins.panel, origins.recent.origins, origins.recent.last
    usual = _usual_for_the_season(np.where(in_lockdown(panel.days)[:, None], np.nan, panel.logs))
    usual_excess = running.decayed_mean(panel.logs - usual[: len(panel.days)], RECENT_WEEKS)
    excess = last - usual[rows]
    changes = [excess, excess - usual_excess[origins.recent.before]]
    changes += list(last - running.around(running.carried_forward(panel.logs), rows, [-1, -2, -4]))
    if panel.indicator is not None:
        indicator = running.carried_forward(log_roots(panel.indicator))
        changes += list(indicator[rows] - running.around(indicator, rows, [-1, -2, -3, -5]))
    ahead = running.around(usual, rows, range(1, HORIZONS + 1)) - usual[rows]
    return [np.moveaxis(ahead, 0, -1), *(change[..., None] for change in changes)]


def _usual_for_the_season(logs: np.ndarray) -> np.ndarray:
    """Return the mean of the same weeks in past years, to ``HORIZONS`` weeks past the end."""
    logs = np.pad(logs, ((0, HORIZONS), (0, 0)), constant_values=np.nan)
    known = np.stack([np.nan_to_num(logs), ~np.isnan(logs)])
    sums, counts = totals = np.zeros_like(known)
    for year, offset in product(range(1, _PAST_YEARS + 1), (-1, 0, 1)):
        lag = round(year * YEAR_DAYS / 7) + offset
        totals[:, lag:] += known[:, :-lag]
    return sums / np.where(counts >= _FEWEST_PAST_REPORTS, counts, np.nan)


def _robust_fit(predictors: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Return the coefficients of a ridge regression with Huber's loss."""
    coefficients = np.zeros(predictors.shape[1])
    for _ in range(3):
        weighted = predictors.T / np.maximum(np.abs(errors - predictors @ coefficients), _SMALL_ERROR)
        gram = weighted @ predictors
        coefficients = np.linalg.solve(gram + np.diag(_RIDGE * gram.diagonal() + 1e-6), weighted @ errors)
    return coefficients
