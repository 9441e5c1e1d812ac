"""Find a hub's baseline, and choose hubcore's own models where ``hubcore.yml`` lists none."""

import itertools
from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from hubcore.errors import listing, log, skipping_defects
from hubcore.forecasting.requests import forecastable_targets
from hubcore.hub.config.settings import SETTINGS_FILE
from hubcore.hub.hub import Hub
from hubcore.hub.inferred import InferredSetting
from hubcore.hub.records import read_record
from hubcore.inference.evidence import sampled_forecasts
from hubcore.inference.steps import step
from hubcore.observations.codes import listed_values
from hubcore.observations.targets import numeric_targets, observations_of
from hubcore.scoring.choices import submitted_outputs
from hubcore.submissions.hub_models import find_hub_models
from hubcore.submissions.metadata import Designations, read_metadata

DEFAULT_BASELINE, DEFAULT_ENSEMBLE = "hubcore-baseline", "hubcore-ensemble"
LARGEST_GAP_OF_TOTAL = 0.02  # a national total may include a territory that the hub does not list


def _has_flat_baseline(hub: Hub) -> bool:
    """Tell whether to carry the last report forward: not for scenarios, nor for shares observed as counts."""
    has_numbers = any(target.id not in hub.settings.shares.across for target in hub.config.targets.values())
    return has_numbers and hub.roles.scenario is None


def _without_baseline(hub: Hub) -> Iterator[InferredSetting]:
    if column := hub.roles.scenario:
        evidence = f"The name {column} suggests scenario projections, which a flat forecast does not suit."
        summary = f"{column} marks scenario projections, so hubcore makes no baseline"
        yield InferredSetting(("forecasters",), {}, evidence, summary, assumed=True)


def _own_baseline(hub: Hub) -> InferredSetting | None:
    models = find_hub_models(hub)
    if baseline := models.baseline:
        files = hub.submissions()
        covered = sum(file.model_id == baseline for file in files)
        rounds = len({file.round_id for file in files})
        evidence = f"{baseline} is named as a baseline, and submitted in {covered} of {rounds} rounds."
        evidence += " Only its name says that it is the baseline, so check this line."
        if others := [model for model in models.baselines if model not in (baseline, DEFAULT_BASELINE)]:
            evidence += f" Other baselines: {listing(others)}."
        summary = f"the baseline is {baseline}"
        return InferredSetting(("score", "baseline"), baseline, evidence, summary)
    return None


def usual_ensemble(hub: Hub) -> InferredSetting:
    """Return the ensemble that most hubs publish: the median of designated models, or a pool of samples."""
    models, designations = find_hub_models(hub), Designations(read_metadata(hub))
    not_teams = sorted({*models.baselines, *models.ensembles})
    files = [file for file in hub.submissions() if file.model_id not in (*not_teams, DEFAULT_ENSEMBLE)]
    teams = {file.model_id for file in files}
    members = {model for model in teams if designations.has(model)}
    pools = _needs_samples(hub, members)
    entry = {"plugin": "linear_pool" if pools else "median", "designated": True, "exclude": not_teams}
    combination = "pools the samples" if pools else "is the median"
    evidence = (
        f"This entry {combination} of the designated models. "
        f"At present, {len(members)} of the teams' {len(teams)} models are designated."
    )
    summary = f"{DEFAULT_ENSEMBLE} {combination} of {len(members)} designated models"
    if left_out := [model for model in not_teams if model != DEFAULT_BASELINE]:
        summary += f", without {listing(left_out, 3)}"
    return InferredSetting(("ensembles", DEFAULT_ENSEMBLE), entry, evidence, summary)


@step("ensembles")
def infer_default_plan(hub: Hub) -> Iterator[InferredSetting]:
    """Choose the models of ``run`` for a hub without ``hubcore.yml``: a flat baseline and an ensemble."""
    log.info(f"The hub has no {SETTINGS_FILE}, so its models are {DEFAULT_BASELINE} and {DEFAULT_ENSEMBLE}.")
    own, ensemble = _own_baseline(hub), usual_ensemble(hub)
    yield from [replace(own, assumed=True)] if own else []  # it rests on the name alone
    if _has_flat_baseline(hub):
        evidence = "It carries the last observation forward."
        yield InferredSetting(("forecasters", DEFAULT_BASELINE), {"plugin": "baseline"}, evidence)
        if own is None and _can_forecast(hub):
            yield InferredSetting(("score", "baseline"), DEFAULT_BASELINE, "The hub has no baseline.")
        excluded = sorted({*ensemble.value["exclude"], DEFAULT_BASELINE})
        ensemble = replace(ensemble, value=ensemble.value | {"exclude": excluded})
    else:
        yield from _without_baseline(hub)
    yield ensemble


def _can_forecast(hub: Hub) -> bool:
    with skipping_defects():
        return any(hub.days_per_step(target) for target in forecastable_targets(hub, None))
    return False


def _needs_samples(hub: Hub, members: set[str]) -> bool:
    """Tell whether the hub requires samples, or the members' latest files hold nothing else."""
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
    """Return ``wanted``, numbered if the hub has files of that name. Like some disks, it ignores case."""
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
    if (own := _own_baseline(hub)) or not _has_flat_baseline(hub):
        yield from [own] if own else _without_baseline(hub)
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
        ("score", "baseline"),
        model_id,
        "Relative skill is measured against this model. If the hub has its own baseline, name that.",
    )


@step("score")
def infer_scoring_rules(hub: Hub) -> Iterator[InferredSetting]:
    """Propose to rank without a location that is the sum of the others, since it would dominate the means.

    Only the maintainer knows the hub's rules, so ``adopt`` writes these as comments and nothing applies them.
    """
    if (column := hub.roles.location) is None:
        return
    forecast = set(sampled_forecasts(hub)[column].dropna().astype(str))
    for target in numeric_targets(hub):
        with skipping_defects():
            series = observations_of(hub, target, versions="latest")
            found = series and _total_location(series.known_by(), listed_values(hub, column))
            if found and found[0] in forecast and len(forecast) > 1:
                evidence = (
                    f"{found[0]} is the sum of the other locations (typically within {found[1]:.1%}), "
                    "so its errors dominate the leaderboard. This rule would rank without it."
                )
                propose = partial(InferredSetting, assumed=True, proposed=True)
                yield propose(("score", "where"), [f"{column}!={found[0]}"], evidence)
                evidence = "This rule would score logarithms, so that small locations count as much as large."
                yield propose(("score", "scale"), "log", evidence)
                return


def _total_location(observed: pd.DataFrame, listed: Collection[str]) -> tuple[str, float] | None:
    """Return the location that is the sum of two or more others, and its usual relative gap from that sum."""
    places = observed.T.groupby([str(label).split("/")[0] for label in observed.columns]).sum(min_count=1).T
    places = places.loc[:, places.columns.isin(listed)]
    if len(places.columns) < 3:
        return None
    largest = places.sum().idxmax()
    total = places.pop(largest)
    gap = float(((places.sum(axis=1) - total).abs() / total)[total > 0].median())
    return (str(largest), gap) if gap <= LARGEST_GAP_OF_TOTAL else None
