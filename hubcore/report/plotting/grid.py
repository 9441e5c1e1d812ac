"""Lay panels out in a Plotly figure, with one legend for all."""

import html
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import cycle
from textwrap import wrap
from typing import Any

# Okabe and Ito's colours and two of Tol's, as in the report.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#332288", "#882255")
INK, MUTED, GRID = "#1c2733", "#5d6b79", "#e8ecf0"
_ROW_PIXELS, _SINGLE_ROW_PIXELS, _GAP_PIXELS, _LINE_PIXELS, _LEGEND_PIXELS = 190, 330, 80, 17, 24
_LINE_LENGTH, _LEGEND_LINE_LENGTH = 125, 100

Trace = dict[str, Any]


@dataclass(frozen=True)
class Panel:
    """Traces of the same ``name`` share an entry of the legend, in all panels."""

    traces: list[Trace]
    x_axis: dict[str, Any] = field(default_factory=dict)
    y_axis: dict[str, Any] = field(default_factory=dict)


def escape(text: str) -> str:
    """Plotly reads tags and links in any text, and a hub's texts are other people's."""
    return html.escape(text, quote=False)


def colours_of(models: Sequence[str]) -> dict[str, str]:
    return dict(zip(models, cycle(COLOURS), strict=False))


def translucent(colour: str, opacity: float) -> str:
    """
    >>> translucent("#0072B2", 0.5)
    'rgba(0,114,178,0.5)'
    """
    return f"rgba({','.join(map(str, bytes.fromhex(colour[1:])))},{opacity})"


def figure_spec(title: str, notes: Sequence[str], panels: dict[str, Panel]) -> dict[str, Any]:
    """Plotly's JSON form. ``make_subplots`` would take seconds for fifty panels."""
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
