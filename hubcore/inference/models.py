"""Find a hub's baseline, and choose hubcore's own models where ``hubcore.yml`` lists none."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from hubcore.errors import listing, log
from hubcore.forecasting.requests import forecastable_targets
from hubcore.hub.config.settings import SETTINGS_FILE
from hubcore.hub.hub import Hub
from hubcore.hub.inferred import InferredSetting
from hubcore.hub.records import read_record
from hubcore.inference.steps import skipping_defects, step
from hubcore.observations.shares import share_column
from hubcore.scoring.choices import submitted_outputs
from hubcore.submissions.hub_models import find_hub_models
from hubcore.submissions.metadata import Designations, read_metadata

DEFAULT_BASELINE, DEFAULT_ENSEMBLE = "hubcore-baseline", "hubcore-ensemble"


def has_flat_baseline(hub: Hub) -> bool:
    """Whether to carry the last report forward: not for scenarios, nor for shares observed as counts."""
    if any("scenario" in name.lower() for name in hub.config.task_id_types):
        return False
    return any(share_column(hub, target) is None for target in hub.config.targets.values())


def _own_baseline(hub: Hub) -> InferredSetting | None:
    models = find_hub_models(hub)
    if baseline := models.baseline:
        files = hub.submissions()
        covered = sum(file.model_id == baseline for file in files)
        rounds = len({file.round_id for file in files})
        evidence = f"{baseline} is named as a baseline, and has {covered} of the {rounds} submitted rounds."
        if others := [model for model in models.baselines if model not in (baseline, DEFAULT_BASELINE)]:
            evidence += f" Less likely to be the hub's main one: {listing(others)}."
        return InferredSetting(("score", "baseline"), baseline, evidence, f"the baseline is {baseline}")
    return None


def usual_ensemble(hub: Hub) -> InferredSetting:
    """What most hubs publish: the median of the teams' designated models, or a pool of their samples."""
    models, designations = find_hub_models(hub), Designations(read_metadata(hub))
    not_teams = sorted({*models.baselines, *models.ensembles})
    files = [file for file in hub.submissions() if file.model_id not in (*not_teams, DEFAULT_ENSEMBLE)]
    teams = {file.model_id for file in files}
    members = {model for model in teams if designations.has(model)}
    pools = _needs_samples(hub, members)
    entry = {"plugin": "linear_pool" if pools else "median", "designated": True, "exclude": not_teams}
    combination = "pools the samples" if pools else "is the median"
    evidence = f"It {combination} of the teams' designated models, now {len(members)} of {len(teams)}."
    summary = f"{DEFAULT_ENSEMBLE} {combination} of {len(members)} designated models"
    if left_out := [model for model in not_teams if model != DEFAULT_BASELINE]:
        summary += f", without {listing(left_out, 3)}"
    return InferredSetting(("ensembles", DEFAULT_ENSEMBLE), entry, evidence, summary)


@step("ensembles")
def infer_default_plan(hub: Hub) -> Iterator[InferredSetting]:
    """Choose the models of ``run`` for a hub without ``hubcore.yml``: a flat baseline and an ensemble."""
    log.info(f"The hub has no {SETTINGS_FILE}, so its models are {DEFAULT_BASELINE} and {DEFAULT_ENSEMBLE}.")
    own, ensemble = _own_baseline(hub), usual_ensemble(hub)
    yield from filter(None, [own])
    if has_flat_baseline(hub):
        evidence = "It carries the last observation forward."
        yield InferredSetting(("forecasters", DEFAULT_BASELINE), {"plugin": "baseline"}, evidence)
        if own is None and _can_forecast(hub):
            yield InferredSetting(("score", "baseline"), DEFAULT_BASELINE, "The hub has no baseline.")
        excluded = sorted({*ensemble.value["exclude"], DEFAULT_BASELINE})
        ensemble = replace(ensemble, value=ensemble.value | {"exclude": excluded})
    yield ensemble


def _can_forecast(hub: Hub) -> bool:
    with skipping_defects():
        return any(hub.days_per_step(target) for target in forecastable_targets(hub, None))
    return False


def _needs_samples(hub: Hub, members: set[str]) -> bool:
    """Whether the hub requires samples, or the members' latest files hold nothing else."""
    offered = [output_type for task in hub.config.model_tasks for output_type in task.output_types.values()]
    samples = [output_type for output_type in offered if output_type.name == "sample"]
    if not samples:
        return False
    if len(samples) == len(offered) or samples[-1].is_required:
        return True
    latest = {file.model_id: file for file in hub.submissions() if file.model_id in members}.values()
    return bool(latest) and all(
        name == "sample" for file in latest for _, name in submitted_outputs(hub, [file])
    )


def free_model_id(hub: Hub, wanted: str) -> str:
    """``wanted``, or that with a number. Some file systems ignore case, so this does too."""
    taken = {
        file.model_id.lower()
        for file in hub.submissions()
        if file.model_id.lower().startswith(wanted) and not read_record(hub, file.model_id, file.round_id)
    }
    numbered = (f"{wanted}{number}" for number in itertools.count(2))
    return next(model_id for model_id in itertools.chain([wanted], numbered) if model_id not in taken)


@step("score")
def infer_baseline(hub: Hub) -> Iterator[InferredSetting]:
    """Choose the model that skill is measured against: the hub's own baseline, or else a flat one."""
    if (own := _own_baseline(hub)) or not has_flat_baseline(hub):
        yield from filter(None, [own])
        return
    if listed := [model for model, entry in hub.settings.forecasters.items() if entry.plugin == "baseline"]:
        yield InferredSetting(("score", "baseline"), listed[0], "It is listed with the plugin baseline.")
        return
    if not _can_forecast(hub):
        return
    model_id = free_model_id(hub, DEFAULT_BASELINE)
    evidence = "No model is named as a baseline, so hubcore makes the flat one."
    entry: dict[str, Any] = {"plugin": "baseline"}
    rounds = [file.round_id for file in hub.submissions() if file.round_id in hub.config.round_by_id]
    column = hub.config.round(rounds[0]).id_column if rounds else None
    if column and hub.config.task_id_types[column] == "Date" and rounds[0] > min(hub.config.round_by_id):
        entry["where"] = [f"{column}>={rounds[0]}"]
        evidence += " It starts with the first submission."
    yield InferredSetting(("forecasters", model_id), entry, evidence)
    yield InferredSetting(
        ("score", "baseline"), model_id, "Skill is measured against it. Name another if the hub has one."
    )
