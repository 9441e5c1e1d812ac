"""Take out what stands in a spreadsheet without being an observation: footnotes, totals, repeated headers."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from hubcore.errors import listing
from hubcore.observations.date_columns import holds_weeks
from hubcore.observations.headings import YEAR, is_calendar, is_total, words
from hubcore.observations.input_table import InputTable, mostly
from hubcore.observations.vintages import latest_rows
from hubcore.tables.cells import read_measure
from hubcore.tables.dates import read_date, read_week_number, read_year_and_week, read_years
from hubcore.tables.sheet import Sheet


def tidied(table: InputTable) -> InputTable:
    """Return the table without footnotes and repeated headers, and with any columns of years stacked."""
    return _with_years_stacked(_without_repeated_headers(_without_footnotes(table)))


def _without_footnotes(table: InputTable) -> InputTable:
    """Drop the last rows if they hold only prose, as a spreadsheet keeps its footnotes in the grid."""
    sheet = table.sheet
    end = sheet.table.num_rows
    while end > 1 and _is_footnote(_filled_cells(sheet, end - 1), sheet.table.num_columns):
        end -= 1
    for row in range(end, sheet.table.num_rows):
        sheet.skip_footnote(" ".join(_filled_cells(sheet, row)))
    return table.with_rows(np.arange(sheet.table.num_rows) < end)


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


def _without_repeated_headers(table: InputTable) -> InputTable:
    """Drop the headers of exports that were pasted below the first."""
    sheet = table.sheet
    if any(column.type != pa.string() for column in sheet.table.columns):
        return table
    repeated = np.all([table.values(name, "character") == name for name in table.names[:2]], axis=0)
    if repeated.all() or not repeated.any():
        return table
    sheet.note(f"Skipped the header where it is repeated, in row {listing(sheet.row_numbers[repeated], 3)}.")
    return table.with_rows(~repeated)


def _with_years_stacked(table: InputTable) -> InputTable:
    """Make a long table of one that has a row for each week number and a column for each year or season."""
    sheet = table.sheet
    years = [name for name in table.free if read_years(name)]
    others = [name for name in sheet.table.column_names if name not in years]
    numbered = [
        name
        for name in others
        if years and holds_weeks(table, name) and mostly(read_week_number, table.distinct(name))
    ]
    if not numbered or any(words(name) & YEAR for name in others):
        return table
    parts, row_numbers = [], []
    for name in years:
        cells = sheet.table[name].cast(pa.string())
        filled = cells.is_valid().to_numpy()  # week 53, and weeks to come, are empty
        part = sheet.table.select(others).append_column("Year", pa.repeat(name, len(cells)))
        parts.append(part.append_column("Value", cells).filter(filled))
        row_numbers.append(sheet.row_numbers[filled])
    sheet.note(f"The table has a column for each year or season: {listing(years, 3)}.")
    return table.with_cells(pa.concat_tables(parts), np.concatenate(row_numbers))


def without_total_rows(table: InputTable, period: str) -> InputTable:
    """Drop the rows that sum up over time: in place of a date or week they have a label, or nothing."""
    sheet = table.sheet
    undated = sheet.table[period].is_null().to_numpy()
    totals = np.zeros(len(undated), dtype=bool)
    for name in (period, *filter(is_calendar, table.free)):
        labels = list(filter(_is_summary, table.distinct(name)))
        if 0 < len(labels) < len(table.distinct(name)):
            totals |= table.values(name, "character").isin(labels).to_numpy()
    if undated.any():
        blank = table.with_rows(undated)
        for name in (name for name in blank.names if blank.sheet.table[name].type == pa.string()):
            labels = list(filter(_is_summary, blank.distinct(name)))
            totals[undated] |= blank.values(name, "character").isin(labels).to_numpy()
    totals[-1] |= undated[-1] and _last_row_is_the_sum(table)
    if totals.all() or not totals.any():
        return table
    sheet.note(f"Left out the totals in row {listing(sheet.row_numbers[totals], 3)}.")
    return table.with_rows(~totals)


def _is_summary(label: str) -> bool:
    return is_total(label) or label.lower().rstrip(":") in ("average", "mean", "median", "max", "maximum")


def _last_row_is_the_sum(table: InputTable) -> bool:
    columns = (table.values(name, "character").str.replace(",", "") for name in table.free)
    numbers = [pd.to_numeric(cells, errors="coerce") for cells in columns if pd.notna(cells.iloc[-1])]
    return len(table.sheet.row_numbers) > 3 and all(
        np.isclose(n.iloc[-1], n.iloc[:-1].sum()) for n in numbers
    )


def note_total_location(rows: pd.DataFrame, sheet: Sheet) -> None:
    """Say so if one location is the sum of the others, or is named like one."""
    table = latest_rows(rows, ["date", "location"]).pivot(index="date", columns="location", values="value")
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
