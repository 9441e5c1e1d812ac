"""Made-up data for the contract check: a clean series, dirty ones like real reports, and forecasts."""

from dataclasses import dataclass
from statistics import NormalDist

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
class TrialSeries:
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
    """Return dates × locations, ending on ``last``."""
    table = pd.DataFrame(columns, dtype=float).rename_axis(columns="location")
    return table.set_axis(dates(len(table), step_days, last))


def dirty_series(step_days: int) -> dict[str, TrialSeries]:
    """Return the cases by name. All end near the top of a slow wave, so flat and trend forecasts agree."""
    rng = np.random.default_rng(step_days)
    length, week = _LENGTHS[step_days], 7 // step_days
    wave = 1 + 0.3 * np.cos(2 * np.pi * step_days * np.arange(1 - length, 1) / _WAVE_DAYS)

    def counts(level: float, places: slice | list[int] = slice(0), wrong: float = np.nan) -> TrialSeries:
        values = rng.poisson(level * wave / wave[-1] * rng.lognormal(0, 0.03, length)).astype(float)
        values[places] = wrong
        return TrialSeries(values, level)

    fading = 300 * np.exp(-np.linspace(0, 12, length))
    return {
        CLEAN: counts(200),
        "large counts": counts(5e6),
        "gaps": counts(200, [20, 21, 22, 60, *range(-5 * week, -3 * week), -2]),
        "last reports missing": counts(200, slice(-2, None)),
        "false zeros": counts(200, slice(-2 * week - 1, -week - 1), 0),
        "false zeros at the end": counts(200, slice(-2, None), 0),
        "true zeros": counts(0.4),
        "faded to zero": TrialSeries(rng.poisson(fading).astype(float), 0),
        "only zeros": TrialSeries(np.zeros(length), 0),
        "negative corrections": counts(200, [40, -4], -350),
        "negative at the end": counts(200, [-1], -350),
        "constant": TrialSeries(np.full(length, 40.0), 40),
        "short": counts(200, slice(-16)),
        "very short": counts(200, slice(-3)),
        "one report": counts(200, slice(-1)),
    }


def harder_series(step_days: int) -> dict[str, TrialSeries]:
    """Return cases in which a model is apt to explode, or to take the rhythm of reports for a trend.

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
        "nearly all zeros": TrialSeries(sparse, 0.5),
        "absurd values long ago": TrialSeries(altered([30, *range(70, 75)], 5000), clean.level),
        "absurd values lately": TrialSeries(altered([-3 * week, -3], 5000), clean.level),
        "an absurd last value": TrialSeries(altered([-1], 5000), clean.level),
        # A flat forecast may stay in the dip. One that goes on falling has taken it for a trend.
        "a holiday dip": TrialSeries(
            altered(slice(-min(week, 6), None), dip), 0.8 * clean.level, 0.7 * dip * clean.level
        ),
        "after a holiday dip": TrialSeries(
            altered(slice(-2 * week, -week), dip), clean.level, 0.5 * clean.level
        ),
    }
    if step_days == 1:
        is_report_day = np.arange(-len(clean.values), 0) % 7 == 3
        totals = np.where(is_report_day, rng.poisson(7 * clean.values), 0.0)
        lately = np.concatenate([clean.values[:-38], totals[-38:]])
        floor = 0.7 * clean.level
        cases["weekly reports, zeros between"] = TrialSeries(totals, clean.level, floor, period=7)
        cases["weekly reports since last month"] = TrialSeries(lately, clean.level, floor, period=7)
        cases["weekly reports, gaps between"] = TrialSeries(
            np.where(is_report_day, clean.values, np.nan), clean.level
        )
    return cases


def young_series(step_days: int) -> dict[str, TrialSeries]:
    """Return series of only two weeks: a level that holds, and one that has just risen by a half."""
    steady = dirty_series(step_days)[CLEAN]
    values = steady.values[-14 // step_days :]
    rising = (values * np.geomspace(2 / 3, 1, len(values))).round()
    return {
        "two weeks of data": TrialSeries(values, steady.level),
        "two weeks of growth": TrialSeries(rising, 1.5 * steady.level),
    }


def leading_signal(history: pd.DataFrame) -> pd.DataFrame:
    """Make a signal like cases for this history: ten times as large, with the same faults."""
    return (10 * history * np.random.default_rng(0).lognormal(0, 0.05, history.shape)).round()


def revision_log(history: pd.DataFrame) -> pd.DataFrame:
    """Return vintages in which each value is first reported 5% too low, and corrected a week later."""
    final = history.melt(ignore_index=False).reset_index().dropna()
    last = history.index[-1]
    week_end = final["date"] + pd.to_timedelta((last - final["date"]).dt.days % 7, unit="D")
    revised = week_end < last
    first = final.assign(as_of=week_end, value=final["value"].mask(revised, (0.95 * final["value"]).round()))
    changed = final.assign(as_of=week_end + pd.Timedelta(days=7))[first["value"] != final["value"]]
    log = pd.concat([first, changed]).sort_values(["as_of", "date", "location"], ignore_index=True)
    return log[["as_of", "location", "date", "value"]].astype({"location": "category"})


# Normal forecasts in the form of each output type


DRAWS = 100
_THRESHOLDS = np.array([10.0, 50, 80, 100, 120, 150, 200, 400])
_Z = np.array([NormalDist().inv_cdf(level) for level in LEVELS])


def ids_of(output_type: str) -> np.ndarray:
    ids = {
        "quantile": LEVELS,
        "sample": np.arange(DRAWS),
        "cdf": _THRESHOLDS,
        "pmf": np.array([f"bin {number}" for number in range(len(_THRESHOLDS) + 1)], dtype=object),
    }
    return ids.get(output_type, np.array([None])).copy()


def forecasts(output_type: str, centres: np.ndarray, spread: float) -> np.ndarray:
    """Return normal forecasts, (*centres.shape, ids). ``spread`` is their deviation over their centre."""
    centres = centres[..., None].astype(float)
    if output_type == "quantile":
        return centres * (1 + spread * _Z)
    if output_type == "sample":
        return centres * (1 + spread * np.random.default_rng(0).standard_normal((*centres.shape[:-1], DRAWS)))
    if output_type not in ("cdf", "pmf"):
        return centres
    cdf = np.vectorize(NormalDist().cdf)((_THRESHOLDS - centres) / (spread * centres + 1e-9))
    if spread:  # some chance for every bin, so that a log score is finite
        cdf = 0.99 * cdf + 0.01 * np.arange(1, len(_THRESHOLDS) + 1) / (len(_THRESHOLDS) + 1)
    return cdf if output_type == "cdf" else np.diff(cdf, prepend=0.0, append=1.0)
