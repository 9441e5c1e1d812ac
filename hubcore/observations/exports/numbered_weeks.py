"""Turn numbered weeks, in one column or beside a year or season, into the dates on which they end."""

import datetime as dt
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from hubcore.errors import HubcoreError, listing
from hubcore.importing.source import Source, mostly
from hubcore.observations.exports import headings
from hubcore.tables.dates import read_week_number, read_year_and_week, read_years, week_end
from hubcore.tables.sheet import WEEK_SYSTEMS, Sheet

YearWeek = tuple[int, int]
_LAST_DAYS = {"mmwr": "Saturday", "iso": "Sunday"}
_SEASON_STARTS = range(27, 41)  # respiratory seasons start in week 27, in week 40, or between


def are_year_weeks(texts: Sequence[str], heading: str = "") -> bool:
    """Whether the texts are like 202445. Unless something says "week", 2024-11 is a month."""
    if not mostly(read_year_and_week, texts):
        return False
    if headings.words(heading) & headings.WEEK or re.search("w", texts[0], re.I):
        return True
    numbers = [week[1] for text in texts if (week := read_year_and_week(text))]
    return max(numbers) > 12 and not mostly(read_years, texts)


def holds_weeks(source: Source, column: str) -> bool:
    texts = source.distinct(column)
    named = bool(headings.words(column) & headings.WEEK) and headings.is_calendar(column)
    numbered = (named or column == source.stated.get("date")) and mostly(read_week_number, texts)
    return numbered or are_year_weeks(texts, column)


def date_weeks(source: Source, column: str) -> None:
    """Replace the column's weeks with their last days."""
    sheet = source.sheet
    if are_year_weeks(source.distinct(column), column):
        texts, heading = source.values(column, "character"), column
        weeks = {text: read_year_and_week(text) for text in texts.dropna().unique()}
    else:
        year_column = _year_column(source, column)
        heading = f"{year_column} {column}"
        texts = source.values(year_column, "character") + " week " + source.values(column, "character")
        weeks = _with_years(texts.dropna().unique(), sheet)
    for text, week in weeks.items():
        if week is None:
            raise HubcoreError(
                f"{sheet.name}:{(texts == text).idxmax()}: {text!r} is not a week of a year. "
                "Correct it, or remove the row."
            )
    ends = week_ends({text: week for text, week in weeks.items() if week}, heading, sheet, texts)
    sheet.set_column(column, pa.array([ends.get(text) for text in texts], pa.date32()))


def _year_column(source: Source, week_column: str) -> str:
    candidates = [
        name
        for name in source.free
        if headings.words(name) & (headings.YEAR | headings.SEASON)
        and mostly(read_years, source.distinct(name))
    ]
    if not candidates and "year" not in source.stated:
        raise HubcoreError(
            f"{source.sheet.name}: {week_column} holds week numbers, and no column looks like their year. "
            "Add one, or name it with --column year=NAME."
        )
    # The year that goes with "MMWR week" is "MMWR year", before a calendar year, before a season.
    week_words = headings.words(week_column)
    candidates.sort(
        key=lambda name: (
            not (heading_words := headings.words(name)) & headings.YEAR,
            not heading_words & week_words,
        )
    )
    return str(source.take("year", candidates))


def _with_years(texts: Sequence[str], sheet: Sheet) -> dict[str, YearWeek | None]:
    """The week that each of "2024 week 45" or "2024-25 week 2" means."""
    weeks: dict[str, YearWeek | None] = dict.fromkeys(texts)
    by_years: dict[tuple[int, int], dict[str, int]] = {}
    for text in texts:
        year_text, _, week_text = text.partition(" week ")
        if (years := read_years(year_text)) and (number := read_week_number(week_text)):
            by_years.setdefault(years, {})[text] = number
    for (first, last), numbers in by_years.items():
        start = 1 if first == last else _season_start(list(numbers.values()), first, sheet)
        weeks |= {text: (first if number >= start else last, number) for text, number in numbers.items()}
    return weeks


def _season_start(numbers: Sequence[int], year: int, sheet: Sheet) -> int:
    """The week in which a season starts, from its weeks in the order of the file."""
    if not any(number in _SEASON_STARTS[:-1] for number in numbers):
        return _SEASON_STARTS[-1]
    steps = np.diff(numbers)
    newest_first = len(steps) > 0 and np.median(steps) < 0
    earliest = numbers[-1 if newest_first else 0]
    turns_of_the_year = (steps > 0).sum() if newest_first else (steps < 0).sum()
    if turns_of_the_year == 1 or (turns_of_the_year == 0 and earliest in _SEASON_STARTS):
        return earliest
    raise HubcoreError(
        f"{sheet.name}: weeks 27 to 39 of the season that starts in {year} could be in either year. "
        "Put the rows in order of time, or add a column of years."
    )


def week_ends(
    weeks: dict[str, YearWeek], heading: str, sheet: Sheet, texts: pd.Series | None = None
) -> dict[str, dt.date | None]:
    """The last day of each week. ``texts`` is the column that they came from, for the row of an error."""
    ends = {
        system: {text: week_end(*week, system) for text, week in weeks.items()} for system in WEEK_SYSTEMS
    }
    systems = [stated] if (stated := sheet.dialect.weeks or _named_system(heading)) else list(WEEK_SYSTEMS)
    fitting = [system for system in systems if all(ends[system].values())]
    if not fitting:
        odd = next(text for text, end in ends[systems[0]].items() if end is None)
        place = "" if texts is None else f":{(texts == odd).idxmax()}"
        other = [f", or give --weeks {system}" for system in WEEK_SYSTEMS if all(ends[system].values())]
        raise HubcoreError(
            f"{sheet.name}{place}: {odd!r} does not exist, as {weeks[odd][0]} has 52 "
            f"{systems[0].upper()} weeks. Correct it{''.join(other)}."
        )
    # Under the wrong system a week 53 is missing, so the same weeks cover a longer time.
    spans = {system: np.ptp([end.toordinal() for end in ends[system].values() if end]) for system in fitting}
    fitting = [system for system in fitting if spans[system] == min(spans.values())]
    example = next(iter(weeks))
    iso_spelling = re.fullmatch(r"\d{4}-?W\d\d", example, re.I)
    system = "iso" if iso_spelling and "iso" in fitting else fitting[0]
    reading = (
        f"Read {system.upper()} weeks, dated by the {_LAST_DAYS[system]} that ends each: "
        f"{example!r} is {ends[system][example]}."
    )
    if len(fitting) > 1:
        sheet.warn(f"{reading} If that is wrong, give --weeks {listing({*fitting} - {system})}.")
    sheet.note(reading)
    sheet.week_system = system
    return ends[system]


def _named_system(heading: str) -> str | None:
    if re.search("mmwr|cdc|epi", heading, re.I):
        return "mmwr"
    return "iso" if re.search("iso|kw|woche", heading, re.I) and "saison" not in heading.lower() else None


def stack_year_columns(source: Source) -> None:
    """Make a long table of one that has a row for each week number and a column for each year or season."""
    sheet = source.sheet
    years = [name for name in source.free if read_years(name)]
    others = [name for name in sheet.table.column_names if name not in years]
    numbered = [
        name
        for name in others
        if holds_weeks(source, name) and mostly(read_week_number, source.distinct(name))
    ]
    if not years or not numbered or any(headings.words(name) & headings.YEAR for name in others):
        return
    parts, row_numbers = [], []
    for name in years:
        cells = sheet.table[name].cast(pa.string())
        filled = cells.is_valid().to_numpy()  # week 53, and weeks to come, are empty
        part = sheet.table.select(others).append_column("Year", pa.repeat(name, len(cells)))
        parts.append(part.append_column("Value", cells).filter(filled))
        row_numbers.append(sheet.row_numbers[filled])
    sheet.table, sheet.row_numbers = pa.concat_tables(parts), np.concatenate(row_numbers)
    sheet.note(f"The table has a column for each year or season: {listing(years, 3)}.")
