"""Estimate what the latest reports will come to, and how sure that is.

A report r that is usually a share p of its final value suggests r / p, as in a chain ladder. The dates
before it suggest a level of their own. The nowcast weighs the two by their past errors, like a credibility
estimate of claims reserves, so a report that is 2% complete counts for almost nothing.

Every estimate is made at each past origin too, from the origins before it, to find those errors.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from .._reporting import recent_anomalies
from .._series import WEEK, known_mean, weekday_factors
from .triangle import Triangle

# Completeness
_HALF_LIVES_WEEKS = (1, 3, 9, 27)  # delays may drift fast or not at all; past errors choose among these
_OTHER_WEEKDAYS = (1, 0.05, 0)  # and among these weights for the other days of the week
_SELECTIVITY = 20  # an average with 5% more error than the best gets about a third of its weight
_SMALL_COUNT = 20  # a count of this size tells half as much about a share as a large one
_LEAST_COMPLETE = 0.02  # an emptier report is no yardstick for an earlier one
_OUTLIER, _SWEEPS = 0.5, 3  # errors beyond this share of their mean size are winsorised
_DRIFT_WEEKS, _LASTING_DRIFT = 2, 1.3  # the shares move on by this multiple of their drift in so many weeks
_SLIGHT_DRIFT_WEEKS = 0.05  # a change of the mean delay that is as likely noise, and counts half
_STALL = 0.4  # a release is stalled if it brings less than this share of what was due
_LEAST_DUE, _FEW_EVENTS = 0.05, 5  # and if that was at least this share of a week

# Errors
_RECENT_WEEKS, _LONG_RUN_WEEKS = 6, 26  # half-lives
_VARIANCE_POWER = 1.5  # of the level: between Poisson noise and proportional errors
_LARGEST_ERROR = 3  # times the location's mean, so that one outage does not widen every later nowcast
_SD_PER_MEAN_ERROR = 1.25  # as in a normal distribution
_UNTESTED_LEVEL_SD, _UNTESTED_REPORT_SD = 0.4, 0.6  # relative errors, until there are past ones
_EVIDENCE_PER_DELAY = 1.0  # past errors overlap, so a longer delay takes more weeks to judge
_TREND_RANGE, _LARGEST_TREND = (-0.5, 0.7), 0.15  # the share of a trend that lasts; its effect on the root
_FORECAST_WEIGHT = 0.7  # of a forecast across a date, in its nowcast, if the report says nothing
_TAIL_DEGREES = 3
_LARGEST_SD = 0.2  # as a share of the fourth root


@dataclass(frozen=True)
class FinalValues:
    """The nowcast of the dates that are still being revised. Arrays are (dates, locations), oldest first.

    Attributes
    ----------
    completeness
        The share of its final value that each of the ``reports`` is thought to be.
    weights
        How much each report counts, from 0 to 1, against the dates before it.
    medians, sd
        The expected final value, and its standard deviation.
    is_faulty
        The report is a false zero or an outlier that no delay explains. The nowcast ignores it.
    only_grows
        Reports are hardly ever revised down.
    """

    reports: np.ndarray
    completeness: np.ndarray
    weights: np.ndarray
    medians: np.ndarray
    sd: np.ndarray
    is_faulty: np.ndarray
    only_grows: bool
    unit: float
    is_counted: bool

    @classmethod
    def of(cls, triangle: Triangle, history: np.ndarray) -> Self:
        """Nowcast the end of the ``history`` (dates, locations) that the triangle describes."""
        shares = _with_stalls(triangle, _with_drift(triangle, _completeness(triangle)))
        dates = min(triangle.delay, len(history))
        is_masked = recent_anomalies(history, dates, WEEK // triangle.week)
        is_faulty = is_masked[::-1] & (shares[0, :dates] > 0.5)
        factors = _weekday_factors(triangle, history, shares[0])
        shares[0, :dates][is_faulty] = 0
        finals, variances = triangle.reports.copy(), np.zeros_like(shares)
        weights = np.ones((triangle.delay, history.shape[1]))
        for age in reversed(range(triangle.delay)):  # younger dates start from the older ones
            blended = _blend(triangle, age, shares, finals, variances, factors)
            finals[:, age], variances[:, age], weights[age] = blended

        reports, completeness, medians, variance = (
            values[0, :dates][::-1] for values in (triangle.reports, shares, finals, variances)
        )
        only_grows = bool(np.sum(triangle.changes < 0) <= 0.01 * np.count_nonzero(triangle.changes))
        faulty = is_faulty[::-1]
        medians = np.where(only_grows & ~faulty, np.maximum(medians, reports), medians)
        return cls(
            reports,
            completeness,
            weights[:dates][::-1],
            medians,
            np.sqrt(variance),
            faulty,
            only_grows,
            triangle.unit,
            triangle.is_counted,
        )

    @property
    def evidence(self) -> np.ndarray:
        """How much each report says about its date, from 0 to 1: its completeness or its weight."""
        return np.fmax.reduce([self.completeness, self.weights, self.is_faulty]).clip(0, 1)

    def quantiles(self, levels: np.ndarray, forecast: np.ndarray) -> np.ndarray:
        """Return (locations, dates, levels), from Student's t on the fourth root; NaN without a report.

        A ``forecast`` of the last few dates, in the same layout, is mixed in as far as their reports say
        little. It follows the epidemic's trend better, and joins up with the dates after them.
        """
        roots = (self.medians + self.unit) ** 0.25
        sd = np.minimum(self.sd / (4 * roots**3), _LARGEST_SD * roots)
        roots = np.maximum(roots[..., None] + sd[..., None] * _deviates(levels), 0)
        last = slice(len(roots) - forecast.shape[1], None)
        gaps = np.nan_to_num((forecast.swapaxes(0, 1) + self.unit) ** 0.25 - roots[last])
        roots[last] += _FORECAST_WEIGHT * (1 - self.evidence[last, :, None]) * gaps
        values = roots**4 - self.unit
        lowest = self.only_grows * ~self.is_faulty * self.reports
        values = np.maximum(values, lowest[..., None])
        return (values.round() if self.is_counted else values).swapaxes(0, 1)

    def widened(self, quantiles: np.ndarray, sd: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """Add to quantiles (locations, steps, levels) an error with a relative ``sd`` (locations, steps)."""
        roots, sd, deviates = (quantiles + self.unit) ** 0.25, sd[..., None], _deviates(levels)
        medians = (roots @ [np.interp(0.5, levels, row) for row in np.eye(len(levels))])[..., None]
        roots = medians + np.sign(deviates) * np.hypot(roots - medians, medians * sd / 4 * deviates)
        return np.where(sd > 0, np.maximum(np.maximum(roots, 0) ** 4 - self.unit, 0), quantiles)

    def relative_error(self, dates: slice) -> np.ndarray:
        """Return the standard deviation of the sum of some dates, as a share of it, by location.

        Neighbouring days share their delays and their level, so their errors are added up in full.
        """
        sd, medians = np.nan_to_num(self.sd * ~self.is_faulty)[dates], self.medians[dates]
        errors = sd.sum(axis=0) / (np.nansum(medians, axis=0) + self.unit)
        return np.where(np.isnan(medians).all(axis=0), np.median(errors), errors)


def _deviates(levels: np.ndarray) -> np.ndarray:
    """Return the quantiles of an error in standard deviations. Revisions have heavy tails."""
    from scipy.special import stdtrit  # slow to import, and correcting the reports does not need it

    return stdtrit(_TAIL_DEGREES, np.clip(levels, 1e-3, 1 - 1e-3)) / _SD_PER_MEAN_ERROR


def _memory(triangle: Triangle, half_life_weeks: float, other_weekdays: float = 1.0) -> np.ndarray:
    """Return the weight (origins, origins) that each origin gives to the others, and none to itself.

    Later ones get a trace of weight, so that the oldest origins have an estimate too.
    """
    origins = len(triangle.reports)
    ago = np.arange(1 - origins, origins)
    weights = 0.5 ** (np.abs(ago) / (half_life_weeks * triangle.week)) * np.where(ago > 0, 1, 1e-3)
    weights *= (ago != 0) * np.where(ago % triangle.week, other_weekdays, 1)
    return weights[np.arange(origins) + np.arange(origins)[::-1, None]]


def _long_run(triangle: Triangle) -> np.ndarray:
    """Return today's weights (1, origins) for a mean over the last year or so."""
    return 0.5 ** (np.arange(len(triangle.reports))[None] / (_LONG_RUN_WEEKS * triangle.week))


def _pooled_mean(
    memory: np.ndarray, values: np.ndarray, weights: np.ndarray, prior: float = 1.0, default: float = 0.0
) -> np.ndarray:
    """Return each location's mean of ``values``, with that of all locations counting as ``prior`` more."""
    is_known = ~np.isnan(values + weights)
    sums, totals = (memory @ np.where(is_known, terms, 0) for terms in (weights * values, weights))
    common = (sums.sum(-1, keepdims=True) + 1e-9 * default) / (totals.sum(-1, keepdims=True) + 1e-9)
    return (sums + prior * common) / (totals + prior)


def _completeness(triangle: Triangle) -> np.ndarray:
    """Return the usual share of the final value that each report holds; above 1 if it will be lowered."""
    reports, unit, long_run = triangle.reports, triangle.unit, _long_run(triangle)
    weekdays = _OTHER_WEEKDAYS if triangle.week > 1 else (1,)
    memories = np.array([_memory(triangle, life, other) for life in _HALF_LIVES_WEEKS for other in weekdays])
    shares = np.ones_like(reports)
    for age in reversed(range(triangle.delay)):
        later_reports, later_shares = triangle.outcomes(age, reports, shares)
        is_usable = (later_reports > 0) & (later_shares > _LEAST_COMPLETE)
        finals = np.where(is_usable, later_reports, np.nan) / later_shares
        seen = np.minimum(reports[:, age] / finals, 2)
        if not (np.abs(seen - 1) > 0).any():
            continue
        weights = np.minimum(later_shares, 1) * finals / (finals + _SMALL_COUNT * unit)
        weights /= weights[~np.isnan(seen)].mean()
        memory, fitted = _best_memory(memories, seen, seen, weights, long_run)
        for sweep in range(1, _SWEEPS + 1):
            binomial_sd = triangle.is_counted * np.sqrt(np.abs(fitted * (1 - fitted)) / finals)
            reach = _OUTLIER * _pooled_mean(long_run, np.abs(seen - fitted), weights) + 2 * binomial_sd
            winsorised = np.clip(seen, fitted - reach, fitted + reach)
            if sweep < _SWEEPS:
                fitted = _pooled_mean(memory, winsorised, weights, default=1)
        shares[:, age] = _best_memory(memories, winsorised, seen, weights, long_run)[1]
    return shares


def _best_memory(
    memories: np.ndarray, values: np.ndarray, seen: np.ndarray, weights: np.ndarray, long_run: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return a mix of the weightings in ``memories``, and the means of ``values`` that it gives.

    A weighting counts the more, the better its means have predicted ``seen``.
    """
    means = _pooled_mean(memories, values, weights, default=1)
    losses = np.nansum(np.abs(means - seen) * weights * long_run.T, axis=(1, 2)) + 1e-12
    mix = (losses.min() / losses) ** _SELECTIVITY
    mix /= mix.sum()
    return np.tensordot(mix, memories, 1), np.tensordot(mix, means, 1)


def _with_drift(triangle: Triangle, shares: np.ndarray) -> np.ndarray:
    """Carry on the recent drift of the shares, as means of past weeks lag behind a delay that is changing.

    The drift is one shift of the log odds for all ages and locations, so that noise hardly moves it.
    """
    span, is_open = _DRIFT_WEEKS * triangle.week, (shares > 0) & (shares < 1)
    slopes = (is_open * shares * (1 - shares)).sum(axis=(1, 2))  # of the shares by their log odds
    moved = ((shares[:-span] - shares[span:]) * is_open[:-span]).sum(axis=(1, 2))
    weeks = moved / shares.shape[2] / triangle.week  # by which the mean delay has shortened
    drift = np.clip(moved / ((slopes[:-span] + slopes[span:]) / 2 + 0.05), -1, 1)
    odds = np.ones((len(shares), 1, 1))
    odds[:-span, 0, 0] = np.exp(_LASTING_DRIFT * drift * weeks**2 / (weeks**2 + _SLIGHT_DRIFT_WEEKS**2))
    return np.divide(odds * shares, 1 + (odds - 1) * shares, out=shares.copy(), where=is_open)


def _with_stalls(triangle: Triangle, shares: np.ndarray) -> np.ndarray:
    """Lower the shares where a release brought far less than was due, as over a holiday.

    Its reports are then hardly more complete than in the release before. No calendar is needed.
    """
    reports, delay, few = triangle.reports, triangle.delay, _FEW_EVENTS * triangle.unit
    unstalled = reports[-1, 0]  # the newest reports of the last ordinary release
    for origin in reversed(range(len(reports) - 1)):
        before, now = reports[origin + 1, : delay - 1], reports[origin, 1:delay]
        usual, earlier, first = shares[origin], shares[origin + 1], reports[origin, 0]
        compared = ~np.isnan(before + now) & (usual[1:delay] > 0.1) & triangle.in_archive[origin + 1]
        finals = np.divide(now, usual[1:delay], out=np.zeros_like(now), where=compared)
        due = np.sum(finals * (usual[1:delay] - earlier[: delay - 1]))
        pace = (np.abs(now - before)[compared].sum() + few) / (max(due, 0) + few) / _STALL
        if pace >= 1 or due <= _LEAST_DUE * finals[: triangle.week].sum():
            unstalled = first
            continue
        # The newest date has no earlier report. It counts as stalled as far as it is low.
        in_both = ~np.isnan(first + unstalled)
        newest = usual[0] * min(1, (first[in_both].sum() + 1e-9) / (unstalled[in_both].sum() + 1e-9))
        usual -= (1 - pace) * np.maximum(usual - np.vstack([newest, earlier[:-1]]), 0)
    return shares


def _weekday_factors(triangle: Triangle, history: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Return how each cell's day compares with its week, judged from the reports that are nearly complete."""
    origins, ages, locations = triangle.reports.shape
    values = np.maximum(history[::-1][: origins + ages + 8 * triangle.week], 0)
    values[:ages] /= np.where(shares > 0.7, shares, np.nan)[: len(values)]
    by_date = weekday_factors((values[::-1] + triangle.unit) ** 0.25, WEEK // triangle.week, 0)[::-1] ** 4
    by_date = np.vstack([by_date, np.ones((origins + ages, locations))])
    return np.lib.stride_tricks.sliding_window_view(by_date, ages, axis=0)[:origins].swapaxes(1, 2)


def _blend(
    triangle: Triangle,
    age: int,
    shares: np.ndarray,
    finals: np.ndarray,
    variances: np.ndarray,
    factors: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the final values of one age and their variances at every origin, and today's reports' weights.

    With the level m and the report r = p y + e, where y - m has the variance S and e has the variance E,
    the estimate is m + p S (r - p m) / (p² S + E), and its variance S E / (p² S + E).
    """
    report, share, unit = triangle.reports[:, age], shares[:, age], triangle.unit
    outcome, doubt, maturity = triangle.outcomes(age, finals, variances, shares, mature=True)
    weights = np.minimum(maturity, 1) ** 2
    level = _level(triangle, age, finals, factors, outcome, weights)
    is_first = np.isnan(level)
    level = np.where(is_first, report / np.maximum(share, 0.05), level)
    size = (share > 0) * report + np.maximum(1 - share, 0) * level
    size = np.maximum(size, np.minimum(level, 2 * size)) + unit

    # An outcome that is itself a nowcast hides part of the error, so its own variance is added.
    doubt = doubt / _SD_PER_MEAN_ERROR**2
    level_errors = np.where(is_first, np.nan, np.sqrt((outcome - level) ** 2 + doubt))
    report_errors = np.sqrt((report - share * outcome) ** 2 + share**2 * doubt)
    weeks_needed = 1 + _EVIDENCE_PER_DELAY * np.abs(1 - shares[0]).mean(axis=1).sum() / triangle.week

    long_run, memory = _long_run(triangle), _memory(triangle, _RECENT_WEEKS)

    def variance(errors: np.ndarray, then: np.ndarray, now: np.ndarray, untested: np.ndarray) -> np.ndarray:
        relative = errors / (then + unit) ** (_VARIANCE_POWER / 2)
        relative = np.minimum(relative, _LARGEST_ERROR * _pooled_mean(long_run, relative, weights, 2))
        sd = _SD_PER_MEAN_ERROR * _pooled_mean(memory, relative, weights, 2 * triangle.week)
        weeks = (memory @ np.where(np.isnan(relative), 0, weights)).sum(axis=1, keepdims=True) / triangle.week
        return (weeks * sd**2 * now**_VARIANCE_POWER + weeks_needed * untested**2) / (weeks + weeks_needed)

    missing = np.abs(1 - share)
    of_level = variance(
        level_errors, (outcome + level) / 2, np.maximum(size, level), _UNTESTED_LEVEL_SD * size
    )
    of_level = np.where(is_first, (2 * size) ** 2, np.maximum(of_level, triangle.is_counted * size))
    untested = _UNTESTED_REPORT_SD * missing * np.sqrt(share) * size
    of_report = variance(report_errors, np.maximum(outcome, report), size, untested)
    of_report = np.maximum(of_report, triangle.is_counted * size * share * missing) + (1e-9 * size) ** 2
    total = share**2 * of_level + of_report
    estimate = level + share * of_level / total * (report - share * level)
    return np.maximum(estimate, 0), of_level * of_report / total, (1 - of_report / total)[0]


def _level(
    triangle: Triangle,
    age: int,
    finals: np.ndarray,
    factors: np.ndarray,
    outcome: np.ndarray,
    weights: np.ndarray,
) -> np.ndarray:
    """Predict a date from the two weeks before it: the last one's level, plus a fitted share of the trend."""
    week, unit = triangle.week, triangle.unit
    last, earlier = (
        (known_mean(finals[:, ages] / factors[:, ages], 1, factors[:, ages]) + unit) ** 0.25
        for ages in (slice(first, first + week) for first in (age + 1, age + 1 + week))
    )
    trend, change = np.nan_to_num(last - earlier), (outcome / factors[:, age] + unit) ** 0.25 - last
    lasting = 0.0
    if (seen := ~np.isnan(change)).any():
        sizes = np.abs(change[seen])
        robust = (weights * _long_run(triangle).T)[seen] / np.maximum(sizes, sizes.mean() + 1e-12)
        ridge = 1 + 10 * week / seen.sum()  # halves the slope after ten weeks
        slope = (robust * trend[seen]) @ change[seen] / (ridge * robust @ trend[seen] ** 2 + 1e-12)
        lasting = float(np.clip(slope, *_TREND_RANGE))
    root = last * (1 + np.clip(lasting * trend / last, -_LARGEST_TREND, _LARGEST_TREND))
    return np.maximum(root**4 - unit, 0) * factors[:, age]
