"""Word a rule as an entry of ``hubcore.yml``, and test that entry against the published round."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from hubcore.hub.config.member_settings import FAULTS, MemberRule
from hubcore.hub.hub import Hub
from hubcore.inference.adoption.published import EXACT, Comparison, Fit, Method, PublishedRound, total_fit
from hubcore.inference.adoption.rule_search import Candidate
from hubcore.tables.types import cell_text


def describe(candidate: Candidate) -> str:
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
) -> list[Comparison]:
    rule = MemberRule(**{key: value for key, value in entry.items() if key in MemberRule.model_fields})
    return [comparison for comparison in published.compare(rule) if comparison.target.id in targets]


def _horizons(comparisons: Sequence[Comparison], *, only_published: bool) -> list[int]:
    found: set[int] = set()
    for comparison in (c for c in comparisons if "horizon" in c.members.tasks):
        horizons = comparison.members.tasks["horizon"]
        found.update(map(int, (horizons[comparison.is_published] if only_published else horizons).dropna()))
    return sorted(found)


def _refinements(comparisons: Sequence[Comparison]) -> Iterator[dict[str, Any]]:
    """Keys to try one by one. Each stays if it explains most of what disagrees."""
    yield from ({"keep_faulty": [fault]} for fault in FAULTS)
    yield {"keep_faulty": list(FAULTS)}
    yield {"levels": "complete"}
    horizons = _horizons(comparisons, only_published=True)
    for wanted in dict.fromkeys(tuple(h for h in horizons if h >= least) for least in (-np.inf, 0, 1)):
        if len(wanted) > 1:
            yield {"complete_horizons": list(wanted)}


def _scope(hub: Hub, comparisons: Sequence[Comparison], targets: Sequence[str]) -> dict[str, Any]:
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


def _on_fractions(hub: Hub, comparisons: Sequence[Comparison]) -> str:
    for comparison in comparisons:
        output_type = hub.config.output_types(comparison.target)[comparison.members.output_type]
        if output_type.value_type == "integer" and (comparison.published % 1 > 0).any():
            return " The hub publishes fractions; hubcore then rounds them, as tasks.json asks for integers."
    return ""
