"""Read a column of observed values, and decide what its suppressed cells count as."""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from hubcore.errors import listing
from hubcore.observations.input_table import InputTable
from hubcore.tables.cells import MISSING_CODES, CellMeaning, read_measure, translate
from hubcore.tables.sheet import Sheet
from hubcore.tables.typed_columns import typed

# The text of a cell that is not a plain value, what it means, and whether its column has percent signs.
MARK_COLUMNS = ["mark", "form", "percent"]
_SHORT_CODES = (-1, -9, -99)  # these may be corrections too
_LARGEST_LIMIT = 25  # agencies suppress counts below 5, 11, 16 or 20
_STATED_LIMIT = re.compile(r"(?:<|(?:less|fewer) than|under|below) ?(\d\d?)\b(?! ?(?:%|y|\.\d))", re.I)
_ON_SUPPRESSION = re.compile(r"\*|suppress|mask|redact|censor", re.I)


def read_values(table: InputTable, column: str) -> dict[str, np.ndarray]:
    """Return a column's ``value``, and its ``MARK_COLUMNS`` unless all its cells are plain numbers.

    For a cell such as <11, the value is its limit.
    """
    cells = table.sheet.table[column]
    if cells.type != pa.string() or _is_plain(cells):
        return {"value": table.values(column, "double").to_numpy()}
    measures = {text: read_measure(text) or CellMeaning("number", text) for text in table.distinct(column)}
    _note_spelling(table.sheet, column, measures)
    numbers = replace(table.sheet)
    numbers.set_column(
        column, translate(cells, list(measures), [m.number for m in measures.values()], pa.string())
    )
    forms = {
        text: cell.form for text, cell in measures.items() if cell.form in ("below", "at most", "hidden")
    }
    marks = table.values(column, "character").astype(object)
    return {
        "value": typed(numbers, column, "double").to_numpy(),
        "mark": marks.where(marks.isin(list(forms)), None).to_numpy(),
        "form": marks.map(forms).to_numpy(dtype=object),
        "percent": np.full(len(marks), any(cell.percent for cell in measures.values())),
    }


def _is_plain(cells: pa.ChunkedArray) -> bool:
    with suppress(pa.ArrowInvalid):
        cells.cast(pa.float64())
        return True
    return False


def _note_spelling(sheet: Sheet, column: str, measures: dict[str, CellMeaning]) -> None:
    if any(cell.percent for cell in measures.values()):
        for text, cell in measures.items():
            if cell.form == "number" and not cell.percent and text.strip("0.,"):
                problem = "has no percent sign, and others in it do. Write all percentages one way."
                raise sheet.bad_cell(column, text, problem)
        sheet.note("Read percentages as numbers from 0 to 100: 2.5% is 2.5.")
    for text, cell in measures.items():
        if cell.form == "missing":
            sheet.note(f"Read {text!r} as a missing value.")
        elif cell.form == "flagged":
            sheet.note("Read numbers without their footnote marks.")


def has_percent_signs(rows: pd.DataFrame) -> bool:
    return "percent" in rows and bool(rows["percent"].eq(True).any())


def impute_suppressed(
    rows: pd.DataFrame, sheet: Sheet, *, increments: bool
) -> tuple[pd.DataFrame, np.ndarray]:
    """Return the rows without ``MARK_COLUMNS``, and which of them were suppressed.

    A suppressed cell that is known to be small gets a small count, and any other no value.
    Among ``increments``, -1 is a correction and never a code.
    """
    rows = _with_codes_marked(rows, () if increments else _SHORT_CODES)
    marked = rows["mark"].notna().to_numpy() if "mark" in rows else np.zeros(len(rows), dtype=bool)
    if not marked.any():
        return rows.drop(columns=MARK_COLUMNS, errors="ignore"), marked
    shown = rows["value"].where(~marked)
    counts = not has_percent_signs(rows) and bool((rows["value"].dropna() % 1 == 0).all())
    limits = rows["value"].to_numpy(copy=True)
    hidden = (rows["form"] == "hidden").to_numpy()
    if hidden.any():
        limits[hidden] = _limits_of_hidden(rows, shown, sheet, counts)[hidden]
    stand_ins = np.floor(limits / 2) if counts else limits / 2
    if sheet.dialect.suppressed is not None:
        stand_ins[:] = sheet.dialect.suppressed
    rows = rows.assign(value=np.where(marked, stand_ins, shown))
    _report(rows, marked, sheet)
    return rows.drop(columns=MARK_COLUMNS, errors="ignore"), marked


def _with_codes_marked(rows: pd.DataFrame, short_codes: tuple[int, ...]) -> pd.DataFrame:
    """Mark the numbers that stand for no number, such as -999999."""
    values = rows["value"]
    coded = values.isin(MISSING_CODES)
    negatives = values[(values < 0) & ~coded]
    if negatives.nunique() == 1 and negatives.iloc[0] in short_codes and len(negatives) > 2:
        coded |= values == negatives.iloc[0]
    nines = (-values).isin(MISSING_CODES[1:])
    coded |= nines & (values > 100 * max(values[~nines].max(), 1))
    if not coded.any():
        return rows
    return rows.assign(
        mark=np.where(coded, values.map("{:.0f}".format), rows.get("mark")),
        form=np.where(coded, "code", rows.get("form")),
        value=values.where(~coded),
    )


def _limits_of_hidden(rows: pd.DataFrame, shown: pd.Series, sheet: Sheet, counts: bool) -> np.ndarray:
    """Return for each row the limit below which a mark such as * would lie; NaN if nothing tells."""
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
