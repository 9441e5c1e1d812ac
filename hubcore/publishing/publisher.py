"""Take a model through its rounds: skip what is done, run the rest, validate, write and account for each."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from hubcore.errors import HubcoreError, describe, listing, log
from hubcore.hub.config.settings import SETTINGS_FILE
from hubcore.hub.hub import Hub, SubmissionFile
from hubcore.hub.submissions.batches import reader
from hubcore.hub.submissions.matrix import pivot, target_mask
from hubcore.hub.where import Condition, matches
from hubcore.plugin.registry import registry
from hubcore.publishing.blocks import Block, as_table, serialise
from hubcore.publishing.model_metadata import ensure_metadata
from hubcore.publishing.planned_rounds import PlannedRound, picks_rounds
from hubcore.publishing.recipe import Recipe
from hubcore.publishing.records import Existing, find_existing, store_submission, write_lock
from hubcore.publishing.timing import is_backtest, is_frozen, is_real_time
from hubcore.validation.outgoing import problems_in
from hubcore.workers import Workers, progress

J = TypeVar("J")

OUTCOME_COLUMNS = ["model_id", "round_id", "status", "file", "detail"]
FROZEN = "frozen, as real-time forecasts of closed rounds; --force replaces them with backtests"


@dataclass(frozen=True)
class Skip:
    """A round with nothing to do. That is no failure, but ``error`` is raised if no round has any work."""

    reason: str
    error: HubcoreError | None = None


class UnusableOptions(HubcoreError):
    """A plugin found its options wrong. Every round would fail alike, so the run stops."""


class Outcome(NamedTuple):
    status: str
    file: str | None
    detail: str


@dataclass
class RoundResult:
    """A job's result: its values, what failed by cause, and more for each target's run record."""

    blocks: list[Block] = field(default_factory=list)
    failures: dict[str, list[str]] = field(default_factory=dict)
    details: dict[str, dict[str, Any]] = field(default_factory=dict)

    def fail(self, what: str, cause: str) -> None:
        self.failures.setdefault(cause.rstrip("."), []).append(what)

    def failure_text(self) -> str:
        return "; ".join(
            f"{listing(dict.fromkeys(subjects))}: {cause}" for cause, subjects in self.failures.items()
        )


@dataclass(frozen=True)
class Publisher:
    hub: Hub
    recipe: Recipe[Any]
    force: bool
    debug: bool = False
    recorded: Mapping[str, Any] = field(default_factory=dict)  # more for the run record

    @property
    def model_id(self) -> str:
        return self.recipe.model_id

    def run(
        self,
        rounds: Sequence[PlannedRound],
        prepare: Callable[[PlannedRound], Skip | tuple[J, dict[str, str]]],
        work: Callable[[J], RoundResult],
        workers: Workers,
        recall: Callable[[PlannedRound], dict[str, str] | None] = lambda round_: None,
    ) -> pd.DataFrame:
        """A row a round. ``prepare`` gives a round's job, and the fingerprint of each target in it.

        ``recall`` gives those fingerprints where they are known without the cost of preparing.
        """
        outcomes: dict[str, Outcome] = {}
        skips: dict[str, Skip] = {}

        def jobs() -> Iterator[tuple[tuple[PlannedRound, dict[str, str]], J]]:
            for round_ in rounds:
                existing = self._existing(round_.id)
                if self._is_frozen(round_, existing):
                    outcomes[round_.id] = Outcome("unchanged", existing.path, FROZEN)
                    advance()
                    continue
                due = round_.is_open or round_.named
                known = recall(round_) if due else None
                if known and (settled := self._settled(round_, existing, known)):
                    outcomes[round_.id] = settled
                    advance()
                    continue
                prepared = prepare(round_) if due else Skip("its window has not opened")
                if isinstance(prepared, Skip):
                    skips[round_.id] = prepared
                    settled = Outcome("failed" if round_.named else "skipped", None, prepared.reason)
                else:
                    job, fingerprints = prepared
                    settled = self._settled(round_, existing, fingerprints)
                if settled is None:
                    yield (round_, fingerprints), job
                else:
                    outcomes[round_.id] = settled
                    advance()

        with progress(self.model_id, len(rounds)) as advance:
            for (round_, fingerprints), result in workers.map(work, jobs()):
                if not isinstance(result, Exception):
                    outcomes[round_.id] = self._publish(round_, result, fingerprints)
                elif isinstance(result, UnusableOptions) or (
                    self.debug and not isinstance(result, HubcoreError)
                ):
                    raise result
                else:
                    outcomes[round_.id] = Outcome("failed", None, describe(result))
                advance()
        if len(skips) == len(rounds) and (errors := [skip.error for skip in skips.values() if skip.error]):
            raise errors[0]
        self._warn_of_leftovers(list(skips))
        if any(outcome.status == "unchanged" for outcome in outcomes.values()):
            ensure_metadata(self.hub, self.model_id, self.recipe.plugin, self.recipe.metadata)
        return pd.DataFrame([(self.model_id, r.id, *outcomes[r.id]) for r in rounds], columns=OUTCOME_COLUMNS)

    def _existing(self, round_id: str) -> Existing:
        return find_existing(self.hub, self.model_id, round_id)

    def _is_frozen(self, round_: PlannedRound, existing: Existing) -> bool:
        if self.force or existing.path is None or not existing.ours:
            return False
        return is_frozen(self.hub, SubmissionFile(round_.id, self.model_id, existing.path))

    def _is_real_time(self, round_: PlannedRound, existing: Existing, data: bytes) -> bool:
        """A real-time forecast that ``--force`` gives again, byte for byte, stays one."""
        if is_real_time(self.hub, round_.id, self.hub.today):
            return True
        file = SubmissionFile(round_.id, self.model_id, existing.path or "")
        return data == existing.data and not is_backtest(self.hub, file)

    def _warn_of_leftovers(self, skipped: Sequence[str]) -> None:
        if self.recipe.target is not None or self._narrowing():  # the files may hold other tasks
            return
        if left := [key for key in skipped if (existing := self._existing(key)).path and existing.ours]:
            log.warning(
                f"{self.model_id} has nothing to do in {listing(left)}, where an earlier run left a file. "
                "Remove those files if they are out of date."
            )

    def _narrowing(self) -> list[Condition]:
        """The caller's filters that pick some of a round's tasks."""
        given = self.recipe.callers_conditions
        return [
            condition
            for condition in given
            if condition.column != "model_id" and not picks_rounds(self.hub, condition)
        ]

    def _settled(
        self, round_: PlannedRound, existing: Existing, fingerprints: Mapping[str, str]
    ) -> Outcome | None:
        """The outcome of a round whose file is to stay as it is."""
        if self.force or existing.path is None:
            return None
        if not existing.ours:
            cause = "hubcore did not write the file that is there; --force replaces it"
            return Outcome("failed", existing.path, cause)
        records = [(existing.targets.get(target, {}), mark) for target, mark in fingerprints.items()]
        if all(record.get("fingerprint") == mark and not record.get("failures") for record, mark in records):
            return Outcome("unchanged", existing.path, "")
        if narrowing := self._narrowing():
            rows = self._rows(round_, existing)
            left_out = rows[~matches(narrowing, rows)]
            if any(target_mask(left_out, self.hub.config.target(name)).any() for name in fingerprints):
                cause = "its file has tasks that --where would remove; widen the filter, or use --force"
                return Outcome("failed", existing.path, cause)
        return None

    def _publish(self, round_: PlannedRound, result: RoundResult, fingerprints: dict[str, str]) -> Outcome:
        if not any(len(block.tasks) for block in result.blocks):
            return Outcome("failed", None, result.failure_text())
        plugin = self.recipe.plugin
        with write_lock(self.hub):
            existing = self._existing(round_.id)  # again: another run may have written
            if settled := self._settled(round_, existing, fingerprints):
                return settled
            path = self._path(round_, existing)
            data = self._valid_bytes(path, result, self._other_targets(round_, existing, fingerprints))
            if data is None:
                return Outcome("failed", None, result.failure_text())
            shared = {
                "plugin": plugin.name,
                "package": registry().package_of(plugin),
                "deadline": round_.deadline,
                "failures": result.failures,
                **self.recipe.for_record(),
                **self.recorded,
            }
            records = {
                target: {"fingerprint": mark, **shared, **result.details.get(target, {})}
                for target, mark in fingerprints.items()
            }
            ensure_metadata(self.hub, self.model_id, plugin, self.recipe.metadata)
            targets = {**existing.targets, **records}
            real_time = self._is_real_time(round_, existing, data)
            store_submission(self.hub, path, data, existing, plugin.kind, targets, real_time=real_time)
        return Outcome("partial" if result.failures else "written", path, result.failure_text())

    def _path(self, round_: PlannedRound, existing: Existing) -> str:
        formats, stated = round_.spec.file_formats, self.hub.settings.file_format
        if stated is not None and stated not in formats:
            raise HubcoreError(
                f"{SETTINGS_FILE}: file_format is {stated}, and the hub accepts {listing(formats)}."
            )
        if existing.path is not None and existing.path.rpartition(".")[2] in formats:
            return existing.path
        extension = stated or ("parquet" if "parquet" in formats else formats[0])
        return f"{self.hub.config.model_output_dir}/{self.model_id}/{round_.id}-{self.model_id}.{extension}"

    def _rows(self, round_: PlannedRound, existing: Existing) -> pd.DataFrame:
        file = SubmissionFile(round_.id, self.model_id, existing.path or "")
        return reader(self.hub).read([(file, existing.data)])[0]

    def _other_targets(
        self, round_: PlannedRound, existing: Existing, redone: Mapping[str, str]
    ) -> list[Block]:
        """What an earlier run wrote for the targets that this one leaves alone."""
        others = [(task, t) for task in round_.spec.model_tasks for t in task.targets if t.id not in redone]
        if existing.path is None or not existing.ours or not others:
            return []
        rows, blocks = self._rows(round_, existing), {}
        for task, target in others:
            for output_type in task.output_types.values():
                matrix, _ = pivot(rows, target, output_type)
                blocks[target.id, output_type.name] = Block.of(
                    matrix, target.id, output_type, round_.spec.task_id_names
                )
        return [block for block in blocks.values() if len(block.tasks)]

    def _valid_bytes(self, path: str, result: RoundResult, kept: list[Block]) -> bytes | None:
        """The file, less the locations that validation refuses; None if that leaves nothing valid."""
        types, location = self.hub.config.column_types, self.hub.roles.location
        order = list(self.hub.config.targets)
        blocks = sorted([*result.blocks, *kept], key=lambda block: order.index(block.target))
        while blocks := [block for block in blocks if len(block.tasks)]:
            table, owners = as_table(blocks, types)
            data = serialise(table, types, path.rpartition(".")[2], reader(self.hub).sample_id_columns)
            problems = problems_in(self.hub, path, data)
            if not problems:
                return data
            starts = np.cumsum([0, *(len(block.tasks) for block in blocks)])
            refused: set[tuple[str, object]] = set()
            for message, rows in problems:
                if not len(rows) or location not in table.column_names:
                    result.fail("the file", f"not valid, so not written: {message}")
                    return None
                for task in np.unique(owners[rows]):
                    number = np.searchsorted(starts, task, side="right") - 1
                    place = blocks[number].tasks[location].iloc[task - starts[number]]
                    refused.add((blocks[number].target, place))
                    result.fail(f"location {place}", f"not valid, so not written: {message}")
            blocks = [
                block.only(
                    ~block.tasks[location].isin([p for t, p in refused if t == block.target]).to_numpy()
                )
                for block in blocks
            ]
        return None
