"""Judge the candidates for one target's observations against its forecasts, and choose among them.

A candidate may first need converting: its dates moved, its days turned into weeks, or its unit changed.
"""

import calendar
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from hubcore.errors import listing
from hubcore.hub.config.tasks import Target
from hubcore.hub.hub import Hub
from hubcore.inference.candidates import Candidate
from hubcore.inference.evidence import disagreement, paired, size_ratio
from hubcore.inference.naming import STATED
from hubcore.observations.datasets import date_in_name
from hubcore.observations.sources import series_columns_among, series_labels
from hubcore.observations.weeks import end_weekday, in_weeks
from hubcore.scoring.collector import LARGEST_SIZE_RATIO

_WEEK_START = re.compile(r"start|begin|commenc", re.IGNORECASE)
_PERCENT = re.compile(r"percent|pct|%", re.IGNORECASE)
_PROPORTION = re.compile(r"(?<![a-z])(prop(ortion)?s?|fraction|share)(?![a-z])", re.IGNORECASE)
LEAST_PERCENT = 1  # the greatest value of a series in percent is taken to be above this
FACTOR_SLACK = 2.5  # how far the forecasts' size may be from that of the converted series

Pairing = Callable[[pd.Series], pd.DataFrame]
"""Gives the ``paired`` forecasts for values by location and date. It reads them, so is called last."""
# Bounds on ``disagreement``: between forecasts and their truth, and between two copies of one series.
PLAUSIBLE, SAME_SERIES = 0.55, 0.05
CLEARLY_WORSE = 1.5


@dataclass
class Conversion:
    """A series in the target's weeks and unit. ``steps`` has each setting's value and evidence."""

    values: pd.Series
    steps: dict[str, tuple[Any, str]] = field(default_factory=dict)


def convert(
    hub: Hub, target: Target, values: pd.Series, columns: Mapping[str, Any], pair: Pairing
) -> Conversion:
    """Convert a series to the target's weeks and unit. ``columns`` names its date and value columns."""
    conversion = Conversion(values)
    if (weekday := end_weekday(hub, target)) is not None:
        _to_week_ends(conversion, weekday, columns.get("date") or "")
        _to_weeks(conversion, weekday, pair)
    _to_unit(conversion, _is_percent(hub, target), columns.get("value") or "", pair)
    return conversion


def may_need_conversion(hub: Hub, target: Target, rows: pd.DataFrame) -> bool:
    """Tell quickly whether a source may be daily or in other units. Few hubs need the closer look."""
    is_daily = end_weekday(hub, target) is not None and _is_daily(rows["date"].unique())
    return is_daily or _other_unit(rows["value"], _is_percent(hub, target)) is not None


def _is_daily(dates: Any) -> bool:
    return pd.DatetimeIndex(dates).day_of_week.nunique() == 7


def _to_week_ends(conversion: Conversion, weekday: int, date_name: str) -> None:
    index = conversion.values.index
    ends = index.get_level_values("date") + pd.Timedelta(days=6)
    if _WEEK_START.search(date_name) and (ends.day_of_week == weekday).all():
        conversion.values = conversion.values.set_axis([index.get_level_values("location"), ends])
        evidence = f"{date_name} is a week's first day, and the hub names a week by its last."
        conversion.steps["shift_days"] = 6, evidence


def _to_weeks(conversion: Conversion, weekday: int, pair: Pairing) -> None:
    if not _is_daily(conversion.values.index.get_level_values("date").unique()):
        return
    days = conversion.values.rename("value").reset_index().assign(as_of=pd.NaT)

    def weeks(rule: str) -> pd.Series:
        return in_weeks(days, weekday, rule).set_index(["location", "date"])["value"].dropna()

    ratio = size_ratio(pair(weeks("mean")))
    for rule, factor in (("sum", 7), ("last", 1)):
        if _is_near(ratio, factor):
            conversion.values = weeks(rule)
            evidence = (
                f"The source is daily, the target's weeks end on a {calendar.day_name[weekday]}, and "
                f"a sample of the forecasts is {ratio:.1f} times the size of a day."
            )
            conversion.steps["weekly"] = rule, evidence


def _is_percent(hub: Hub, target: Target) -> bool | None:
    """Return True for a percentage, False for a proportion, and None for any other target."""
    maxima = {
        spec.maximum for name, spec in hub.config.output_types(target).items() if name not in ("pmf", "cdf")
    }
    if maxima in ({1}, {100}):
        return maxima == {100}
    for text in (target.units, f"{target.id} {target.name}"):
        if _PERCENT.search(text) or _PROPORTION.search(text):
            return bool(_PERCENT.search(text))
    return None


def _other_unit(values: pd.Series, is_percent: bool | None) -> float | None:
    """Return the scale that would apply if the values were in the other of the two units."""
    if is_percent is None or not 0 < values.max() <= 100:
        return None
    if is_percent:
        return 100 if values.max() <= 1 else None
    return 0.01 if values.max() > LEAST_PERCENT else None


def _to_unit(conversion: Conversion, is_percent: bool | None, value_name: str, pair: Pairing) -> None:
    values = conversion.values
    may_be_counts = (values == values.round()).all() and not _PERCENT.search(value_name)
    if may_be_counts or (scale := _other_unit(values, is_percent)) is None:
        return
    if _is_near(ratio := size_ratio(pair(values)), scale):
        conversion.values = values * scale
        unit, other = ("a percentage", "proportions") if is_percent else ("a proportion", "percentages")
        evidence = (
            f"The target is {unit}, and the source has {other}: forecasts are {ratio:.3g} times its size."
        )
        conversion.steps["scale"] = scale, evidence


def _is_near(ratio: float, factor: float) -> bool:
    return bool(abs(np.log(ratio / factor)) < np.log(FACTOR_SLACK))


@dataclass(frozen=True)
class Match:
    """How well a candidate fits a sample of forecasts. The numbers are NaN where nothing can be compared.

    Attributes
    ----------
    naming
        Above 0 if its names speak for the target.
    coverage
        The share of forecasts with an observation. One for a date shortly before counts half.
    misfit
        The ``disagreement`` of forecasts and observations.
    size_ratio
        How many times larger the one are than the other on average, in the median file.
    """

    candidate: Candidate
    naming: int
    conversion: Conversion
    coverage: float = 0.0
    misfit: float = np.nan
    size_ratio: float = np.nan

    @property
    def is_plain(self) -> bool:
        return self.candidate.settings["value"] in ("observation", "value")

    @property
    def is_other_size(self) -> bool:
        return self.size_ratio > LARGEST_SIZE_RATIO

    @property
    def is_plausible(self) -> bool:
        """Whether it may be the source. The better its names fit, the less its values must."""
        if self.naming > 0:
            return self.naming == STATED or (self.coverage > 0 and not self.is_other_size)
        return self.misfit <= PLAUSIBLE or self.size_ratio <= CLEARLY_WORSE

    @property
    def rank(self) -> tuple[object, ...]:
        is_current = date_in_name(self.candidate.file) is None
        size = len(self.candidate.values)
        as_it_is, last_date = not self.conversion.steps, self.candidate.last_date
        return self.naming, is_current, self.coverage, as_it_is, last_date, self.is_plain, size


def match(hub: Hub, target: Target, candidate: Candidate, naming: int, centres: pd.DataFrame) -> Match:
    """Compare a candidate with ``centres``, the ``medians`` of the forecasts."""
    pair = partial(paired, centres, series_labels(centres, series_columns_among(hub, candidate.columns)))
    conversion = convert(hub, target, candidate.values, candidate.settings, pair)
    if (pairs := pair(conversion.values)).empty:
        return Match(candidate, naming, conversion)
    coverage = (len(pairs) + (pairs["observed_on"] == pairs["date"]).sum()) / (2 * len(centres))
    misfit, ratio = disagreement(pairs["value"], pairs["observed"]), size_ratio(pairs)
    return Match(candidate, naming, conversion, coverage, misfit, max(ratio, 1 / ratio))


def choose(matches: Sequence[Match]) -> Match | str | None:
    """Return the best match, or the text of a question, or None if no candidate fits."""
    can_compare = any(found.coverage for found in matches)
    fitting = [found for found in matches if found.is_plausible or not can_compare]
    named = [found for found in matches if found.naming > 0 and found.is_other_size]
    if named and not any(found.naming > 0 for found in fitting):
        return (
            f"{named[0].candidate} is named like the target, but differs from its forecasts by a factor of "
            f"{named[0].size_ratio:,.0f}. Give file and value, with scale if the units differ, or "
            "weekly if it is daily."
        )
    if not fitting:
        return None
    best = max(fitting, key=lambda found: found.rank)
    peers = [
        found for found in fitting if found.naming == best.naming and differ(found.candidate, best.candidate)
    ]
    closer = [m for m in peers if 2 * m.coverage >= best.coverage and m.misfit * CLEARLY_WORSE < best.misfit]
    peers, best = [best, *peers], min(closer, key=lambda found: found.misfit, default=best)
    rivals = [
        found
        for found in peers
        if found is not best
        and differ(found.candidate, best.candidate)
        and not found.misfit > CLEARLY_WORSE * best.misfit
        and found.is_plain >= best.is_plain
        and len(found.conversion.steps) <= len(best.conversion.steps)
        and not _is_older_copy(found.candidate, best.candidate)
    ]
    if rivals:
        choices = listing((found.candidate for found in [best, *rivals]), 4)
        return f"its observations may be {choices}. Give file and value."
    return best


def differ(one: Candidate, other: Candidate) -> bool:
    """Tell whether they are two quantities, rather than copies or parts of one."""
    return disagreement(one.values, other.values) > (0 if one.file == other.file else SAME_SERIES)


def _is_older_copy(one: Candidate, other: Candidate) -> bool:
    """Tell whether one is an earlier snapshot of the other, and so differs only by revisions."""
    is_snapshot = date_in_name(one.file) is not None
    return is_snapshot and one.settings == other.settings and one.last_date < other.last_date
