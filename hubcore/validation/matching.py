"""Match a table's rows to the model tasks, by a test on each column and never a cross product."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hubcore.hub.config.tasks import HubConfig, ModelTask, OutputType, Round, Target, Values
from hubcore.numerics.grouping import Groups, group
from hubcore.plugin.evaluation_kinds import Finding
from hubcore.submissions.table import SubmissionTable, as_float
from hubcore.validation.wording import folded, plain, quoted, suggestion

SUM_TOLERANCE = 1.5e-8
NULL_ONLY = Values((None,))


@dataclass(frozen=True)
class MatchedRows:
    """One output type of one model task: the values that it allows in each column, and its rows."""

    task: ModelTask
    output_type: OutputType
    allowed: Mapping[str, Values]
    rows: np.ndarray


def match(
    table: SubmissionTable, task: ModelTask, task_ids: Mapping[str, Values], ids: Mapping[str, Values | None]
) -> Iterator[MatchedRows]:
    """Yield the rows of each output type in ``ids``, where None allows any id. Absent columns are ignored."""
    for name, listed in ids.items():
        allowed = {**task_ids, "output_type": Values((name,))}
        allowed |= {} if listed is None else {"output_type_id": listed}
        present = {column: values.position for column, values in allowed.items() if column in table.types}
        yield MatchedRows(task, task.output_types[name], allowed, table.rows_in(present))


def stray_rows(table: SubmissionTable, blocks: Sequence[MatchedRows]) -> Iterator[tuple[str | None, Finding]]:
    """Find the rows in no block. Each finding comes with the column that the nearest block does not allow."""
    belongs = np.zeros(len(table), bool)
    for block in blocks:
        belongs[block.rows] = True
    if belongs.all():
        return
    rows = np.flatnonzero(~belongs)
    if not blocks:
        yield (
            None,
            Finding("No model task offers an output type.", "Correct hub-config/tasks.json.", rows=rows),
        )
        return
    names = [name for name in table.names if any(name in block.allowed for block in blocks)]
    keys = [name for name in names if any(name in t.keys for block in blocks for t in block.task.targets)]
    names.sort(key=lambda name: (name not in keys, name == "output_type_id"))
    least, nearest, culprit = np.full(len(rows), np.inf), np.zeros_like(rows), np.zeros_like(rows)
    for index, block in enumerate(blocks):
        cost, first = np.zeros(len(rows)), np.zeros_like(rows)
        for position, name in reversed(list(enumerate(names))):
            if name in block.allowed:
                wrong = ~table[name].isin(block.allowed[name].position)[rows]
                # People seldom mistake the target or the output type, so those decide what was meant.
                cost += wrong * (100 if name in keys else 10 if name == "output_type" else 1)
                first[wrong] = position
        better = cost < least
        least[better], nearest[better], culprit[better] = cost[better], index, first[better]

    def describe(row: int) -> tuple[str, str]:
        at = np.searchsorted(rows, row)
        return _misfit(table, blocks, blocks[nearest[at]], names[culprit[at]], keys, row)

    for position in np.unique(culprit):
        at_fault = culprit == position
        labels = group([table[names[position]].codes[rows[at_fault]]], int(at_fault.sum())).labels
        for finding in folded(rows[at_fault], labels, describe, f"{names[position]} value"):
            yield names[position], finding


def _misfit(
    table: SubmissionTable,
    blocks: Sequence[MatchedRows],
    nearest: MatchedRows,
    name: str,
    keys: Sequence[str],
    row: int,
) -> tuple[str, str]:
    context: Sequence[str]
    if name in keys:
        peers, context = blocks, []
    elif name == "output_type":
        peers, context = [block for block in blocks if block.task is nearest.task], keys
    else:
        peers, context = [nearest], [*keys, *(["output_type"] if name == "output_type_id" else [])]
    allowed = dict.fromkeys(value for block in peers for value in block.allowed[name].all)
    scope = ", ".join(f"{key} {plain(table[key][row])}" for key in context if key in table.types)
    problem = f"{name} {quoted(table[name][row])} is not allowed{f' for {scope}' if scope else ''}."
    return problem, suggestion(table[name][row], allowed)


def rising_order(ids: Values) -> dict[str | None, int]:
    """Rank quantile levels or cdf thresholds: by size if all are numbers, and else as listed."""
    if any(math.isnan(as_float(text)) for text in ids.position):
        return ids.position
    return {text: rank for rank, text in enumerate(sorted(ids.position, key=as_float))}


def falls(
    table: SubmissionTable, block: MatchedRows, tasks: Groups, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Find the rows whose value is below that of the id before, and for each that earlier row."""
    order = rising_order(block.output_type.ids)
    rows, rank = block.rows, table["output_type_id"].looked_up(order, block.rows)
    labels = tasks.labels
    ranked = np.argsort(labels * len(order) + rank, kind="stable")
    rows, labels, rank = rows[ranked], labels[ranked], rank[ranked]
    ordered = values[rows]
    fell = (ordered[1:] < ordered[:-1]) & (labels[1:] == labels[:-1]) & (rank[1:] != rank[:-1])
    return rows[1:][fell], rows[:-1][fell]


@dataclass(frozen=True)
class Submission:
    table: SubmissionTable
    config: HubConfig
    round: Round
    round_id: str
    derived: tuple[str, ...]

    @cached_property
    def values(self) -> np.ndarray:
        return self.table.numbers("value")

    @cached_property
    def key(self) -> list[str]:
        """The task ids that are not derived."""
        return [name for name in self.round.task_id_names if name not in self.derived]

    @cached_property
    def shown(self) -> list[str]:
        """The task ids that tell one forecast of the file from another, for messages."""
        return [name for name in self.key if name != self.round.id_column]

    @cached_property
    def blocks(self) -> list[MatchedRows]:
        """Every output type of every model task, with or without rows."""
        return list(self._blocks())

    def _blocks(self) -> Iterator[MatchedRows]:
        this_round = Values((self.round_id,))
        for task in self.round.model_tasks:
            task_ids = {
                name: this_round if name == self.round.id_column else task.task_ids.get(name, NULL_ONLY)
                for name in self.key
            }
            ids = {
                name: None if output_type.samples else output_type.ids
                for name, output_type in task.output_types.items()
            }
            yield from match(self.table, task, task_ids, ids)

    def filled(self, *output_types: str) -> list[MatchedRows]:
        """Return the blocks of these types that have rows."""
        return [block for block in self.blocks if block.output_type.name in output_types and len(block.rows)]

    def tasks_of(self, block: MatchedRows) -> Groups:
        """Group a block's rows by their task."""
        if id(block) not in self._tasks:
            self._tasks[id(block)] = self.table.group(self.key, block.rows)
        return self._tasks[id(block)]

    @cached_property
    def _tasks(self) -> dict[int, Groups]:
        return {}

    def of_type(self, *output_types: str) -> np.ndarray:
        return self.table["output_type"].isin(output_types)

    def of_target(self, target: Target) -> np.ndarray:
        mask = np.full(len(self.table), any(task.has(target) for task in self.round.model_tasks))
        for name, value in target.keys.items():
            mask &= name in self.table.types and self.table[name].isin([value])
        return mask

    def describe(self, row: int) -> str:
        return self.table.describe([*self.shown, "output_type", "output_type_id"], row)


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
