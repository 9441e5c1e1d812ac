"""Checks on the round id, derived task ids and the value column."""

from collections.abc import Iterator, Sequence

import numpy as np

from hubcore.errors import Refusal
from hubcore.plugin.evaluation_kinds import Finding
from hubcore.validation.findings.checklist import Unusable
from hubcore.validation.findings.wording import folded, number, plain, quoted, suggestion
from hubcore.validation.strict.coded_table import Table
from hubcore.validation.strict.column_checks import missing_column
from hubcore.validation.submission.contents import Submission
from hubcore.validation.submission.matching import NULL_ONLY, Block, falls

SUM_TOLERANCE = 1.5e-8


def _round_column(file: Submission) -> str:
    if file.round.id_column is None:
        raise Refusal("The round id is not a column.")
    return file.round.id_column


def has_round_column(file: Submission) -> Iterator[Finding]:
    if (name := _round_column(file)) not in file.table.names:
        yield missing_column(file.table, name, set(file.table.names) - set(file.config.column_types))


def one_round_id(file: Submission) -> Iterator[Finding]:
    name, table = _round_column(file), file.table
    if name not in table.names:
        yield Finding(f"Without the column {name} the file has no round id.", "Add the column.")
    elif not len(table):
        yield Finding("The file has a header and no rows.", "Write it again, with its forecasts.")
    elif len(table[name].texts) > 1:

        def describe(row: int) -> tuple[str, str]:
            if all(table[other][row] is None for other in table.names if other in file.config.column_types):
                return "The row has only empty cells.", "Delete it."
            problem = f"{name} is {quoted(table[name][row])} in a file for round {file.round_id}."
            return problem, "Put each round in a file of its own."

        rows = np.flatnonzero(~table[name].isin([file.round_id]))
        yield from folded(rows, table[name].codes[rows], describe, "value")


def round_id_matches_name(file: Submission) -> Iterator[Finding]:
    name = _round_column(file)
    if (found := file.table[name][0]) != file.round_id:
        yield Finding(
            f"{name} is {quoted(found)}, and the file's name says {file.round_id!r}.",
            "Correct the column, or rename the file.",
            rows=np.arange(len(file.table)),
        )


def derived_values(file: Submission) -> Iterator[Finding]:
    if not file.derived:
        raise Refusal("No task id is derived.")
    for name in file.derived:
        listed = dict.fromkeys(v for t in file.round.model_tasks for v in t.task_ids.get(name, NULL_ONLY).all)
        yield from _unlisted(file.table, name, listed)


def _unlisted(table: Table, name: str, listed: dict[str | None, None]) -> Iterator[Finding]:
    column = table[name]
    rows = np.flatnonzero(~column.isin(listed))

    def describe(row: int) -> tuple[str, str]:
        return f"{name} {quoted(column[row])} is not allowed.", suggestion(column[row], listed)

    return folded(rows, column.codes[rows], describe, "value")


def values_valid(file: Submission) -> Iterator[Finding]:
    for block in file.blocks:
        if len(block.rows):
            yield from _block_values(file, block)


def _block_values(file: Submission, block: Block) -> Iterator[Finding]:
    output_type, values = block.output_type, file.values[block.rows]
    faults = [(np.isnan(values), "is missing", "Give a number, or leave the forecast out.")]
    if output_type.minimum is not None:
        bound = number(output_type.minimum)
        faults.append(
            (values < output_type.minimum, f"is below the minimum {bound}", f"Give {bound} or more.")
        )
    if output_type.maximum is not None:
        bound = number(output_type.maximum)
        faults.append(
            (values > output_type.maximum, f"is above the maximum {bound}", f"Give {bound} or less.")
        )
    if output_type.value_type == "integer":
        inexact = ~np.isnan(values) & ((values != np.round(values)) | (np.abs(values) >= 2**31))
        faults.append(
            (
                inexact,
                "is not a whole 32-bit number",
                f"Round it: {output_type.name} values are integers here.",
            )
        )
    for wrong, problem, fix in faults:
        if wrong.any():
            yield from _wrong_values(file, block.rows[wrong], problem, fix)


def _shown(value: float) -> str:
    return "(null or NaN)" if np.isnan(value) else number(value)


def _wrong_values(file: Submission, rows: np.ndarray, problem: str, fix: str) -> Iterator[Finding]:
    return folded(
        rows,
        rows,
        lambda row: (f"{file.describe(row)}: the value {_shown(file.values[row])} {problem}.", fix),
    )


def never_falling(file: Submission) -> Iterator[Finding]:
    blocks = file.filled("quantile", "cdf")
    if not blocks:
        raise Refusal("The file has no quantile or cdf rows.")
    null = np.concatenate([block.rows[np.isnan(file.values[block.rows])] for block in blocks])
    if len(null):
        raise Unusable(
            Finding("The order cannot be checked where a value is null.", "Give a number.", rows=null)
        )
    fallen, before = map(
        np.concatenate,
        zip(*(falls(file.table, b, file.tasks_of(b), file.values) for b in blocks), strict=True),
    )

    def describe(row: int) -> tuple[str, str]:
        table, other = file.table, before[fallen == row][0]
        output_type, ids = table["output_type"][row], table["output_type_id"]
        return (
            f"{table.describe(file.shown, row)}: {output_type} {plain(ids[row])} "
            f"is {number(file.values[row])}, "
            f"less than {output_type} {plain(ids[other])} ({number(file.values[other])}).",
            "Check that each value sits on the row of its own id; if the model's values cross, sort them.",
        )

    yield from folded(fallen, fallen, describe)


def pmf_sums(file: Submission) -> Iterator[Finding]:
    rows = np.flatnonzero(file.of_type("pmf"))
    if not len(rows):
        raise Refusal("The file has no pmf rows.")
    yield from sums_to_one(file, rows, file.round.task_id_names, "the probabilities")


def sums_to_one(file: Submission, rows: np.ndarray, key: Sequence[str], what: str) -> Iterator[Finding]:
    groups = file.table.group(key, rows)
    sums = groups.sum(file.values[rows])
    wrong = ~(np.isfinite(sums) & (np.abs(sums - 1) <= SUM_TOLERANCE * np.abs(sums)))[groups.labels]

    def describe(row: int) -> tuple[str, str]:
        total = sums[groups.labels[np.searchsorted(rows, row)]]
        return (
            f"{file.table.describe([name for name in key if name != file.round.id_column], row)}: "
            f"{what} sum to {total:.12g}, not 1.",
            "Divide them by their sum, and write them without rounding.",
        )

    return folded(rows[wrong], groups.labels[wrong], describe, "forecast")
