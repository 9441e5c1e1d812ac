"""Find the dates of the observations: in a column, or in the header."""

import datetime as dt

import pandas as pd

from hubcore.importing.source import USUAL_NAMES, Source, mostly
from hubcore.observations.exports import headings
from hubcore.observations.exports.margins import drop_total_rows
from hubcore.observations.exports.numbered_weeks import are_year_weeks, date_weeks, holds_weeks, week_ends
from hubcore.tables.dates import parse_dates, read_date, read_year_and_week

_NOT_OF_AN_EVENT = frozenset(
    {
        "birth",
        "dob",
        "updated",
        "update",
        "refreshed",
        "created",
        "published",
        "extracted",
        "downloaded",
        "as",
    }
)


def dates_in_header(source: Source) -> dict[str, dt.date | None]:
    """The date of each column of a table that is wide by date; empty for any other table."""
    if "date" in source.stated:
        return {}
    # Above a table with a column of dates, 36061 is a county's code and not a spreadsheet's day number.
    serials = not (
        source.named(USUAL_NAMES["date"])
        or source.free_of_type("Date")
        or any(holds_weeks(source, name) for name in source.free if not name[0].isdigit())
    )
    dated = [name for name in source.free if read_date(name, serials=serials)]
    if len(dated) > 1:
        return dict(zip(dated, parse_dates(dated, "the header", source.sheet), strict=True))
    weeks = {name: week for name in source.free if (week := read_year_and_week(name))}
    if serials and len(weeks) > 1 and are_year_weeks(list(weeks)):
        return week_ends(weeks, "", source.sheet)
    return {}


def take_date_column(source: Source) -> None:
    """Choose the column of dates or numbered weeks, drop rows of totals, and leave dates in it."""
    named = source.named(USUAL_NAMES["date"])
    column = source.require(
        "date",
        [name for name in named if holds_dates(source, name)][:1]
        or _of_the_observations(source, _dated_columns(source))
        or _week_columns(source)
        or named[:1],
    )
    drop_total_rows(source, column)
    if holds_weeks(source, column):
        date_weeks(source, column)
    else:
        source.convert(column, "Date")


def holds_dates(source: Source, column: str) -> bool:
    return any(read_date(text) for text in source.distinct(column)[:5])


def _dated_columns(source: Source) -> list[str]:
    """Columns of dates. Numbers such as 20250104 or 45661 count where the heading speaks of a date."""
    spelt = source.free_of_type("Date")
    return [
        name
        for name in source.free
        if name in spelt
        or (headings.words(name) & {"date", "ending"} and mostly(read_date, source.distinct(name)))
    ]


def _of_the_observations(source: Source, columns: list[str]) -> list[str]:
    """Without birthdays and the day of the export; of a week's first and last day, the last."""
    columns = [name for name in columns if not headings.words(name) & _NOT_OF_AN_EVENT]
    varying = [name for name in columns if len(source.distinct(name)) > 1]
    if not varying and any(len(source.distinct(name)) > 1 for name in _week_columns(source)):
        return []
    columns = varying or columns
    columns = [name for name in columns if "discharge" not in headings.words(name)] or columns
    if len(columns) == 2:
        first, second = (_readable_dates(source, name) for name in columns)
        for column, days in zip(columns, (first - second, second - first), strict=True):
            if (days.dropna() == pd.Timedelta(days=6)).all():
                return [column]
    return columns


def _readable_dates(source: Source, column: str) -> pd.Series:
    texts = [text for text in source.distinct(column) if read_date(text)]
    dates = dict(zip(texts, parse_dates(texts, column, source.sheet), strict=True))
    return pd.to_datetime(source.values(column, "character").map(dates))


def _week_columns(source: Source) -> list[str]:
    """Columns of numbered weeks. One that has the year too is preferred, and then one that says MMWR."""
    columns = [name for name in source.free if headings.is_calendar(name) and holds_weeks(source, name)]
    columns = columns or [name for name in source.free_of_type("character") if holds_weeks(source, name)]
    columns = [name for name in columns if are_year_weeks(source.distinct(name), name)] or columns
    return [name for name in columns if "mmwr" in name.lower()][:1] or columns
