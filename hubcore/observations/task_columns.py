"""The dates and series of tasks, whichever task ids a hub uses, and the tasks that it leaves out."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from hubcore.errors import HubcoreError
from hubcore.hub.config.settings import SETTINGS_FILE
from hubcore.hub.config.tasks import Target
from hubcore.hub.hub import Hub
from hubcore.hub.where import Condition, matches, parse_where
from hubcore.observations.codes import listed_values
from hubcore.observations.sources import series_labels
from hubcore.observations.targets import series_columns
from hubcore.submissions.grid import TaskDates

_DAY_MONTH_YEAR = re.compile(r"(?!\d{4}-\d\d-\d\d$)\d{1,4}([./-])\d{1,2}\1\d{1,4}")
# The conditions that pick the tasks, and the reason.
Rule = tuple[tuple[Condition, ...], str]


@dataclass(frozen=True)
class TaskColumns(TaskDates):
    """Derives our standard columns from a hub's task ids. It is small, so that it can go to a worker."""

    series: tuple[str, ...]

    @classmethod
    def of(cls, hub: Hub, target: Target) -> "TaskColumns":
        hub.remember_read("dates are ISO", lambda: _refuse_other_date_forms(hub))
        return cls(**vars(TaskDates.of(hub, target)), series=tuple(series_columns(hub)))

    def labels(self, tasks: pd.DataFrame) -> pd.Series:
        return series_labels(tasks, self.series)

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
