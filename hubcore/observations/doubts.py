"""Warnings that a source may not hold what its target needs."""

import glob
import re
from collections.abc import Sequence

from hubcore.errors import listing
from hubcore.hub.config.settings import SETTINGS_FILE
from hubcore.hub.config.tasks import Target
from hubcore.hub.hub import Hub
from hubcore.observations.datasets import matching_files
from hubcore.observations.sources import Source, source_columns
from hubcore.observations.target_sources import numeric_targets


def warn_of_doubts(hub: Hub, target: Target, source: Source, series_columns: Sequence[str]) -> None:
    _warn_of_shared_series(hub, target, source, series_columns)
    _warn_of_later_season(hub, target, source)


def _warn_of_shared_series(hub: Hub, target: Target, source: Source, series_columns: Sequence[str]) -> None:
    """Where the time series lacks the target's column, or that of a task id such as an age group."""
    naming_columns = {"target", *target.keys} & set(source_columns(hub, source))
    if source.key == "time_series" and not naming_columns and len(numeric_targets(hub)) > 1:
        hub.warn_once(
            f"The time series has no target column, so it is taken to be {target.id!r}. "
            "Add the column to say otherwise."
        )
    roles, tasks = hub.roles, [task for task in hub.config.model_tasks if task.has(target)]
    told = {roles.reference_date, roles.horizon, roles.target_end_date, *target.keys, *series_columns}
    told |= {spec.id_column for spec in hub.config.rounds}
    for name in (name for name in hub.config.task_id_types if name not in told):
        if any(len(task.task_ids[name].all) > 1 for task in tasks if name in task.task_ids):
            hub.warn_once(f"{source.name} has no column {name}, so every {name} gets the same observations.")


def _warn_of_later_season(hub: Hub, target: Target, source: Source) -> None:
    """``hubcore.yml`` names one season's file, and the hub has since begun the next."""
    file = hub.settings.time_series.of(target.id).file
    if not file or file.startswith("/") or source.settings.snapshots or not re.search(r"(19|20)\d\d", file):
        return
    alike = hub.root.glob(re.sub(r"\d", "[0-9]", glob.escape(file)))
    read = matching_files(hub, source.settings.other_files, f"{source.key}.other_files")
    paths = {path.relative_to(hub.root).as_posix() for path in alike}
    if later := sorted(path for path in paths - set(read) if path > file):
        hub.warn_once(
            f"{listing(later, 3)} is not read, though it seems to continue {file}. Make it the file in "
            f"{SETTINGS_FILE} and move the earlier one to other_files, or run `hubcore adopt --force`."
        )
