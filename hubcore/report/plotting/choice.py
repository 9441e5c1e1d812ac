"""Choose the models, the target and the output type of a figure, and read their forecasts."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import pandas as pd

from hubcore.errors import listing, unknown
from hubcore.hub.config.tasks import OutputType, Target
from hubcore.hub.hub import Hub, SubmissionFile
from hubcore.hub.where import Condition, allows, matches, nothing_matches
from hubcore.submissions.batches import choose_files, matrix_of, read_runs
from hubcore.submissions.hub_models import find_hub_models
from hubcore.submissions.matrix import ForecastMatrix, target_mask
from hubcore.submissions.runs import Runs
from hubcore.submissions.unsaved import unsaved_models

NUMBER_TYPES = ("quantile", "sample", "median", "mean")
PREFERENCE = ("quantile", "sample", "pmf", "cdf", "median", "mean")
UNNAMED_MODELS = 3  # how many are drawn where the caller names none and the hub has no ensemble


@dataclass(frozen=True)
class Choice:
    """``forecasts`` has a matrix for each model and batch of files; its keys also have ``round_id``."""

    target: Target
    forecasts: list[tuple[OutputType, ForecastMatrix]]
    notes: list[str]


@dataclass(frozen=True)
class _Submitted:
    """One model's rows, and the targets and output types among those that meet the conditions."""

    runs: list[Runs]
    offers: list[tuple[Target, str]]


def choose(hub: Hub, target: str | None, output_type: str | None, conditions: Sequence[Condition]) -> Choice:
    offered = {name for task in hub.config.model_tasks for name in task.output_types}
    if output_type not in (None, *offered):
        raise unknown("output type", output_type, offered)
    targets = list(hub.config.targets.values()) if target is None else [hub.config.target(target)]
    wanted = [
        (one, name)
        for one in sorted(targets, key=lambda one: not one.is_step_ahead)
        for name in PREFERENCE
        if output_type in (None, name) and name in hub.config.output_types(one)
    ]
    wanted.sort(key=lambda pair: pair[1] not in NUMBER_TYPES)
    on_tasks = [condition for condition in conditions if condition.column != "model_id"]
    files = choose_files(hub, on_tasks)
    submitted, notes = _read_models(hub, files, wanted, conditions)
    offers = [pair for pair in wanted if any(pair in model.offers for model in submitted.values())]
    if not offers:
        raise nothing_matches(
            conditions, " ".join(filter(None, [output_type, "forecast", target and f"of {target!r}"]))
        )
    given = [
        model.offers[0] for name, model in submitted.items() if name in unsaved_models(hub) and model.offers
    ]
    chosen, chosen_type = (given or offers)[0]
    alike = NUMBER_TYPES if chosen_type in NUMBER_TYPES else (chosen_type,)
    round_of = {file.path: file.round_id for file in files}
    forecasts, lacking = [], []
    for name, model in submitted.items():
        types = [type_name for one, type_name in model.offers if one == chosen and type_name in alike]
        lacking += [] if types else [name]
        for runs in model.runs if types else ():
            type_spec = hub.config.output_types(chosen)[types[0]]
            matrix = matrix_of(hub, runs, chosen, type_spec, on_tasks)
            matrix.keys["round_id"] = matrix.keys["file"].astype(str).map(round_of)
            forecasts += [(type_spec, matrix)] if len(matrix.keys) else []
    if not forecasts:
        raise nothing_matches(conditions, f"readable forecast of {chosen.id!r}")
    if lacking:
        notes.append(f"No such forecast from {listing(lacking)}.")
    if others := [one.id for one, _ in offers if one != chosen]:
        notes.append(f"Also there, with target=: {listing(dict.fromkeys(others), 4)}.")
    return Choice(chosen, forecasts, notes)


def _read_models(
    hub: Hub,
    files: Sequence[SubmissionFile],
    wanted: Sequence[tuple[Target, str]],
    conditions: Sequence[Condition],
) -> tuple[dict[str, _Submitted], list[str]]:
    """The table's models and the named ones; or else the hub's ensemble; or else the most active."""
    on_tasks = [condition for condition in conditions if condition.column != "model_id"]

    def read(model: str) -> _Submitted:
        runs = list(read_runs(hub, [file for file in files if file.model_id == model]))
        keys = [part.keys[matches(on_tasks, part.keys)] for part in runs]
        return _Submitted(runs, [pair for pair in wanted if any(_has(part, *pair) for part in keys)])

    if asked := _asked_for(hub, conditions):
        return {model: read(model) for model in asked}, []
    counts = Counter(file.model_id for file in files if allows(conditions, "model_id", file.model_id))
    ensembles = [model for model in find_hub_models(hub).ensembles if model in counts]
    ensembles += [model for model in counts if model.endswith("-ensemble") and model.startswith("hub")]
    found: dict[str, _Submitted] = {}
    for model in dict.fromkeys([*ensembles, *(name for name, _ in counts.most_common())]):
        if (submitted := read(model)).offers:
            found[model] = submitted
            if model in ensembles or len(found) == UNNAMED_MODELS:
                break
    hint = f'{len(found)} of {len(counts)} models; where="model_id=..." picks others.'
    return found, [hint] if len(found) < len(counts) else []


def _asked_for(hub: Hub, conditions: Sequence[Condition]) -> list[str]:
    """Naming a model of the hub adds it to the table's, and naming one of the table's narrows those."""
    named = list(_named_models(conditions))
    known, given = {file.model_id for file in hub.submissions()}, unsaved_models(hub)
    for model in sorted(set(named) - known):
        raise unknown("model", model, known)
    refusals = [condition for condition in conditions if condition.operator != "="]
    models = named if given & set(named) else [*sorted(given), *named]
    return [model for model in dict.fromkeys(models) if allows(refusals, "model_id", model)]


def _named_models(conditions: Sequence[Condition]) -> Iterator[str]:
    for condition in conditions:
        if condition.column == "model_id" and condition.operator == "=":
            yield from condition.values


def _has(keys: pd.DataFrame, target: Target, output_type: str) -> bool:
    return bool((target_mask(keys, target) & (keys["output_type"] == output_type).to_numpy()).any())
