"""Call a forecaster on one round, and turn its answers into the hub's targets. This runs in a worker."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from hubcore.errors import HubcoreError
from hubcore.forecasting.derived_filling import DerivedFilling
from hubcore.forecasting.outlook import Outlook
from hubcore.forecasting.outputs import Cells, convert
from hubcore.forecasting.requests import TargetJob
from hubcore.forecasting.results import RoundResult
from hubcore.numerics.quantiles import error_correlation
from hubcore.plugin.invoke import Answer, answers


def forecast_round(jobs: list[TargetJob], *, debug: bool = False) -> RoundResult:
    result = RoundResult()
    for job in jobs:
        _forecast_target(job, result, f" of {job.target!r}" if len(jobs) > 1 else "", debug)
    return result


def _forecast_target(job: TargetJob, result: RoundResult, of_target: str, debug: bool) -> None:
    is_count = not np.nansum(job.request.history.to_numpy() % 1)
    job = corrected(job)
    history = job.request.history
    task_sets = job.task_sets if job.target in job.targets else []
    cells = [Cells(job.target, task_set.output_types, task_set.tasks) for task_set in task_sets]
    rows_of = [pd.Series(task_set.labels).groupby(task_set.labels).indices for task_set in task_sets]
    derived = DerivedFilling(job, result, is_count=is_count, debug=debug)
    details: dict[str, object] = {"data_until": history.index[-1].date()}
    provenance: dict[str, str] = {}
    for location, outlook in _outlooks(job, debug):
        try:
            if isinstance(outlook, str):
                raise HubcoreError(outlook)
            provenance |= outlook.answer.provenance
            for task_set, its_cells, its_rows in zip(task_sets, cells, rows_of, strict=True):
                if (rows := its_rows.get(location)) is not None:
                    for name, values in convert(outlook, task_set.output_types, task_set.steps[rows]).items():
                        its_cells.put(name, rows, values)
            derived.add(location, outlook)
        except HubcoreError as error:
            result.fail(f"location {location}{of_target}", str(error))
    result.blocks += [*(block for filled in cells for block in filled.blocks()), *derived.blocks()]
    result.details |= dict.fromkeys(job.targets, details | ({"provenance": provenance} if provenance else {}))
    result.derived |= set(job.targets) - {job.target}


def _outlooks(job: TargetJob, debug: bool) -> Iterator[tuple[str, Outlook | str]]:
    """Each location with its outlook, or the reason why it has none."""
    request, history = job.request, job.request.history
    reports = history.ffill().bfill().to_numpy()

    @cache
    def correlation() -> np.ndarray:
        return error_correlation(history.to_numpy(), request.steps, request.step_days, request.reported_steps)

    for location, answer in job_answers(job, debug=debug):
        if isinstance(answer, str):
            yield location, answer
        else:
            its_reports, key = reports[:, history.columns.get_loc(location)], (*job.stream_key, location)
            yield (
                location,
                Outlook(answer, request.levels, its_reports, request.reported_steps, correlation, key),
            )


def corrected(job: TargetJob) -> TargetJob:
    if job.corrector is None or job.corrector.corrects is None:
        return job
    history = job.corrector.corrects(job.request)
    if not (
        history.index.equals(job.request.history.index)
        and history.columns.equals(job.request.history.columns)
    ):
        raise HubcoreError(f"{job.corrector.name} returned a history with other dates or locations")
    # The vintages describe the uncorrected history, so a forecaster that used them would correct twice.
    return replace(job, request=replace(job.request, history=history, vintages=None), nowcasts=_nowcasts(job))


def _nowcasts(job: TargetJob) -> dict[str, np.ndarray]:
    """The corrector's own quantiles for the reported dates that the hub asks for."""
    if job.corrector is None or not job.request.reported_steps:
        return {}
    up_to_date = job.request.history.iloc[-1].dropna().index.tolist()
    return {
        location: answer.nowcast
        for location, answer in answers(job.corrector, {}, job.request, up_to_date, job.stream_key)
        if not isinstance(answer, str) and answer.nowcast is not None
    }


def job_answers(job: TargetJob, *, debug: bool = False) -> Iterator[tuple[str, Answer | str]]:
    locations = job.locations
    for name, answer in answers(job.plugin, job.options, job.request, locations, job.stream_key, debug=debug):
        if name in job.nowcasts and not isinstance(answer, str):
            yield name, replace(answer, nowcast=job.nowcasts[name])
        else:
            yield name, answer
