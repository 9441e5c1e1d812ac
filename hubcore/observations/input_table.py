"""A table of observations before anything is known of its layout."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from hubcore.errors import HubcoreError, listing, unknown
from hubcore.observations.headings import USUAL_NAMES
from hubcore.tables.cells import distinct_texts
from hubcore.tables.read import TableLike, load, to_frame
from hubcore.tables.sheet import Dialect, NaCodes, Sheet, match_names
from hubcore.tables.typed_columns import as_text, looks_like, typed
from hubcore.tables.types import ColumnType

T = TypeVar("T")
_NAMIBIA: NaCodes = dict.fromkeys(["country", "country_code", "iso2", "iso_code"], ())


def mostly(test: Callable[[str], object], texts: Sequence[str]) -> bool:
    """Whether most of the first texts pass, so that one bad cell is named and does not hide its column."""
    return 2 * sum(bool(test(text)) for text in texts[:50]) > len(texts[:50])


@dataclass(eq=False)
class InputTable:
    """A sheet's cells, which never change: choosing rows gives a new table that shares the sheet's notes.

    ``stated`` is the user's own column for some parts, such as the date. ``only`` says how rows were chosen.
    """

    sheet: Sheet
    stated: Mapping[str, str] = field(default_factory=dict)
    only: Mapping[str, str] = field(default_factory=dict)
    memo: dict[Hashable, Any] = field(default_factory=dict, repr=False)

    @classmethod
    def of(cls, cells: pa.Table, name: str) -> InputTable:
        """Wrap a table that has been read and typed already. Its rows are numbered from 0."""
        return cls(Sheet(name, Dialect(), "arrow", table=cells, row_numbers=np.arange(cells.num_rows)))

    @property
    def names(self) -> list[str]:
        return self.sheet.table.column_names

    @property
    def free(self) -> list[str]:
        """The columns that play no part yet."""
        return [name for name in self.names if name not in self.stated.values()]

    @property
    def index(self) -> pd.Index:
        """The number of each row in the file."""
        numbers = self.sheet.row_numbers

        def make() -> pd.Index:
            is_range = len(numbers) and (np.diff(numbers) == 1).all()
            return pd.RangeIndex(numbers[0], numbers[-1] + 1) if is_range else pd.Index(numbers)

        return self.remember("index", make)

    def remember(self, key: Hashable, compute: Callable[[], T]) -> T:
        if key not in self.memo:
            self.memo[key] = compute()
        return self.memo[key]

    def values(self, column: str, column_type: ColumnType | None) -> pd.Series:
        """Return a column as that type (None: as it is), indexed by the number of each row in the file."""
        cells = self.sheet.table[column] if column_type is None else typed(self.sheet, column, column_type)
        return to_frame(pa.table({"cells": cells}))["cells"].set_axis(self.index)

    def distinct(self, column: str) -> list[str]:
        return self.remember(("distinct", column), lambda: distinct_texts(as_text(self.sheet, column)))

    def codes(self, column: str) -> np.ndarray:
        """Number the distinct cells of a column, from 0 up."""
        return self.remember(("codes", column), lambda: pd.factorize(self.values(column, None))[0] + 1)

    def type_of(self, column: str) -> ColumnType | None:
        """Return what most of the column's cells look like; None if it is empty."""
        is_empty = self.sheet.table[column].null_count == self.sheet.table.num_rows
        return None if is_empty else self.remember(("type", column), lambda: looks_like(self.sheet, column))

    def free_of_type(self, column_type: ColumnType) -> list[str]:
        return [name for name in self.free if self.type_of(name) == column_type]

    def named(self, names: Sequence[str | None]) -> list[str]:
        """Return the free columns that have one of the names, in the order of the names."""
        matches = match_names(self.free, filter(None, names))
        return [matches[name][0] for name in dict.fromkeys(names) if name and name in matches]

    def column_named(self, name: str) -> str | None:
        return match_names(self.names, [name]).get(name, [None])[0]

    def find(self, name: object) -> str:
        """Return the column that the user means."""
        if column := self.column_named(str(name)):
            return column
        raise unknown(f"column of {self.sheet.name}", name, self.names)

    def with_cells(self, cells: pa.Table, row_numbers: np.ndarray | None = None) -> InputTable:
        numbers = self.sheet.row_numbers if row_numbers is None else row_numbers
        return InputTable(replace(self.sheet, table=cells, row_numbers=numbers), self.stated, self.only)

    def with_rows(self, keep: np.ndarray) -> InputTable:
        if keep.all():
            return InputTable(self.sheet, self.stated, self.only, self.memo)
        return self.with_cells(self.sheet.table.filter(keep), self.sheet.row_numbers[keep])

    def where(self, column: str, wanted: Sequence[str]) -> InputTable:
        """Return the rows that have one of these values, if there are any."""
        return self.with_rows(pc.is_in(as_text(self.sheet, column), pa.array(wanted, pa.string())).to_numpy())

    def narrowed(self, column: str, wanted: Sequence[str]) -> InputTable:
        """Keep the rows that have one of these values and note it. It is an error if none is left."""
        table = self.where(column, wanted)
        if not (count := table.sheet.table.num_rows):
            raise unknown(f"value of {column}", listing(wanted), self.distinct(column))
        self.sheet.note(f"Kept the {count:,} rows whose {column} is {listing(map(repr, wanted))}.")
        return replace(table, only={**self.only, column: wanted[0]}) if len(wanted) == 1 else table

    def refuse_blanks(self, rows: pd.DataFrame, parts: Sequence[str]) -> None:
        for part in parts:
            if (blank := rows[part].isna()).any():
                raise HubcoreError(
                    f"{self.sheet.name}:{blank.idxmax()}: has no {part} (the cell is empty or NA). "
                    "Fill it in, or remove the row."
                )


class Questions(list[HubcoreError]):
    """What is open about a table, so that the user hears of all of it in one message."""

    @contextmanager
    def collecting(self) -> Iterator[None]:
        try:
            yield
        except HubcoreError as question:
            self.append(question)

    def ask(self) -> None:
        """Raise an error if any question is open."""
        texts = list(dict.fromkeys(map(str, self)))
        if len(texts) == 1:
            raise self[0]
        if texts:
            lines = "".join(f"\n  {number}. {text}" for number, text in enumerate(texts[:10], 1))
            raise HubcoreError(f"{len(texts)} questions are open:{lines}")


def open_table(
    source: TableLike,
    dialect: Dialect,
    columns: Mapping[str, str],
    only: Mapping[str, str],
    na_codes: NaCodes | None = None,
    data: bytes | None = None,
) -> InputTable:
    """Return the rows of a file or DataFrame that meet ``only``. ``data`` stands in for a file's content."""
    for part in columns:
        if part not in USUAL_NAMES:
            raise unknown("part for --column", part, USUAL_NAMES)
    expected = dict.fromkeys(
        [*(name for usual in USUAL_NAMES.values() for name in usual), "target"], pa.string()
    )
    sheet = load(
        source, dialect, expected, rename=False, data=data, na_codes={**_NAMIBIA, **(na_codes or {})}
    )
    if not sheet.table.num_rows:
        raise HubcoreError(f"{sheet.name}: has no rows below its header. Give a file with data.")
    table = InputTable(sheet, {part: InputTable(sheet).find(name) for part, name in columns.items()})
    for name, value in only.items():
        table = table.narrowed(table.find(name), [str(value)])
    return table
