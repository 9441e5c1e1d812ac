"""Checks on samples. A sample is one joint draw: all rows that share an ``output_type_id``."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hubcore.errors import listing
from hubcore.hub.config.tasks import SampleRule
from hubcore.numerics.grouping import Groups, group
from hubcore.plugin.evaluation_kinds import Finding
from hubcore.submissions.sample_ids import NULL_CELLS
from hubcore.submissions.table import coded
from hubcore.validation.findings import Checklist
from hubcore.validation.matching import Submission
from hubcore.validation.wording import counted, folded, quoted

_NAMES = ("spl_mt_unique", "spl_compound_taskid_set", "spl_compound_tid", "spl_non_compound_tid", "spl_n")


@dataclass(frozen=True)
class _Samples:
    """The samples of one model task."""

    file: Submission
    rule: SampleRule
    rows: np.ndarray

    @cached_property
    def draws(self) -> Groups:
        return self.file.table.group(["output_type_id"], self.rows)

    @cached_property
    def configured(self) -> list[str]:
        return [name for name in self.file.key if self.rule.compound is None or name in self.rule.compound]

    @cached_property
    def fixed(self) -> dict[str, np.ndarray]:
        """For each task id that is configured or varies, whether each sample holds it fixed."""
        fixed = {}
        for name in self.file.key:
            codes = self.file.table[name].codes[self.rows]
            if (codes != codes[0]).any():
                fixed[name] = np.ones(len(self.draws), bool)
                fixed[name][self.draws.labels[codes != codes[self.draws.first][self.draws.labels]]] = False
            elif name in self.configured:
                fixed[name] = np.ones(len(self.draws), bool)
        return fixed

    @cached_property
    def structures(self) -> Groups:
        return group(self.fixed.values(), len(self.draws))

    @cached_property
    def usual(self) -> int:
        """A sample with the most common structure."""
        return int(self.structures.first[self.structures.sum().argmax()])

    def compound(self, draw: int) -> list[str]:
        return [name for name, fixed in self.fixed.items() if fixed[draw]]

    def draw_at(self, row: int) -> int:
        return int(self.draws.labels[np.searchsorted(self.rows, row)])

    def name(self, draw: int) -> str:
        return quoted(self.file.table["output_type_id"][self.rows[self.draws.first[draw]]])


def check_samples(checklist: Checklist, file: Submission, by_columns: np.ndarray | None = None) -> None:
    """Run the checks on samples. ``by_columns`` marks the rows whose sample is named by extra columns."""
    tasks = [
        _Samples(file, b.output_type.samples, b.rows) for b in file.filled("sample") if b.output_type.samples
    ]
    if not tasks:
        for name in _NAMES:
            checklist.note(name, "skipped", "The file has no sample rows.")
        return
    checklist.gate("spl_mt_unique", _in_one_task(file, tasks, by_columns))
    checklist.gate("spl_compound_taskid_set", (found for task in tasks for found in _structure(task)))
    checklist.gate("spl_compound_tid", (found for task in tasks for found in _compound_fixed(task)))
    checklist.gate("spl_non_compound_tid", (found for task in tasks for found in _coverage(task)))
    checklist.check("spl_n", _counts(tasks))


def _in_one_task(file: Submission, tasks: list[_Samples], by_columns: np.ndarray | None) -> Iterator[Finding]:
    ids = file.table["output_type_id"]
    used = np.bincount(np.concatenate([ids.codes[task.rows[task.draws.first]] for task in tasks]))
    rows = np.concatenate([task.rows[used[ids.codes[task.rows]] > 1] for task in tasks])
    if by_columns is not None:  # such columns name a run of the model, which gives all of its targets
        rows = rows[~by_columns[rows]]

    def describe(row: int) -> tuple[str, str]:
        problem = f"Sample {quoted(ids[row])} has rows in {used[ids.codes[row]]} model tasks."
        return problem, "Give each model task sample ids of its own."

    yield from folded(rows, ids.codes[rows], describe, "sample")


def _structure(task: _Samples) -> Iterator[Finding]:
    usual = task.compound(task.usual)
    allowed = f"The hub's compound task ids are: {listing(task.configured) or 'none'}."
    if len(task.structures) > 1:
        odd = (task.structures.labels != task.structures.labels[task.usual])[task.draws.labels]

        def describe(row: int) -> tuple[str, str]:
            draw = task.draw_at(row)
            return (
                f"Sample {task.name(draw)} holds {listing(task.compound(draw)) or 'nothing'} fixed, "
                f"and sample {task.name(task.usual)} holds {listing(usual) or 'nothing'} fixed.",
                f"Build all samples alike. {allowed}",
            )

        yield from folded(task.rows[odd], task.draws.labels[odd], describe, "sample")
    elif finer := [name for name in usual if name not in task.configured]:
        yield Finding(
            f"Each sample, such as {task.name(0)}, has one value of {listing(finer)}, "
            "and must span them all.",
            f"Use one output_type_id for a whole draw across {listing(finer)}. {allowed}",
            rows=task.rows,
        )
    elif coarser := [name for name in task.configured if name not in usual]:
        yield Finding(
            f"Each sample, such as {task.name(0)}, spans {listing(coarser)}, and so counts as a joint draw.",
            f"If the draws are independent, give each value of {listing(coarser)} its own sample ids.",
            rows=task.rows,
            warning=True,
        )


def _compound_fixed(task: _Samples) -> Iterator[Finding]:
    """Find samples that vary in a compound task id. ``_structure`` finds them first unless skipped."""
    for name in task.compound(task.usual):
        if (loose := ~task.fixed[name]).any():
            yield Finding(
                f"Sample {task.name(int(loose.argmax()))} has several values of the compound task id {name}.",
                f"Give each value of {name} its own sample ids.",
                rows=task.rows[loose[task.draws.labels]],
            )


def _coverage(task: _Samples) -> Iterator[Finding]:
    table, draws = task.file.table, task.draws
    spanned = [name for name in task.file.key if name not in task.compound(task.usual)]
    cells = table.group(spanned, task.rows)
    sizes = draws.sum()
    size = np.bincount(sizes).argmax()
    alike = np.flatnonzero(sizes == size)
    keys = (draws.labels * len(cells) + cells.labels)[(sizes == size)[draws.labels]]
    covered = (np.sort(keys) % len(cells)).reshape(len(alike), size)
    if len(alike) == len(draws) and (covered == covered[0]).all():
        return
    patterns, pattern_of, counts = np.unique(covered, axis=0, return_inverse=True, return_counts=True)
    good = alike[pattern_of.ravel() == counts.argmax()]
    expected = np.bincount(patterns[counts.argmax()], minlength=len(cells))

    def describe(row: int) -> tuple[str, str]:
        draw = task.draw_at(row)
        found = np.bincount(cells.labels[draws.labels == draw], minlength=len(cells))
        cell = (found != expected).argmax()
        return (
            f"Sample {task.name(draw)} has {counted(found[cell], 'row')} for "
            f"{table.describe(spanned, task.rows[cells.first[cell]])}, "
            f"and sample {task.name(good[0])} has {expected[cell]}.",
            "Give every sample of a model task the same combinations of the task ids that it spans.",
        )

    odd = ~np.isin(draws.labels, good)
    yield from folded(task.rows[odd], draws.labels[odd], describe, "sample")


def _counts(tasks: list[_Samples]) -> Iterator[Finding]:
    units = [task.file.table.group(task.compound(task.usual), task.rows) for task in tasks]
    counts = [unit.count_distinct(task.draws.labels) for task, unit in zip(tasks, units, strict=True)]
    usual = int(np.bincount(np.concatenate(counts)).argmax())
    out_of_range = [(n < t.rule.minimum) | (n > t.rule.maximum) for t, n in zip(tasks, counts, strict=True)]
    for task, unit, count, outside in zip(tasks, units, counts, out_of_range, strict=True):
        if any(wrong.any() for wrong in out_of_range):
            low, high = task.rule.minimum, task.rule.maximum
            yield from _miscounted(
                task, unit, count, outside, f"the hub asks for {low}" + f" to {high}" * (high > low)
            )
        else:
            yield from _miscounted(task, unit, count, count != usual, f"others in the file have {usual}")


def _miscounted(
    task: _Samples, units: Groups, counts: np.ndarray, wrong: np.ndarray, why: str
) -> Iterator[Finding]:
    names = [name for name in task.compound(task.usual) if name in task.file.shown]

    def describe(row: int) -> tuple[str, str]:
        count = counts[units.labels[np.searchsorted(task.rows, row)]]
        return (
            f"{task.file.table.describe(names, row)}: has {counted(count, 'sample')}, and {why}.",
            "Submit the same, allowed number of samples for every task.",
        )

    return folded(task.rows[wrong[units.labels]], units.labels[wrong[units.labels]], describe, "task")


def _unnamed_samples(file: Submission, columns: Sequence[str]) -> Iterator[Finding]:
    """Find the sample rows that have neither an id nor a value in any of the columns."""
    unnamed = without_id(file)
    for name in columns:
        unnamed &= file.table[name].isin([None, *NULL_CELLS])
    if unnamed.any():
        yield Finding(
            f"Sample rows have no value in {listing(columns)}.",
            "Number the samples there.",
            rows=np.flatnonzero(unnamed),
        )


def name_samples(file: Submission, columns: Sequence[str]) -> list[Finding]:
    """Fill the empty ``output_type_id`` of samples from ``columns``. Rows that stay empty are findings.

    Such hubs start counting again in each compound task, so that is part of the id.
    """
    table, lacks_id = file.table, without_id(file)
    ids, findings = table["output_type_id"], list(_unnamed_samples(file, columns))
    if ids.texts == [None] or lacks_id.all():  # a column of nulls has no type of its own
        table.types["output_type_id"] = file.config.column_types["output_type_id"]
    codes, texts = ids.codes.copy(), list(ids.texts)
    for block in file.filled("sample"):
        rows, rule = block.rows[lacks_id[block.rows]], block.output_type.samples
        if rule is None or not len(rows):
            continue
        compound = [name for name in file.shown if rule.compound is None or name in rule.compound]
        draws = table.group([*columns, *compound], rows)
        codes[rows] = len(texts) + draws.labels
        texts += [table.describe([*columns, *compound], row) for row in rows[draws.first]]
    table.columns["output_type_id"] = coded(codes, texts)
    return findings


def without_id(file: Submission) -> np.ndarray:
    return file.of_type("sample") & file.table["output_type_id"].isin([None, *NULL_CELLS])
