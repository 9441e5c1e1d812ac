"""The checks on the rows of one file of target data."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hubcore.errors import Refusal, listing
from hubcore.hub.config.tasks import ModelTask
from hubcore.plugin.evaluation_kinds import Finding
from hubcore.validation.findings.checklist import Checklist
from hubcore.validation.findings.results import EXTRA_DATE
from hubcore.validation.findings.wording import folded, number, plain, quoted
from hubcore.validation.strict.coded_table import Table
from hubcore.validation.strict.column_checks import column_names, column_types, repeated_rows
from hubcore.validation.submission.matching import NULL_ONLY, Block, falls, match, stray_rows
from hubcore.validation.target_data.dataset import ID_COLUMNS, Dataset

EXTRA_DATES_HINT = "To allow other dates in the time series, set validation.allow_extra_dates in hubcore.yml."
_SERIES_TYPES = ("continuous", "discrete", "binary", "compositional")
_DISTRIBUTIONS = ("cdf", "pmf")


def check_table(checklist: Checklist, dataset: Dataset, table: Table, *, allow_extra_dates: bool) -> None:
    checklist.require("target_tbl_colnames", _names(dataset, table))
    checklist.check("target_tbl_coltypes", _types(dataset, table))
    checklist.gate("target_tbl_ts_targets", _series_targets(dataset, table))
    checklist.check("target_tbl_rows_unique", repeated_rows(table, _key(dataset, table)))
    exempt = _date_columns(dataset, table) if allow_extra_dates and not dataset.is_oracle else []
    blocks = [block for task in dataset.config.model_tasks for block in _blocks(dataset, table, task, exempt)]
    checklist.gate("target_tbl_values", _values(dataset, table, blocks))
    checklist.gate("target_tbl_output_type_ids", _complete_ids(dataset, table, blocks))
    checklist.check("target_tbl_oracle_value", _one_outcome(dataset, table, blocks))


def _names(dataset: Dataset, table: Table) -> Iterator[Finding]:
    stated = dataset.stated
    if stated:
        needed = [*dataset.unit(table), *["as_of"] * stated.get("versioned", False), dataset.measure]
        needed += [
            *stated.get("non_task_id_schema", ()),
            *ID_COLUMNS * stated.get("has_output_type_ids", False),
        ]
        return column_names(table, needed, needed)
    needed = [*dataset.key_columns, dataset.measure]
    if not dataset.is_oracle:
        return column_names(table, needed, {*needed, *table.names} - {"value", "oracle_value", *ID_COLUMNS})
    if "output_type" in table.names and set(table["output_type"].texts) & set(_DISTRIBUTIONS):
        needed.append("output_type_id")
    return column_names(table, needed, [*needed, *dataset.config.task_id_types, "as_of", *ID_COLUMNS])


def _date_columns(dataset: Dataset, table: Table) -> list[str]:
    if dataset.stated:
        return [dataset.stated["date_col"]]
    return [name for name, column_type in table.types.items() if column_type == "Date" and name != "as_of"]


def _types(dataset: Dataset, table: Table) -> Iterator[Finding]:
    yield from column_types(table, dataset.types)
    if not _date_columns(dataset, table):
        yield Finding(
            "No column other than as_of holds dates.", "Add the date of each observation, as YYYY-MM-DD."
        )


def _series_targets(dataset: Dataset, table: Table) -> Iterator[Finding]:
    if dataset.is_oracle:
        raise Refusal("It applies to time series only.")
    targets = [t for t in dataset.config.targets.values() if t.is_step_ahead and t.type in _SERIES_TYPES]
    wanted_targets = f"a step-ahead target of type {listing(_SERIES_TYPES)}"
    if not targets and not dataset.key_columns:
        yield Finding(
            f"The hub's target is not {wanted_targets}.",
            "Remove the time series, or correct target_metadata.",
        )
    allowed = {name for target in targets for name in (target.id, *target.keys.values())}
    for column in (table[name] for name in dataset.key_columns if name in table.names):
        for text in (text for text in column.texts if text not in allowed):
            fix = f"Keep only {listing(target.id for target in targets) or 'such targets'}."
            yield Finding(
                f"The target {quoted(text)} is not {wanted_targets}.",
                fix,
                rows=np.flatnonzero(column.isin([text])),
            )


def _key(dataset: Dataset, table: Table) -> list[str]:
    if not dataset.stated:
        return dataset.identifying(table.names)
    return [
        *dataset.unit(table),
        *(n for n in (ID_COLUMNS if dataset.is_oracle else ["as_of"]) if n in table.names),
    ]


def _blocks(dataset: Dataset, table: Table, task: ModelTask, exempt: list[str]) -> Iterator[Block]:
    names = [name for name in dataset.config.task_id_types if name not in exempt]
    ids = {
        name: output_type.ids if name in _DISTRIBUTIONS else NULL_ONLY
        for name, output_type in task.output_types.items()
    }
    if not set(ID_COLUMNS) & set(table.names):  # then every type would match the same rows
        ids = dict(list(ids.items())[:1])
    return match(table, task, {name: task.task_ids.get(name, NULL_ONLY) for name in names}, ids)


def _values(dataset: Dataset, table: Table, blocks: list[Block]) -> Iterator[Finding]:
    names = [] if dataset.is_oracle else _date_columns(dataset, table)
    for column, finding in stray_rows(table, blocks):
        if column in names:
            finding = replace(finding, fix=f"{finding.fix} {EXTRA_DATES_HINT}".lstrip(), code=EXTRA_DATE)
        yield finding


def _distributions(dataset: Dataset, table: Table, blocks: list[Block]) -> list[Block]:
    if not dataset.is_oracle or "output_type_id" not in table.names:
        raise Refusal("It applies to oracle output with output type ids only.")
    return [block for block in blocks if block.output_type.name in _DISTRIBUTIONS and len(block.rows)]


def _complete_ids(dataset: Dataset, table: Table, blocks: list[Block]) -> Iterator[Finding]:
    """Where rounds list different ids, a unit needs all those of one of them."""
    blocks, unit = _distributions(dataset, table, blocks), dataset.unit(table)
    ids, complete = table["output_type_id"], np.zeros(len(table), bool)
    for block in blocks:
        units = table.group(unit, block.rows)
        whole = units.count_distinct(ids.codes[block.rows]) == len(block.output_type.ids.position)
        complete[block.rows[whole[units.labels]]] = True
    for block in blocks:
        rows = block.rows[~complete[block.rows]]
        yield from _incomplete(table, block, unit, rows)
        complete[rows] = True


def _incomplete(table: Table, block: Block, unit: list[str], rows: np.ndarray) -> Iterator[Finding]:
    labels = table.group(unit, rows).labels

    def describe(row: int) -> tuple[str, str]:
        present = {table["output_type_id"][other] for other in rows[labels == labels[rows == row]]}
        missing = listing(plain(text) for text in block.output_type.ids.all if text not in present)
        return (
            f"{table.describe(unit, row)}: no row for {block.output_type.name} {missing}.",
            "Give a row for every id.",
        )

    return folded(rows, labels, describe, "unit")


def _one_outcome(dataset: Dataset, table: Table, blocks: list[Block]) -> Iterator[Finding]:
    blocks, unit = _distributions(dataset, table, blocks), dataset.unit(table)
    values, faults = table.numbers(dataset.measure), np.zeros(len(table), int)
    key = [*unit, *(["as_of"] if "as_of" in table.names else [])]
    for block in blocks:
        if block.output_type.name == "cdf":
            faults[falls(table, block, table.group(key, block.rows), values)[0]] = 1
        faults[block.rows[~np.isin(values[block.rows], (0, 1))]] = 2
    pmf = np.unique(
        np.concatenate([np.empty(0, int), *(b.rows for b in blocks if b.output_type.name == "pmf")])
    )
    units = table.group(key, pmf)
    faults[pmf[(units.sum(values[pmf]) != 1)[units.labels] & (faults[pmf] == 0)]] = 3

    def describe(row: int) -> tuple[str, str]:
        problem = {
            1: f"the cdf falls at {plain(table['output_type_id'][row])}",
            2: f"the value is {number(values[row])}, not 0 or 1",
            3: "the pmf does not sum to 1",
        }[faults[row]]
        return (
            f"{table.describe(unit, row)}: {problem}.",
            "A pmf is 1 at the outcome, a cdf from it on, else 0.",
        )

    rows = np.flatnonzero(faults)
    yield from folded(rows, table.group(unit, rows).labels, describe, "unit")
