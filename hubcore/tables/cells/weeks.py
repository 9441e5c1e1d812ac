"""Read numbered weeks, and date each by its last day.

MMWR weeks run from Sunday to Saturday, and ISO weeks from Monday to Sunday. In both, week 1 is the
first with four days in the new year, so they give week 53 to different years.
"""

import datetime as dt
import re

from hubcore.tables.cells.numbers import read_number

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


def _plain(text: str) -> str:
    """A whole number in plain digits, though a spreadsheet wrote 202,445 or 45.0; other text as it is."""
    whole = [number for number in map(float, read_number(text).values()) if number.is_integer()]
    return f"{whole[0]:.0f}" if whole else text


def read_year_and_week(text: str) -> tuple[int, int] | None:
    """
    >>> [read_year_and_week(text) for text in ("202445", "2020-W53", "Week 7, 2025", "20247")]
    [(2024, 45), (2020, 53), (2025, 7), None]
    """
    found = next(filter(None, (pattern.fullmatch(_plain(text)) for pattern in _YEAR_AND_WEEK)), None)
    return (int(found["year"]), int(found["week"])) if found else None


def read_week_number(text: str) -> int | None:
    found = _WEEK_ALONE.fullmatch(_plain(text))
    return int(found["week"]) if found else None


def read_years(text: str) -> tuple[int, int] | None:
    """The first and last year of a year or a season.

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
    """The last day of a week of ``mmwr`` or ``iso``; None if that year has no such week.

    >>> week_end(2025, 53, "mmwr"), week_end(2025, 53, "iso")
    (datetime.date(2026, 1, 3), None)
    """
    from epiweeks import Week

    try:
        return Week(year, week, "iso" if system == "iso" else "cdc").enddate()
    except ValueError:
        return None
