"""Read the cells of a published count or rate, which are not all numbers."""

import re
from dataclasses import dataclass
from typing import Literal

from hubcore.tables.cells.numbers import read_number
from hubcore.tables.cells.text import means_no_value

Form = Literal["number", "flagged", "below", "at most", "hidden", "missing"]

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


@dataclass(frozen=True)
class Measure:
    """What a cell says. ``number`` is still text, since the whole column settles its decimal mark."""

    form: Form
    number: str | None = None
    percent: bool = False


def read_measure(text: str) -> Measure | None:
    """The meaning of a cell; None if it has none as a count, rate or percentage.

    >>> [read_measure(text).form for text in ("1,204", "4.5%", "12*", "<11", "1-4", "*", "NR")]
    ['number', 'number', 'flagged', 'below', 'at most', 'hidden', 'missing']
    """
    if means_no_value(text) or _MISSING.fullmatch(text):
        return Measure("missing")
    if _HIDDEN.fullmatch(text):
        return Measure("hidden")
    unflagged = text.rstrip(_FLAGS + " ")
    number = unflagged.removesuffix("%").rstrip()
    percent = number != unflagged
    form: Form = "number" if unflagged == text else "flagged"
    if bound := _AT_MOST.fullmatch(number):
        form, number = "at most", bound[1] or bound[2]
    elif bound := _BELOW.fullmatch(number):
        form, number = "below", bound[1]
    return Measure(form, number, percent) if read_number(number) else None
