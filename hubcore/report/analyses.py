"""Run the configured analyses, and keep of their results what a page can show offline."""

import json
from collections.abc import Mapping
from typing import Any

import pandas as pd

from hubcore.errors import HubcoreError, ReadFailure, describe, log
from hubcore.hub.hub import Hub
from hubcore.plugin.evaluation_kinds import Analysis, Figure
from hubcore.plugin.registry import registry
from hubcore.report.folder import PendingSite
from hubcore.scoring.analysis import analyze

MOST_TABLE_ROWS = 5000
# The others fetch map tiles or pictures, or compile code, which the page's security policy forbids.
OFFLINE_TRACES = frozenset({
    "bar", "barpolar", "box", "candlestick", "choropleth", "contour", "funnel", "heatmap", "histogram",
    "histogram2d", "histogram2dcontour", "icicle", "indicator", "ohlc", "parcats", "pie", "sankey", "scatter",
    "scatterpolar", "scatterternary", "sunburst", "table", "treemap", "violin", "waterfall",
})  # fmt: skip
_MAP_SETTINGS = ("center", "domain", "fitbounds", "lataxis", "lonaxis", "projection")


def write_analyses(hub: Hub, site: PendingSite) -> list[dict[str, Any]]:
    """Write a file for each analysis. One that fails is named, and stops nothing else."""
    entries = []
    for number, name in enumerate(hub.settings.analyses):
        log.info(f"Running the analysis {name}")
        try:
            content = _content(hub, name)
        except ReadFailure:
            raise
        except (Exception, SystemExit) as error:
            problem = f"The analysis {name} failed: {describe(error)}"
            hub.warn_once(problem)
            entries.append({"name": name, "problem": problem.replace(f"{hub.root}/", "")})
        else:
            site.add_data(f"analysis-{number}", content)
            entries.append({"name": name, "file": f"analysis-{number}"})
    return entries


def _content(hub: Hub, name: str) -> dict[str, Any]:
    result, entry = analyze(hub, name), hub.settings.analyses[name]
    figures, notes = [], [str(note) for note in result.notes]
    for figure in result.figures:
        try:
            figures.append({"title": str(figure.title), "caption": str(figure.caption), **_offline(figure)})
        except (HubcoreError, TypeError, ValueError, LookupError, AttributeError) as error:
            notes.append(f"The figure {figure.title!r} of {name} is left out: {describe(error)}")
            hub.warn_once(notes[-1])
    return {
        "summary": registry().get(Analysis, entry.plugin or name).summary,
        "figures": figures,
        "notes": notes,
        "tables": [_table(str(title), table) for title, table in result.tables.items()],
    }


def _offline(figure: Figure) -> dict[str, Any]:
    """Return a figure as plain JSON, without what would need the network."""
    spec = json.loads(json.dumps(figure.spec, default=_plain))
    layout = {
        key: value for key, value in spec.get("layout", {}).items() if key not in ("images", "template")
    }
    for trace in spec["data"]:
        trace_type = trace["type"] = trace.get("type", "scatter").removesuffix("gl")
        if trace_type not in OFFLINE_TRACES or (
            trace_type == "choropleth" and not isinstance(trace.get("geojson"), dict)
        ):
            raise HubcoreError(f"its {trace_type} trace needs the network or WebGL. Draw it another way.")
        if trace_type == "choropleth":  # coastlines and borders would be fetched
            trace["locationmode"] = "geojson-id"
            frame = trace.get("geo", "geo")
            kept = {key: setting for key, setting in layout.get(frame, {}).items() if key in _MAP_SETTINGS}
            layout[frame] = {"fitbounds": "locations", **kept, "visible": False}
    return {"data": list(spec["data"]), "layout": layout}


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return dict(value)
    if getattr(getattr(value, "dtype", None), "kind", "") == "M":
        return value.astype(str).tolist()
    if hasattr(value, "tolist"):
        return value.tolist()
    if hasattr(value, "isoformat"):
        return value.isoformat()
    raise TypeError(f"a {type(value).__name__} is not plain data")


def _table(title: str, table: pd.DataFrame) -> dict[str, Any]:
    shown = table.head(MOST_TABLE_ROWS)
    columns = [_cells(column) for _, column in shown.items()]
    return {
        "title": title,
        "columns": [str(name) for name in shown.columns],
        "rows": list(zip(*columns, strict=True)),
        "total": len(table),
    }


def _cells(column: pd.Series) -> list[Any]:
    cells = (column.dt.strftime("%Y-%m-%d") if column.dtype.kind == "M" else column).tolist()
    numeric = column.dtype.kind in "iuf"
    return [
        None if absent else c if numeric else str(c) for c, absent in zip(cells, column.isna(), strict=True)
    ]
