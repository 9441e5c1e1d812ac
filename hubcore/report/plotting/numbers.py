"""Forecasts of a number: fans over the data where tasks have dates, and else an interval for each round.

The rows here have ``model_id``, ``round_id``, the columns of ``bands_of``, and for fans ``target_end_date``.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from hubcore.report.plotting.grid import INK, Panel, Trace, translucent

_BANDS = (("outerLow", "outerHigh", 0.15), ("innerLow", "innerHigh", 0.3))  # with their opacity
_LEAST_HISTORY_STEPS = 16


def apart(rows: pd.DataFrame) -> pd.Series:
    """Which rows are of rounds whose fans do not overlap: for each model, from its last round back."""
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


def fan_panel(rows: pd.DataFrame, observed: pd.Series, colours: Mapping[str, str], step_days: int) -> Panel:
    """Rounds with ``has_fan`` get their intervals, and the others a thin line."""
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
    return Panel(traces, {"type": "date"}, {"rangemode": "tozero"})


def _band(rows: pd.DataFrame, low: str, high: str, model: str, fill: str) -> Trace:
    """One closed outline for each round. A fan of a single date is given a width, or it would not show."""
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
    """One line for each round."""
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


def interval_panel(rows: pd.DataFrame, colours: Mapping[str, str]) -> Panel:
    """The models side by side in each round, and the ``observed`` value where there is one."""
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
    return Panel(
        [trace for trace in traces if trace["x"]], x_axis | {"zeroline": False}, {"rangemode": "tozero"}
    )


def interval_note(rows: pd.DataFrame) -> str:
    """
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
