"""Read submissions tolerantly, from bytes, into one table with the hub's column types."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa

from hubcore.cache import CacheEntry, Codec, cached, content_digest
from hubcore.errors import HubcoreError, listing
from hubcore.hub.config.tasks import OUTPUT_COLUMNS, HubConfig, ModelTask, Round, Values
from hubcore.hub.hub import SubmissionFile
from hubcore.hub.layout import parse_file_name
from hubcore.hub.where import typed
from hubcore.submissions.folding import folded_into_runs, in_file_order
from hubcore.submissions.parsing import ENCODED_TEXT, read_submission
from hubcore.submissions.runs import ID, NULL_CELLS, VALUE, Runs
from hubcore.tables.buffers import table_bytes, table_from
from hubcore.tables.cells import match_codes
from hubcore.tables.formats.factored_csv import FactoredTable
from hubcore.tables.keys import column_codes
from hubcore.tables.read import ARROW_TYPES, to_frame
from hubcore.tables.types import ColumnType

Content: TypeAlias = bytes | pa.Table | HubcoreError
"""A file's bytes, its runs as the cache has them, or why it cannot be read."""

_ARROW = Codec(table_bytes, table_from)


@dataclass(frozen=True)
class Reader:
    """What it takes to read a hub's submissions. It is small, so that it can go to a worker."""

    types: Mapping[str, ColumnType]
    task_ids: Mapping[str, tuple[str, ...]]  # by round
    marks: Mapping[str, Mapping[str, str]]  # by round: the cells that all of its rows share
    id_column: str | None
    listed: Mapping[str, Collection[str]]  # the values of each task id, and of output_type
    target_columns: Collection[str]
    sample_id_columns: Sequence[str] = ()

    @classmethod
    def of(cls, config: HubConfig, sample_id_columns: Sequence[str] = ()) -> "Reader":
        rounds, types = config.round_by_id, config.task_id_types
        listed = {name: _listed(config.model_tasks, name) - {None} for name in types}
        listed["output_type"] = {name for task in config.model_tasks for name in task.output_types}
        return cls(
            types,
            {key: spec.task_id_names for key, spec in rounds.items()},
            {key: _marks(key, spec, types) for key, spec in rounds.items()},
            next((spec.id_column for spec in config.rounds if spec.id_column), None),
            listed,
            [name for name in types if any(name in target.keys for target in config.targets.values())],
            sample_id_columns,
        )

    def read(self, files: Iterable[tuple[SubmissionFile, Content]]) -> tuple[pd.DataFrame, list[str]]:
        """As ``read_runs``, with a row for each submitted row."""
        runs, warnings = self.read_runs(files, in_order=True)
        return runs.frame(), warnings

    def read_runs(
        self, files: Iterable[tuple[SubmissionFile, Content]], *, in_order: bool = False
    ) -> tuple[Runs, list[str]]:
        """The rows of all readable files, and a warning for each file that is left out.

        Text columns are categorical; ``file`` is each run's path. Only ``in_order`` keeps
        the rows of interleaved forecasts where the file has them.
        """
        read, tables, warnings = [], [], []
        for file, content in files:
            try:
                if isinstance(content, HubcoreError):
                    raise content
                tables.append(self._parsed(file, content) if isinstance(content, bytes) else content)
                read.append(file)
            except HubcoreError as error:
                warnings.append(f"Skipped {error}")
        tables = list(map(in_file_order, tables)) if in_order else tables
        table = pa.concat_tables(tables or [folded_into_runs(self._schema.empty_table())])
        keys = to_frame(table.drop_columns([ID, VALUE]))
        for field in self._schema:
            if field.type == ENCODED_TEXT and field.name != ID:
                keys[field.name] = _tidy_labels(keys[field.name], self.listed.get(field.name, ()))
            elif self.types.get(field.name) == "integer" and keys[field.name].dtype.kind == "f":
                keys[field.name] = keys[field.name].astype("Int32")
        counts = [part.num_rows for part in tables]
        keys.insert(0, "model_id", _repeated([file.model_id for file in read], counts))
        keys["file"] = _repeated([file.path for file in read], counts)
        runs = Runs.of_files(keys, table)
        warnings += self._unlisted(keys)
        return runs.only(self._in_their_round(keys, read, counts, warnings)), warnings

    def cached(self, file: SubmissionFile, digest: str) -> pa.Table | None:
        """The runs of a file with this digest, if it has been parsed before."""
        return CacheEntry("submission", self._key(file, digest), _ARROW).get()

    def keep_parsed(self, path: str, data: bytes, stored: pa.Table | FactoredTable) -> None:
        """Put a file that validation has parsed into the cache, so that it is parsed only once."""
        name = parse_file_name(path.rpartition("/")[2])
        file = SubmissionFile(name.round_id, name.model_id, path)
        with suppress(HubcoreError):  # reading it will say why
            # Validation takes the columns that name samples as text, and would spell 1 as 1.0.
            self._parsed(file, data, None if self.sample_id_columns else stored)

    def _parsed(
        self, file: SubmissionFile, data: bytes, stored: pa.Table | FactoredTable | None = None
    ) -> pa.Table:
        def parse() -> pa.Table:
            needed = self._needed(file)
            return read_submission(file.path, data, self._schema, needed, self.sample_id_columns, stored)

        return cached("submission", self._key(file, content_digest(data)), parse, _ARROW)

    def _key(self, file: SubmissionFile, digest: str) -> tuple[object, ...]:
        return file.path, digest, self.types, self._needed(file), self.sample_id_columns

    def _needed(self, file: SubmissionFile) -> tuple[str, ...]:
        return (*self.task_ids.get(file.round_id, ()), *OUTPUT_COLUMNS)

    @cached_property
    def _schema(self) -> pa.Schema:
        types = {**self.types, "output_type": "character", ID: "character", VALUE: "double"}
        return pa.schema(
            {name: ENCODED_TEXT if of == "character" else ARROW_TYPES[of] for name, of in types.items()}
        )

    def _unlisted(self, rows: pd.DataFrame) -> Iterator[str]:
        """A warning for rows that no command will ever pick, since they choose by target and output type."""
        for name in (*self.target_columns, "output_type"):
            labels = rows[name].cat.categories if rows[name].dtype == "category" else ()
            strange = sorted(set(labels) - set(self.listed[name]))
            if strange and (models := sorted(rows["model_id"][rows[name].isin(strange)].unique())):
                yield (
                    f"Skipped the rows of {listing(models)} with the {name} "
                    f"{listing(map(repr, strange), 3)}, which the hub does not list."
                )

    def _in_their_round(
        self, rows: pd.DataFrame, files: Sequence[SubmissionFile], sizes: Sequence[int], warnings: list[str]
    ) -> np.ndarray:
        """Which rows to keep: those dated to another round could count twice, or be made too late."""
        keep = np.ones(len(rows), dtype=bool)
        row_rounds = _repeated([file.round_id for file in files], sizes)
        for code, round_id in enumerate(row_rounds.categories):
            keep &= self._of_round(rows, round_id) | (row_rounds.codes != code)
        for path in rows["file"][~keep].unique():
            warnings.append(f"Skipped the rows of {path} that are not for the round in its name.")
        return keep

    def _of_round(self, rows: pd.DataFrame, round_id: str) -> np.ndarray:
        """Which rows can belong to a round. One that the config no longer lists goes by its id."""
        marks = self.marks.get(round_id, {self.id_column: round_id} if self.id_column else None)
        fits = np.full(len(rows), marks is not None)
        for column, cell in (marks or {}).items():
            try:
                fits &= (rows[column] == typed(cell, self.types[column])).to_numpy(bool, na_value=False)
            except ValueError:
                fits[:] = False
        return fits


def _listed(tasks: Iterable[ModelTask], column: str) -> set[Any]:
    return {cell for task in tasks for cell in task.task_ids.get(column, Values((None,))).all}


def _marks(round_id: str, spec: Round, types: Mapping[str, ColumnType]) -> dict[str, str]:
    """A round's id in its id column; or, for a round with a fixed id, the dates that have one value."""
    if spec.id_column:
        return {spec.id_column: round_id}
    dates = {name: _listed(spec.model_tasks, name) for name in spec.task_id_names if types[name] == "Date"}
    return {name: min(cells) for name, cells in dates.items() if len(cells) == 1 and None not in cells}


def _tidy_labels(column: pd.Series, listed: Collection[str]) -> pd.Categorical:
    """Trim spaces, match labels such as 6 to the listed 06, and sort the categories."""
    codes, labels = column_codes(column)
    trimmed = [label.strip() for label in labels.tolist()]
    meant = match_codes(trimmed, listed) if listed else {}
    return _relabelled(codes, [None if label in NULL_CELLS else meant.get(label, label) for label in trimmed])


def _relabelled(codes: np.ndarray, labels: Sequence[str | None]) -> pd.Categorical:
    """A categorical with ``labels[code]`` in each row. Labels may repeat."""
    ordered = sorted({label for label in labels if label is not None})
    position: dict[str | None, int] = {label: number for number, label in enumerate(ordered)}
    mapping = np.array(
        [position.get(label, -1) for label in (*labels, None)], np.min_scalar_type(-len(ordered) - 1)
    )
    return pd.Categorical.from_codes(mapping[codes], pd.Index(ordered, dtype=str), validate=False)


def _repeated(labels: Sequence[str], sizes: Sequence[int]) -> pd.Categorical:
    once = _relabelled(np.arange(len(labels)), labels)
    return pd.Categorical.from_codes(
        np.repeat(once.codes, np.array(sizes, dtype=int)), dtype=once.dtype, validate=False
    )
