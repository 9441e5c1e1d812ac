"""One daily or weekly quantity from a table, where no hub says what to expect. For init and predict."""

from dataclasses import dataclass

import pandas as pd

from hubcore.errors import HubcoreError, listing
from hubcore.importing.location_codes import with_one_spelling
from hubcore.importing.observed_rows import (
    describe_value,
    read_observed_rows,
    step_days,
    sum_into_weeks,
    summary,
    without_repeats,
)
from hubcore.importing.source import Source
from hubcore.observations.exports import headings, odd_dates
from hubcore.observations.exports.margins import note_total_location

_CORRECTIONS = 0.02  # up to this share, negative values are corrections of a quantity that is never negative


@dataclass(frozen=True)
class SeriesTable:
    """``rows`` has date, location, value, and as_of if the table has versions."""

    rows: pd.DataFrame
    quantity: str  # what the table calls its values; empty if it does not say
    step_days: int

    @property
    def is_count(self) -> bool:
        return bool((self.rows["value"].dropna() % 1 == 0).all())

    @property
    def never_negative(self) -> bool:
        negatives = (self.rows["value"] < 0).sum()
        return bool(negatives < _CORRECTIONS * self.rows["value"].count())


def read_series_table(
    source: Source, *, only_location: str, value_name: str | None = None, weekly: bool = False
) -> SeriesTable:
    """``only_location`` names the series of a table that has no locations."""
    sheet = source.sheet
    rows = read_observed_rows(source, value_names=[value_name], keys=["target"])
    quantity = source.taken.get("value", "")
    if "target" in rows:
        if rows["target"].nunique() > 1:
            raise HubcoreError(
                f"{sheet.name}: has the targets {listing(rows['target'].unique())}. "
                "Start with one, as in --only target=VALUE."
            )
        quantity = rows.pop("target").iloc[0]
    if "location" not in rows:
        rows["location"] = only_location
    rows = with_one_spelling(rows, sheet)
    with source.asking():
        odd_dates.check_weekdays(rows, sheet.name)
    with source.asking():
        rows = without_repeats(rows, source)
    source.ask()
    _warn_of_odd_values(rows, quantity, source)
    rows = sum_into_weeks(rows, source) if weekly else rows
    step = _step(rows, source)
    source.note_columns()
    note_total_location(rows, sheet)
    sheet.note(summary(rows))
    in_step = (rows["date"] - rows.dropna(subset="value")["date"].min()).dt.days % step == 0
    return SeriesTable(rows[in_step], quantity, step)  # without the empty days between weekly values


def _step(rows: pd.DataFrame, source: Source) -> int:
    observed = rows.dropna(subset="value")
    step, dates = step_days(observed) or 1, rows["date"].drop_duplicates().sort_values()
    if len(dates) > 1 and (gap := dates.diff().median().days) > (4 if step == 1 else 7):
        raise HubcoreError(
            f"{source.sheet.name}: its dates are about {gap} days apart, and forecasts step by day or week. "
            "Give daily data, or weekly data dated by one weekday."
        )
    gaps = odd_dates.usual_gaps(observed)
    if step == 1 and (weekly := list(gaps.index[gaps == 7])):
        source.sheet.warn(
            f"The table is daily, but {listing(weekly)} has a value a week. It is read as one day's value."
        )
    return step


def _warn_of_odd_values(rows: pd.DataFrame, quantity: str, source: Source) -> None:
    values = rows["value"]
    negatives = values[values < 0].sort_index()
    if len(negatives) > values.count() / 5:
        source.sheet.warn("Many values are negative, and the built-in forecasters expect counts or rates.")
    elif len(negatives):
        source.sheet.warn(
            f"{describe_value(negatives.iloc[0])} is the first of {len(negatives):,} negative value(s), "
            "which are kept. If they are codes and not corrections, empty those cells.",
            negatives.index[0],
        )
    steps = rows.sort_values("date").groupby("location")["value"].diff().dropna()
    only_rises = rows["date"].nunique() >= 20 and (steps >= 0).all() and (steps > 0).mean() > 0.5
    if only_rises or "cumulative" in headings.words(quantity):
        source.sheet.warn(
            "The values look like a running total. The forecasters expect a value for each day or week."
        )
