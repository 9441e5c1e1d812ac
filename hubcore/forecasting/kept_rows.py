"""The rows of a file that a run leaves alone: other targets', be they hubcore's or added by the team."""

import hashlib
from collections.abc import Collection, Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from hubcore.forecasting.planned_rounds import PlannedRound
from hubcore.hub.hub import Hub, SubmissionFile
from hubcore.hub.records import Existing, find_existing, read_record
from hubcore.submissions.batches import reader
from hubcore.submissions.blocks import Block
from hubcore.submissions.matrix import pivot, target_mask


def existing_file(hub: Hub, model_id: str, round_id: str) -> Existing:
    """As ``find_existing``, but a file stays ours if the team has only added rows for other targets."""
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
    """The file's rows, and a warning for any that cannot be read."""
    return reader(hub).read([(SubmissionFile(round_id, model_id, existing.path or ""), existing.data)])


def value_digests(blocks: Iterable[Block]) -> dict[str, str]:
    """By target, for the run record."""
    values: dict[str, list[np.ndarray]] = {}
    for block in blocks:
        values.setdefault(block.target, []).append(block.values[~np.isnan(block.values)])
    return {target: _digest(np.concatenate(parts)) for target, parts in values.items()}


def _digest(values: np.ndarray) -> str:
    """It outlasts a trip through R or pandas, which may reorder the rows and change the last digits."""
    with np.errstate(over="ignore"):
        return hashlib.sha256(np.sort(values.astype("<f4")).tobytes()).hexdigest()


def kept_blocks(
    hub: Hub, model_id: str, round_: PlannedRound, existing: Existing, redone: Collection[str]
) -> tuple[list[Block], bool]:
    """The file's rows for targets that are not ``redone``, and whether these blocks hold all of them."""
    others = [(task, t) for task in round_.spec.model_tasks for t in task.targets if t.id not in redone]
    if existing.path is None or not others:
        return [], True
    rows, blocks = rows_of(hub, model_id, round_.id, existing)[0], {}
    of_others = np.zeros(len(rows), dtype=bool)
    for task, target in others:
        of_others |= target_mask(rows, target)
        for output_type in task.output_types.values():
            matrix, _ = pivot(rows, target, output_type)
            blocks[target.id, output_type.name] = Block.of(
                matrix, target.id, output_type, round_.spec.task_id_names
            )
    kept = [block for block in blocks.values() if len(block.tasks)]
    return kept, sum(np.count_nonzero(~np.isnan(block.values)) for block in kept) == of_others.sum()
