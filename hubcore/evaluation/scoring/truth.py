"""What happened: the oracle output where it covers a task, else the time series' latest version."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from hubcore.errors import HubcoreError
from hubcore.hub.config.tasks import Target
from hubcore.hub.hub import Hub
from hubcore.hub.observations.target_data import oracle_output, target_series
from hubcore.hub.observations.vintages import look_up
from hubcore.hub.submissions.matrix import as_number, canonical_id, target_mask
from hubcore.hub.task_columns import TaskColumns
from hubcore.tables.keys import group_codes, match_rows

NUMERIC_TYPES = ("quantile", "mean", "median", "sample")
_END_DATE = "_end_date"  # the oracle's date column, where that is no task id
_ID = "output_type_id"


@dataclass(frozen=True)
class Truth:
    """The truth for one target and output type. It is small, so that it can go to a worker."""

    columns: TaskColumns
    oracle: pd.DataFrame | None
    series: pd.DataFrame | None

    @classmethod
    def of(cls, hub: Hub, target: Target, output_type: str) -> "Truth":
        vintages = target_series(hub, target) if output_type != "pmf" and target.is_step_ahead else None
        series = None if vintages is None else vintages.known_by()
        return cls(TaskColumns.of(hub, target), _oracle(hub, target, output_type), series)

    @property
    def exists(self) -> bool:
        return self.oracle is not None or self.series is not None

    def values(self, tasks: pd.DataFrame) -> np.ndarray:
        """The observed value of each task; NaN where there is none."""
        observed = self._from_oracle(tasks)
        return np.where(np.isnan(observed), self._from_series(tasks), observed)

    def outcomes(self, tasks: pd.DataFrame, ids: np.ndarray) -> np.ndarray:
        """(tasks, ids) for pmf and cdf: 1 at the outcome, or from it on. NaN where there is no truth."""
        labels = np.tile(np.arange(len(ids)), len(tasks))
        cells = tasks.iloc[np.repeat(np.arange(len(tasks)), len(ids))]
        cells = cells.assign(**{_ID: pd.Categorical.from_codes(labels, list(map(canonical_id, ids)))})
        listed = self._from_oracle(cells).reshape(len(tasks), len(ids))
        thresholds = np.array([as_number(label) for label in ids])
        observed = self._from_series(tasks)[:, None]
        derived = np.where(np.isnan(thresholds + observed), np.nan, thresholds >= observed)
        return np.where(np.isnan(listed).all(axis=1, keepdims=True), derived, listed)

    def _from_oracle(self, tasks: pd.DataFrame) -> np.ndarray:
        if self.oracle is not None and _END_DATE in self.oracle:
            tasks = tasks.assign(**{_END_DATE: self.columns.end_dates(tasks)})
        if self.oracle is None or (_ID in self.oracle) != (_ID in tasks):
            return np.full(len(tasks), np.nan)
        found = match_rows(tasks, self.oracle, [name for name in self.oracle if name != "oracle_value"])
        return np.append(self.oracle["oracle_value"].to_numpy(), np.nan)[found]

    def _from_series(self, tasks: pd.DataFrame) -> np.ndarray:
        dates = None if self.series is None else self.columns.end_dates(tasks)
        if dates is None:
            return np.full(len(tasks), np.nan)
        return look_up(self.series, dates, self.columns.labels(tasks))


def _oracle(hub: Hub, target: Target, output_type: str) -> pd.DataFrame | None:
    rows = oracle_output(hub)
    if rows is None:
        return None
    if all(column in rows for column in target.keys):
        rows = rows[target_mask(rows, target)]
    numeric = output_type in NUMERIC_TYPES
    if "output_type" in rows:
        of_type = rows["output_type"] == output_type
        rows = rows[of_type if of_type.any() or not numeric else rows["output_type"].isin(NUMERIC_TYPES)]
    rows = rows[rows["oracle_value"].notna()]
    if rows.empty or not (numeric or _ID in rows):
        return None
    keys = [name for name in hub.config.task_id_types if name in rows and rows[name].notna().any()]
    usual = "target_end_date" if "target_end_date" in rows and not hub.roles.target_end_date else "date"
    declared = (hub.config.target_data or {}).get("date_col", usual)
    if declared in rows and declared not in hub.config.task_id_types and target.is_step_ahead:
        rows, keys = rows.assign(**{_END_DATE: pd.to_datetime(rows[declared])}), [*keys, _END_DATE]
    if not numeric:
        labels = rows[_ID].astype("category").map(canonical_id, na_action="ignore")
        rows, keys = rows.assign(**{_ID: labels}), [*keys, _ID]
    _refuse_clashes(rows, keys)
    if "as_of" in rows:
        rows = rows.sort_values("as_of", kind="stable", na_position="first")  # the last match wins
    texts = [name for name in keys if rows[name].dtype.kind == "O"]
    return rows[[*keys, "oracle_value"]].astype(dict.fromkeys(texts, "category"))


def _refuse_clashes(rows: pd.DataFrame, keys: list[str]) -> None:
    groups, first = group_codes(rows, [*keys, "as_of"] if "as_of" in rows else keys)
    values = rows["oracle_value"].to_numpy()
    if len(clashes := np.flatnonzero(values != values[first][groups])):
        task = ", ".join(f"{key} {rows[key].iloc[clashes[0]]}" for key in keys)
        raise HubcoreError(f"target-data/oracle-output: has two values for {task}. Keep one row.")
