"""Validate the hub, and say which findings fail the run."""

from pathlib import Path
from typing import Any

from hubcore.errors import listing, log
from hubcore.hub.config.settings import (
    SETTINGS_FILE,
    expand_grids,
)
from hubcore.hub.hub import Hub
from hubcore.running.result import RunResult
from hubcore.running.triage import triage
from hubcore.validation.api import judge
from hubcore.validation.findings import Report
from hubcore.validation.paths import CONFIG_DIR
from hubcore.workers import Workers


def validate_hub(hub: Hub, result: RunResult, workers: dict[str, Any]) -> None:
    log.info("Validating the hub")

    def judged(*skip: str) -> Report:
        return judge(hub.root, (), skip, None, None, Workers(**workers), cache_tables=True)

    report = judged()
    failing, excused = triage(hub, report)
    if any(CONFIG_DIR in paths for paths in excused.values()) and len(report.files) == 1:
        # An inherited fault in the config must not keep new submissions from being checked.
        report = Report((*report.files, *judged("valid_config").files[1:]))
        failing, excused = triage(hub, report)
    # Without the models that are about to run, so that the count is the same before and after.
    planned = {*expand_grids(hub.settings.forecasters), *expand_grids(hub.settings.ensembles)}
    total = sum(
        not file.ok or not planned & {Path(file.path).parent.name, Path(file.path).stem}
        for file in report.files
    )
    for reason, paths in excused.items():
        log.warning(f"{len(paths):,} of {total:,} files fail validation {reason}: {listing(paths, 3)}.")
    if failing:
        result.problems.append(
            f"{len(failing):,} of {total:,} files fail validation: {listing(failing, 3)}. "
            "What can be read of them was used; `hubcore validate` gives the findings."
            + ("" if hub.path(SETTINGS_FILE).exists() else " After `hubcore adopt`, only new ones count.")
        )
