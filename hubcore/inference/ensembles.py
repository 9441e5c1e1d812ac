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
    POOL,
    EnsembleRule,
    Method,
    PublishedOutput,
    PublishedRound,
    Reproduction,
    Search,
    total_fit,
)
from hubcore.inference.models import DEFAULT_ENSEMBLE, free_model_id, usual_ensemble
from hubcore.inference.steps import step
from hubcore.submissions.hub_models import HUBCORE_TEAM, HubModels, find_hub_models
from hubcore.submissions.metadata import designations_of
from hubcore.tables.types import cell_text

MOST_ENSEMBLES, MOST_SEARCHES, RECENT_ROUNDS = 6, 2, 3
MOST_DECIMALS = 6
_NOT_HUBCORES = f"{HUBCORE_TEAM}-*"


@dataclass(frozen=True)
class Trial:
    """One round of a published ensemble, with a search for the rule of each target.

    The first target is the one in question, and at first the one with the most quantiles.
    """

    published: PublishedRound
    searches: Mapping[str, Search]

    @property
    def target(self) -> str:
        return next(iter(self.searches))

    @property
    def search(self) -> Search:
        return self.searches[self.target]

    def only(self, target: str) -> "Trial":
        return Trial(self.published, {target: self.searches[target]})

    @classmethod
    def of(cls, hub: Hub, model: str, round_id: str) -> "Trial | None":
        """Return None where the round has nothing to compare."""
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
        comparisons.sort(key=lambda c: (c.members.output_type != "quantile", -np.isfinite(c.published).sum()))
        designations, searches = designations_of(hub, round_id), dict[str, Search]()
        for first in comparisons:
            subject = first.target, first.members.output_type
            alike = [c for c in comparisons if (c.target, c.members.output_type) == subject]
            searches.setdefault(first.target.id, Search(alike, designations, _decimals(alike)))
        return cls(published, searches)


def _decimals(comparisons: Sequence[PublishedOutput]) -> int | None:
    """Return the number of decimals that the hub has rounded to, if it seems to have."""
    values = np.concatenate([comparison.published.ravel() for comparison in comparisons])
    counts = range(MOST_DECIMALS + 1)
    return next((n for n in counts if np.array_equal(values.round(n), values, equal_nan=True)), None)


@step("ensembles")
def infer_ensembles(hub: Hub) -> Iterator[InferredSetting]:
    """Set up an ensemble by the hub's own rule if one can be found, and the usual ensemble otherwise."""
    models = find_hub_models(hub)
    ensemble_id = free_model_id(hub, DEFAULT_ENSEMBLE)
    entries: list[InferredSetting] = []
    remarks = []
    for model in _running_first(hub, models.ensembles or models.other_ensembles)[:MOST_ENSEMBLES]:
        rounds = _rounds_of(hub, model)
        is_the_hubs = model in models.ensembles
        if not rounds or (last := Trial.of(hub, model, rounds[-1])) is None:
            remarks += [
                f"{model} is the hub's ensemble, but has no values to test a rule against."
            ] * is_the_hubs
            continue
        if is_the_hubs and not entries and len(remarks) < MOST_SEARCHES:
            trial, candidate = _thorough_search(hub, last, models)
        else:
            trial, candidate = last, last.search.thinned().find(models, swaps=False)
        fit = trial.search.fit(candidate)
        if not entries and fit.share >= (PLAUSIBLE if is_the_hubs else CONVINCING):
            entries = list(_entries(ensemble_id, trial, candidate, last.published, models))
        elif is_the_hubs:
            unknown = "made by no usual rule. With the closest one, "
            rule = f"{describe(candidate)}: " if fit.share >= CONVINCING else unknown
            count = f"{fit.agreeing} of {fit.compared} values agree in round {trial.published.file.round_id}"
            remarks.append(f"The hub's {model} is {rule}{count}.")
    if not entries:
        usual = usual_ensemble(hub)
        lead = (
            "hubcore could not reproduce the hub's ensemble." if remarks else "The hub publishes no ensemble."
        )
        entry = usual.value | {"exclude": sorted({*usual.value["exclude"], _NOT_HUBCORES})}
        entries = [InferredSetting(("ensembles", ensemble_id), entry, f"{lead} {usual.evidence}")]
    yield replace(entries[0], evidence="\n".join([entries[0].evidence, *remarks]))
    yield from entries[1:]


def _thorough_search(hub: Hub, last: Trial, models: HubModels) -> tuple[Trial, EnsembleRule]:
    """Find the last round's rule, or another round's if files of the last are missing or changed."""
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
    """Put the ensembles that are still published before those of past seasons."""
    rounds = {model: set(_rounds_of(hub, model)) for model in ensembles if not made_by_ensemble(hub, model)}
    recent = sorted(set().union(*rounds.values()))[-RECENT_ROUNDS:]
    return sorted(rounds, key=lambda model: rounds[model].isdisjoint(recent))


def _entries(
    ensemble_id: str, trial: Trial, main: EnsembleRule, last: PublishedRound, models: HubModels
) -> Iterator[InferredSetting]:
    """Yield an entry for each plugin that the hub's targets need, as categories often take the mean."""
    hub, file = trial.published.hub, trial.published.file
    members, remark = _members(trial, main)
    members = _refined(trial.published, main.method, members, trial.target)
    rules, keys = {}, {}
    for target in trial.searches:
        rule = rules[target] = main if target == trial.target else _rule_of(trial.only(target), main, models)
        own = members if replace(rule, method=main.method) == main else _members(trial.only(target), rule)[0]
        own = own if target == trial.target else _refined(trial.published, rule.method, own, target)
        options = {"options": rule.method.options} if rule.method.options else {}
        keys[target] = (
            options | own | _published_tasks(hub, trial.published.compare(_member_rule(own), target))
        )
    for plugin in dict.fromkeys(rule.method.plugin for rule in rules.values()):
        targets = [
            name for name in hub.config.targets if name in rules and rules[name].method.plugin == plugin
        ]
        lines = []
        for rule in dict.fromkeys(rules[target] for target in targets):
            alike = [target for target in targets if rules[target] == rule]
            fit = sum((trial.searches[target].fit(rule) for target in alike), Reproduction())
            scope = f" for {listing(map(repr, alike))}" * (len(alike) < len(rules))
            relation = "is" if fit.share >= CONVINCING else "comes nearest to"
            lines.append(f"The hub's {file.model_id}{scope} {relation} {describe(rule)}.")
        for tested in dict.fromkeys([last, trial.published]):
            lines.append(_agreement(tested, {name: (rules[name].method, keys[name]) for name in targets}))
        is_main = plugin == main.method.plugin
        model_id = ensemble_id if is_main else free_model_id(hub, f"{DEFAULT_ENSEMBLE}_{plugin}")
        entry = {"plugin": plugin} | _one_entry(hub, {target: keys[target] for target in targets})
        yield InferredSetting(
            ("ensembles", model_id), entry, "\n".join(filter(None, [*lines, remark * is_main]))
        )


def _rule_of(trial: Trial, main: EnsembleRule, models: HubModels) -> EnsembleRule:
    """Find the rule of a further target: the main target's members if they fit, or else its own."""
    search = trial.search
    methods = [main.method] if main.method in (POOL, *search.methods()) else []
    rule = search.nearest(replace(main, method=method) for method in [*methods, *search.methods()])
    if (fit := search.fit(rule)).misses and search.fit(own := search.find(models, swaps=False)).explains(fit):
        return own
    return rule


def _one_entry(hub: Hub, keys: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """Join the keys of each target into one entry, with those that differ under ``targets``."""
    first, *others = keys.values()
    entry = {name: value for name, value in first.items() if all(own.get(name) == value for own in others)}
    differing = {
        target: rest
        for target, own in keys.items()
        if (rest := {name: value for name, value in own.items() if name not in entry})
    }
    columns = [hub.config.target(target).keys for target in keys]
    if len(keys) == 1 < len(hub.config.targets):
        entry["target"] = next(iter(keys))
    elif len(keys) < len(hub.config.targets) and all(len(column) == 1 for column in columns):
        cells = ",".join(cell for column in columns for cell in column.values())
        entry["where"] = [f"{next(iter(columns[0]))}={cells}", *entry.get("where", [])]
    return entry | ({"targets": differing} if differing else {})


def _members(trial: Trial, candidate: EnsembleRule) -> tuple[dict[str, Any], str]:
    """Return the keys that choose members, and a sentence on the models in which the round differs."""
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
        changes = f"{listing(added, 20)} as members"
        changes += f", and without {listing(dropped, 20)}" if dropped else ""
        return members, (
            f"With {changes}, {fit.agreeing} of that round's {fit.compared} values agree. "
            "The designations may have changed since then, and this entry goes by today's metadata."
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
    """Return the dropped models that submitted to the round before, and were not in it either."""
    model = trial.published.file.model_id
    before = [round_id for round_id in _rounds_of(hub, model) if round_id < trial.published.file.round_id]
    earlier = Trial.of(hub, model, before[-1]) if before else None
    if earlier is None or (search := earlier.searches.get(trial.target)) is None:
        return set()
    without_all = search.fit(candidate).error
    return {
        model
        for model in dropped
        if without_all < search.fit(replace(candidate, swapped=candidate.swapped - {model})).error
    }


def describe(candidate: EnsembleRule) -> str:
    """Put a rule into words, such as "the median of designated models"."""
    method = candidate.method
    words = (
        f"the {method.plugin.replace('_', ' ')} of {'designated' if candidate.designated else 'all'} models"
    )
    if method.rounding != "none":
        words += ", rounded outward" if method.rounding == "outward" else ", rounded to the nearest"
    if candidate.max_value is not None:
        cap = cell_text(candidate.max_value)
        words += f", leaving a model out at any location where it has a value above {cap}"
    if method.relative_tolerance > EXACT:
        words += f" (to within {method.relative_tolerance:.0%})"
    if method.absolute_tolerance > EXACT:
        words += " (to the decimals that the hub publishes)"
    return words


def _refined(
    published: PublishedRound, method: Method, members: dict[str, Any], target: str
) -> dict[str, Any]:
    """Add the keys on faulty or incomplete forecasts that a target's published values call for."""
    comparisons, total = published.compare(_member_rule(members), target), published.value_count(target)
    fit = Reproduction(total_fit(comparisons, method).agreeing, total)
    for refinement in _refinements(comparisons):
        if not fit.misses:
            break
        refined = total_fit(published.compare(_member_rule(members | refinement), target), method)
        if Reproduction(refined.agreeing, total).explains(fit):
            members, fit = members | refinement, Reproduction(refined.agreeing, total)
    return members


def _agreement(published: PublishedRound, rules: Mapping[str, tuple[Method, Mapping[str, Any]]]) -> str:
    """Count in a sentence the published values that each target's keys reproduce, as they are written."""
    counts, compared = [], []
    for target, (method, keys) in rules.items():
        if total := published.value_count(target):
            compared += (comparisons := published.compare(_member_rule(keys), target))
            counts.append(f"{total_fit(comparisons, method).agreeing} of {total} values agree for {target!r}")
    fractions = _on_fractions(published.hub, compared)
    return f"In round {published.file.round_id}, {'; '.join(counts)}.{fractions}" if counts else ""


def _member_rule(entry: Mapping[str, Any]) -> MemberRule:
    return MemberRule(**{key: value for key, value in entry.items() if key in MemberRule.model_fields})


def _horizons(comparisons: Sequence[PublishedOutput], *, only_published: bool) -> list[int]:
    found: set[int] = set()
    for comparison in (c for c in comparisons if "horizon" in c.members.tasks):
        horizons = comparison.members.tasks["horizon"]
        found.update(map(int, (horizons[comparison.is_published] if only_published else horizons).dropna()))
    return sorted(found)


def _refinements(comparisons: Sequence[PublishedOutput]) -> Iterator[dict[str, Any]]:
    """Yield further keys to try one by one. Each is kept if it explains most of what disagrees."""
    yield from ({"keep_faulty": [fault]} for fault in FAULTS)
    yield {"keep_faulty": list(FAULTS)}
    yield {"levels": "complete"}
    horizons = _horizons(comparisons, only_published=True)
    for wanted in dict.fromkeys(tuple(h for h in horizons if h >= least) for least in (-np.inf, 0, 1)):
        if len(wanted) > 1:
            yield {"complete_horizons": list(wanted)}


def _published_tasks(hub: Hub, comparisons: Sequence[PublishedOutput]) -> dict[str, Any]:
    """Return the keys that keep a target to the horizons and tasks that the hub publishes."""
    scope: dict[str, Any] = {}
    published = _horizons(comparisons, only_published=True)
    unpublished = sorted(set(_horizons(comparisons, only_published=False)) - set(published))
    if hub.roles.horizon and published and unpublished:
        scope["where"] = [f"{hub.roles.horizon}!={','.join(map(str, unpublished))}"]

    sizes_in, sizes_out = [], []
    for comparison in comparisons:
        sizes, tasks = comparison.present.sum(axis=0), comparison.members.tasks
        in_scope = ~tasks["horizon"].isin(unpublished).to_numpy() if "horizon" in tasks else True
        sizes_in += sizes[comparison.is_published].tolist()
        sizes_out += sizes[~comparison.is_published & in_scope].tolist()
    if sizes_in and sizes_out and max(sizes_out) < min(sizes_in):
        scope["min_members"] = max(sizes_out) + 1
    return scope


def _on_fractions(hub: Hub, comparisons: Sequence[PublishedOutput]) -> str:
    for comparison in comparisons:
        output_type = hub.config.output_types(comparison.target)[comparison.members.output_type]
        if output_type.value_type == "integer" and (comparison.published % 1 > 0).any():
            return " The hub publishes fractions; hubcore then rounds them, as tasks.json asks for integers."
    return ""
