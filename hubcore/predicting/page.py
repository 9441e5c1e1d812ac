"""The page of ``predict --out``: one file, with no script and nothing to fetch."""

from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

import jinja2
import numpy as np
import pandas as pd

from hubcore import __version__
from hubcore.plugin.options import parameters
from hubcore.predicting import charts, track_record
from hubcore.predicting.model import Model, Observations
from hubcore.predicting.track_record import Comparison, compare
from hubcore.tables.guarded_csv import as_csv
from hubcore.tables.sheet import Sheet
from hubcore.workers import Workers

_RECENT_STEPS = {1: 70, 7: 20}
_ENOUGH_FORECASTS = 20  # fewer say little about a forecaster


@dataclass(frozen=True)
class LocationCard:
    name: str
    latest_date: pd.Timestamp
    latest_value: float
    latest_is_suppressed: bool
    rows: pd.DataFrame
    chart: charts.Chart
    past_chart: charts.Chart | None
    record: Comparison | None
    record_at_peaks: Comparison | None
    peak_forecasts: pd.DataFrame  # for each past peak, the forecast made nearest to two weeks before


def render_page(
    title: str, sheet: Sheet, observed: Observations, model: Model, rows: pd.DataFrame, jobs: int
) -> str:
    history = observed.vintages.known_by()
    past = track_record.backtest(model, observed, rows["date"].nunique(), Workers(jobs))
    peaks = {name: track_record.find_peaks(history[name], observed.step_days) for name in history}
    past = past.assign(near_peak=track_record.near_peaks(past, peaks))
    cards = [
        _card(history[name], own_rows, past[past["location"] == name], peaks[name], observed)
        for name, own_rows in rows.groupby("location", sort=False)
    ]
    weeks_ahead = -(-past["days_ahead"] // 7)
    defaults = {name: parameter.default for name, parameter in parameters(model.plugin).items()}
    return _template().render(
        title=title,
        file_name=Path(sheet.name).name,
        notes=sheet.notes,
        warnings=sheet.warnings,
        plugin=model.plugin,
        options={name: value for name, value in model.options.items() if repr(value) != repr(defaults[name])},
        unit="day" if observed.step_days == 1 else "week",
        versioned=observed.vintages.versioned,
        last_date=history.index[-1],
        rows=rows,
        download="data:text/csv;charset=utf-8," + quote(as_csv(rows)),
        cards=cards,
        origins=past["origin"].drop_duplicates().sort_values(),
        record=compare(past),
        record_at_peaks=compare(past[past["near_peak"]]),
        record_by_week={week: compare(own_rows) for week, own_rows in past.groupby(weeks_ahead)},
        enough=_ENOUGH_FORECASTS,
        version=__version__,
    )


def _card(
    series: pd.Series, rows: pd.DataFrame, past: pd.DataFrame, peaks: pd.DatetimeIndex, observed: Observations
) -> LocationCard:
    recent = series.tail(_RECENT_STEPS[observed.step_days])
    threshold = rows["threshold"].dropna().max() if "threshold" in rows else np.nan
    latest = series.last_valid_index()
    at_peaks = past[past["date"].isin(peaks)].sort_values("days_ahead", key=lambda days: (days - 14).abs())
    return LocationCard(
        name=f"{observed.names[series.name]} ({series.name})"
        if series.name in observed.names
        else series.name,
        latest_date=latest,
        latest_value=series[latest],
        latest_is_suppressed=bool(observed.suppressed.loc[latest, series.name]),
        rows=rows,
        chart=charts.draw(
            recent,
            [rows],
            top=max(recent.max(), rows["upper_95"].max()),
            threshold=None if np.isnan(threshold) else threshold,
        ),
        past_chart=_past_chart(series, past, peaks) if len(past) else None,
        record=compare(past),
        record_at_peaks=compare(past[past["near_peak"]]),
        peak_forecasts=at_peaks.drop_duplicates("date").sort_values("date"),
    )


def _past_chart(series: pd.Series, past: pd.DataFrame, peaks: pd.DatetimeIndex) -> charts.Chart:
    """The series with as many of its past forecasts as do not overlap."""
    shown: list[pd.DataFrame] = []
    for _, forecast in past.groupby("origin"):
        if not shown or forecast["date"].iloc[0] >= shown[-1]["date"].iloc[-1]:
            shown.append(forecast)
    series = series[shown[0]["date"].iloc[0] - pd.Timedelta(weeks=6) :]
    return charts.draw(series, shown, top=1.25 * series.max(), peaks=peaks)


def number_text(value: float) -> str:
    """Whole numbers as they are, others with about three digits.

    >>> [number_text(value) for value in (12345, 123.4, 12.34, 0.01234)]
    ['12,345', '123', '12.3', '0.0123']
    """
    return f"{value:,.0f}" if value % 1 == 0 or abs(value) >= 100 else f"{value:.3g}"


def _chance_text(chance: float) -> str:
    return (
        "" if np.isnan(chance) else "<1%" if chance < 0.01 else ">99%" if chance > 0.99 else f"{chance:.0%}"
    )


def _template() -> jinja2.Template:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("hubcore.predicting"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {
        "number": number_text,
        "chance": _chance_text,
        "percent": "{:.0%}".format,
        "day": lambda date: f"{date.day} {date:%b %Y}",
    }
    return templates.get_template("page.html")
