"""Read a column of dates or numbered weeks, and name the row whose date does not fit the others."""

import datetime as dt
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from hubcore.errors import HubcoreError, listing
from hubcore.observations import headings
from hubcore.observations.input_table import InputTable, mostly
from hubcore.tables.dates import read_date, read_week_number, read_year_and_week, read_years, week_end
from hubcore.tables.sheet import WEEK_SYSTEMS, Sheet

YearWeek = tuple[int, int]
_LAST_DAYS = {"mmwr": "Saturday", "iso": "Sunday"}
_SEASON_STARTS = range(27, 41)  # respiratory seasons start in week 27, in week 40, or between
_FAR_DAYS = 300  # a wrong year, and more than the summer break of seasonal reporting
_APART_DAYS = 28
_MOST_STRAYS = 3


def holds_dates(table: InputTable, column: str) -> bool:
    return any(read_date(text) for text in table.distinct(column)[:5])


def are_year_weeks(texts: Sequence[str], heading: str = "") -> bool:
    """Tell whether the texts are like 202445. Unless something says "week", 2024-11 is a month."""
    if not mostly(read_year_and_week, texts):
        return False
    if headings.words(heading) & headings.WEEK or re.search("w", texts[0], re.I):
        return True
    numbers = [week[1] for text in texts if (week := read_year_and_week(text))]
    return max(numbers) > 12 and not mostly(read_years, texts)


def holds_weeks(table: InputTable, column: str) -> bool:
    texts = table.distinct(column)
    named = bool(headings.words(column) & headings.WEEK) and headings.is_calendar(column)
    numbered = (named or column == table.stated.get("date")) and mostly(read_week_number, texts)
    return numbered or are_year_weeks(texts, column)


def read_dates(table: InputTable, column: str, year: str | None = None) -> pd.Series:
    """The dates in a column. A numbered week, whose ``year`` may have its own column, gives its last day."""

    def read() -> pd.Series:
        is_typed = pa.types.is_temporal(table.sheet.table[column].type)
        if year is None and (is_typed or not are_year_weeks(table.distinct(column), column)):
            return _within_centuries(table.values(column, "Date"), table.sheet)
        return _read_weeks(table, column, year)

    return table.remember(("dates", column, year), read)


def _within_centuries(dates: pd.Series, sheet: Sheet) -> pd.Series:
    """Refuse dates so far apart that pandas could not subtract them."""
    if (far := (dates < "1850") | (dates > "2140")).any():
        problem = f"{dates[far].iloc[0]:%Y-%m-%d} is over a century away. Correct its year."
        raise HubcoreError(f"{sheet.name}:{far.idxmax()}: {problem}")
    return dates


def _read_weeks(table: InputTable, column: str, year: str | None) -> pd.Series:
    sheet, texts = table.sheet, table.values(column, "character")
    if year is None:
        weeks = {text: read_year_and_week(text) for text in table.distinct(column)}
    else:
        texts = table.values(year, "character") + " week " + texts
        weeks = _with_years(texts.dropna().unique(), sheet)
    for text, week in weeks.items():
        if week is None:
            raise HubcoreError(
                f"{sheet.name}:{(texts == text).idxmax()}: {text!r} is not a week of a year. "
                "Correct it, or remove the row."
            )
    heading = f"{year or ''} {column}"
    ends = week_ends({text: week for text, week in weeks.items() if week}, heading, sheet, texts)
    return pd.to_datetime(texts.map(ends)).dt.as_unit("ns")


def _with_years(texts: Sequence[str], sheet: Sheet) -> dict[str, YearWeek | None]:
    """Return the week that each of "2024 week 45" or "2024-25 week 2" means."""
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
    """Return the week in which a season starts, from its weeks in the order of the file."""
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


def check_far_dates(rows: pd.DataFrame, sheet: Sheet) -> None:
    """Refuse a few dates long after all others, since forecasts would start there. Warn of lesser strays."""
    dates = pd.DatetimeIndex(rows["date"].unique()).sort_values()
    most = min(_MOST_STRAYS, (len(dates) - 1) // 3)
    gaps = np.diff(dates) / np.timedelta64(1, "D")
    if most < 1:
        return
    apart = max(_APART_DAYS, 8 * np.median(gaps))
    late = len(gaps) - most + int(gaps[-most:].argmax())
    if gaps[late] > apart:
        stray = dates[late + 1]
        row = (rows["date"] == stray).idxmax()
        problem = (
            f"{stray:%Y-%m-%d} is {gaps[late]:,.0f} days after the date before it, {dates[late]:%Y-%m-%d}."
        )
        if gaps[late] > max(_FAR_DAYS, apart) or _fills_a_gap_a_year_earlier(rows, stray):
            raise HubcoreError(f"{sheet.name}:{row}: {problem} Correct its year, or remove the row.")
        sheet.warn(f"{problem} Check it.", row)
    early = int(gaps[:most].argmax())
    if gaps[early] > max(_FAR_DAYS / 2, apart):
        stray = dates[early]
        sheet.warn(
            f"{stray:%Y-%m-%d} is {gaps[early]:,.0f} days before the next date, {dates[early + 1]:%Y-%m-%d}. "
            "Check its year.",
            (rows["date"] == stray).idxmax(),
        )


def _fills_a_gap_a_year_earlier(rows: pd.DataFrame, stray: pd.Timestamp) -> bool:
    meant, day = stray - pd.DateOffset(years=1), pd.Timedelta(days=1)
    before, on, after = ((rows["date"] == date).sum() for date in (meant - day, meant, meant + day))
    return "value" in rows and bool(on < min(before, after))


def usual_gaps(rows: pd.DataFrame) -> pd.Series:
    """Return for each location the median number of days from one of its dates to the next."""
    dated = pd.DataFrame({"location": rows.get("location", ""), "date": rows["date"]}).drop_duplicates()
    dated = dated.reset_index(drop=True).sort_values("date")
    return dated.groupby("location")["date"].diff().dt.days.groupby(dated["location"]).median().dropna()


def check_weekdays(rows: pd.DataFrame, file_name: str) -> None:
    """Refuse weekly data that are not all dated by one weekday."""
    weekdays = rows["date"].dt.day_of_week
    if weekdays.nunique() == 1 or not 6 <= usual_gaps(rows).min() <= 8:
        return
    odd = rows["date"][weekdays != weekdays.mode().iloc[0]].sort_index()
    usual = rows["date"][weekdays == weekdays.mode().iloc[0]].iloc[0]
    others = odd.drop_duplicates().iloc[1:].dt.strftime("%Y-%m-%d")
    also = f" Also out of step: {listing(others, 3)}." if len(others) else ""
    raise HubcoreError(
        f"{file_name}:{odd.index[0]}: {odd.iloc[0]:%Y-%m-%d} is a {odd.iloc[0]:%A}, and the other weeks "
        f"are dated by their {usual:%A}.{also} Correct the date, or remove the row."
    )


def step_days(dates: pd.Series) -> int | None:
    """Return 7 if all dates are on one weekday, 1 if not, and None if there is just one date."""
    dates = dates.dropna().drop_duplicates()
    return None if len(dates) == 1 else 7 if dates.dt.day_of_week.nunique() == 1 else 1
