"""A table of forecasts to keep out of an ensemble: by model, round or any task id."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np
import pandas as pd

from hubcore.errors import HubcoreError, unknown
from hubcore.hub.config.settings import SETTINGS_FILE
from hubcore.hub.hub import Hub
from hubcore.hub.where import Condition, matches, typed
from hubcore.submissions.batches import reader
from hubcore.tables.cells import match_codes
from hubcore.tables.read import read_table
from hubcore.tables.types import ColumnType, cell_text

Row = Mapping[str, str | None]


@dataclass(frozen=True)
class Exclusion:
    """One row of the table. What it leaves blank matches anything."""

    model_glob: str
    round_id: str | None
    conditions: tuple[Condition, ...]
    reason: str

    def mask(self, round_id: str, keys: pd.DataFrame) -> np.ndarray:
        """Which of a round's forecasts, given by model and task ids, the row excludes."""
        if self.round_id not in (None, round_id):
            return np.zeros(len(keys), dtype=bool)
        models = [model for model in keys["model_id"].unique() if fnmatchcase(model, self.model_glob)]
        return keys["model_id"].isin(models).to_numpy() & matches(self.conditions, keys)


def read_exclusions(hub: Hub, table: str | Sequence[Row] | None) -> list[Exclusion]:
    """The rows of a table file, or those written in ``hubcore.yml``."""
    if not table:
        return []
    source, rows = (table, _rows(hub, table)) if isinstance(table, str) else (SETTINGS_FILE, table)
    models = {file.model_id for file in hub.submissions()}
    exclusions = []
    for number, row in enumerate(rows, start=1):
        place = f"{source}: exclusion {number}"
        exclusion = _parsed(hub, {name: cell for name, cell in row.items() if cell}, place)
        if not any(fnmatchcase(model, exclusion.model_glob) for model in models):
            hub.warn_once(f"{place} matches nothing. {unknown('model', exclusion.model_glob, models)}")
        exclusions.append(exclusion)
    return exclusions


def _rows(hub: Hub, file: str) -> list[Row]:
    text_columns: dict[str, ColumnType] = dict.fromkeys(["model_id", "round_id", "reason"], "character")
    path = Path(file) if Path(file).is_absolute() else hub.path(file)
    table = read_table(path, {**text_columns, **hub.config.task_id_types})
    return [
        {name: None if cell is None else cell_text(cell) for name, cell in row.items()}
        for row in table.to_pylist()
    ]


def _parsed(hub: Hub, cells: dict[str, str], place: str) -> Exclusion:
    reason = cells.pop("reason", "")
    if not cells:
        raise HubcoreError(f"{place} would exclude everything. Give a model_id, a round_id or a task id.")
    model_glob, round_id = cells.pop("model_id", "*"), cells.pop("round_id", None)
    if round_id is not None and round_id not in hub.config.round_by_id:
        hub.warn_once(f"{place} matches nothing. {unknown('round', round_id, hub.config.round_by_id)}")
    conditions = tuple(_equals(hub, column, cell, place) for column, cell in cells.items())
    return Exclusion(model_glob, round_id, conditions, reason)


def _equals(hub: Hub, column: str, cell: str, place: str) -> Condition:
    types = hub.config.task_id_types
    if column not in types:
        raise HubcoreError(
            f"{place}: {unknown('column', column, ['model_id', 'round_id', 'reason', *types])}"
        )
    if types[column] == "character":
        listed = reader(hub).listed[column]
        cell = match_codes([cell], listed).get(cell, cell)  # a spreadsheet turns 06 into 6
        if cell not in listed:
            hub.warn_once(f"{place} matches nothing. {unknown(column, cell, listed)}")
    try:
        return Condition(f"{column}={cell}", column, "=", (typed(cell, types[column]),))
    except (ValueError, KeyError) as error:
        raise HubcoreError(f"{place}: {cell!r} is no value of {column}. Correct it.") from error
