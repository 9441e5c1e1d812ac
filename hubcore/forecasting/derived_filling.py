"""Fill in derived targets, a location at a time, from one set of paths that all of them share."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pandas as pd

from hubcore.derived.distributions import probabilities, results_on_paths
from hubcore.errors import HubcoreError, Refusal, describe
from hubcore.forecasting.derived_tasks import DerivedTasks
from hubcore.forecasting.outlook import Outlook
from hubcore.forecasting.outputs import Cells, id_cells, quantile_levels
from hubcore.forecasting.requests import TargetJob
from hubcore.forecasting.results import RoundResult
from hubcore.hub.config.tasks import OutputType
from hubcore.plugin.invoke import random_stream
from hubcore.plugin.kinds.forecaster import Continuation
from hubcore.submissions.blocks import Block, bounds


class DerivedFilling:
    def __init__(self, job: TargetJob, result: RoundResult, *, is_count: bool, debug: bool) -> None:
        self.job, self.result, self.debug = job, result, debug
        self.cells = [Cells(one.derived.target.id, one.output_types, one.tasks) for one in job.derived]
        self.rows_of = [pd.Series(one.labels).groupby(one.labels).indices for one in job.derived]
        self.first_step = min([1 - job.request.reported_steps, *(one.first_step for one in job.derived)])
        self.last_step = max((one.last_step for one in job.derived), default=0)
        self.bounds = _source_bounds(job)
        self.is_count = is_count

    def add(self, location: str, outlook: Outlook) -> None:
        """A fault here costs the derived targets of this location, and never its source."""
        near = far = None
        for tasks, cells, rows_of in zip(self.job.derived, self.cells, self.rows_of, strict=True):
            if (rows := rows_of.get(location)) is None:
                continue
            try:
                paths = near = self._near_paths(outlook) if near is None else near
                if tasks.last_step > outlook.last_step:
                    paths = far = self._continued(location, near) if far is None else far
                self._fill(tasks, cells, rows, location, paths)
            except Refusal as refusal:
                self.result.leave_out(cells.target, location, str(refusal))
            except Exception as error:
                if self.debug and not isinstance(error, HubcoreError):
                    raise
                self.result.fail(f"location {location} of {cells.target!r}", describe(error))

    def blocks(self) -> Iterator[Block]:
        return (block for cells in self.cells for block in cells.blocks())

    def _near_paths(self, outlook: Outlook) -> np.ndarray:
        """(draws, steps) from ``first_step`` on: the reports, their nowcast, and the forecast."""
        uncertain = outlook.paths(np.arange(1 - outlook.reported_steps, outlook.last_step + 1))
        settled = outlook.reports_at(np.arange(self.first_step, 1 - outlook.reported_steps))
        paths = np.empty((len(uncertain), len(settled) + uncertain.shape[1]), order="F")
        paths[:, : len(settled)], paths[:, len(settled) :] = settled, np.clip(uncertain, *self.bounds)
        if len(settled) and (self.job.late_revisions != 1).any():
            rng = random_stream(*outlook.stream_key, "late revisions")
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
        self, tasks: DerivedTasks, cells: Cells, rows: np.ndarray, location: str, paths: np.ndarray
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
                cause = f"{derived.plugin.name} has no result, as for want of a threshold or a population"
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
