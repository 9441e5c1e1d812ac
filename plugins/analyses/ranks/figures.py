"""The figures of ``ranks``. ``models`` lists the models from the highest rank sum down."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

import hubcore

from .. import _plots as plots
from .._outlines import outlines
from .._words import place_name

TIE, OTHER = "Tie", "Another model"
MOST_DENSITIES = 20


def _key(winners: pd.Series, models: list[str]) -> tuple[pd.Series, dict[str, str]]:
    """Each winner's legend label, and each label's colour. With many models, the rarer winners share one."""
    key = plots.colours(models if len(models) <= len(plots.PALETTE) else winners.value_counts().index)
    labels = winners.astype(object).where(winners.isin(key), OTHER).where(winners.notna(), TIE)
    key |= {OTHER: "#777777", TIE: "#CCCCCC"}
    return labels, {label: colour for label, colour in key.items() if (labels == label).any()}


def winners_over_time(
    winners: pd.DataFrame, models: list[str], places: pd.DataFrame, regions: Mapping[str, str]
) -> hubcore.Figure:
    labels, key = _key(winners["winner"], models)
    codes = labels.map({label: code for code, label in enumerate(key)})
    grid = winners.assign(code=codes).pivot(index="location", columns="reference_date", values="code")
    grid = grid.loc[sorted(grid.index, key=lambda code: (regions.get(code, ""), place_name(places, code)))]
    if grid.shape[1] > 1:  # or a round would be stretched over the gap beside it
        step = grid.columns.diff().min()
        grid = grid.reindex(columns=grid.columns.union(pd.date_range(*grid.columns[[0, -1]], freq=step)))
    scale = [
        [(code + side) / len(key), colour] for code, colour in enumerate(key.values()) for side in (0, 1)
    ]
    heatmap = {
        "type": "heatmap", "x": plots.plain(grid.columns), "y": list(range(len(grid))),
        "z": grid.astype("Int64").to_numpy(dtype=object, na_value=None).tolist(),
        "zmin": -0.5, "zmax": len(key) - 0.5, "colorscale": scale, "showscale": False, "hoverinfo": "x+y",
    }  # fmt: skip
    groups = [regions.get(code, "") for code in grid.index]
    borders = [
        {
            "type": "line",
            "xref": "paper",
            "x0": 0,
            "x1": 1,
            "y0": row - 0.5,
            "y1": row - 0.5,
            "line": {"width": 1},
        }
        for row in range(1, len(groups))
        if groups[row] != groups[row - 1]
    ]
    names = plots.axis(
        tickvals=heatmap["y"], ticktext=[place_name(places, code) for code in grid.index],
        range=[len(grid) - 0.5, -0.5], tickfont={"size": 10}, showgrid=False, zeroline=False,
    )  # fmt: skip
    return plots.figure(
        "The best model in each round",
        "The model with the lowest error there and then." + " Lines separate the regions." * bool(borders),
        [heatmap, *(plots.legend_entry(*entry) for entry in key.items())],
        xaxis=plots.axis("Round", type="date", showgrid=False), yaxis=names, shapes=borders,
        height=plots.rows_high(len(grid), 14), showlegend=True,
    )  # fmt: skip


def leaders_map(
    by_location: pd.DataFrame, models: list[str], places: pd.DataFrame, geojson: dict[str, Any] | None
) -> hubcore.Figure | None:
    shapes = outlines(geojson, {*by_location["location"], *places.index}) if geojson else {}
    if not shapes:
        return None
    leading = by_location[by_location["leads"]].groupby("location")["model_id"]
    labels, key = _key(leading.first().where(leading.size() == 1), models)
    named = leading.agg(", ".join)
    traces = [
        plots.area(
            points[:, 0], points[:, 1], f"{place_name(places, code)}: {named.get(code, 'no forecasts')}",
            key.get(labels.get(code), "#FFFFFF"), 1, line={"color": "#555555", "width": 0.5},
            hoveron="fills", hoverinfo="name", hoverlabel={"namelength": -1}, showlegend=False,
        )
        for code, points in shapes.items()
    ]  # fmt: skip
    return plots.figure(
        "The leading model in each location",
        "The model with the highest sum of standardised ranks. A white location has no scored forecast.",
        [*traces, *(plots.legend_entry(*entry) for entry in key.items())],
        xaxis={"visible": False}, yaxis={"visible": False, "scaleanchor": "x"}, height=560,
        margin={"l": 0, "r": 0, "t": 40, "b": 0},
    )  # fmt: skip


def rank_densities(ranked: pd.DataFrame, models: list[str]) -> hubcore.Figure:
    shown, grid = models[:MOST_DENSITIES], np.linspace(0, 1.1, 89)
    by_model, traces = ranked.groupby("model_id")["standardised_rank"], []
    for row, model in enumerate(shown):
        shares = by_model.get_group(model).value_counts(normalize=True)
        density = np.exp(-(((grid[:, None] - shares.index.to_numpy()) / 0.035) ** 2) / 2) @ shares.to_numpy()
        ridge = np.r_[row, row - 0.85 * density / density.max(), row]
        traces.append(
            plots.area(np.r_[0, grid, grid[-1]], ridge, model, plots.BLUE, 0.35, width=1, showlegend=False)
        )
    for name, symbol, colour in (("mean", "circle", "#000000"), ("median", "diamond", plots.ORANGE)):
        marker = {"symbol": symbol, "size": 9, "color": colour}
        traces.append(
            plots.line(
                by_model.agg(name)[shown],
                range(len(shown)),
                name.title(),
                colour,
                mode="markers",
                marker=marker,
            )
        )
    cut = f" These are the {len(shown)} models with the highest sums, of {len(models)}." * (
        len(shown) < len(models)
    )
    return plots.figure(
        "How each model ranks when it takes part",
        "The density of each model's standardised ranks; 1 is first place." + cut,
        traces,
        xaxis=plots.axis("Standardised rank", zeroline=False),
        yaxis=plots.axis(
            tickvals=list(range(len(shown))), ticktext=shown, autorange="reversed", zeroline=False
        ),
        height=plots.rows_high(len(shown), 45 if len(shown) < 10 else 30),
    )
