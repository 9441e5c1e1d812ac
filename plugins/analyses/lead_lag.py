"""Whether a signal moves before the target (Reich et al. 2023, Figure 2)."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Literal

import numpy as np

import hubcore

from . import _plots as plots
from ._plots import place_name, some

if TYPE_CHECKING:
    import pandas as pd

FEWEST_PAIRS = 10
MOST_PANELS = 6


def lead_lag(
    request: hubcore.AnalysisRequest,
    *,
    signals: Annotated[str | list[str], hubcore.Option("The signal, or signals, to compare.", signal=True)],
    max_lag: Annotated[int, hubcore.Option("The longest shift either way, in days.", minimum=1)] = 25,
    transform: Annotated[
        Literal["signal_mean", "both_means", "growth", "none"],
        hubcore.Option(
            "Take the trailing 7-day mean of the signal, of both, or of both and then its weekly log growth."
        ),
    ] = "signal_mean",
) -> hubcore.AnalysisResult:
    """Correlate signals with the target at each lag, and find by how many days they lead it."""
    import pandas as pd

    step, truth = request.step_days, request.truth()
    if max_lag < step:
        raise hubcore.Refusal(f"The target is weekly, so max_lag must be 7 days or more, not {max_lag}.")
    reach = min(max_lag // step, len(truth))
    leads = np.arange(-reach, reach + 1)
    target = truth if transform == "signal_mean" else _transformed(truth, transform, step)
    found, notes = {}, []
    for name in request.signals:
        signal = _transformed(_on_dates(request.signals[name], truth.index, step), transform, step)
        for location in truth:
            both = pd.concat([target[location], signal[location]], axis=1)
            y, x = both.to_numpy().T
            if (correlations := cross_correlation(y, x, leads)) is not None:
                table = {"lead_days": leads * step, "correlation": correlations, "count": len(both.dropna())}
                found[name, location] = pd.DataFrame(table)
        if skipped := [location for location in truth if (name, location) not in found]:
            notes.append(
                f"{name} is constant, or shares under {FEWEST_PAIRS} dates with the target, "
                f"at {some(skipped)}."
            )
    if not found:
        raise hubcore.Refusal(
            f"Nothing can be correlated. {' '.join(notes)} Name another signal with --set signals=NAME."
        )
    keys = ["signal", "location"]
    correlations = pd.concat(found, names=keys).reset_index(keys).reset_index(drop=True)
    best = correlations.loc[correlations.groupby(keys)["correlation"].idxmax()].reset_index(drop=True)
    best.insert(4, "correlation_at_0", best[keys].merge(correlations.query("lead_days == 0"))["correlation"])
    notes.append(
        "A positive lead_days means that the signal moves first. Both series are at their latest version."
    )
    if transform == "signal_mean" and step == 1:
        notes.append(
            "The trailing mean delays the signal by 3 days. transform=both_means delays both series alike."
        )
    if (best["lead_days"].abs() == reach * step).any():
        notes.append(
            "Some correlations are highest at the longest lag tried. Raise max_lag to find their top."
        )
    figure = _figure(correlations, truth.mean(), request.locations())
    return hubcore.AnalysisResult({"best": best, "correlations": correlations}, [figure], notes)


def cross_correlation(target: np.ndarray, signal: np.ndarray, leads: np.ndarray) -> np.ndarray | None:
    """Correlate ``target[t]`` with ``signal[t - lead]`` on their shared dates, as R's ``ccf`` does."""
    shared = ~np.isnan(target + signal)
    if shared.sum() < FEWEST_PAIRS or not (np.ptp(target[shared]) and np.ptp(signal[shared])):
        return None
    y, x = (np.where(shared, series - series[shared].mean(), 0) for series in (target, signal))
    products = np.correlate(np.pad(y, leads.max()), x, mode="valid")
    return products / np.sqrt((x @ x) * (y @ y))


def _on_dates(signal: pd.DataFrame, dates: pd.DatetimeIndex, step: int) -> pd.DataFrame:
    """Return the signal on these dates; for a weekly target, its mean over the week that ends on each."""
    if step > 1:
        signal = signal.reindex(signal.index.union(dates)).rolling("7D").mean()
    return signal.reindex(dates)


def _transformed(wide: pd.DataFrame, transform: str, step: int) -> pd.DataFrame:
    if transform == "none":
        return wide
    week = 7 // step
    means = wide.rolling(week, min_periods=1).mean().where(wide.notna())
    means.iloc[: week - 1] = np.nan
    return np.log(means.where(means > 0)).diff(week) if transform == "growth" else means


def _figure(correlations: pd.DataFrame, sizes: pd.Series, places: pd.DataFrame) -> hubcore.Figure:
    key = plots.colours(correlations["signal"].unique())
    largest = sizes[correlations["location"].unique()].nlargest(MOST_PANELS).index
    traces = {
        place_name(places, code): [
            plots.line(by_lag["lead_days"], by_lag["correlation"], name, key.get(name, plots.GREY))
            for name, by_lag in correlations[correlations["location"] == code].groupby("signal")
        ]
        for code in largest
    }
    caption = (
        "The correlation of each signal with the target. If it is highest above 0 days, the signal leads."
    )
    cut = plots.shown_of(MOST_PANELS, correlations["location"].nunique(), "largest locations")
    return plots.panels("Lead and lag", caption + cut, traces, x=plots.axis("Signal's lead (days)"))


@hubcore.hookimpl
def register_analyses(register: Callable[[hubcore.Analysis], None]) -> None:
    register(hubcore.Analysis("lead_lag", lead_lag))
