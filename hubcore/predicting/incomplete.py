"""Recognise from the values alone that the last dates of a series are not reported as the others are."""

import numpy as np
import pandas as pd

from hubcore.observations import headings
from hubcore.observations.observed_rows import ObservedRows

_SPANS = {1: (1, 3, 7), 7: (1, 2)}  # how many of the last dates are judged together, by the days of a step
_FALL = 1.5  # a fall counts if this many times as much was expected
_SPIKE = 1.25  # no more than this multiple of the two weeks before a value is expected to last
_JUMP, _JUMP_AFTER_GAP = 2.5, 1.5  # a backlog is this many times the highest value of four weeks
_GAP = 0.25  # the share of its usual value below which a date looks skipped
_USUAL, _UNUSUAL = 0.9, 1.75  # a surprise must pass this quantile of last year's by this factor
_POISSON_SDS = 3.5
_LOW = 0.8  # a date below this share of the week before is advised to be left out


def total_series(history: pd.DataFrame, step_days: int) -> pd.Series:
    """Return the sum of the locations that have the last date, or of those among them without recent gaps.

    Delays touch all locations alike, and a test of each would raise a false alarm in most large tables.
    """
    current = history.loc[:, history.iloc[-1].notna()]
    gaps = current.tail(35 // step_days).isna().sum()
    return current.loc[:, gaps == gaps.min()].sum(axis=1, skipna=False)


def unused_report_column(series: ObservedRows) -> str | None:
    """Return an unused column of dates that could be the report date, as it varies within a date."""
    table, used = series.table, series.layout.columns
    names = [
        name
        for name in table.free_of_type("Date")
        if "date" in used
        and name not in used.values()
        and not headings.is_personal(name)
        and pd.Series(table.codes(name)).groupby(table.codes(used["date"])).nunique().max() > 1
    ]
    return max(names, key=headings.is_report, default=None)


def truncated_dates(series: pd.Series, step_days: int, is_count: bool) -> int:
    """Return how many of the last dates fall as right truncation does, or 0.

    They are compared with the same weekdays before them, less any decline that was under way. So neither
    a weekend nor the end of a season counts.

    >>> truncated_dates(pd.Series([310, 330, 354, 338, 150, 5]), 7, True)
    2
    >>> truncated_dates(pd.Series([900, 800, 600, 400, 240, 130]), 7, True)
    0
    """
    week = 7 // step_days
    for span in _SPANS[step_days]:
        lag = max(span, week)
        recent, weekly = series.rolling(span).sum(), series.rolling(week).sum().shift(span)
        decline = (weekly / weekly.shift(week)).clip(upper=1).fillna(1) ** (lag / week)
        earlier = np.fmax(recent.shift(lag + week), recent.shift(lag + 2 * week))
        expected = recent.shift(lag).clip(upper=_SPIKE * earlier) * decline
        if _stands_out(expected, recent, _FALL, week, is_count):
            is_low = (series < _LOW * series.shift(week)).to_numpy()
            return max(span, min(int(np.logical_and.accumulate(is_low[::-1]).sum()), 3 * week))
    return 0


def ends_in_backlog(series: pd.Series, step_days: int, is_count: bool) -> bool:
    """Tell whether the last value is far above the four weeks before it, and above their growth.

    >>> [ends_in_backlog(pd.Series(values), 7, True) for values in ([90, 99, 95, 0, 210], [9, 20, 50, 130])]
    [True, False]
    """
    week, before = 7 // step_days, series.shift()
    weekly = before.rolling(week).sum()
    growth = (weekly / weekly.shift(week)).clip(1, _JUMP).fillna(1)
    highest = before.rolling(4 * week, min_periods=2 * week).max()
    follows_gap = before.iloc[-1] < _GAP * before.shift(week).iloc[-1]
    return _stands_out(series, highest * growth, _JUMP_AFTER_GAP if follows_gap else _JUMP, week, is_count)


def _stands_out(larger: pd.Series, smaller: pd.Series, factor: float, week: int, is_count: bool) -> bool:
    """Tell whether the last ratio passes a factor, the noise of counts, and the series' own past ratios."""
    high, low = larger.iloc[-1], smaller.iloc[-1]
    if not high > factor * low >= 0 or (is_count and high - low < _POISSON_SDS * np.sqrt(high + low)):
        return False
    unit = 1 if is_count else larger.abs().mean() / 100
    surprises = np.log((larger.clip(lower=0) + unit) / (smaller.clip(lower=0) + unit))
    past = surprises.iloc[-54 * week : -2 * week].dropna()
    return len(past) < 4 * week or bool(surprises.iloc[-1] > _UNUSUAL * past.quantile(_USUAL))
