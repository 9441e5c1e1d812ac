"""Where and when the tasks of a round are, whatever task ids the hub has."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

import hubcore
from hubcore.numerics import day_numbers

if TYPE_CHECKING:
    import pandas as pd


def task_groups(tasks: pd.DataFrame, columns: list[str]) -> np.ndarray:
    """(tasks,): numbers from 0, equal for tasks that agree in the columns."""
    if not columns:
        return np.zeros(len(tasks), dtype=int)
    return tasks.groupby(columns, sort=False, dropna=False, observed=True).ngroup().to_numpy()


def locations(members: hubcore.Members) -> np.ndarray:
    """(tasks,): each task's location; all the same in a hub that has none."""
    tasks = members.tasks
    return tasks["location"].to_numpy(str) if "location" in tasks else np.full(len(tasks), "")


def task_days(tasks: pd.DataFrame, column: str) -> np.ndarray:
    """(tasks,): a date column as days since 1970; NaN where there is no date."""
    return day_numbers(tasks[column]) if column in tasks else np.full(len(tasks), np.nan)


def end_days(tasks: pd.DataFrame) -> np.ndarray:
    return task_days(tasks, "target_end_date")


def series_columns(tasks: pd.DataFrame) -> list[str]:
    """The task ids that tell one round's time series apart: the location, and any such as an age group."""
    # Columns that the end date fixes are the time under another name, or constant.
    most_values = tasks.groupby(end_days(tasks), dropna=False).nunique().max()
    return [column for column in tasks.columns if most_values[column] > 1]
