"""A table as it was found in a file, and what was learnt on the way."""

import math
import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from numbers import Real

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hubcore.errors import HubcoreError, log, unknown

DATE_ORDERS = ("dmy", "mdy", "ymd")
WEEK_SYSTEMS = ("mmwr", "iso")
LAYOUTS = ("wide", "line-list", "increments", "totals")
# Where NA is a code, as it is Namibia's: in a column with this name, or with any of these other codes.
NaCodes = Mapping[str, Collection[str]]


@dataclass(frozen=True)
class Dialect:
    """What the user says about a file, where the file cannot tell."""

    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    weeks: str | None = None
    suppressed: float | None = None  # what a suppressed cell counts as
    layout: str | None = None

    def __post_init__(self) -> None:
        if self.date_order not in (None, *DATE_ORDERS):
            raise unknown("date order", self.date_order, DATE_ORDERS)
        if self.decimal not in (None, ".", ","):
            raise HubcoreError(f"The decimal mark {self.decimal!r} is unknown. Give '.' or ','.")
        if self.weeks not in (None, *WEEK_SYSTEMS):
            raise unknown("numbering of weeks", self.weeks, WEEK_SYSTEMS)
        if self.layout not in (None, *LAYOUTS):
            raise unknown("layout", self.layout, LAYOUTS)
        stand_in = self.suppressed
        if stand_in is not None and not (isinstance(stand_in, Real) and 0 <= stand_in < math.inf):
            raise HubcoreError(f"A suppressed cell cannot count as {stand_in!r}. Give a number, 0 or more.")


@dataclass
class Sheet:
    name: str
    dialect: Dialect
    form: str = "csv"  # or parquet, arrow, xlsx, frame
    separator: str = ","
    doubtful_points: bool = False  # whether 1.234 may be a thousand and more
    may_assume: bool = True  # whether 1,234 may be taken for a thousand and more, with a warning
    gaps: tuple[str, ...] = ("", "NA")  # the texts that the parsers read as null
    table: pa.Table = field(default_factory=lambda: pa.table({}))
    row_numbers: np.ndarray = field(default_factory=lambda: np.empty(0, int))  # as a spreadsheet shows them
    notes: list[str] = field(default_factory=list)  # each way in which the file differs from a clean one
    warnings: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)  # the titles and footnotes around the table
    has_footnotes: bool = False
    date_order: str | None = None  # where the file's dates proved one
    week_system: str | None = None  # by which its numbered weeks were dated

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def warn(self, text: str, row: int | None = None) -> None:
        if (line := text if row is None else f"Row {row}: {text}") in self.warnings:
            return
        self.warnings.append(line)
        log.warning(f"{self.name}{'' if row is None else f':{row}'}: {text}")

    def assume(self, text: str, setting: str) -> None:
        """Go on with the likely reading, but not silently."""
        if text not in self.notes:
            self.warn(f"{text} If that is wrong, {settle(setting)}.")
        self.note(text)

    def bad_cell(self, column: str, cell: str, problem: str) -> HubcoreError:
        """Return the error for the first row that holds ``cell``, or else for a header that does."""
        if column not in self.table.column_names:
            return HubcoreError(f"{self.name}: the heading {shorten(cell)!r} {problem}")
        row = self.row_numbers[pc.index(self.table[column].cast(pa.string()), cell).as_py()]
        return HubcoreError(f"{self.name}:{row}: {shorten(cell)!r} in the column {column} {problem}")

    def skip_footnote(self, text: str) -> None:
        if not self.has_footnotes:
            self.note(f"Skipped a remark below the table ({shorten(text)!r}).")
        self.has_footnotes = True
        self.remarks.append(text)

    def set_column(self, name: str, cells: pa.Array | pa.ChunkedArray) -> None:
        self.table = self.table.set_column(self.table.column_names.index(name), name, cells)

    def keep_rows(self, keep: np.ndarray) -> None:
        self.table, self.row_numbers = self.table.filter(keep), self.row_numbers[keep]


def settle(setting: str) -> str:
    """Say how to state a setting such as ``date_order dmy``, on the command line or in the hub's settings."""
    flag, key = setting.replace("_", "-"), setting.split()[0]
    return f"give --{flag} (for a hub's time series or signal: {key} in hubcore.yml)"


def shorten(text: str, most: int = 60) -> str:
    return text if len(text) <= most else text[:most] + "..."


@lru_cache(maxsize=1024)  # every file of a folder has the same headings
def name_key(name: str) -> str:
    """Return what is left of a name without case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


def match_names(found: Iterable[str], wanted: Iterable[str]) -> dict[str, list[str]]:
    """Return for each wanted name the columns that spell it: the exact one, or else all that nearly do."""
    columns, names = list(found), set(wanted)
    by_key: dict[str, list[str]] = {}
    for column in columns:
        if column not in names:
            by_key.setdefault(name_key(column), []).append(column)
    matches = {name: [name] if name in columns else by_key.pop(name_key(name), []) for name in sorted(names)}
    return {name: headings for name, headings in matches.items() if headings}
