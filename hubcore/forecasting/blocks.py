"""Forecast values for a set of tasks, and their form as a submission file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from hubcore.hub.config import ColumnType, OutputType, cell_text
from hubcore.hub.encoding import encode
from hubcore.hub.keys import column_codes, group_codes
from hubcore.hub.matrix import ForecastMatrix, as_number
from hubcore.hub.tables import ARROW_TYPES

LARGEST_INTEGER = 2**31 - 1  # hubverse stores integers in 32 bits


@dataclass(frozen=True)
class Block:
    """One target and output type: ``values`` is (tasks, ids), with NaN where there is no row.

    ``ids`` are the cells of ``output_type_id``. Samples of schema v3 on get theirs when written.
    """

    target: str
    kind: OutputType
    tasks: pd.DataFrame
    ids: Sequence[str | None]
    values: np.ndarray

    @classmethod
    def of(cls, matrix: ForecastMatrix, target: str, kind: OutputType, task_ids: Sequence[str]) -> "Block":
        return cls(target, kind, matrix.keys[list(task_ids)], id_texts(matrix.ids, kind), matrix.values)

    def only(self, keep: np.ndarray) -> "Block":
        return replace(self, tasks=self.tasks[keep].reset_index(drop=True), values=self.values[keep])


def id_texts(ids: np.ndarray, kind: OutputType) -> list[str | None]:
    """The cells for a matrix's ids, spelt as the config spells them."""
    if kind.name == "sample":
        return list(kind.ids.all) if kind.samples is None else [None] * len(ids)
    listed = {as_number(cell): cell for cell in kind.ids.all}
    return [listed.get(value, cell_text(value)) for value in ids.tolist()]


def bounds(kind: OutputType) -> tuple[float, float]:
    """The least and the greatest value that the hub accepts."""
    widest = LARGEST_INTEGER if kind.value_type == "integer" else np.inf
    return (
        -widest if kind.minimum is None else max(kind.minimum, -widest),
        widest if kind.maximum is None else min(kind.maximum, widest),
    )


def within_rules(values: np.ndarray, kind: OutputType) -> np.ndarray:
    """Values clipped to the hub's bounds, and whole where it asks for integers."""
    if kind.value_type == "integer":
        values = np.rint(values)
    return np.clip(values, *bounds(kind)) + 0.0  # adding zero turns -0.0 into 0.0


def compound_groups(tasks: pd.DataFrame, kind: OutputType) -> np.ndarray:
    """For each task, the number of the compound task that its samples are trajectories of."""
    if kind.samples is None:
        return np.zeros(len(tasks), dtype=int)
    compound = tasks.columns if kind.samples.compound is None else kind.samples.compound
    return group_codes(tasks, [name for name in compound if name in tasks])[0]


def as_table(blocks: Sequence[Block], types: Mapping[str, ColumnType]) -> tuple[pa.Table, np.ndarray]:
    """The rows of the blocks, all but ``value`` as text; and each row's task, counted through all blocks."""
    tables, owners, tasks_before, samples_before = [], [], 0, 0
    for block in blocks:
        rows, positions = np.nonzero(~np.isnan(block.values))
        columns = {name: _texts(block.tasks[name]).take(rows) for name in types if name in block.tasks}
        if block.kind.samples is None:
            ids = pa.array(block.ids, pa.string()).take(positions)
        else:  # a sample id names one draw in the whole file
            groups = compound_groups(block.tasks, block.kind)[rows]
            numbers = samples_before + groups * block.values.shape[1] + positions + 1
            ids = pa.array(numbers).cast(pa.string())
            samples_before = numbers.max(initial=samples_before)
        kind = pa.repeat(block.kind.name, len(rows))
        tables.append(
            pa.table(
                columns | {"output_type": kind, "output_type_id": ids, "value": block.values[rows, positions]}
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


def serialise(table: pa.Table, types: Mapping[str, ColumnType], extension: str) -> bytes:
    """The bytes of ``as_table``'s rows as a file."""
    keys = table.column_names[:-1]
    stored = {name: ARROW_TYPES[types[name]] for name in table.column_names}
    if extension == "csv":  # cells stay as the config spells them
        stored |= dict.fromkeys(keys, pa.string())
    return encode(table.cast(pa.schema(stored)), extension, repetitive=keys)
