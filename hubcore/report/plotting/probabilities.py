"""Forecasts of categories as stacked bars; those of dates, bins and thresholds as curves.

``tasks`` has ``model_id`` and a ``label`` that tells one model's forecasts apart. ``chances`` is
tasks × ids, and ``outcomes`` has the id that came true, or None.
"""

from collections.abc import Mapping
from itertools import cycle

import numpy as np
import pandas as pd
from plotly.colors import sample_colorscale

from hubcore.report.plotting.grid import COLOURS, INK, Panel, Trace, escape, translucent

MOST_CATEGORIES = 8
_ORDERED_SCALE = [[0, "#0b5fa5"], [0.25, "#86b9dd"], [0.5, "#dcdcd6"], [0.75, "#f0a875"], [1, "#b8400e"]]
_PERCENT = {"tickformat": ".0%", "rangemode": "tozero"}


def bar_panel(tasks: pd.DataFrame, chances: pd.DataFrame, outcomes: pd.Series, *, is_ordered: bool) -> Panel:
    """A bar for each forecast, with a dot in the category that came true."""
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
    return Panel(traces, x_axis, _PERCENT | {"range": [0, 1.01]})


def curve_panel(
    tasks: pd.DataFrame, chances: pd.DataFrame, outcomes: pd.Series, colours: Mapping[str, str]
) -> Panel:
    """A curve for each forecast, fainter for a model's later ones, and an upright line at what came true."""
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
    return Panel(traces, {}, _PERCENT)
