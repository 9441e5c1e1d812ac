"""Forecast values for a set of tasks, and their form as a submission file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from hubcore.hub.config.tasks import OutputType
from hubcore.submissions.matrix import ForecastMatrix, as_number
from hubcore.submissions.sample_ids import moved_to_columns
from hubcore.tables.buffers import as_arrow
from hubcore.tables.keys import column_codes, group_codes
from hubcore.tables.read import ARROW_TYPES
from hubcore.tables.types import ColumnType, cell_text
from hubcore.tables.write import encode

LARGEST_INTEGER = 2**31 - 1  # hubverse stores integers in 32 bits


@dataclass(frozen=True)
class Block:
    """One target and output type: ``values`` is (tasks, ids), with NaN where there is no row.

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
    ) -> "Block":
        return cls(
            target, output_type, matrix.keys[list(task_ids)], id_texts(matrix.ids, output_type), matrix.values
        )

    def only(self, keep: np.ndarray) -> "Block":
        return replace(self, tasks=self.tasks[keep].reset_index(drop=True), values=self.values[keep])


def id_texts(ids: np.ndarray, output_type: OutputType) -> list[str | None]:
    """The cells for a matrix's ids, spelt as the config spells them."""
    if output_type.name == "sample":
        return list(output_type.ids.all) if output_type.samples is None else [None] * len(ids)
    listed = {as_number(cell): cell for cell in output_type.ids.all}
    return [listed.get(value, cell_text(value)) for value in ids.tolist()]


def bounds(output_type: OutputType) -> tuple[float, float]:
    """The least and the greatest value that the hub accepts."""
    widest = LARGEST_INTEGER if output_type.value_type == "integer" else np.inf
    return (
        -widest if output_type.minimum is None else max(output_type.minimum, -widest),
        widest if output_type.maximum is None else min(output_type.maximum, widest),
    )


def within_rules(values: np.ndarray, output_type: OutputType) -> np.ndarray:
    """Values clipped to the hub's bounds, and whole where it asks for integers."""
    if output_type.value_type == "integer":
        values = np.rint(values)
    return np.clip(values, *bounds(output_type)) + 0.0  # adding zero turns -0.0 into 0.0


def compound_groups(tasks: pd.DataFrame, output_type: OutputType) -> np.ndarray:
    """For each task, the number of the compound task that its samples are trajectories of."""
    if output_type.samples is None:
        return np.zeros(len(tasks), dtype=int)
    compound = tasks.columns if output_type.samples.compound is None else output_type.samples.compound
    return group_codes(tasks, [name for name in compound if name in tasks])[0]


def as_table(blocks: Sequence[Block], types: Mapping[str, ColumnType]) -> tuple[pa.Table, np.ndarray]:
    """The rows of the blocks, all but ``value`` as text; and each row's task, counted through all blocks."""
    tables, owners, tasks_before, samples_before = [], [], 0, 0
    for block in blocks:
        rows, positions = np.nonzero(~np.isnan(block.values))
        of_rows = as_arrow(rows)
        columns = {name: _texts(block.tasks[name]).take(of_rows) for name in types if name in block.tasks}
        if block.output_type.samples is None:
            ids = pa.array(block.ids, pa.string()).take(positions)
        else:  # a sample id names one draw in the whole file
            groups = compound_groups(block.tasks, block.output_type)[rows]
            numbers = samples_before + groups * block.values.shape[1] + positions + 1
            ids = pa.array(numbers).cast(pa.string())
            samples_before = numbers.max(initial=samples_before)
        type_names = pa.repeat(block.output_type.name, len(rows))
        tables.append(
            pa.table(
                columns
                | {"output_type": type_names, "output_type_id": ids, "value": block.values[rows, positions]}
            )
        )
        owners.append(tasks_before + rows)
        tasks_before += len(block.tasks)
    return pa.concat_tables(tables), np.concatenate(owners)


def _texts(column: pd.Series) -> pa.Array:
    codes, distinct = column_codes(column)
    labels = (
        distinct.strftime("%Y-%m-%d").tolist()
        if distinct.dtype.kind == "M"
        else map(cell_text, distinct.tolist())
    )
    return pa.array([None, *labels], pa.string()).take(codes.astype(np.int64) + 1)


def serialise(
    table: pa.Table, types: Mapping[str, ColumnType], extension: str, sample_id_columns: Sequence[str] = ()
) -> bytes:
    """The bytes of ``as_table``'s rows as a file."""
    if sample_id_columns:
        table = moved_to_columns(table, sample_id_columns)
        types = {**types, **dict.fromkeys(sample_id_columns, "integer")}
    keys = table.column_names[:-1]
    stored = {name: ARROW_TYPES[types[name]] for name in table.column_names}
    if extension == "csv":  # cells stay as the config spells them
        stored |= dict.fromkeys(keys, pa.string())
    return encode(table.cast(pa.schema(stored)), extension, repetitive=keys)
