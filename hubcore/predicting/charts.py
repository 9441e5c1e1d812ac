"""Place a series and its forecasts on a small chart. ``templates/chart.svg`` draws the result."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

WIDTH, HEIGHT = 400, 210
LEFT, RIGHT, TOP, BOTTOM = 46, 392, 10, 186
_MOST_DATE_TICKS = 4


@dataclass(frozen=True)
class Fan:
    """The outlines of one forecast, as SVG points."""

    outer: str
    inner: str
    median: str


@dataclass(frozen=True)
class Chart:
    line: str  # an SVG path, broken where values are missing
    fans: list[Fan]
    value_ticks: list[tuple[float, str]]
    date_ticks: list[tuple[float, str]]
    peaks: list[tuple[float, float]]
    threshold: float | None
    width: int = WIDTH
    height: int = HEIGHT
    left: int = LEFT
    right: int = RIGHT
    bottom: int = BOTTOM


@dataclass(frozen=True)
class _Axes:
    first: pd.Timestamp
    last: pd.Timestamp
    low: float
    high: float

    def x(self, dates: pd.Index | pd.Series) -> np.ndarray:
        share = (pd.DatetimeIndex(dates) - self.first) / (self.last - self.first)
        return (LEFT + share.to_numpy() * (RIGHT - LEFT)).round(1)

    def y(self, values: object) -> np.ndarray:
        share = np.clip((np.asarray(values, dtype=float) - self.low) / (self.high - self.low), 0, 1)
        return (BOTTOM - share * (BOTTOM - TOP)).round(1)


def draw(
    series: pd.Series,
    forecasts: list[pd.DataFrame],
    *,
    top: float,
    threshold: float | None = None,
    peaks: pd.DatetimeIndex | None = None,
) -> Chart:
    """Each forecast has a date and the named levels. The axis reaches ``top``, and cuts off what is above."""
    ticks = round_ticks(min(series.min(), 0, threshold or 0), max(top, threshold or 0))
    last = max([series.index[-1], *(rows["date"].max() for rows in forecasts)])
    axes = _Axes(series.index[0], last, ticks[0], ticks[-1])
    peak_values = series[series.index.isin([] if peaks is None else peaks)]
    return Chart(
        line=_broken_line(axes.x(series.index), axes.y(series)),
        fans=[_fan(rows, series, axes) for rows in forecasts],
        value_ticks=list(zip(axes.y(ticks), map(_tick_text, ticks), strict=True)),
        date_ticks=_date_ticks(axes),
        peaks=list(zip(axes.x(peak_values.index), axes.y(peak_values), strict=True)),
        threshold=None if threshold is None else float(axes.y(threshold)),
    )


def round_ticks(low: float, high: float) -> np.ndarray:
    """About five round numbers that enclose a range.

    >>> round_ticks(0, 730).tolist()
    [0.0, 200.0, 400.0, 600.0, 800.0]
    """
    high = high if high > low else low + 1
    rough = (high - low) / 5
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough)
    return step * np.arange(math.floor(low / step), math.ceil(high / step) + 1)


def _tick_text(value: float) -> str:
    for size, suffix in ((1e9, "G"), (1e6, "M"), (1e4, "k")):
        if abs(value) >= size:
            return f"{value / (1e3 if suffix == 'k' else size):g}{suffix}"
    return f"{value:,g}"


def _date_ticks(axes: _Axes) -> list[tuple[float, str]]:
    days = (axes.last - axes.first).days
    pace, style = ("YS", "%Y") if days > 730 else ("MS", "%b %Y") if days > 75 else ("7D", "%d %b")
    dates = pd.date_range(axes.first, axes.last, freq=pace)
    dates = dates[:: -(-len(dates) // _MOST_DATE_TICKS)]
    ticks = zip(axes.x(dates), dates.strftime(style), strict=True)
    return [(x, text) for x, text in ticks if x < WIDTH - 26]


def _broken_line(xs: np.ndarray, ys: np.ndarray) -> str:
    """A stretch starts with a line of no length, so that a lone value shows as a dot."""
    after_gap = np.isnan(np.append(np.nan, ys[:-1]))
    points = zip(xs, ys, after_gap, strict=True)
    return "".join(f"M{x} {y}h0" if starts else f"L{x} {y}" for x, y, starts in points if not np.isnan(y))


def _fan(rows: pd.DataFrame, series: pd.Series, axes: _Axes) -> Fan:
    """The fan opens from the value before its first date, if there is one."""
    before = series[series.index < rows["date"].iloc[0]].tail(1).dropna()
    xs = np.append(axes.x(before.index), axes.x(rows["date"]))

    def points(level: str) -> list[str]:
        return [f"{x},{y}" for x, y in zip(xs, axes.y(np.append(before, rows[level])), strict=True)]

    def band(width: int) -> str:
        return " ".join([*points(f"upper_{width}"), *reversed(points(f"lower_{width}"))])

    return Fan(band(95), band(50), " ".join(points("median")))
