"""What else ``run`` needs on an adopted hub: a baseline if it has none, and a place for the report."""

import itertools
from collections.abc import Iterator
from typing import Any

from hubcore.errors import NotApplicable
from hubcore.forecasting.requests import forecastable_targets
from hubcore.hub.hub import Hub
from hubcore.inference.adoption.model_ids import free_model_id
from hubcore.inference.default_plan import DEFAULT_BASELINE, has_flat_baseline
from hubcore.inference.habits import Habit
from hubcore.observations.task_columns import TaskColumns
from hubcore.report.folder import foreign_entries
from hubcore.submissions.hub_models import find_hub_models


def study_missing_baseline(hub: Hub) -> Iterator[Habit]:
    if find_hub_models(hub).baseline or not has_flat_baseline(hub):
        return
    if listed := [model for model, entry in hub.settings.forecasters.items() if entry.plugin == "baseline"]:
        yield Habit(("score", "baseline"), listed[0], "It is listed with the plugin baseline.")
        return
    try:
        targets = forecastable_targets(hub, None)
    except NotApplicable:
        return
    if not any(TaskColumns.of(hub, target).step_days for target in targets):
        return
    model_id = free_model_id(hub, DEFAULT_BASELINE)
    evidence = "No model is named as a baseline, so hubcore makes the flat one."
    entry: dict[str, Any] = {"plugin": "baseline"}
    rounds = [file.round_id for file in hub.submissions() if file.round_id in hub.config.round_by_id]
    column = hub.config.round(rounds[0]).id_column if rounds else None
    if column and hub.config.task_id_types[column] == "Date" and rounds[0] > min(hub.config.round_by_id):
        entry["where"] = [f"{column}>={rounds[0]}"]
        evidence += " It starts with the first submission."
    yield Habit(("forecasters", model_id), entry, evidence)
    yield Habit(
        ("score", "baseline"), model_id, "Skill is measured against it. Name another if the hub has one."
    )


def study_report_folder(hub: Hub) -> Iterator[Habit]:
    def is_free(name: str) -> bool:
        path = hub.root / name
        return not path.is_symlink() and not path.is_file() and not foreign_entries(path)

    usual = hub.settings.report.out
    if not is_free(usual):
        names = (f"hubcore-site{number or ''}" for number in itertools.count())
        yield Habit(
            ("report", "out"), next(filter(is_free, names)), f"The hub keeps its own files in {usual}."
        )
