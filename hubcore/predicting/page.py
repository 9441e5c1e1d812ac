"""The page of ``predict --out``: the forecast, and how the forecaster did on the table's own past.

It is one file, with no script and nothing to fetch.
"""

import datetime as dt
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from urllib.parse import quote

import numpy as np
import pandas as pd

from hubcore import __version__
from hubcore.errors import HubcoreError, log
from hubcore.forecasting.runner import RoundStatus, run_rounds
from hubcore.numerics.quantiles import pinball_loss
from hubcore.plugin.declaration import parameters
from hubcore.predicting.chart import fan_chart
from hubcore.predicting.model import LEVELS, Model, Observations, find_model, named_levels
from hubcore.report.style import palette, template
from hubcore.tables.guarded_csv import as_csv
from hubcore.tables.sheet import Sheet
from hubcore.workers import Workers

MOST_ORIGINS = 52
WIDEST_SPACING_WEEKS = 4  # so that forecasts of four weeks skip no date, and so no peak
LEAST_HISTORY_DAYS = {1: 28, 7: 49}
PEAK_REACH_DAYS = 14
_KEYS = ["location", "origin", "date", "days_ahead", "observed"]
_RECENT_STEPS = {1: 70, 7: 20}
_UNSETTLED = 0.05  # a report that is expected to change by more is no outcome yet
_ENOUGH_FORECASTS = 20  # fewer say little about a forecaster


@dataclass(frozen=True)
class Accuracy:
    """Means over some forecasts. ``error`` is that of the median; ``wis`` the weighted interval score."""

    error: float
    wis: float
    coverage_50: float
    coverage_95: float


@dataclass(frozen=True)
class TrackRecord:
    count: int
    model: Accuracy
    baseline: Accuracy

    @property
    def relative_wis(self) -> float | None:
        return self.model.wis / self.baseline.wis if self.baseline.wis > 0 else None


@dataclass(frozen=True)
class LocationCard:
    name: str
    latest_date: pd.Timestamp
    latest_value: float
    latest_is_suppressed: bool
    rows: pd.DataFrame
    nowcast: pd.DataFrame
    chart: str
    past_chart: str
    record: TrackRecord | None
    record_at_peaks: TrackRecord | None
    peak_forecasts: pd.DataFrame  # for each past peak, the forecast made nearest to two weeks before


def render_page(
    title: str,
    sheet: Sheet,
    observed: Observations,
    model: Model,
    drawn: pd.DataFrame,
    printed: pd.DataFrame,
    jobs: int,
) -> str:
    """Return the page. ``drawn`` has the rows of the nowcast and the forecast; ``printed`` is to download."""
    history = observed.vintages.known_by()
    rows = drawn[drawn["date"] > history.index[-1]]
    settled = _settled(history, drawn)
    outcomes = settled.mask(observed.suppressed)
    past = past_forecasts(model, observed, outcomes, rows["date"].nunique(), Workers(jobs))
    peaks = {name: find_peaks(settled[name], observed.step_days) for name in history}
    past = past.assign(near_peak=near_peaks(past, peaks))
    cards = [
        _card(history[name], settled[name], own_rows, past[past["location"] == name], peaks[name], observed)
        for name, own_rows in drawn.groupby("location", sort=False)
    ]
    weeks_ahead = -(-past["days_ahead"] // 7)
    defaults = {name: parameter.default for name, parameter in parameters(model.plugin).items()}
    filters = {"number": number_text, "chance": _chance_text, "percent": "{:.0%}".format, "day": _day_text}
    return template("hubcore.predicting", "page.html", filters).render(
        title=title,
        palette=palette(),
        file_name=Path(sheet.name).name,
        notes=sheet.notes,
        warnings=sheet.warnings,
        plugin=model.plugin,
        options={name: value for name, value in model.options.items() if repr(value) != repr(defaults[name])},
        unit=observed.unit,
        versioned=observed.vintages.versioned,
        last_date=history.index[-1],
        rows=rows,
        download="data:text/csv;charset=utf-8," + quote(as_csv(printed)),
        has_nowcast=len(drawn) > len(rows),
        cards=cards,
        origins=past["origin"].drop_duplicates().sort_values(),
        record=track_record(past),
        record_at_peaks=track_record(past[past["near_peak"]]),
        record_by_week={week: track_record(own_rows) for week, own_rows in past.groupby(weeks_ahead)},
        enough=_ENOUGH_FORECASTS,
        version=__version__,
    )


def _settled(history: pd.DataFrame, drawn: pd.DataFrame) -> pd.DataFrame:
    """Return the history without the reports that are still filling in, which would pass for a fall."""
    expected = drawn.pivot(index="date", columns="location", values="median").reindex_like(history)
    return history.mask((expected - history).abs() > _UNSETTLED * history.abs())


def _card(
    series: pd.Series,
    settled: pd.Series,
    rows: pd.DataFrame,
    past: pd.DataFrame,
    peaks: pd.DatetimeIndex,
    observed: Observations,
) -> LocationCard:
    recent = series.tail(_RECENT_STEPS[observed.step_days])
    is_ahead = rows["date"] > series.index[-1]
    in_chart = rows[rows["date"] > recent.index[0]]
    threshold = rows["threshold"].dropna().max() if "threshold" in rows else np.nan
    latest = series.last_valid_index()
    at_peaks = past[past["date"].isin(peaks)].sort_values("days_ahead", key=lambda days: (days - 14).abs())
    name = f"{observed.names[series.name]} ({series.name})" if series.name in observed.names else series.name
    return LocationCard(
        name=name,
        latest_date=latest,
        latest_value=series[latest],
        latest_is_suppressed=bool(observed.suppressed.loc[latest, series.name]),
        rows=rows[is_ahead],
        nowcast=rows[~is_ahead].astype({"reported": float}),
        chart=fan_chart(
            f"The latest values and the forecast for {name}",
            recent,
            [in_chart],
            top=max(recent.max(), in_chart["upper_95"].max()),
            expected=rows[~is_ahead].set_index("date")["median"],
            threshold=None if np.isnan(threshold) else threshold,
        ),
        past_chart=_past_chart(name, settled, past, peaks) if len(past) else "",
        record=track_record(past),
        record_at_peaks=track_record(past[past["near_peak"]]),
        peak_forecasts=at_peaks.drop_duplicates("date").sort_values("date"),
    )


def _past_chart(name: str, series: pd.Series, past: pd.DataFrame, peaks: pd.DatetimeIndex) -> str:
    """Draw the series with as many of its past forecasts as do not overlap."""
    shown: list[pd.DataFrame] = []
    for _, forecast in past.groupby("origin"):
        if not shown or forecast["date"].iloc[0] >= shown[-1]["date"].iloc[-1]:
            shown.append(forecast)
    series = series[shown[0]["date"].iloc[0] - pd.Timedelta(weeks=6) :]
    label = f"Past forecasts and the observed values for {name}"
    return fan_chart(label, series, shown, top=1.25 * series.max(), peaks=peaks)


def number_text(value: float) -> str:
    """Format whole numbers as they are, and others with about three digits.

    >>> [number_text(value) for value in (12345, 123.4, 12.34, 0.01234)]
    ['12,345', '123', '12.3', '0.0123']
    """
    return f"{value:,.0f}" if value % 1 == 0 or abs(value) >= 100 else f"{value:.3g}"


def _day_text(date: dt.date) -> str:
    return f"{date.day} {date:%b %Y}"


def _chance_text(chance: float) -> str:
    if np.isnan(chance):
        return ""
    return "<1%" if chance < 0.01 else ">99%" if chance > 0.99 else f"{chance:.0%}"


def past_forecasts(
    model: Model, observed: Observations, outcomes: pd.DataFrame, steps: int, workers: Workers
) -> pd.DataFrame:
    """Return a row for each past forecast of the model and the baseline, with its outcome and score.

    The baseline's columns start with ``baseline_``. Only what both models forecast is kept, and only
    where ``outcomes`` (dates, locations) has a value.
    """
    days, trials = _past_days(observed), {}
    if not days:
        return pd.DataFrame(columns=_KEYS)
    log.info(f"Trying {model.plugin.name} and the baseline on {len(days)} past dates, for the page.")
    trial = partial(_trial, model, find_model("baseline", seed=model.seed), observed, outcomes, steps)
    for day, rows in run_rounds("Past dates", days, lambda day: partial(trial, day), workers, debug=True):
        if isinstance(rows, RoundStatus):
            raise HubcoreError(f"The trial forecast of {day} failed: {rows.detail}")
        trials[day] = rows
    return pd.concat([trials[day] for day in days], ignore_index=True)


def _trial(
    model: Model, baseline: Model, observed: Observations, outcomes: pd.DataFrame, steps: int, day: dt.date
) -> pd.DataFrame:
    """Forecast from one past day with both models, and join their rows."""
    ours, flat = (_scored(one, observed, steps, day, outcomes) for one in (model, baseline))
    return ours.merge(flat.set_index(_KEYS).add_prefix("baseline_").reset_index())


def _past_days(observed: Observations) -> list[dt.date]:
    """Return evenly spaced days to forecast from. In a table with versions, one came out on each."""
    dates = observed.vintages.known_by().index
    reports = observed.vintages.log()
    earliest = dates[0] + pd.Timedelta(days=LEAST_HISTORY_DAYS[observed.step_days])
    if reports is not None:
        dates = pd.DatetimeIndex(reports["as_of"].unique()).sort_values()
    past = dates[:-1][dates[:-1] >= earliest].to_series()
    weekly = past.groupby((dates[-1] - past).dt.days // 7).max().to_list()  # the newest first
    spacing = min(WIDEST_SPACING_WEEKS, -(-len(weekly) // MOST_ORIGINS))
    days = [day.date() for day in weekly[:: spacing or 1][:MOST_ORIGINS]]
    return [day for day in reversed(days) if not observed.vintages.known_by(day).empty]


def _scored(
    model: Model, observed: Observations, steps: int, day: dt.date, outcomes: pd.DataFrame
) -> pd.DataFrame:
    """Return a row for each location and date that the model forecast on ``day``, with its WIS."""
    forecast = model.forecast(observed, steps, day)
    locations = list(forecast.quantiles)
    quantiles = np.array(list(forecast.quantiles.values())).reshape(-1, len(LEVELS))
    truth = outcomes.reindex(index=forecast.dates, columns=locations).to_numpy(dtype=float).T.ravel()
    rows = pd.DataFrame(
        {
            "location": pd.Series(np.repeat(locations, steps), dtype=object),
            "origin": pd.Timestamp(day),
            "date": np.tile(forecast.dates, len(locations)),
            "days_ahead": np.tile(np.arange(1, steps + 1) * observed.step_days, len(locations)),
            "observed": truth,
            **named_levels(quantiles),
            "wis": 2 * pinball_loss(truth, quantiles, LEVELS).mean(axis=1),
        }
    )
    return rows.dropna(subset="observed")


def track_record(rows: pd.DataFrame) -> TrackRecord | None:
    """Compare the two models on some rows of ``past_forecasts``."""
    return TrackRecord(len(rows), _accuracy(rows, ""), _accuracy(rows, "baseline_")) if len(rows) else None


def _accuracy(rows: pd.DataFrame, prefix: str) -> Accuracy:
    truth = rows["observed"]
    return Accuracy(
        error=(rows[f"{prefix}median"] - truth).abs().mean(),
        wis=rows[f"{prefix}wis"].mean(),
        coverage_50=truth.between(rows[f"{prefix}lower_50"], rows[f"{prefix}upper_50"]).mean(),
        coverage_95=truth.between(rows[f"{prefix}lower_95"], rows[f"{prefix}upper_95"]).mean(),
    )


def find_peaks(series: pd.Series, step_days: int) -> pd.DatetimeIndex:
    """Return the tops of past waves, at least 12 weeks apart.

    A wave's three-week mean stands above the troughs on both sides by half its own height, and by
    a fifth of the highest such mean. Its top is the highest value within a week of that mean's.
    """
    from scipy import signal

    per_week = 7 // step_days
    smooth = series.interpolate(limit_area="inside").rolling(3 * per_week, center=True).mean().dropna()
    if smooth.empty or smooth.max() <= 0:
        return pd.DatetimeIndex([])
    places, shape = signal.find_peaks(smooth, prominence=smooth.max() / 5, distance=12 * per_week)
    waves = smooth.index[places[shape["prominences"] >= smooth.to_numpy()[places] / 2]]
    week = pd.Timedelta(weeks=1)
    around = (series[middle - week : middle + week].dropna() for middle in waves)
    return pd.DatetimeIndex([values.idxmax() for values in around if len(values)])


def near_peaks(rows: pd.DataFrame, peaks: dict[str, pd.DatetimeIndex]) -> np.ndarray:
    """Tell whether each forecast is for a date within two weeks of a peak of its location."""
    near = np.zeros(len(rows), dtype=bool)
    for location, places in rows.groupby("location").indices.items():
        apart = rows["date"].to_numpy()[places, None] - peaks[location].to_numpy()
        near[places] = (np.abs(apart) <= np.timedelta64(PEAK_REACH_DAYS, "D")).any(axis=1)
    return near
