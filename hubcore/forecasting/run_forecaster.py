"""Call a forecaster on one round, and turn its answers into the hub's targets. This runs in a worker."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, cached_property

import numpy as np
import pandas as pd

from hubcore.derived.derived_target import probabilities, results_on_paths
from hubcore.errors import HubcoreError, Refusal, describe
from hubcore.forecasting.distribution import (
    OutputValues,
    PredictiveDistribution,
    convert,
    id_cells,
    quantile_levels,
)
from hubcore.forecasting.requests import DerivedTasks, TargetJob
from hubcore.forecasting.runner import RoundResult
from hubcore.hub.config.tasks import OutputType
from hubcore.numerics.quantiles import error_correlation
from hubcore.plugin.invoke import Answer, answers, notes_on, random_stream
from hubcore.plugin.model_kinds import Continuation
from hubcore.submissions.write import bounds


def forecast_round(jobs: list[TargetJob], *, debug: bool = False) -> RoundResult:
    """Do a round's jobs, and return all their targets as one result."""
    result = RoundResult()
    for job in jobs:
        _forecast_target(job, result, f" of {job.target!r}" if len(jobs) > 1 else "", debug)
    return result


def _forecast_target(job: TargetJob, result: RoundResult, of_target: str, debug: bool) -> None:
    is_count = not np.nansum(job.request.history.to_numpy() % 1)
    as_reported, (job, corrections) = job.request, corrected(job)
    for note, locations in corrections.items():
        result.notes.setdefault(note, []).extend(f"{location}{of_target}" for location in locations)
    history = job.request.history
    task_sets = job.task_sets if job.target in job.targets else []
    cells = [OutputValues(job.target, task_set.output_types, task_set.tasks) for task_set in task_sets]
    rows_of = [pd.Series(task_set.labels).groupby(task_set.labels).indices for task_set in task_sets]
    derived = DerivedValues(job, result, is_count=is_count, debug=debug)
    details: dict[str, object] = {"data_until": history.index[-1].date()}
    provenance: dict[str, str] = {}
    for location, distribution in _distributions(job, debug):
        try:
            if isinstance(distribution, str):
                raise HubcoreError(distribution)
            provenance |= distribution.answer.provenance
            for note in notes_on(job.plugin, as_reported, location, distribution.answer):
                result.notes.setdefault(note, []).append(f"{location}{of_target}")
            for task_set, its_cells, its_rows in zip(task_sets, cells, rows_of, strict=True):
                if (rows := its_rows.get(location)) is not None:
                    converted = convert(distribution, task_set.output_types, task_set.steps[rows])
                    for name, values in converted.items():
                        its_cells.put(name, rows, values)
            derived.add(location, distribution)
        except HubcoreError as error:
            result.fail(f"location {location}{of_target}", str(error))
    result.blocks += [block for filled in (*cells, *derived.cells) for block in filled.blocks(job.rounded)]
    result.details |= dict.fromkeys(job.targets, details | ({"provenance": provenance} if provenance else {}))
    result.derived |= set(job.targets) - {job.target}


def _distributions(job: TargetJob, debug: bool) -> Iterator[tuple[str, PredictiveDistribution | str]]:
    """Yield each location with its distribution, or the reason why it has none."""
    request, history, reported = job.request, job.request.history, job.request.reported_steps
    reports = history.ffill().bfill().to_numpy()

    @cache
    def correlation() -> np.ndarray:
        return error_correlation(history.to_numpy(), request.steps, request.step_days, reported)

    for location, answer in job_answers(job, debug=debug):
        if isinstance(answer, str):
            yield location, answer
        else:
            its_reports, key = reports[:, history.columns.get_loc(location)], (*job.stream_key, location)
            yield (
                location,
                PredictiveDistribution(answer, request.levels, its_reports, reported, correlation, key),
            )


def corrected(job: TargetJob) -> tuple[TargetJob, dict[str, list[str]]]:
    """Return the job with the history that its corrector gives, and the locations of each note on that."""
    if job.corrector is None or job.corrector.corrects is None:
        return job, {}
    before, reported = job.request.history, job.request.history.to_numpy(dtype=float, copy=True)
    history = job.corrector.corrects(job.request)
    if not (history.index.equals(before.index) and history.columns.equals(before.columns)):
        raise HubcoreError(f"{job.corrector.name} returned a history with other dates or locations")
    is_same = np.isclose(history.to_numpy(dtype=float), reported, rtol=1e-9, atol=0, equal_nan=True)
    notes: dict[str, list[str]] = {}
    asked = job.locations
    if changed := [name for name in history.columns[~is_same.all(axis=0)] if name in asked]:
        notes[f"{job.corrector.name} corrected some reports, and the forecast starts from those"] = changed
    nowcasts = {}
    for location, answer in _corrector_answers(job):
        if location in asked and (note := answer.notes.get(location)):
            notes.setdefault(f"{job.corrector.name}: {note}", []).append(location)
        if answer.nowcast is not None:
            nowcasts[location] = answer.nowcast
    # The vintages describe the uncorrected history, so a forecaster that used them would correct twice.
    request = replace(job.request, history=history, vintages=None)
    return replace(job, request=request, nowcasts=nowcasts), notes


def _corrector_answers(job: TargetJob) -> list[tuple[str, Answer]]:
    """Return the corrector's own answer for each location, if the hub asks for dates that are reported."""
    if job.corrector is None or not job.request.reported_steps:
        return []
    up_to_date = job.request.history.iloc[-1].dropna().index.tolist()
    return [
        (location, answer)
        for location, answer in answers(job.corrector, {}, job.request, up_to_date, job.stream_key)
        if not isinstance(answer, str)
    ]


def job_answers(job: TargetJob, *, debug: bool = False) -> Iterator[tuple[str, Answer | str]]:
    """Yield each location with the forecaster's answer and any corrector's nowcast, or why it has none."""
    locations = job.locations
    for name, answer in answers(job.plugin, job.options, job.request, locations, job.stream_key, debug=debug):
        if name in job.nowcasts and not isinstance(answer, str):
            yield name, replace(answer, nowcast=job.nowcasts[name])
        else:
            yield name, answer


class DerivedValues:
    """The values of a job's derived targets, from one set of paths for each location that all share."""

    def __init__(self, job: TargetJob, result: RoundResult, *, is_count: bool, debug: bool) -> None:
        self.job, self.result, self.debug = job, result, debug
        self.cells = [OutputValues(one.derived.target.id, one.output_types, one.tasks) for one in job.derived]
        self.rows_of = [pd.Series(one.labels).groupby(one.labels).indices for one in job.derived]
        self.first_step = min([1 - job.request.reported_steps, *(one.first_step for one in job.derived)])
        self.last_step = max((one.last_step for one in job.derived), default=0)
        self.bounds = _source_bounds(job)
        self.is_count = is_count

    def add(self, location: str, distribution: PredictiveDistribution) -> None:
        """Fill in one location. A fault costs its derived targets, and never their source."""
        near = far = None
        for tasks, cells, rows_of in zip(self.job.derived, self.cells, self.rows_of, strict=True):
            if (rows := rows_of.get(location)) is None:
                continue
            try:
                paths = near = self._near_paths(distribution) if near is None else near
                if tasks.last_step > distribution.last_step:
                    paths = far = self._continued(location, near) if far is None else far
                self._fill(tasks, cells, rows, location, paths)
            except Refusal as refusal:
                self.result.leave_out(cells.target, location, str(refusal))
            except Exception as error:
                if self.debug and not isinstance(error, HubcoreError):
                    raise
                self.result.fail(f"location {location} of {cells.target!r}", describe(error))

    def _near_paths(self, distribution: PredictiveDistribution) -> np.ndarray:
        """Return (draws, steps) from ``first_step`` on: the reports, their nowcast, and the forecast."""
        uncertain = distribution.paths(np.arange(1 - distribution.reported_steps, distribution.last_step + 1))
        settled = distribution.reports_at(np.arange(self.first_step, 1 - distribution.reported_steps))
        paths = np.empty((len(uncertain), len(settled) + uncertain.shape[1]), order="F")
        paths[:, : len(settled)], paths[:, len(settled) :] = settled, np.clip(uncertain, *self.bounds)
        if len(settled) and (self.job.late_revisions != 1).any():
            rng = random_stream(*distribution.stream_key, "late revisions")
            paths[:, : len(settled)] *= rng.choice(self.job.late_revisions, (len(paths), len(settled)))
        return paths

    @cached_property
    def _continuation(self) -> Continuation | Refusal:
        assert self.job.plugin.continues is not None
        try:
            return self.job.plugin.continues(self.job.request, self.job.options)
        except Refusal as refusal:
            return refusal

    def _continued(self, location: str, near: np.ndarray) -> np.ndarray:
        if isinstance(self._continuation, Refusal):
            raise self._continuation
        request = self.job.request
        steps, rng = self.last_step - request.steps, random_stream(*self.job.stream_key, location, "far")
        given = near[:, -request.reported_steps - request.steps :].copy()
        further = np.asarray(self._continuation(location, given, steps, rng), dtype=float)
        if further.shape != (len(near), steps) or not np.isfinite(further).all():
            raise HubcoreError(
                f"its paths did not continue as finite values of the shape {(len(near), steps)}"
            )
        return np.hstack([near, np.clip(further, *self.bounds)])

    def _fill(
        self, tasks: DerivedTasks, cells: OutputValues, rows: np.ndarray, location: str, paths: np.ndarray
    ) -> None:
        derived = tasks.derived
        key = (*self.job.stream_key, location, derived.target.id)
        if self.is_count and derived.plugin.returns == "category":  # thresholds are met by whole counts
            paths = np.rint(paths)
        span_of = tasks.span_of[rows]
        for number in sorted(set(span_of.tolist())):
            span, days, steps = tasks.spans[number]
            on_days = paths[:, steps[0] - self.first_step : steps[-1] - self.first_step + 1]
            on_days.flags.writeable = False  # the next span shares them
            results = results_on_paths(derived, span, days, on_days, location, key)
            if not len(results):
                cause = f"{derived.plugin.name} has no result, as a threshold or population may be missing"
                self.result.leave_out(cells.target, location, cause)
                continue
            for output_type in tasks.output_types:
                values = _as_output_type(results, tasks, output_type)
                cells.put(output_type.name, rows[span_of == number], values[None])


def _source_bounds(job: TargetJob) -> tuple[float, float]:
    output_types = (output_type for task_set in job.task_sets for output_type in task_set.output_types)
    return next((bounds(numeric) for numeric in output_types if numeric.name != "cdf"), (-np.inf, np.inf))


def _as_output_type(results: np.ndarray, tasks: DerivedTasks, output_type: OutputType) -> np.ndarray:
    if output_type.name in ("pmf", "cdf"):
        return probabilities(results, tasks.meant[output_type.name], output_type)
    if output_type.name == "mean":
        return results.mean(keepdims=True)
    if output_type.name == "sample":
        return np.resize(results, len(id_cells(output_type)))
    # Hazen's rule undoes the even draws, so that a peak's quantile is not under a single week's.
    positions = (np.arange(len(results)) + 0.5) / len(results)
    return np.interp(quantile_levels(output_type), positions, np.sort(results))
