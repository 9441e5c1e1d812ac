"""The figures of ``peaks``: fits, errors by lead time, and releases converging on single events."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

import hubcore

from .. import _plots as plots
from .._plots import place_name
from .scores import DAYS_BEFORE, accurate_windows
from .waves import RECOVERED, PeakFit, weekly_mean

MOST_FITS = 12
MOST_MODELS = 6
MOST_RELEASES = 15
# From the dark end of the viridis scale to its green: early to late.
_EARLY_TO_LATE = np.array([[68, 1, 84], [49, 104, 142], [53, 183, 121], [200, 224, 32]])


@dataclass(frozen=True)
class FigureData:
    """What the figures draw on besides the tables."""

    fits: list[PeakFit]
    counts: pd.DataFrame
    points: pd.DataFrame
    step_days: int
    places: pd.DataFrame

    def title(self, fit: PeakFit) -> str:
        return f"{place_name(self.places, fit.event.location)}, {fit.on(fit.date.median):%d %b %Y}"

    def seen(self, fit: PeakFit) -> pd.Series:
        return self.counts.loc[fit.event.start : fit.event.end, fit.event.location]


def draw(data: FigureData, tables: dict[str, pd.DataFrame], detailed: int) -> list[hubcore.Figure]:
    largest = sorted(data.fits, key=lambda fit: -fit.magnitude.median)
    if "releases" not in tables:
        return [_fits(data, largest)]
    releases = tables["releases"]
    key = plots.colours(releases["model_id"].value_counts().index[:MOST_MODELS])
    releases = releases[releases["model_id"].isin(key)]
    by_event = dict(list(releases.groupby(["location", "peak_date"])))
    scored = [
        (fit, model_rows)
        for fit in largest
        if (model_rows := by_event.get((fit.event.location, fit.on(fit.date.median)))) is not None
    ]
    # A wave that came before most releases shows little.
    scored.sort(key=lambda pair: (pair[1]["days_from_peak"] <= -DAYS_BEFORE / 2).sum() == 0)
    figures = [_fits(data, largest), _errors_by_lead(releases, key, tables["scores"]["model_id"].nunique())]
    for fit, model_rows in scored[:detailed]:
        figures += [_releases(data, fit, model_rows), _convergence(data, fit, model_rows, key)]
    return figures


def _peak_box(fit: PeakFit) -> plots.Spec:
    dates, sizes = np.array(fit.date.interval), np.array(fit.magnitude.interval)
    return plots.area(
        fit.on(dates[[0, 1, 1, 0, 0]]), sizes[[0, 0, 1, 1, 0]], "Peak, 99%", plots.ORANGE, 0.3, width=1
    )


def _fit_traces(data: FigureData, fit: PeakFit) -> Iterator[plots.Spec]:
    seen = data.seen(fit)
    yield plots.line(
        seen.index, seen, "Observed", plots.GREY, mode="markers", marker={"size": 3, "color": "#777777"}
    )
    days = np.unique(np.linspace(0, fit.band.shape[1] - 1, 50).round().astype(int))
    lower, middle, upper = fit.band[:, days]
    yield plots.area(
        fit.on(np.r_[days, days[::-1]]), np.r_[lower, upper[::-1]], "Fit, 99%", plots.BLUE, showlegend=False
    )
    yield plots.line(fit.on(days), middle, "Fit, 99%", plots.BLUE)
    yield _peak_box(fit)
    if fit.recovery:
        level = [RECOVERED * fit.magnitude.median] * 2
        yield plots.line(fit.on(np.array(fit.recovery.interval)), level, "Recovery, 99%", "#000000", width=3)


def _fits(data: FigureData, fits: list[PeakFit]) -> hubcore.Figure:
    traces = {data.title(fit): list(_fit_traces(data, fit)) for fit in fits[:MOST_FITS]}
    cut = plots.shown_of(MOST_FITS, len(fits), "largest")
    caption = (
        "Each wave with its fitted curve, and the intervals for its peak and its fall to 40% of the peak."
    )
    return plots.panels("Peak fits", caption + cut, traces, x=_dates(), y=plots.axis(rangemode="tozero"))


def _dates(**extra: object) -> plots.Spec:
    return {"type": "date", "nticks": 5, "tickformat": "%b %d", "tickangle": 0, **extra}


def _errors_by_lead(releases: pd.DataFrame, key: dict[str, str], models: int) -> hubcore.Figure:
    before = releases[releases["days_from_peak"].between(-DAYS_BEFORE, 0)].groupby(
        ["model_id", "days_from_peak"]
    )
    headings = {
        "peak_date_error": "Error in the date (days)",
        "peak_magnitude_error": "Relative error in the size",
    }
    traces = {
        heading: [
            plots.line(
                model_rows.index.get_level_values(1),
                model_rows["mean"],
                model,
                key[model],
                text=[f"{n} events" for n in model_rows["count"]],
            )
            for model, model_rows in before[column].agg(["mean", "count"]).groupby("model_id")
        ]
        for column, heading in headings.items()
    }
    cut = plots.shown_of(len(key), models, "models with most releases")
    return plots.panels(
        "Errors as the peak nears",
        "The mean over the events for which a release predicted a peak." + cut,
        traces,
        columns=1,
        x=plots.axis("Days from the peak"),
        y=plots.axis(rangemode="tozero"),
    )


def _releases(data: FigureData, fit: PeakFit, releases: pd.DataFrame) -> hubcore.Figure:
    points = data.points[data.points["location"] == fit.event.location]
    points = points[points["target_end_date"].between(fit.event.start, fit.event.end)]
    seen = weekly_mean(data.seen(fit), data.step_days)
    first, last = releases["reference_date"].agg(["min", "max"])
    traces = {}
    for model, model_rows in releases.groupby("model_id"):
        rounds, lines = model_rows["reference_date"].drop_duplicates(), []
        forecasts = points[points["model_id"] == model]
        for day in rounds.iloc[:: -(-len(rounds) // MOST_RELEASES)]:
            path = forecasts[forecasts["reference_date"] == day].sort_values("target_end_date")
            path = path.iloc[:: 1 + len(path) // 30]
            colour = _shade((day - first).days / max((last - first).days, 1))
            x, y = path["target_end_date"], path["predicted"]
            lines.append(plots.line(x, y, f"{day:%Y-%m-%d}", colour, width=1.2, showlegend=False))
        traces[model] = [*lines, plots.line(seen.index, seen, "Observed", "#000000"), _peak_box(fit)]
    return plots.panels(
        f"Releases: {data.title(fit)}",
        f"Up to {MOST_RELEASES} releases of each model, from early (purple) to late (yellow), "
        "over the weekly mean.",
        traces,
        x=_dates(),
        y=plots.axis(range=[0, float(2 * fit.magnitude.median)]),
    )


def _shade(share: float) -> str:
    stops = np.linspace(0, 1, len(_EARLY_TO_LATE))
    return "#" + bytes(int(np.interp(share, stops, channel)) for channel in _EARLY_TO_LATE.T).hex()


def _convergence(
    data: FigureData, fit: PeakFit, releases: pd.DataFrame, key: dict[str, str]
) -> hubcore.Figure:
    lower, upper = fit.date.interval
    span = fit.on(np.array([lower - DAYS_BEFORE, upper]))
    releases = releases[releases["date"] <= span[1]]
    traces = {}
    for name, window in accurate_windows(fit).items():
        edges = np.repeat(window, 2)
        band = plots.area(
            span[[0, 1, 1, 0]], fit.on(edges) if name == "peak_date" else edges, "Accurate", plots.GREY, 0.3
        )
        lines = [
            plots.line(
                model_rows["date"], model_rows[f"predicted_{name}"], model, key[model], line={"shape": "hv"}
            )
            for model, model_rows in releases.groupby("model_id")
        ]
        traces["Predicted " + name.replace("_", " ")] = [band, *lines]
    return plots.panels(
        f"Convergence: {data.title(fit)}",
        "What each model's latest release predicted on each day. A gap is a release that predicted no peak.",
        traces,
        columns=1,
        x=plots.axis("Day of the release", **_dates()),
    )
