"""Draw forecasts: the palette, Plotly panels for ``hubcore.plot``, and SVG for ``predict``'s page.

For Plotly, forecasts of a number are rows with ``model_id``, ``round_id``, the columns of ``bands_of``, and
for fans ``target_end_date``. For probabilities, ``tasks`` has ``model_id`` and a ``label`` for each forecast,
``chances`` is tasks × ids, and ``outcomes`` has the id that came true, or None.
"""

import html
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import cycle
from textwrap import wrap
from typing import Any

import numpy as np
import pandas as pd

# Okabe and Ito's colours and two of Tol's, which stay apart under the common kinds of colour blindness.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#332288", "#882255")
INK, MUTED, GRID = "#1c2733", "#5d6b79", "#e8ecf0"
TO_COME = "#d81b3c"  # what is expected but not yet reported
_ORDERED_SCALE = [[0, "#0b5fa5"], [0.25, "#86b9dd"], [0.5, "#dcdcd6"], [0.75, "#f0a875"], [1, "#b8400e"]]
MOST_CATEGORIES = 8
_BANDS = (("outerLow", "outerHigh", 0.15), ("innerLow", "innerHigh", 0.3))  # with their opacity
_LEAST_HISTORY_STEPS = 16
_PERCENT = {"tickformat": ".0%", "rangemode": "tozero"}
_ROW_PIXELS, _SINGLE_ROW_PIXELS, _GAP_PIXELS, _LINE_PIXELS, _LEGEND_PIXELS = 190, 330, 80, 17, 24
_LINE_LENGTH, _LEGEND_LINE_LENGTH = 125, 100
WIDTH, HEIGHT = 400, 210  # of an SVG chart
LEFT, RIGHT, TOP, BOTTOM = 46, 392, 10, 186
_MOST_DATE_TICKS = 4

Trace = dict[str, Any]


@dataclass(frozen=True)
class Subplot:
    """One small chart of a figure. Traces of the same ``name`` share a legend entry in all panels."""

    traces: list[Trace]
    x_axis: dict[str, Any] = field(default_factory=dict)
    y_axis: dict[str, Any] = field(default_factory=dict)


def escape(text: str) -> str:
    """Escape a hub's text, in which Plotly would otherwise read tags and links."""
    return html.escape(text, quote=False)


def colours_of(models: Sequence[str]) -> dict[str, str]:
    return dict(zip(models, cycle(COLOURS), strict=False))


def translucent(colour: str, opacity: float) -> str:
    """Return a hex colour with an opacity.

    >>> translucent("#0072B2", 0.5)
    'rgba(0,114,178,0.5)'
    """
    return f"rgba({','.join(map(str, bytes.fromhex(colour[1:])))},{opacity})"


def palette() -> dict[str, Any]:
    """Return the colours for the report's scripts and for the style sheet of ``predict``'s page."""
    outer, inner = (translucent(COLOURS[0], opacity) for *_, opacity in _BANDS)
    return {"colours": COLOURS, "ink": INK, "grid": GRID, "outer": outer, "inner": inner, "toCome": TO_COME}


def figure_spec(title: str, notes: Sequence[str], panels: dict[str, Subplot]) -> dict[str, Any]:
    """Lay panels out in one figure. Plotly's ``make_subplots`` would take seconds for fifty panels."""
    n_columns = 1 if len(panels) == 1 else 2 if len(panels) <= 4 else 3 if len(panels) <= 15 else 4
    n_rows = math.ceil(len(panels) / n_columns)
    row_pixels = _SINGLE_ROW_PIXELS if n_rows == 1 else _ROW_PIXELS
    height = n_rows * (row_pixels + _GAP_PIXELS) - _GAP_PIXELS
    data, in_legend, headings = [], set(), []
    layout: dict[str, Any] = {}
    ticks = {"nticks": 12 // n_columns}
    for place, (heading, panel) in enumerate(panels.items()):
        (row, column), suffix = divmod(place, n_columns), str(place + 1) if place else ""
        left, right = (1.06 * edge / n_columns for edge in (column, column + 1))
        top = 1 - row * (row_pixels + _GAP_PIXELS) / height
        across, down = [left, min(1, right - 0.06)], [max(0, top - row_pixels / height), top]
        style = {"gridcolor": GRID, "zerolinecolor": GRID, "automargin": False}
        layout[f"xaxis{suffix}"] = {
            "domain": across,
            "anchor": f"y{suffix}",
            **ticks,
            **style,
            **panel.x_axis,
        }
        layout[f"yaxis{suffix}"] = {"domain": down, "anchor": f"x{suffix}", **style, **panel.y_axis}
        headings.append(_heading(heading, left, top))
        for trace in panel.traces:
            name = escape(trace["name"])
            is_entry = trace.get("showlegend", True) and name not in in_legend
            in_legend |= {name} if is_entry else set()
            placed = {
                "xaxis": f"x{suffix}",
                "yaxis": f"y{suffix}",
                "legendgroup": name,
                "showlegend": is_entry,
            }
            data.append(trace | placed | {"name": name})
    lines = wrap(" ".join(notes), _LINE_LENGTH)
    legend_lines = math.ceil(sum(len(name) + 8 for name in in_legend) / _LEGEND_LINE_LENGTH)
    above = 78 + _LINE_PIXELS * len(lines) + _LEGEND_PIXELS * legend_lines
    subtitle = {"text": "<br>".join(map(escape, lines)), "font": {"size": 12, "color": MUTED}}
    total_height = above + height + 70
    at_top = {"x": 0, "xref": "paper", "y": 1 - 14 / total_height, "yanchor": "top"}
    layout |= {
        "title": {"text": escape(title), "subtitle": subtitle, **at_top},
        "annotations": headings,
        "legend": {
            "orientation": "h",
            "x": 0,
            "y": 1 + 28 / height,
            "yanchor": "bottom",
            "traceorder": "normal",
        },
        "height": total_height,
        "margin": {"t": above, "b": 70, "l": 60, "r": 20, "autoexpand": False},
        "font": {"color": INK, "size": 12},
        "template": "none",
        "barmode": "stack",
    }
    return {"data": data, "layout": layout}


def _heading(text: str, left: float, top: float) -> dict[str, Any]:
    place = {"x": left, "y": top, "xref": "paper", "yref": "paper", "xanchor": "left", "yanchor": "bottom"}
    return {"text": f"<b>{escape(text)}</b>", "showarrow": False, **place}


def apart(rows: pd.DataFrame) -> pd.Series:
    """Mark the rows of the rounds whose fans do not overlap, counting back from the last round."""
    spans = rows.groupby("round_id")["target_end_date"].agg(["min", "max"]).sort_values("min")
    kept, free_until = [], pd.Timestamp.max
    for round_id, first, last in spans.iloc[::-1].itertuples():
        if last < free_until:
            kept.append(round_id)
            free_until = first
    is_kept = rows["round_id"].isin(kept)
    has_no_fan = ~is_kept.groupby(rows["model_id"]).transform("any")
    return is_kept | (
        has_no_fan & (rows["round_id"] == rows.groupby("model_id")["round_id"].transform("max"))
    )


def fan_panel(rows: pd.DataFrame, observed: pd.Series, colours: Mapping[str, str], step_days: int) -> Subplot:
    """Draw fans over the data. Rounds with ``has_fan`` get their intervals, and the others a thin line."""
    bands, lines = [], []
    for model, forecasts in rows.sort_values(["round_id", "target_end_date"]).groupby("model_id"):
        fans, colour = forecasts[forecasts["has_fan"]], colours[model]
        bands += [
            _band(fans, low, high, model, translucent(colour, opacity)) for low, high, opacity in _BANDS
        ]
        lines.append(_centres(fans, model, colour) | {"mode": "lines+markers"})
        faint = {
            "mode": "lines",
            "line": {"color": translucent(colour, 0.45), "width": 1},
            "showlegend": False,
        }
        lines.append(_centres(forecasts[~forecasts["has_fan"]], model, colour) | faint)
    first, last = rows["target_end_date"].agg(["min", "max"])
    step = pd.Timedelta(days=step_days)
    start = min(first - 4 * step, max(first - (last - first) / 4, first - 52 * step))
    shown = observed.loc[min(start, last - (_LEAST_HISTORY_STEPS + 4) * step) : last + 2 * step]
    data = {
        "x": _days(shown.index),
        "y": shown.tolist(),
        "name": "observed",
        "mode": "lines+markers",
        "line": {"color": INK, "width": 1.3},
        "marker": {"size": 3.5},
        "legendrank": 0,
    }
    traces = [trace for trace in (*bands, *lines, data) if trace["x"]]
    return Subplot(traces, {"type": "date"}, {"rangemode": "tozero"})


def _band(rows: pd.DataFrame, low: str, high: str, model: str, fill: str) -> Trace:
    """Draw one closed outline for each round. A fan of a single date is widened, so that it shows."""
    x: list[str | None] = []
    y: list[float | None] = []
    for _, fan in rows.dropna(subset=[low, high]).groupby("round_id"):
        dates = pd.DatetimeIndex(fan["target_end_date"])
        if len(fan) == 1:
            fan, dates = fan.iloc[[0, 0]], dates.repeat(2) + pd.to_timedelta([-1, 1], "D")
        x += [*_days(dates), *_days(dates[::-1]), None]
        y += [*fan[low].tolist(), *fan[high].tolist()[::-1], None]
    area = {"fill": "toself", "fillcolor": fill, "mode": "none", "hoverinfo": "skip", "showlegend": False}
    return {"x": x, "y": y, "name": model, **area}


def _centres(rows: pd.DataFrame, model: str, colour: str) -> Trace:
    """Draw a line through the centres of each round."""
    ends = np.flatnonzero(rows["round_id"].to_numpy()[1:] != rows["round_id"].to_numpy()[:-1]) + 1

    def with_gaps(values: object) -> list[object]:
        return np.insert(np.asarray(values, dtype=object), ends, np.array(None), axis=0).tolist()

    return {
        "x": with_gaps(_days(rows["target_end_date"])),
        "y": with_gaps(rows["centre"]),
        "name": model,
        "line": {"color": colour, "width": 2},
        "marker": {"size": 4},
        "customdata": with_gaps(_limits(rows)),
        "hovertemplate": _hover(rows),
    }


def interval_panel(rows: pd.DataFrame, colours: Mapping[str, str]) -> Subplot:
    """Draw the models' intervals side by side in each round, with the observed value."""
    rounds, traces = sorted(rows["round_id"].unique()), []
    places = pd.Series(range(len(rounds)), rounds)
    for number, (model, colour) in enumerate(colours.items()):
        forecasts = rows[rows["model_id"] == model]
        x = (forecasts["round_id"].map(places) + 0.7 * ((number + 0.5) / len(colours) - 0.5)).tolist()
        for (low, high, _), width in zip(_BANDS, (1.2, 4), strict=True):
            ends = [
                end for pair in zip(forecasts[low], forecasts[high], strict=True) for end in (*pair, None)
            ]
            bar = {"mode": "lines", "line": {"color": colour, "width": width}, "hoverinfo": "skip"}
            traces.append(
                {"x": np.repeat(x, 3).tolist(), "y": ends, "name": model, "showlegend": False, **bar}
            )
        marker = {"color": "white", "size": 6, "line": {"color": colour, "width": 2}}
        hover = {
            "customdata": _limits(forecasts),
            "hovertemplate": _hover(forecasts).replace("%{x}", "%{text}"),
        }
        centres = {"x": x, "y": forecasts["centre"].tolist(), "text": forecasts["round_id"].tolist()}
        traces.append({**centres, "name": model, "mode": "markers", "marker": marker, **hover})
    truth = rows.groupby("round_id")["observed"].first().dropna()
    spans = [place + side for place in places[truth.index] for side in (-0.5, 0.5)]
    line = {"mode": "lines", "line": {"color": INK, "width": 1.3, "dash": "dot"}, "legendrank": 0}
    traces.append({"x": spans, "y": truth.repeat(2).tolist(), "name": "observed", **line})
    ticks = places.iloc[:: -(-len(rounds) // 3)]
    x_axis = {
        "tickvals": ticks.tolist(),
        "ticktext": ticks.index.tolist(),
        "range": [-0.5, len(rounds) - 0.5],
    }
    return Subplot(
        [trace for trace in traces if trace["x"]], x_axis | {"zeroline": False}, {"rangemode": "tozero"}
    )


def interval_note(rows: pd.DataFrame) -> str:
    """Say which intervals are drawn.

    >>> interval_note(pd.DataFrame({"innerTail": [0.25, 0.25], "outerTail": [0.025, 0.05]}))
    'Central intervals: 50% and 90% or 95%.'
    """
    tails = (sorted(rows[name].dropna().unique(), reverse=True) for name in ("innerTail", "outerTail"))
    coverages = [" or ".join(f"{1 - 2 * tail:.0%}" for tail in found) for found in tails if found]
    return f"Central intervals: {' and '.join(coverages)}." if coverages else ""


def _limits(rows: pd.DataFrame) -> list[list[float]]:
    return rows[["outerLow", "innerLow", "innerHigh", "outerHigh"]].to_numpy().tolist()


def _hover(rows: pd.DataFrame) -> str:
    ranges = [
        f"<br>{1 - 2 * tails.iloc[0]:.0%}: %{{customdata[{low}]:,.4~r}} to %{{customdata[{high}]:,.4~r}}"
        for name, low, high in (("innerTail", 1, 2), ("outerTail", 0, 3))
        if (tails := rows[name].dropna()).nunique() == 1
    ]
    return "".join(["%{x}: %{y:,.4~r}", *ranges])


def _days(dates: pd.Series | pd.Index) -> list[str]:
    return pd.DatetimeIndex(dates).strftime("%Y-%m-%d").tolist()


def bar_panel(
    tasks: pd.DataFrame, chances: pd.DataFrame, outcomes: pd.Series, *, is_ordered: bool
) -> Subplot:
    """Draw a stacked bar for each forecast, with a dot in the category that came true."""
    from plotly.colors import sample_colorscale

    labels, models = tasks["label"].map(escape).tolist(), tasks["model_id"].map(escape).tolist()
    has_groups = len(set(models)) > 1 and len(set(labels)) > 1
    x = np.array([models, labels] if has_groups else models if len(set(models)) > 1 else labels)
    shades = sample_colorscale(_ORDERED_SCALE, np.linspace(0, 1, chances.shape[1]).tolist())
    traces: list[Trace] = [
        {
            "type": "bar",
            "x": x.tolist(),
            "y": column.tolist(),
            "name": str(category),
            "marker": {"color": colour},
            "hovertemplate": "%{x}: %{y:.1%}",
        }
        for (category, column), colour in zip(
            chances.items(), shades if is_ordered else cycle(COLOURS), strict=False
        )
    ]
    middles = (chances.fillna(0).cumsum(axis=1) - chances.fillna(0) / 2).to_numpy()
    known = np.flatnonzero(outcomes.notna())
    if len(known):
        y = middles[known, chances.columns.get_indexer(outcomes.iloc[known])]
        marker = {"color": INK, "size": 8, "line": {"color": "white", "width": 1.5}}
        dots = {"mode": "markers", "marker": marker, "text": outcomes.iloc[known].map(escape).tolist()}
        dots |= {"hoverinfo": "text+name", "cliponaxis": False}
        traces.append({"x": x[..., known].tolist(), "y": y.tolist(), "name": "observed", **dots})
    x_axis = {"type": "multicategory" if has_groups else "category", "tickfont": {"size": 10}}
    return Subplot(traces, x_axis, _PERCENT | {"range": [0, 1.01]})


def curve_panel(
    tasks: pd.DataFrame, chances: pd.DataFrame, outcomes: pd.Series, colours: Mapping[str, str]
) -> Subplot:
    """Draw a curve for each forecast, fainter for later ones, and an upright line at the outcome."""
    x, traces = [escape(str(name)) for name in chances.columns], []
    places = tasks.groupby("model_id").cumcount() / tasks.groupby("model_id")["label"].transform("size")
    for (model, label), place, row in zip(
        tasks[["model_id", "label"]].to_numpy(), places, chances.to_numpy(), strict=True
    ):
        line = {"color": translucent(colours[model], round(1 - 0.8 * place, 2)), "width": 2}
        hover = f"{escape(label)}<br>%{{x}}: %{{y:.1%}}"
        traces.append(
            {"x": x, "y": row.tolist(), "name": model, "mode": "lines", "line": line, "hovertemplate": hover}
        )
    for outcome in outcomes.dropna().unique():
        upright = {"x": [escape(outcome)] * 2, "y": [0, float(np.nanmax(chances))], "mode": "lines"}
        traces.append({**upright, "name": "observed", "line": {"color": INK, "width": 1.3, "dash": "dot"}})
    return Subplot(traces, {}, _PERCENT)


@dataclass(frozen=True)
class SvgFan:
    """The outlines of one forecast, as SVG points."""

    outer: str
    inner: str
    median: str


@dataclass(frozen=True)
class SvgChart:
    """A fan chart in pixels, which ``predicting/templates/chart.svg`` draws without any script."""

    line: str  # an SVG path, broken where values are missing
    fans: list[SvgFan]
    to_come: str  # an SVG path: a bar from each report to its expected final value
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


def svg_chart(
    series: pd.Series,
    forecasts: list[pd.DataFrame],
    *,
    top: float,
    threshold: float | None = None,
    peaks: pd.DatetimeIndex | None = None,
    expected: pd.Series | None = None,
) -> SvgChart:
    """Place a series and its forecasts on a small chart, whose axis cuts off what is above ``top``."""
    ticks = round_ticks(min(series.min(), 0, threshold or 0), max(top, threshold or 0))
    last = max([series.index[-1], *(rows["date"].max() for rows in forecasts)])
    axes = _Axes(series.index[0], last, ticks[0], ticks[-1])
    peak_values = series[series.index.isin([] if peaks is None else peaks)]
    finals = series if expected is None else expected.reindex(series.index)
    bars = zip(axes.x(series.index), axes.y(series), axes.y(finals), strict=True)
    return SvgChart(
        to_come="".join(f"M{x} {start}V{end}" for x, start, end in bars if abs(end - start) > 0),
        line=_broken_line(axes.x(series.index), axes.y(series)),
        fans=[_fan(rows, series, axes) for rows in forecasts],
        value_ticks=list(zip(axes.y(ticks), map(_tick_text, ticks), strict=True)),
        date_ticks=_date_ticks(axes),
        peaks=list(zip(axes.x(peak_values.index), axes.y(peak_values), strict=True)),
        threshold=None if threshold is None else float(axes.y(threshold)),
    )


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


def _fan(rows: pd.DataFrame, series: pd.Series, axes: _Axes) -> SvgFan:
    """Return a forecast's outlines, which open from the value before its first date if there is one."""
    before = series[series.index < rows["date"].iloc[0]].tail(1).dropna()
    xs = np.append(axes.x(before.index), axes.x(rows["date"]))

    def points(level: str) -> list[str]:
        return [f"{x},{y}" for x, y in zip(xs, axes.y(np.append(before, rows[level])), strict=True)]

    def band(width: int) -> str:
        return " ".join([*points(f"upper_{width}"), *reversed(points(f"lower_{width}"))])

    return SvgFan(band(95), band(50), " ".join(points("median")))
