"""``hubcore.exceedance``: the chance of passing a threshold at any time within some days."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from hubcore.errors import HubcoreError, listing
from hubcore.forecasting.forecast import ForecasterModel, forecaster_models
from hubcore.forecasting.requests import TargetJob, forecastable_targets, target_job
from hubcore.forecasting.run_forecaster import corrected, job_answers
from hubcore.forecasting.runner import RoundStatus, Skip, run_rounds, warn_of_notes
from hubcore.forecasting.spec import Overrides
from hubcore.hub.config.settings import model_ids
from hubcore.hub.config.tasks import Target
from hubcore.hub.hub import Hub, HubLike, open_hub
from hubcore.hub.rounds import DatedRound
from hubcore.hub.where import Where, as_list, nothing_matches, parse_where
from hubcore.observations.signals import per_location
from hubcore.observations.task_columns import TaskColumns
from hubcore.plugin.model_kinds import Paths
from hubcore.plugin.registry import PluginLike
from hubcore.submissions.batches import read_matrices
from hubcore.tables.keys import group_codes
from hubcore.workers import Workers

MOST_DAYS = 1000

# For one round and location: its highest value on each path, or the reason why there is none.
Peaks = tuple[pd.Timestamp, str, np.ndarray | str]


def exceedance(
    hub: HubLike,
    model_id: str,
    *,
    threshold: float | str,
    within: int,
    plugin: PluginLike | None = None,
    options: Mapping[str, Any] | None = None,
    target: str | None = None,
    where: Where = None,
    correct: PluginLike | None = None,
    seed: int | None = None,
    allow_commands: bool = False,
) -> pd.DataFrame:
    """Return the share of sample paths above ``threshold`` up to ``within`` days after the reference date.

    The paths are the model's submitted samples if it has submissions, ``hubcore.yml`` does not list
    it, and no ``plugin``, ``options``, ``correct`` or ``seed`` is given. Otherwise the forecaster runs,
    as in ``forecast``, and nothing is written. Without a filter on rounds, the latest is used.

    Parameters
    ----------
    threshold
        A number, or the name of a column of ``locations.csv`` or of a signal, such as a capacity.
        For a signal, the threshold is the median of its values up to the round's cut-off.

    Returns
    -------
    pandas.DataFrame
        ``model_id``, ``reference_date``, ``location``, ``threshold``, ``probability``, ``paths``,
        and in ``detail`` the reason where there is no probability.
    """
    hub = open_hub(hub)
    if not 0 <= within <= MOST_DAYS:
        raise HubcoreError(f"--within is {within}. Give a number of days from 0 to {MOST_DAYS}.")
    with suppress(ValueError):
        threshold = float(threshold)
    if isinstance(threshold, float) and not np.isfinite(threshold):
        raise HubcoreError(f"--threshold is {threshold}. Give a finite number, or the name of a quantity.")
    if isinstance(threshold, str):
        per_location(hub, threshold)  # refuses an unknown name before any model runs
    conditions = parse_where(where, hub.config.task_id_types)
    listed = model_id in model_ids(hub.settings.forecasters)
    to_run = listed or bool(plugin or options or correct) or seed is not None
    every_round = any(hub.rounds.is_picked_by(condition) for condition in conditions)
    if not to_run and any(file.model_id == model_id for file in hub.submissions()):
        peaks = _submitted_peaks(hub, model_id, _one_target(hub, target), as_list(where), within)
    else:
        given = Overrides(plugin, options, target, where, correct, seed, allow_commands)
        models = forecaster_models(hub, model_id, given)
        if len(models) > 1:
            example = models[0].spec.model_id
            raise HubcoreError(f"{model_id} is a grid. Name one of its models, such as {example}.")
        peaks = _forecast_peaks(models[0], within, every_round=every_round)
    if not peaks:
        raise nothing_matches(conditions, f"sample path of {model_id} within {within} days")
    latest = max(reference for reference, _, _ in peaks)
    rows = []
    for reference, location, highest in peaks:
        if reference != latest and not every_round:
            continue
        if np.isnan(limit := _limit(hub, threshold, reference, location)):
            highest = f"it has no {threshold}"
        if isinstance(highest, str):
            rows.append((model_id, reference, location, limit, np.nan, 0, highest))
        else:
            rows.append((model_id, reference, location, limit, (highest > limit).mean(), len(highest), ""))
    columns = ["model_id", "reference_date", "location", "threshold", "probability", "paths", "detail"]
    return pd.DataFrame(rows, columns=columns)


def _limit(hub: Hub, threshold: float | str, reference: pd.Timestamp, location: str) -> float:
    """Return a location's threshold, as known at the cut-off of the round with this reference date."""
    if not isinstance(threshold, str):
        return threshold

    def find() -> pd.Series:
        days = [round_.cutoff_day for round_ in hub.rounds if round_.reference == reference.date()]
        return per_location(hub, threshold, min(days, default=reference.date()))

    return hub.remember(("thresholds", threshold, reference), find).get(location, np.nan)


def _one_target(hub: Hub, name: str | None) -> Target:
    targets = forecastable_targets(hub, name)
    if len(targets) > 1:
        raise HubcoreError(
            f"The hub has several targets. Pick one with --target: {listing(t.id for t in targets)}."
        )
    return targets[0]


def _forecast_peaks(model: ForecasterModel, within: int, *, every_round: bool) -> list[Peaks]:
    target = _one_target(model.hub, model.spec.target)
    notes: dict[str, dict[str, list[str]]] = {}

    def job_of(round_: DatedRound) -> Callable[[], list[Peaks]] | RoundStatus:
        job = target_job(model.hub, model.spec, round_, target)
        if isinstance(job, Skip):
            return Skip(job.detail)
        job, notes[round_.id] = corrected(job)
        return partial(_job_peaks, job, round_, within)

    peaks: list[Peaks] = []
    latest_first = [round_ for round_ in reversed(model.rounds) if round_.is_open or round_.named]
    for _, result in run_rounds(model.spec.model_id, latest_first, job_of, Workers(), debug=True):
        if not isinstance(result, RoundStatus):
            peaks[:0] = result
            if not every_round:
                break
        elif not isinstance(result, Skip):
            raise HubcoreError(result.detail)
    warn_of_notes(model.spec.model_id, notes)
    return peaks


def _job_peaks(job: TargetJob, round_: DatedRound, within: int) -> list[Peaks]:
    request = job.request
    lag = (pd.Timestamp(round_.reference) - request.history.index[-1]).days
    first = max(1, min(int(task_set.steps.min()) for task_set in job.task_sets), -(-lag // request.step_days))
    last = (lag + within) // request.step_days
    if last < first:
        return []
    peaks: list[Peaks] = []
    longer = replace(job, request=replace(request, steps=max(last, request.steps)))
    for location, answer in job_answers(longer):
        if not isinstance(answer, str | Paths):
            raise HubcoreError(
                f"The forecaster {job.plugin.name} gives quantiles, which do not say how its days are "
                "correlated. Use one that gives sample paths, such as covidnearterm or sarix."
            )
        highest = answer if isinstance(answer, str) else answer.values[:, first - 1 : last].max(axis=1)
        peaks.append((pd.Timestamp(round_.reference), location, highest))
    return peaks


def _submitted_peaks(hub: Hub, model_id: str, target: Target, where: list[str], within: int) -> list[Peaks]:
    sample_type, columns = hub.config.output_types(target).get("sample"), TaskColumns.of(hub, target)
    if sample_type is None:
        raise HubcoreError(
            f"The hub takes no samples of {target.id!r}. Give --plugin, to run the model for its paths."
        )
    peaks: list[Peaks] = []
    conditions = parse_where([*where, f"model_id={model_id}"], hub.config.task_id_types)
    for matrix in read_matrices(hub, target, sample_type, conditions):
        tasks = columns.standard(matrix.keys).assign(location=columns.labels(matrix.keys))
        if "target_end_date" not in tasks or "reference_date" not in tasks:
            raise HubcoreError(f"The tasks of {target.id!r} have no dates, so days cannot be counted.")
        days = (tasks["target_end_date"] - tasks["reference_date"]).dt.days.to_numpy()
        groups, first = group_codes(tasks, ["reference_date", "location"])
        assert matrix.sample_ids is not None
        for group, row in enumerate(first):
            in_window = np.flatnonzero((groups == group) & (days >= 0) & (days <= within))
            highest: np.ndarray | str
            gaps = np.diff(np.sort(days[in_window]), append=within + 1)  # the last one reaches past the end
            if not len(in_window) or gaps.max() > hub.step_days(target):
                highest = f"its samples do not cover {within} days"
            elif len(set(matrix.sample_ids[in_window])) > 1:
                highest = "its samples are not trajectories"
            else:
                highest = matrix.values[in_window].max(axis=0)
                highest = highest[~np.isnan(highest)]
            peaks.append((tasks["reference_date"].iloc[row], str(tasks["location"].iloc[row]), highest))
    return peaks
