"""Read a hubverse table of any rounds and models, as people make one, into the hub's own spelling."""

import re
from collections.abc import Collection, Mapping

import pandas as pd
import pyarrow as pa

from hubcore.errors import HubcoreError, listing
from hubcore.hub.config.tasks import OUTPUT_COLUMNS
from hubcore.hub.hub import Hub
from hubcore.observations.task_columns import TaskColumns
from hubcore.submissions.batches import reader
from hubcore.tables.cells import match_codes
from hubcore.tables.read import TableLike, load, to_frame
from hubcore.tables.sheet import Dialect, Sheet, match_names
from hubcore.tables.typed_columns import as_text, typed
from hubcore.tables.types import cell_text

LABELS = ("model_id", "round_id")
_EMPTY = {"", "NA", "nan", "NaN", "NaT", "None", "<NA>"}  # as astype(str) leaves an empty cell
_MIDNIGHT = re.compile(r"(?<=^\d{4}-\d\d-\d\d)[ T]00:00:00(\.0+)?$")


def open_table(hub: Hub, table: TableLike) -> Sheet:
    return load(table, Dialect(), dict.fromkeys([*LABELS, *hub.config.task_id_types], pa.string()))


def read_long_table(hub: Hub, sheet: Sheet, stated: Mapping[str, str] | None = None) -> pd.DataFrame:
    """The hub's columns as categorical text, and ``value`` as numbers, indexed by the table's row numbers.

    ``stated`` gives the cell of columns that the table may lack. A task id is also filled in if the hub
    lists one value for it, or if it follows from the others. ``LABELS`` are kept where the table has them.
    """
    wanted = [*LABELS, *hub.config.task_id_types, *OUTPUT_COLUMNS, *reader(hub).sample_id_columns]
    found = {name: columns[0] for name, columns in match_names(sheet.table.column_names, wanted).items()}
    if absent := [name for name in ("output_type", "value") if name not in found]:
        raise HubcoreError(
            f"{sheet.name}: has no column {' or '.join(absent)}, only {listing(sheet.table.column_names)}. "
            f"A table of forecasts has {listing([*hub.config.task_id_types, *OUTPUT_COLUMNS], 20)}."
        )
    if not sheet.table.num_rows:
        raise HubcoreError(f"{sheet.name}: has no rows. Check the filter that made it.")
    if unused := [name for name in sheet.table.column_names if name not in found.values()]:
        sheet.note(f"Not used: {listing(unused)}.")
    rows = pd.DataFrame({name: _cells(hub, sheet, name, column) for name, column in found.items()})
    rows.index, listed = pd.Index(sheet.row_numbers), reader(hub).listed
    only_values = {name: min(cells) for name, cells in listed.items() if len(cells) == 1}
    for name, cell in {**only_values, **(stated or {}), "output_type_id": None}.items():
        if name not in rows:
            rows[name] = pd.Series(cell, rows.index, "category")
    for name in listed.keys() & set(rows):
        rows[name] = _respelt(rows[name], listed[name])
    rows["output_type_id"] = _output_type_ids(hub, rows)
    return _with_implied_dates(hub, rows)


def _cells(hub: Hub, sheet: Sheet, name: str, column: str) -> pd.Series:
    if name == "value":
        return typed(sheet, column, "double").to_pandas()
    column_type = hub.config.task_id_types.get(name, "character")
    cells = as_text(sheet, column) if column_type == "character" else typed(sheet, column, column_type)
    distinct = cells.combine_chunks().dictionary_encode()
    labels = [_MIDNIGHT.sub("", str(cell_text(value))) for value in distinct.dictionary.to_pylist()]
    codes = distinct.indices.fill_null(-1).to_numpy()
    texts = pd.Series(pd.Categorical.from_codes(codes, range(len(labels))))
    return texts.map(dict(enumerate(labels))).astype("category")


def _respelt(cells: pd.Series, listed: Collection[str]) -> pd.Series:
    """Cells such as 6 or 0.15000000000000002 as the config spells them; others as they are."""
    texts = cells.cat.categories.tolist()
    meant = {text: None if text in _EMPTY else text for text in texts} | dict(match_codes(texts, listed))
    return cells.map(meant).astype("category")


def _output_type_ids(hub: Hub, rows: pd.DataFrame) -> pd.Series:
    ids, tasks = rows["output_type_id"], hub.config.model_tasks
    respelt = ids.astype(object).to_numpy(copy=True)
    for name in rows["output_type"].cat.categories:
        listed = {
            cell for task in tasks if name in task.output_types for cell in task.output_types[name].ids.all
        }
        of_type = (rows["output_type"] == name).to_numpy()
        respelt[of_type] = _respelt(ids[of_type], list(filter(None, listed))).astype(object)
    return pd.Series(respelt, rows.index, "category")


def _with_implied_dates(hub: Hub, rows: pd.DataFrame) -> pd.DataFrame:
    """Add the target date, where the table gives only the reference date and the horizon."""
    roles = hub.roles
    given = [roles.reference_date, roles.horizon]
    if roles.target_end_date in (None, *rows) or not set(given) <= set(rows):
        return rows
    tasks = to_frame(
        pa.table({name: pa.array(rows[name].astype(object), from_pandas=True) for name in given})
    )
    tasks[roles.reference_date] = pd.to_datetime(tasks[roles.reference_date], errors="coerce")
    ends = pd.Series(pd.NaT, tasks.index, "datetime64[ns]")
    for target in hub.config.targets.values():
        of_target = (rows.reindex(columns=list(target.keys)) == list(target.keys.values())).all(axis=1)
        if (implied := TaskColumns.of(hub, target).implied_end_dates(tasks)) is not None:
            ends = ends.mask(of_target.to_numpy(), implied)
    return rows.assign(**{str(roles.target_end_date): pd.Categorical(ends.dt.strftime("%Y-%m-%d"))})
