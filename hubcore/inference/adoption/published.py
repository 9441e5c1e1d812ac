"""One round of a published ensemble beside the other submissions, and how well a rule reproduces it."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from hubcore.ensembling.eligibility import Eligibility, highest_values
from hubcore.ensembling.members import AlignedMembers, TargetOutput, align_members
from hubcore.errors import Refusal
from hubcore.forecasting.planned_rounds import planned_round
from hubcore.hub.config.member_settings import MemberRule
from hubcore.hub.config.tasks import Target
from hubcore.hub.hub import Hub, SubmissionFile
from hubcore.plugin.declaration import resolve_options
from hubcore.plugin.model_kinds import Ensemble, EnsembleRequest, Members
from hubcore.plugin.registry import registry
from hubcore.submissions.batches import matrix_of, read_rows
from hubcore.submissions.matrix import ForecastMatrix, id_values
from hubcore.tables.keys import match_rows, plain

EXACT = 1e-9
MOST_DECIMALS = 6
PLAUSIBLE, CONVINCING = 0.5, 0.9  # shares of the values that agree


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

    def combine(self, members: Members) -> np.ndarray:
        """(tasks, ids), NaN throughout for members that the plugin does not take."""
        plugin = registry().get(Ensemble, self.plugin)
        request = EnsembleRequest(members=members, rng=np.random.default_rng(0))
        with suppress(Refusal):
            if members.output_type in plugin.output_types:
                return plugin.function(request, **resolve_options(plugin, self.options)).values
        return np.full(members.values.shape[1:], np.nan)


@dataclass(frozen=True)
class Fit:
    """Of ``compared`` published values, ``agreeing`` are reproduced. ``error`` sums relative differences."""

    agreeing: int = 0
    compared: int = 0
    error: float = 0

    def __add__(self, other: "Fit") -> "Fit":
        return Fit(self.agreeing + other.agreeing, self.compared + other.compared, self.error + other.error)

    @property
    def misses(self) -> int:
        return self.compared - self.agreeing

    @property
    def share(self) -> float:
        return self.agreeing / max(self.compared, 1)

    def explains(self, simpler: "Fit") -> bool:
        """Whether a further clause of a rule has earned its place. Chance alone can add a few values."""
        return self.share >= CONVINCING and 2 * self.misses < simpler.misses


@dataclass(frozen=True)
class Comparison:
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
        """(tasks,)"""
        return np.any(~np.isnan(self.published), axis=1)

    @property
    def present(self) -> np.ndarray:
        """(models, tasks)"""
        return ~np.isnan(self.members.values[:, :, 0])

    def at(self, tasks: np.ndarray) -> "Comparison":
        members = replace(
            self.members, tasks=self.members.tasks.iloc[tasks], values=self.members.values[:, tasks]
        )
        return Comparison(self.target, members, self.published[tasks], self.highest[:, tasks])

    def fit(self, method: Method, taken: np.ndarray | None = None) -> Fit:
        """``taken`` is (models, tasks): the forecasts to combine (default: all)."""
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
        agree = gaps <= method.absolute_tolerance + method.relative_tolerance * np.abs(theirs)
        errors = np.nan_to_num(gaps / (np.abs(ours) + np.abs(theirs) + EXACT), nan=1)
        return Fit(int(agree.sum()), len(theirs), float(errors[~agree].sum()))


def total_fit(comparisons: Iterable[Comparison], method: Method) -> Fit:
    return sum((comparison.fit(method) for comparison in comparisons), Fit())


class PublishedRound:
    """Samples are left aside: no rule gives the same draws again."""

    def __init__(self, hub: Hub, file: SubmissionFile, others: Sequence[SubmissionFile]) -> None:
        self.hub, self.file, self.others = hub, file, others
        self._round = planned_round(hub, file.round_id)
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

    def decimals(self, output_type: str) -> int | None:
        """The number of decimals that the hub has rounded to, if it seems to have."""
        values = np.concatenate([m.values.ravel() for (_, n), m in self.matrices.items() if n == output_type])
        counts = range(MOST_DECIMALS + 1)
        return next((n for n in counts if np.array_equal(values.round(n), values, equal_nan=True)), None)

    def compare(self, rule: MemberRule) -> list[Comparison]:
        """The other forecasts as ``hubcore.ensemble`` would gather them under the rule."""
        eligibility = Eligibility(self.hub, rule)
        files = [file for file in self.others if eligibility.admits(file.model_id)]
        outputs = [o for o in self._outputs if (o.target.id, o.output_type.name) in self.matrices]
        found = align_members(self.hub, self._round, files, outputs, eligibility)
        return [self._comparison(aligned, aligned.members) for aligned in found if aligned.members]

    def _comparison(self, aligned: AlignedMembers, members: Members) -> Comparison:
        target, tasks = aligned.output.target, aligned.tasks
        matrix = self.matrices[target.id, members.output_type]
        ids = (id_values(matrix.ids.tolist()) if members.output_type == "cdf" else matrix.ids).tolist()
        columns = [ids.index(key) if key in ids else -1 for key in members.ids.tolist()]
        rows = match_rows(tasks, plain(matrix.keys), list(tasks.columns))
        padded = np.pad(matrix.values, ((0, 1), (0, 1)), constant_values=np.nan)  # so that -1 is NaN
        keys = list(self._highest.columns.drop("value"))
        places = [match_rows(tasks.assign(model_id=model), self._highest, keys) for model in members.models]
        highest = np.append(self._highest["value"].to_numpy(), -np.inf)[np.array(places)]
        return Comparison(target, members, padded[rows][:, columns], highest)
