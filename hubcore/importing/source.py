"""An outside table, and which of its columns plays which part."""

import shlex
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from hubcore.errors import HubcoreError, listing, unknown
from hubcore.tables.cells import distinct_texts
from hubcore.tables.dates import read_date
from hubcore.tables.read import TableLike, load, to_frame
from hubcore.tables.sheet import Dialect, Sheet, match_names
from hubcore.tables.typed_columns import as_text, looks_like, typed
from hubcore.tables.types import ColumnType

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
    "year": ("year", "mmwr_year", "season"),
}


def mostly(test: Callable[[str], object], texts: Sequence[str]) -> bool:
    """Whether most of the first texts pass, so that one bad cell is named and does not hide its column."""
    return 2 * sum(bool(test(text)) for text in texts[:50]) > len(texts[:50])


@dataclass
class Source:
    """``stated`` holds the user's own choice of a column for some of the parts."""

    sheet: Sheet
    stated: Mapping[str, str]
    taken: dict[str, str] = field(default_factory=dict)
    only: dict[str, str] = field(default_factory=dict)  # the rows were narrowed to these values
    questions: list[HubcoreError] = field(default_factory=list)
    percentages: bool = False
    suppressed: pd.DataFrame | None = None  # the observations whose cells were suppressed
    _types: dict[str, ColumnType] = field(default_factory=dict)

    @property
    def free(self) -> list[str]:
        """The columns that play no part yet."""
        busy = {*self.taken.values(), *self.stated.values()}
        return [name for name in self.sheet.table.column_names if name not in busy]

    def free_of_type(self, column_type: ColumnType) -> list[str]:
        table = self.sheet.table
        filled = [name for name in self.free if table[name].null_count < table.num_rows]
        self._types |= {name: looks_like(self.sheet, name) for name in filled if name not in self._types}
        return [name for name in filled if self._types[name] == column_type]

    def named(self, names: Sequence[str | None]) -> list[str]:
        """The free columns that have one of the names, in the order of the names."""
        matches = match_names(self.free, filter(None, names))
        return [matches[name][0] for name in dict.fromkeys(names) if name and name in matches]

    def column_named(self, name: str) -> str | None:
        return match_names(self.sheet.table.column_names, [name]).get(name, [None])[0]

    def find(self, name: object) -> str:
        """The column that the user means."""
        if column := self.column_named(str(name)):
            return column
        raise unknown(f"column of {self.sheet.name}", name, self.sheet.table.column_names)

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
            raise self.which_column(part, candidates)
        return str(self.take(part, candidates))

    def which_column(self, part: str, candidates: Sequence[str], *other_fixes: str) -> HubcoreError:
        if candidates:
            shown = [repr(name) if "," in name else name for name in candidates]
            problem = f"{'any of ' * (len(shown) > 1)}{listing(shown, 12)} could be the {part}"
            example = f", as in --column {shlex.quote(f'{part}={candidates[0]}')}"
        else:
            problem = f"none of its columns ({listing(self.sheet.table.column_names)}) looks like the {part}"
            example = ""
        fix = f"Name the column with --column {part}=NAME{example}."
        return HubcoreError(" ".join([f"{self.sheet.name}: {problem}.", fix, *other_fixes]))

    @contextmanager
    def asking(self) -> Iterator[None]:
        """Keep an error for ``ask``, so that the user hears of all that is open at once."""
        try:
            yield
        except HubcoreError as question:
            self.questions.append(question)

    def ask(self) -> None:
        questions = list(dict.fromkeys(map(str, self.questions)))
        if len(questions) == 1:
            raise self.questions[0]
        if questions:
            lines = "".join(f"\n  {number}. {text}" for number, text in enumerate(questions[:10], 1))
            raise HubcoreError(f"{len(questions)} questions are open:{lines}")

    def keep_only(self, column: str, value: str) -> None:
        cells = as_text(self.sheet, column)
        if value not in distinct_texts(cells):
            raise unknown(f"value of {column}", value, distinct_texts(cells))
        self.sheet.keep_rows(pc.equal(cells, value).fill_null(False).to_numpy())
        self.sheet.note(f"Kept the {self.sheet.table.num_rows:,} rows whose {column} is {value!r}.")
        self.only[column] = value
        self._types.clear()

    def convert(self, column: str, column_type: ColumnType) -> None:
        self.sheet.set_column(column, typed(self.sheet, column, column_type))

    def values(self, column: str, column_type: ColumnType) -> pd.Series:
        """A column, indexed by the number of each row in the file."""
        frame = to_frame(pa.table({"cells": typed(self.sheet, column, column_type)}))
        return frame["cells"].set_axis(self.sheet.row_numbers)

    def distinct(self, column: str) -> list[str]:
        return distinct_texts(as_text(self.sheet, column))

    def facts_by_location(self, name: str, column_type: ColumnType) -> pd.Series:
        """What a column such as ``population`` says of each location; empty without such a column."""
        fitting = self.free if column_type == "character" else self.free_of_type(column_type)
        columns = [found for found in self.named([name]) if found in fitting]
        if not columns or "location" not in self.taken:
            return pd.Series(dtype=object)
        locations = self.values(self.taken["location"], "character")
        return self.values(columns[0], column_type).groupby(locations).last()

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


def open_source(
    table: TableLike, dialect: Dialect, columns: Mapping[str, str], only: Mapping[str, str]
) -> Source:
    """The rows of a file or DataFrame that meet ``only``, a value for each of some columns."""
    for part in columns:
        if part not in USUAL_NAMES:
            raise unknown("part for --column", part, USUAL_NAMES)
    names = [*(name for usual in USUAL_NAMES.values() for name in usual), "target"]
    sheet = load(table, dialect, dict.fromkeys(names, pa.string()), rename=False)
    if not sheet.table.num_rows:
        raise HubcoreError(f"{sheet.name}: has no rows below its header. Give a file with data.")
    source = Source(sheet, {})
    source.stated = {part: source.find(name) for part, name in columns.items()}
    for name, value in only.items():
        source.keep_only(source.find(name), str(value))
    return source
