"""Search for the rule that reproduces a round of a published ensemble.

The usual rules come first: a median or mean, of designated or all models, with or without the
baselines and other ensembles. Only where none fits does the search add a cap on values, and then
take single models in or out.
"""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from hubcore.ensembling.eligibility import Eligibility, highest_values
from hubcore.ensembling.members import AlignedMembers, TargetOutput, align_members
from hubcore.errors import Refusal
from hubcore.hub.config.settings import MemberRule
from hubcore.hub.config.tasks import Target
from hubcore.hub.hub import Hub, SubmissionFile
from hubcore.plugin.declaration import resolve_options
from hubcore.plugin.model_kinds import Ensemble, EnsembleRequest, Members
from hubcore.plugin.registry import registry
from hubcore.submissions.batches import matrix_of, read_rows
from hubcore.submissions.hub_models import HubModels
from hubcore.submissions.matrix import ForecastMatrix, id_values
from hubcore.submissions.metadata import Designations
from hubcore.tables.keys import match_rows, without_categoricals

EXACT = 1e-9
PLAUSIBLE, CONVINCING = 0.5, 0.9  # shares of the values that agree
MOST_CAPS, MOST_POOLS, MOST_SWAPS, TASKS_FOR_SWAPS = 60, 4, 4, 60

Membership = tuple[bool, frozenset[str]]
"""Whether to take designated models only, and whom to exclude."""


@dataclass(frozen=True)
class Method:
    """A way to combine, and how near to a published value counts as agreeing with it."""

    plugin: str
    rounding: str = "none"
    absolute_tolerance: float = EXACT
    relative_tolerance: float = EXACT

    @property
    def options(self) -> dict[str, str]:
        return {} if self.rounding == "none" else {"rounding": self.rounding}

    @property
    def tolerance(self) -> float:
        return self.absolute_tolerance + 0.5 * (self.rounding == "nearest")

    def combine(self, members: Members) -> np.ndarray:
        """Combine the members into (tasks, ids), which are all NaN if the plugin refuses them."""
        plugin = registry().get(Ensemble, self.plugin)
        request = EnsembleRequest(members=members, rng=np.random.default_rng(0))
        # Hubs round a half up or to the even number. Within ``tolerance`` of the unrounded value, both agree.
        options = {} if self.rounding == "nearest" else self.options
        with suppress(Refusal):
            if members.output_type in plugin.output_types:
                return plugin.function(request, **resolve_options(plugin, options)).values
        return np.full(members.values.shape[1:], np.nan)


POOL = Method("linear_pool", relative_tolerance=0.01)  # hubs pool on grids or draws of their own


@dataclass(frozen=True)
class Reproduction:
    """Of ``compared`` published values, ``agreeing`` are reproduced. ``error`` sums relative differences."""

    agreeing: int = 0
    compared: int = 0
    error: float = 0

    def __add__(self, other: "Reproduction") -> "Reproduction":
        return Reproduction(
            self.agreeing + other.agreeing, self.compared + other.compared, self.error + other.error
        )

    @property
    def misses(self) -> int:
        return self.compared - self.agreeing

    @property
    def share(self) -> float:
        return self.agreeing / max(self.compared, 1)

    def explains(self, simpler: "Reproduction") -> bool:
        """Tell whether a further clause improves on a simpler rule by more than chance could."""
        return self.share >= CONVINCING and 2 * self.misses < simpler.misses


@dataclass(frozen=True)
class PublishedOutput:
    """One target and output type.

    ``published`` is (tasks, ids), NaN where the hub has no value. ``highest`` is (models, tasks):
    each model's highest value at the task's location.
    """

    target: Target
    members: Members
    published: np.ndarray
    highest: np.ndarray

    @property
    def is_published(self) -> np.ndarray:
        """For each task, whether the hub published a value."""
        return np.any(~np.isnan(self.published), axis=1)

    @property
    def present(self) -> np.ndarray:
        """For each model and task, whether there is a forecast."""
        return ~np.isnan(self.members.values[:, :, 0])

    def at(self, tasks: np.ndarray) -> "PublishedOutput":
        members = replace(
            self.members, tasks=self.members.tasks.iloc[tasks], values=self.members.values[:, tasks]
        )
        return PublishedOutput(self.target, members, self.published[tasks], self.highest[:, tasks])

    def fit(self, method: Method, taken: np.ndarray | None = None) -> Reproduction:
        """Compare a combination of the ``taken`` forecasts (models, tasks) with the published values."""
        taken = self.present if taken is None else taken & self.present
        answered = np.flatnonzero(taken.any(axis=0) & self.is_published)
        combined = np.full(self.published.shape, np.nan)
        if len(answered):
            members = self.at(answered).members
            values = np.where(taken[:, answered, None], members.values, np.nan)
            combined[answered] = method.combine(replace(members, values=values))
        wanted = ~np.isnan(self.published)
        ours, theirs = combined[wanted], self.published[wanted]
        gaps = np.abs(ours - theirs)
        agree = gaps <= method.tolerance + method.relative_tolerance * np.abs(theirs)
        errors = np.nan_to_num(gaps / (np.abs(ours) + np.abs(theirs) + EXACT), nan=1)
        return Reproduction(int(agree.sum()), len(theirs), float(errors[~agree].sum()))


def total_fit(comparisons: Iterable[PublishedOutput], method: Method) -> Reproduction:
    """Add up how well a method reproduces each of the published outputs."""
    return sum((comparison.fit(method) for comparison in comparisons), Reproduction())


class PublishedRound:
    """One round of a published ensemble, without its samples, since no rule gives the same draws again."""

    def __init__(self, hub: Hub, file: SubmissionFile, others: Sequence[SubmissionFile]) -> None:
        self.hub, self.file, self.others = hub, file, others
        self._round = hub.rounds[file.round_id]
        self._outputs = [
            TargetOutput(task, target, output_type)
            for task in self._round.spec.model_tasks
            for target in task.targets
            for output_type in task.output_types.values()
            if output_type.name != "sample"
        ]
        self.matrices: dict[tuple[str, str], ForecastMatrix] = {
            (output.target.id, output.output_type.name): matrix
            for rows in read_rows(hub, [file])
            for output in self._outputs
            if len((matrix := matrix_of(hub, rows, output.target, output.output_type)).keys)
        }
        highest = [highest_values(hub, rows) for rows in read_rows(hub, others)]
        self._highest = pd.concat(highest, ignore_index=True) if highest else pd.DataFrame()

    def value_count(self, target_id: str) -> int:
        matrices = [matrix for (target, _), matrix in self.matrices.items() if target == target_id]
        return sum(int((~np.isnan(matrix.values)).sum()) for matrix in matrices)

    def compare(self, rule: MemberRule, target: str | None = None) -> list[PublishedOutput]:
        """Gather the other forecasts of all targets or one, as ``hubcore.ensemble`` would under the rule."""
        eligibility = Eligibility(self.hub, rule)
        files = [file for file in self.others if eligibility.admits(file.model_id, file.round_id)]
        outputs = [o for o in self._outputs if (o.target.id, o.output_type.name) in self.matrices]
        outputs = [output for output in outputs if target in (None, output.target.id)]
        found = align_members(self.hub, self._round, files, outputs, eligibility)
        return [self._comparison(aligned, aligned.members) for aligned in found if aligned.members]

    def _comparison(self, aligned: AlignedMembers, members: Members) -> PublishedOutput:
        target, tasks = aligned.output.target, aligned.tasks
        matrix = self.matrices[target.id, members.output_type]
        ids = (id_values(matrix.ids.tolist()) if members.output_type == "cdf" else matrix.ids).tolist()
        columns = [ids.index(key) if key in ids else -1 for key in members.ids.tolist()]
        rows = match_rows(tasks, without_categoricals(matrix.keys), list(tasks.columns))
        padded = np.pad(matrix.values, ((0, 1), (0, 1)), constant_values=np.nan)  # so that -1 is NaN
        keys = list(self._highest.columns.drop("value"))
        places = [match_rows(tasks.assign(model_id=model), self._highest, keys) for model in members.models]
        highest = np.append(self._highest["value"].to_numpy(), -np.inf)[np.array(places)]
        return PublishedOutput(target, members, padded[rows][:, columns], highest)


@dataclass(frozen=True)
class EnsembleRule:
    """A method and its members. ``swapped`` models are out if the rule would take them, and else in."""

    method: Method
    designated: bool
    excluded: frozenset[str]
    max_value: float | None = None
    swapped: frozenset[str] = frozenset()


@dataclass(frozen=True)
class Search:
    """The search for the rule that gives the published values of one target."""

    comparisons: Sequence[PublishedOutput]
    designations: Designations
    decimals: int | None  # of the published values

    @property
    def models(self) -> list[str]:
        return sorted({model for comparison in self.comparisons for model in comparison.members.models})

    def takes(self, candidate: EnsembleRule, model: str) -> bool:
        """Tell whether the rule has the model as a member, before any swap."""
        return model not in candidate.excluded and (not candidate.designated or self.designations.has(model))

    def taken(self, candidate: EnsembleRule, comparison: PublishedOutput) -> np.ndarray:
        """Return a mask (models, tasks) of the forecasts that the candidate combines."""

        def is_in(model: str) -> bool:
            if model in candidate.swapped:
                return not self.takes(candidate, model)
            covered = not candidate.designated or self.designations.covers(model, comparison.target)
            return covered and self.takes(candidate, model)

        cap = math.inf if candidate.max_value is None else candidate.max_value
        return np.array(list(map(is_in, comparison.members.models)))[:, None] & (comparison.highest <= cap)

    def fit(self, candidate: EnsembleRule) -> Reproduction:
        return sum(
            (c.fit(candidate.method, self.taken(candidate, c)) for c in self.comparisons), Reproduction()
        )

    def best(self, candidates: Iterable[EnsembleRule]) -> EnsembleRule:
        """Return the first rule with the most agreeing values."""
        return max(candidates, key=lambda candidate: self.fit(candidate).agreeing)

    def methods(self) -> list[Method]:
        exact = [Method("median"), Method("mean")]
        if self.decimals is None:
            return exact
        members, half_step = self.comparisons[0].members, 10.0**-self.decimals / 2 + EXACT
        if self.decimals == 0 and members.is_count and members.output_type == "quantile":
            return [*exact, *(replace(one, rounding=way) for way in ("outward", "nearest") for one in exact)]
        return [*exact, *(replace(method, absolute_tolerance=half_step) for method in exact)]

    def nearest(self, candidates: Iterable[EnsembleRule]) -> EnsembleRule:
        """Return the rule with the least error, which tells rules apart even where no value agrees."""
        return min(candidates, key=lambda candidate: self.fit(candidate).error)

    def find(self, models: HubModels, *, swaps: bool) -> EnsembleRule:
        """Return the rule that fits, or else the usual members with the method that comes nearest."""
        choices = list(self._choices_of_members(models))
        found = self.best(EnsembleRule(method, *choice) for method in self.methods() for choice in choices)
        if self.fit(found).share >= PLAUSIBLE:
            found = self._with_cap(found)
        else:
            thinned = self.thinned()
            pool = thinned.best(EnsembleRule(POOL, *choice) for choice in choices[:MOST_POOLS])
            if thinned.fit(pool).share >= CONVINCING:
                found = pool
        if swaps and self.fit(found).misses:
            found = self._with_swaps(found, choices, models)
        if self.fit(found).share >= CONVINCING:
            return found
        return self.best(EnsembleRule(method, *choices[0]) for method in self.methods())

    def _choices_of_members(self, models: HubModels) -> Iterator[Membership]:
        """Yield each distinct choice of members, the usual one first."""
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

    def _with_cap(self, candidate: EnsembleRule) -> EnsembleRule:
        """Add the roundest cap that does best, if that explains most of what disagrees."""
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
        """Return the same search on evenly spread tasks, which is enough to tell who is in."""
        thinned = []
        for comparison in self.comparisons:
            tasks = np.flatnonzero(comparison.is_published)
            spread = np.linspace(0, len(tasks) - 1, min(len(tasks), TASKS_FOR_SWAPS)).astype(int)
            thinned.append(comparison.at(tasks[spread]))
        return replace(self, comparisons=thinned)

    def _with_swaps(
        self, found: EnsembleRule, choices: Sequence[Membership], models: HubModels
    ) -> EnsembleRule:
        """Take single models in or out, if that explains most of what disagrees."""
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
        rules = [
            self._giving(EnsembleRule(end.method, *choice, end.max_value), members) for choice in choices
        ]
        return self.best(sorted(rules, key=lambda rule: len(rule.swapped)))

    def _giving(self, rule: EnsembleRule, members: Sequence[str]) -> EnsembleRule:
        """Return the rule with the swaps that make these models its members."""
        return replace(
            rule, swapped=frozenset(m for m in self.models if self.takes(rule, m) != (m in members))
        )

    def _descended(self, candidate: EnsembleRule) -> EnsembleRule:
        """Swap one model at a time, while that brings the values nearer to the published ones."""
        for _ in range(MOST_SWAPS):
            steps = [replace(candidate, swapped=candidate.swapped ^ {model}) for model in self.models]
            if (nearest := self.nearest([candidate, *steps])) is candidate:
                break
            candidate = nearest
        return candidate


def roundest(low: float, high: float) -> float:
    """Return a number from ``low`` to just under ``high`` with the fewest significant digits.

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


def likeliest_members(
    comparisons: Sequence[PublishedOutput], models: Sequence[str], *, median: bool, noise: float
) -> list[str]:
    """Rank the models, the likeliest members first.

    Members balance around each published value p: Σ x_m (v_m - p) = 0 for a mean, and
    Σ x_m sign(v_m - p) = 0 for a median, with x_m = 1 for a member and 0 for any other model.
    That is linear in x, so non-negative least squares finds it without trying sets of models.
    ``noise`` is the step to which p is rounded.
    """
    from scipy.optimize import nnls

    pulls = np.concatenate([_pulls(comparison, models, median, noise) for comparison in comparisons])
    coverage = (~np.isnan(pulls)).mean(axis=0)
    # One heavy equation rules out x = 0, and keeps models with few tasks from balancing cheaply.
    equations = np.vstack([np.nan_to_num(pulls), len(pulls) * coverage])
    totals = np.append(np.zeros(len(pulls)), len(pulls))
    weights, _ = nnls(equations, totals, maxiter=100 * len(models))
    return [models[position] for position in np.argsort(-weights, kind="stable")]


def _pulls(comparison: PublishedOutput, models: Sequence[str], median: bool, noise: float) -> np.ndarray:
    """Return (values, models): which way each model pulls, from -1 to 1; NaN where it has no forecast."""
    published = ~np.isnan(comparison.published)
    gaps = np.full((published.sum(), len(models)), np.nan)
    for model, values in zip(comparison.members.models, comparison.members.values, strict=True):
        if model in models:
            gaps[:, models.index(model)] = (values - comparison.published)[published]
    if median:
        return np.clip(gaps / (noise + EXACT), -1, 1)
    return gaps / (np.abs(np.nan_to_num(gaps)).max(axis=1, keepdims=True) + EXACT)
