"""Call an ensemble on one round, and hold its answer to the contract. This runs in a worker."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hubcore.errors import HubcoreError, Refusal, describe
from hubcore.forecasting.runner import RoundResult, UnusableOptions
from hubcore.hub.config.tasks import OutputType
from hubcore.observations.task_columns import SUM_TOLERANCE
from hubcore.plugin.invoke import combined_values, implausible_note, is_implausible
from hubcore.plugin.model_kinds import Combined, Ensemble, EnsembleRequest
from hubcore.submissions.write import ModelOutput, id_texts, within_rules
from hubcore.tables.keys import group_codes

EXACT_SUM = 1e-9  # well inside the tolerance of the check value_col_sum1


@dataclass(frozen=True)
class CombineJob:
    """One target and output type of one round. ``notes`` says what was done to each member, if anything."""

    target: str
    output_type: OutputType
    tasks: pd.DataFrame
    plugin: Ensemble
    options: Mapping[str, Any]
    request: EnsembleRequest
    notes: Mapping[str, list[str]]
    share_column: str | None = None  # the task id over which the values sum to 1
    plausible: pd.DataFrame | None = None  # each task's lowest and highest value, indexed by its location


def combine_round(jobs: list[CombineJob], *, debug: bool = False) -> RoundResult:
    result = RoundResult()
    for job in jobs:
        what = f"{job.output_type.name} of {job.target!r}"
        try:
            combined = _called(job)
            values, usable = _checked(job, combined)
        except Exception as error:
            if isinstance(error, UnusableOptions) or (debug and not isinstance(error, HubcoreError)):
                raise
            result.fail(what, describe(error))
            continue
        places = job.request.members.tasks.get("location")
        for row in np.flatnonzero(~usable):
            cause = combined.refused.get(int(row), "it returned NaN or an infinite value")
            result.fail(what if places is None else f"location {places.iloc[row]} ({what})", cause)
        of_target = f" of {job.target!r}" if len({one.target for one in jobs}) > 1 else ""
        for location in _implausible_locations(job, values, usable):
            named = result.notes.setdefault(implausible_note(job.plugin.name), [])
            if f"{location}{of_target}" not in named:
                named.append(f"{location}{of_target}")
        ids = np.arange(values.shape[1]) if job.output_type.name == "sample" else job.request.members.ids
        block = ModelOutput(job.target, job.output_type, job.tasks, id_texts(ids, job.output_type), values)
        result.blocks.append(block.only(usable))
        recorded = result.details.setdefault(job.target, {"output_types": {}})["output_types"]
        recorded[job.output_type.name] = _record(job, combined)
    return result


def _called(job: CombineJob) -> Combined:
    try:
        return job.plugin.function(job.request, **job.options)
    except HubcoreError as error:
        raise error if isinstance(error, Refusal) else UnusableOptions(str(error)) from None


def _checked(job: CombineJob, combined: Combined) -> tuple[np.ndarray, np.ndarray]:
    """Return the values to write, and which tasks have them."""
    values, name = combined_values(combined, job.request.members), job.output_type.name
    finite = np.isfinite(values)
    usable = finite.any(axis=1) & ~np.isinf(values).any(axis=1) if name == "sample" else finite.all(axis=1)
    usable[list(combined.refused)] = False
    if name == "quantile" and (np.diff(job.request.members.values) < 0).any():
        values = np.sort(values, axis=1)  # members that cross were kept, and a submission must not cross
    if name in ("quantile", "cdf"):
        ordered = np.maximum.accumulate(values, axis=1)
        values = np.where(np.isclose(ordered, values, rtol=1e-9, atol=1e-12), ordered, values)
    values = within_rules(values, job.output_type)
    if name == "pmf":  # a median of pmfs need not sum to 1, and a submission must
        totals = values.sum(axis=1, keepdims=True)
        with np.errstate(invalid="ignore", divide="ignore"):
            values = np.where(np.abs(totals - 1) > EXACT_SUM, values / totals, values)
        usable &= totals[:, 0] > 0
    if job.share_column and name in ("mean", "median"):
        shares, members = np.where(usable, values[:, 0], np.nan), job.request.members.values[:, :, 0]
        values = rescaled_to_one(shares, members, job.tasks, job.share_column)[:, None]
        usable &= np.isfinite(values[:, 0])
    return values, usable


def _implausible_locations(job: CombineJob, values: np.ndarray, usable: np.ndarray) -> list[str]:
    """Return the locations whose quantiles, or those of their samples, leave the plausible range."""
    if job.plausible is None or not usable.any():
        return []
    values, ranges = values[usable], job.plausible[usable]
    if job.output_type.name == "sample":
        levels = np.array([0.01, 0.99])
        values = np.nanquantile(values, levels, axis=1).T
    else:
        levels = np.asarray(job.request.members.ids, dtype=float)
    return ranges.index[is_implausible(values, levels, ranges.to_numpy())].unique().tolist()


def _record(job: CombineJob, combined: Combined) -> dict[str, Any]:
    members = job.request.members
    counts = (~np.isnan(members.values[:, :, 0])).sum(axis=1).tolist()
    notes = {model: list(texts) for model, texts in job.notes.items()}
    for model, cause in combined.left_out.items():
        notes.setdefault(model, []).append(f"left out: {cause}")
    used = {m: n for m, n in zip(members.models, counts, strict=True) if n and m not in combined.left_out}
    record = {"members": used, "notes": notes}
    if combined.weights is None:
        return record
    return record | {"weights": json.loads(combined.weights.to_json(orient="records", date_format="iso"))}


def rescaled_to_one(values: np.ndarray, members: np.ndarray, tasks: pd.DataFrame, across: str) -> np.ndarray:
    """Divide ``values`` (tasks,) by their sum over ``across``, wherever some member's shares sum to 1.

    The medians of shares need not sum to 1.
    ``members`` is (models, tasks). A set with a missing share, or with a sum of 0, is NaN throughout.
    """
    sets = group_codes(tasks, [name for name in tasks if name != across])[0]
    member_sums = np.array([np.bincount(sets, shares) for shares in members])
    is_whole = (np.abs(member_sums - 1) <= SUM_TOLERANCE).any(axis=0)
    with np.errstate(invalid="ignore"):
        return values / np.where(is_whole, np.bincount(sets, values), 1)[sets]
