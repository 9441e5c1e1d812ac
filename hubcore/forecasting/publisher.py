"""Take a model through its rounds: skip what is done, run the rest, validate, write and account for each."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import pandas as pd

from hubcore.errors import HubcoreError, describe, listing, log
from hubcore.forecasting.kept_rows import existing_file, kept_blocks, rows_of, value_digests
from hubcore.forecasting.model_metadata import ensure_metadata
from hubcore.forecasting.planned_rounds import PlannedRound, picks_rounds
from hubcore.forecasting.recipe import Recipe
from hubcore.forecasting.results import RoundResult
from hubcore.forecasting.timing import is_backtest, is_frozen, is_real_time
from hubcore.forecasting.valid_file import FAULTY_ADDITIONS, valid_file
from hubcore.hub.config.settings import SETTINGS_FILE
from hubcore.hub.hub import Hub, SubmissionFile
from hubcore.hub.records import Contents, Existing, store_submission, write_lock
from hubcore.hub.where import Condition, matches
from hubcore.plugin.registry import registry
from hubcore.submissions.matrix import target_mask
from hubcore.workers import Workers, progress

J = TypeVar("J")

OUTCOME_COLUMNS: list[str] = ["model_id", "round_id", "status", "file", "detail"]
ADDED_ROWS = "the file has rows for it that hubcore did not write; --force replaces them"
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
        return existing_file(self.hub, self.model_id, round_id)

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
        fingerprints = {target: mark for target, mark in fingerprints.items() if target not in existing.added}
        if not fingerprints:
            return Outcome("failed", existing.path, ADDED_ROWS)
        records = [(existing.targets.get(target, {}), mark) for target, mark in fingerprints.items()]
        if all(record.get("fingerprint") == mark and not record.get("failures") for record, mark in records):
            return Outcome("unchanged", existing.path, "")
        if narrowing := self._narrowing():
            rows = rows_of(self.hub, self.model_id, round_.id, existing)[0]
            left_out = rows[~matches(narrowing, rows)]
            if any(target_mask(left_out, self.hub.config.target(name)).any() for name in fingerprints):
                cause = "its file has tasks that --where would remove; widen the filter, or use --force"
                return Outcome("failed", existing.path, cause)
        return None

    def _publish(self, round_: PlannedRound, result: RoundResult, fingerprints: dict[str, str]) -> Outcome:
        if not any(len(block.tasks) for block in result.blocks):
            return Outcome("failed", None, result.detail())
        plugin = self.recipe.plugin
        with write_lock(self.hub):
            existing = self._existing(round_.id)  # again: another run may have written
            if settled := self._settled(round_, existing, fingerprints):
                return settled
            path = self._path(round_, existing)
            added = self._yield_to_added_rows(existing, result)
            fingerprints = {target: mark for target, mark in fingerprints.items() if target not in added}
            kept, is_whole = kept_blocks(self.hub, self.model_id, round_, existing, fingerprints)
            if added and not (is_whole or self.force):
                return Outcome("failed", path, FAULTY_ADDITIONS)
            if not is_whole:
                result.fail("rows of other targets", "not valid, so not kept")
            if (valid := valid_file(self.hub, path, result, kept, added, force=self.force)) is None:
                return Outcome("failed", None, result.detail())
            data, blocks = valid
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
            targets = {
                name: one for name, one in {**existing.targets, **records}.items() if name not in added
            }
            contents = Contents(targets, value_digests(b for b in blocks if b.target not in added), added)
            real_time = self._is_real_time(round_, existing, data)
            store_submission(self.hub, path, data, existing, plugin.kind, contents, real_time=real_time)
        return Outcome("partial" if result.failures else "written", path, result.detail())

    def _yield_to_added_rows(self, existing: Existing, result: RoundResult) -> tuple[str, ...]:
        """The targets for which the team's own rows stay. The result loses its rows for them."""
        contested = {block.target for block in result.blocks if len(block.tasks)}.intersection(existing.added)
        if self.force:
            return tuple(target for target in existing.added if target not in contested)
        result.blocks = [block for block in result.blocks if block.target not in contested]
        for target in sorted(contested):
            result.leave_out(target, "", ADDED_ROWS)
        return existing.added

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
