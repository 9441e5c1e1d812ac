"""The checks on time series and oracle output: on a dataset, on each of its files, and on their rows."""

import math
import posixpath
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any
from urllib.parse import unquote

import numpy as np

from hubcore.errors import HubcoreError, Refusal, listing
from hubcore.hub.config.tasks import HubConfig, ModelTask
from hubcore.hub.layout import is_aside
from hubcore.numerics.grouping import group
from hubcore.plugin.evaluation_kinds import Finding
from hubcore.submissions.table import SubmissionTable, coded, describe_cells
from hubcore.tables.types import cell_text
from hubcore.validation.configured import Subject, run_configured
from hubcore.validation.findings import Checklist, FindingIn, Unusable
from hubcore.validation.matching import NULL_ONLY, MatchedRows, falls, match, stray_rows
from hubcore.validation.paths import MEASURES, TARGET_DIR, Tree, dataset_entries
from hubcore.validation.rules import Rules
from hubcore.validation.strict import (
    LOGICALS,
    column_names,
    column_types,
    parses_as,
    read_strictly,
    repeated_rows,
    unparsable,
)
from hubcore.validation.wording import EXAMPLES, EXTRA_DATE, as_day, counted, folded, number, plain, quoted

ID_COLUMNS = ["output_type", "output_type_id"]


def partitions(path: str) -> list[tuple[str, str]]:
    return [
        (unquote(part.partition("=")[0]), part.partition("=")[2])
        for part in path.split("/")[:-1]
        if "=" in part
    ]


@dataclass(frozen=True)
class TargetDataset:
    """The time series or the oracle output of a hub."""

    config: HubConfig
    name: str

    @property
    def is_oracle(self) -> bool:
        return self.name == "oracle-output"

    @property
    def measure(self) -> str:
        return MEASURES[self.name]

    @cached_property
    def stated(self) -> Mapping[str, Any]:
        """``target-data.json`` with this dataset's overrides; empty without that file."""
        whole = self.config.target_data or {}
        return {
            **whole,
            **{key: value for key, value in whole.get(self.name, {}).items() if value is not None},
        }

    @cached_property
    def key_columns(self) -> list[str]:
        """The task ids that tell targets apart."""
        return list(dict.fromkeys(name for target in self.config.targets.values() for name in target.keys))

    @cached_property
    def types(self) -> dict[str, str]:
        types: dict[str, str] = {
            name: column_type for name, column_type in self.config.column_types.items() if name != "value"
        }
        types |= {self.measure: self.config.column_types["value"], "as_of": "Date"}
        if self.stated:
            types |= {self.stated["date_col"]: "Date", **self.stated.get("non_task_id_schema", {})}
        return types

    def unit(self, table: SubmissionTable) -> list[str]:
        """Return the columns that name one observation."""
        if self.stated:
            return list(dict.fromkeys([self.stated["date_col"], *self.stated["observable_unit"]]))
        return [name for name in table.names if name in self.config.task_id_types]

    def identifying(self, names: list[str]) -> list[str]:
        """Return the columns that tell rows apart. Oracle output may have only one version."""
        return [name for name in names if name != self.measure and not (self.is_oracle and name == "as_of")]

    def read(self, data: bytes, path: str) -> SubmissionTable:
        """Read a file with its partition columns. Cells are typed first, so ``0.50`` is ``0.5``."""
        table = read_strictly(data, path, self.types, self.measure)
        textual = list(table.types) if path.endswith(".csv") else []
        for name, text in partitions(path):
            cell = None if text in ("", "__HIVE_DEFAULT_PARTITION__") else unquote(text)
            column_type = self.types.get(name, "character")
            if not parses_as(cell, column_type):
                raise Unusable(Finding(*unparsable(name, str(cell), column_type)))
            if name not in table.names:
                table.names.append(name)
                table.types[name], table.columns[name] = (
                    column_type,
                    coded(np.zeros(len(table), np.intp), [cell]),
                )
                textual.append(name)
        for name in set(textual) - {self.measure}:
            column = table[name]
            if name not in self.types and _all_dates(column.texts):
                table.types[name] = "Date"
            elif table.types[name] != "character":
                table.columns[name] = coded(
                    column.codes, [_typed(text, table.types[name]) for text in column.texts]
                )
        return table


def _all_dates(texts: list[str | None]) -> bool:
    return any(texts) and not any(math.isnan(as_day(text)) for text in texts if text)


def _typed(text: str | None, column_type: str) -> str | None:
    if text is None or column_type == "Date":
        return text and text.strip()
    return cell_text(LOGICALS[text.strip()] if column_type == "logical" else float(text))


def check_dataset(checklist: Checklist, rules: Rules, tree: Tree, dataset_name: str) -> None:
    entries = dataset_entries(tree, dataset_name)
    files = [path for entry in entries for path in (tree.walk(entry) if tree.is_folder(entry) else [entry])]
    files = [path for path in files if not is_aside(path)]
    extensions = sorted({posixpath.splitext(path)[1] for path in files})
    with checklist:
        absent = Finding(
            f"The hub has no {dataset_name}.",
            f"Add {TARGET_DIR}/{dataset_name}.csv or .parquet, or a folder.",
        )
        checklist.require("target_dataset_exists", [] if files else [absent])
        several = Finding(f"There is more than one {dataset_name}: {listing(entries)}.", "Keep one.")
        checklist.gate("target_dataset_unique", [several] if len(entries) > 1 else [])
        mixed = Finding(f"The files mix the formats {listing(extensions)}.", "Use one.")
        checklist.check("target_dataset_file_ext_unique", [mixed] if len(extensions) > 1 else [])
        checklist.check(
            "target_dataset_rows_unique",
            _repeats(TargetDataset(rules.config, dataset_name), tree, files, extensions),
        )
        run_configured(
            checklist, rules.configured("validate_target_dataset"), Subject(checklist.path, rules.root)
        )


def _read(dataset: TargetDataset, tree: Tree, path: str) -> SubmissionTable:
    try:
        return dataset.read(tree.read(path), path)
    except HubcoreError as error:
        raise HubcoreError(f"Rows cannot be compared, as {path} is unreadable: {error}") from error


def _repeats(
    dataset: TargetDataset, tree: Tree, files: list[str], extensions: list[str]
) -> Iterator[Finding]:
    if extensions not in ([".csv"], [".parquet"]):
        raise HubcoreError("Rows cannot be compared unless the files are all csv or all parquet.")
    # Only codes are kept, numbered alike in all files, so memory follows the largest file and the keys.
    numbering: dict[str, dict[str | None, int]] = {}
    parts: list[dict[str, np.ndarray]] = []
    starts = [0]
    for path in files:
        table = _read(dataset, tree, path)
        parts.append({})
        starts.append(starts[-1] + len(table))
        for name in dataset.identifying(list(table.types)):
            known = numbering.setdefault(name, {None: 0})
            numbers = [known.setdefault(text, len(known)) for text in table[name].texts]
            parts[-1][name] = np.array(numbers, np.int32)[table[name].codes]
    sizes = np.diff(starts)
    codes = {
        name: np.concatenate(
            [part.pop(name, np.zeros(n, np.int32)) for part, n in zip(parts, sizes, strict=True)]
        )
        for name in numbering
    }
    groups = group(codes.values(), starts[-1])
    original = groups.first[groups.labels]
    repeated = np.flatnonzero(original != np.arange(starts[-1]))
    for row in repeated[:EXAMPLES]:
        repeat_file, other = np.searchsorted(starts, [row, original[row]], "right") - 1
        cells = describe_cells({name: list(numbering[name])[codes[name][row]] for name in codes})
        problem = f"{cells}: repeats row {original[row] - starts[other] + 1} of {files[other]}."
        yield FindingIn(
            problem, "Keep one of the rows.", rows=[row - starts[repeat_file]], path=files[repeat_file]
        )
    if len(repeated) > EXAMPLES:
        yield Finding(f"And {counted(len(repeated) - EXAMPLES, 'more row')} like this.")


def check_target_file(checklist: Checklist, rules: Rules, tree: Tree, dataset_name: str) -> None:
    path, dataset = checklist.path, TargetDataset(rules.config, dataset_name)
    with checklist:
        checklist.obtain("target_file_exists", lambda: tree.check_present(path))
        checklist.require("target_partition_file_name", _partition_names(path))
        checklist.require("target_file_ext", _extension(path))
        run_configured(checklist, rules.configured("validate_target_file"), Subject(path, rules.root))
        table = checklist.obtain("target_file_read", lambda: dataset.read(tree.read(path), path))
        checklist.lines_of = table.lines_of
        check_table(checklist, dataset, table, allow_extra_dates=rules.settings.validation.allow_extra_dates)
        run_configured(
            checklist, rules.configured("validate_target_data"), Subject(path, rules.root, table=table)
        )


def _partition_names(path: str) -> Iterator[Finding]:
    for segment in path.split("/"):
        if segment.startswith("="):
            yield Finding(f"{quoted(segment)} has no key.", "Name partition folders column=value.")


def _extension(path: str) -> Iterator[Finding]:
    allowed = [".parquet"] if partitions(path) else [".csv", ".parquet"]
    if (extension := posixpath.splitext(path)[1]) not in allowed:
        what = "A partitioned dataset" if partitions(path) else "Target data"
        yield Finding(
            f"{what} cannot have the extension {quoted(extension)}.", f"Use {' or '.join(allowed)}."
        )


EXTRA_DATES_HINT = "To allow other dates in the time series, set validation.allow_extra_dates in hubcore.yml."
_SERIES_TYPES = ("continuous", "discrete", "binary", "compositional")
_DISTRIBUTIONS = ("cdf", "pmf")


def check_table(
    checklist: Checklist, dataset: TargetDataset, table: SubmissionTable, *, allow_extra_dates: bool
) -> None:
    checklist.require("target_tbl_colnames", _names(dataset, table))
    checklist.check("target_tbl_coltypes", _types(dataset, table))
    checklist.gate("target_tbl_ts_targets", _series_targets(dataset, table))
    checklist.check("target_tbl_rows_unique", repeated_rows(table, _key(dataset, table)))
    exempt = _date_columns(dataset, table) if allow_extra_dates and not dataset.is_oracle else []
    blocks = [block for task in dataset.config.model_tasks for block in _blocks(dataset, table, task, exempt)]
    checklist.gate("target_tbl_values", _values(dataset, table, blocks))
    checklist.gate("target_tbl_output_type_ids", _complete_ids(dataset, table, blocks))
    checklist.check("target_tbl_oracle_value", _one_outcome(dataset, table, blocks))


def _names(dataset: TargetDataset, table: SubmissionTable) -> Iterator[Finding]:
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


def _date_columns(dataset: TargetDataset, table: SubmissionTable) -> list[str]:
    if dataset.stated:
        return [dataset.stated["date_col"]]
    return [name for name, column_type in table.types.items() if column_type == "Date" and name != "as_of"]


def _types(dataset: TargetDataset, table: SubmissionTable) -> Iterator[Finding]:
    yield from column_types(table, dataset.types)
    if not _date_columns(dataset, table):
        yield Finding(
            "No column other than as_of holds dates.", "Add the date of each observation, as YYYY-MM-DD."
        )


def _series_targets(dataset: TargetDataset, table: SubmissionTable) -> Iterator[Finding]:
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


def _key(dataset: TargetDataset, table: SubmissionTable) -> list[str]:
    if not dataset.stated:
        return dataset.identifying(table.names)
    return [
        *dataset.unit(table),
        *(n for n in (ID_COLUMNS if dataset.is_oracle else ["as_of"]) if n in table.names),
    ]


def _blocks(
    dataset: TargetDataset, table: SubmissionTable, task: ModelTask, exempt: list[str]
) -> Iterator[MatchedRows]:
    names = [name for name in dataset.config.task_id_types if name not in exempt]
    ids = {
        name: output_type.ids if name in _DISTRIBUTIONS else NULL_ONLY
        for name, output_type in task.output_types.items()
    }
    if not set(ID_COLUMNS) & set(table.names):  # then every type would match the same rows
        ids = dict(list(ids.items())[:1])
    return match(table, task, {name: task.task_ids.get(name, NULL_ONLY) for name in names}, ids)


def _values(dataset: TargetDataset, table: SubmissionTable, blocks: list[MatchedRows]) -> Iterator[Finding]:
    names = [] if dataset.is_oracle else _date_columns(dataset, table)
    for column, finding in stray_rows(table, blocks):
        if column in names:
            finding = replace(finding, fix=f"{finding.fix} {EXTRA_DATES_HINT}".lstrip(), code=EXTRA_DATE)
        yield finding


def _distributions(
    dataset: TargetDataset, table: SubmissionTable, blocks: list[MatchedRows]
) -> list[MatchedRows]:
    if not dataset.is_oracle or "output_type_id" not in table.names:
        raise Refusal("It applies to oracle output with output type ids only.")
    return [block for block in blocks if block.output_type.name in _DISTRIBUTIONS and len(block.rows)]


def _complete_ids(
    dataset: TargetDataset, table: SubmissionTable, blocks: list[MatchedRows]
) -> Iterator[Finding]:
    """Find observations that lack ids. Where rounds list different ids, those of one round are enough."""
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


def _incomplete(
    table: SubmissionTable, block: MatchedRows, unit: list[str], rows: np.ndarray
) -> Iterator[Finding]:
    labels = table.group(unit, rows).labels

    def describe(row: int) -> tuple[str, str]:
        present = {table["output_type_id"][other] for other in rows[labels == labels[rows == row]]}
        missing = listing(plain(text) for text in block.output_type.ids.all if text not in present)
        return (
            f"{table.describe(unit, row)}: no row for {block.output_type.name} {missing}.",
            "Give a row for every id.",
        )

    return folded(rows, labels, describe, "unit")


def _one_outcome(
    dataset: TargetDataset, table: SubmissionTable, blocks: list[MatchedRows]
) -> Iterator[Finding]:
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
            "Give a pmf 1 for the observed category, and a cdf 1 at or above the outcome. The rest are 0.",
        )

    rows = np.flatnonzero(faults)
    yield from folded(rows, table.group(unit, rows).labels, describe, "unit")
