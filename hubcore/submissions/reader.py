"""Join many submissions into one batch of rows, with the hub's column types."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from hubcore.cache import content_digest
from hubcore.errors import HubcoreError, listing
from hubcore.hub.config.tasks import HubConfig, ModelTask, Round, Values
from hubcore.hub.layout import Skipped, SubmissionFile, merge_warnings
from hubcore.hub.where import typed
from hubcore.submissions.parse import parse
from hubcore.submissions.table import ID, VALUE, Column, SubmissionTable
from hubcore.submissions.tolerate import Vocabulary, cache_entry, tolerate
from hubcore.tables.types import ColumnType

Content: TypeAlias = bytes | SubmissionTable | HubcoreError
"""A file's bytes, its table as ``tolerate`` leaves it, or why it cannot be used."""

SEE_VALIDATE = "`hubcore validate` gives the details."


@dataclass(frozen=True)
class SubmittedRows:
    """The rows of a batch of files, in the files' order.

    ``keys`` has a row for each task of each file, so work on task ids is not repeated for every quantile.
    ``ids`` and ``values`` have an entry for each submitted row. A run is neighbouring rows of one task.
    """

    keys: pd.DataFrame
    task_of_run: np.ndarray
    run_lengths: np.ndarray
    ids: pd.Categorical
    values: np.ndarray

    @classmethod
    def of(cls, rows: pd.DataFrame) -> "SubmittedRows":
        """Take the rows of ``frame`` back, each as a task of its own."""
        keys, runs = rows.drop(columns=[ID, VALUE]), (np.arange(len(rows)), np.ones(len(rows), np.int32))
        return cls(keys, *runs, pd.Categorical(rows[ID]), rows[VALUE].to_numpy())

    @cached_property
    def matrices(self) -> dict[Hashable, Any]:
        """What ``pivot`` has made of these rows, since scoring and the report ask for the same."""
        return {}

    def by_row(self, of_tasks: np.ndarray) -> np.ndarray:
        """Give each row the entry of its task."""
        return of_tasks.take(self.task_of_run).repeat(self.run_lengths)

    def only(self, tasks: np.ndarray) -> "SubmittedRows":
        """Return the rows of the tasks that a mask picks."""
        if tasks.all():
            return self
        runs = tasks.take(self.task_of_run)
        rows, numbers = runs.repeat(self.run_lengths), (np.cumsum(tasks) - 1).take(self.task_of_run[runs])
        keys = self.keys[tasks].reset_index(drop=True)
        return SubmittedRows(keys, numbers, self.run_lengths[runs], self.ids[rows], self.values[rows])

    def only_rows(self, rows: np.ndarray) -> "SubmittedRows":
        """Return the rows that a mask picks, without the tasks that then have none."""
        kept = SubmittedRows(
            self.keys, *_runs([self._task_of_row()[rows]], [0]), self.ids[rows], self.values[rows]
        )
        return kept.only(np.bincount(kept.task_of_run, minlength=len(self.keys)) > 0)

    def files_of(self, rows: np.ndarray) -> list[str]:
        """Return the files that hold these rows, in order."""
        return self.keys["file"].iloc[np.unique(self._task_of_row()[rows])].unique().tolist()

    def _task_of_row(self) -> np.ndarray:
        return self.task_of_run.repeat(self.run_lengths)

    def ids_in_use(self) -> np.ndarray:
        """Return the codes of the ids that some row has."""
        is_used = np.zeros(len(self.ids.categories) + 1, bool)  # the last place is for null
        is_used[self.ids.codes] = True
        return np.flatnonzero(is_used[:-1])

    def frame(self) -> pd.DataFrame:
        """Return a table with a row for each submitted row."""
        rows = self.keys.iloc[self._task_of_row()].reset_index(drop=True)
        after_type = rows.columns.get_loc("output_type") + 1
        rows.insert(after_type, VALUE, self.values)
        rows.insert(after_type, ID, self.ids.set_categories(self.ids.categories[self.ids_in_use()]))
        return rows


@dataclass(frozen=True, kw_only=True)
class Reader(Vocabulary):
    """A hub's vocabulary, and what tells its rounds and targets apart. It can go to a worker."""

    marks: Mapping[str, Mapping[str, str]]  # by round: the cells that all of its rows share
    id_column: str | None
    target_columns: Sequence[str]

    @classmethod
    def of(cls, config: HubConfig, sample_id_columns: Sequence[str] = ()) -> "Reader":
        types, targets = config.task_id_types, config.targets.values()
        return cls(
            **vars(Vocabulary.of(config, sample_id_columns)),
            marks={key: _marks(key, spec, types) for key, spec in config.round_by_id.items()},
            id_column=next((spec.id_column for spec in config.rounds if spec.id_column), None),
            target_columns=[name for name in types if any(name in target.keys for target in targets)],
        )

    def read(self, files: Iterable[tuple[SubmissionFile, Content]]) -> tuple[pd.DataFrame, list[str]]:
        """Return what ``read_batch`` does, as a table with a row for each submitted row."""
        rows, warnings = self.read_batch(files)
        return rows.frame(), warnings

    def read_batch(self, files: Iterable[tuple[SubmissionFile, Content]]) -> tuple[SubmittedRows, list[str]]:
        """Return the rows of all usable files, and warnings about what is left out.

        The keys are ``model_id``, the task ids, ``output_type`` and ``file``. Text is categorical.
        """
        usable, tables, warnings = [], [], list[str]()
        for file, content in files:
            try:
                tables.append(self._table(file, content))
                usable.append(file)
            except HubcoreError as error:
                cause = str(error).replace(f"{file.path}: ", "it ", 1)
                warnings.append(Skipped([file.path], f"{cause} {SEE_VALIDATE}"))
        sizes = [len(table["output_type"].entries) for table in tables]
        columns = {name: _joined([table[name] for table in tables]) for name in self.listed}
        keys = pd.DataFrame(
            {
                "model_id": _repeated([file.model_id for file in usable], sizes),
                **{name: _typed(cells, self.column_types[name]) for name, cells in columns.items()},
                "file": _repeated([file.path for file in usable], sizes),
            },
            copy=False,
        )
        rows = SubmittedRows(
            keys,
            *_runs([table.task_of_row for table in tables], np.cumsum([0, *sizes])),
            _joined([table[ID] for table in tables]),
            np.concatenate([np.empty(0), *(table.numbers(VALUE) for table in tables)]),
        )
        warnings += self._unlisted(keys)
        in_round = self._in_their_round(keys, _repeated([file.round_id for file in usable], sizes))
        if not in_round.all():
            cause = "it has rows that are not for the round in its name."
            warnings.append(Skipped(keys["file"][~in_round].unique(), cause, only_rows=True))
        return rows.only(in_round), merge_warnings(warnings)

    def _table(self, file: SubmissionFile, content: Content) -> SubmissionTable:
        if isinstance(content, HubcoreError):
            raise content
        if not isinstance(content, bytes):
            return content
        entry = cache_entry(file, content_digest(content), self)
        if (table := entry.get()) is None:
            table = tolerate(parse(content, file.path, self.column_types), self, file.round_id)
            entry.put(table)
        return table

    def _unlisted(self, keys: pd.DataFrame) -> Iterator[str]:
        """Warn of rows that no command will pick, since commands choose by target and output type."""
        for name in (*self.target_columns, "output_type"):
            labels = keys[name].cat.categories if keys[name].dtype == "category" else ()
            if strange := sorted(set(labels) - self.listed[name]):
                cause = f"it has the {name} {listing(map(repr, strange), 3)}, which the hub does not list."
                yield Skipped(keys["file"][keys[name].isin(strange)].unique(), cause, only_rows=True)

    def _in_their_round(self, keys: pd.DataFrame, rounds: pd.Categorical) -> np.ndarray:
        """Tell which tasks are of their file's round. Others could count twice, or be made too late."""
        keep = np.ones(len(keys), dtype=bool)
        for code, round_id in enumerate(rounds.categories):
            keep &= self._of_round(keys, round_id) | (rounds.codes != code)
        return keep

    def _of_round(self, keys: pd.DataFrame, round_id: str) -> np.ndarray:
        """Tell which tasks can belong to a round. One that the config no longer lists goes by its id."""
        marks = self.marks.get(round_id, {self.id_column: round_id} if self.id_column else None)
        fits = np.full(len(keys), marks is not None)
        for column, cell in (marks or {}).items():
            try:
                fits &= (keys[column] == typed(cell, self.types[column])).to_numpy(bool, na_value=False)
            except ValueError:
                fits[:] = False
        return fits


def _listed(tasks: Iterable[ModelTask], column: str) -> set[Any]:
    return {cell for task in tasks for cell in task.task_ids.get(column, Values((None,))).all}


def _marks(round_id: str, spec: Round, types: Mapping[str, ColumnType]) -> dict[str, str]:
    """Return a round's id in its id column, or for a fixed id the dates that have one value."""
    if spec.id_column:
        return {spec.id_column: round_id}
    dates = {name: _listed(spec.model_tasks, name) for name in spec.task_id_names if types[name] == "Date"}
    return {name: min(cells) for name, cells in dates.items() if len(cells) == 1 and None not in cells}


def _runs(tasks_by_file: Sequence[np.ndarray], first_tasks: Iterable[int]) -> tuple[np.ndarray, np.ndarray]:
    """Return the task and the length of each run. Each file numbers its tasks from 0."""
    tasks, lengths = [np.empty(0, int)], [np.empty(0, int)]
    for task_of_row, first in zip(tasks_by_file, first_tasks, strict=False):
        is_edge = np.ones(len(task_of_row) + 1, bool)
        is_edge[1:-1] = task_of_row[1:] != task_of_row[:-1]
        edges = is_edge.nonzero()[0]
        tasks.append(task_of_row[edges[:-1]] + np.int64(first))
        lengths.append(edges[1:] - edges[:-1])
    return np.concatenate(tasks, dtype=np.int32), np.concatenate(lengths, dtype=np.int32)


def _joined(columns: Sequence[Column]) -> pd.Categorical:
    """Put the entries of columns end to end, under sorted categories."""
    lists = {id(column.texts): column.texts for column in columns}  # cached files share equal lists
    texts = sorted(filter(None, set[str | None]().union(*lists.values())))
    position = {None: -1} | {text: code for code, text in enumerate(texts)}
    dtype = np.min_scalar_type(-len(texts) - 2)
    new_codes = {key: np.fromiter(map(position.get, one), dtype, len(one)) for key, one in lists.items()}
    parts = [new_codes[id(column.texts)].take(column.entries) for column in columns]
    codes = np.concatenate([np.empty(0, dtype), *parts])
    return pd.Categorical.from_codes(codes, pd.Index(texts, dtype=str), validate=False)


def _repeated(labels: Sequence[str], sizes: Sequence[int]) -> pd.Categorical:
    once = pd.Categorical(pd.Index(labels, dtype=str))
    return pd.Categorical.from_codes(
        once.codes.repeat(np.array(sizes, int)), dtype=once.dtype, validate=False
    )


def _typed(cells: pd.Categorical, column_type: ColumnType) -> Any:
    """Give a column of tolerated text its type."""
    texts, codes, is_null = cells.categories.tolist(), cells.codes, cells.codes < 0
    if column_type == "Date":
        return np.array([*texts, "NaT"], "datetime64[ns]")[codes]
    if column_type == "double":
        return np.array([*texts, "nan"], float)[codes]
    if column_type == "integer":
        numbers = np.array([*map(int, texts), 0], np.int32)[codes]
        return pd.arrays.IntegerArray(numbers, is_null) if is_null.any() else numbers
    if column_type == "logical":
        truths = np.array([*(text == "TRUE" for text in texts), None])[codes]
        return truths if is_null.any() else truths.astype(bool)
    return cells
