"""The checks on a submission's rows. They can run in a worker."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

import numpy as np

from hubcore.errors import Refusal
from hubcore.hub.config.tasks import OUTPUT_COLUMNS, HubConfig
from hubcore.hub.layout import SubmissionName
from hubcore.plugin.evaluation_kinds import Finding
from hubcore.submissions.table import SubmissionTable
from hubcore.validation.configured import Configured, Subject, run_configured
from hubcore.validation.findings import Checklist, Unusable
from hubcore.validation.matching import NULL_ONLY, MatchedRows, Submission, falls, stray_rows, sums_to_one
from hubcore.validation.required import required_rows
from hubcore.validation.samples import check_samples, name_samples, without_id
from hubcore.validation.strict import column_names, column_types, missing_column, read_strictly, repeated_rows
from hubcore.validation.wording import folded, number, plain, quoted, suggestion


@dataclass(frozen=True)
class DataRules:
    """All that the data checks of one round need."""

    config: HubConfig
    derived: tuple[str, ...]
    configured: Sequence[Configured]
    hub: Path
    sample_id_columns: tuple[str, ...] = ()


@np.errstate(invalid="ignore", over="ignore")  # infinite values are the checks' business
def check_data(
    checklist: Checklist, rules: DataRules, name: SubmissionName, data: bytes
) -> SubmissionTable | None:
    """Run the checks on a submission's rows, and return its table if that has the round's columns."""
    config, spec, well_formed = rules.config, rules.config.round(name.round_id), None
    with checklist:
        table = checklist.obtain(
            "file_read", lambda: read_strictly(data, checklist.path, config.column_types, "value")
        )
        checklist.lines_of = table.lines_of
        file = Submission(table, config, spec, name.round_id, rules.derived)
        names = [*spec.task_id_names, *OUTPUT_COLUMNS]
        checklist.check("valid_round_id_col", has_round_column(file))
        checklist.require("unique_round_id", one_round_id(file))
        checklist.require("match_round_id", round_id_matches_name(file))
        naming = rules.sample_id_columns if set(rules.sample_id_columns) & set(table.names) else ()
        checklist.require("colnames", column_names(table, [*names, *naming], [*names, *naming]))
        well_formed = replace(table, columns=dict(table.columns))  # as it is before samples are named
        by_columns = without_id(file) if naming else None
        unnamed = name_samples(file, naming) if naming else []
        checklist.check("col_types", column_types(table, config.column_types))
        checklist.gate("valid_vals", chain((found for _, found in stray_rows(table, file.blocks)), unnamed))
        checklist.check("derived_task_id_vals", derived_values(file))
        checklist.check("rows_unique", repeated_rows(table, names[:-1]))
        checklist.check("req_vals", required_rows(file))
        checklist.check(
            "value_col_valid", (found for block in file.blocks for found in _invalid_values(file, block))
        )
        checklist.check("value_col_non_desc", never_falling(file))
        checklist.check("value_col_sum1", pmf_sums(file))
        if config.version >= (3,):
            check_samples(checklist, file, by_columns)
        subject = Subject(
            checklist.path, rules.hub, name.round_id, name.model_id, table=table, submission=file
        )
        run_configured(checklist, rules.configured, subject)
    return well_formed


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


def _unlisted(table: SubmissionTable, name: str, listed: dict[str | None, None]) -> Iterator[Finding]:
    column = table[name]
    rows = np.flatnonzero(~column.isin(listed))

    def describe(row: int) -> tuple[str, str]:
        return f"{name} {quoted(column[row])} is not allowed.", suggestion(column[row], listed)

    return folded(rows, column.codes[rows], describe, "value")


def _invalid_values(file: Submission, block: MatchedRows) -> Iterator[Finding]:
    if not len(block.rows):
        return
    output_type, values = block.output_type, file.values[block.rows]

    def where(wrong: np.ndarray, problem: str, fix: str) -> Iterator[Finding]:
        def describe(row: int) -> tuple[str, str]:
            shown = "(null or NaN)" if np.isnan(value := file.values[row]) else number(value)
            return f"{file.describe(row)}: the value {shown} {problem}.", fix

        return folded(rows := block.rows[wrong], rows, describe)

    yield from where(np.isnan(values), "is missing", "Give a number, or leave the forecast out.")
    if (low := output_type.minimum) is not None:
        yield from where(values < low, f"is below the minimum {number(low)}", f"Give {number(low)} or more.")
    if (high := output_type.maximum) is not None:
        yield from where(
            values > high, f"is above the maximum {number(high)}", f"Give {number(high)} or less."
        )
    if output_type.value_type == "integer":
        inexact = ~np.isnan(values) & ((values != np.round(values)) | (np.abs(values) >= 2**31))
        fix = f"Round it: {output_type.name} values are integers here."
        yield from where(inexact, "is not a whole 32-bit number", fix)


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
