"""Draw a fan chart as SVG, so that the page of ``predict`` needs no script. ``page.css`` colours it."""

import html
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

WIDTH, HEIGHT = 400, 210
LEFT, RIGHT, TOP, BOTTOM = 46, 392, 10, 186
_MOST_DATE_TICKS = 4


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


def fan_chart(
    label: str,
    series: pd.Series,
    forecasts: Sequence[pd.DataFrame],
    *,
    top: float,
    threshold: float | None = None,
    peaks: Sequence[pd.Timestamp] = (),
    expected: pd.Series | None = None,
) -> str:
    """Return a chart of a series and its forecasts, whose axis cuts off what is above ``top``.

    ``peaks`` are ringed, and a bar leads from each report to its ``expected`` final value.
    """
    ticks = round_ticks(min(series.min(), 0, threshold or 0), max(top, threshold or 0))
    last = max([series.index[-1], *(rows["date"].max() for rows in forecasts)])
    axes = _Axes(series.index[0], last, ticks[0], ticks[-1])
    xs, ys = axes.x(series.index), axes.y(series)
    marks = [f'<svg viewBox="0 0 {WIDTH} {HEIGHT}" role="img" aria-label="{html.escape(label)}">']
    for y, value in zip(axes.y(ticks), ticks, strict=True):
        marks.append(f'<path class="grid" d="M{LEFT} {y}H{RIGHT}"/>')
        marks.append(f'<text x="{LEFT - 6}" y="{y}" dy="4" text-anchor="end">{_tick_text(value)}</text>')
    for x, text in _date_ticks(axes):
        marks.append(f'<path class="tick" d="M{x} {BOTTOM}v5"/>')
        marks.append(f'<text x="{x}" y="{HEIGHT - 6}" text-anchor="middle">{text}</text>')
    marks += [_fan(rows, series, axes) for rows in forecasts]
    bars = zip(xs, ys, ys if expected is None else axes.y(expected.reindex(series.index)), strict=True)
    if to_come := "".join(f"M{x} {start}V{end}" for x, start, end in bars if abs(end - start) > 0):
        marks.append(f'<path class="to-come" d="{to_come}"/>')
    if threshold is not None:
        marks.append(f'<path class="threshold" d="M{LEFT} {axes.y(threshold)}H{RIGHT}"/>')
    marks.append(f'<path class="observed" d="{_broken_line(xs, ys)}"/>')
    for at in np.flatnonzero(series.index.isin(peaks)):
        marks.append(f'<circle class="peak" cx="{xs[at]}" cy="{ys[at]}" r="4"/>')
    return "\n".join([*marks, "</svg>"])


def round_ticks(low: float, high: float) -> np.ndarray:
    """Return about five round numbers that enclose a range.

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
    """Return an SVG path. Each stretch starts with a line of no length, so a lone value is a dot."""
    after_gap = np.isnan(np.append(np.nan, ys[:-1]))
    points = zip(xs, ys, after_gap, strict=True)
    return "".join(f"M{x} {y}h0" if starts else f"L{x} {y}" for x, y, starts in points if not np.isnan(y))


def _fan(rows: pd.DataFrame, series: pd.Series, axes: _Axes) -> str:
    """Return a forecast's outlines, which open from the value before its first date if there is one."""
    before = series[series.index < rows["date"].iloc[0]].tail(1).dropna()
    xs = np.append(axes.x(before.index), axes.x(rows["date"]))

    def points(level: str) -> list[str]:
        return [f"{x},{y}" for x, y in zip(xs, axes.y(np.append(before, rows[level])), strict=True)]

    def band(name: str, width: int) -> str:
        outline = " ".join([*points(f"upper_{width}"), *reversed(points(f"lower_{width}"))])
        return f'<polygon class="{name}" points="{outline}"/>'

    median = f'<polyline class="median" points="{" ".join(points("median"))}"/>'
    return band("outer", 95) + band("inner", 50) + median
