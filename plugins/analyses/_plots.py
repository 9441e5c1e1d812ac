"""Labels and Plotly figures that the analyses share. Figures are plain dicts, and draw offline."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

import hubcore

if TYPE_CHECKING:
    import pandas as pd


_NAMED = 6
_NAME_COLUMNS = ("location_name", "name", "county", "state_name", "state")


def some(names: Iterable[object]) -> str:
    """Return the first few names, and a count of the others."""
    every = list(map(str, names))
    return ", ".join(every[:_NAMED]) + (f" and {len(every) - _NAMED} more" if len(every) > _NAMED else "")


def place_name(locations: pd.DataFrame, code: str) -> str:
    """Return a location's name in ``locations.csv``, or else its code."""
    column = next((name for name in _NAME_COLUMNS if name in locations), None)
    name = locations[column].get(code) if column else None
    return name if isinstance(name, str) else code


Spec = dict[str, Any]

# The report's colours, in its order. They are no part of the public API, so a test keeps the two alike.
PALETTE = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#332288")
BLUE, ORANGE = PALETTE[:2]
GREY = "#999999"
PANEL_PIXELS = 210
_HEADING = {"xref": "paper", "yref": "paper", "xanchor": "left", "yanchor": "bottom", "showarrow": False}


def colours(names: Iterable[str]) -> dict[str, str]:
    """Give each of the first names a colour, in alphabetical order so that figures agree."""
    return dict(zip(sorted(list(names)[: len(PALETTE)]), PALETTE, strict=False))


def faint(colour: str, opacity: float) -> str:
    red, green, blue = bytes.fromhex(colour[1:])
    return f"rgba({red},{green},{blue},{opacity})"


def plain(values: Any) -> list[Any]:
    """Return JSON values: dates as text, numbers to four digits, and null where missing or infinite."""
    array = np.asarray(values)
    if array.ndim > 1:
        return [plain(row) for row in array]
    if array.dtype.kind == "M":
        return [None if day == "NaT" else day for day in np.datetime_as_string(array, unit="D").tolist()]
    if array.dtype.kind == "f":
        return [float(f"{value:.4g}") if np.isfinite(value) else None for value in array]
    return array.tolist()


def line(x: Any, y: Any, name: str, colour: str, *, width: float = 2, **extra: Any) -> Spec:
    style = {"color": colour, "width": width, **extra.pop("line", {})}
    points = {"x": plain(x), "y": plain(y)}
    return {"type": "scatter", "mode": "lines", **points, "name": name, "line": style, **extra}


def area(x: Any, y: Any, name: str, colour: str, opacity: float = 0.25, **extra: Any) -> Spec:
    """Return a filled polygon."""
    fill = {"fill": "toself", "fillcolor": faint(colour, opacity), "hoverinfo": "skip"}
    return line(x, y, name, colour, **{"width": 0, **fill, **extra})


def bars(names: Iterable[str], lengths: Any, colour: str | list[str], **extra: Any) -> Spec:
    """Return a level bar for each name."""
    ends = {"x": plain(lengths), "y": list(names)}
    return {"type": "bar", "orientation": "h", **ends, "marker": {"color": colour}, **extra}


def legend_entry(name: str, colour: str) -> Spec:
    marker = {"color": colour, "size": 12, "symbol": "square"}
    return {"type": "scatter", "mode": "markers", "x": [None], "y": [None], "name": name, "marker": marker}


def axis(title: str = "", **extra: Any) -> Spec:
    return {"title": {"text": title}, "automargin": True, **extra}


def names_down() -> Spec:
    """Return a vertical axis of names, the first on top. Codes such as 06 stay text."""
    return axis(type="category", autorange="reversed", dtick=1, tickfont={"size": 10})


def shown_of(shown: int, total: int, what: str) -> str:
    """Return a sentence for a caption if a figure leaves some out, and else nothing."""
    return f" These are the {shown} {what}, of {total}." if total > shown else ""


def rows_high(rows: int, pixels: int = 22) -> int:
    """Return the height in pixels of a figure with so many rows."""
    return max(260, 130 + rows * pixels)


def figure(title: str, caption: str, data: Sequence[Spec], **layout: Any) -> hubcore.Figure:
    legend = {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom"}
    frame = {"margin": {"l": 50, "r": 15, "t": 40, "b": 45}, "legend": legend, "height": 400}
    return hubcore.Figure(title, {"data": list(data), "layout": frame | layout}, caption)


def panels(
    title: str,
    caption: str,
    traces: Mapping[str, Sequence[Spec]],
    *,
    columns: int = 2,
    x: Spec | None = None,
    y: Spec | None = None,
) -> hubcore.Figure:
    """Return small charts, each under its own heading. A name gets one legend entry for all of them."""
    columns = min(columns, len(traces))
    rows = -(-len(traces) // columns)
    data: list[Spec] = []
    layout: Spec = {"annotations": [], "height": 110 + rows * PANEL_PIXELS}
    in_legend = set()
    for index, (heading, panel_traces) in enumerate(traces.items()):
        row, column = divmod(index, columns)
        number = str(index + 1) if index else ""
        left, right = (column + 0.14 * (column > 0)) / columns, (column + 1) / columns
        top, bottom = 1 - (row + 0.14) / rows, 1 - (row + (0.85 if row < rows - 1 else 1)) / rows
        across = (x or {}) | ({} if index >= len(traces) - columns else {"title": {"text": ""}})
        layout[f"xaxis{number}"] = {**across, "domain": [left, right], "anchor": f"y{number}"}
        layout[f"yaxis{number}"] = {**(y or axis()), "domain": [bottom, top], "anchor": f"x{number}"}
        layout["annotations"].append({"text": heading, "x": left, "y": top, **_HEADING})
        for trace in panel_traces:
            shown = trace.get("showlegend", True) and trace["name"] not in in_legend
            if shown:
                in_legend.add(trace["name"])
            where = {"xaxis": f"x{number}", "yaxis": f"y{number}", "legendgroup": trace["name"]}
            data.append({**trace, **where, "showlegend": shown})
    return figure(title, caption, data, **layout)
