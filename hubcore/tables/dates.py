"""Read dates and numbered weeks in any common spelling, and never guess which part is the day.

MMWR weeks run from Sunday to Saturday, and ISO weeks from Monday to Sunday. In both, week 1 is the
first with four days in the new year, so they give week 53 to different years.
"""

import datetime as dt
import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress

from hubcore.tables.cells import means_no_value, read_number
from hubcore.tables.sheet import DATE_ORDERS, Sheet, settle

_MONTHS = (
    "january", "february", "march", "april", "may", "june",
    "july", "august", "september", "october", "november", "december",
)  # fmt: skip
_TIME = re.compile(
    r"(?:t|,? )\d{1,2}:\d{2}(?::\d{2}(?:[.,]\d+)?)?(?: ?[ap]m)?(?: ?(?:z|utc|[+-]\d{2}(?::?\d{2})?))?$"
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_PART = r"(\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?"
_PARTS = re.compile(rf"{_PART}[-/.,_ 年]{{1,3}}{_PART}[-/.,_ 月]{{1,3}}{_PART}[.日]?", re.ASCII)
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)|(\d\d?)([a-z]{3})(\d{4})", re.ASCII)
_IN_NAME = re.compile(r"(?<!\d)((?:19|20)\d\d)([-_]?)(\d\d)\2(\d\d)(?!\d)")
_SERIAL = re.compile(r"([3-6]\d{4})(?:[.,]\d+)?", re.ASCII)  # a spreadsheet's day number, 1982 to 2091
_SPAN = re.compile(" (?:-|–|to|through) ")
_SIX_DAYS = dt.timedelta(6)
_SERIAL_ZERO = dt.date(1899, 12, 30)
_WORDS = {"dmy": "day, month, year", "mdy": "month, day, year", "ymd": "year, month, day"}

Readings = dict[str, list[dt.date | None]]
_YEAR = r"(?P<year>(?:19|20)\d\d)"
_WORD = r"(?:(?:mmwr|epi|iso) ?)?(?:weeks?|wk|[ekc]?w)\.? ?"
_NUMBER = r"(?P<week>0?[1-9]|[1-4]\d|5[0-3])"
_YEAR_AND_WEEK = [
    re.compile(pattern, re.A | re.I)
    for pattern in (
        rf"{_YEAR}(?=\d\d$){_NUMBER}",
        rf"{_YEAR}(?:[-/_, ]{{1,3}}|[-/_, ]{{0,3}}{_WORD}){_NUMBER}",
        rf"(?:{_WORD})?{_NUMBER}(?:[-/_, ]{{1,3}}| of ){_YEAR}",
    )
]
_WEEK_ALONE = re.compile(rf"(?:{_WORD})?{_NUMBER}", re.A | re.I)
_SHORT_SEASON = re.compile(r"\d\d[-/–]\d\d", re.A)
_YEAR_OR_SEASON = re.compile(rf"{_YEAR}(?: ?[-/–_] ?(?P<next>(?:19|20)?\d\d))?", re.A)


def read_date(text: str, *, serials: bool = True) -> dict[str, dt.date]:
    """Return the date that a text means under each order of day, month and year; empty if it is no date.

    A spelling that leaves no doubt has the same date under every order. A time of day is ignored,
    and a span of seven days is dated by its last.
    """
    if len(text) > 60:
        return {}
    if len(ends := _SPAN.split(text)) == 2:
        first, last = (read_date(end, serials=False) for end in ends)
        if week := {order: last[order] for order in last if first.get(order) == last[order] - _SIX_DAYS}:
            return week
    text = _WEEKDAY.sub("", _TIME.sub("", unicodedata.normalize("NFKC", text).lower().strip()))
    if serials and (serial := _SERIAL.fullmatch(text)):
        return dict.fromkeys(DATE_ORDERS, _SERIAL_ZERO + dt.timedelta(int(serial[1])))
    found = _PARTS.fullmatch(text) or _COMPACT.fullmatch(text)
    parts = [part for part in found.groups() if part] if found else []
    dates = {order: day for order in DATE_ORDERS if parts and (day := _assemble(parts, order))}
    if not all(part.isdigit() for part in parts) or (parts and len(parts[0]) == 4):
        # 05-Jan-21 is how spreadsheets write the 5th; only a long year may come before a month's name.
        return dict.fromkeys(DATE_ORDERS, next(iter(dates.values()))) if dates else {}
    return dates


def _assemble(parts: Sequence[str], order: str) -> dt.date | None:
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    if not (year.isdigit() and len(year) in (2, 4) and day.isdigit() and len(day) <= 2):
        return None
    named = next((i for i, name in enumerate(_MONTHS, 1) if name.startswith(month)), 0)
    century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
    try:
        date = dt.date(
            century + int(year), int(month) if month.isdigit() and len(month) <= 2 else named, int(day)
        )
    except ValueError:
        return None
    return date if 1700 <= date.year <= 2250 else None


def date_readings(texts: Sequence[str], *, serials: bool = True) -> Readings:
    """Return the texts as dates, under each order that fits them all."""
    readings: Readings = {order: [] for order in DATE_ORDERS}
    for text in texts:
        gap, dates = means_no_value(text), read_date(text, serials=serials)
        readings = {order: reading for order, reading in readings.items() if gap or order in dates}
        if not readings:
            break
        for order, reading in readings.items():
            reading.append(dates.get(order))
    return readings


def parse_dates(
    texts: Sequence[str], column: str, sheet: Sheet, others: Sequence[Readings] = ()
) -> list[dt.date | None]:
    """Return the dates of one column. Where they fit several orders, the file's ``others`` may tell which."""
    readings, stated = date_readings(texts), sheet.dialect.date_order
    if stated:
        readings = {order: reading for order, reading in readings.items() if order == stated}
    if not readings:
        raise _unreadable(texts, column, sheet)
    for other in others:
        readings = {order: reading for order, reading in readings.items() if order in other} or readings
    readings = _without_scattered(readings)
    dates = next(iter(readings.values()))
    for place, text in enumerate(texts):
        meanings = {order: reading[place] for order, reading in readings.items()}
        if len(set(meanings.values())) > 1:
            could = " or ".join(f"{day} ({order})" for order, day in meanings.items())
            problem = f"could be {could}, and no other date tells which. To say, "
            raise sheet.bad_cell(column, text, f"{problem}{settle('date_order ' + '|'.join(meanings))}.")
    if len(readings) == 1:
        sheet.date_order = next(iter(readings))
    if respelt := next(
        ((t, day) for t, day in zip(texts, dates, strict=True) if day and t != str(day)), None
    ):
        sheet.note(f"Read the dates of {column}: for example, {respelt[0]!r} is {respelt[1]}.")
    return dates


def _without_scattered(readings: Readings) -> Readings:
    """Rule out a two-digit year in front where that would turn each step of a day into a year."""
    spans = {
        order: max(days) - min(days)
        for order, reading in readings.items()
        if (days := [d for d in reading if d])
    }
    year_first = spans.pop("ymd", dt.timedelta())
    scattered = any(year_first > 10 * span + dt.timedelta(300) for span in spans.values())
    return {order: reading for order, reading in readings.items() if not (scattered and order == "ymd")}


def _unreadable(texts: Sequence[str], column: str, sheet: Sheet) -> Exception:
    stated = sheet.dialect.date_order
    orders = {stated} if stated else set(DATE_ORDERS)
    for text in texts:
        dates = read_date(text)
        if not means_no_value(text) and not orders & set(dates):
            break
        orders &= set(dates) or orders
    if not dates:
        return sheet.bad_cell(column, text, "is not a date. Write it as YYYY-MM-DD, or remove the row.")
    source = "as was stated" if stated else "like the dates above it"
    return sheet.bad_cell(column, text, f"is not {_WORDS[min(orders)]}, {source}. Write all dates one way.")


def _plain(text: str) -> str:
    """Write a whole number such as 202,445 or 45.0 in plain digits, and leave other text as it is."""
    whole = [number for number in map(float, read_number(text).values()) if number.is_integer()]
    return f"{whole[0]:.0f}" if whole else text


def read_year_and_week(text: str) -> tuple[int, int] | None:
    """Return the year and the number of a week; None for any other text.

    >>> [read_year_and_week(text) for text in ("202445", "2020-W53", "Week 7, 2025", "20247")]
    [(2024, 45), (2020, 53), (2025, 7), None]
    """
    found = next(filter(None, (pattern.fullmatch(_plain(text)) for pattern in _YEAR_AND_WEEK)), None)
    return (int(found["year"]), int(found["week"])) if found else None


def read_week_number(text: str) -> int | None:
    found = _WEEK_ALONE.fullmatch(_plain(text))
    return int(found["week"]) if found else None


def read_years(text: str) -> tuple[int, int] | None:
    """Return the first and last year of a year or a season.

    >>> [read_years(text) for text in ("2024", "2024-25", "2024/2025", "2024-45")]
    [(2024, 2024), (2024, 2025), (2024, 2025), None]
    """
    found = _YEAR_OR_SEASON.fullmatch("20" + text if _SHORT_SEASON.fullmatch(text) else _plain(text))
    if not found:
        return None
    year = int(found["year"])
    if found["next"] is None:
        return year, year
    return (year, year + 1) if str(year + 1).endswith(found["next"]) else None


def week_end(year: int, week: int, system: str) -> dt.date | None:
    """Return the last day of a week of ``mmwr`` or ``iso``; None if that year has no such week.

    >>> week_end(2025, 53, "mmwr"), week_end(2025, 53, "iso")
    (datetime.date(2026, 1, 3), None)
    """
    from epiweeks import Week

    try:
        return Week(year, week, "iso" if system == "iso" else "cdc").enddate()
    except ValueError:
        return None


def dates_in_name(name: str) -> list[tuple[dt.date, str]]:
    """Return each date in the name of a file, with its text.

    >>> [text for _, text in dates_in_name("2025-01-24/ili_20250118_20259999.csv")]
    ['2025-01-24', '20250118']
    """
    dates = []
    for found in _IN_NAME.finditer(name):
        with suppress(ValueError):
            dates.append((dt.date(int(found[1]), int(found[3]), int(found[4])), found[0]))
    return dates
