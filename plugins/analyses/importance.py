"""What each model adds to an ensemble, by leaving one model out (Kim et al. 2026)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Literal

import numpy as np

import hubcore
from hubcore.numerics import at_levels, pinball_loss

from ..ensembles.linear_pool import linear_pool
from ..ensembles.mean import mean
from ..ensembles.median import median
from . import _plots as plots

if TYPE_CHECKING:
    import pandas as pd

TASK = ["reference_date", "location", "horizon", "target_end_date"]
_ENSEMBLES: dict[str, Callable[[hubcore.EnsembleRequest], hubcore.Combined]] = {
    "median": median,
    "mean": mean,
    "linear_pool": linear_pool,
}


def importance(
    request: hubcore.AnalysisRequest,
    *,
    ensemble: Annotated[
        Literal["median", "mean", "linear_pool"], hubcore.Option("How the members are combined.")
    ] = "median",
    scale: Annotated[
        Literal["natural", "log"],
        hubcore.Option("log scores ln(x + 1), so that large locations do not dominate."),
    ] = "natural",
) -> hubcore.AnalysisResult:
    """Measure how much the ensemble's WIS rises when each model is left out; above 0, the model helps.

    A model's ``importance`` is the mean, over its ``count`` tasks with at least two members, of the WIS of
    the ensemble without it less the WIS with it. The members are the models that the filters leave.
    """
    import pandas as pd

    notes: list[str] = []
    members, observed = _members(request, scale, notes)
    present = ~np.isnan(members.values[..., 0])

    def wis(models: np.ndarray, tasks: np.ndarray) -> np.ndarray:
        some = replace(
            members,
            models=tuple(np.array(members.models)[models].tolist()),
            tasks=members.tasks[tasks].reset_index(drop=True),
            values=members.values[np.ix_(models, tasks)],
        )
        predicted = _ENSEMBLES[ensemble](hubcore.EnsembleRequest(members=some, rng=request.rng)).values
        on_scale = np.log1p if scale == "log" else np.asarray
        floor = 0 if scale == "log" else -np.inf  # a pool's lower tail can reach below its members' values
        losses = pinball_loss(on_scale(observed[tasks]), on_scale(predicted.clip(floor)), members.ids)
        return 2 * losses.mean(axis=1)

    numbers = np.arange(len(members.models))
    with_all = wis(numbers >= 0, present.any(axis=0))
    gains = [(wis(numbers != model, own) - with_all[own]).mean() for model, own in enumerate(present)]
    table = pd.DataFrame({"model_id": members.models, "importance": gains, "count": present.sum(axis=1)})
    table = table.sort_values(["importance", "model_id"], ascending=[False, True], ignore_index=True)
    units = "on the log scale" if scale == "log" else "in the target's units"
    notes.insert(
        0,
        f"The ensemble is the {ensemble} of {len(table)} models, and importance is its rise in WIS without "
        f"one, {units}. Filter on model_id to keep the hub's own ensembles and baseline out of it.",
    )
    return hubcore.AnalysisResult({"summary": table}, [_figure(table, ensemble)], notes)


def _members(
    request: hubcore.AnalysisRequest, scale: str, notes: list[str]
) -> tuple[hubcore.Members, np.ndarray]:
    """Return the quantile forecasts of the observed tasks that have two members or more, and their truth."""
    points = request.points().astype({"model_id": str, "location": str})
    rows = request.forecasts("quantile")
    if rows.empty:
        raise hubcore.Refusal(f"Importance needs quantile forecasts, and {request.target!r} has none here.")
    keys = ["model_id", *TASK]
    forecast = rows.groupby(keys, observed=True, dropna=False).ngroup().to_numpy()
    given_levels, level = np.unique(rows["output_type_id"].to_numpy(float), return_inverse=True)
    first = np.unique(forecast, return_index=True)[1]
    given = np.full((len(first), len(given_levels)), np.nan)
    given[forecast, level] = rows["value"]
    forecasts = rows[keys].iloc[first].astype({"model_id": str, "location": str}).merge(points, "left", keys)

    level_sets, uses = np.unique(~np.isnan(given), axis=0, return_counts=True)
    is_used = level_sets[np.lexsort((level_sets.sum(axis=1), uses))[-1]]
    levels, values = given_levels[is_used], at_levels(given, given_levels, given_levels[is_used])
    observed = forecasts["observed"].to_numpy()
    usable = np.isfinite(values).all(axis=1)
    if scale == "log":
        usable &= (values >= 0).all(axis=1) & ~(observed < 0)
    for which, note in (
        (usable & np.isnan(given[:, is_used]).any(axis=1), f"Interpolated to the usual {len(levels)} levels"),
        (~usable, "Left out, for too few levels or a value that cannot be scored"),
    ):
        if which.any():
            named = plots.some(forecasts["model_id"][which].unique())
            notes.append(f"{note}: {which.sum():,} forecast(s) of {named}.")

    usable &= ~np.isnan(observed)
    task = forecasts.groupby(TASK, dropna=False).ngroup().to_numpy()
    usable &= np.bincount(task, usable)[task] >= 2
    if not usable.any():
        raise hubcore.Refusal(
            "Importance needs an observed task with quantile forecasts of two models or more."
        )
    models, model = np.unique(forecasts["model_id"][usable].to_numpy(str), return_inverse=True)
    if absent := sorted({*points["model_id"].unique(), *forecasts["model_id"].unique()} - set(models)):
        notes.append(
            f"Left out, with no quantiles for an observed task that another model has: {', '.join(absent)}."
        )
    _, first, task = np.unique(task[usable], return_index=True, return_inverse=True)
    cube = np.full((len(models), len(first), len(levels)), np.nan)
    cube[model, task] = values[usable]
    tasks = forecasts[usable].iloc[first].reset_index(drop=True)
    members = hubcore.Members(
        output_type="quantile", models=tuple(models.tolist()), tasks=tasks[TASK], ids=levels, values=cube
    )
    return members, tasks["observed"].to_numpy()


def _figure(table: pd.DataFrame, ensemble: str) -> hubcore.Figure:
    colours = np.where(table["importance"] >= 0, plots.BLUE, plots.ORANGE).tolist()
    bars = plots.bars(table["model_id"], table["importance"], colours, customdata=table["count"].tolist())
    bars["hovertemplate"] = "%{y}: %{x} over %{customdata} tasks<extra></extra>"
    return plots.figure(
        "What each model adds to the ensemble",
        f"The rise in the {ensemble} ensemble's WIS when the model is left out. Above 0, it helps.",
        [bars],
        xaxis=plots.axis("Importance"),
        yaxis=plots.names_down(),
        height=plots.rows_high(len(table)),
    )


@hubcore.hookimpl
def register_analyses(register: Callable[[hubcore.Analysis], None]) -> None:
    register(hubcore.Analysis("importance", importance))
