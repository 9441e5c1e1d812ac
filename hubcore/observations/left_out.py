"""The tasks that ``hubcore.yml`` leaves out of scores or ensembles."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd

from hubcore.errors import HubcoreError
from hubcore.hub.config.settings import SETTINGS_FILE
from hubcore.hub.hub import Hub
from hubcore.hub.where import Condition, matches, parse_where

# The conditions that pick the tasks, and the reason.
Rule = tuple[tuple[Condition, ...], str]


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
