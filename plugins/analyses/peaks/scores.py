"""The validation scores of one model on one event, and their means over events."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .fit import Fit
from .releases import DAYS_AFTER, DAYS_BEFORE

CUMULATIVE_DAYS = 28
DATE_WINDOW_DAYS = 7
MAGNITUDE_WINDOW = 0.2  # of the median peak size


def event_scores(fit: Fit, releases: pd.DataFrame) -> dict[str, float]:
    """A score is NaN if no release in its window defines it."""
    lower, upper = fit.date.interval
    by_day = releases.set_index((releases["date"] - fit.event.start).dt.days)
    before = by_day.loc[lower - DAYS_BEFORE : lower]
    predicted = {
        "peak_date": (before["predicted_peak_date"] - fit.event.start).dt.days,
        "peak_magnitude": before["predicted_peak_magnitude"],
    }
    scores = {}
    for name, window in accurate_windows(fit).items():
        first, consistent = _days_of_warning(predicted[name].between(*window), int(lower))
        scores |= _mean_errors(before, name)
        scores |= {f"{name}_first_accurate": first, f"{name}_first_consistent": consistent}
    scores["peak_predicted"] = before["predicted_peak_magnitude"].notna().mean()
    scores["peak_in_future_accuracy"] = before["says_future"].mean()
    scores["peak_in_past_accuracy"] = by_day.loc[upper : upper + DAYS_AFTER, "says_past"].mean()
    cumulative = by_day[~by_day["dummy"]].loc[:upper, "cumulative_signed_error"]
    scores["cumulative_average_error"] = cumulative.abs().mean()
    scores["cumulative_signed_error"] = cumulative.mean()
    recovered = fit.recovery.interval[0] if fit.recovery else upper
    return scores | _mean_errors(by_day.loc[:recovered], "recovery_date")


def accurate_windows(fit: Fit) -> dict[str, tuple[float, float]]:
    """The predictions that count as accurate."""
    return {
        "peak_date": fit.date.window(DATE_WINDOW_DAYS),
        "peak_magnitude": fit.magnitude.window(MAGNITUDE_WINDOW * fit.magnitude.median),
    }


def _mean_errors(releases: pd.DataFrame, name: str) -> dict[str, float]:
    return {column: releases[column].mean() for column in (f"{name}_error", f"{name}_signed_error")}


def _days_of_warning(accurate: pd.Series, peak: int) -> tuple[float, float]:
    """Days before ``peak`` of the first accurate release, and of the first of an unbroken run to it."""
    if accurate.empty:
        return np.nan, np.nan
    backwards = accurate.reindex(range(peak, peak - DAYS_BEFORE - 1, -1), fill_value=False).to_numpy()
    return float(np.flatnonzero(backwards).max(initial=0)), float(max(np.cumprod(backwards).sum() - 1, 0))


def summarise(scores: pd.DataFrame) -> pd.DataFrame:
    """A row for each score and model: mean and standard deviation over the events that define it."""
    long = scores.drop(columns=["location", "peak_date"]).melt("model_id", var_name="score")
    summary = long.groupby(["score", "model_id"], sort=False)["value"].agg(
        mean="mean", sd="std", count="count"
    )
    return summary.reset_index()
