"""The layout of a table of observations, and the one reader that turns such a table into rows.

A layout comes from ``guessing.guess_layout``, or from the settings of a hub's source.
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Literal

import pandas as pd

from hubcore.observations.date_columns import read_dates
from hubcore.observations.input_table import InputTable, Questions
from hubcore.observations.values import read_values

Counts = Literal["totals", "increments", "events"]


@dataclass(frozen=True)
class TableLayout:
    """Which column of a table is what.

    Attributes
    ----------
    columns
        The column of each part: ``date``, ``location``, ``value``, ``as_of``, the ``year`` of numbered
        weeks, the ``delay`` of a report, and task ids.
    wide_by, wide
        In a wide table, the part that its headings give, and what each column of values stands for.
    location
        The location of a table that names none, as when the file's path does.
    where
        Only the rows with these values count.
    carried
        Further columns, which keep their names and types.
    counts
        What a row holds: the total known so far, the cases newly reported, or one event. None leaves
        that to the values.
    delay_days
        The days in one unit of delay.
    shift_days, scale
        What to add to each date, and what to multiply each value by.
    """

    columns: Mapping[str, str]
    wide_by: str | None = None
    wide: Mapping[str, Hashable] = field(default_factory=dict)
    location: str | None = None
    where: Mapping[str, str] = field(default_factory=dict)
    carried: tuple[str, ...] = ()
    counts: Counts | None = None
    delay_days: int = 1
    shift_days: int = 0
    scale: float = 1

    @property
    def has_delays(self) -> bool:
        return self.wide_by == "delay" or "delay" in self.columns


def read_rows(table: InputTable, layout: TableLayout) -> pd.DataFrame:
    """Return a row for each value in the table and a column for each part, indexed by its row in the file.

    A delay becomes ``as_of``. If some cells are not plain numbers, ``values.MARK_COLUMNS`` describe them.
    """
    for column in layout.where.keys() & table.names:
        table = table.where(column, [layout.where[column]])
    labels = {
        part: _read_part(table, layout, part) for part in layout.columns if part not in ("value", "year")
    }
    parts = {*layout.columns, layout.wide_by, "value" if layout.wide else None}
    labels |= {name: table.values(name, None) for name in layout.carried if name not in parts}
    rows = pd.DataFrame({name: cells.array for name, cells in labels.items()}, table.index, copy=False)
    if layout.wide:
        rows = _melted(table, layout, rows)
    elif "value" in layout.columns:
        rows = rows.assign(**read_values(table, layout.columns["value"]))
    if layout.location is not None:
        rows["location"] = layout.location
    for part in layout.where.keys() - table.names:  # which the header or the path gives
        rows = rows[rows[part] == layout.where[part]]
    if layout.has_delays:
        rows["as_of"] = rows["date"] + pd.to_timedelta(rows.pop("delay").to_numpy() * layout.delay_days, "D")
    if layout.shift_days:
        rows["date"] += pd.Timedelta(days=layout.shift_days)
    return rows if layout.scale == 1 else rows.assign(value=rows["value"] * layout.scale)


def _read_part(table: InputTable, layout: TableLayout, part: str) -> pd.Series:
    column = layout.columns[part]
    if part in ("date", "as_of"):
        return read_dates(table, column, layout.columns.get("year") if part == "date" else None)
    return table.values(column, "integer" if part == "delay" else "character")


def _melted(table: InputTable, layout: TableLayout, labels: pd.DataFrame) -> pd.DataFrame:
    parts, questions = [], Questions()
    for name, meaning in layout.wide.items():
        with questions.collecting():
            parts.append(labels.assign(**read_values(table, name), **{str(layout.wide_by): meaning}))
    questions.ask()
    return pd.concat(parts)
