"""Read the peak that each release (a model's forecast of one day) predicts, and score it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.ndimage import convolve1d

from .waves import RECOVERED, PeakFit, Quantity, recovery_step

# A table as arrays, with dates as days since the event's start. There are thousands, too many for pandas.
Columns = dict[str, np.ndarray]

DAYS_BEFORE = 40
DAYS_AFTER = 14
# The area between two distribution functions is the mean distance of their quantiles at these levels.
_LEVELS = (np.arange(1000) + 0.5) / 1000


@dataclass(frozen=True)
class PredictedPeaks:
    """What paths predict, as releases × paths, in days since the wave's start; NaN where they do not."""

    peak_date: np.ndarray
    peak_magnitude: np.ndarray
    recovery_date: np.ndarray
    rising: np.ndarray  # still at its highest, and climbing, where the path ends


def scored_days(fit: PeakFit) -> np.ndarray:
    """Return the days from 40 before the peak's interval to 14 after it, or to the recovery."""
    lower, upper = fit.date.interval
    last = max(upper + DAYS_AFTER, fit.recovery.interval[0] if fit.recovery else 0)
    return np.arange(int(lower) - DAYS_BEFORE, int(last) + 1)


def daily_releases(fit: PeakFit, rows: Columns, observed: np.ndarray, step_days: int) -> Columns:
    """Return a row for each scored day on which the model's latest release still reaches that day.

    ``rows`` are one model's forecasts for the event's location: ``issued``, ``ahead`` (the target date),
    ``path`` (from 0), ``predicted`` and ``cumulative``. ``observed`` has a value for each step of the event.
    """
    issued, first, release = np.unique(rows["issued"], return_index=True, return_inverse=True)
    reach, paths = np.full(len(issued), -np.inf), np.zeros(len(issued), dtype=int)
    np.maximum.at(reach, release, rows["ahead"])
    np.maximum.at(paths, release, rows["path"] + 1)
    days = scored_days(fit)
    current = np.searchsorted(issued, days, side="right") - 1
    live = (current >= 0) & (days <= reach[current])
    days, current = days[live], current[live]

    forecast, steps = np.full((len(issued), paths.max(), len(observed)), np.nan), rows["ahead"] // step_days
    inside = (steps >= 0) & (steps < len(observed))
    forecast[release[inside], rows["path"][inside], steps[inside]] = rows["predicted"][inside]
    reading = _read(forecast, observed, issued, fit, step_days)

    table = {
        "date": days,
        "days_from_peak": days - int(fit.date.median),
        "reference_date": issued[current],
        "dummy": days != issued[current],
        "paths": paths[current],
    }
    truths = {"peak_date": fit.date, "peak_magnitude": fit.magnitude, "recovery_date": fit.recovery}
    for name, truth in truths.items():
        quantiles = _quantiles(getattr(reading, name), paths)
        area, signed = _errors(quantiles, truth) / (fit.magnitude.median if name == "peak_magnitude" else 1)
        table[f"predicted_{name}"] = quantiles[current, len(_LEVELS) // 2]
        table[f"{name}_error"], table[f"{name}_signed_error"] = area[current], signed[current]
    peak, most = reading.peak_date[current], paths[current] / 2
    table["says_future"] = ((peak > days[:, None]) | reading.rising[current]).sum(axis=1) > most
    table["says_past"] = (peak <= days[:, None]).sum(axis=1) > most
    table["cumulative_signed_error"] = rows["cumulative"][first][current]
    return table


def _read(
    forecast: np.ndarray, observed: np.ndarray, issued: np.ndarray, fit: PeakFit, step_days: int
) -> PredictedPeaks:
    """Read each path's peak and recovery from the reports up to its release, followed by its forecast."""
    steps = np.arange(forecast.shape[-1])
    given = ~np.isnan(forecast)
    exists = given[..., fit.onset // step_days :].any(axis=-1)
    past = (steps < given.argmax(axis=-1)[..., None]) & (steps * step_days <= issued[:, None, None])
    curves = _smoothed(np.where(past, observed, forecast), 7 // step_days)
    last = steps[-1] - given[..., ::-1].argmax(axis=-1)
    curves[(steps > last[..., None]) | (steps < fit.onset // step_days)] = np.nan

    top = np.nan_to_num(curves, nan=-np.inf).argmax(axis=-1)
    height, final = (np.take_along_axis(curves, at[..., None], axis=-1)[..., 0] for at in (top, last))
    begun = top > np.isnan(curves).argmin(axis=-1)
    falls = final < height * (1 - 1e-9)
    peaks = exists & begun & falls
    threshold = RECOVERED * fit.magnitude.median
    recovery = recovery_step(curves, top, threshold) * step_days
    return PredictedPeaks(
        peak_date=np.where(peaks, top * step_days, np.nan),
        peak_magnitude=np.where(peaks, height, np.nan),
        recovery_date=np.where(exists & (height >= threshold), recovery, np.nan),
        rising=exists & begun & (top == last),
    )


def _smoothed(curves: np.ndarray, width: int) -> np.ndarray:
    """Return the centred mean of the known values, so that a weekday's bump is not taken for the peak."""
    known = ~np.isnan(curves)
    sums, counts = (
        convolve1d(part, np.ones(width), mode="constant") for part in (np.nan_to_num(curves), known * 1.0)
    )
    return sums / np.where(counts > 0, counts, np.nan)


def _quantiles(values: np.ndarray, paths: np.ndarray) -> np.ndarray:
    """Return releases × levels, over the paths that predict a value; NaN unless most of them do."""
    defined = np.isfinite(values).sum(axis=1)
    picked = np.take_along_axis(np.sort(values, axis=1), (_LEVELS * defined[:, None]).astype(int), axis=1)
    return np.where((defined > paths / 2)[:, None], picked, np.nan)


def _errors(quantiles: np.ndarray, truth: Quantity | None) -> np.ndarray:
    """Return the area metric (Ferson et al. 2008), and the mean excess of prediction over truth."""
    excess = quantiles - (truth.draws[(_LEVELS * len(truth.draws)).astype(int)] if truth else np.nan)
    return np.array([np.abs(excess).mean(axis=1), excess.mean(axis=1)])


# The scores of one model on one wave, and their means over waves


CUMULATIVE_DAYS = 28
DATE_WINDOW_DAYS = 7
MAGNITUDE_WINDOW = 0.2  # of the median peak size


def event_scores(fit: PeakFit, releases: Columns) -> dict[str, float]:
    """Score one model on one wave. A score is NaN if no release in its window defines it."""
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


def accurate_windows(fit: PeakFit) -> dict[str, tuple[float, float]]:
    """Return the ranges of date and size in which a prediction counts as accurate."""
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
    """Return the days ahead of the first accurate release, and of the first after which all are accurate."""
    if not len(leads):
        return np.nan, np.nan
    unbroken = np.isin(np.arange(DAYS_BEFORE + 1), leads[accurate]).cumprod().sum()
    return float(leads[accurate].max(initial=0)), float(max(unbroken - 1, 0))


def summarise(scores: pd.DataFrame) -> pd.DataFrame:
    """Return each model's mean and standard deviation of each score, over the events that define it."""
    long = scores.drop(columns=["location", "peak_date"]).melt("model_id", var_name="score")
    summary = long.groupby(["score", "model_id"], sort=False)["value"].agg(
        mean="mean", sd="std", count="count"
    )
    return summary.reset_index()
