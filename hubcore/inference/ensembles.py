"""Find the hub's own ensembles, and turn the rule of the main one into entries of ``hubcore.yml``."""

import itertools
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hubcore.errors import listing
from hubcore.hub.config.settings import FAULTS, MemberRule
from hubcore.hub.hub import Hub
from hubcore.hub.inferred import InferredSetting
from hubcore.hub.records import made_by_ensemble
from hubcore.inference.ensemble_search import (
    CONVINCING,
    EXACT,
    PLAUSIBLE,
    EnsembleRule,
    Fit,
    Method,
    PublishedOutput,
    PublishedRound,
    Search,
    total_fit,
)
from hubcore.inference.models import DEFAULT_ENSEMBLE, free_model_id, usual_ensemble
from hubcore.inference.steps import step
from hubcore.submissions.hub_models import HUBCORE_TEAM, HubModels, find_hub_models
from hubcore.submissions.metadata import Designations, read_metadata
from hubcore.tables.types import cell_text

MOST_ENSEMBLES, MOST_SEARCHES, RECENT_ROUNDS = 6, 2, 3
_NOT_HUBCORES = f"{HUBCORE_TEAM}-*"


@dataclass(frozen=True)
class Trial:
    """One round of an ensemble. ``search`` covers its main output type, and ``comparisons`` all."""

    published: PublishedRound
    comparisons: Sequence[PublishedOutput]
    search: Search

    @classmethod
    def of(cls, hub: Hub, model: str, round_id: str) -> "Trial | None":
        """None where the round has nothing to compare."""
        files = [file for file in hub.submissions() if file.round_id == round_id]
        others = [
            file
            for file in files
            if file.model_id != model
            and not file.model_id.startswith(f"{HUBCORE_TEAM}-")
            and not made_by_ensemble(hub, file.model_id)
        ]
        published = PublishedRound(hub, next(file for file in files if file.model_id == model), others)
        everyone = published.compare(MemberRule(keep_faulty=list(FAULTS)))
        if not (comparisons := [c for c in everyone if c.is_published.any()]):
            return None
        types = [comparison.members.output_type for comparison in comparisons]
        main_type = "quantile" if "quantile" in types else types[0]
        main = [comparison for comparison in comparisons if comparison.members.output_type == main_type]
        return cls(
            published,
            comparisons,
            Search(main, Designations(read_metadata(hub)), published.decimals(main_type)),
        )


@step("ensembles")
def infer_ensembles(hub: Hub) -> Iterator[InferredSetting]:
    """An ensemble by the hub's own rule where one can be found, and the usual one otherwise."""
    models = find_hub_models(hub)
    ensemble_id = free_model_id(hub, DEFAULT_ENSEMBLE)
    entries: list[InferredSetting] = []
    remarks = []
    for model in _running_first(hub, models.ensembles or models.other_ensembles)[:MOST_ENSEMBLES]:
        rounds = _rounds_of(hub, model)
        is_the_hubs = model in models.ensembles
        if not rounds or (last := Trial.of(hub, model, rounds[-1])) is None:
            remarks += [f"{model} is the hub's, and has no values that a rule could give."] * is_the_hubs
            continue
        if is_the_hubs and not entries and len(remarks) < MOST_SEARCHES:
            trial, candidate = _thorough_search(hub, last, models)
        else:
            trial, candidate = last, last.search.thinned().find(models, swaps=False)
        fit = trial.search.fit(candidate)
        if not entries and fit.share >= (PLAUSIBLE if is_the_hubs else CONVINCING):
            entries = list(_entries(ensemble_id, trial, candidate, last.published))
        elif is_the_hubs:
            rule = describe(candidate) if fit.share >= CONVINCING else "made by no usual rule"
            count = f"{fit.agreeing} of {fit.compared} values agree in round {trial.published.file.round_id}"
            remarks.append(f"The hub's {model} is {rule}: {count}.")
    if not entries:
        usual = usual_ensemble(hub)
        lead = "No rule of the hub was found." if remarks else "The hub publishes no ensemble."
        entry = usual.value | {"exclude": sorted({*usual.value["exclude"], _NOT_HUBCORES})}
        entries = [InferredSetting(("ensembles", ensemble_id), entry, f"{lead} {usual.evidence}")]
    yield replace(entries[0], evidence="\n".join([entries[0].evidence, *remarks]))
    yield from entries[1:]


def _thorough_search(hub: Hub, last: Trial, models: HubModels) -> tuple[Trial, EnsembleRule]:
    """The last round's rule; or, if files of that round are missing or changed, that of another round."""
    model = last.published.file.model_id
    rounds, attendance = _rounds_of(hub, model), Counter(file.round_id for file in hub.submissions())
    fullest = max(reversed(rounds), key=attendance.__getitem__)
    others = (
        Trial.of(hub, model, key) for key in dict.fromkeys([fullest, *rounds[-2:-1]]) if key != rounds[-1]
    )
    results = []
    for trial in itertools.chain([last], filter(None, others)):
        results.append((trial, candidate := trial.search.find(models, swaps=True)))
        if trial.search.fit(candidate).share >= CONVINCING:
            return results[-1]
    return results[0]


def _rounds_of(hub: Hub, model: str) -> list[str]:
    return [
        f.round_id for f in hub.submissions() if f.model_id == model and f.round_id in hub.config.round_by_id
    ]


def _running_first(hub: Hub, ensembles: Sequence[str]) -> list[str]:
    """An ensemble of past seasons gives way to one that is still published."""
    rounds = {model: set(_rounds_of(hub, model)) for model in ensembles if not made_by_ensemble(hub, model)}
    recent = sorted(set().union(*rounds.values()))[-RECENT_ROUNDS:]
    return sorted(rounds, key=lambda model: rounds[model].isdisjoint(recent))


def _entries(
    ensemble_id: str, trial: Trial, candidate: EnsembleRule, last: PublishedRound
) -> Iterator[InferredSetting]:
    """One entry; or more, where the hub averages some targets in another way, as is usual for categories."""
    hub, file = trial.published.hub, trial.published.file
    members, remark = _members(trial, candidate)
    methods = {comparison.target.id: candidate.method for comparison in trial.search.comparisons}
    for comparison in trial.comparisons:
        if comparison.target.id not in methods:
            alone = replace(trial.search, comparisons=[comparison], decimals=None)
            others = [replace(candidate, method=method) for method in (candidate.method, *alone.methods())]
            methods[comparison.target.id] = alone.nearest(others).method
    for method in dict.fromkeys(methods.values()):
        targets = [target for target in methods if methods[target] == method]
        entry = entry_for(trial.published, method, members, targets)
        counts = [
            agreement(tested, method, entry, targets) for tested in dict.fromkeys([last, trial.published])
        ]
        is_main = method == candidate.method
        model_id = ensemble_id if is_main else free_model_id(hub, f"{DEFAULT_ENSEMBLE}_{method.plugin}")
        relation = "is" if trial.search.fit(candidate).share >= CONVINCING else "comes nearest to"
        rule = f"The hub's {file.model_id} {relation} {describe(replace(candidate, method=method))}."
        lines = [rule, *counts, remark * is_main]
        yield InferredSetting(("ensembles", model_id), entry, "\n".join(filter(None, lines)))


def _members(trial: Trial, candidate: EnsembleRule) -> tuple[dict[str, Any], str]:
    """The keys that choose members, and a sentence on the models in which the round differs from them."""
    hub, file = trial.published.hub, trial.published.file
    excluded = {*candidate.excluded, file.model_id, _NOT_HUBCORES}
    members: dict[str, Any] = {"designated": candidate.designated, "exclude": sorted(excluded)}
    if candidate.max_value is not None:
        members["max_value"] = candidate.max_value
    if not candidate.swapped:
        return members, ""
    dropped = sorted(model for model in candidate.swapped if trial.search.takes(candidate, model))
    added = sorted(candidate.swapped - set(dropped))
    if added:
        fit = trial.search.fit(candidate)
        changes = f"{listing(added, 20)}{f' and without {listing(dropped, 20)}' if dropped else ''}"
        return members, (
            f"With {changes}, {fit.agreeing} of that round's {fit.compared} values agree. "
            "Designations may have changed since, and the entry follows today's."
        )
    lasting = _also_out_before(hub, trial, candidate, dropped)
    members["exclude"] = sorted(excluded | lasting)
    if once := [model for model in dropped if model not in lasting]:
        members["exclusions"] = [{"model_id": model, "round_id": file.round_id} for model in once]
    return members, " ".join(
        [f"The round before also lacks {listing(sorted(lasting), 20)}."] * bool(lasting)
        + [f"Only that round lacks {listing(once, 20)}, which may have come late."] * bool(once)
    )


def _also_out_before(hub: Hub, trial: Trial, candidate: EnsembleRule, dropped: list[str]) -> set[str]:
    """Those of the dropped models that submitted to the round before, and were not in it either."""
    model = trial.published.file.model_id
    before = [round_id for round_id in _rounds_of(hub, model) if round_id < trial.published.file.round_id]
    if not before or (earlier := Trial.of(hub, model, before[-1])) is None:
        return set()
    search = earlier.search
    without_all = search.fit(candidate).error
    return {
        model
        for model in dropped
        if without_all < search.fit(replace(candidate, swapped=candidate.swapped - {model})).error
    }


def describe(candidate: EnsembleRule) -> str:
    method = candidate.method
    words = (
        f"the {method.plugin.replace('_', ' ')} of {'designated' if candidate.designated else 'all'} models"
    )
    if method.rounding != "none":
        words += f", rounded {method.rounding}"
    if candidate.max_value is not None:
        words += f", less a model at a location where it has a value above {cell_text(candidate.max_value)}"
    if method.relative_tolerance > EXACT:
        words += f" (to within {method.relative_tolerance:.0%})"
    if method.absolute_tolerance > EXACT:
        words += " (to the decimals that the hub publishes)"
    return words


def entry_for(
    published: PublishedRound, method: Method, members: Mapping[str, Any], targets: Sequence[str]
) -> dict[str, Any]:
    """The entry for these targets. ``members`` has the keys that choose its models."""
    rule, comparisons = dict(members), _compared(published, members, targets)
    fit = total_fit(comparisons, method)
    total = sum(map(published.value_count, targets))
    for refinement in _refinements(comparisons):
        if fit.agreeing == total:
            break
        refined = _compared(published, rule | refinement, targets)
        refined_fit = total_fit(refined, method)
        if Fit(refined_fit.agreeing, total).explains(Fit(fit.agreeing, total)):
            rule, comparisons, fit = rule | refinement, refined, refined_fit
    plugin = {"plugin": method.plugin} | ({"options": method.options} if method.options else {})
    return plugin | rule | _scope(published.hub, comparisons, targets)


def agreement(
    published: PublishedRound, method: Method, entry: Mapping[str, Any], targets: Sequence[str]
) -> str:
    """A sentence with the count of published values that an entry reproduces, as it is written."""
    comparisons = _compared(published, entry, targets)
    counts = [
        f"{total_fit([c for c in comparisons if c.target.id == target], method).agreeing} of {total} "
        f"values agree for {target!r}"
        for target in targets
        if (total := published.value_count(target))
    ]
    fractions = _on_fractions(published.hub, comparisons)
    return f"In round {published.file.round_id}, {'; '.join(counts)}.{fractions}" if counts else ""


def _compared(
    published: PublishedRound, entry: Mapping[str, Any], targets: Sequence[str]
) -> list[PublishedOutput]:
    rule = MemberRule(**{key: value for key, value in entry.items() if key in MemberRule.model_fields})
    return [comparison for comparison in published.compare(rule) if comparison.target.id in targets]


def _horizons(comparisons: Sequence[PublishedOutput], *, only_published: bool) -> list[int]:
    found: set[int] = set()
    for comparison in (c for c in comparisons if "horizon" in c.members.tasks):
        horizons = comparison.members.tasks["horizon"]
        found.update(map(int, (horizons[comparison.is_published] if only_published else horizons).dropna()))
    return sorted(found)


def _refinements(comparisons: Sequence[PublishedOutput]) -> Iterator[dict[str, Any]]:
    """Keys to try one by one. Each stays if it explains most of what disagrees."""
    yield from ({"keep_faulty": [fault]} for fault in FAULTS)
    yield {"keep_faulty": list(FAULTS)}
    yield {"levels": "complete"}
    horizons = _horizons(comparisons, only_published=True)
    for wanted in dict.fromkeys(tuple(h for h in horizons if h >= least) for least in (-np.inf, 0, 1)):
        if len(wanted) > 1:
            yield {"complete_horizons": list(wanted)}


def _scope(hub: Hub, comparisons: Sequence[PublishedOutput], targets: Sequence[str]) -> dict[str, Any]:
    """The keys that keep the entry to the targets, horizons and tasks that the hub publishes."""
    scope: dict[str, Any] = {}
    filters = []
    keys = [hub.config.target(target).keys for target in targets]
    if len(targets) == 1 < len(hub.config.targets):
        scope["target"] = targets[0]
    elif len(targets) < len(hub.config.targets) and all(len(key) == 1 for key in keys):
        filters.append(f"{next(iter(keys[0]))}={','.join(value for key in keys for value in key.values())}")

    published = _horizons(comparisons, only_published=True)
    unpublished = sorted(set(_horizons(comparisons, only_published=False)) - set(published))
    if hub.roles.horizon and published and unpublished:
        filters.append(f"{hub.roles.horizon}!={','.join(map(str, unpublished))}")

    sizes_in, sizes_out = [], []
    for comparison in comparisons:
        sizes, tasks = comparison.present.sum(axis=0), comparison.members.tasks
        in_scope = ~tasks["horizon"].isin(unpublished).to_numpy() if "horizon" in tasks else True
        sizes_in += sizes[comparison.is_published].tolist()
        sizes_out += sizes[~comparison.is_published & in_scope].tolist()
    if sizes_in and sizes_out and max(sizes_out) < min(sizes_in):
        scope["min_members"] = max(sizes_out) + 1
    return scope | ({"where": filters} if filters else {})


def _on_fractions(hub: Hub, comparisons: Sequence[PublishedOutput]) -> str:
    for comparison in comparisons:
        output_type = hub.config.output_types(comparison.target)[comparison.members.output_type]
        if output_type.value_type == "integer" and (comparison.published % 1 > 0).any():
            return " The hub publishes fractions; hubcore then rounds them, as tasks.json asks for integers."
    return ""
