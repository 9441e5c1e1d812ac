"""Errors over the first N days of a forecast, and ranks by them (White et al. 2023)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

import hubcore

from ._plots import some

if TYPE_CHECKING:
    import pandas as pd

CONTEST = ["reference_date", "location"]

Days = Annotated[
    int | None,
    hubcore.Option(
        "Average the error over this many days ahead (default: 14, or as far as forecasts go).", minimum=1
    ),
]
Capacity = Annotated[
    str | None,
    hubcore.Option(
        "Give errors as a percentage of this: a column of locations.csv, or the median of a signal.",
        signal=True,
    ),
]
USUAL_DAYS = 14
USUAL_CAPACITY = "hospital_capacity"


@dataclass(frozen=True)
class WindowErrors:
    """The window errors, with a row for each model, round and location. Unscaled ones have no capacity."""

    rows: pd.DataFrame
    days: int
    capacity: pd.Series | None
    notes: list[str]


def _reach(points: pd.DataFrame, step_days: int) -> dict[int, int]:
    """Return each horizon that a window may hold, with the days that a window ending there spans.

    A window starts at horizon 1, or at 0 if any forecast has that horizon.
    """
    horizons = [horizon for horizon in sorted(map(int, points["horizon"].unique())) if horizon >= 0]
    if not horizons:
        raise hubcore.Refusal("No forecast has a horizon of 0 or more. Loosen --where.")
    return {horizon: (horizon + (horizons[0] == 0)) * step_days for horizon in horizons}


def _nearest(reach: dict[int, int], days: int) -> int:
    return min(reach.values(), key=lambda days_ahead: abs(days_ahead - days))


def window_errors(points: pd.DataFrame, days: int, step_days: int) -> pd.DataFrame:
    """Return ``mae``, ``signed_error`` and mean ``observed`` of each forecast that covers the window."""
    reach = _reach(points, step_days)
    if days not in reach.values():
        nearest = _nearest(reach, days)
        raise hubcore.Refusal(
            f"No horizon ends a window of {days} days. The nearest is --set days={nearest}."
        )
    horizons = [horizon for horizon, days_ahead in reach.items() if days_ahead <= days]
    first, last = horizons[0], horizons[-1]
    window = points[points["horizon"].between(first, last) & points["observed"].notna()]
    error = window["predicted"] - window["observed"]
    groups = window.assign(mae=error.abs(), signed_error=error).groupby(["model_id", *CONTEST], observed=True)
    whole = groups["mae"].count() == len(horizons)
    if not whole.any():
        raise hubcore.Refusal(
            f"No forecast has a prediction and an observation at every horizon from {first} to {last}. "
            "Use fewer days, or wait for the observations."
        )
    errors = groups[["mae", "signed_error", "observed"]].mean()[whole].reset_index()
    return errors.astype({"model_id": str, "location": str})


def scaled_errors(request: hubcore.AnalysisRequest, days: int | None, capacity: str | None) -> WindowErrors:
    """Return the window errors, per 100 of capacity if the hub has one, with notes on what is left out."""
    points = request.points()
    if days is None:
        days = _nearest(_reach(points, request.step_days), USUAL_DAYS)
    rows = window_errors(points, days, request.step_days)
    notes = []
    if short := sorted(set(points["model_id"].unique()) - set(rows["model_id"])):
        notes.append(f"Left out, with no forecast that covers all {days} days: {some(short)}.")
    if capacity is None or capacity not in request.signals:
        return WindowErrors(
            rows, days, None, [f"Errors are means over {days} days, in the target's units.", *notes]
        )
    sizes = request.per_location(capacity)
    divisor = rows["location"].map(sizes[sizes > 0])
    if divisor.isna().all():
        raise hubcore.Refusal(f"{capacity} is positive for no forecast location. Use --set capacity=null.")
    if unsized := sorted(set(rows.loc[divisor.isna(), "location"])):
        notes.append(f"Left out, with no positive {capacity}: {some(unsized)}.")
    rows[["mae", "signed_error"]] = 100 * rows[["mae", "signed_error"]].div(divisor, axis=0)
    unit = f"Errors are means over {days} days, as a percentage of each location's {capacity}."
    return WindowErrors(rows[divisor.notna()], days, sizes, [unit, *notes])


def with_ranks(errors: pd.DataFrame) -> pd.DataFrame:
    """Add ``rank`` within each round and location, and ``standardised_rank``, 1 − (rank − 1) / n.

    As in the authors' code, equal errors share a rank, no rank is skipped, and n is the highest rank.
    """
    contests = [errors[name] for name in CONTEST]
    # Single precision, so that errors which differ only by the order of summing still tie.
    rank = errors["mae"].astype("float32").groupby(contests).rank(method="dense").astype(int)
    return errors.assign(
        rank=rank, standardised_rank=1 - (rank - 1) / rank.groupby(contests).transform("max")
    )


def contest_winners(ranked: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each round and location. ``winner`` is missing where the lowest error is shared."""
    best = ranked[ranked["rank"] == 1].groupby(CONTEST)
    table = best.agg(winner=("model_id", "first"), mae=("mae", "first"), tied=("mae", "size"))
    table["tied"] = table["tied"] > 1
    table["winner"] = table["winner"].mask(table["tied"])
    return table.assign(models=ranked.groupby(CONTEST).size()).reset_index()
