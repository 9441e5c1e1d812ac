"""Read submissions tolerantly, from bytes, into one table with the hub's column types."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from hubcore.errors import HubcoreError
from hubcore.hub.config import OUTPUT_COLUMNS, ColumnType, HubConfig, Values
from hubcore.hub.hub import SubmissionFile
from hubcore.hub.intake.codes import match_codes
from hubcore.hub.keys import column_codes
from hubcore.hub.submission_table import ENCODED_TEXT, NULL_CELLS, read_submission
from hubcore.hub.tables import ARROW_TYPES, to_frame
from hubcore.hub.where import typed


@dataclass(frozen=True)
class Reader:
    """What it takes to read a hub's submissions. It is small, so that it can go to a worker."""

    types: Mapping[str, ColumnType]
    round_columns: Mapping[str, tuple[str | None, tuple[str, ...]]]  # round -> id column, task ids
    listed: Mapping[str, Collection[str]]  # the values of each task id

    @classmethod
    def of(cls, config: HubConfig) -> "Reader":
        columns = {key: (spec.id_column, spec.task_id_names) for key, spec in config.round_by_id.items()}
        listed = {
            name: {v for task in config.model_tasks for v in task.task_ids.get(name, Values()).all if v}
            for name in config.task_id_types
        }
        return cls(config.task_id_types, columns, listed)

    def read(self, files: Iterable[tuple[SubmissionFile, bytes]]) -> tuple[pd.DataFrame, list[str]]:
        """The rows of all readable files, and a warning for each file that is left out.

        Text columns are categorical; ``file`` is each row's path.
        """
        kinds = {**self.types, "output_type": "character", "output_type_id": "character", "value": "double"}
        schema = pa.schema(
            {n: ENCODED_TEXT if kind == "character" else ARROW_TYPES[kind] for n, kind in kinds.items()}
        )
        read, tables, warnings = [], [], []
        for file, data in files:
            needed = (*self.round_columns.get(file.round_id, (None, ()))[1], *OUTPUT_COLUMNS)
            try:
                tables.append(read_submission(file.path, data, schema, needed))
                read.append(file)
            except HubcoreError as error:
                warnings.append(f"Skipped {error}")
        rows = to_frame(pa.concat_tables(tables) if tables else schema.empty_table())
        for name, kind in kinds.items():
            if kind == "character":
                rows[name] = _tidy_labels(rows[name], self.listed.get(name, ()))
            elif kind == "integer" and rows[name].dtype.kind == "f":
                rows[name] = rows[name].astype("Int32")
        sizes = [table.num_rows for table in tables]
        rows.insert(0, "model_id", _repeated([file.model_id for file in read], sizes))
        rows["file"] = _repeated([file.path for file in read], sizes)
        return self._in_their_round(rows, read, sizes, warnings), warnings

    def _in_their_round(
        self, rows: pd.DataFrame, files: Sequence[SubmissionFile], sizes: Sequence[int], warnings: list[str]
    ) -> pd.DataFrame:
        """Drop rows dated to another round: they could be forecasts made after their deadline."""
        keep = np.ones(len(rows), dtype=bool)
        row_rounds = _repeated([file.round_id for file in files], sizes)
        for code, round_id in enumerate(row_rounds.categories):
            if column := self.round_columns.get(round_id, (None, ()))[0]:
                same = rows[column] == typed(round_id, self.types[column])
                keep &= same.to_numpy(dtype=bool, na_value=False) | (row_rounds.codes != code)
        if keep.all():
            return rows
        for path in rows["file"][~keep].unique():
            warnings.append(f"Skipped the rows of {path} that are not for the round in its name.")
        return rows[keep].reset_index(drop=True)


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
