"""Read numbers with any decimal mark and grouping, and never guess what 1.234 means."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence

from hubcore.tables.cells.text import means_no_value
from hubcore.tables.sheet import Sheet, settle


def _pattern(mark: str, group: str) -> re.Pattern[str]:
    grouped = (
        rf"[1-9]\d{{0,2}}(?:[{group} '\u2019]\d{{3}})+|[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}}"  # or lakhs
    )
    return re.compile(rf"[-+]?(?:(?:{grouped}|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[-+]?\d+)?", re.A | re.I)


_SPELLINGS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_SPECIAL = re.compile(r"[-+]?(?:inf|infinity|nan)", re.A | re.I)
_NEGATIVE = re.compile(r"\((.+)\)|(.+)-")
_MARK_NAMES = {".": "point", ",": "comma"}


def read_number(text: str) -> dict[str, str]:
    """The number in plain digits under each decimal mark that fits; empty if it is no number."""
    if not text.isascii():
        # NFKC would also turn a footnote mark such as ² into a digit.
        wide = (
            unicodedata.normalize("NFKC", c) if "\uff00" < c < "\uff5f" or c.isspace() else c for c in text
        )
        text = "".join(wide).replace("−", "-")
    if _SPECIAL.fullmatch(text):
        return dict.fromkeys(_SPELLINGS, text)
    if negative := _NEGATIVE.fullmatch(text):
        text = "-" + (negative[1] or negative[2])
    return {
        mark: re.sub(rf"[^-+\deE{mark}]", "", text.removeprefix("+")).replace(",", ".")
        for mark, pattern in _SPELLINGS.items()
        if len(text) < 400 and pattern.fullmatch(text)
    }


def fitting_marks(texts: Iterable[str]) -> set[str]:
    """The decimal marks under which every text is a number or a gap."""
    marks = set(_SPELLINGS)
    for text in texts:
        if not means_no_value(text):
            marks &= set(read_number(text))
            if not marks:
                break
    return marks


def parse_numbers(
    texts: Sequence[str], column: str, sheet: Sheet, marks_elsewhere: Callable[[], set[str]]
) -> list[str | None]:
    """The numbers of one column in plain digits. No digit is changed, so nothing is rounded."""
    stated = sheet.dialect.decimal
    marks = {stated} if stated else set(_SPELLINGS)
    readings = [{} if means_no_value(text) else read_number(text) for text in texts]
    for text, reading in zip(texts, readings, strict=True):
        if not reading and not means_no_value(text):
            raise sheet.bad_cell(column, text, "is not a number. Correct it, or leave the cell empty.")
        if reading and not marks & set(reading):
            source = "as was stated" if stated else "as the numbers above it do"
            problem = (
                f"does not use the decimal {_MARK_NAMES[min(marks)]}, {source}. Write all numbers one way."
            )
            raise sheet.bad_cell(column, text, problem)
        marks &= set(reading) or marks
    mark = max(marks)  # the point, if both fit
    doubtful = next(
        (t for t, reading in zip(texts, readings, strict=True) if len(set(reading.values())) > 1), None
    )
    if len(marks) > 1 and doubtful is not None:
        mark = _settle_mark(doubtful, column, sheet, marks_elsewhere())
    plain = [reading.get(mark) for reading in readings]
    if respelt := next(((t, new) for t, new in zip(texts, plain, strict=True) if new and t != new), None):
        sheet.note(f"Read the numbers of {column} so: {respelt[0]!r} is {respelt[1]}.")
    if gaps := [text for text, new in zip(texts, plain, strict=True) if new is None]:
        sheet.note(f"Read {gaps[0]!r} in {column} as a missing value.")
    return plain


def _settle_mark(text: str, column: str, sheet: Sheet, elsewhere: set[str]) -> str:
    if len(elsewhere) == 1:
        return min(elsewhere)
    meanings = read_number(text)
    if sheet.doubtful_points or ("," in text and not sheet.may_assume):
        could = f"could be {meanings['.']} or {meanings[',']}, and no other number tells which. To say, "
        raise sheet.bad_cell(column, text, could + settle("decimal '.' or ','") + ".")
    if "," in text:
        sheet.assume(f"Took the commas in {column} to group thousands.", "decimal ','")
    return "."
