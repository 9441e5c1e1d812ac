"""Made-up observations: a clean series, and each way in which real ones are dirty."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from hubcore.numerics.quantiles import USUAL_LEVELS

LEVELS = np.array(USUAL_LEVELS)
LAST_DATE = pd.Timestamp("2024-03-30")
UNITS = {"daily": 1, "weekly": 7}
CLEAN = "clean"

_LENGTHS = {1: 210, 7: 120}
_WAVE_DAYS = 360


@dataclass(frozen=True)
class Series:
    """Reports, and the true level at their end, which a sensible forecast stays near."""

    values: np.ndarray
    level: float


def dates(length: int, step_days: int) -> pd.DatetimeIndex:
    return pd.date_range(end=LAST_DATE, periods=length, freq=f"{step_days}D", name="date", unit="ns")


def frame(columns: dict[str, np.ndarray], step_days: int) -> pd.DataFrame:
    """Dates × locations, ending on ``LAST_DATE``."""
    table = pd.DataFrame(columns, dtype=float).rename_axis(columns="location")
    return table.set_axis(dates(len(table), step_days))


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


def leading_signal(history: pd.DataFrame) -> pd.DataFrame:
    """Something like cases for this history: ten times as many, and as dirty."""
    return (10 * history * np.random.default_rng(0).lognormal(0, 0.05, history.shape)).round()


def revision_log(history: pd.DataFrame) -> pd.DataFrame:
    """Vintages in which each value is first reported a twentieth too low, and corrected a week later."""
    final = history.melt(ignore_index=False).reset_index().dropna()
    week_end = final["date"] + pd.to_timedelta((LAST_DATE - final["date"]).dt.days % 7, unit="D")
    revised = week_end < LAST_DATE
    first = final.assign(as_of=week_end, value=final["value"].mask(revised, (0.95 * final["value"]).round()))
    changed = final.assign(as_of=week_end + pd.Timedelta(days=7))[first["value"] != final["value"]]
    log = pd.concat([first, changed]).sort_values(["as_of", "date", "location"], ignore_index=True)
    return log[["as_of", "location", "date", "value"]].astype({"location": "category"})
