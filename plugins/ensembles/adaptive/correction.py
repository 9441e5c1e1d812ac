"""Step 3 of ``adaptive``: shift and stretch the teams' blend, by what the latest reports show.

In one location's noisy series a change of pace is hard to see, so members react late to a real one and
too much to a false one. Over all locations together it stands out.
``python -m benchmarks.skill.fit_adaptive`` fits the coefficients.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

import hubcore
from hubcore.numerics import day_numbers, normal_scores

from .._members import end_days
from .._weights import plain_median
from .blend import WEEK, Blend, interval_width, quantile_at, root, unroot

# The latest reports, and how much first reports have been revised


_REVISION_HALF_LIFE_WEEKS = 8
_LARGEST_REVISION = 0.7  # on the log scale; a late backlog says little about the next report


def last_day(members: hubcore.Members) -> float:
    assert members.history is not None
    return float(day_numbers(members.history.index.to_numpy())[-1])


def weekly_means(members: hubcore.Members, last: float, weeks: int) -> np.ndarray:
    """Return mean reports (series, weeks), newest first, in weeks that end on ``last``; NaN without any."""
    assert members.history is not None
    values = members.history.to_numpy(float)
    weeks_ago = (last - day_numbers(members.history.index.to_numpy())) // WEEK
    in_week = (weeks_ago[:, None] == np.arange(weeks)).astype(float)
    sums, counts = np.where(values >= 0, values, 0.0).T @ in_week, (values >= 0).T @ in_week
    return np.divide(sums, counts, out=np.full_like(sums, np.nan), where=counts > 0)


def expected_revisions(rounds: Sequence[hubcore.Members]) -> list[np.ndarray]:
    """Return for each round and series the mean log ratio of revised to first reports in earlier rounds.

    The revised values are those of the last round. The mean forgets with a half-life of 8 rounds, and
    starts from one imagined report that was never revised.
    """
    present = rounds[-1]
    if present.history is None:
        return [np.zeros(0 if old.history is None else old.history.shape[1]) for old in rounds]
    names, decay = present.history.columns, 0.5 ** (1 / _REVISION_HALF_LIFE_WEEKS)
    sums, counts = np.zeros(len(names) + 1), np.zeros(len(names) + 1)  # the last is for a series now gone
    expected = []
    for old in rounds:
        if old.history is None:
            expected.append(np.zeros(0))
            continue
        columns = names.get_indexer(old.history.columns)
        expected.append((sums / (counts + 1))[columns])
        first = weekly_means(old, last_day(old), 1)[:, 0]
        revised = np.append(weekly_means(present, last_day(old), 1), np.nan)[columns]
        comparable = (first > 0) & (revised > 0)
        revisions = np.log(revised[comparable] / first[comparable])
        sums[columns[comparable]] += np.clip(revisions, -_LARGEST_REVISION, _LARGEST_REVISION)
        counts[columns[comparable]] += 1
        sums, counts = decay * sums, decay * counts
    return expected


# Predictors of the blend's error. Each is (tasks,), has no unit, and is bounded.


_OFFSET_SHARE = 0.05  # of the 0.9 quantile; keeps the log of a zero finite, in any unit
_WEEKS, _USUAL_WEEKS = 10, 6
_LONGEST_LEAD_WEEKS = 5
_STALE_WEEKS = 3
_LEAST_NOISE, _UNKNOWN_NOISE = 0.1, 0.3
_PRIOR_PRECISION = 25.0  # as much as one series with 17% noise that says "no change"
_LARGEST_DEPARTURE = 0.5
_LARGEST_ACCELERATION = 0.3


@dataclass(frozen=True)
class Predictors:
    """Predictors, by name, of the blend's log error (``shift``) and its lack of spread (``stretch``).

    ``offset`` (tasks,) is added to values before a log is taken. ``width`` (tasks,) is the log ratio of
    the blend's quartiles. ``ahead`` (tasks,) marks the dates after the latest report.
    """

    shift: dict[str, np.ndarray]
    stretch: dict[str, np.ndarray]
    offset: np.ndarray
    width: np.ndarray
    ahead: np.ndarray


def predictors_of(members: hubcore.Members, blended: Blend, revisions: np.ndarray) -> Predictors | None:
    """Work out the predictors, or return None without recent reports or for a target that can be negative.

    ``revisions`` is (series,).
    """
    if members.series is None or np.nanmin(members.values) < 0:
        return None
    series, leads = members.series, (end_days(members.tasks) - last_day(members)) / WEEK
    if not np.fmin.reduce(leads) <= _STALE_WEEKS:
        return None
    levels, quantiles = members.ids.astype(float), np.nan_to_num(blended.quantiles)
    weekly = weekly_means(members, last_day(members), _WEEKS)
    upper_sums = np.bincount(series, quantile_at(quantiles, levels, 0.9)[:, 0], len(weekly))
    offsets = _OFFSET_SHARE * upper_sums / np.maximum(np.bincount(series, minlength=len(weekly)), 1)
    # A series with no forecast, or one of zero, has no scale, and its reports say nothing of the others.
    reports = np.log(np.where(offsets[:, None] > 0, weekly + offsets[:, None], np.nan))
    logs = np.log(quantiles + np.where(offsets > 0, offsets, 1.0)[series, None])

    shift, stretch = _from_reports(reports, series, leads, quantile_at(logs, levels, 0.5)[:, 0])
    width, root_width = interval_width(logs, levels), interval_width(root(quantiles), levels)
    disagreement = np.divide(blended.disagreement, root_width, out=np.zeros_like(width), where=root_width > 0)
    shift["revision"] = revisions[series]
    stretch["shared_spread"] = np.log(np.clip(width, 0.05, 3) / 0.4)
    stretch["disagreement"] = np.log((np.minimum(disagreement, 3) + 0.2) / 0.7)
    stretch["few_members"] = 1 / np.maximum(blended.member_counts, 2) - 0.1
    return Predictors(shift, stretch, offsets[series], width, leads > 0)


def _from_reports(
    reports: np.ndarray, series: np.ndarray, leads: np.ndarray, medians: np.ndarray
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """Shift and stretch terms from log reports (series, weeks), newest first, and log medians (tasks,)."""
    noise = np.nan_to_num(_known_mean(np.abs(np.diff(reports[:, :7], 2))) / 2, nan=_UNKNOWN_NOISE)
    precision = 1 / (noise**2 + _LEAST_NOISE**2)
    latest, previous = (_shared(reports[:, week] - reports[:, week + 1], precision) for week in (0, 1))
    growth = np.clip((2 * latest + previous) / 3, -_LARGEST_DEPARTURE, _LARGEST_DEPARTURE)
    acceleration = np.clip(latest - previous, -_LARGEST_ACCELERATION, _LARGEST_ACCELERATION)

    below_usual = _known_mean(reports[:, :_USUAL_WEEKS])[series] - medians
    reversion = np.zeros(len(series))
    for lead in np.unique(leads):
        same_date = leads == lead
        reversion[same_date] = _local(below_usual[same_date], precision[series[same_date]])
    newest = reports[np.arange(len(reports)), np.isnan(reports).argmin(axis=1)]
    rise = _local(newest - np.fmin.reduce(reports, axis=1), precision)

    reach = np.sqrt(np.clip(np.nan_to_num(leads), 0, _LONGEST_LEAD_WEEKS))
    everywhere = np.ones(len(series))
    shift = {
        "growth": growth * reach,
        "acceleration": acceleration * reach,
        "reversion": reversion,
        "rise": rise[series] * reach,
    }
    stretch = {
        "growth": growth * everywhere,
        "acceleration": abs(acceleration) * everywhere,
        "noise": np.log((np.minimum(noise, 1) + 0.03) / 0.2)[series],
    }
    return shift, stretch


def _known_mean(values: np.ndarray) -> np.ndarray:
    """Return the mean of each row's values that are not NaN, or NaN where it has none."""
    counts = np.count_nonzero(~np.isnan(values), axis=1)
    return np.nansum(values, axis=1) / np.where(counts > 0, counts, np.nan)


def _shared(values: np.ndarray, precision: np.ndarray, prior: float = _PRIOR_PRECISION) -> float:
    """Return the weighted mean over series, shrunk toward 0 and winsorised against backlogs and typos."""
    known = ~np.isnan(values)
    if not known.any():
        return 0.0
    median = plain_median(values)
    bounded = np.clip(values[known], median - _LARGEST_DEPARTURE, median + _LARGEST_DEPARTURE)
    return float(bounded @ precision[known] / (precision[known].sum() + prior))


def _local(values: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """Return how far each series departs from what they all share."""
    return np.nan_to_num(np.clip(values - _shared(values, precision, prior=0), -1, 1))


# The quantile regression on those predictors


SHIFT = {"growth": 0.19, "acceleration": 0.09, "revision": 0.57, "reversion": 0.1, "rise": -0.08}
STRETCH = {
    "shared_spread": -0.15,
    "disagreement": 0.48,
    "few_members": 0.89,
    "growth": 0.65,
    "acceleration": 0.48,
    "noise": 0.1,
}
SHAPE = {"all": 0.09, "tails": 0.14, "upper": 0.08}

_LARGEST_SHIFT = 1.0  # widths of the 50% interval, so that a smooth or cumulative target stays in place
_LARGEST_STRETCH = 1.0  # on the log scale


def adjusted(
    quantiles: np.ndarray,
    levels: np.ndarray,
    predictors: Predictors,
    without: Collection[str] = (),
    coefficients: tuple[Mapping[str, float], ...] = (SHIFT, STRETCH, SHAPE),
) -> np.ndarray:
    """Shift and stretch quantiles q (tasks, levels) to (m + e^s (r - m))⁴ e^d - c.

    c is the offset, r = (q + c)^¼, and m is the median of r. d is the sum of the shift terms, and s that
    of the stretch and shape terms.
    """
    shift_by, stretch_by, shape_by = coefficients

    def total(terms: Mapping[str, np.ndarray], gains: Mapping[str, float], size: int) -> np.ndarray:
        return sum((gains[name] * terms[name] for name in terms if name not in without), np.zeros(size))

    scores = normal_scores(np.clip(levels, 0.001, 0.999))
    shape = {"all": np.ones(len(levels)), "tails": np.abs(scores) - 1, "upper": np.sign(scores)}
    stretch = total(predictors.stretch, stretch_by, len(quantiles))
    factors = np.outer(
        np.exp(np.clip(stretch, -_LARGEST_STRETCH, _LARGEST_STRETCH)),
        np.exp(total(shape, shape_by, len(levels))),
    )
    limit = _LARGEST_SHIFT * predictors.width
    shift = np.clip(total(predictors.shift, shift_by, len(quantiles)), -limit, limit)

    offset = predictors.offset[:, None]
    roots = root(quantiles + offset)
    median = quantile_at(roots, levels, 0.5)
    moved = unroot(median + factors * (roots - median)) * np.exp(shift)[:, None] - offset
    return np.where(predictors.ahead[:, None], np.sort(np.maximum(moved, 0), axis=1), quantiles)
