"""Samples that are named by columns of their own, as on scenario hubs, and not by ``output_type_id``."""

import csv
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import pyarrow as pa

from hubcore.errors import HubcoreError, listing
from hubcore.hub.config.settings import SETTINGS_FILE, Settings
from hubcore.hub.config.tasks import HubConfig
from hubcore.hub.hub import Hub
from hubcore.hub.inferred import InferredSetting
from hubcore.hub.layout import SUBMISSION_FORMATS, is_hidden
from hubcore.tables.files import inside, read_bytes

EMPTY_IDS = ("", "NA")
_LONGEST_HEADER = 1 << 16


def sample_id_columns(root: Path, config: HubConfig, settings: Settings) -> tuple[str, ...]:
    """The columns that together name a sample: as ``hubcore.yml`` says, or as the teams' files show."""
    stated = settings.sample_id_columns
    if stated is None:
        return infer_sample_id_columns(root, config)
    if taken := [name for name in stated if name in config.column_types]:
        raise HubcoreError(
            f"{SETTINGS_FILE}: sample_id_columns: {taken[0]} is a column of every submission. "
            "List only the extra columns that number the samples."
        )
    return tuple(stated)


def study_sample_ids(hub: Hub) -> Iterator[InferredSetting]:
    if hub.settings.sample_id_columns is None and (columns := infer_sample_id_columns(hub.root, hub.config)):
        evidence = "Most models' samples have no output_type_id, and these columns are filled in their place."
        yield InferredSetting(
            ("sample_id_columns",), list(columns), evidence, f"{listing(columns)} name the samples"
        )


def infer_sample_id_columns(root: Path, config: HubConfig) -> tuple[str, ...]:
    """The extra columns of the files whose samples have no id, if most models with samples submit so.

    Each model's last file counts. One team's slip is thus no habit of the hub.
    """
    if not any("sample" in task.output_types for task in config.model_tasks):
        return ()
    known = {*config.column_types, "model_id"}
    if not any(set(_header(*file)) - known for file in _last_files(root, config)):
        return ()
    votes = [_naming_columns(*file, known) for file in _last_files(root, config)]
    naming = [columns for columns in votes if columns]
    if len(naming) <= votes.count(()):
        return ()
    return tuple(name for name in naming[0] if all(name in columns for columns in naming))


def _last_files(root: Path, config: HubConfig) -> Iterator[tuple[str, bytes]]:
    """The extension and the bytes of each model's last submission."""
    for folder in sorted(inside(root, config.model_output_dir).glob("[!.]*")):
        files = [path for path in folder.glob("*") if path.suffix[1:] in SUBMISSION_FORMATS]
        if last := max((path for path in files if not is_hidden(path.name)), default=None):
            with suppress(HubcoreError):
                yield last.suffix[1:], read_bytes(inside(root, last))


def _header(extension: str, data: bytes) -> list[str]:
    with suppress(pa.ArrowException, OSError, ValueError, csv.Error):
        if extension == "csv":
            lines = data[:_LONGEST_HEADER].decode("utf-8-sig", "replace").splitlines()
            return next(csv.reader(lines), [])
        if extension == "parquet":
            from pyarrow.parquet import read_schema

            return read_schema(pa.BufferReader(data)).names
        return pa.ipc.open_file(pa.BufferReader(data)).schema.names
    return []


def _naming_columns(extension: str, data: bytes, known: Collection[str]) -> tuple[str, ...] | None:
    """The extra columns that are filled where samples have no id; None for a file without samples."""
    import pyarrow.compute as pc

    from hubcore.submissions.parsing import read_as_stored

    with suppress(HubcoreError, pa.ArrowException, ValueError, KeyError):
        table = read_as_stored(f"submission.{extension}", data, pa.schema([]))
        assert isinstance(table, pa.Table)  # only a typed schema can be factored
        extra = [name for name in table.column_names if name and name not in known]
        samples = table.select(["output_type_id", *extra]).filter(pc.equal(table["output_type"], "sample"))
        if samples.num_rows:
            if set(samples["output_type_id"].unique().to_pylist()) - {None, *EMPTY_IDS}:
                return ()
            return tuple(name for name in extra if samples[name].null_count < samples.num_rows)
    return None


def moved_to_columns(table: pa.Table, columns: Sequence[str]) -> pa.Table:
    """Rows as such a hub takes them: each sample's number in the last of ``columns``, and 1 in the others."""
    import pyarrow.compute as pc

    is_sample, ids = pc.equal(table["output_type"], "sample"), table["output_type_id"]
    nothing = pa.scalar(None, pa.string())
    table = table.set_column(
        table.column_names.index("output_type_id"), "output_type_id", pc.if_else(is_sample, nothing, ids)
    )
    for name in columns:
        numbers = pc.if_else(is_sample, ids if name == columns[-1] else "1", nothing)
        table = table.add_column(table.num_columns - 1, name, numbers)
    return table
