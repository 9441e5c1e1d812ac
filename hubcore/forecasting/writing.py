"""Write the results of a model's rounds as submissions, and keep what must not be replaced."""

import hashlib
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hubcore.errors import HubcoreError, listing, log
from hubcore.forecasting.model_metadata import ensure_metadata
from hubcore.forecasting.punctual import is_frozen
from hubcore.forecasting.runner import (
    RoundResult,
    RoundStatus,
    RunnableModel,
    Skip,
    run_rounds,
    warn_of_notes,
)
from hubcore.forecasting.timing import is_backtest, is_real_time
from hubcore.hub.config.settings import SETTINGS_FILE
from hubcore.hub.hub import Hub, SubmissionFile
from hubcore.hub.records import Contents, Existing, find_existing, read_record, store_submission, write_lock
from hubcore.hub.rounds import DatedRound
from hubcore.hub.where import Condition, matches
from hubcore.plugin.registry import registry
from hubcore.submissions.batches import reader
from hubcore.submissions.matrix import pivot, target_mask
from hubcore.submissions.write import ModelOutput, to_bytes, to_table, with_sample_columns
from hubcore.validation.before_write import problems_in
from hubcore.workers import Workers

OUTCOME_COLUMNS: list[str] = ["model_id", "round_id", "status", "file", "detail"]
ADDED_ROWS = "the file has rows for it that hubcore did not write; --force replaces them"
FROZEN = "frozen, as real-time forecasts of closed rounds; --force replaces them with backtests"
FAULTY_ADDITIONS = "the rows that were added to its file are not valid; correct them, or use --force"


def write_models(models: Iterable[RunnableModel[Any]], workers: Workers, *, force: bool) -> pd.DataFrame:
    """Write each model's rounds that are missing or stale, and return a row for every round."""
    return pd.concat([SubmissionWriter(one, force).write_all(workers) for one in models], ignore_index=True)


class SubmissionWriter:
    """Writes a model's submissions, and decides which existing files stay as they are."""

    def __init__(self, model: RunnableModel[Any], force: bool) -> None:
        self.model, self.force = model, force
        self.hub, self.spec, self.model_id = model.hub, model.spec, model.spec.model_id
        self._fingerprints: dict[str, dict[str, str]] = {}  # of the rounds that are running

    def write_all(self, workers: Workers) -> pd.DataFrame:
        rounds, statuses, notes = self.model.rounds, {}, {}
        for round_, result in run_rounds(self.model_id, rounds, self._job, workers, debug=self.spec.debug):
            if isinstance(result, RoundStatus):
                statuses[round_.id] = result
            else:
                statuses[round_.id] = self._write(round_, result, self._fingerprints.pop(round_.id))
                notes[round_.id] = result.notes
        warn_of_notes(self.model_id, notes)
        self._warn_of_leftovers([key for key, status in statuses.items() if isinstance(status, Skip)])
        if any(one.status == "unchanged" for one in statuses.values()):
            ensure_metadata(self.hub, self.model_id, self.spec.plugin, self.spec.metadata)
        self.model.finish()
        ordered = {round_.id: statuses[round_.id] for round_ in rounds}
        rows = [(self.model_id, key, one.status, one.file, one.detail) for key, one in ordered.items()]
        return pd.DataFrame(rows, columns=OUTCOME_COLUMNS)

    def _job(self, round_: DatedRound) -> Callable[[], RoundResult] | RoundStatus:
        """Return a round's job, or its status if its file stays as it is."""
        existing = self._existing(round_.id)
        if self._is_frozen(round_, existing):
            return RoundStatus(FROZEN, status="unchanged", file=existing.path)
        if isinstance(fingerprints := self.model.fingerprints(round_), Skip):
            return fingerprints
        self._fingerprints[round_.id] = fingerprints
        return self._status_if_kept(round_, existing, fingerprints) or self.model.job(round_)

    def _existing(self, round_id: str) -> Existing:
        return existing_file(self.hub, self.model_id, round_id)

    def _is_frozen(self, round_: DatedRound, existing: Existing) -> bool:
        if self.force or existing.path is None or not existing.ours:
            return False
        return is_frozen(self.hub, SubmissionFile(round_.id, self.model_id, existing.path))

    def _is_real_time(self, round_: DatedRound, existing: Existing, data: bytes) -> bool:
        """Tell whether a file is real-time. One that ``--force`` reproduces exactly stays so."""
        if is_real_time(self.hub, round_.id, self.hub.today):
            return True
        file = SubmissionFile(round_.id, self.model_id, existing.path or "")
        return data == existing.data and not is_backtest(self.hub, file)

    def _warn_of_leftovers(self, skipped: Sequence[str]) -> None:
        if self.spec.target is not None or self._narrowing():  # the files may hold other tasks
            return
        if left := [key for key in skipped if (existing := self._existing(key)).path and existing.ours]:
            log.warning(
                f"{self.model_id} has nothing to do in {listing(left)}, where an earlier run left a file. "
                "Remove those files if they are out of date."
            )

    def _narrowing(self) -> list[Condition]:
        """Return the caller's filters that pick some of a round's tasks."""
        given = self.spec.callers_conditions
        return [
            condition
            for condition in given
            if condition.column != "model_id" and not self.hub.rounds.is_picked_by(condition)
        ]

    def _status_if_kept(
        self, round_: DatedRound, existing: Existing, fingerprints: Mapping[str, str]
    ) -> RoundStatus | None:
        """Return the status of a round whose file is to stay as it is, or None if it is to be written."""
        if self.force or existing.path is None:
            return None
        if not existing.ours:
            cause = "hubcore did not write the file that is there; --force replaces it"
            return RoundStatus(cause, file=existing.path)
        fingerprints = {target: mark for target, mark in fingerprints.items() if target not in existing.added}
        if not fingerprints:
            return RoundStatus(ADDED_ROWS, file=existing.path)
        records = [(existing.targets.get(target, {}), mark) for target, mark in fingerprints.items()]
        if all(record.get("fingerprint") == mark and not record.get("failures") for record, mark in records):
            return RoundStatus("", status="unchanged", file=existing.path)
        if narrowing := self._narrowing():
            rows = rows_of(self.hub, self.model_id, round_.id, existing)[0]
            left_out = rows[~matches(narrowing, rows)]
            if any(target_mask(left_out, self.hub.config.target(name)).any() for name in fingerprints):
                cause = "its file has tasks that --where would remove; widen the filter, or use --force"
                return RoundStatus(cause, file=existing.path)
        return None

    def _write(self, round_: DatedRound, result: RoundResult, fingerprints: dict[str, str]) -> RoundStatus:
        """Merge a round's result with the rows that its file keeps, validate it, and store it."""
        if not result.targets:
            return RoundStatus(result.detail())
        plugin = self.spec.plugin
        with write_lock(self.hub):
            existing = self._existing(round_.id)  # again: another run may have written
            if status := self._status_if_kept(round_, existing, fingerprints):
                return status
            path = self._path(round_, existing)
            added = self._keep_added_rows(existing, result)
            fingerprints = {target: mark for target, mark in fingerprints.items() if target not in added}
            kept, is_whole = kept_blocks(self.hub, self.model_id, round_, existing, fingerprints)
            if added and not (is_whole or self.force):
                return RoundStatus(FAULTY_ADDITIONS, file=path)
            if not is_whole:
                result.fail("rows of other targets", "not valid, so not kept")
            if (valid := valid_file(self.hub, path, result, kept, added, force=self.force)) is None:
                return RoundStatus(result.detail())
            data, blocks = valid
            shared = {
                "plugin": plugin.name,
                "package": registry().package_of(plugin),
                "deadline": round_.deadline.date(),
                "failures": result.failures,
                **self.model.for_record(round_),
                **({"notes": result.notes} if result.notes else {}),
            }
            records = {
                target: {"fingerprint": mark, **shared, **result.details.get(target, {})}
                for target, mark in fingerprints.items()
            }
            ensure_metadata(self.hub, self.model_id, plugin, self.spec.metadata)
            targets = {
                name: one for name, one in {**existing.targets, **records}.items() if name not in added
            }
            contents = Contents(targets, value_digests(b for b in blocks if b.target not in added), added)
            real_time = self._is_real_time(round_, existing, data)
            store_submission(self.hub, path, data, existing, plugin.kind, contents, real_time=real_time)
        return RoundStatus(result.detail(), status="partial" if result.failures else "written", file=path)

    def _keep_added_rows(self, existing: Existing, result: RoundResult) -> tuple[str, ...]:
        """Return the targets for which the team's own rows stay, and drop them from the result."""
        contested = result.targets.intersection(existing.added)
        if self.force:
            return tuple(target for target in existing.added if target not in contested)
        result.blocks = [block for block in result.blocks if block.target not in contested]
        for target in sorted(contested):
            result.leave_out(target, "", ADDED_ROWS)
        return existing.added

    def _path(self, round_: DatedRound, existing: Existing) -> str:
        formats, stated = round_.spec.file_formats, self.hub.settings.file_format
        if stated is not None and stated not in formats:
            raise HubcoreError(
                f"{SETTINGS_FILE}: file_format is {stated}, and the hub accepts {listing(formats)}."
            )
        if existing.path is not None and existing.path.rpartition(".")[2] in formats:
            return existing.path
        extension = stated or ("parquet" if "parquet" in formats else formats[0])
        return f"{self.hub.config.model_output_dir}/{self.model_id}/{round_.id}-{self.model_id}.{extension}"


def existing_file(hub: Hub, model_id: str, round_id: str) -> Existing:
    """Find a round's file, which still counts as ours if the team only added rows for other targets."""
    existing = find_existing(hub, model_id, round_id)
    if existing.ours:
        return existing
    record = read_record(hub, model_id, round_id) or {}
    written = record.get("values", {})
    rows, warnings = rows_of(hub, model_id, round_id, existing)
    values = {name: rows["value"][target_mask(rows, target)] for name, target in hub.config.targets.items()}
    present = {name: _digest(cells.to_numpy()) for name, cells in values.items() if len(cells)}
    ours = written if "values" in record else record.get("targets", {})
    added = tuple(name for name in present if name not in ours)
    is_intact = bool(written) and written.items() <= present.items() and not warnings
    if is_intact and (added or record.get("added_targets")):
        return replace(existing, ours=True, targets=record["targets"], added=added)
    return replace(existing, added=added)


def rows_of(hub: Hub, model_id: str, round_id: str, existing: Existing) -> tuple[pd.DataFrame, list[str]]:
    """Return the file's rows, and a warning for any that cannot be read."""
    return reader(hub).read([(SubmissionFile(round_id, model_id, existing.path or ""), existing.data)])


def value_digests(blocks: Iterable[ModelOutput]) -> dict[str, str]:
    """Return a digest of each target's values, for the run record."""
    values: dict[str, list[np.ndarray]] = {}
    for block in blocks:
        values.setdefault(block.target, []).append(block.values[~np.isnan(block.values)])
    return {target: _digest(np.concatenate(parts)) for target, parts in values.items()}


def _digest(values: np.ndarray) -> str:
    """Return a digest that ignores row order and the last digits, which R or pandas may change."""
    with np.errstate(over="ignore"):
        return hashlib.sha256(np.sort(values.astype("<f4")).tobytes()).hexdigest()


def kept_blocks(
    hub: Hub, model_id: str, round_: DatedRound, existing: Existing, redone: Collection[str]
) -> tuple[list[ModelOutput], bool]:
    """Return the file's rows for targets that are not ``redone``, and whether all of them were readable."""
    others = [(task, t) for task in round_.spec.model_tasks for t in task.targets if t.id not in redone]
    if existing.path is None or not others:
        return [], True
    rows, blocks = rows_of(hub, model_id, round_.id, existing)[0], {}
    of_others = np.zeros(len(rows), dtype=bool)
    for task, target in others:
        of_others |= target_mask(rows, target)
        for output_type in task.output_types.values():
            matrix, _ = pivot(rows, target, output_type)
            blocks[target.id, output_type.name] = ModelOutput.of(
                matrix, target.id, output_type, round_.spec.task_id_names
            )
    kept = [block for block in blocks.values() if len(block.tasks)]
    return kept, sum(np.count_nonzero(~np.isnan(block.values)) for block in kept) == of_others.sum()


def valid_file(
    hub: Hub,
    path: str,
    result: RoundResult,
    kept: Sequence[ModelOutput],
    added: Collection[str],
    *,
    force: bool,
) -> tuple[bytes, list[ModelOutput]] | None:
    """Return the file's bytes and outputs, or None if nothing valid is left. ``result`` notes refusals.

    The rows of the targets that the team ``added`` are only ever dropped by ``force``.
    """
    types, location, order = hub.config.column_types, hub.roles.location, list(hub.config.targets)
    blocks = sorted([*result.blocks, *kept], key=lambda block: order.index(block.target))
    dispensable = (result.derived - set(added)) | set(added if force else ())
    while blocks := [block for block in blocks if len(block.tasks)]:
        table = with_sample_columns(to_table(blocks, hub.config.task_id_types), reader(hub).sample_id_columns)
        data = to_bytes(table, types, path.rpartition(".")[2])
        if not (problems := problems_in(hub, path, data)):
            return data, blocks
        if general := [text for text, rows in problems if not len(rows) or location not in table.names]:
            spoilers = [name for name in order if name in dispensable & {block.target for block in blocks}]
            for what in map(repr, spoilers) if spoilers else ["the file"]:
                result.fail(what, f"not valid, so not written: {general[0]}")
            blocks = [block for block in blocks if spoilers and block.target not in spoilers]
            continue
        starts = np.cumsum([0, *(len(block.tasks) for block in blocks)])
        refused: set[tuple[str, object]] = set()
        for message, rows in problems:
            for task in np.unique(table.task_of_row[rows]):
                block = blocks[number := np.searchsorted(starts, task, side="right") - 1]
                if block.target in added and not force:
                    result.fail(repr(block.target), f"{FAULTY_ADDITIONS} ({message})")
                    return None
                place = block.tasks[location].iloc[task - starts[number]]
                refused.add((block.target, place))
                result.fail(f"location {place}", f"not valid, so not written: {message}")
        blocks = [
            block.only(~block.tasks[location].isin([p for t, p in refused if t == block.target]).to_numpy())
            for block in blocks
        ]
    return None
