"""Print a DataFrame as a table, CSV or JSON."""

from __future__ import annotations

import json
import math
import statistics
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from hubcore.errors import printable
from hubcore.tables.guarded_csv import as_csv

if TYPE_CHECKING:
    import pandas as pd

_OUTLIER_RATIO = 100  # to the median of a column
_LONGEST_NUMBER = 1e12


def show(table: pd.DataFrame, form: str | None = None, out: Path | None = None) -> None:
    """Write the table to ``out``, or else to standard output."""
    if form is None:
        form = out.suffix[1:] if out and out.suffix in (".csv", ".json") else "table"
    emit({"table": as_text, "csv": as_csv, "json": as_json}[form](table), out)


def emit(text: str, out: Path | None = None) -> None:
    from hubcore.tables.files import write_atomic

    if out is None:
        click.echo(text, nl=False)
    elif out.exists() and not out.is_file():  # a pipe or a device must be written to, never replaced
        out.write_bytes(text.encode())
    else:
        write_atomic(out.resolve() if out.is_symlink() else out, text.encode())


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Rows as JSON values: dates as text, a missing value as null, infinity as the text Inf."""
    columns = {str(name): [_json_value(cell) for cell in _cells(column)] for name, column in table.items()}
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def as_json(table: pd.DataFrame) -> str:
    return json.dumps(records(table), indent=1, default=str) + "\n"


def _json_value(cell: Any) -> Any:
    if isinstance(cell, float) and math.isinf(cell):
        return "Inf" if cell > 0 else "-Inf"
    return cell


def _cells(column: pd.Series) -> list[Any]:
    shown = column.dt.strftime("%Y-%m-%d") if column.dtype.kind == "M" else column
    return [None if absent else cell for cell, absent in zip(shown.tolist(), column.isna(), strict=True)]


def _decimals(cells: list[Any]) -> str:
    """The format for a column's numbers. One far outlier does not cost the others their digits."""
    sizes = [abs(cell) for cell in cells if isinstance(cell, float) and math.isfinite(cell) and cell]
    outlying = _OUTLIER_RATIO * statistics.median_low(sizes or [0])
    largest = max((size for size in sizes if size <= outlying), default=0)
    return ".1f" if largest >= 100 else ".2f" if largest >= 10 else ".3f" if largest >= 0.01 else ".3g"


def _cell_text(cell: Any, style: str) -> str:
    if isinstance(cell, float):
        return format(cell, style if abs(cell) < _LONGEST_NUMBER else ".3g")
    return "-" if cell is None else str(cell)


def as_text(table: pd.DataFrame) -> str:
    """Aligned columns that are never cut or wrapped, so that the output can be searched."""
    columns = []
    for name, column in table.items():
        cells = _cells(column)
        style = _decimals(cells)
        texts = [_cell_text(cell, style) for cell in cells]
        texts = [printable(text).replace("\n", " ") for text in (str(name), *texts)]
        width = max(map(len, texts))
        columns.append(
            [text.rjust(width) if column.dtype.kind in "iuf" else text.ljust(width) for text in texts]
        )
    return "".join("  ".join(row).rstrip() + "\n" for row in zip(*columns, strict=True))
