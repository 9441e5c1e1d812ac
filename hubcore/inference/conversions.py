"""Find how a series becomes a target's: by moving dates, by turning days into weeks, or by its unit."""

import calendar
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from hubcore.hub.config.tasks import Target
from hubcore.hub.hub import Hub
from hubcore.inference.evidence import size_ratio
from hubcore.observations.weeks import in_weeks, week_end

_WEEK_START = re.compile(r"start|begin|commenc", re.IGNORECASE)
_PERCENT = re.compile(r"percent|pct|%", re.IGNORECASE)
_PROPORTION = re.compile(r"(?<![a-z])(prop(ortion)?s?|fraction|share)(?![a-z])", re.IGNORECASE)
LEAST_PERCENT = 1  # the greatest value of a series in percent is taken to be above this
FACTOR_SLACK = 2.5  # how far the forecasts' size may be from that of the converted series

Pairing = Callable[[pd.Series], pd.DataFrame]
"""Gives the ``paired`` forecasts for values by location and date. It reads them, so is called last."""


@dataclass
class Conversion:
    """``values`` are converted, by location and date. ``steps`` has each setting's value and evidence."""

    values: pd.Series
    steps: dict[str, tuple[Any, str]] = field(default_factory=dict)


def convert(
    hub: Hub, target: Target, values: pd.Series, columns: Mapping[str, Any], pair: Pairing
) -> Conversion:
    """``columns`` are the names of the source's date and value."""
    conversion = Conversion(values)
    if (weekday := week_end(hub, target)) is not None:
        _to_week_ends(conversion, weekday, columns.get("date") or "")
        _to_weeks(conversion, weekday, pair)
    _to_unit(conversion, _is_percent(hub, target), columns.get("value") or "", pair)
    return conversion


def may_need_conversion(hub: Hub, target: Target, rows: pd.DataFrame) -> bool:
    """A quick look at a source's rows, which spares nearly every hub a closer one."""
    is_daily = week_end(hub, target) is not None and _is_daily(rows["date"].unique())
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
    """False for a proportion, and None for a target that is neither."""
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
    """The scale that would apply if the values were in the other of the two units."""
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
