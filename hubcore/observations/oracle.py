"""The oracle output: the truth of each task as the hub itself states it."""

import pandas as pd

from hubcore.errors import HubcoreError, counted
from hubcore.hub.config.tasks import NUMERIC_TYPES, Target
from hubcore.hub.hub import Hub
from hubcore.observations.codes import with_known_values
from hubcore.observations.datasets import find_dataset, read_cells
from hubcore.observations.vintages import latest_rows, published_rows
from hubcore.submissions.matrix import canonical_id, target_mask
from hubcore.tables.keys import group_codes
from hubcore.tables.read import to_frame
from hubcore.tables.types import ColumnType, cell_text

END_DATE = "_end_date"  # the oracle's date column, where that is no task id
ORACLE_OUTPUT = "target-data/oracle-output"


def oracle_types(hub: Hub) -> dict[str, ColumnType]:
    declared = (hub.config.target_data or {}).get("date_col")
    return {
        **hub.config.task_id_types,
        "output_type": "character",
        "output_type_id": "character",
        "oracle_value": "double",
        **dict.fromkeys(filter(None, ["as_of", declared]), "Date"),
    }


def oracle_output(hub: Hub) -> pd.DataFrame | None:
    """Return the oracle output, with ``output_type_id`` as text."""

    def read() -> pd.DataFrame | None:
        file = find_dataset(hub, ORACLE_OUTPUT)
        if file is None:
            return None
        rows = with_known_values(hub, to_frame(read_cells(hub, file, oracle_types(hub))))
        if "oracle_value" not in rows:
            raise HubcoreError(f"{file}: has no oracle_value column. Rename the column of observed values.")
        return rows

    return hub.remember_read("oracle output", read)


def oracle_of(hub: Hub, target: Target, output_type: str) -> pd.DataFrame | None:
    """Return a row for each task that the oracle covers: its keys, ``oracle_value`` and maybe ``as_of``.

    A null value says that the task has no truth. For pmf and cdf, ``output_type_id`` is a key too.
    """
    rows = oracle_output(hub)
    if rows is None:
        return None
    if all(column in rows for column in target.keys):
        rows = rows[target_mask(rows, target)]
    numeric = output_type in NUMERIC_TYPES
    if "output_type" in rows:
        of_type = rows["output_type"] == output_type
        rows = rows[of_type if of_type.any() or not numeric else rows["output_type"].isin(NUMERIC_TYPES)]
    if rows.empty or not (numeric or "output_type_id" in rows):
        return None
    keys = [name for name in hub.config.task_id_types if name in rows and rows[name].notna().any()]
    usual = "target_end_date" if "target_end_date" in rows and not hub.roles.target_end_date else "date"
    declared = (hub.config.target_data or {}).get("date_col", usual)
    if declared in rows and declared not in hub.config.task_id_types and target.is_step_ahead:
        rows, keys = rows.assign(**{END_DATE: pd.to_datetime(rows[declared])}), [*keys, END_DATE]
    if not numeric:
        labels = rows["output_type_id"].astype("category").map(canonical_id, na_action="ignore")
        rows, keys = rows.assign(output_type_id=labels), [*keys, "output_type_id"]
    rows = published_rows(rows, oracle_dates(hub, rows[keys]), hub.today if hub.at else None)
    texts = [name for name in keys if rows[name].dtype.kind == "O"]
    rows = rows[[*keys, *{"as_of"} & set(rows), "oracle_value"]].astype(dict.fromkeys(texts, "category"))
    if not len(rows):
        return None
    rows = _without_clashes(hub, rows, keys)
    return latest_rows(rows, keys) if "as_of" in rows else rows


def oracle_dates(hub: Hub, rows: pd.DataFrame) -> pd.Series | None:
    """Return the date that each row is about."""
    dates = rows.get(END_DATE, rows.get(hub.roles.target_end_date))
    return dates if dates is not None and dates.dtype.kind == "M" else None


def _without_clashes(hub: Hub, rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Return one row for each task and version. Where its values disagree, that row has none."""
    groups, first = group_codes(rows, [*keys, *{"as_of"} & set(rows)])
    if len(first) == len(rows):
        return rows
    values = rows["oracle_value"].groupby(groups)
    clashing = (values.min() < values.max()).to_numpy()
    rows = rows.iloc[first].assign(oracle_value=values.max().mask(clashing).to_numpy())
    if clashing.any():
        _report_clashes(hub, rows[clashing].drop(columns="oracle_value"), len(rows))
    return rows


def _report_clashes(hub: Hub, tasks: pd.DataFrame, n_tasks: int) -> None:
    example = ", ".join(f"{key} {cell_text(cell)}" for key, cell in tasks.iloc[0].items())
    message = f"{ORACLE_OUTPUT}: has two values for {counted(len(tasks), 'task')}, such as {example}."
    if 2 * len(tasks) > n_tasks:
        raise HubcoreError(f"{message} Keep one row, or add the task id that tells them apart.")
    hub.warn_once(f"{message} Those rows give no truth. Keep one of each.")
