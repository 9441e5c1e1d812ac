"""Submissions that exist only in memory: a table split into one for each round and model."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from hubcore.errors import HubcoreError, listing
from hubcore.hub.config.tasks import OUTPUT_COLUMNS, Round, Values
from hubcore.hub.hub import Hub
from hubcore.submissions.batches import reader
from hubcore.submissions.long_table import open_table, read_long_table
from hubcore.tables.read import ARROW_TYPES, TableLike
from hubcore.tables.write import encode

UNNAMED_MODEL = "my-model"


@dataclass(frozen=True)
class Draft:
    """``table`` has the round's columns, all but ``value`` as text. ``row_numbers`` are the source's."""

    round_id: str
    model_id: str
    table: pa.Table
    row_numbers: np.ndarray

    def path_in(self, hub: Hub) -> str:
        spec = hub.config.round_by_id.get(self.round_id)
        formats = spec.file_formats if spec else ("csv",)
        extension = next(name for name in (hub.settings.file_format, "csv", *formats) if name in formats)
        return f"{hub.config.model_output_dir}/{self.model_id}/{self.round_id}-{self.model_id}.{extension}"

    def typed(self, hub: Hub) -> pa.Table:
        """A column that cannot have the hub's type stays as it is, for validation to name."""
        columns = dict(zip(self.table.column_names, self.table.columns, strict=True))
        for name, cells in columns.items():
            with suppress(pa.ArrowInvalid):
                columns[name] = cells.cast(ARROW_TYPES[hub.config.column_types.get(name, "integer")])
        return pa.table(columns)

    def to_bytes(self, hub: Hub, extension: str) -> bytes:
        return encode(self.table if extension == "csv" else self.typed(hub), extension)


def drafts_of(hub: Hub, forecasts: TableLike) -> list[Draft]:
    sheet = open_table(hub, forecasts)
    return split(hub, read_long_table(hub, sheet, {"model_id": UNNAMED_MODEL}), sheet.name)


def split(hub: Hub, rows: pd.DataFrame, source: str) -> list[Draft]:
    """A draft for each round and model in the rows of ``read_long_table``."""
    if (blank := rows["model_id"].isna()).any():
        raise HubcoreError(f"{source}:{blank.idxmax()}: has no model_id. Fill it in, or remove the row.")
    rows, drafts = _with_sample_columns(rows, reader(hub).sample_id_columns), []
    for (round_id, model_id), part in rows.groupby(
        [_round_ids(hub, rows, source), "model_id"], observed=True
    ):
        spec = hub.config.round_by_id.get(round_id, hub.config.rounds[-1])
        if absent := [name for name in spec.task_id_names if name not in part and _is_used(spec, name, part)]:
            raise HubcoreError(
                f"{source}: has no column {listing(absent)}. The hub's task ids are "
                f"{listing(spec.task_id_names, 20)}; add or rename a column."
            )
        names = [*spec.task_id_names, *OUTPUT_COLUMNS[:-1], *reader(hub).sample_id_columns]
        columns = {
            name: _texts(part[name]) if name in part else pa.nulls(len(part), pa.string()) for name in names
        }
        table = pa.table(columns | {"value": pa.array(part["value"], from_pandas=True)})
        drafts.append(Draft(round_id, model_id, table, part.index.to_numpy()))
    return sorted(drafts, key=lambda draft: (draft.round_id, draft.model_id))


def _texts(cells: pd.Series) -> pa.Array:
    codes = cells.cat.codes.to_numpy()
    return pa.array(cells.cat.categories.tolist(), pa.string()).take(pa.array(codes, mask=codes < 0))


def _is_used(spec: Round, task_id: str, rows: pd.DataFrame) -> bool:
    """Whether a model task of one of the rows' targets gives this task id a value."""
    for task in spec.model_tasks:
        keys = [{name: cell for name, cell in t.keys.items() if name in rows} for t in task.targets]
        is_present = any(all((rows[name] == cell).any() for name, cell in key.items()) for key in keys)
        if is_present and any(task.task_ids.get(task_id, Values()).all):
            return True
    return False


def _round_ids(hub: Hub, rows: pd.DataFrame, source: str) -> pd.Series:
    """By the column ``round_id``; or else the one round whose task ids allow the row."""
    round_ids = rows["round_id"].astype(object) if "round_id" in rows else pd.Series(None, rows.index, object)
    fixed = {spec.ids[0]: _fits(spec, rows) for spec in hub.config.rounds if spec.id_column is None}
    if len(fixed) == len(hub.config.rounds) == 1:
        return round_ids.fillna(min(fixed))
    for round_id, fits in fixed.items():
        round_ids = round_ids.mask(round_ids.isna() & fits & (sum(fixed.values()) == 1), round_id)
    id_columns = list(dict.fromkeys(spec.id_column for spec in hub.config.rounds if spec.id_column))
    for name in (name for name in id_columns if name in rows):
        round_ids = round_ids.where(round_ids.notna(), rows[name].astype(object))
    if (unplaced := round_ids.isna()).any():
        raise HubcoreError(
            f"{source}:{unplaced.idxmax()}: does not say which round it is for. "
            f"Give each row its {' or '.join(id_columns) or 'round_id'}."
        )
    return round_ids.rename("round")


def _fits(spec: Round, rows: pd.DataFrame) -> np.ndarray:
    fits = np.ones(len(rows), dtype=bool)
    for name in set(spec.task_id_names) & set(rows):
        listed = {cell for task in spec.model_tasks for cell in task.task_ids.get(name, Values()).all}
        fits &= (rows[name].isin(listed) | rows[name].isna()).to_numpy()
    return fits


def _with_sample_columns(rows: pd.DataFrame, columns: Sequence[str]) -> pd.DataFrame:
    """Where the hub names samples by columns of their own, undo the reader's joining of them into an id."""
    if not columns or set(columns) & set(rows):
        return rows
    is_sample = rows["output_type"] == "sample"
    ids = rows["output_type_id"].where(is_sample)
    parts = {text: [*["1"] * len(columns), *text.split("-", len(columns) - 1)] for text in ids.cat.categories}
    numbers = {
        name: ids.map({text: cells[place] for text, cells in parts.items()}).astype("category")
        for place, name in enumerate(columns, -len(columns))
    }
    return rows.assign(output_type_id=rows["output_type_id"].mask(is_sample), **numbers)
