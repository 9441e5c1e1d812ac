"""Standardised ranks, which reward accuracy and taking part alike (White et al. 2023)."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated

import hubcore

from .._windows import CONTEST, USUAL_CAPACITY, Capacity, Days, contest_winners, scaled_errors, with_ranks
from .._words import some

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
    from . import figures

    places = request.locations()
    if region not in places and region != USUAL_REGION:
        raise hubcore.Refusal(
            f"auxiliary-data/locations.csv has no column {region!r}. It has: "
            f"{some(places.columns) or 'none'}."
        )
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
        tables["by_region"] = _totals(
            ranked.assign(region=ranked["location"].map(regions).fillna("none")), ["region"]
        )
    tables |= {"winners": winners, "errors": ranked}
    drawn = [
        figures.winners_over_time(winners, list(summary["model_id"]), places, regions),
        figures.leaders_map(by_location, list(summary["model_id"]), places, request.geojson()),
        figures.rank_densities(ranked, list(summary["model_id"])),
    ]
    notes = [
        *errors.notes,
        "rank_sum and mean_rank count an absent model as 0; "
        "the other columns use only the forecasts it made.",
    ]
    if alone := int((winners["models"] == 1).sum()):
        notes.append(
            f"In {alone:,} of {len(winners):,} rounds and locations one model stood alone, and so won."
        )
    return hubcore.AnalysisResult(tables, [figure for figure in drawn if figure], notes)


def _totals(ranked: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """A row for each group and model, absent ones too, the best first."""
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


@hubcore.hookimpl
def register_analyses(register: Callable[[hubcore.Analysis], None]) -> None:
    register(hubcore.Analysis("ranks", ranks))
