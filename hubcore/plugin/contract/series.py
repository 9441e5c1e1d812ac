"""Made-up observations: a clean series, and each way in which real ones are dirty."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from hubcore.numerics.quantiles import USUAL_LEVELS

LEVELS = np.array(USUAL_LEVELS)
LAST_DATE = pd.Timestamp("2024-03-30")
AFTER_CHRISTMAS = pd.Timestamp("2023-12-30")  # the same weekday
UNITS = {"daily": 1, "weekly": 7}
CLEAN = "clean"

_LENGTHS = {1: 210, 7: 120}
_WAVE_DAYS = 360


@dataclass(frozen=True)
class Series:
    """Reports, and the true level at their end, which a sensible forecast stays near.

    ``floor`` is the lowest sensible median, where a series has a stricter one than the usual.
    ``period`` is the steps that one report covers; medians are then judged by their mean over it.
    """

    values: np.ndarray
    level: float
    floor: float = 0
    period: int = 1


def dates(length: int, step_days: int, last: pd.Timestamp = LAST_DATE) -> pd.DatetimeIndex:
    return pd.date_range(end=last, periods=length, freq=f"{step_days}D", name="date", unit="ns")


def frame(columns: dict[str, np.ndarray], step_days: int, last: pd.Timestamp = LAST_DATE) -> pd.DataFrame:
    """Dates × locations, ending on ``last``."""
    table = pd.DataFrame(columns, dtype=float).rename_axis(columns="location")
    return table.set_axis(dates(len(table), step_days, last))


def dirty_series(step_days: int) -> dict[str, Series]:
    """The cases by name. All end near the top of a slow wave, so that flat and trend forecasts agree."""
    rng = np.random.default_rng(step_days)
    length, week = _LENGTHS[step_days], 7 // step_days
    wave = 1 + 0.3 * np.cos(2 * np.pi * step_days * np.arange(1 - length, 1) / _WAVE_DAYS)

    def counts(level: float, places: slice | list[int] = slice(0), wrong: float = np.nan) -> Series:
        values = rng.poisson(level * wave / wave[-1] * rng.lognormal(0, 0.03, length)).astype(float)
        values[places] = wrong
        return Series(values, level)

    fading = 300 * np.exp(-np.linspace(0, 12, length))
    return {
        CLEAN: counts(200),
        "large counts": counts(5e6),
        "gaps": counts(200, [20, 21, 22, 60, *range(-5 * week, -3 * week), -2]),
        "last reports missing": counts(200, slice(-2, None)),
        "false zeros": counts(200, slice(-2 * week - 1, -week - 1), 0),
        "false zeros at the end": counts(200, slice(-2, None), 0),
        "true zeros": counts(0.4),
        "faded to zero": Series(rng.poisson(fading).astype(float), 0),
        "only zeros": Series(np.zeros(length), 0),
        "negative corrections": counts(200, [40, -4], -350),
        "negative at the end": counts(200, [-1], -350),
        "constant": Series(np.full(length, 40.0), 40),
        "short": counts(200, slice(-16)),
        "very short": counts(200, slice(-3)),
        "one report": counts(200, slice(-1)),
    }


def harder_series(step_days: int) -> dict[str, Series]:
    """Cases in which a model is apt to explode, or to take the rhythm of reports for a trend.

    They end on ``AFTER_CHRISTMAS``, beside the clean series.
    """
    clean = dirty_series(step_days)[CLEAN]
    rng, week = np.random.default_rng(step_days), 7 // step_days

    def altered(places: slice | list[int], factor: float) -> np.ndarray:
        values = clean.values.copy()
        values[places] = (values[places] * factor).round()
        return values

    sparse = np.zeros(len(clean.values))
    sparse[[11, 47, 48, -3 * week, -1]] = [1, 2, 1, 1, 2]
    dip = 0.55
    cases = {
        CLEAN: clean,
        "nearly all zeros": Series(sparse, 0.5),
        "absurd values long ago": Series(altered([30, *range(70, 75)], 5000), clean.level),
        "absurd values lately": Series(altered([-3 * week, -3], 5000), clean.level),
        "an absurd last value": Series(altered([-1], 5000), clean.level),
        # A flat forecast may stay in the dip. One that goes on falling has taken it for a trend.
        "a holiday dip": Series(
            altered(slice(-min(week, 6), None), dip), 0.8 * clean.level, 0.7 * dip * clean.level
        ),
        "after a holiday dip": Series(altered(slice(-2 * week, -week), dip), clean.level, 0.5 * clean.level),
    }
    if step_days == 1:
        is_report_day = np.arange(-len(clean.values), 0) % 7 == 3
        totals = np.where(is_report_day, rng.poisson(7 * clean.values), 0.0)
        lately = np.concatenate([clean.values[:-38], totals[-38:]])
        floor = 0.7 * clean.level
        cases["weekly reports, zeros between"] = Series(totals, clean.level, floor, period=7)
        cases["weekly reports since last month"] = Series(lately, clean.level, floor, period=7)
        cases["weekly reports, gaps between"] = Series(
            np.where(is_report_day, clean.values, np.nan), clean.level
        )
    return cases


def young_series(step_days: int) -> dict[str, Series]:
    """All that a hub has after two weeks: a level that holds, and one that has just risen by a half."""
    steady = dirty_series(step_days)[CLEAN]
    values = steady.values[-14 // step_days :]
    rising = (values * np.geomspace(2 / 3, 1, len(values))).round()
    return {
        "two weeks of data": Series(values, steady.level),
        "two weeks of growth": Series(rising, 1.5 * steady.level),
    }


def leading_signal(history: pd.DataFrame) -> pd.DataFrame:
    """Something like cases for this history: ten times as many, and as dirty."""
    return (10 * history * np.random.default_rng(0).lognormal(0, 0.05, history.shape)).round()


def revision_log(history: pd.DataFrame) -> pd.DataFrame:
    """Vintages in which each value is first reported a twentieth too low, and corrected a week later."""
    final = history.melt(ignore_index=False).reset_index().dropna()
    last = history.index[-1]
    week_end = final["date"] + pd.to_timedelta((last - final["date"]).dt.days % 7, unit="D")
    revised = week_end < last
    first = final.assign(as_of=week_end, value=final["value"].mask(revised, (0.95 * final["value"]).round()))
    changed = final.assign(as_of=week_end + pd.Timedelta(days=7))[first["value"] != final["value"]]
    log = pd.concat([first, changed]).sort_values(["as_of", "date", "location"], ignore_index=True)
    return log[["as_of", "location", "date", "value"]].astype({"location": "category"})
