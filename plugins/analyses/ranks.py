"""Standardised ranks, which reward both accuracy and taking part (White et al. 2023)."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np

import hubcore

from . import _plots as plots
from ._plots import place_name, some
from ._windows import CONTEST, USUAL_CAPACITY, Capacity, Days, contest_winners, scaled_errors, with_ranks

if TYPE_CHECKING:
    import pandas as pd


USUAL_REGION = "region"


def ranks(
    request: hubcore.AnalysisRequest,
    *,
    days: Days = None,
    capacity: Capacity = USUAL_CAPACITY,
    region: Annotated[
        str, hubcore.Option("The column of locations.csv that groups locations.")
    ] = USUAL_REGION,
) -> hubcore.AnalysisResult:
    """Rank the models in each round and location by their error; an absent model scores 0.

    White, McCorvie, Crow, Jain and León (2023), "Standardized ranking score".
    """
    places = request.locations()
    if region not in places and region != USUAL_REGION:
        others = some(places.columns) or "none"
        raise hubcore.Refusal(f"auxiliary-data/locations.csv has no column {region!r}. It has: {others}.")
    errors = scaled_errors(request, days, capacity)
    ranked = with_ranks(errors.rows)
    winners = contest_winners(ranked)
    by_location = _totals(ranked, ["location"])
    summary = _totals(ranked, []).drop(columns="leads")
    led = by_location.groupby("model_id")["leads"].sum()
    tables = {
        "summary": summary.assign(locations_led=summary["model_id"].map(led)),
        "by_location": by_location,
    }
    regions = places[region].dropna().astype(str).to_dict() if region in places else {}
    if regions:
        with_regions = ranked.assign(region=ranked["location"].map(regions).fillna("none"))
        tables["by_region"] = _totals(with_regions, ["region"])
    tables |= {"winners": winners, "errors": ranked}
    drawn = [
        winners_over_time(winners, list(summary["model_id"]), places, regions),
        leaders_map(by_location, list(summary["model_id"]), places, request.geojson()),
        rank_densities(ranked, list(summary["model_id"])),
    ]
    notes = [
        *errors.notes,
        "rank_sum and mean_rank count an absent model as 0; "
        "the other columns use only the forecasts it made.",
    ]
    if alone := int((winners["models"] == 1).sum()):
        notes.append(
            f"In {alone:,} of {len(winners):,} rounds and locations only one model forecast, so it won."
        )
    return hubcore.AnalysisResult(tables, [figure for figure in drawn if figure], notes)


def _totals(ranked: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """Return a row for each group and model, absent ones too, the best first."""
    ranked = ranked.assign(won=ranked["rank"] == 1, whole=0)
    keys = by or ["whole"]
    present = ranked.groupby([*keys, "model_id"]).agg(
        rank_sum=("standardised_rank", "sum"),
        median_rank=("standardised_rank", "median"),
        wins=("won", "sum"),
        mae=("mae", "mean"),
        signed_error=("signed_error", "mean"),
        count=("mae", "size"),
    )
    contests = ranked.drop_duplicates(CONTEST).groupby(keys).size().rename("contests").reset_index()
    table = contests.merge(ranked[["model_id"]].drop_duplicates(), how="cross").join(
        present, on=[*keys, "model_id"]
    )
    table = table.fillna({"rank_sum": 0, "wins": 0, "count": 0}).astype({"wins": int, "count": int})
    table["mean_rank"] = table["rank_sum"] / table["contests"]
    table["leads"] = table["rank_sum"] >= table.groupby(keys)["rank_sum"].transform("max") - 1e-9
    table = table.sort_values([*keys, "rank_sum"], ascending=[True, False], ignore_index=True)
    measures = ["rank_sum", "mean_rank", "median_rank", "wins", "mae", "signed_error", "count", "leads"]
    return table[[*by, "model_id", *measures]]


# Figures. `models` lists the models from the highest rank sum down.


TIE, OTHER = "Tie", "Another model"
MOST_DENSITIES = 20


def _key(winners: pd.Series, models: list[str]) -> tuple[pd.Series, dict[str, str]]:
    """Return each winner's legend label and each label's colour. Rare winners may share one."""
    key = plots.colours(models if len(models) <= len(plots.PALETTE) else winners.value_counts().index)
    labels = winners.astype(object).where(winners.isin(key), OTHER).where(winners.notna(), TIE)
    key |= {OTHER: "#777777", TIE: "#CCCCCC"}
    return labels, {label: colour for label, colour in key.items() if (labels == label).any()}


def winners_over_time(
    winners: pd.DataFrame, models: list[str], places: pd.DataFrame, regions: Mapping[str, str]
) -> hubcore.Figure:
    import pandas as pd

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
    across = {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "line": {"width": 1}}
    edges = [row - 0.5 for row in range(1, len(groups)) if groups[row] != groups[row - 1]]
    borders = [{**across, "y0": edge, "y1": edge} for edge in edges]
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
        centres, rows = by_model.agg(name)[shown], range(len(shown))
        traces.append(plots.line(centres, rows, name.title(), colour, mode="markers", marker=marker))
    cut = plots.shown_of(len(shown), len(models), "models with the highest sums")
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


# The map: GeoJSON outlines, thinned so that they can be drawn as filled lines.


CELLS = 400  # across the longer side of the map


def outlines(geojson: dict[str, Any], locations: Collection[str]) -> dict[str, np.ndarray]:
    """Return the outer rings of each location as rows of x and y, with a row of NaN after each ring.

    Points snap to one grid, so neighbours still share their border. Larger places come first, so
    that one which lies inside another is drawn on top.
    """
    rings: dict[str, list[np.ndarray]] = {}
    for feature in geojson["features"]:
        if feature["id"] in locations:
            rings.setdefault(feature["id"], []).extend(_outer_rings(feature))
    every = [ring for place_rings in rings.values() for ring in place_rings]
    if not every:
        return {}
    points = np.concatenate(every)
    if (np.abs(points) <= [360, 90]).all():  # degrees, not metres
        # Land on both sides of the date line, like Alaska, would otherwise span the globe.
        wraps = np.ptp(points[:, 0] % 360) < np.ptp(points[:, 0]) - 1
        narrowing = np.cos(np.radians(np.median(points[:, 1])))
        for ring in every:
            ring[:, 0] = (ring[:, 0] % 360 if wraps else ring[:, 0]) * narrowing
        points = np.concatenate(every)
    corner, cell = points.min(axis=0), np.ptp(points, axis=0).max() / CELLS or 1
    snapped = {
        name: np.concatenate([_snap((ring - corner) / cell) for ring in place_rings])
        for name, place_rings in rings.items()
        if place_rings
    }
    return dict(
        sorted(snapped.items(), key=lambda item: -np.prod(np.nanmax(item[1], 0) - np.nanmin(item[1], 0)))
    )


def _outer_rings(feature: dict[str, Any]) -> list[np.ndarray]:
    geometry = feature.get("geometry") or {}
    nesting = {"Polygon": [geometry.get("coordinates")], "MultiPolygon": geometry.get("coordinates")}
    return [
        np.array(polygon[0], dtype=float)[:, :2]
        for polygon in nesting.get(geometry.get("type", "")) or []
        if polygon
    ]


def _snap(ring: np.ndarray) -> np.ndarray:
    """Round a ring's points to the grid, keep those at which it turns, and end it with a row of NaN."""
    points = ring.round()
    points = points[np.append(True, np.diff(points, axis=0).any(axis=1))]
    steps = np.diff(points, axis=0)
    turns = np.ones(len(points), dtype=bool)
    turns[1:-1] = (steps[1:] != steps[:-1]).any(axis=1)
    return np.vstack([points[turns], [np.nan, np.nan]])


@hubcore.hookimpl
def register_analyses(register: Callable[[hubcore.Analysis], None]) -> None:
    register(hubcore.Analysis("ranks", ranks))
