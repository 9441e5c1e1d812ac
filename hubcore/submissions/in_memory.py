"""Submissions that exist only in memory: a caller's table of any rounds and models, or a backtest."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from hubcore.errors import HubcoreError, listing, log
from hubcore.hub.config.tasks import OUTPUT_COLUMNS, Round, Target, Values
from hubcore.hub.hub import Hub, SubmissionFile
from hubcore.submissions.batches import read_batches, read_rows, reader
from hubcore.submissions.forecast_rows import ForecastRows
from hubcore.submissions.grid import TaskDates
from hubcore.submissions.matrix import target_mask
from hubcore.submissions.parse import parse
from hubcore.submissions.table import VALUE, SubmissionTable, table_of
from hubcore.submissions.tolerate import respell, tolerate
from hubcore.submissions.write import ModelOutput, to_table, with_sample_columns
from hubcore.tables.read import TableLike, load, to_frame
from hubcore.tables.sheet import Dialect, Sheet
from hubcore.tables.types import ColumnType

UNNAMED_MODEL = "my-model"


def read_for_hub(hub: Hub, sheet: Sheet, columns: Mapping[str, str] | None = None) -> ForecastRows:
    """Read a table of forecasts, preferring the hub's own names for its columns."""
    from hubcore.submissions.layouts import read_forecast_table  # late, as most scores read no such table

    roles = {part: name for part, name in vars(hub.roles).items() if isinstance(name, str)}
    texts: dict[str, ColumnType] = dict.fromkeys(["round_id", *reader(hub).sample_id_columns], "character")
    return read_forecast_table(sheet, columns, roles, texts | dict(hub.config.task_id_types))


def as_frame(rows: ForecastRows) -> pd.DataFrame:
    """Return the labels as categorical text and ``value`` as numbers, indexed by row number."""
    labels = {name: pd.Categorical(column.texts).take(column.codes) for name, column in rows.columns.items()}
    return pd.DataFrame({**labels, VALUE: rows.values}, pd.Index(rows.row_numbers))


def completed(hub: Hub, given: ForecastRows, stated: Mapping[str, str]) -> pd.DataFrame:
    """Return the rows of a hubverse table with the columns that it may leave out.

    ``stated`` gives the cell of some. A task id is also filled in if the hub lists one value for it, or if it
    follows from the others.
    """
    rows, listed = as_frame(given), reader(hub).listed
    only_values = {name: min(cells) for name, cells in listed.items() if len(cells) == 1}
    for name, cell in {**only_values, **stated, "output_type_id": None}.items():
        if name not in rows:
            rows[name] = pd.Series(cell, rows.index, "category")
    # These decide the round, the target and the end date, so they are respelt before the table is split.
    for name in listed.keys() & set(rows):
        rows[name] = _respelt(rows[name], listed[name])
    return _with_implied_dates(hub, rows)


def _respelt(cells: pd.Series, listed: Collection[str]) -> pd.Series:
    texts = cells.cat.categories.tolist()
    return cells.map(dict(zip(texts, respell(texts, listed), strict=True))).astype("category")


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
        if (implied := TaskDates.of(hub, target).implied_end_dates(tasks)) is not None:
            ends = ends.mask(of_target.to_numpy(), implied)
    return rows.assign(**{str(roles.target_end_date): pd.Categorical(ends.dt.strftime("%Y-%m-%d"))})


@dataclass(frozen=True)
class InMemorySubmission:
    """One model's rows for one round, as they would be written. ``row_numbers`` are those of the source."""

    round_id: str
    model_id: str
    table: SubmissionTable
    row_numbers: np.ndarray

    @classmethod
    def of(
        cls, hub: Hub, round_id: str, model_id: str, cells: pa.Table, row_numbers: np.ndarray
    ) -> "InMemorySubmission":
        """Take in a table with the round's columns, and spell its cells as the config does."""
        vocabulary = reader(hub)
        parsed = parse(cells, f"{round_id}-{model_id}", vocabulary.column_types)
        table = tolerate(parsed, replace(vocabulary, sample_id_columns=()), round_id)
        columns = {
            name: (table if name in table.columns else parsed)[name] for name in cells.column_names[:-1]
        }
        table = table_of(table.task_of_row, columns, table.numbers(VALUE))
        return cls(round_id, model_id, with_sample_columns(table, vocabulary.sample_id_columns), row_numbers)

    def path_in(self, hub: Hub) -> str:
        spec = hub.config.round_by_id.get(self.round_id)
        formats = spec.file_formats if spec else ("csv",)
        extension = next(name for name in (hub.settings.file_format, "csv", *formats) if name in formats)
        return f"{hub.config.model_output_dir}/{self.model_id}/{self.round_id}-{self.model_id}.{extension}"


def submissions_in(hub: Hub, forecasts: TableLike) -> list[InMemorySubmission]:
    """Split a caller's table into a submission for each round and model."""

    from hubcore.submissions.layouts import is_hubverse

    labels = ["model_id", "round_id", *hub.config.task_id_types]
    sheet = load(forecasts, Dialect(), dict.fromkeys(labels, pa.string()))
    if not is_hubverse(sheet):
        raise HubcoreError(
            f"{sheet.name}: has no column output_type, only {listing(sheet.table.column_names)}. A table of "
            f"forecasts has {listing([*hub.config.task_id_types, *OUTPUT_COLUMNS], 20)}. `import` and "
            "`compare` read other layouts."
        )
    rows = read_for_hub(hub, sheet)
    for note in sheet.notes:  # such as a column `model` or `date` that is not used
        log.info(f"{sheet.name}: {note}")
    return split(hub, completed(hub, rows, {"model_id": UNNAMED_MODEL}), sheet.name)


def split(hub: Hub, rows: pd.DataFrame, source: str) -> list[InMemorySubmission]:
    """Split rows under the hub's columns into a submission for each round and model."""
    if (blank := rows["model_id"].isna()).any():
        raise HubcoreError(f"{source}:{blank.idxmax()}: has no model_id. Fill it in, or remove the row.")
    naming, submissions = reader(hub).sample_id_columns, []
    for (round_id, model_id), part in rows.groupby(
        [_round_ids(hub, rows, source), "model_id"], observed=True
    ):
        spec = hub.config.round_by_id.get(round_id, hub.config.rounds[-1])
        if absent := [name for name in spec.task_id_names if name not in part and _is_used(spec, name, part)]:
            raise HubcoreError(
                f"{source}: has no column {listing(absent)}. The hub's task ids are "
                f"{listing(spec.task_id_names, 20)}; add or rename a column."
            )
        names = [*spec.task_id_names, *OUTPUT_COLUMNS[:-1], *(naming if set(naming) & set(rows) else ())]
        columns = {
            name: _texts(part[name]) if name in part else pa.nulls(len(part), pa.string()) for name in names
        }
        table = pa.table(columns | {"value": pa.array(part["value"], from_pandas=True)})
        submissions.append(InMemorySubmission.of(hub, round_id, model_id, table, part.index.to_numpy()))
    return sorted(submissions, key=lambda one: (one.round_id, one.model_id))


def _texts(cells: pd.Series) -> pa.Array:
    codes = cells.cat.codes.to_numpy()
    return pa.array(cells.cat.categories.tolist(), pa.string()).take(pa.array(codes, mask=codes < 0))


def _is_used(spec: Round, task_id: str, rows: pd.DataFrame) -> bool:
    """Tell whether a model task of one of the rows' targets gives this task id a value."""
    for task in spec.model_tasks:
        keys = [{name: cell for name, cell in t.keys.items() if name in rows} for t in task.targets]
        is_present = any(all((rows[name] == cell).any() for name, cell in key.items()) for key in keys)
        if is_present and any(task.task_ids.get(task_id, Values()).all):
            return True
    return False


def _round_ids(hub: Hub, rows: pd.DataFrame, source: str) -> pd.Series:
    """Find each row's round: by the column ``round_id``, or else the one whose task ids allow the row."""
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
    """Tell for each row whether the round lists all its task ids."""
    fits = np.ones(len(rows), dtype=bool)
    for name in set(spec.task_id_names) & set(rows):
        listed = {cell for task in spec.model_tasks for cell in task.task_ids.get(name, Values()).all}
        fits &= (rows[name].isin(listed) | rows[name].isna()).to_numpy()
    return fits


def as_file(hub: Hub, round_id: str, model_id: str, table: SubmissionTable) -> SubmissionFile:
    """Make a submission that the reader takes from memory. ``hub.with_unsaved`` adds such to a hub."""
    return SubmissionFile(
        round_id, model_id, f"(forecasts)/{round_id}-{model_id}", tolerate(table, reader(hub))
    )


def rows_of_outputs(hub: Hub, round_id: str, model_id: str, outputs: Sequence[ModelOutput]) -> pd.DataFrame:
    """Return a model's outputs for a round with the columns of ``read_forecasts``."""
    file = as_file(hub, round_id, model_id, to_table(outputs, hub.config.task_id_types))
    return next(read_rows(hub, [file])).drop(columns="file")


def with_forecasts(hub: Hub, forecasts: pd.DataFrame | None) -> Hub:
    """Return the hub as if the table's models had submitted its rows. They hide files of the same model."""
    if forecasts is None:
        return hub
    files = [as_file(hub, one.round_id, one.model_id, one.table) for one in submissions_in(hub, forecasts)]
    if hidden := sorted({file.model_id for file in files} & {file.model_id for file in hub.submissions()}):
        hub.warn_once(
            f"The table's {listing(hidden)} stands in for the hub's own files of that model. "
            "To have both, give the table another model_id."
        )
    for name in hub.config.task_id_types:
        cells = {cell for file in files for cell in file.table[name].texts if cell}
        if strange := sorted(cells - reader(hub).listed[name]):
            hub.warn_once(f"The table has the {name} {listing(strange)}, which the hub does not list.")
    return hub.with_unsaved(files)


def unsaved_models(hub: Hub) -> set[str]:
    return {file.model_id for file in hub.unsaved}


def unsaved_targets(hub: Hub) -> list[Target]:
    """Return the targets that the caller's table has forecasts of."""
    tasks = [runs.keys for runs in read_batches(hub, sorted(hub.unsaved))]
    return [
        target for target in hub.config.targets.values() if any(target_mask(t, target).any() for t in tasks)
    ]
