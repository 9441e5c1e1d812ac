"""Help in wording findings: quoting cells, folding repeats, and guessing what was meant."""

import datetime as dt
import difflib
import math
import shlex
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import lru_cache

import numpy as np
import yaml

from hubcore.errors import counted, listing
from hubcore.hub.config.parser import ISO_DATE
from hubcore.plugin.evaluation_kinds import Finding
from hubcore.submissions.table import as_float, clipped
from hubcore.tables.documents import blank_comments, decode_text
from hubcore.tables.files import MAX_YAML_BYTES
from hubcore.tables.types import cell_text

Place = Sequence[str | int]

EXAMPLES = 3
# Codes of findings that are narrower than the name of their check.
EXTRA_DATE = "extra_date"  # a time series has a date that no round lists
MORE_ROWS = "more_rows"  # the count of the faulty rows that follow the examples
REPAIR = "`hubcore fix FILE` writes a corrected copy."


def with_path(fix: str, path: str) -> str:
    """Complete the pointer to ``hubcore fix``, or drop it for files that it does not repair."""
    other = path.startswith(("target-data/", "model-metadata/"))
    repair = "" if other else REPAIR.replace("FILE", shlex.quote(path))
    return fix.replace(REPAIR, repair).strip()


def plain(cell: str | None) -> str:
    return "NA" if cell is None else clipped(cell)


def quoted(cell: str | None) -> str:
    return "NA" if cell is None else repr(clipped(cell))


def number(value: float) -> str:
    return "NaN" if math.isnan(value) else str(cell_text(float(value)))


def folded(
    rows: np.ndarray, labels: np.ndarray, describe: Callable[[int], tuple[str, str]], noun: str = "row"
) -> Iterator[Finding]:
    """Yield a finding for each of the first few labels, worded by ``describe``, and one for the rest."""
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
    """Say how to turn a cell into one of the allowed values."""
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
    value = as_float(cell.replace(",", "."))
    numbers = {text: as_float(text) for text in texts if math.isfinite(as_float(text))}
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
    """Return the number of the day that an ISO date names, or NaN."""
    try:
        is_iso = cell is not None and ISO_DATE.fullmatch(cell) and cell.isascii()
        return dt.date.fromisoformat(str(cell)).toordinal() if is_iso else math.nan
    except ValueError:
        return math.nan


def place_text(place: Place) -> str:
    """Write a place in a document, as in ``rounds[0].model_tasks[1]``."""
    return "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in place).removeprefix(".")


@lru_cache(maxsize=1)
def _tree(data: bytes) -> yaml.Node | None:
    try:
        text = decode_text(data).replace("\t", " ")  # JSON is YAML, but for its tabs and comments
        text = blank_comments(text) if text.lstrip().startswith(("{", "/")) else text
        return yaml.compose(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
    except yaml.YAMLError:
        return None


def line_of(data: bytes, place: Place) -> int | None:
    """Return the line of the deepest part of ``place`` that a JSON or YAML document has."""
    node = _tree(data) if len(data) <= MAX_YAML_BYTES else None
    line = None
    for step in place:
        if isinstance(node, yaml.MappingNode):
            key, node = next((pair for pair in node.value[::-1] if pair[0].value == step), (None, None))
        elif isinstance(node, yaml.SequenceNode) and isinstance(step, int):
            key = node = node.value[step]
        else:
            break
        line = key.start_mark.line + 1 if key else line
    return line
