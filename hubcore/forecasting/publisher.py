"""Take a model through its rounds: skip what is done, run the rest, validate, write and account for each."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from hubcore.errors import HubcoreError, describe, listing
from hubcore.forecasting.blocks import Block, as_table, serialise
from hubcore.forecasting.metadata import ensure_metadata
from hubcore.forecasting.rounds import PlannedRound
from hubcore.hub.hub import Hub, SubmissionFile
from hubcore.hub.matrix import pivot
from hubcore.hub.reading import reader
from hubcore.hub.settings import SETTINGS_FILE
from hubcore.hub.store import Existing, find_existing, store_submission, write_lock
from hubcore.plugin.declaration import Declaration
from hubcore.plugin.registry import registry
from hubcore.validation.outgoing import problems_in
from hubcore.workers import Workers, progress

J = TypeVar("J")

OUTCOME_COLUMNS = ["model_id", "round_id", "status", "file", "detail"]


@dataclass(frozen=True)
class Skip:
    """A round with nothing to do, which is no failure."""

    reason: str


@dataclass
class Made:
    """A job's result: its values, what failed by cause, and more for each target's run record."""

    blocks: list[Block] = field(default_factory=list)
    failures: dict[str, list[str]] = field(default_factory=dict)
    details: dict[str, dict[str, Any]] = field(default_factory=dict)

    def fail(self, what: str, cause: str) -> None:
        self.failures.setdefault(cause.rstrip("."), []).append(what)

    def failure_text(self) -> str:
        return "; ".join(f"{listing(dict.fromkeys(own))}: {cause}" for cause, own in self.failures.items())


@dataclass(frozen=True)
class Publisher:
    hub: Hub
    model_id: str
    plugin: Declaration
    recipe: Mapping[str, Any]  # options, seed and so on, for the run record
    metadata: Mapping[str, Any]
    force: bool
    debug: bool = False

    def run(
        self,
        rounds: Sequence[PlannedRound],
        prepare: Callable[[PlannedRound], Skip | tuple[J, dict[str, str]]],
        work: Callable[[J], Made],
        workers: Workers,
    ) -> pd.DataFrame:
        """A row a round. ``prepare`` gives a round's job, and the fingerprint of each target in it."""
        outcomes: dict[str, tuple[str, str | None, str]] = {}

        def jobs() -> Iterator[tuple[tuple[PlannedRound, dict[str, str]], J]]:
            for round_ in rounds:
                prepared = (
                    prepare(round_) if round_.is_open or round_.named else Skip("its window has not opened")
                )
                if isinstance(prepared, Skip):
                    outcomes[round_.id] = ("failed" if round_.named else "skipped", None, prepared.reason)
                elif settled := self._settled(find_existing(self.hub, self.model_id, round_.id), prepared[1]):
                    outcomes[round_.id] = settled
                else:
                    yield (round_, prepared[1]), prepared[0]
                    continue
                advance()

        with progress(self.model_id, len(rounds)) as advance:
            for (round_, fingerprints), made in workers.map(work, jobs()):
                if not isinstance(made, Exception):
                    outcomes[round_.id] = self._publish(round_, made, fingerprints)
                elif self.debug and not isinstance(made, HubcoreError):
                    raise made
                else:
                    outcomes[round_.id] = ("failed", None, describe(made))
                advance()
        return pd.DataFrame([(self.model_id, r.id, *outcomes[r.id]) for r in rounds], columns=OUTCOME_COLUMNS)

    def _settled(
        self, existing: Existing, fingerprints: Mapping[str, str]
    ) -> tuple[str, str | None, str] | None:
        if self.force:
            return None
        if not existing.ours:
            return (
                "failed",
                existing.path,
                "hubcore did not write the file that is there; --force replaces it",
            )
        records = [(existing.targets.get(target, {}), mark) for target, mark in fingerprints.items()]
        if all(record.get("fingerprint") == mark and not record.get("failures") for record, mark in records):
            return "unchanged", existing.path, ""
        return None

    def _publish(
        self, round_: PlannedRound, made: Made, fingerprints: dict[str, str]
    ) -> tuple[str, str | None, str]:
        if not any(len(block.tasks) for block in made.blocks):
            return "failed", None, made.failure_text()
        with write_lock(self.hub):
            existing = find_existing(
                self.hub, self.model_id, round_.id
            )  # again: another run may have written
            if settled := self._settled(existing, fingerprints):
                return settled
            path = self._path(round_, existing)
            data = self._valid_bytes(path, made, self._other_targets(round_, existing, fingerprints))
            if data is None:
                return "failed", None, made.failure_text()
            shared = {
                "plugin": self.plugin.name,
                "package": registry().package_of(self.plugin),
                **self.recipe,
            }
            shared |= {"deadline": round_.deadline, "failures": made.failures}
            records = {
                t: {"fingerprint": mark, **shared, **made.details.get(t, {})}
                for t, mark in fingerprints.items()
            }
            ensure_metadata(self.hub, self.model_id, self.plugin, self.metadata)
            store_submission(
                self.hub, path, data, existing, self.plugin.kind, {**existing.targets, **records}
            )
        return "partial" if made.failures else "written", path, made.failure_text()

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

    def _other_targets(
        self, round_: PlannedRound, existing: Existing, redone: Mapping[str, str]
    ) -> list[Block]:
        """What an earlier run wrote for the targets that this one leaves alone."""
        others = [(task, t) for task in round_.spec.model_tasks for t in task.targets if t.id not in redone]
        if existing.path is None or not existing.ours or not others:
            return []
        rows, _ = reader(self.hub).read(
            [(SubmissionFile(round_.id, self.model_id, existing.path), existing.data)]
        )
        blocks = {}
        for task, target in others:
            for kind in task.output_types.values():
                matrix, _ = pivot(rows, target, kind)
                blocks[target.id, kind.name] = Block.of(matrix, target.id, kind, round_.spec.task_id_names)
        return [block for block in blocks.values() if len(block.tasks)]

    def _valid_bytes(self, path: str, made: Made, kept: list[Block]) -> bytes | None:
        """The file, less the locations that validation refuses; None if that leaves nothing valid."""
        types, location = self.hub.config.column_types, self.hub.roles.location
        order = list(self.hub.config.targets)
        blocks = sorted([*made.blocks, *kept], key=lambda block: order.index(block.target))
        while blocks := [block for block in blocks if len(block.tasks)]:
            table, owners = as_table(blocks, types)
            data = serialise(table, types, path.rpartition(".")[2])
            problems = problems_in(self.hub, path, data)
            if not problems:
                return data
            starts = np.cumsum([0, *(len(block.tasks) for block in blocks)])
            refused: set[tuple[str, object]] = set()
            for message, rows in problems:
                if not len(rows) or location not in table.column_names:
                    made.fail("the file", f"not valid, so not written: {message}")
                    return None
                for task in np.unique(owners[rows]):
                    number = np.searchsorted(starts, task, side="right") - 1
                    place = blocks[number].tasks[location].iloc[task - starts[number]]
                    refused.add((blocks[number].target, place))
                    made.fail(f"location {place}", f"not valid, so not written: {message}")
            blocks = [
                block.only(
                    ~block.tasks[location].isin([p for t, p in refused if t == block.target]).to_numpy()
                )
                for block in blocks
            ]
        return None
