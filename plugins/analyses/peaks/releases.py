"""What each release of a model says of one event, and how far that is from the posterior."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.ndimage import convolve1d

from .fit import RECOVERED, Fit, Quantity, recovery_step

DAYS_BEFORE = 40
DAYS_AFTER = 14
# The area between two distribution functions is the mean distance of their quantiles at these levels.
_LEVELS = (np.arange(1000) + 0.5) / 1000


@dataclass(frozen=True)
class Reading:
    """Arrays of releases × paths, in days since the event's start; NaN where a path predicts none."""

    peak_date: np.ndarray
    peak_magnitude: np.ndarray
    recovery_date: np.ndarray
    rising: np.ndarray  # still at its highest, and climbing, where the path ends


def scored_days(fit: Fit) -> np.ndarray:
    """From 40 days before the peak's interval to 14 after it, or to the recovery."""
    lower, upper = fit.date.interval
    last = max(upper + DAYS_AFTER, fit.recovery.interval[0] if fit.recovery else 0)
    return np.arange(int(lower) - DAYS_BEFORE, int(last) + 1)


def daily_releases(fit: Fit, rows: pd.DataFrame, counts: pd.Series, step_days: int) -> pd.DataFrame:
    """A row for each scored day on which the model's latest release still reaches that day.

    ``rows`` are one model's forecasts for the event's location, with a ``path`` number from 0.
    """
    issued, release = np.unique((rows["reference_date"] - fit.event.start).dt.days, return_inverse=True)
    ahead = (rows["target_end_date"] - fit.event.start).dt.days.to_numpy()
    reach = pd.Series(ahead).groupby(release).max().to_numpy()
    days = scored_days(fit)
    current = np.searchsorted(issued, days, side="right") - 1
    live = (current >= 0) & (days <= reach[current])
    days, current = days[live], current[live]

    forecast = np.full((len(issued), rows["path"].max() + 1, fit.band.shape[1] // step_days + 1), np.nan)
    inside = (ahead >= 0) & (ahead < fit.band.shape[1])
    forecast[release[inside], rows["path"].to_numpy()[inside], ahead[inside] // step_days] = rows[
        "predicted"
    ][inside]
    grid = fit.on(np.arange(forecast.shape[-1]) * step_days)
    reading = _read(forecast, counts.reindex(grid).to_numpy(), issued, fit, step_days)
    paths = rows.groupby(release)["path"].nunique().to_numpy()

    table = {
        "date": fit.on(days),
        "days_from_peak": days - int(fit.date.median),
        "reference_date": fit.on(issued[current]),
        "dummy": days != issued[current],
        "paths": paths[current],
    }
    truths = {"peak_date": fit.date, "peak_magnitude": fit.magnitude, "recovery_date": fit.recovery}
    for name, truth in truths.items():
        quantiles = _quantiles(getattr(reading, name), paths)
        middle = quantiles[current, len(_LEVELS) // 2]
        area, signed = _errors(quantiles, truth)
        scale = fit.magnitude.median if name == "peak_magnitude" else 1
        table[f"predicted_{name}"] = fit.on(middle) if name.endswith("date") else middle
        table[f"{name}_error"], table[f"{name}_signed_error"] = area[current] / scale, signed[current] / scale
    peak, most = reading.peak_date[current], paths[current] / 2
    table["says_future"] = ((peak > days[:, None]) | reading.rising[current]).sum(axis=1) > most
    table["says_past"] = (peak <= days[:, None]).sum(axis=1) > most
    return pd.DataFrame(table)


def _read(
    forecast: np.ndarray, observed: np.ndarray, issued: np.ndarray, fit: Fit, step_days: int
) -> Reading:
    """A release holds only the future, so its wave is the reports so far followed by its forecast."""
    steps = np.arange(forecast.shape[-1])
    given = ~np.isnan(forecast)
    exists = given.any(axis=-1)
    past = (steps < given.argmax(axis=-1)[..., None]) & (steps * step_days <= issued[:, None, None])
    curves = _smoothed(np.where(past, observed, forecast), 7 // step_days)
    last = steps[-1] - given[..., ::-1].argmax(axis=-1)
    curves[steps > last[..., None]] = np.nan

    top = np.nan_to_num(curves, nan=-np.inf).argmax(axis=-1)
    height, final = (np.take_along_axis(curves, at[..., None], axis=-1)[..., 0] for at in (top, last))
    begun = top > np.isnan(curves).argmin(axis=-1)
    falls = final < height * (1 - 1e-9)
    peaks = exists & begun & falls
    threshold = RECOVERED * fit.magnitude.median
    recovery = recovery_step(curves, top, threshold) * step_days
    return Reading(
        peak_date=np.where(peaks, top * step_days, np.nan),
        peak_magnitude=np.where(peaks, height, np.nan),
        recovery_date=np.where(exists & (height >= threshold), recovery, np.nan),
        rising=exists & begun & (top == last),
    )


def _smoothed(curves: np.ndarray, width: int) -> np.ndarray:
    """The centred mean of the values at hand, so that a weekday's bump is not taken for the peak."""
    known = ~np.isnan(curves)
    sums, counts = (
        convolve1d(part, np.ones(width), mode="constant") for part in (np.nan_to_num(curves), known * 1.0)
    )
    return sums / np.where(counts > 0, counts, np.nan)


def _quantiles(values: np.ndarray, paths: np.ndarray) -> np.ndarray:
    """Releases × levels, over the paths that predict a value; NaN unless most of them do."""
    defined = np.isfinite(values).sum(axis=1)
    picked = np.take_along_axis(np.sort(values, axis=1), (_LEVELS * defined[:, None]).astype(int), axis=1)
    return np.where((defined > paths / 2)[:, None], picked, np.nan)


def _errors(quantiles: np.ndarray, truth: Quantity | None) -> tuple[np.ndarray, np.ndarray]:
    """The area metric (Ferson et al. 2008), and the mean excess of prediction over truth."""
    excess = quantiles - (truth.draws[(_LEVELS * len(truth.draws)).astype(int)] if truth else np.nan)
    return np.abs(excess).mean(axis=1), excess.mean(axis=1)
