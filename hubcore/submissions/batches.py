"""Choose submission files and read them a batch at a time, so that memory follows the batch."""

import itertools
import os
from collections.abc import Collection, Hashable, Iterable, Iterator, Sequence
from contextlib import suppress
from fnmatch import fnmatchcase

import pandas as pd

from hubcore.cache import file_digests
from hubcore.errors import HubcoreError, NotApplicable, unknown
from hubcore.hub.config.tasks import OutputType, Target
from hubcore.hub.hub import Hub, HubLike, SubmissionFile, open_hub
from hubcore.hub.where import Condition, Where, allows, matches, nothing_matches, parse_where, typed
from hubcore.inference.habits import settled
from hubcore.submissions.matrix import ForecastMatrix, pivot, target_mask
from hubcore.submissions.reader import Content, Reader
from hubcore.submissions.runs import Runs
from hubcore.submissions.sample_ids import sample_id_columns, study_sample_ids
from hubcore.tables.keys import plain, stack_rows

Batch = list[tuple[SubmissionFile, Content]]

# A parquet byte unpacks to about as much as this many bytes of CSV.
BATCH_BYTES, BINARY_WEIGHT = 96 << 20, 25
MOST_KEPT_ROWS = 12_000_000  # about 250 MB


def reader(hub: Hub) -> Reader:
    def build() -> Reader:
        named_by = sample_id_columns(hub.root, hub.config, settled(hub, study_sample_ids))
        return Reader.of(hub.config, named_by)

    return hub.remember("reader", build)


def round_allowed(hub: Hub, round_id: str, conditions: Sequence[Condition]) -> bool:
    """Whether rows of this round can meet the conditions on its id and its reference date."""
    spec = hub.config.round_by_id.get(round_id)
    if spec is None:
        return True
    if spec.id_column:
        return allows(conditions, spec.id_column, typed(round_id, hub.config.task_id_types[spec.id_column]))
    with suppress(ValueError):
        date = spec.date_in(hub.roles.reference_date, round_id)
        return allows(conditions, hub.roles.reference_date, pd.Timestamp(date))
    return True


def warn_of_unknown_values(hub: Hub, conditions: Sequence[Condition], models: Collection[str] = ()) -> None:
    """Name a mistyped value that would go unnoticed, because its filter still leaves something."""
    for condition in conditions:
        known = models if condition.column == "model_id" else reader(hub).listed[condition.column]
        strange = [value for value in condition.values if isinstance(value, str) and value not in known]
        leaves_some = condition.operator == "!=" or len(strange) < len(condition.values)
        if known and strange and leaves_some:
            cause = unknown(condition.column, strange[0], known)
            hub.warn_once(f"--where {condition.text!r}: {cause}")


def choose_files(hub: Hub, conditions: Sequence[Condition] = ()) -> list[SubmissionFile]:
    """The submissions that can hold matching rows; an error if there is none."""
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
    rounds = {key for key in {file.round_id for file in files} if round_allowed(hub, key, conditions)}
    files = [
        file for file in files if file.round_id in rounds and allows(conditions, "model_id", file.model_id)
    ]
    if not files:
        raise nothing_matches(conditions, "submission")
    return files


def matching_models(models: Collection[str], patterns: Sequence[str]) -> list[str]:
    """The models that match any of the globs, sorted. A glob that matches none is an error."""
    for pattern in patterns:
        if not any(fnmatchcase(model, pattern) for model in models):
            raise unknown("model", pattern, models)
    return sorted(model for model in models if any(fnmatchcase(model, pattern) for pattern in patterns))


def batches(hub: Hub, files: Iterable[SubmissionFile]) -> Iterator[list[SubmissionFile]]:
    """The files, in order, about a million rows at a time, whatever the cache holds."""
    batch, size = [], 0
    for file in files:
        batch.append(file)
        with suppress(OSError):  # reading it will say why
            weight = 1 if file.path.endswith(".csv") else BINARY_WEIGHT
            size += weight * os.lstat(f"{hub.root}/{file.path}").st_size
        if size >= BATCH_BYTES:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch


def contents(hub: Hub, files: Iterable[SubmissionFile]) -> Iterator[tuple[SubmissionFile, Content]]:
    """Each file, from the cache if it is there. A file is read only when it is asked for."""
    digests = file_digests(hub.root)
    for file in files:
        digest = digests.known(file.path)
        content = reader(hub).cached(file, digest) if digest else None
        try:
            content = digests.read(file.path, hub.read)[0] if content is None else content
        except HubcoreError as error:
            content = error
        yield file, content
    digests.save()


def read_batch(hub: Hub, files: Sequence[SubmissionFile], *, keep: bool = False) -> tuple[Runs, list[str]]:
    """As ``Reader.read_runs``. With ``keep``, the next to read them in ``hub.unchanging`` gets the same."""
    kept: dict[Hashable, tuple[Runs, list[str]]] = hub.remember_briefly("batches", dict)
    read = kept.pop(tuple(files), None) or reader(hub).read_runs(contents(hub, files))
    if keep and sum(len(runs.values) for runs, _ in (read, *kept.values())) <= MOST_KEPT_ROWS:
        kept[tuple(files)] = read
    return read


def read_runs(hub: Hub, files: Iterable[SubmissionFile], *, in_order: bool = False) -> Iterator[Runs]:
    """The files' rows a batch at a time, as ``Reader.read_runs`` gives them. Skipped files are named."""
    for batch in batches(hub, files):
        if in_order:
            runs, warnings = reader(hub).read_runs(contents(hub, batch), in_order=True)
        else:
            runs, warnings = read_batch(hub, batch)
        for warning in warnings:
            hub.warn_once(warning)
        yield runs


def read_rows(hub: Hub, files: Iterable[SubmissionFile]) -> Iterator[pd.DataFrame]:
    """As ``read_runs``, with a row for each submitted row. ``matrix_of`` is quicker on runs."""
    return (runs.frame() for runs in read_runs(hub, files, in_order=True))


def matrix_of(
    hub: Hub,
    rows: Runs | pd.DataFrame,
    target: Target,
    output_type: OutputType,
    conditions: Sequence[Condition] = (),
) -> ForecastMatrix:
    """One target and output type of a batch. Files that are left out are named."""
    matrix, warnings = pivot(rows, target, output_type, conditions)
    for warning in warnings:
        hub.warn_once(warning)
    return matrix


def read_matrices(
    hub: Hub, target: Target, output_type: OutputType, conditions: Sequence[Condition] = ()
) -> Iterator[ForecastMatrix]:
    """The hub's forecasts of one target and output type, a batch of files at a time."""
    for runs in read_runs(hub, choose_files(hub, conditions)):
        matrix = matrix_of(hub, runs, target, output_type, conditions)
        if len(matrix.keys):
            yield matrix


def by_round(files: Iterable[SubmissionFile]) -> dict[str, list[SubmissionFile]]:
    return {key: list(group) for key, group in itertools.groupby(sorted(files), lambda file: file.round_id)}


def read_forecasts(
    hub: HubLike = ".", *, target: str | None = None, output_type: str | None = None, where: Where = None
) -> pd.DataFrame:
    """The submitted rows: ``model_id``, task ids, ``output_type``, ``output_type_id`` (text), ``value``.

    Files that cannot be read are named in a warning and left out.
    """
    hub = open_hub(hub)
    conditions = parse_where(where, hub.config.task_id_types)
    chosen = None if target is None else hub.config.target(target)
    offered = {name for task in hub.config.model_tasks for name in task.output_types}
    if output_type is not None and output_type not in offered:
        raise unknown("output type", output_type, offered)
    parts = []
    for runs in read_runs(hub, choose_files(hub, conditions), in_order=True):
        keep = matches(conditions, runs.keys)
        if chosen is not None:
            keep &= target_mask(runs.keys, chosen)
        if output_type is not None:
            keep &= (runs.keys["output_type"] == output_type).to_numpy()
        parts.append(runs.only(keep).frame().drop(columns="file"))
    if not any(map(len, parts)):
        raise nothing_matches(conditions, "submitted row")
    return plain(stack_rows(parts))
