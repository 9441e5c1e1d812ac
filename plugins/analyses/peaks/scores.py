"""The validation scores of one model on one event, and their means over events."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .fit import Fit
from .releases import DAYS_AFTER, DAYS_BEFORE, Columns

CUMULATIVE_DAYS = 28
DATE_WINDOW_DAYS = 7
MAGNITUDE_WINDOW = 0.2  # of the median peak size


def event_scores(fit: Fit, releases: Columns) -> dict[str, float]:
    """A score is NaN if no release in its window defines it."""
    (lower, upper), day = fit.date.interval, releases["date"]
    before, after = day <= lower, (day >= upper) & (day <= upper + DAYS_AFTER)
    scores: dict[str, float] = {}
    for name, (low, high) in accurate_windows(fit).items():
        predicted = releases[f"predicted_{name}"][before]
        first, consistent = days_of_warning(lower - day[before], (predicted >= low) & (predicted <= high))
        scores |= _mean_errors(releases, name, before)
        scores |= {f"{name}_first_accurate": first, f"{name}_first_consistent": consistent}
    scores["peak_predicted"] = _mean(np.isfinite(releases["predicted_peak_date"][before]))
    scores["peak_in_future_accuracy"] = _mean(releases["says_future"][before])
    scores["peak_in_past_accuracy"] = _mean(releases["says_past"][after])
    cumulative = releases["cumulative_signed_error"][~releases["dummy"] & (day <= upper)]
    scores["cumulative_average_error"] = _mean(np.abs(cumulative))
    scores["cumulative_signed_error"] = _mean(cumulative)
    recovered = fit.recovery.interval[0] if fit.recovery else upper
    return scores | _mean_errors(releases, "recovery_date", day <= recovered)


def accurate_windows(fit: Fit) -> dict[str, tuple[float, float]]:
    """The predictions that count as accurate."""
    return {
        "peak_date": fit.date.window(DATE_WINDOW_DAYS),
        "peak_magnitude": fit.magnitude.window(MAGNITUDE_WINDOW * fit.magnitude.median),
    }


def _mean(values: np.ndarray) -> float:
    defined = values[np.isfinite(values)]
    return float(defined.mean()) if len(defined) else np.nan


def _mean_errors(releases: Columns, name: str, days: np.ndarray) -> dict[str, float]:
    return {column: _mean(releases[column][days]) for column in (f"{name}_error", f"{name}_signed_error")}


def days_of_warning(leads: np.ndarray, accurate: np.ndarray) -> tuple[float, float]:
    """The longest lead of an accurate release, and of one from which all are accurate down to lead 0."""
    if not len(leads):
        return np.nan, np.nan
    unbroken = np.isin(np.arange(DAYS_BEFORE + 1), leads[accurate]).cumprod().sum()
    return float(leads[accurate].max(initial=0)), float(max(unbroken - 1, 0))


def summarise(scores: pd.DataFrame) -> pd.DataFrame:
    """A row for each score and model: mean and standard deviation over the events that define it."""
    long = scores.drop(columns=["location", "peak_date"]).melt("model_id", var_name="score")
    summary = long.groupby(["score", "model_id"], sort=False)["value"].agg(
        mean="mean", sd="std", count="count"
    )
    return summary.reset_index()
