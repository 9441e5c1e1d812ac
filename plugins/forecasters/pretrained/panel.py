"""A weekly series of many locations, as the network sees it in training and in use."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._series import count_unit, is_counted

HORIZONS = 8  # the weeks ahead that the network predicts


@dataclass(frozen=True)
class Panel:
    """Arrays are weeks × locations, with NaN where there is no sound report.

    Attributes
    ----------
    days
        The last day of each week, counted from 1970.
    indicator
        A signal that moves with the reports. It has one row more, as it may be a week ahead of them.
    related
        A series with the same seasons, which stands in for the years that the reports lack.
    has_calendar
        False hides the time of year, so that the network also learns to do without it.
    """

    reports: np.ndarray
    days: np.ndarray
    indicator: np.ndarray | None = None
    related: np.ndarray | None = None
    has_calendar: bool = True

    @cached_property
    def unit(self) -> float:
        return count_unit(self.reports)

    @cached_property
    def is_counted(self) -> bool:
        return is_counted(self.reports)

    @cached_property
    def logs(self) -> np.ndarray:
        return log_roots(self.reports)


def log_roots(values: np.ndarray) -> np.ndarray:
    """ln(x + unit) / 4, whose differences are the relative changes of the fourth root."""
    return np.log(values + count_unit(values)) / 4
