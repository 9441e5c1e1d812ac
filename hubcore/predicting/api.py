"""A forecast from one table."""

from __future__ import annotations

import math
import os
import shlex
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hubcore.errors import HubcoreError, counted, listing, log, unknown
from hubcore.observations.input_table import open_table
from hubcore.observations.observed_rows import ObservedRows, read_series
from hubcore.observations.vintages import Vintages, look_up
from hubcore.plugin.invoke import note_warning
from hubcore.plugin.registry import PluginLike
from hubcore.predicting.incomplete import ends_in_backlog, total_series, truncated_dates, unused_report_column
from hubcore.predicting.model import Model, Observations, Prediction, find_model, named_levels
from hubcore.tables.files import write_atomic
from hubcore.tables.read import TableLike
from hubcore.tables.sheet import Dialect, Sheet

# By the days of a step. pretrained refuses dates before its first fit, and the next one then takes over.
DEFAULT_FORECASTERS = {7: ("pretrained", "auto"), 1: ("auto",)}
USUAL_DAYS_AHEAD = 28
MOST_DAYS_AHEAD = 371
ONLY_LOCATION = "all"


def predict(
    table: TableLike,
    *,
    plugin: PluginLike | None = None,
    options: Mapping[str, Any] | None = None,
    horizon: int | None = None,
    threshold: float | Mapping[str, float] | None = None,
    nowcast: bool = False,
    drop_last: int = 0,
    out: str | os.PathLike[str] | None = None,
    seed: int = 0,
    jobs: int = 1,
    debug: bool = False,
    weekly: bool = False,
    columns: Mapping[str, str] | None = None,
    only: Mapping[str, str] | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    weeks: str | None = None,
    suppressed: float | None = None,
    layout: str | None = None,
) -> pd.DataFrame:
    """Forecast each location of one table. This needs no hub, and writes nothing but ``out``.

    Parameters
    ----------
    table
        A DataFrame or file with a daily or weekly series, in any layout that ``import_data`` reads.
    plugin, options
        The forecaster (default: ``pretrained`` for weekly data, ``auto`` for daily), and its options.
    horizon
        The number of weeks to forecast, or of days for daily data (default: four weeks).
    threshold
        Also give the chance of a value above this number; a dict gives one for each of some locations.
    nowcast
        Also give the recent dates that are still being reported. This needs a table with report dates.
    drop_last
        Leave out this many of the last weeks, or days for daily data. The forecast then starts with the
        first of them, and ``horizon`` counts from the last date that is kept.
    out
        Write an HTML page with charts, the table, and the forecaster's past errors on these series.
    seed
        The same table and seed give the same forecast.
    jobs
        The number of worker processes for the past forecasts of ``out``.
    debug
        Raise a forecaster's exception in place of noting it and going on.
    weekly, columns, only, date_order, decimal, encoding, sheet, weeks, suppressed, layout
        As for ``import_data``.

    Returns
    -------
    pandas.DataFrame
        A row for each location and date: ``location``, ``date``, ``median``, ``lower_50``, ``upper_50``,
        ``lower_95``, ``upper_95``, and with a threshold ``threshold`` and ``chance_above``.
        With ``nowcast``, ``reported`` has the value so far, and the quantiles are those of the final value.
        ``attrs["notes"]`` says how the table was read, ``attrs["plugin"]`` names the forecaster, and
        ``attrs["failures"]`` gives the reason for each location without a forecast.
    """
    page_path = None if out is None else _page_path(out)
    dialect = Dialect(date_order, decimal, encoding, sheet, weeks, suppressed, layout)
    series = read_series(
        open_table(table, dialect, columns or {}, only or {}), only_location=ONLY_LOCATION, weekly=weekly
    )
    observed = _observations(series, drop_last)
    steps = _steps(horizon, observed)
    thresholds = _thresholds(threshold, list(observed.vintages.locations))
    for forecaster in DEFAULT_FORECASTERS[series.step_days] if plugin is None else (plugin,):
        model = find_model(forecaster, options, seed, debug)
        forecast = model.forecast(observed, steps)
        if forecast.quantiles:
            break
    for note in (*series.sheet.notes, f"The forecaster is {model.plugin.name}."):
        log.info(note)
    _report_gaps(forecast, observed, series.sheet, model.plugin.name)
    if forecast.nowcast is None:
        _warn_of_incomplete_dates(series, observed, model, drop_last, nowcast)
    ahead = _rows(forecast, observed, thresholds)
    both = _with_recent_dates(ahead, forecast, observed, thresholds)
    rows = both if nowcast else ahead
    rows.attrs = {
        "notes": list(series.sheet.notes),
        "plugin": model.plugin.name,
        "failures": forecast.failures,
    }
    if page_path is not None:
        from hubcore.predicting.page import render_page

        title = series.quantity or Path(series.sheet.name).stem
        page = render_page(title, series.sheet, observed, model, both, rows, jobs)
        write_atomic(page_path, page.encode())
    return rows


def _page_path(out: str | os.PathLike[str]) -> Path:
    if Path(out).suffix.lower() not in (".html", ".htm"):
        raise HubcoreError(
            f"--out writes a web page, so {str(out)!r} must end in .html. "
            "For the numbers alone, use --format csv and redirect the output."
        )
    return Path(out)


def _without_last_dates(series: ObservedRows, count: int) -> pd.DataFrame:
    rows, sheet = series.rows, series.sheet
    if count < 0:
        raise HubcoreError(f"--drop-last is {count}. Give the number of dates to leave out, such as 2.")
    if not count:
        return rows
    dates, unit = rows["date"][rows["value"].notna()], "day" if series.step_days == 1 else "week"
    if count >= (dates.max() - dates.min()).days // series.step_days - 1:
        raise HubcoreError(f"{sheet.name}: --drop-last {count} leaves under 3 {unit}s. Give a lower number.")
    last = dates[dates <= dates.max() - pd.Timedelta(days=count * series.step_days)].max()
    sheet.note(
        f"Left out the last {count} {unit}(s). Horizons count from {last:%Y-%m-%d}, the last one kept."
    )
    return rows[rows["date"] <= last]


def _observations(series: ObservedRows, drop_last: int) -> Observations:
    """Return the series to forecast, with what is known about the values that they can take."""
    rows = _without_last_dates(series, drop_last)
    if "as_of" in rows and rows["as_of"].nunique() == 1:
        rows = rows.drop(columns="as_of")  # the day of the export says nothing of what was known before
    vintages = Vintages(rows, series.sheet.name)
    history = vintages.known_by()
    if len(history) < 3:
        raise HubcoreError(
            f"{series.sheet.name}: has values for only {counted(len(history), 'date')}. "
            "A forecast needs at least 3."
        )
    suppressed = pd.DataFrame(False, index=history.index, columns=history.columns)
    if series.suppressed is not None:
        cells = series.suppressed.assign(location=series.suppressed.get("location", ONLY_LOCATION))
        suppressed = pd.crosstab(cells["date"], cells["location"]).reindex_like(history).gt(0)
    if series.highest:
        kind = "proportions" if series.highest == 1 else "percentages"
        series.sheet.note(f"The values are {kind}, so no forecast goes above {series.highest:g}.")
    return Observations(
        vintages,
        series.step_days,
        is_count=series.is_count,
        lowest=0 if series.never_negative else -np.inf,
        highest=series.highest or np.inf,
        population=series.facts_by_location("population", "double").dropna().to_dict(),
        names=series.facts_by_location("location_name", "character").dropna().to_dict(),
        suppressed=suppressed,
    )


def _steps(horizon: int | None, observed: Observations) -> int:
    if horizon is None:
        return USUAL_DAYS_AHEAD // observed.step_days
    most = MOST_DAYS_AHEAD // observed.step_days
    if not 1 <= horizon <= most:
        raise HubcoreError(
            f"The horizon is {horizon!r}. Give a whole number of {observed.unit}s from 1 to {most}."
        )
    return horizon


def _thresholds(threshold: object, locations: list[str]) -> dict[str, float]:
    if threshold is None:
        return {}
    given: Mapping[Any, Any] = (
        threshold if isinstance(threshold, Mapping) else dict.fromkeys(locations, threshold)
    )
    for location, number in given.items():
        if str(location) not in locations:
            raise unknown("location", location, locations)
        if not isinstance(number, Real) or not math.isfinite(number):
            raise HubcoreError(f"The threshold is {number!r}. Give a number.")
    return {str(location): float(number) for location, number in given.items()}


def _report_gaps(forecast: Prediction, observed: Observations, sheet: Sheet, plugin: str) -> None:
    """Name the locations without a forecast, and those whose forecast starts from a stand-in."""
    by_cause: dict[str, list[str]] = {}
    for location, cause in forecast.failures.items():
        by_cause.setdefault(cause.rstrip("."), []).append(location)
    problems = [
        f"No forecast for {listing(names)} from {plugin}: {cause}." for cause, names in by_cause.items()
    ]
    if not forecast.quantiles:
        raise HubcoreError(
            f"{sheet.name}: {' '.join(problems[:3])} "
            "Give a longer series, or another forecaster with --plugin."
        )
    for problem in problems:
        sheet.warn(problem)
    for note, locations in forecast.notes.items():
        sheet.warn(note_warning(note, locations))
    latest = observed.suppressed.iloc[-1]
    if uncertain := [name for name in forecast.quantiles if latest[name]]:
        sheet.warn(
            f"The latest value of {listing(uncertain)} is suppressed. Read a forecast below the limit of "
            'suppression as "still small": its intervals are too narrow.'
        )


def _warn_of_incomplete_dates(
    series: ObservedRows, observed: Observations, model: Model, dropped: int, wants_nowcast: bool
) -> None:
    """Warn that there is no nowcast, if one was asked for or the last dates look as if they need one."""
    if not observed.vintages.versioned:
        cause = "the table does not say when each value was reported"
        fix = "add a column of report dates and name it with --column as_of=NAME"
        if unused := unused_report_column(series):
            fix = f"give --column {shlex.quote(f'as_of={unused}')}, if that column has the report dates"
    elif model.plugin.vintages:
        cause, fix = f"{model.plugin.name} gave none from these versions", "add earlier versions of the data"
    else:
        cause, fix = f"{model.plugin.name} does not correct for late reports", "give --plugin auto"
    total = total_series(observed.vintages.known_by(), observed.step_days)
    unit, warn = observed.unit, series.sheet.warn
    if wants_nowcast:
        warn(f"There is no nowcast to print, as {cause}. To get one, {fix}.")
    if count := truncated_dates(total, observed.step_days, observed.is_count):
        warn(
            f"The last {f'{count} {unit}s fall' if count > 1 else f'{unit} falls'} as if reports were still "
            f"to come (right truncation). If they are, the forecast may be far too low. To correct for it, "
            f"{fix}. Or give --drop-last {dropped + count}."
        )
    elif ends_in_backlog(total, observed.step_days, observed.is_count):
        warn(
            f"The last {unit} is far above the four weeks before it, as if a backlog had been reported at "
            "once. If so, the forecast may be far too high. Date the cases by when they happened, with "
            f"--column date=NAME, or give --drop-last {dropped + 1}."
        )


def _with_recent_dates(
    ahead: pd.DataFrame, forecast: Prediction, observed: Observations, thresholds: Mapping[str, float]
) -> pd.DataFrame:
    """Return each location's nowcast and then its forecast, with the column ``reported``."""
    recent = [] if forecast.nowcast is None else [_rows(forecast.nowcast, observed, thresholds)]
    rows = pd.concat([*recent, ahead]).sort_values("location", kind="stable", ignore_index=True)
    reported = pd.Series(look_up(observed.vintages.known_by(), rows["date"], rows["location"]))
    is_whole = rows["median"].dtype.kind == "i" and not (reported.abs() >= 2**53).any()
    rows.insert(2, "reported", reported.astype("Int64") if is_whole else reported)
    return rows


def _rows(forecast: Prediction, observed: Observations, thresholds: Mapping[str, float]) -> pd.DataFrame:
    """Return a row for each location and date, with the median, the intervals and any threshold's chance."""
    locations, steps = list(forecast.quantiles), len(forecast.dates)
    quantiles = np.concatenate(list(forecast.quantiles.values()))
    is_given = ~np.isnan(quantiles).any(axis=1)  # a date without a report may have no nowcast
    if observed.is_count and np.nanmax(np.abs(quantiles)) < 2**53:
        quantiles = np.nan_to_num(quantiles).astype(np.int64)
    rows = pd.DataFrame(
        {
            "location": np.repeat(locations, steps),
            "date": np.tile(forecast.dates, len(locations)),
            **named_levels(quantiles),
        }
    )
    if not thresholds:
        return rows[is_given]
    chances = [
        forecast.chance_above(name, thresholds[name], observed.is_count)
        if name in thresholds
        else np.full(steps, np.nan)
        for name in locations
    ]
    rows = rows.assign(threshold=rows["location"].map(thresholds), chance_above=np.concatenate(chances))
    return rows[is_given]
