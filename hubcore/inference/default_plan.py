"""The models of ``hubcore run`` where no ``hubcore.yml`` lists any, as studies of the hub's habits."""

from collections.abc import Iterable, Iterator

from hubcore.errors import listing
from hubcore.hub.hub import Hub, SubmissionFile
from hubcore.inference.habits import Habit
from hubcore.observations.shares import share_column
from hubcore.submissions.batches import read_runs
from hubcore.submissions.hub_models import find_hub_models
from hubcore.submissions.matrix import target_mask
from hubcore.submissions.metadata import Designations, read_metadata

DEFAULT_BASELINE, DEFAULT_ENSEMBLE = "hubcore-baseline", "hubcore-ensemble"


def submitted_outputs(hub: Hub, files: Iterable[SubmissionFile]) -> set[tuple[str, str]]:
    """The pairs of target id and output type that the files hold."""
    return {
        (target.id, output_type)
        for runs in read_runs(hub, files)
        for target in hub.config.targets.values()
        for output_type in runs.keys["output_type"][target_mask(runs.keys, target)].dropna().unique()
    }


def has_flat_baseline(hub: Hub) -> bool:
    """Whether to carry the last report forward: not for scenarios, nor for shares observed as counts."""
    if any("scenario" in name.lower() for name in hub.config.task_id_types):
        return False
    return any(share_column(hub, target) is None for target in hub.config.targets.values())


def study_baseline(hub: Hub) -> Iterator[Habit]:
    """The hub's own baseline, which skill is measured against."""
    models = find_hub_models(hub)
    if baseline := models.baseline:
        files = hub.submissions()
        covered = sum(file.model_id == baseline for file in files)
        rounds = len({file.round_id for file in files})
        evidence = f"{baseline} is named as a baseline, and has {covered} of the {rounds} submitted rounds."
        if others := [model for model in models.baselines if model not in (baseline, DEFAULT_BASELINE)]:
            evidence += f" Less likely to be the hub's main one: {listing(others)}."
        yield Habit(("score", "baseline"), baseline, evidence, f"the baseline is {baseline}")


def usual_ensemble(hub: Hub) -> Habit:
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
    return Habit(("ensembles", DEFAULT_ENSEMBLE), entry, evidence, summary)


def study_usual_ensemble(hub: Hub) -> Iterator[Habit]:
    yield usual_ensemble(hub)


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
