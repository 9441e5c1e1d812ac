"""The dates and series of tasks, whichever task ids a hub uses, and the tasks that it leaves out."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from hubcore.errors import HubcoreError
from hubcore.hub.config.roles import Roles
from hubcore.hub.config.settings import SETTINGS_FILE
from hubcore.hub.config.tasks import Target
from hubcore.hub.hub import Hub
from hubcore.hub.where import Condition, matches, parse_where
from hubcore.observations.codes import listed_values
from hubcore.observations.sources import series_labels
from hubcore.observations.targets import series_columns

_DAY = np.timedelta64(86_400, "s")
_DAY_MONTH_YEAR = re.compile(r"(?!\d{4}-\d\d-\d\d$)\d{1,4}([./-])\d{1,2}\1\d{1,4}")
# The conditions that pick the tasks, and the reason.
Rule = tuple[tuple[Condition, ...], str]


@dataclass(frozen=True)
class TaskColumns:
    """Derives our standard columns from a hub's task ids. It is small, so that it can go to a worker."""

    roles: Roles
    series: tuple[str, ...]
    step_days: int | None
    offset_days: int

    @classmethod
    def of(cls, hub: Hub, target: Target) -> "TaskColumns":
        hub.remember_read("dates are ISO", lambda: _refuse_other_date_forms(hub))
        step = hub.days_per_step(target) if target.is_step_ahead else None
        return cls(hub.roles, tuple(series_columns(hub)), step, hub.settings.horizon_offset_days)

    def labels(self, tasks: pd.DataFrame) -> pd.Series:
        return series_labels(tasks, self.series)

    def horizons(self, tasks: pd.DataFrame) -> pd.Series | None:
        if self.roles.horizon in tasks:
            column = tasks[self.roles.horizon]
            return (
                column if column.dtype.kind in "iuf" else pd.to_numeric(column.astype(str), errors="coerce")
            )
        if self.step_days and self.roles.target_end_date in tasks and self.roles.reference_date in tasks:
            return (
                tasks[self.roles.target_end_date] - tasks[self.roles.reference_date]
            ).dt.days // self.step_days
        return None

    def implied_end_dates(
        self, tasks: pd.DataFrame, reference: pd.Timestamp | None = None
    ) -> pd.Series | None:
        """The reference date plus the horizon."""
        start = tasks.get(self.roles.reference_date, reference)
        horizons = self.horizons(tasks) if self.roles.horizon in tasks else None
        if start is None or horizons is None or self.step_days is None:
            return None
        steps = horizons.to_numpy(float, na_value=np.nan)
        days = np.where(np.abs(steps) < 10_000, steps, np.nan) * self.step_days + self.offset_days
        return pd.Series(np.asarray(start, "datetime64[ns]") + days * _DAY, tasks.index)

    def end_dates(self, tasks: pd.DataFrame, reference: pd.Timestamp | None = None) -> pd.Series | None:
        if self.roles.target_end_date in tasks:
            return tasks[self.roles.target_end_date]
        return self.implied_end_dates(tasks, reference)

    def standard(self, tasks: pd.DataFrame) -> pd.DataFrame:
        """Add ``reference_date``, ``location``, ``horizon`` and ``target_end_date`` where they apply."""
        columns = {
            "reference_date": tasks.get(self.roles.reference_date),
            "location": tasks.get(self.roles.location),
            "horizon": self.horizons(tasks),
            "target_end_date": self.end_dates(tasks),
        }
        return tasks.assign(**{name: column for name, column in columns.items() if column is not None})


def _refuse_other_date_forms(hub: Hub) -> None:
    """A task id with a date such as 11/21/2026 is text, and so would match no observation."""
    for name, column_type in hub.config.task_id_types.items():
        cells = listed_values(hub, name) if column_type == "character" and "date" in name.lower() else ()
        if odd := sorted(filter(_DAY_MONTH_YEAR.fullmatch, cells)):
            raise HubcoreError(
                f"hub-config/tasks.json: {name} has dates such as {odd[0]}. Write them as YYYY-MM-DD; "
                "`hubcore validate` checks the whole config."
            )


def left_out_rules(hub: Hub, of: Literal["scores", "ensembles"]) -> list[Rule]:
    entries = [entry for entry in hub.settings.truth.leave_out if entry.of in (of, "both")]
    try:
        return [(parse_where(entry.where, hub.config.task_id_types), entry.reason or "") for entry in entries]
    except HubcoreError as error:
        raise HubcoreError(f"{SETTINGS_FILE}: truth.leave_out: {error}") from error


def is_left_out(rules: Sequence[Rule], tasks: pd.DataFrame) -> np.ndarray:
    """Which tasks meet all the conditions of some rule."""
    found = np.zeros(len(tasks), dtype=bool)
    for conditions, _ in rules:
        if all(condition.column in tasks for condition in conditions):
            found |= matches(conditions, tasks)
    return found
