"""The Plotly panels of ``hubcore.plot``.

Forecasts of a number are rows with ``model_id``, ``round_id``, the columns of ``bands_of``, and for fans
``target_end_date``. For probabilities, ``tasks`` has ``model_id`` and a ``label`` for each forecast,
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

from hubcore.report.style import BANDS, COLOURS, GRID, INK, MUTED, TO_COME, translucent

_ORDERED_SCALE = [[0, "#0b5fa5"], [0.25, "#86b9dd"], [0.5, "#dcdcd6"], [0.75, "#f0a875"], [1, "#b8400e"]]
MOST_CATEGORIES = 8
TO_COME_NAME = "still to come"
_LEAST_HISTORY_STEPS = 16
_PERCENT = {"tickformat": ".0%", "rangemode": "tozero"}
_ROW_PIXELS, _SINGLE_ROW_PIXELS, _GAP_PIXELS, _LINE_PIXELS, _LEGEND_PIXELS = 190, 330, 80, 17, 24
_LINE_LENGTH, _LEGEND_LINE_LENGTH = 125, 100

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
        x, y = f"x{suffix}", f"y{suffix}"
        layout[f"xaxis{suffix}"] = {"domain": across, "anchor": y, **ticks, **style, **panel.x_axis}
        layout[f"yaxis{suffix}"] = {"domain": down, "anchor": x, **style, **panel.y_axis}
        headings.append(_heading(heading, left, top))
        for trace in panel.traces:
            name = escape(trace["name"])
            is_entry = trace.get("showlegend", True) and name not in in_legend
            in_legend |= {name} if is_entry else set()
            in_panel = {"xaxis": x, "yaxis": y, "name": name, "legendgroup": name}
            data.append(trace | in_panel | {"showlegend": is_entry})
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


def gets_fan(rows: pd.DataFrame) -> pd.Series:
    """Mark the rounds whose fans do not overlap, counting back from the last, and one for each model."""
    spans = rows.groupby("round_id")["target_end_date"].agg(["min", "max"]).sort_values("min")
    kept, free_until = [], pd.Timestamp.max
    for round_id, first, last in spans.iloc[::-1].itertuples():
        if last < free_until:
            kept.append(round_id)
            free_until = first
    is_kept = rows["round_id"].isin(kept)
    is_last = rows["round_id"] == rows.groupby("model_id")["round_id"].transform("max")
    return is_kept | (is_last & ~is_kept.groupby(rows["model_id"]).transform("any"))


def fan_panel(
    rows: pd.DataFrame, observed: pd.Series, expected: pd.Series, colours: Mapping[str, str], step_days: int
) -> Subplot:
    """Draw fans over the data, and a bar from each report to its ``expected`` final value.

    Rounds with ``has_fan`` get their intervals, and the others a thin line.
    """
    bands, lines = [], []
    for model, forecasts in rows.sort_values(["round_id", "target_end_date"]).groupby("model_id"):
        fans, colour = forecasts[forecasts["has_fan"]], colours[model]
        bands += [_band(fans, low, high, model, translucent(colour, opacity)) for low, high, opacity in BANDS]
        lines.append(_centres(fans, model, colour) | {"mode": "lines+markers"})
        thin = {"line": {"color": translucent(colour, 0.45), "width": 1}, "showlegend": False}
        lines.append(_centres(forecasts[~forecasts["has_fan"]], model, colour) | {"mode": "lines", **thin})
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
    finals = expected.reindex(shown.index).dropna()
    to_come = _bars(_days(finals.index), shown[finals.index], finals, TO_COME, 4)
    to_come |= {"name": TO_COME_NAME, "showlegend": True}
    traces = [trace for trace in (*bands, *lines, to_come, data) if trace["x"]]
    return Subplot(traces, {"type": "date"}, {"rangemode": "tozero"})


def _bars(x: Sequence[object], lows: pd.Series, highs: pd.Series, colour: str, width: float) -> Trace:
    """Draw an upright bar at each x."""
    ends = [end for pair in zip(lows, highs, strict=True) for end in (*pair, None)]
    look = {"mode": "lines", "line": {"color": colour, "width": width}, "hoverinfo": "skip"}
    return {"x": [place for place in x for _ in range(3)], "y": ends, "showlegend": False, **look}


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
        for (low, high, _), width in zip(BANDS, (1.2, 4), strict=True):
            traces.append(_bars(x, forecasts[low], forecasts[high], colour, width) | {"name": model})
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
