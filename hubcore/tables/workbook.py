"""Read the table of an xlsx workbook."""

import io
import re
import warnings
import zipfile
from collections.abc import Collection
from typing import Any

import numpy as np
import pyarrow as pa

from hubcore.errors import HubcoreError, listing, log, unknown
from hubcore.tables.delimited import column_names, find_header
from hubcore.tables.files import MAX_WORKBOOK_BYTES, MAX_WORKBOOK_CELLS, check_shape
from hubcore.tables.sheet import Sheet
from hubcore.tables.types import cell_text

_EXCEL_ROWS = 1 << 20
_GROUPED_BY_A_POINT = re.compile(r"\s*-?[1-9]\d{0,2}\.\d{3}\s*")
# Scripts write formulas without their results. A result that is an empty text has t="str".
_UNCOMPUTED = re.compile(rb'<c r="(\w{2,10})"(?: s="\d{1,9}")?><f>[^<]*</f>(?:<v ?/>|<v></v>)?</c>')


def read_workbook(data: bytes, sheet: Sheet, expected: Collection[str]) -> None:
    """Fill the sheet with the cells as text; numbers and dates are spelt so that they cannot be misread."""
    try:
        pages = _pages(data, sheet)
    except (HubcoreError, MemoryError):
        raise
    except Exception as error:  # openpyxl lets through whatever a damaged part raises
        raise HubcoreError(
            f"{sheet.name}: is not a readable xlsx workbook ({error}). Save it again, or as CSV."
        ) from error
    title = _choose(pages, sheet, expected)
    rows = pages[title]
    sheet.note(f"Read the sheet {title!r} of a workbook.")
    position, _ = find_header(rows, expected)
    names, body = column_names(rows, position, sheet), rows[position + 1 :]
    width = max(map(len, rows))
    check_shape(sheet.name, len(body), width)
    columns = [
        pa.array([row[i] if i < len(row) and row[i] not in sheet.gaps else None for row in body], pa.string())
        for i in range(width)
    ]
    sheet.table = pa.table(columns, names=(names + [""] * width)[:width])
    sheet.row_numbers = np.arange(len(body)) + position + 2


def _pages(data: bytes, sheet: Sheet) -> dict[str, list[list[str]]]:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_WORKBOOK_BYTES:
            raise _too_large(sheet, f"{MAX_WORKBOOK_BYTES >> 20} MiB unpacked")
        parts = (archive.read(name) for name in archive.namelist() if name.startswith("xl/worksheets/"))
        if formula := next(filter(None, map(_UNCOMPUTED.search, parts)), None):
            log.warning(
                f"{sheet.name}: formulas such as the one in {formula[1].decode()} were never computed, and "
                "count as empty. Open the workbook in a spreadsheet program and save it again."
            )
    wanted, pages, cells = sheet.dialect.sheet, {}, 0
    with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which we do not read
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
        if wanted is not None and wanted not in book.sheetnames:
            raise unknown(f"sheet of {sheet.name}", wanted, book.sheetnames)
        for page in book.worksheets:
            if page.title == wanted or (wanted is None and page.sheet_state == "visible"):
                page.reset_dimensions()  # the stated ones may be wrong
                rows: list[list[str]] = []
                for row in page.iter_rows(values_only=True):
                    cells += len(row)
                    if cells > MAX_WORKBOOK_CELLS or len(rows) >= _EXCEL_ROWS:
                        raise _too_large(sheet, f"{MAX_WORKBOOK_CELLS:,} cells or {_EXCEL_ROWS:,} rows")
                    rows.append(["" if cell is None else _text(cell, sheet) for cell in row])
                pages[page.title] = rows
    return pages


def _too_large(sheet: Sheet, limit: str) -> HubcoreError:
    return HubcoreError(f"{sheet.name}: is over the limit of {limit} for a workbook. Save it as CSV.")


def _text(cell: Any, sheet: Sheet) -> str:
    if isinstance(cell, str) and _GROUPED_BY_A_POINT.fullmatch(cell):
        sheet.doubtful_points = True
    text = cell_text(cell) or ""
    return text.replace(".", sheet.dialect.decimal or ".") if isinstance(cell, float) else text


def _choose(pages: dict[str, list[list[str]]], sheet: Sheet, expected: Collection[str]) -> str:
    """Return the one sheet that holds a table with the most expected names."""
    if not pages:
        raise HubcoreError(f"{sheet.name}: has no visible sheet. Name one with --sheet.")
    fitness = {
        title: (sum(sum(map(bool, row)) > 1 for row in rows) > 1, find_header(rows, expected)[1])
        for title, rows in pages.items()
    }
    best = [title for title in pages if fitness[title] == max(fitness.values())]
    if len(best) > 1:
        raise HubcoreError(
            f"{sheet.name}: the sheets {listing(best)} could each hold the table. "
            "Name one with --sheet, or keep only one."
        )
    return best[0]
