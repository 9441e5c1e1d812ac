"""An outside file, and which of its columns plays which part."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from hubcore.errors import HubcoreError, listing, unknown
from hubcore.tables.cells.dates import read_date
from hubcore.tables.cells.text import distinct_texts
from hubcore.tables.cells.types import ColumnType
from hubcore.tables.loading import load
from hubcore.tables.read import to_frame
from hubcore.tables.sheet import Dialect, Sheet, match_names
from hubcore.tables.typed_columns import as_text, looks_like, typed

USUAL_NAMES = {
    "date": (
        "target_end_date",
        "date",
        "target_date",
        "time_value",
        "week_end",
        "week_ending",
        "day",
        "week",
    ),
    "location": (
        *("location", "location_code", "fips", "geo_value", "location_name", "abbreviation"),
        *("county", "county_name", "state", "state_name", "jurisdiction", "region", "country"),
    ),
    "value": ("observation", "value", "count"),
    "as_of": ("as_of", "issue", "version", "vintage"),
}


@dataclass
class Source:
    """``stated`` holds the user's own choice of a column for some of the parts."""

    sheet: Sheet
    stated: Mapping[str, str]
    taken: dict[str, str] = field(default_factory=dict)

    @property
    def free(self) -> list[str]:
        """The columns that play no part yet."""
        busy = {*self.taken.values(), *self.stated.values()}
        return [name for name in self.sheet.table.column_names if name not in busy]

    def free_of_type(self, column_type: ColumnType) -> list[str]:
        table = self.sheet.table
        filled = [name for name in self.free if table[name].null_count < table.num_rows]
        return [name for name in filled if looks_like(self.sheet, name) == column_type]

    def named(self, names: Sequence[str | None]) -> list[str]:
        """The free columns that have one of the names, in the order of the names."""
        matches = match_names(self.free, filter(None, names))
        return [matches[name][0] for name in dict.fromkeys(names) if name and name in matches]

    def take(self, part: str, candidates: Sequence[str]) -> str | None:
        """Give the part to the stated column, or else to the first candidate."""
        if column := self.stated.get(part) or next(iter(candidates), None):
            if part == "date" and read_date(column, serials=False):
                raise HubcoreError(
                    f"{self.sheet.name}: has no header: its first row holds the date {column!r}. "
                    "Add a row of column names, such as date,location,value."
                )
            self.taken[part] = column
        return column

    def require(self, part: str, candidates: Sequence[str]) -> str:
        """Give the part to the stated column, or else to the only candidate."""
        if part not in self.stated and len(candidates) != 1:
            problem = (
                f"any of {listing(candidates)} could be the {part}"
                if candidates
                else f"none of its columns ({listing(self.sheet.table.column_names)}) looks like the {part}"
            )
            raise HubcoreError(f"{self.sheet.name}: {problem}. Name the column with --column {part}=NAME.")
        return str(self.take(part, candidates))

    def values(self, column: str, column_type: ColumnType) -> pd.Series:
        """A column, indexed by the number of each row in the file."""
        frame = to_frame(pa.table({"cells": typed(self.sheet, column, column_type)}))
        return frame["cells"].set_axis(self.sheet.row_numbers)

    def distinct(self, column: str) -> list[str]:
        return distinct_texts(as_text(self.sheet, column))

    def note_columns(self) -> None:
        self.sheet.note(
            "Columns: " + ", ".join(f"{part} is {name!r}" for part, name in self.taken.items()) + "."
        )
        if self.free:
            self.sheet.note(f"Not used: {listing(self.free)}.")

    def refuse_blanks(self, rows: pd.DataFrame, parts: Sequence[str]) -> None:
        for part in parts:
            if (blank := rows[part].isna()).any():
                raise HubcoreError(
                    f"{self.sheet.name}:{blank.idxmax()}: has no {part} (the cell is empty or NA). "
                    "Fill it in, or remove the row."
                )


def open_source(path: Path, dialect: Dialect, columns: Mapping[str, str], only: Mapping[str, str]) -> Source:
    """The file's rows that meet ``only``, a value for each of some columns."""
    for part in columns:
        if part not in USUAL_NAMES:
            raise unknown("part for --column", part, USUAL_NAMES)
    names = [*(name for usual in USUAL_NAMES.values() for name in usual), "target"]
    sheet = load(path, dialect, dict.fromkeys(names, pa.string()))

    def find(name: str) -> str:
        if found := match_names(sheet.table.column_names, [name]):
            return found[name][0]
        raise unknown(f"column of {path}", name, sheet.table.column_names)

    if not sheet.table.num_rows:
        raise HubcoreError(f"{path}: has no rows below its header. Give a file with data.")
    for name, value in only.items():
        cells = as_text(sheet, find(name))
        if value not in distinct_texts(cells):
            raise unknown(f"value of {find(name)}", value, distinct_texts(cells))
        sheet.keep_rows(pc.equal(cells, value).fill_null(False).to_numpy())
        sheet.note(f"Kept the {sheet.table.num_rows:,} rows whose {find(name)} is {value!r}.")
    return Source(sheet, {part: find(name) for part, name in columns.items()})
