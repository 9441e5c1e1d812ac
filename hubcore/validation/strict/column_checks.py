"""Checks on columns and repeated rows, which submissions and target data share."""

import difflib
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np

from hubcore.errors import listing
from hubcore.plugin.evaluation_kinds import Finding
from hubcore.validation.findings.wording import REPAIR, folded, quoted
from hubcore.validation.strict.coded_table import Table

_INDEX_NAMES = {"", "unnamed: 0", "index", "x", "...1", "__index_level_0__", "row", "#"}
_STORED_AS = {
    "character": "string",
    "double": "float64",
    "integer": "int32",
    "logical": "bool",
    "Date": "date32",
}


def header_line(table: Table) -> int | None:
    return table.lines_of([-1])[0]


def missing_column(table: Table, name: str, others: Collection[str]) -> Finding:
    """``others`` are the file's columns that may be a misspelling of the missing one."""
    spellings = {other.strip().casefold(): other for other in others}
    near = difflib.get_close_matches(name.casefold(), spellings, n=1, cutoff=0.75)
    if near:
        fix = (
            f"Rename the column {quoted(spellings[near[0]])}: names must match exactly, "
            "in case and spaces too." + f" {REPAIR}" * (near[0] == name.casefold())
        )
    else:
        fix = f"Add it. The header has: {listing(map(quoted, table.names), 12)}."
    return Finding(f"The column {name} is missing.", fix, line=header_line(table))


def column_names(table: Table, needed: Sequence[str], allowed: Collection[str]) -> Iterator[Finding]:
    extra = [name for name in table.names if name not in allowed]
    for name in needed:
        if name not in table.names:
            yield missing_column(table, name, extra)
    for name in dict.fromkeys(extra):
        if (name.casefold() in _INDEX_NAMES and name == table.names[0]) or name.startswith("__index_level"):
            problem = f"The column {quoted(name)} is an index column."
            fix = f"Write with index=False in pandas, or row.names = FALSE in R. {REPAIR}"
        elif not name:
            problem, fix = "A column has no name.", "Delete it, or the comma at the end of each line."
        elif name == "model_id" and "value" in needed:
            problem, fix = (
                "The column 'model_id' is not allowed.",
                f"The file's name gives the model. {REPAIR}",
            )
        else:
            problem, fix = f"The column {quoted(name)} is not allowed.", f"Keep only: {listing(needed, 20)}."
        yield Finding(problem, fix, line=header_line(table))
    for name, count in Counter(table.names).items():
        if count > 1 and name in allowed:
            yield Finding(f"The column {name} occurs {count} times.", "Keep one.", line=header_line(table))


def column_types(table: Table, wanted: Mapping[str, str]) -> Iterator[Finding]:
    for name, column_type in table.types.items():
        if wanted.get(name, column_type) != column_type:
            yield Finding(
                f"The column {name} is stored as {column_type}, and the hub's type is {wanted[name]}.",
                f"Store it as {_STORED_AS[wanted[name]]}. {REPAIR}",
            )


def repeated_rows(table: Table, key: Sequence[str]) -> Iterator[Finding]:
    """Rows that agree with an earlier one in the key columns."""
    if table.has_repeats(key):
        groups = table.group(key)
        original = groups.first[groups.labels]
        rows = np.flatnonzero(original != np.arange(len(table)))

        def describe(row: int) -> tuple[str, str]:
            return (
                f"{table.describe(key, row)}: repeats {table.place(original[row])}.",
                "Keep one of the rows.",
            )

        yield from folded(rows, rows, describe)
