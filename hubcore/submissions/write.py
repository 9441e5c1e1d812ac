"""The one writer of submissions: from a model's values to a table, and from a table to a file's bytes."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from hubcore.hub.config.tasks import OutputType
from hubcore.submissions.matrix import ForecastMatrix, as_number
from hubcore.submissions.table import ID, VALUE, Column, SubmissionTable, coded, end_to_end, table_of
from hubcore.tables.keys import column_codes, group_codes
from hubcore.tables.read import ARROW_TYPES
from hubcore.tables.types import ColumnType, cell_text
from hubcore.tables.write import encode

LARGEST_INTEGER = 2**31 - 1  # hubverse stores integers in 32 bits


@dataclass(frozen=True)
class ModelOutput:
    """A model's values for one target and output type.

    ``values`` is (tasks, ids), with NaN where there is no row.
    ``ids`` are the cells of ``output_type_id``. Samples of schema v3 on get theirs when written.
    """

    target: str
    output_type: OutputType
    tasks: pd.DataFrame
    ids: Sequence[str | None]
    values: np.ndarray

    @classmethod
    def of(
        cls, matrix: ForecastMatrix, target: str, output_type: OutputType, task_ids: Sequence[str]
    ) -> "ModelOutput":
        return cls(
            target, output_type, matrix.keys[list(task_ids)], id_texts(matrix.ids, output_type), matrix.values
        )

    def only(self, keep: np.ndarray) -> "ModelOutput":
        return replace(self, tasks=self.tasks[keep].reset_index(drop=True), values=self.values[keep])


def id_texts(ids: np.ndarray, output_type: OutputType) -> list[str | None]:
    """Return the cells for a matrix's ids, spelt as the config spells them."""
    if output_type.name == "sample":
        return list(output_type.ids.all) if output_type.samples is None else [None] * len(ids)
    listed = {as_number(cell): cell for cell in output_type.ids.all}
    return [listed.get(value, cell_text(value)) for value in ids.tolist()]


def bounds(output_type: OutputType) -> tuple[float, float]:
    """Return the least and the greatest value that the hub accepts."""
    widest = LARGEST_INTEGER if output_type.value_type == "integer" else np.inf
    return (
        -widest if output_type.minimum is None else max(output_type.minimum, -widest),
        widest if output_type.maximum is None else min(output_type.maximum, widest),
    )


def within_rules(values: np.ndarray, output_type: OutputType) -> np.ndarray:
    """Clip values to the hub's bounds, and round them where it asks for integers."""
    if output_type.value_type == "integer":
        values = np.rint(values)
    return np.clip(values, *bounds(output_type)) + 0.0  # adding zero turns -0.0 into 0.0


def compound_groups(tasks: pd.DataFrame, output_type: OutputType) -> np.ndarray:
    """Number the compound tasks, within which a sample is one trajectory, and return each task's number."""
    if output_type.samples is None:
        return np.zeros(len(tasks), dtype=int)
    compound = tasks.columns if output_type.samples.compound is None else output_type.samples.compound
    return group_codes(tasks, [name for name in compound if name in tasks])[0]


def to_table(outputs: Sequence[ModelOutput], task_ids: Iterable[str]) -> SubmissionTable:
    """Lay outputs out as the rows of one submission. Its tasks are those of the outputs, in their order."""
    tasks, id_codes, ids, values = [], [], list[str | None](), []
    tasks_before = samples_before = 0
    for output in outputs:
        rows, positions = np.nonzero(~np.isnan(output.values))
        values.append(output.values[rows, positions])
        texts = output.ids
        if output.output_type.samples is not None:  # a sample id names one draw in the whole file
            positions += compound_groups(output.tasks, output.output_type)[rows] * output.values.shape[1]
            count = int(positions.max(initial=-1)) + 1
            texts = [str(samples_before + number + 1) for number in range(count)]
            samples_before += count
        tasks.append(tasks_before + rows)
        id_codes.append(len(ids) + positions)
        ids += texts
        tasks_before += len(output.tasks)
    task_of_row = np.concatenate(tasks)
    columns = {
        name: end_to_end([_cells(output.tasks[name]) for output in outputs], task_of_row)
        for name in task_ids
        if name in outputs[0].tasks
    }
    types = [(np.zeros(len(output.tasks), np.intp), [output.output_type.name]) for output in outputs]
    columns |= {"output_type": end_to_end(types, task_of_row), ID: coded(np.concatenate(id_codes), ids)}
    return table_of(task_of_row, columns, np.concatenate(values))


def _cells(column: pd.Series) -> tuple[np.ndarray, Sequence[str | None]]:
    codes, distinct = column_codes(column)
    is_date = distinct.dtype.kind == "M"
    texts = distinct.strftime("%Y-%m-%d").tolist() if is_date else map(cell_text, distinct.tolist())
    return codes.astype(np.intp) + 1, [None, *texts]


def with_sample_columns(table: SubmissionTable, names: Sequence[str]) -> SubmissionTable:
    """Move the ids of samples to the columns by which a hub names them. This undoes ``tolerate``'s joining.

    An id with fewer parts than there are columns goes to the last ones, and the others get 1.
    """
    if not names or set(names) & set(table.names):
        return table
    ids, is_sample = table[ID], table["output_type"].isin(["sample"])
    parts = [[*["1"] * len(names), *text.split("-", len(names) - 1)] if text else None for text in ids.texts]
    columns = {name: table[name] for name in table.names if name != VALUE}
    columns[ID] = coded(np.where(is_sample, 0, ids.codes + 1), [None, *ids.texts])
    for place, name in enumerate(names, -len(names)):
        texts = [None, *(cells[place] if cells else None for cells in parts)]
        columns[name] = coded(np.where(is_sample, ids.codes + 1, 0), texts)
    return table_of(table.task_of_row, columns, table.numbers(VALUE))


def to_arrow(table: SubmissionTable, types: Mapping[str, ColumnType]) -> pa.Table:
    """Give the columns the hub's types. One that cannot have its type stays as it is, for validation to name.

    Columns that ``types`` lacks number the samples.
    """
    columns = {}
    for name in table.names:
        cells = pa.array(table.numbers(name), from_pandas=True) if name == VALUE else _texts(table[name])
        with suppress(pa.ArrowInvalid):
            cells = cells.cast(ARROW_TYPES[types.get(name, "integer")])
        columns[name] = cells if name == VALUE else cells.take(table[name].codes)
    return pa.table(columns)


def _texts(column: Column) -> pa.Array:
    return pa.array(column.texts, pa.string())


def to_bytes(table: SubmissionTable, types: Mapping[str, ColumnType], extension: str) -> bytes:
    """Write a submission as a CSV, parquet or Arrow file. The same table always gives the same bytes."""
    keys = [name for name in table.names if name != VALUE]
    if extension == "csv":  # cells stay as the config spells them
        types = {**types, **dict.fromkeys(keys, "character")}
    return encode(to_arrow(table, types), extension, repetitive=keys)
