"""Build the tables and notes of ``peaks`` from a request."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

import hubcore

from .._plots import some
from .._windows import window_errors
from . import figures
from .scores import (
    CUMULATIVE_DAYS,
    DAYS_AFTER,
    DAYS_BEFORE,
    Columns,
    daily_releases,
    event_scores,
    scored_days,
    summarise,
)
from .waves import PeakFit, Wave, detect, fit_event, usable_counts, weekly_mean

RELEASE = ["model_id", "reference_date"]


def score_peaks(
    request: hubcore.AnalysisRequest,
    min_peak: float,
    listed: Sequence[tuple[str, dt.date, dt.date]],
    plots: int,
) -> hubcore.AnalysisResult:
    step, truth, points = request.step_days, request.truth(), request.points()
    counts = truth.apply(usable_counts, step_days=step)
    notes: list[str] = []
    events = _listed(listed, truth) if listed else _detected(counts, step, min_peak, points["reference_date"])
    fits = _fits(events, counts, request.rng, notes)
    cumulative = _cumulative_errors(points, step, notes)
    forecasts = _forecasts(request, points, fits).groupby("location", observed=True)

    releases, scores = [], []
    for fit in (fit for fit in fits if fit.event.location in forecasts.indices):
        rows = forecasts.get_group(fit.event.location)
        if by_model := dict(_by_model(fit, rows, cumulative, counts[fit.event.location], step)):
            place = {"location": fit.event.location, "peak_date": fit.on(fit.date.median)}
            scores += [
                {"model_id": model, **place, **event_scores(fit, model_releases)}
                for model, model_releases in by_model.items()
            ]
            releases.append(_releases_table(fit, by_model, place))

    tables = {"events": pd.DataFrame([fit.row() for fit in fits])}
    if scores:
        by_event = pd.DataFrame(scores).sort_values(["model_id", "location", "peak_date"], ignore_index=True)
        daily = pd.concat(releases, ignore_index=True)
        tables = {"summary": summarise(by_event), "scores": by_event, **tables, "releases": daily}
    notes += _notes(fits, tables, points, truth, counts)
    shown = figures.FigureData(fits, counts, points, step, request.locations())
    return hubcore.AnalysisResult(tables, figures.draw(shown, tables, plots), notes)


def _listed(listed: Sequence[tuple[str, dt.date, dt.date]], truth: pd.DataFrame) -> list[Wave]:
    if absent := [location for location, _, _ in listed if location not in truth]:
        raise hubcore.Refusal(
            f"The option events names {some(absent)}, "
            f"but there are observations only for {some(truth.columns)}. "
            'Quote a code with a leading zero, as in ["06", 2020-06-01, 2020-10-01].'
        )
    return [
        Wave(location, pd.Timestamp(start), pd.Timestamp(end))
        for location, start, end in dict.fromkeys(listed)
    ]


def _detected(counts: pd.DataFrame, step: int, min_peak: float, rounds: pd.Series) -> list[Wave]:
    first, last = rounds.min() - pd.Timedelta(days=DAYS_AFTER), rounds.max() + pd.Timedelta(days=DAYS_BEFORE)
    events = [
        event
        for _, series in counts.items()
        for event, top in detect(weekly_mean(series, step), step, min_peak)
        if first <= top <= last
    ]
    if not events:
        raise hubcore.Refusal(
            f"No wave peaks from {first:%Y-%m-%d} to {last:%Y-%m-%d}, the span of the forecasts. A wave "
            f"rises above {min_peak:g}, and is below half its height both before and after. Lower min_peak, "
            "or list events."
        )
    return events


def _fits(
    events: list[Wave], counts: pd.DataFrame, rng: np.random.Generator, notes: list[str]
) -> list[PeakFit]:
    seed, fits = int(rng.integers(2**63)), []
    for event in events:
        # A stream of its own, so that an event's numbers do not depend on which others are fitted.
        event_rng = np.random.default_rng([seed, event.start.toordinal(), *event.location.encode()])
        try:
            fits.append(fit_event(event, counts[event.location], event_rng))
        except hubcore.Refusal as refusal:
            notes.append(f"The event at {event.location} from {event.start:%Y-%m-%d} is left out: {refusal}.")
    if not fits:
        raise hubcore.Refusal(f"No event can be fitted. {notes[-1]}")
    return fits


def _forecasts(request: hubcore.AnalysisRequest, points: pd.DataFrame, fits: list[PeakFit]) -> pd.DataFrame:
    """Return each release's sample paths, or its point forecast as a single path if it has none."""
    columns, release = [*RELEASE, "location", "target_end_date", "predicted"], [*RELEASE, "location"]
    places = {fit.event.location for fit in fits}
    single = points.loc[points["location"].isin(places), columns].assign(path=0)
    samples = request.forecasts("sample").rename(columns={"value": "predicted"})
    samples = samples[samples["location"].isin(places)].dropna(subset="predicted")
    if samples.empty:
        return single
    draws = samples.groupby([*release, "output_type_id"], observed=True)
    dates = samples.groupby(release, observed=True)["target_end_date"].transform("nunique")
    # A sample that covers one date alone says nothing of when its wave turns.
    joint = (draws["predicted"].transform("size") == dates) & (dates > 1)
    paths = samples[columns].assign(path=draws.ngroup())[joint]
    paths["path"] = paths.groupby(release, observed=True)["path"].rank(method="dense").astype(int) - 1
    covered = pd.MultiIndex.from_frame(single[release]).isin(
        pd.MultiIndex.from_frame(paths[release].drop_duplicates())
    )
    return pd.concat([single[~covered], paths], ignore_index=True)


def _by_model(
    fit: PeakFit, rows: pd.DataFrame, cumulative: pd.DataFrame, counts: pd.Series, step: int
) -> Iterator[tuple[str, Columns]]:
    days = scored_days(fit)
    longest = (rows["target_end_date"] - rows["reference_date"]).max()
    near = rows[rows["reference_date"].between(fit.on(days[0]) - longest, fit.on(days[-1]))]
    near = near.merge(cumulative[cumulative["location"] == fit.event.location], how="left", on=RELEASE)
    columns = {
        "issued": (near["reference_date"] - fit.event.start).dt.days.to_numpy(),
        "ahead": (near["target_end_date"] - fit.event.start).dt.days.to_numpy(),
        **{name: near[name].to_numpy() for name in ("path", "predicted", "cumulative")},
    }
    observed = counts[fit.event.start : fit.event.end].to_numpy()
    for model, model_rows in sorted(near.groupby("model_id", observed=True).indices.items()):
        table = daily_releases(
            fit, {name: column[model_rows] for name, column in columns.items()}, observed, step
        )
        if len(table["date"]):
            yield model, table


def _releases_table(fit: PeakFit, by_model: dict[str, Columns], place: dict[str, object]) -> pd.DataFrame:
    parts = list(by_model.values())
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    dates = {name: fit.on(column) for name, column in columns.items() if name.endswith("date")}
    models = np.repeat(list(by_model), [len(part["date"]) for part in parts])
    return pd.DataFrame({"model_id": models, **place, **columns, **dates})


def _cumulative_errors(points: pd.DataFrame, step: int, notes: list[str]) -> pd.DataFrame:
    """Return each release's total over 28 days, less the observed total, as a share of that."""
    keys = [*RELEASE, "location"]
    try:
        errors = window_errors(points, CUMULATIVE_DAYS, step)
    except hubcore.Refusal:
        notes.append(
            f"The cumulative error is undefined: no forecast covers {CUMULATIVE_DAYS} observed days."
        )
        return points.iloc[:0][keys].assign(cumulative=np.nan)
    return errors[keys].assign(
        cumulative=errors["signed_error"] / errors["observed"].where(errors["observed"] > 0)
    )


def _notes(
    fits: list[PeakFit],
    tables: dict[str, pd.DataFrame],
    points: pd.DataFrame,
    truth: pd.DataFrame,
    counts: pd.DataFrame,
) -> Iterator[str]:
    scores = tables.get("scores", pd.DataFrame(columns=["model_id", "location", "peak_date"]))
    n_scored = len(scores[["location", "peak_date"]].drop_duplicates())
    r_hat, ess = max(fit.r_hat for fit in fits), min(fit.ess for fit in fits)
    yield (
        f"{len(fits)} events were fitted, and {n_scored} have forecasts. The worst R-hat is {r_hat:.3f} and "
        f"the smallest effective sample size {ess:,.0f}."
    )
    if doubtful := [f"{f.event.location} from {f.event.start:%Y-%m-%d}" for f in fits if not f.converged]:
        yield f"The chains did not converge for {some(doubtful)}. Do not trust those intervals."
    spans = [(slice(fit.event.start, fit.event.end), fit.event.location) for fit in fits]
    if dropped := sum(truth.loc[span].count() - counts.loc[span].count() for span in spans):
        yield f"The fits leave out {dropped} negative or backlog reports."
    if any((counts.loc[span].dropna() % 1).any() for span in spans):
        yield "The values are not whole numbers. The intervals assume counts, so they depend on the unit."
    if absent := sorted(set(points["model_id"].unique()) - set(scores["model_id"])):
        yield f"No release of {some(absent)} falls near an event."
    if scores.isna().any(axis=None):
        yield "A release that predicts no peak or no recovery has no error for it, so compare the counts too."
