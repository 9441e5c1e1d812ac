"""From reported counts to the series that the model sees."""

import datetime as dt

import numpy as np

import hubcore
from hubcore.numerics import day_numbers

from .._reporting import Dated, required_signal, usable_reports
from .._series import WEEK, interpolated, trailing_mean, transformed, with_backlogs_spread


def model_inputs(
    request: hubcore.ForecastRequest, indicator: str | None, smooth: bool, start: dt.date | None
) -> tuple[np.ndarray, int]:
    """Fourth roots (signals, dates) with the target last, and the steps since its last usable report."""
    target, silent_steps = usable_reports(request)
    days = day_numbers(request.history.index).astype(int)[: len(target)]
    first_day = days[0] if start is None else np.datetime64(start, "D").astype(np.int64)
    leading = []
    if indicator is not None:
        leading = [corrected_indicator(required_signal(request, indicator), smooth)]
        first_day = max(first_day, leading[0].days[0])
    usable = np.flatnonzero(~np.isnan(target) & (days >= first_day))
    if not len(usable):
        raise hubcore.Refusal(f"there is no usable report from {first_day.astype('datetime64[D]')} on")
    span = slice(usable[0], None)
    series = [np.interp(days[span], signal.days, signal.values) for signal in leading]
    series.append(interpolated(target[span]))
    return np.array([_fourth_root(values) for values in series]), silent_steps


def corrected_indicator(signal: Dated, smooth: bool) -> Dated:
    """Backlogs spread over their days, the last report held over unreported ones, then a 7-day mean."""
    values = interpolated(with_backlogs_spread(signal.values))
    if not (smooth and signal.daily):
        return Dated(signal.days, values)
    whole_weeks = slice(min(WEEK, len(values)) - 1, None)
    return Dated(signal.days[whole_weeks], trailing_mean(values, WEEK)[whole_weeks])


def _fourth_root(values: np.ndarray) -> np.ndarray:
    """A stray zero becomes 1, as in the paper. Among small counts or rates that would erase the signal."""
    if not values.all() and np.quantile(values, 0.1) > 1:
        values = np.where(values > 0, values, 1.0)
    return transformed(values, "fourth_root")
