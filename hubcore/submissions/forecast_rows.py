"""Forecasts as ``layouts`` reads them from any table: a row for each value, under hubverse's column names."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from hubcore.errors import HubcoreError, listing, unknown
from hubcore.hub.config.roles import PLACE_NAMES
from hubcore.numerics.grouping import Groups, group
from hubcore.submissions.table import ID, VALUE, Column, coded, end_to_end
from hubcore.tables.types import cell_text

MODEL, MADE, END, TYPE = "model_id", "reference_date", "target_end_date", "output_type"
UNIT = "time unit"  # day or wk, where the target says it
# The headings that each part goes by, the best first. Any of them names the part in --column.
PARTS = {
    MODEL: (MODEL, "model", "model_name"),
    MADE: (MADE, "forecast_date", "origin_date", "cutoff", "timezero", "model_projection_date"),
    "target": ("target",),
    "horizon": ("horizon",),
    END: (END, "date", "target_date", "ds", "time_value", "week_end", "week_ending"),
    "location": ("location", "unique_id", *PLACE_NAMES[1:]),
    TYPE: (TYPE, "type"),
    ID: (ID, "quantile_level", "quantile", "level", ".pred_distn_quantile_level"),
    "sample_id": ("sample_id", "sample", "draw", "sim", "simulation", "trajectory"),
    VALUE: (
        *(VALUE, "predicted", "prediction", "forecast", "point", "point_forecast", "yhat"),
        ".pred_distn_value",
    ),
    "observed": ("observed", "true_value", "y", "observation", "oracle_value", "truth", "actual"),
}


@dataclass(frozen=True)
class ForecastRows:
    """A row for each forecast value, with its labels as coded text.

    Attributes
    ----------
    columns
        The ``PARTS`` that the table has, and its further columns under their own headings.
    observed
        The outcome of each row, if the table holds it.
    left_out
        How many of the table's rows or cells are not among these, by what they were.
    """

    columns: dict[str, Column]
    values: np.ndarray
    row_numbers: np.ndarray
    observed: np.ndarray | None = None
    left_out: Counter[str] = field(default_factory=Counter)

    def __len__(self) -> int:
        return len(self.values)

    @property
    def further(self) -> list[str]:
        """The columns that are none of the ``PARTS``, such as an age group."""
        return [name for name in self.columns if name not in (*PARTS, UNIT)]

    @property
    def when(self) -> str:
        """The column that says which date is forecast: the date itself, or else the horizon."""
        return END if END in self.columns else "horizon"

    def texts(self, name: str) -> list[str]:
        """Return the distinct cells of a column that are not blank; none if there is no such column."""
        return [text for text in self.columns[name].texts if text] if name in self.columns else []

    def cell(self, name: str, row: int) -> str | None:
        return self.columns[name][row] if name in self.columns else None

    def take(self, rows: np.ndarray) -> "ForecastRows":
        """Return the rows that a mask or a list of positions picks."""
        if rows.dtype == bool and rows.all():
            return self
        columns = {name: coded(column.codes[rows], column.texts) for name, column in self.columns.items()}
        observed = None if self.observed is None else self.observed[rows]
        return ForecastRows(columns, self.values[rows], self.row_numbers[rows], observed, self.left_out)

    def without(self, rows: np.ndarray, what: str) -> "ForecastRows":
        """Leave out the rows of a mask, and count them as ``what``."""
        return replace(self.take(~rows), left_out=self.left_out + Counter({what: int(rows.sum())}))

    def assign(self, columns: Mapping[str, Column | str | None]) -> "ForecastRows":
        """Add or replace columns. A text is the cell of every row."""
        zeros = np.zeros(len(self), np.intp)
        new = {name: c if isinstance(c, Column) else Column(zeros, [c]) for name, c in columns.items()}
        return replace(self, columns=self.columns | new)

    def group(self, names: Iterable[str]) -> Groups:
        """Group the rows by those of these columns that they have."""
        present = (self.columns[name] for name in names if name in self.columns)
        return group((column.codes for column in present if len(column.texts) > 1), len(self))

    def derive(self, function: Callable[..., object], *names: str) -> Column:
        """Make a column from a function of the cells of others, called once for each combination."""
        groups = self.group(names)
        results = (function(*(self.columns[name][row] for name in names)) for row in groups.first.tolist())
        return coded(groups.labels, [cell_text(result) for result in results])

    def of_model(self, model: str, source: str, fix: str) -> "ForecastRows":
        """Give all rows one model's name. A table of several models is refused, with the caller's ``fix``."""
        if len(models := sorted(self.texts(MODEL))) > 1:
            raise HubcoreError(f"{source}: holds {listing(models)}, which cannot all be {model}. {fix}")
        return self.assign({MODEL: model})

    def refuse_blanks(self, source: str, further: Iterable[str] = ()) -> None:
        """Raise an error if a row does not say whose forecast it is or of what, in a column that exists."""
        for name in (*further, MODEL, MADE, "target", "location", self.when):
            if name in self.columns and None in self.columns[name].texts:
                row = self.row_numbers[self.columns[name].isin([None]).argmax()]
                raise HubcoreError(
                    f"{source}:{row}: has no {name} (the cell is empty or NA). Fill it in, or remove the row."
                )


def stacked(parts: Sequence[ForecastRows]) -> ForecastRows:
    """Return the rows of several tables that have the same columns."""
    if len(parts) == 1:
        return parts[0]
    columns = {
        name: end_to_end([(part.columns[name].codes, part.columns[name].texts) for part in parts])
        for name in parts[0].columns
    }
    values = np.concatenate([part.values for part in parts])
    observed = [np.full(len(part), np.nan) if part.observed is None else part.observed for part in parts]
    row_numbers = np.concatenate([part.row_numbers for part in parts])
    return ForecastRows(columns, values, row_numbers, np.concatenate(observed))


def part_named(name: str) -> str:
    """Return the part that ``--column NAME=...`` means."""
    for part, headings in PARTS.items():
        if name in headings:
            return part
    raise unknown("part for --column", name, (name for names in PARTS.values() for name in names[:2]))
