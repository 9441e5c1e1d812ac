"""Give an ensemble the samples and derived targets that follow from its own quantiles."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np
import pandas as pd

from hubcore.ensembling.combining import CombineJob, combine_round
from hubcore.forecasting.planning import round_jobs
from hubcore.forecasting.requests import TargetJob
from hubcore.forecasting.run_forecaster import forecast_round
from hubcore.forecasting.runner import RoundPlan, RoundResult, Skip
from hubcore.forecasting.spec import ModelSpec
from hubcore.hub.hub import Hub
from hubcore.hub.rounds import DatedRound
from hubcore.numerics import at_levels
from hubcore.plugin.model_kinds import Ensemble, Forecaster, ForecastRequest, Quantiles
from hubcore.submissions.matrix import as_number
from hubcore.submissions.write import ModelOutput
from hubcore.tables.keys import match_rows


def completed_plan(
    hub: Hub,
    spec: ModelSpec[Ensemble],
    round_: DatedRound,
    combining: list[CombineJob],
    inputs: Mapping[str, object],
) -> RoundPlan:
    """Add to an ensemble's jobs those of a forecaster whose answer will be the combined quantiles."""
    stand_in = Forecaster(spec.plugin.name, _stated, per_location=False)
    as_forecaster = replace(cast(ModelSpec[Forecaster], spec), plugin=stand_in, options={}, signals=[])
    planned = round_jobs(hub, as_forecaster, round_, name_left_out=False)
    if isinstance(planned, Skip):
        hub.warn_once(f"{spec.model_id} derives nothing in the rounds where {planned.detail}.")
    combined = {job.target for job in combining if job.output_type.name == "quantile"}
    paths = [] if isinstance(planned, Skip) else [job for job in planned if job.target in combined]
    completed = dict(inputs)
    for job in paths:
        for target in {job.target, *(tasks.derived.target.id for tasks in job.derived)}:
            completed[target] = (inputs.get(target), inputs[job.target], job)
    return RoundPlan(partial(_combine_and_complete, combining, paths, debug=spec.debug), completed)


def _combine_and_complete(combining: list[CombineJob], jobs: list[TargetJob], *, debug: bool) -> RoundResult:
    """Combine, then replace the members' samples and categories by what follows from the quantiles."""
    result = combine_round(combining, debug=debug)
    for paths in jobs:
        quantiles = [b for b in result.blocks if (b.target, b.output_type.name) == (paths.target, "quantile")]
        answer = _as_answer(paths, quantiles)
        stand_in = replace(paths.plugin, function=partial(_stated, answer=answer))
        answered = [one.only(~pd.Index(one.labels).isin(list(answer.refused))) for one in paths.task_sets]
        completed = forecast_round([replace(paths, plugin=stand_in, task_sets=answered)], debug=debug)
        blocks = [block for block in completed.blocks if block.target != paths.target]
        blocks += [
            block.only(_is_among(block.tasks, quantiles))
            for block in completed.blocks
            if (block.target, block.output_type.name) == (paths.target, "sample")
        ]
        replaced = {(block.target, block.output_type.name) for block in blocks}
        result.blocks = [b for b in result.blocks if (b.target, b.output_type.name) not in replaced] + blocks
        for target, output_type in replaced:
            recorded = result.details.setdefault(target, {}).setdefault("output_types", {})
            recorded[output_type] = {"members": {}, "notes": {}, "derived_from": paths.target}
        result.failures |= completed.failures
        result.left_out |= completed.left_out
        result.derived |= {block.target for block in blocks} - {paths.target}
        for location, cause in answer.refused.items():
            for target in sorted({target for target, _ in replaced}) if cause else ():
                result.leave_out(target, location, cause)
    return result


def _stated(request: ForecastRequest, *, answer: Quantiles) -> Quantiles:
    return answer


def _is_among(tasks: pd.DataFrame, blocks: Sequence[ModelOutput]) -> np.ndarray:
    return np.any([match_rows(tasks, block.tasks, list(tasks)) >= 0 for block in blocks], axis=0)


def _as_answer(job: TargetJob, quantiles: Sequence[ModelOutput]) -> Quantiles:
    """Return the blocks as a forecaster's answer. A location that has none is refused without a cause."""
    request, locations = job.request, job.request.history.columns
    values = np.full((len(locations), request.reported_steps + request.steps, len(request.levels)), np.nan)
    for block in quantiles:
        levels = np.array([as_number(label) for label in block.ids])
        wanted = at_levels(block.values, levels, request.levels)
        for task_set in job.task_sets:
            rows = match_rows(task_set.tasks, block.tasks, list(task_set.tasks))
            places = locations.get_indexer(task_set.labels)
            steps = request.reported_steps - 1 + task_set.steps
            found = (rows >= 0) & (places >= 0) & (steps >= 0)
            values[places[found], steps[found]] = wanted[rows[found]]
    nowcast, ahead = np.split(values, [request.reported_steps], axis=1)
    # Where the data are late, the steps before the ensemble's first horizon take that one's quantiles.
    first = np.isnan(ahead).all(axis=(0, 2)).argmin()
    ahead[:, :first] = ahead[:, first : first + 1]
    lacking, absent = np.isnan(ahead).any(axis=(1, 2)), np.isnan(values).all(axis=(1, 2))
    causes = np.where(absent, "", "paths need the ensemble's quantiles at every horizon")
    refused = dict(zip(locations[lacking], causes[lacking].tolist(), strict=True))
    return Quantiles(ahead, refused, nowcast=nowcast if request.reported_steps else None)
