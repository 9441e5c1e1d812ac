"""Read a column of observed values, and decide what its suppressed cells count as."""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from hubcore.errors import listing
from hubcore.importing.source import Source
from hubcore.tables.cells import Measure, read_measure, translate
from hubcore.tables.sheet import Sheet
from hubcore.tables.typed_columns import typed

MARK_COLUMNS = ("mark", "form")  # the text of a cell that is not a plain value, and what it means
_CODES = tuple(1 - 10**digits for digits in range(3, 10))  # -999, -9999 and so on
_SHORT_CODES = (-1, -9, -99)  # these may be corrections too
_LARGEST_LIMIT = 25  # agencies suppress counts below 5, 11, 16 or 20
_STATED_LIMIT = re.compile(r"(?:<|(?:less|fewer) than|under|below) ?(\d\d?)\b(?! ?(?:%|y|\.\d))", re.I)
_ON_SUPPRESSION = re.compile(r"\*|suppress|mask|redact|censor", re.I)


def read_values(source: Source, column: str) -> pd.DataFrame:
    """A column as ``value``, ``mark`` and ``form``. For a cell such as <11, the value is its limit."""
    sheet = source.sheet
    cells = sheet.table[column]
    if cells.type != pa.string() or _is_plain(cells):
        return pd.DataFrame({"value": source.values(column, "double"), "mark": None, "form": None})
    texts = source.distinct(column)
    measures = [read_measure(text) or Measure("number", text) for text in texts]
    _note_spelling(source, column, dict(zip(texts, measures, strict=True)))
    numbers = replace(sheet)
    numbers.set_column(column, translate(cells, texts, [cell.number for cell in measures], pa.string()))
    forms = {
        text: cell.form
        for text, cell in zip(texts, measures, strict=True)
        if cell.form in ("below", "at most", "hidden")
    }
    marks = source.values(column, "character").astype(object)
    return pd.DataFrame(
        {
            "value": typed(numbers, column, "double").to_numpy(),
            "mark": marks.where(marks.isin(list(forms)), None),
            "form": marks.map(forms).astype(object),
        }
    )


def _is_plain(cells: pa.ChunkedArray) -> bool:
    with suppress(pa.ArrowInvalid):
        cells.cast(pa.float64())
        return True
    return False


def _note_spelling(source: Source, column: str, measures: dict[str, Measure]) -> None:
    sheet = source.sheet
    if any(cell.percent for cell in measures.values()):
        for text, cell in measures.items():
            if cell.form == "number" and not cell.percent and text.strip("0.,"):
                problem = "has no percent sign, and others in it do. Write all percentages one way."
                raise sheet.bad_cell(column, text, problem)
        source.percentages = True
        sheet.note("Read percentages as numbers from 0 to 100: 2.5% is 2.5.")
    for text, cell in measures.items():
        if cell.form == "missing":
            sheet.note(f"Read {text!r} as a missing value.")
        elif cell.form == "flagged":
            sheet.note("Read numbers without their footnote marks.")


def with_stand_ins(rows: pd.DataFrame, source: Source) -> pd.DataFrame:
    """The rows with a small count for each suppressed cell that is known to be small, else a gap."""
    sheet = source.sheet
    rows = _with_codes_marked(rows)
    marked = rows["mark"].notna().to_numpy()
    if not marked.any():
        return rows.drop(columns=list(MARK_COLUMNS))
    shown = rows["value"].where(~marked)
    counts = not source.percentages and bool((rows["value"].dropna() % 1 == 0).all())
    limits = rows["value"].to_numpy(copy=True)
    hidden = (rows["form"] == "hidden").to_numpy()
    if hidden.any():
        limits[hidden] = _limits_of_hidden(rows, shown, sheet, counts)[hidden]
    stand_ins = np.floor(limits / 2) if counts else limits / 2
    if sheet.dialect.suppressed is not None:
        stand_ins[:] = sheet.dialect.suppressed
    rows = rows.assign(value=np.where(marked, stand_ins, shown))
    _report(rows, marked, sheet)
    source.suppressed = rows[marked].drop(columns=list(MARK_COLUMNS))
    return rows.drop(columns=list(MARK_COLUMNS))


def _with_codes_marked(rows: pd.DataFrame) -> pd.DataFrame:
    """Mark the numbers that stand for no number, such as -999999."""
    values = rows["value"]
    coded = values.isin(_CODES)
    negatives = values[(values < 0) & ~coded]
    if negatives.nunique() == 1 and negatives.iloc[0] in _SHORT_CODES and len(negatives) > 2:
        coded |= values == negatives.iloc[0]
    nines = (-values).isin(_CODES[1:])
    coded |= nines & (values > 100 * max(values[~nines].max(), 1))
    if not coded.any():
        return rows
    return rows.assign(
        mark=np.where(coded, values.map("{:.0f}".format), rows["mark"]),
        form=np.where(coded, "code", rows["form"]),
        value=values.where(~coded),
    )


def _limits_of_hidden(rows: pd.DataFrame, shown: pd.Series, sheet: Sheet, counts: bool) -> np.ndarray:
    """For each row, the limit below which a mark such as * there would lie; NaN if nothing tells."""
    remarks = " ".join(remark for remark in sheet.remarks if _ON_SUPPRESSION.search(remark))
    if counts and (stated := _STATED_LIMIT.search(remarks)):
        return np.full(len(rows), float(stated[1]))
    # A file that shows no count from 1 to 10 hides them. Amid large counts, though, a mark is a gap.
    smallest = shown[shown > 0].min()
    if not counts or not 2 < smallest <= _LARGEST_LIMIT:
        return np.full(len(rows), np.nan)
    in_time = rows.assign(value=shown).reset_index(drop=True).sort_values("date", kind="stable")
    series = in_time.groupby(in_time.get("location", np.zeros(len(rows))))["value"]
    neighbour = np.fmin(series.ffill(), series.bfill()).sort_index()
    return np.where(neighbour <= 3 * smallest, smallest, np.nan)


def _report(rows: pd.DataFrame, marked: np.ndarray, sheet: Sheet) -> None:
    groups = rows[marked].groupby(["mark", "value"], dropna=False, sort=False)
    readings = [
        f"{len(cells):,} of {mark!r} as {'missing' if np.isnan(value) else format(value, 'g')}"
        for (mark, value), cells in groups
    ]
    text = f"Read suppressed cells: {listing(readings, 4)}."
    if "location" in rows:
        shown_somewhere = set(rows["location"][~marked & rows["value"].notna()])
        if throughout := [name for name in rows["location"][marked].unique() if name not in shown_somewhere]:
            text += f" Every value of {listing(throughout)} is suppressed."
    if sheet.dialect.suppressed is None and rows["form"].isin(["hidden", "code"]).any():
        first = rows.index[rows["form"].isin(["hidden", "code"])].min()
        sheet.warn(f"{text} To count them as another number, give --suppressed NUMBER.", first)
    sheet.note(text)
