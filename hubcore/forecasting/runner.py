"""The one loop that runs a model over rounds, and what goes into it and comes out."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from operator import call
from typing import Any, Generic, TypeVar

from hubcore.errors import ONCE, HubcoreError, describe, listing, log
from hubcore.forecasting.spec import ModelSpec
from hubcore.hub.hub import Hub
from hubcore.hub.rounds import DatedRound
from hubcore.plugin.declaration import Declaration
from hubcore.plugin.fingerprint import fingerprint
from hubcore.plugin.invoke import note_warning
from hubcore.submissions.write import ModelOutput
from hubcore.workers import Workers, progress

K = TypeVar("K")
R = TypeVar("R")
D = TypeVar("D", bound=Declaration)


@dataclass(frozen=True)
class RoundStatus:
    """What became of a round: written, unchanged, skipped, partial or failed, and why."""

    detail: str
    _: KW_ONLY
    status: str = "failed"
    file: str | None = None


@dataclass(frozen=True)
class Skip(RoundStatus):
    """A round with nothing to do. ``error`` is raised if no other round has any work either."""

    error: HubcoreError | None = None
    _: KW_ONLY
    status: str = "skipped"


class UnusableOptions(HubcoreError):
    """A plugin found its options wrong. Every round would fail alike, so the run stops."""


def run_rounds(
    label: str,
    rounds: Sequence[K],
    job_of: Callable[[K], Callable[[], R] | RoundStatus],
    workers: Workers,
    *,
    debug: bool = False,
) -> Iterator[tuple[K, R | RoundStatus]]:
    """Run each round's job, and yield the round with its result as soon as it is done.

    ``job_of`` is called only as workers fall free. It returns a function that can be pickled, or the status
    of a round that needs no work. A job that raises gives a failed status, and the others go on; with
    ``debug``, an exception other than a ``HubcoreError`` is raised.
    """
    idle: list[tuple[K, RoundStatus]] = []

    def jobs() -> Iterator[tuple[K, Callable[[], R]]]:
        for round_ in rounds:
            if isinstance(job := job_of(round_), RoundStatus):
                idle.append((round_, job))
                advance()
            else:
                yield round_, job

    with progress(label, len(rounds)) as advance:
        for round_, result in workers.map(call, jobs()):
            if not isinstance(result, Exception):
                yield round_, result
            elif isinstance(result, UnusableOptions) or (debug and not isinstance(result, HubcoreError)):
                raise result
            else:
                yield round_, RoundStatus(describe(result))
            advance()
    errors = [status.error for _, status in idle if isinstance(status, Skip) and status.error]
    if errors and sum(isinstance(status, Skip) for _, status in idle) == len(rounds):
        raise errors[0]
    yield from idle


@dataclass
class RoundResult:
    """What a forecaster or an ensemble made of one round.

    Attributes
    ----------
    failures
        What failed, by cause.
    details
        More for each target's run record.
    left_out
        The locations at which a target cannot be had, by target and cause. That is no failure.
    notes
        The locations whose forecast needs a warning, by its text.
    derived
        The targets that follow from another one. The file is written without them if they spoil it.
    """

    blocks: list[ModelOutput] = field(default_factory=list)
    failures: dict[str, list[str]] = field(default_factory=dict)
    details: dict[str, dict[str, Any]] = field(default_factory=dict)
    left_out: dict[tuple[str, str], list[str]] = field(default_factory=dict)
    notes: dict[str, list[str]] = field(default_factory=dict)
    derived: set[str] = field(default_factory=set)

    @property
    def targets(self) -> set[str]:
        """The targets that have any forecast."""
        return {block.target for block in self.blocks if len(block.tasks)}

    def fail(self, what: str, cause: str) -> None:
        self.failures.setdefault(cause.rstrip("."), []).append(what)

    def leave_out(self, target: str, location: str, cause: str) -> None:
        self.left_out.setdefault((target, cause.rstrip(".")), []).append(location)

    def detail(self) -> str:
        """Return all that failed or was left out, in one line."""
        parts = [f"{listing(dict.fromkeys(what))}: {cause}" for cause, what in self.failures.items()]
        for (target, cause), locations in self.left_out.items():
            where = f" at {listing(dict.fromkeys(locations))}" if target in self.targets else ""
            parts.append(f"left out {target!r}{where}: {cause}")
        return "; ".join(parts)


@dataclass(frozen=True)
class RoundPlan:
    """A round's job, and for each of its targets all that decides the result."""

    job: Callable[[], RoundResult]
    inputs: Mapping[str, object]


class RunnableModel(ABC, Generic[D]):
    """A forecaster or an ensemble, set up to run on a hub."""

    def __init__(self, hub: Hub, spec: ModelSpec[D]) -> None:
        self.hub, self.spec = hub, spec
        self.rounds = hub.rounds.select(spec.conditions)
        self._latest: dict[str, RoundPlan | Skip] = {}  # the writer asks for fingerprints, then for the job

    @abstractmethod
    def _plan(self, round_: DatedRound) -> RoundPlan | Skip: ...

    @abstractmethod
    def finish(self) -> None:
        """Log what can only be said once all rounds are done."""

    def for_record(self, round_: DatedRound) -> dict[str, Any]:
        """Return what a run record says of how the model was run."""
        return self.spec.for_record()

    def plan(self, round_: DatedRound) -> RoundPlan | Skip:
        """Plan a round. One that the caller named is run even before it opens, and fails if it cannot be."""
        if round_.id not in self._latest:
            self._latest.clear()
            is_due = round_.is_open or round_.named
            self._latest[round_.id] = self._plan(round_) if is_due else Skip("its window has not opened")
        plan = self._latest[round_.id]
        return replace(plan, status="failed") if isinstance(plan, Skip) and round_.named else plan

    def job(self, round_: DatedRound) -> Callable[[], RoundResult] | RoundStatus:
        return plan if isinstance(plan := self.plan(round_), Skip) else plan.job

    def fingerprints(self, round_: DatedRound) -> dict[str, str] | Skip:
        """Return the digest of each target's inputs, which tells whether a written round is stale."""
        if isinstance(plan := self.plan(round_), Skip):
            return plan
        distinct = {id(inputs): inputs for inputs in plan.inputs.values()}  # derived targets share theirs
        digests = {key: fingerprint(inputs) for key, inputs in distinct.items()}
        return {target: digests[id(inputs)] for target, inputs in plan.inputs.items()}


def by_cause(rounds: Mapping[str, Mapping[str, Sequence[str]]]) -> list[tuple[str, list[str], list[str]]]:
    """Regroup each round's subjects by cause. Return each cause with its subjects and its rounds."""
    grouped: dict[str, tuple[list[str], list[str]]] = defaultdict(lambda: ([], []))
    for round_id, causes in sorted(rounds.items()):
        for cause, subjects in causes.items():
            grouped[cause][0].extend(subjects)
            grouped[cause][1].append(round_id)
    return [(cause, list(dict.fromkeys(subjects)), ids) for cause, (subjects, ids) in grouped.items()]


def warn_of_notes(model_id: str, notes: Mapping[str, Mapping[str, Sequence[str]]]) -> None:
    """Give one warning for each note in the results of a model's rounds, the most widespread first."""
    groups = sorted(by_cause(notes), key=lambda group: -len(group[1]) * len(group[2]))
    for note, locations, rounds in groups:
        log.warning(f"{model_id}: {note_warning(note, locations, rounds)}", extra=ONCE)
