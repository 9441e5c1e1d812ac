"""What the text of a cell means: a gap, a number, a suppressed count or a code.

Each distinct text is read once. A number such as 1.234 is never guessed.
"""

import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Literal

import pyarrow as pa
import pyarrow.compute as pc

from hubcore.tables.sheet import Sheet, settle

_UNTIDY = r"^[ =]|[^ -~]| $"
_INVISIBLE = dict.fromkeys(map(ord, "\0\x1a\u200b\u200e\u200f\ufeff")) | {0xA0: " ", 0x202F: " "}
_QUOTED = re.compile(r'(?:=|\s+)"([^"]*)"\s*')  # a quote after a space, or Excel's ="06"
_NO_VALUE = frozenset({"na", "n/a", "#n/a", "n.a.", "null", "none", "<na>", "nat", "-", "–", "\u2014", "."})
Form = Literal["number", "flagged", "below", "at most", "hidden", "missing"]

MISSING_CODES = tuple(1 - 10**digits for digits in range(3, 10))  # -999, -9999 and so on
_FLAGS = "*†‡§¶^"
_BELOW = re.compile(r"(?:n ?)?(?:<|&lt;|(?:less|fewer) than|under|below) ?(.+)", re.I)
_AT_MOST = re.compile(r"(?:n ?)?(?:<=|≤|=<) ?(.+)|[01] ?(?:-|–|to) ?(\d\d?)", re.I)
_HIDDEN = re.compile(
    rf"[{_FLAGS}]+|[sx]|ds|lne|np|\[[cx]\]|(?:data )?(?:suppr?(?:essed)?\.?|masked|redacted|censored)", re.I
)
_MISSING = re.compile(
    r"-{2,}|\.{2,}|\?|n[rd]|n/[rd]|missing|pending|unknown|unavailable|no data|insufficient data"
    r"|not (?:reported|available|applicable)",
    re.I,
)


def tidy(text: str) -> str:
    """Return a cell's text without padding, invisible characters or a spreadsheet's quotes."""
    quoted = _QUOTED.fullmatch(text)
    return unicodedata.normalize("NFC", quoted[1] if quoted else text).translate(_INVISIBLE).strip()


def tidy_column(column: pa.ChunkedArray, gaps: Sequence[str]) -> pa.ChunkedArray:
    """Return the column without padding and invisible characters; the same object if it has none."""
    distinct = pc.unique(column)
    if not pc.any(pc.match_substring_regex(distinct, _UNTIDY)).as_py():
        return column
    texts = distinct.drop_null().to_pylist()
    tidied = [None if (cell := tidy(text)) in gaps else cell for text in texts]
    return column if tidied == texts else translate(column, texts, tidied, pa.string())


def distinct_texts(column: pa.ChunkedArray) -> list[str]:
    return pc.unique(column).drop_null().to_pylist()


def translate(
    column: pa.ChunkedArray, old: Sequence[str], new: Sequence[Any], arrow_type: pa.DataType
) -> Any:
    """Return the column with each of ``old`` replaced by its partner in ``new``, and all else by null."""
    return pc.take(pa.array(new, arrow_type), pc.index_in(column, pa.array(old, pa.string())))


def means_no_value(text: str) -> bool:
    """Tell whether a cell of a column of numbers or dates is one of the usual marks for a gap."""
    return text.casefold() in _NO_VALUE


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
    """Return the number in plain digits under each decimal mark that fits; empty if it is no number."""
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
    """Return the decimal marks under which every text is a number or a gap."""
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
    """Return the numbers of one column in plain digits. No digit is changed, so nothing is rounded."""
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
        sheet.note(f"Read the numbers of {column}: for example, {respelt[0]!r} is {respelt[1]}.")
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


@dataclass(frozen=True)
class CellMeaning:
    """What a cell says. ``number`` is still text, since the whole column settles its decimal mark."""

    form: Form
    number: str | None = None
    percent: bool = False


def read_measure(text: str) -> CellMeaning | None:
    """Return the meaning of a cell; None if it has none as a count, rate or percentage.

    >>> [read_measure(text).form for text in ("1,204", "4.5%", "12*", "<11", "1-4", "*", "NR")]
    ['number', 'number', 'flagged', 'below', 'at most', 'hidden', 'missing']
    """
    if means_no_value(text) or _MISSING.fullmatch(text):
        return CellMeaning("missing")
    if _HIDDEN.fullmatch(text):
        return CellMeaning("hidden")
    unflagged = text.rstrip(_FLAGS + " ")
    number = unflagged.removesuffix("%").rstrip()
    percent = number != unflagged
    form: Form = "number" if unflagged == text else "flagged"
    if bound := _AT_MOST.fullmatch(number):
        form, number = "at most", bound[1] or bound[2]
    elif bound := _BELOW.fullmatch(number):
        form, number = "below", bound[1]
    return CellMeaning(form, number, percent) if read_number(number) else None


@lru_cache(maxsize=4096)  # the files of a hub repeat the same few codes
def code_key(text: str) -> str:
    """Reduce a code to a key that ignores case, accents, spacing, leading zeros and floating-point noise."""
    if text.isascii() and text.isdigit():
        return text.lstrip("0") or "0"
    if len(meanings := set(read_number(text).values())) == 1:
        number = float(meanings.pop())
        return str(int(number)) if number.is_integer() else f"{number:.7g}"
    plain = unicodedata.normalize("NFKD", text).casefold().replace("\u2019", "'").replace("–", "-")
    return " ".join("".join(c for c in plain if not "\u0300" <= c <= "\u036f").split())


def match_codes(
    texts: Iterable[str], codes: Iterable[str], aliases: Iterable[tuple[str, str]] = ()
) -> Mapping[str, str]:
    """The code that each text stands for, where just one fits. ``aliases`` pairs other names with codes."""
    known = set(codes)
    matched = {text: text for text in texts}
    if known.issuperset(matched):
        return matched
    by_code: dict[str, set[str]] = {}
    by_alias: dict[str, set[str]] = {}
    for code in known:
        by_code.setdefault(code_key(code), set()).add(code)
    for alias, code in aliases:
        by_alias.setdefault(code_key(alias), set()).add(code)
    fits = {
        text: {text} if text in known else by_code.get(code_key(text)) or by_alias.get(code_key(text), set())
        for text in matched
    }
    return {
        text: min(candidates)
        for text, candidates in fits.items()
        if len(candidates) == 1 and candidates <= known
    }
