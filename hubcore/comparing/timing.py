"""Work out whether forecasts step by day or week, and which of them belong to one round."""

import calendar
import datetime as dt
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from hubcore.comparing.survey import ForecastSet, step_of
from hubcore.errors import HubcoreError, listing
from hubcore.submissions.layouts import monday_of

LONGEST_IN_WEEKS = 6  # where nothing else tells: weekly rounds with longer horizons count days
_MONDAY_LAG = 2
_DAILY_FROM = 1.5  # forecast dates of a model in a week, on average


@dataclass(frozen=True)
class Timing:
    """A target date is the round's date, plus ``offset_days``, plus ``step_days`` for each horizon.

    ``weekday`` is the day on which the weeks of a weekly target end. With ``on_mondays``, a daily target
    has one round a week, as in the COVID-19 Forecast Hub.
    """

    step_days: int
    offset_days: int = 0
    weekday: int | None = None
    on_mondays: bool = False

    def round_of(self, one: ForecastSet) -> dt.date:
        """Return the round of forecasts: the usual forecast date of the week in which they were made."""
        if self.weekday is None:
            return monday_of(one.made) if one.unit and self.on_mondays else one.made
        if (one.made + dt.timedelta(self.offset_days)).weekday() == self.weekday:
            return one.made
        return _end_of_horizon_0(one, self.weekday) - dt.timedelta(self.offset_days)

    def end_of(self, round_date: dt.date, horizon: int) -> dt.date:
        return round_date + dt.timedelta(self.offset_days + self.step_days * horizon)

    def horizon_of(self, round_date: dt.date, end: dt.date) -> int:
        horizon, rest = divmod((end - round_date).days - self.offset_days, self.step_days)
        if rest:
            raise HubcoreError(
                f"the target date {end} is a {end:%A}, and the other forecasts' weeks end on a "
                f"{calendar.day_name[self.weekday or 0]}. Correct the date."
            )
        return horizon


def _commonest(values: Iterable[int]) -> int | None:
    """Return the most common value; of two such, the greater."""
    counts = Counter(values)
    return max(counts, key=lambda value: (counts[value], value), default=None)


def _end_of_horizon_0(one: ForecastSet, weekday: int) -> dt.date:
    ends = (
        end.toordinal() - 7 * h for h, end in one.steps if h is not None and end and end.weekday() == weekday
    )
    if day := _commonest(ends):
        return dt.date.fromordinal(day)
    return one.made - dt.timedelta((one.made.weekday() - weekday) % 7)


def stated_step(sets: Sequence[ForecastSet]) -> int | None:
    """Return 7 or 1 if the forecasts prove that they step by week or not. Months are counted in days."""
    if units := {one.unit for one in sets} - {None}:
        return 7 if "wk" in units else 1
    if step := _commonest(filter(None, (step_of(one.steps) for one in sets))):
        return 7 if step == 7 else 1
    weekdays = Counter(end.weekday() for one in sets for _, end in one.steps if end)
    return 1 if weekdays and max(weekdays.values()) < 0.9 * weekdays.total() else None


def likely_step(sets: Sequence[ForecastSet]) -> int:
    """Return the likely step of forecasts that hold their outcomes. No score depends on it."""
    if any(end for one in sets for _, end in one.steps):
        return 7
    longest = max(horizon or 0 for one in sets for horizon, _ in one.steps)
    return 7 if len({one.made.weekday() for one in sets}) == 1 and longest <= LONGEST_IN_WEEKS else 1


def timing_of(sets: Sequence[ForecastSet], step_days: int) -> Timing:
    """Return the timing that most forecasts have, so that their horizons keep their numbers."""
    if step_days == 1:
        dated = ((one.made, h, end) for one in sets for h, end in one.steps if not one.unit)
        offsets = {(end - made).days - h for made, h, end in dated if h is not None and end}
        days = Counter((model, monday_of(made)) for model, made in {(one.model, one.made) for one in sets})
        on_mondays = days.total() < _DAILY_FROM * len(days)
        return Timing(1, min(offsets) if len(offsets) == 1 else 0, on_mondays=on_mondays)
    undated = {h for one in sets for h, end in one.steps if h and not end and not one.unit}
    if len(undated) > 1 and not any(horizon % 7 for horizon in undated):
        raise HubcoreError(
            f"The horizons {listing(sorted(undated))} seem to count days, and the truth is weekly. Divide "
            "them by 7, or add a column target_end_date."
        )
    weekday = _commonest((end or one.made).weekday() for one in sets for _, end in one.steps) or 0
    if weekday == calendar.SATURDAY and any(one.unit for one in sets):
        return Timing(7, -_MONDAY_LAG, weekday)
    return Timing(
        7, -(_commonest((one.made - _end_of_horizon_0(one, weekday)).days for one in sets) or 0), weekday
    )
