"""The pairwise tournament of White et al. (2023): scale first, then aggregate."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated

import numpy as np

import hubcore

from . import _plots as plots
from ._plots import place_name, some
from ._windows import CONTEST, USUAL_CAPACITY, Capacity, Days, scaled_errors

if TYPE_CHECKING:
    import pandas as pd


def tournament(
    request: hubcore.AnalysisRequest,
    *,
    days: Days = None,
    capacity: Capacity = USUAL_CAPACITY,
    small_capacity: Annotated[
        float, hubcore.Option("Leave out locations whose capacity is this or less.", minimum=0)
    ] = 25,
) -> hubcore.AnalysisResult:
    """Compare each pair of models by the median ratio of their errors on the forecasts they share.

    A model's ``relative_mae`` is the geometric mean of its ratios, that with itself included.
    """
    import pandas as pd

    errors = scaled_errors(request, days, capacity)
    rows, notes = errors.rows, errors.notes
    if errors.capacity is not None:
        small = rows["location"].map(errors.capacity) <= small_capacity
        if small.all():
            raise hubcore.Refusal(
                f"No location has {capacity} above {small_capacity:g}. Lower small_capacity."
            )
        if small.any():
            names = some(sorted(set(rows.loc[small, "location"])))
            notes.append(f"Left out, with {capacity} of {small_capacity:g} or less: {names}.")
        rows = rows[~small]
    wide = rows.pivot(index=CONTEST, columns="model_id", values="mae")
    if wide.count(axis=1).max() < 2:
        raise hubcore.Refusal(
            f"A tournament needs two models in the same round and location, and {some(wide.columns)} never "
            "meet another. Loosen --where, or add a model with `hubcore forecast`."
        )
    pairs = pairwise(wide)
    summary = standings(pairs)
    local = {
        place: standings(pairwise(place_scores.dropna(axis=1, how="all")))
        for place, place_scores in wide.groupby("location")
    }
    by_location = pd.concat(local, names=["location"]).reset_index("location").reset_index(drop=True)
    if (summary["opponents"] < len(summary) - 1).any() or by_location["relative_mae"].isna().any():
        notes.append(
            "A pair has no ratio if it shares no forecast, or if one of its errors is mostly 0. Means use "
            "the other pairs, which opponents counts; a model with no opponent has no relative_mae."
        )
    tables = {"summary": summary, "pairs": pairs, "by_location": by_location}
    return hubcore.AnalysisResult(tables, _figures(tables, request.locations()), notes)


def pairwise(errors: pd.DataFrame) -> pd.DataFrame:
    """Return the median ratio of each ordered pair, from contests × models. Two errors of 0 are a tie."""
    import pandas as pd

    values, models = errors.to_numpy().T, errors.columns
    medians, counts = np.empty((len(models),) * 2), np.empty((len(models),) * 2, dtype=int)
    for index, row_values in enumerate(values):
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = np.sort(np.where(row_values == values, 1, row_values / values))  # NaN sorts last
        counts[index] = (~np.isnan(ratios)).sum(axis=1)
        middle = np.column_stack([(counts[index] - 1) // 2, counts[index] // 2])
        medians[index] = np.take_along_axis(ratios, middle, axis=1).mean(axis=1)
    usable = np.isfinite(medians) & np.isfinite(medians.T)
    index = pd.MultiIndex.from_product([models, models], names=["model_id", "compare_against"])
    return pd.DataFrame(
        {"ratio": np.where(usable, medians, np.nan).ravel(), "count": counts.ravel()}, index
    ).reset_index()


def standings(pairs: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each model, the best first."""
    logs = np.log(pairs["ratio"]).groupby(pairs["model_id"])
    table = pairs[pairs["model_id"] == pairs["compare_against"]].set_index("model_id")[["count"]]
    table.insert(0, "opponents", logs.count() - 1)
    table.insert(0, "relative_mae", np.exp(logs.mean()).where(table["opponents"] > 0))
    return table.sort_values("relative_mae", kind="stable").reset_index()


def _figures(tables: dict[str, pd.DataFrame], places: pd.DataFrame) -> list[hubcore.Figure]:
    summary = tables["summary"]
    models = list(summary["model_id"])
    even = {"type": "line", "yref": "paper", "x0": 1, "x1": 1, "y0": 0, "y1": 1}
    pairs = tables["pairs"].pivot(index="model_id", columns="compare_against", values="ratio")
    local = tables["by_location"].pivot(index="location", columns="model_id", values="relative_mae")
    names = [place_name(places, code) for code in local.index]
    local = local.set_axis(names) if len(set(names)) == len(names) else local
    return [
        plots.figure(
            "Tournament standings",
            "Each model's error relative to the field. Below 1 is better than average.",
            [plots.bars(models, summary["relative_mae"], plots.BLUE)],
            xaxis=plots.axis("Relative MAE"),
            yaxis=plots.names_down(),
            shapes=[even | {"line": {"dash": "dot", "width": 1}}],
            height=plots.rows_high(len(models)),
        ),
        _ratio_map(
            pairs.loc[models, models],
            "Model against model",
            "The median of the row's error over the column's.",
        ),
        _ratio_map(local[models], "Standings by location", "Each model's error relative to the field there."),
    ]


def _ratio_map(ratios: pd.DataFrame, title: str, caption: str) -> hubcore.Figure:
    heatmap = {
        "type": "heatmap",
        "x": list(ratios.columns),
        "y": list(ratios.index),
        "z": plots.plain(np.log2(ratios)),
        "text": ratios.map(lambda ratio: "" if np.isnan(ratio) else f"{ratio:.2f}").to_numpy().tolist(),
        "texttemplate": "%{text}" if ratios.shape[1] <= 10 else "",
        "textfont": {"size": 10},
        "hoverinfo": "x+y+text",
        "zmin": -1,
        "zmax": 1,
        "colorscale": [[0, "#4393C3"], [0.5, "#F7F7F7"], [1, plots.ORANGE]],
        "colorbar": {
            "tickvals": [-1, 0, 1],
            "ticktext": ["0.5", "1", "2"],
            "thickness": 10,
            "len": 160,
            "lenmode": "pixels",
        },
        "hoverongaps": False,
    }
    return plots.figure(
        title,
        f"{caption} Blue is better.",
        [heatmap],
        xaxis=plots.axis(type="category", side="top", dtick=1, tickfont={"size": 10}, showgrid=False),
        yaxis=plots.names_down() | {"showgrid": False},
        height=80 + plots.rows_high(len(ratios), 16),
    )


@hubcore.hookimpl
def register_analyses(register: Callable[[hubcore.Analysis], None]) -> None:
    register(hubcore.Analysis("tournament", tournament))
