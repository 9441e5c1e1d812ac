"""Print tables as text, CSV or JSON, and what a command did."""

from __future__ import annotations

import json
import math
import re
import shutil
import statistics
import sys
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from hubcore.errors import counted, listing, printable
from hubcore.tables.guarded_csv import as_csv

if TYPE_CHECKING:
    import pandas as pd


_OUTLIER_RATIO = 100  # to the median of a column
_LONGEST_NUMBER = 1e12
STATUSES = ("written", "partial", "unchanged", "skipped", "failed")
MOST_CAUSES = 20


def show(table: pd.DataFrame, form: str | None = None, out: Path | None = None) -> None:
    """Write the table to ``out``, or else to standard output."""
    if form is None:
        form = out.suffix[1:] if out and out.suffix in (".csv", ".json") else "table"
    emit({"table": as_text, "csv": as_csv, "json": as_json}[form](table), out)


def show_leaderboard(table: pd.DataFrame, form: str | None = None, out: Path | None = None) -> None:
    """Write a table of scores as ``show`` does. On a terminal, a leaderboard is fitted to the width."""
    if form in (None, "table") and out is None and "by" in table.attrs and sys.stdout.isatty():
        emit(fitted_leaderboard(table, shutil.get_terminal_size().columns))
    else:
        show(table.drop(columns="ranked", errors="ignore"), form, out)


def fitted_leaderboard(table: pd.DataFrame, width: int) -> str:
    """Return a leaderboard as text, with the rank and relative skill first and then the columns that fit."""
    groups, best = table.attrs["by"], table.attrs["ranked_by"]
    scaled = [name for name in table if "_scaled_relative_skill" in name]
    skills = scaled or [name for name in table if "_relative_skill" in name]
    first = [*groups, "model_id", *(skills or filter(None, [best]))]
    if best:
        within = (
            table[best].groupby([table[name] for name in groups], dropna=False) if groups else table[best]
        )
        ranks = within.rank(method="min").where(table.get("ranked", table[best].notna()))
        table, first = table.assign(rank=ranks.astype("Int64")), [*groups, "rank", *first[len(groups) :]]
    # A mean is never shown without its count, nor a backtest without its mark.
    always = [name for name in ("count", "backtest_count") if name in table]
    others = [
        name for name in table if name not in (*first, *always, "ranked") and "_relative_skill" not in name
    ]
    wanted_most = (str(best).removesuffix("_relative_skill"), "interval_coverage", "participation")
    others.sort(key=lambda name: not name.startswith(wanted_most))

    def as_fitted(names: list[str]) -> str:
        return as_text(table[[*first, *names, *always]].rename(columns=_short_heading))

    shown: list[str] = []
    for name in (name for name in others if not name.endswith("_count")):
        columns = [one for one in (name, f"{name}_count") if one in others]
        if max(map(len, as_fitted(shown + columns).splitlines())) <= width:
            shown += columns
    hidden = [name for name in others if name not in shown]
    hint = f"No room for {', '.join(hidden)}. `hubcore score --format csv` prints every column."
    return as_fitted(shown) + (textwrap.fill(hint, width) + "\n" if hidden else "")


def _short_heading(name: str) -> str:
    """Shorten a column's name for a terminal.

    >>> _short_heading("wis_scaled_relative_skill"), _short_heading("interval_coverage_50")
    ('rel_wis', 'cover_50')
    """
    if found := re.fullmatch(r"(.+?)(?:_scaled)?_relative_skill_?(.*)", name):
        return found[2] or f"rel_{found[1]}"
    return {"backtest_count": "backtests"}.get(name, name.replace("interval_coverage", "cover"))


def emit(text: str, out: Path | None = None) -> None:
    """Write text to ``out``, or else to standard output."""
    from hubcore.tables.files import write_atomic

    if out is None:
        click.echo(text, nl=False)
    elif out.exists() and not out.is_file():  # a pipe or a device must be written to, never replaced
        out.write_bytes(text.encode())
    else:
        write_atomic(out.resolve() if out.is_symlink() else out, text.encode())


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Return the rows as JSON values: dates as text, a missing value as null, infinity as the text Inf."""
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
    """Return the format for a column's numbers. One far outlier does not cost the others their digits."""
    sizes = [abs(cell) for cell in cells if isinstance(cell, float) and math.isfinite(cell) and cell]
    outlying = _OUTLIER_RATIO * statistics.median_low(sizes or [0])
    largest = max((size for size in sizes if size <= outlying), default=0)
    return ".1f" if largest >= 100 else ".2f" if largest >= 10 else ".3f" if largest >= 0.01 else ".3g"


def _cell_text(cell: Any, style: str) -> str:
    if isinstance(cell, float):
        return format(cell, style if abs(cell) < _LONGEST_NUMBER else ".3g")
    return "-" if cell is None else str(cell)


def as_text(table: pd.DataFrame) -> str:
    """Return aligned columns that are never cut or wrapped, so that the output can be searched."""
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


def print_outcomes(outcomes: pd.DataFrame, *, err: bool = False) -> bool:
    """Print a line for each model and each cause of failure. Return True if nothing failed."""
    for model, rows in outcomes.groupby("model_id", sort=False):
        counts = rows["status"].value_counts()
        tally = ", ".join(f"{counts[status]} {status}" for status in STATUSES if status in counts)
        click.echo(f"{model}: {counted(len(rows), 'round')}: {tally}", err=err)
        causes = list(rows[rows["detail"] != ""].groupby(["status", "detail"]))
        for (status, detail), alike in causes[:MOST_CAUSES]:
            rounds = f"{len(alike)}" if status == "skipped" else listing(alike["round_id"], 3)
            click.echo(printable(f"  {status} {rounds}: {detail}"), err=err)
        if len(causes) > MOST_CAUSES:
            rest = [round_id for _, alike in causes[MOST_CAUSES:] for round_id in alike["round_id"]]
            click.echo(f"  and for other causes: {listing(rest)}", err=err)
    return not outcomes["status"].isin(["partial", "failed"]).any()
