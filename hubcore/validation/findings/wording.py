"""Help in wording findings: quoting cells, folding repeats, and guessing what was meant."""

import datetime as dt
import difflib
import math
import shlex
from collections.abc import Callable, Collection, Iterator

import numpy as np

from hubcore.errors import listing
from hubcore.hub.config.parser import ISO_DATE
from hubcore.plugin.evaluation_kinds import Finding
from hubcore.tables.types import cell_text
from hubcore.validation.findings.results import MORE_ROWS

EXAMPLES = 3
REPAIR = "`hubcore fix FILE` writes a corrected copy."


def with_path(fix: str, path: str) -> str:
    """Complete the pointer to ``hubcore fix``, or drop it for files that it does not repair."""
    other = path.startswith(("target-data/", "model-metadata/"))
    repair = "" if other else REPAIR.replace("FILE", shlex.quote(path))
    return fix.replace(REPAIR, repair).strip()


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def clipped(text: str, most: int = 60) -> str:
    return text if len(text) <= most else f"{text[:most]}..."


def plain(cell: str | None) -> str:
    return "NA" if cell is None else clipped(cell)


def quoted(cell: str | None) -> str:
    return "NA" if cell is None else repr(clipped(cell))


def number(value: float) -> str:
    return "NaN" if math.isnan(value) else str(cell_text(float(value)))


def as_number(cell: str | None) -> float:
    try:
        return math.nan if cell is None else float(cell)
    except ValueError:
        return math.nan


def folded(
    rows: np.ndarray, labels: np.ndarray, describe: Callable[[int], tuple[str, str]], noun: str = "row"
) -> Iterator[Finding]:
    """A finding for each of the first few labels, worded by ``describe(row)``, and one for all the rest."""
    for _ in range(EXAMPLES):
        if not len(rows):
            return
        first = int(rows.argmin())
        same = labels == labels[first]
        yield Finding(*describe(int(rows[first])), rows=rows[same])
        rows, labels = rows[~same], labels[~same]
    if len(rows):
        problem = f"And {counted(len(np.unique(labels)), f'more {noun}')} like this."
        yield Finding(problem, rows=rows, code=MORE_ROWS if noun == "row" else "")


def suggestion(cell: str | None, allowed: Collection[str | None]) -> str:
    """How to turn a cell into one of the allowed values."""
    texts = [text for text in allowed if text is not None]
    if not texts:
        return "Leave the cell empty, or write NA."
    choices = f"Allowed: {listing(map(plain, allowed), 6)}."
    if cell is None or len(cell) > 200:
        return choices
    bare = cell.strip()
    if bare in ("NA", "", "nan", "NaN", "None", "null") and None in allowed:
        return "Make the cell null: empty or NA in CSV, a true null in parquet."
    for text in texts:
        if text == bare:
            return f"Write {text!r}, without the spaces. {REPAIR}"
        if text.casefold() == bare.casefold():
            return f"Write {text!r}: letter case counts. {REPAIR}"
    return _numeric_suggestion(bare, texts) or _nearest_text(bare, texts) + choices


def _numeric_suggestion(cell: str, texts: list[str]) -> str:
    value = as_number(cell.replace(",", "."))
    numbers = {text: as_number(text) for text in texts if math.isfinite(as_number(text))}
    if not numbers or not math.isfinite(value):
        return ""
    nearest = min(numbers, key=lambda text: abs(numbers[text] - value))
    if "," in cell and numbers[nearest] == value:
        return f"Write {nearest!r}, with a decimal point. {REPAIR}"
    if cell.isdigit() and nearest == cell.zfill(len(nearest)):
        return f"Write {nearest!r}: the leading zero was lost, as when codes are read as numbers. {REPAIR}"
    if numbers[nearest] == value:
        return f"Write {nearest!r}: cells are compared as text. {REPAIR}"
    if math.isclose(numbers[nearest], value, rel_tol=1e-7):
        return f"Write {nearest!r}: this is floating-point noise, from arithmetic or float32. {REPAIR}"
    return f"The nearest allowed value is {nearest!r}. Allowed: {listing(texts, 6)}."


def _nearest_text(cell: str, texts: list[str]) -> str:
    day = as_day(cell)
    days = {text: as_day(text) for text in texts if not math.isnan(day) and not math.isnan(as_day(text))}
    if days:
        nearest = [min(days, key=lambda text: abs(days[text] - day))]
    else:
        nearest = difflib.get_close_matches(cell, texts, n=1)
    return f"The nearest allowed value is {nearest[0]!r}. " if nearest else ""


def as_day(cell: str | None) -> float:
    """The number of the day that an ISO date names, or NaN."""
    try:
        is_iso = cell is not None and ISO_DATE.fullmatch(cell) and cell.isascii()
        return dt.date.fromisoformat(str(cell)).toordinal() if is_iso else math.nan
    except ValueError:
        return math.nan
