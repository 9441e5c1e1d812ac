"""The checks on a dataset of target data as a whole, and on each of its files."""

import posixpath
from collections.abc import Iterator

import numpy as np

from hubcore.errors import HubcoreError, listing
from hubcore.hub.layout import is_aside
from hubcore.numerics.grouping import group
from hubcore.plugin.evaluation_kinds import Finding
from hubcore.validation.configured import Subject, run_configured
from hubcore.validation.findings.checklist import Checklist, FindingIn
from hubcore.validation.findings.wording import EXAMPLES, counted, quoted
from hubcore.validation.rules import Rules
from hubcore.validation.strict.coded_table import Table, describe_cells
from hubcore.validation.target_data.dataset import TARGET_DIR, Dataset, dataset_of, partitions
from hubcore.validation.target_data.row_checks import check_table
from hubcore.validation.tree import Tree


def dataset_entries(tree: Tree, dataset_name: str) -> list[str]:
    paths = (f"{TARGET_DIR}/{name}" for name in tree.entries(TARGET_DIR))
    return [path for path in paths if dataset_of(path) == dataset_name]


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
            _repeats(Dataset(rules.config, dataset_name), tree, files, extensions),
        )
        run_configured(
            checklist, rules.configured("validate_target_dataset"), Subject(checklist.path, rules.root)
        )


def _read(dataset: Dataset, tree: Tree, path: str) -> Table:
    try:
        return dataset.read(tree.read(path), path)
    except HubcoreError as error:
        raise HubcoreError(f"Rows cannot be compared, as {path} is unreadable: {error}") from error


def _repeats(dataset: Dataset, tree: Tree, files: list[str], extensions: list[str]) -> Iterator[Finding]:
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
    path, dataset = checklist.path, Dataset(rules.config, dataset_name)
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
