"""Totals and footnotes, which stand in a table without being observations of a place on a date."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from hubcore.errors import listing
from hubcore.importing.source import Source
from hubcore.observations.exports.headings import is_calendar, is_total
from hubcore.tables.cells import read_measure
from hubcore.tables.dates import read_date, read_year_and_week
from hubcore.tables.sheet import Sheet


def drop_footnotes(source: Source) -> None:
    """Drop the last rows if they hold only prose, as a spreadsheet keeps its footnotes in the grid."""
    sheet = source.sheet
    end = sheet.table.num_rows
    while end > 1 and _is_footnote(cells := _filled_cells(sheet, end - 1), sheet.table.num_columns):
        end -= 1
    for row in range(end, sheet.table.num_rows):
        cells = _filled_cells(sheet, row)
        sheet.skip_footnote(" ".join(cells))
    sheet.keep_rows(np.arange(sheet.table.num_rows) < end)


def _filled_cells(sheet: Sheet, row: int) -> list[str]:
    return [str(cell) for cell in sheet.table.slice(row, 1).to_pylist()[0].values() if cell is not None]


def _is_footnote(cells: Sequence[str], width: int) -> bool:
    if len(cells) > 2 or any(read_date(cell) or read_year_and_week(cell) for cell in cells):
        return False
    prose = [cell for cell in cells if read_measure(cell) is None]
    if len(cells) == 1:
        return width > 1 and not cells[0][0].isdigit() and (" " in cells[0] or not prose or ":" in cells[0])
    # A key, such as "*" beside "Fewer than 11", or a sentence that a comma has split.
    return bool(prose) and " " in prose[-1] and not any(cell.isdigit() for cell in cells)


def drop_total_rows(source: Source, period: str) -> None:
    """Drop the rows that sum up over time: in place of a date or week they have a label, or nothing."""
    sheet = source.sheet
    texts = source.values(period, "character")
    totals = np.zeros(len(texts), dtype=bool)
    for name in (period, *(name for name in source.free if is_calendar(name))):
        labels = list(filter(_is_summary, source.distinct(name)))
        if 0 < len(labels) < len(source.distinct(name)):
            totals |= source.values(name, "character").isin(labels).to_numpy()
    for row in np.flatnonzero(texts.isna()).tolist():
        totals[row] = any(map(_is_summary, _filled_cells(sheet, row)))
    totals[-1] |= pd.isna(texts.iloc[-1]) and _last_row_is_the_sum(source)
    if totals.any() and not totals.all():
        sheet.note(f"Left out the totals in row {listing(sheet.row_numbers[totals], 3)}.")
        sheet.keep_rows(~totals)


def _is_summary(label: str) -> bool:
    return is_total(label) or label.lower().rstrip(":") in ("average", "mean", "median", "max", "maximum")


def _last_row_is_the_sum(source: Source) -> bool:
    columns = (source.values(name, "character").str.replace(",", "") for name in source.free)
    numbers = [pd.to_numeric(cells, errors="coerce") for cells in columns if pd.notna(cells.iloc[-1])]
    return len(source.sheet.row_numbers) > 3 and all(
        np.isclose(n.iloc[-1], n.iloc[:-1].sum()) for n in numbers
    )


def drop_repeated_headers(source: Source) -> None:
    """Exports that were pasted one below another repeat their header."""
    sheet = source.sheet
    if all(column.type == pa.string() for column in sheet.table.columns):
        first_two = sheet.table.column_names[:2]
        repeated = np.all([source.values(name, "character") == name for name in first_two], axis=0)
        if repeated.any() and not repeated.all():
            sheet.note(
                f"Skipped the header where it is repeated, in row {listing(sheet.row_numbers[repeated], 3)}."
            )
            sheet.keep_rows(~repeated)


def note_total_location(rows: pd.DataFrame, sheet: Sheet) -> None:
    """Say so if one location is the sum of the others, or is named like one."""
    table = rows.drop_duplicates(["date", "location"], keep="last").pivot(
        index="date", columns="location", values="value"
    )
    if table.shape[1] < 3:
        return
    largest = table.sum().idxmax()
    others = table.drop(columns=largest).sum(axis=1)
    adds_up = np.isclose(table[largest], others)[table[largest] > 0]
    if len(adds_up) > 2 and adds_up.mean() > 0.9:
        sheet.note(f"{largest!r} is the sum of the other locations. It is kept as a location of its own.")
    elif is_total(largest):
        sheet.note(
            f"{largest!r} looks like a total, though not the exact sum of the other locations. "
            "It is kept as a location of its own."
        )
