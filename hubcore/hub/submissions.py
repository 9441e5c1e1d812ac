"""Read submissions tolerantly, from bytes, into one table with the hub's column types."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from hubcore.errors import HubcoreError, listing
from hubcore.hub.binary import read_binary
from hubcore.hub.config import OUTPUT_COLUMNS, ColumnType, HubConfig, cell_text
from hubcore.hub.hub import SubmissionFile
from hubcore.hub.keys import column_codes
from hubcore.hub.limits import MAX_ROWS
from hubcore.hub.tables import ARROW_TYPES, to_frame
from hubcore.hub.where import typed

ENCODED_TEXT = pa.dictionary(pa.int32(), pa.string())
NULL_CELLS = ["", "NA"]


@dataclass(frozen=True)
class Reader:
    """What it takes to read a hub's submissions. It is small, so that it can go to a worker."""

    types: Mapping[str, ColumnType]
    round_columns: Mapping[str, tuple[str | None, tuple[str, ...]]]  # round -> id column, task ids
    padded_codes: Mapping[str, Mapping[str, str]]  # column -> "6" -> "06"

    @classmethod
    def of(cls, config: HubConfig) -> "Reader":
        columns = {key: (spec.id_column, spec.task_id_names) for key, spec in config.round_by_id.items()}
        padded = {}
        for name in config.task_id_types:
            listed = {
                v for task in config.model_tasks if name in task.task_ids for v in task.task_ids[name].all
            }
            zeros = [value for value in listed if value and value.isdigit() and value.startswith("0")]
            short = [value.lstrip("0") or "0" for value in zeros]
            clear = {bare for bare in short if bare not in listed and short.count(bare) == 1}
            padded[name] = {bare: value for bare, value in zip(short, zeros, strict=True) if bare in clear}
        return cls(config.task_id_types, columns, padded)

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
            try:
                tables.append(self._table(file, data, schema))
                read.append(file)
            except HubcoreError as error:
                warnings.append(f"Skipped {error}")
            except (pa.ArrowException, ValueError) as error:
                cause = " ".join(str(error).split())[:200]
                warnings.append(f"Skipped {file.path}: {cause}. `hubcore validate {file.path}` says more.")
        rows = to_frame(pa.concat_tables(tables) if tables else schema.empty_table())
        for name, kind in kinds.items():
            if kind == "character":
                rows[name] = _tidy_labels(rows[name], self.padded_codes.get(name, {}))
            elif kind == "integer" and rows[name].dtype.kind == "f":
                rows[name] = rows[name].astype("Int32")
        sizes = [table.num_rows for table in tables]
        rows.insert(0, "model_id", _repeated([file.model_id for file in read], sizes))
        rows["file"] = _repeated([file.path for file in read], sizes)
        return self._in_their_round(rows, read, sizes, warnings), warnings

    def _table(self, file: SubmissionFile, data: bytes, schema: pa.Schema) -> pa.Table:
        extension = file.path.rpartition(".")[2].lower()
        if extension == "csv":
            table = _read_csv(data, schema)
        else:
            texts = [field.name for field in schema if field.type == ENCODED_TEXT]
            table = read_binary(data, extension, file.path, as_dictionary=texts)
        if not 0 < table.num_rows <= MAX_ROWS:
            raise HubcoreError(
                f"{file.path}: has {table.num_rows:,} rows; a submission has 1 to {MAX_ROWS:,}."
            )
        if table.schema.equals(schema):
            return table
        names = [name.strip().lower() for name in table.column_names]
        columns = dict(zip(names, table.columns, strict=True))
        needed = (*self.round_columns.get(file.round_id, (None, ()))[1], *OUTPUT_COLUMNS)
        if wrong := [name for name in needed if names.count(name.lower()) != 1]:
            raise HubcoreError(
                f"{file.path}: needs exactly one column named {listing(wrong)}. `hubcore validate "
                f"{file.path}` says more."
            )
        absent = pa.chunked_array([pa.nulls(table.num_rows)])
        return pa.table(
            [_conform(columns.get(f.name.lower(), absent), f.type) for f in schema], schema=schema
        )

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


def _read_csv(data: bytes, schema: pa.Schema) -> pa.Table:
    if data.count(b"\n") > MAX_ROWS + 1:
        raise ValueError(f"it has over {MAX_ROWS:,} rows, the limit")

    def read(types: Mapping[str, pa.DataType]) -> pa.Table:
        convert = pyarrow.csv.ConvertOptions(
            column_types=types, null_values=NULL_CELLS, strings_can_be_null=True
        )
        serial = pyarrow.csv.ReadOptions(use_threads=False, block_size=16 << 20)
        return pyarrow.csv.read_csv(pa.BufferReader(data), serial, convert_options=convert)

    try:
        return read({field.name: field.type for field in schema})
    except pa.ArrowInvalid:  # such as `1.0` or ` NA` in an integer column
        return read(dict.fromkeys(schema.names, pa.string()))


def _conform(column: pa.ChunkedArray, wanted: pa.DataType) -> pa.ChunkedArray | pa.Array:
    if column.type == wanted:
        return column
    if column.null_count == len(column):
        return pa.nulls(len(column), wanted)
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    if pa.types.is_timestamp(column.type):
        column = column.cast(pa.date32(), safe=False)
    if wanted == ENCODED_TEXT:
        encoded = column.combine_chunks().dictionary_encode()
        labels = encoded.dictionary
        if pa.types.is_floating(labels.type):
            # Seven digits are all that a float32 has: its 0.1 is meant as 0.1.
            digits = 17 if labels.type == pa.float64() else 7
            labels = pa.array([cell_text(float(f"{number:.{digits}g}")) for number in labels.to_pylist()])
        return pa.DictionaryArray.from_arrays(encoded.indices, labels.cast(pa.string()))
    if column.type in (pa.string(), pa.large_string(), pa.string_view()):
        column = pc.utf8_trim_whitespace(column.cast(pa.string()))
        column = pc.if_else(pc.is_in(column, pa.array(NULL_CELLS)), pa.scalar(None, pa.string()), column)
        if wanted == pa.int32():
            column = column.cast(pa.float64())
    return column.cast(wanted)


def _tidy_labels(column: pd.Series, padded: Mapping[str, str]) -> pd.Categorical:
    """Trim spaces, give back lost leading zeros, and sort the categories."""
    codes, labels = column_codes(column)
    trimmed = [label.strip() for label in labels.tolist()]
    return relabelled(codes, [None if label in NULL_CELLS else padded.get(label, label) for label in trimmed])


def relabelled(codes: np.ndarray, labels: Sequence[str | None]) -> pd.Categorical:
    """A categorical with ``labels[code]`` in each row. Labels may repeat."""
    ordered = sorted({label for label in labels if label is not None})
    position: dict[str | None, int] = {label: number for number, label in enumerate(ordered)}
    mapping = np.array(
        [position.get(label, -1) for label in (*labels, None)], np.min_scalar_type(-len(ordered) - 1)
    )
    return pd.Categorical.from_codes(mapping[codes], pd.Index(ordered, dtype=str), validate=False)


def _repeated(labels: Sequence[str], sizes: Sequence[int]) -> pd.Categorical:
    once = relabelled(np.arange(len(labels)), labels)
    return pd.Categorical.from_codes(
        np.repeat(once.codes, np.array(sizes, dtype=int)), dtype=once.dtype, validate=False
    )
