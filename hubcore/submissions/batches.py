"""Choose submission files and read them a batch at a time, so that memory follows the batch."""

import itertools
import os
from collections.abc import Collection, Hashable, Iterable, Iterator, Sequence
from contextlib import suppress
from fnmatch import fnmatchcase

import pandas as pd

from hubcore.cache import file_digests
from hubcore.errors import HubcoreError, NotApplicable, ReadFailure, unknown
from hubcore.hub.config.tasks import OutputType, Target
from hubcore.hub.hub import Hub, HubLike, SubmissionFile, open_hub
from hubcore.hub.where import Condition, Where, allows, matches, nothing_matches, parse_where
from hubcore.submissions.matrix import ForecastMatrix, pivot, target_mask
from hubcore.submissions.reader import Content, Reader, SubmittedRows
from hubcore.submissions.sample_ids import stated_sample_id_columns
from hubcore.submissions.tolerate import cache_entry
from hubcore.tables.keys import stack_rows, without_categoricals

Batch = list[tuple[SubmissionFile, Content]]

# A parquet byte unpacks to about as much as this many bytes of CSV.
BATCH_BYTES, BINARY_WEIGHT = 96 << 20, 25
ROW_BYTES = 80  # of a usual line of CSV
MOST_KEPT_ROWS = 12_000_000  # about 240 MB


def reader(hub: Hub) -> Reader:
    """Return the reader of a hub's submissions."""
    return hub.remember(
        "reader", lambda: Reader.of(hub.config, stated_sample_id_columns(hub.config, hub.settings))
    )


def warn_of_unknown_values(hub: Hub, conditions: Sequence[Condition], models: Collection[str] = ()) -> None:
    """Warn of a mistyped value that would go unnoticed, because its filter still leaves something."""
    for condition in conditions:
        known = models if condition.column == "model_id" else reader(hub).listed[condition.column]
        strange = [value for value in condition.values if isinstance(value, str) and value not in known]
        leaves_some = condition.operator == "!=" or len(strange) < len(condition.values)
        if known and strange and leaves_some:
            cause = unknown(condition.column, strange[0], known)
            hub.warn_once(f"--where {condition.text!r}: {cause}")


def choose_files(hub: Hub, conditions: Sequence[Condition] = ()) -> list[SubmissionFile]:
    """Return the submissions that can hold matching rows. It is an error if there is none."""
    files = hub.submissions()
    if not files:
        raise NotApplicable(
            f"{hub.root / hub.config.model_output_dir}: holds no submission. Make one with "
            "`hubcore forecast`."
        )
    models = {file.model_id for file in files}
    for condition in conditions:
        if condition.column == "model_id" and condition.operator == "=":
            for model in sorted(set(condition.values) - models, key=str):
                raise unknown("model", model, models)
    warn_of_unknown_values(hub, conditions, models)
    rounds = {key for key in {file.round_id for file in files} if hub.rounds.allows(key, conditions)}
    files = [
        file for file in files if file.round_id in rounds and allows(conditions, "model_id", file.model_id)
    ]
    if not files:
        raise nothing_matches(conditions, "submission")
    return files


def matching_models(models: Collection[str], patterns: Sequence[str]) -> list[str]:
    """Return the models that match any of the globs, sorted. A glob that matches none is an error."""
    for pattern in patterns:
        if not any(fnmatchcase(model, pattern) for model in models):
            raise unknown("model", pattern, models)
    return sorted(model for model in models if any(fnmatchcase(model, pattern) for pattern in patterns))


def batches(hub: Hub, files: Iterable[SubmissionFile]) -> list[list[SubmissionFile]]:
    """Fetch the files, and split them in order into batches of about a million rows."""
    files = list(files)
    hub.fetch(file.path for file in files if file.table is None)
    full, batch, size = [], [], 0
    for file in files:
        batch.append(file)
        size += 0 if file.table is None else ROW_BYTES * len(file.table)
        with suppress(OSError):  # reading it will say why
            weight = 1 if file.path.endswith(".csv") else BINARY_WEIGHT
            size += weight * os.lstat(f"{hub.root}/{file.path}").st_size
        if size >= BATCH_BYTES:
            full.append(batch)
            batch, size = [], 0
    return [*full, batch] if batch else full


def contents(hub: Hub, files: Iterable[SubmissionFile]) -> Iterator[tuple[SubmissionFile, Content]]:
    """Yield each submission's table if memory or the cache has it, and else its bytes."""
    digests = file_digests(hub.root)
    for file in files:
        content = file.table
        if content is None and (digest := digests.known(file.path)):
            content = cache_entry(file, digest, reader(hub)).get()
        try:
            content = digests.read(file.path, hub.read)[0] if content is None else content
        except ReadFailure:
            raise
        except HubcoreError as error:  # the reader warns of it
            content = error
        yield file, content
    digests.save()


def read_batch(
    hub: Hub, files: Sequence[SubmissionFile], *, keep: bool = False
) -> tuple[SubmittedRows, list[str]]:
    """Read files as one batch. With ``keep``, the next to ask in ``hub.unchanging`` gets the same batch."""
    kept: dict[Hashable, tuple[SubmittedRows, list[str]]] = hub.remember_briefly("batches", dict)
    read = kept.pop(tuple(files), None) or reader(hub).read_batch(contents(hub, files))
    if keep and sum(len(rows.values) for rows, _ in (read, *kept.values())) <= MOST_KEPT_ROWS:
        kept[tuple(files)] = read
    return read


def read_batches(hub: Hub, files: Iterable[SubmissionFile]) -> Iterator[SubmittedRows]:
    """Read files a batch at a time, and warn of those that are skipped."""

    def read(batch: list[SubmissionFile]) -> SubmittedRows:
        rows, warnings = read_batch(hub, batch)
        for warning in warnings:
            hub.warn_once(warning)
        return rows

    return map(read, batches(hub, files))


def read_rows(hub: Hub, files: Iterable[SubmissionFile]) -> Iterator[pd.DataFrame]:
    """Yield the batches of ``read_batches`` as tables with a row for each submitted row."""
    return (rows.frame() for rows in read_batches(hub, files))


def matrix_of(
    hub: Hub,
    rows: SubmittedRows | pd.DataFrame,
    target: Target,
    output_type: OutputType,
    conditions: Sequence[Condition] = (),
) -> ForecastMatrix:
    """Pivot one target and output type of a batch, and warn of files that are left out."""
    matrix, warnings = pivot(rows, target, output_type, conditions)
    for warning in warnings:
        hub.warn_once(warning)
    return matrix


def read_matrices(
    hub: Hub, target: Target, output_type: OutputType, conditions: Sequence[Condition] = ()
) -> Iterator[ForecastMatrix]:
    """Yield the hub's forecasts of one target and output type, a batch of files at a time."""
    for rows in read_batches(hub, choose_files(hub, conditions)):
        matrix = matrix_of(hub, rows, target, output_type, conditions)
        if len(matrix.keys):
            yield matrix


def by_round(files: Iterable[SubmissionFile]) -> dict[str, list[SubmissionFile]]:
    return {key: list(group) for key, group in itertools.groupby(sorted(files), lambda file: file.round_id)}


def read_forecasts(
    hub: HubLike = ".", *, target: str | None = None, output_type: str | None = None, where: Where = None
) -> pd.DataFrame:
    """Return the submitted rows, with their cells spelt as the hub's config spells them.

    The columns are ``model_id``, the task ids, ``output_type``, ``output_type_id`` (text) and ``value``.
    Files that cannot be used are named in a warning and left out.
    """
    hub = open_hub(hub)
    conditions = parse_where(where, hub.config.task_id_types)
    chosen = None if target is None else hub.config.target(target)
    offered = {name for task in hub.config.model_tasks for name in task.output_types}
    if output_type is not None and output_type not in offered:
        raise unknown("output type", output_type, offered)
    parts = []
    for rows in read_batches(hub, choose_files(hub, conditions)):
        keep = matches(conditions, rows.keys)
        if chosen is not None:
            keep &= target_mask(rows.keys, chosen)
        if output_type is not None:
            keep &= (rows.keys["output_type"] == output_type).to_numpy()
        parts.append(rows.only(keep).frame().drop(columns="file"))
    if not any(map(len, parts)):
        raise nothing_matches(conditions, "submitted row")
    return without_categoricals(stack_rows(parts))
