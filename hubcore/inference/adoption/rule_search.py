"""Search for the rule that reproduces a round of a published ensemble.

The usual rules come first: a median or mean, of designated or all models, with or without the
baselines and other ensembles. Only where none fits does the search add a cap on values, and then
take single models in or out.
"""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hubcore.inference.adoption.membership import likeliest_members
from hubcore.inference.adoption.published import CONVINCING, EXACT, PLAUSIBLE, Comparison, Fit, Method
from hubcore.submissions.hub_models import HubModels
from hubcore.submissions.metadata import Designations

POOL = Method("linear_pool", relative_tolerance=0.01)  # hubs pool on grids or draws of their own
MOST_CAPS, MOST_POOLS, MOST_SWAPS, TASKS_FOR_SWAPS = 60, 4, 4, 60

Choice = tuple[bool, frozenset[str]]
"""Whether to take designated models only, and whom to exclude."""


@dataclass(frozen=True)
class Candidate:
    """``swapped`` models are out where the rule would take them, and in where it would not."""

    method: Method
    designated: bool
    excluded: frozenset[str]
    max_value: float | None = None
    swapped: frozenset[str] = frozenset()


@dataclass(frozen=True)
class Search:
    comparisons: Sequence[Comparison]
    designations: Designations
    decimals: int | None  # of the published values

    @property
    def models(self) -> list[str]:
        return sorted({model for comparison in self.comparisons for model in comparison.members.models})

    def takes(self, candidate: Candidate, model: str) -> bool:
        """Whether the rule has the model as a member, before any swap."""
        return model not in candidate.excluded and (not candidate.designated or self.designations.has(model))

    def taken(self, candidate: Candidate, comparison: Comparison) -> np.ndarray:
        """(models, tasks): the forecasts that the candidate combines."""

        def is_in(model: str) -> bool:
            if model in candidate.swapped:
                return not self.takes(candidate, model)
            covered = not candidate.designated or self.designations.covers(model, comparison.target)
            return covered and self.takes(candidate, model)

        cap = math.inf if candidate.max_value is None else candidate.max_value
        return np.array(list(map(is_in, comparison.members.models)))[:, None] & (comparison.highest <= cap)

    def fit(self, candidate: Candidate) -> Fit:
        return sum((c.fit(candidate.method, self.taken(candidate, c)) for c in self.comparisons), Fit())

    def best(self, candidates: Iterable[Candidate]) -> Candidate:
        """The one with the most agreeing values; of several, the first."""
        return max(candidates, key=lambda candidate: self.fit(candidate).agreeing)

    def methods(self) -> list[Method]:
        exact = [Method("median"), Method("mean")]
        if self.decimals is None:
            return exact
        outward = [replace(method, rounding="outward") for method in exact if self.decimals == 0]
        half_step = 10.0**-self.decimals / 2 + EXACT
        return [*exact, *outward, *(replace(method, absolute_tolerance=half_step) for method in exact)]

    def nearest(self, candidates: Iterable[Candidate]) -> Candidate:
        """The one with the least error, which tells candidates apart even where none agrees."""
        return min(candidates, key=lambda candidate: self.fit(candidate).error)

    def find(self, models: HubModels, *, swaps: bool) -> Candidate:
        """The rule that fits. If none does, the usual members with the method that comes nearest."""
        choices = list(self._choices_of_members(models))
        found = self.best(Candidate(method, *choice) for method in self.methods() for choice in choices)
        if self.fit(found).share >= PLAUSIBLE:
            found = self._with_cap(found)
        else:
            thinned = self.thinned()
            pool = thinned.best(Candidate(POOL, *choice) for choice in choices[:MOST_POOLS])
            if thinned.fit(pool).share >= CONVINCING:
                found = pool
        if swaps and self.fit(found).misses:
            found = self._with_swaps(found, choices, models)
        if self.fit(found).share >= CONVINCING:
            return found
        return self.best(Candidate(method, *choices[0]) for method in self.methods())

    def _choices_of_members(self, models: HubModels) -> Iterator[Choice]:
        """The usual first, and none twice."""
        baselines = [models.baselines, models.baselines[:1], ()]
        ensembles = [models.ensembles, models.ensembles + models.other_ensembles, ()]
        seen = set()
        for designated, some_baselines, some_ensembles in itertools.product(
            (True, False), baselines, ensembles
        ):
            excluded = frozenset(some_baselines + some_ensembles)
            members = frozenset(
                m for m in set(self.models) - excluded if not designated or self.designations.has(m)
            )
            if (designated, members) not in seen:
                seen.add((designated, members))
                yield designated, excluded

    def _with_cap(self, candidate: Candidate) -> Candidate:
        """With the roundest cap that does best, if that explains most of what disagrees."""
        uncapped = self.fit(candidate)
        peaks = {
            float(peak)
            for comparison in self.comparisons
            for peak in comparison.highest[self.taken(candidate, comparison) & comparison.present]
        }
        highest = sorted((peak for peak in peaks if 0 < peak < math.inf), reverse=True)[:MOST_CAPS]
        if not uncapped.misses or len(highest) < 2:
            return candidate
        caps = [roundest(below, above) for above, below in itertools.pairwise(highest)]
        caps.sort(key=lambda cap: len(f"{cap:f}".replace(".", "").strip("0")))
        capped = self.best(replace(candidate, max_value=cap) for cap in caps)
        return capped if self.fit(capped).explains(uncapped) else candidate

    def thinned(self) -> "Search":
        """The same search on evenly spread tasks, which is enough to tell who is in."""
        thinned = []
        for comparison in self.comparisons:
            tasks = np.flatnonzero(comparison.is_published)
            spread = np.linspace(0, len(tasks) - 1, min(len(tasks), TASKS_FOR_SWAPS)).astype(int)
            thinned.append(comparison.at(tasks[spread]))
        return replace(self, comparisons=thinned)

    def _with_swaps(self, found: Candidate, choices: Sequence[Choice], models: HubModels) -> Candidate:
        """With single models taken in or out, if that explains most of what disagrees."""
        thinned, starts = self.thinned(), []
        # The hub's other ensembles lie near this one, and would pass for members.
        entrants = [model for model in self.models if model not in models.ensembles]
        noise = 0 if self.decimals is None else 10.0**-self.decimals
        for plugin in ("median", "mean") if entrants else ():
            ranked = likeliest_members(self.comparisons, entrants, median=plugin == "median", noise=noise)
            rule = replace(found, method=Method(plugin))
            start = thinned.nearest(self._giving(rule, ranked[: n + 1]) for n in range(len(ranked)))
            starts += [replace(start, method=method) for method in self.methods() if method.plugin == plugin]
        end = thinned._descended(thinned.nearest([found, *starts]))
        end = self.best(replace(end, method=method) for method in self.methods())
        if not self.fit(end).explains(self.fit(found)):
            return found
        members = [model for model in self.models if self.takes(end, model) != (model in end.swapped)]
        rules = [self._giving(Candidate(end.method, *choice, end.max_value), members) for choice in choices]
        return self.best(sorted(rules, key=lambda rule: len(rule.swapped)))

    def _giving(self, rule: Candidate, members: Sequence[str]) -> Candidate:
        """The rule with the swaps that make these models its members."""
        return replace(
            rule, swapped=frozenset(m for m in self.models if self.takes(rule, m) != (m in members))
        )

    def _descended(self, candidate: Candidate) -> Candidate:
        """Swap one model at a time, while that brings the values nearer to the published ones."""
        for _ in range(MOST_SWAPS):
            steps = [replace(candidate, swapped=candidate.swapped ^ {model}) for model in self.models]
            if (nearest := self.nearest([candidate, *steps])) is candidate:
                break
            candidate = nearest
        return candidate


def roundest(low: float, high: float) -> float:
    """A number from ``low`` to just under ``high`` with as few significant digits as can be.

    >>> roundest(27_315.2, 33_020), roundest(0.31, 0.34)
    (30000, 0.33)
    """
    for exponent in itertools.count(math.floor(math.log10(high)), -1):
        step = 10**exponent
        if low <= (number := round((math.ceil(high / step) - 1) * step, -exponent)) < high:
            return number
        if step < EXACT * high:
            break
    return low
