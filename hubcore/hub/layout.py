"""The names of a hub's files, and the list of its submissions."""

import os
import posixpath
import re
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hubcore.errors import HubcoreError, ReadFailure, Skipped, merge_warnings
from hubcore.tables.files import inside

STATE_DIR = ".hubcore"
SCRATCH_DIR = f"{STATE_DIR}/tmp"
METADATA_DIR = "model-metadata"
METADATA_SUFFIXES = (".yml", ".yaml")
METADATA_SCHEMA = "hub-config/model-metadata-schema.json"
SUBMISSION_FORMATS = ("csv", "parquet", "arrow")
COMPRESSIONS = ("snappy", "gzip", "gz", "brotli", "zstd", "lz4", "lzo", "bz2")
_DATA_EXTENSIONS = (*SUBMISSION_FORMATS, "tsv", "xlsx", "json", "yml", "yaml")
_DATASET_FOLDERS = ("target-data/time-series/", "target-data/oracle-output/")
_COMPRESSED = re.compile(rf"\.(?:{'|'.join(COMPRESSIONS)})$")

_WORD = "[A-Za-z0-9_]+"
_MODEL_ID = re.compile(f"{_WORD}-{_WORD}")
ROUND_ID = re.compile(f"[0-9]{{4}}-[0-9]{{2}}-[0-9]{{2}}|{_WORD}")
_FILE_NAME = re.compile(
    rf"(?P<round_id>{ROUND_ID.pattern})-(?P<model_id>{_WORD}-{_WORD})"
    rf"(?:\.(?:{'|'.join(COMPRESSIONS)}))?\.(?P<extension>[A-Za-z0-9]+)"
)
_NAME_RULE = (
    "is not <round_id>-<team>-<model>.<extension>, with only letters, digits and underscores in team and "
    "model. Rename the file."
)


@dataclass(frozen=True)
class SubmissionName:
    round_id: str
    model_id: str
    extension: str


@dataclass(frozen=True, order=True)
class SubmissionFile:
    """One model's submission for one round: a file of the hub, or a ``table`` that a caller gave."""

    round_id: str
    model_id: str
    path: str  # relative to the hub, with forward slashes; for a table, only its name in messages
    table: Any = field(default=None, compare=False, repr=False)  # a SubmissionTable


def is_hidden(name: str) -> bool:
    """Tell whether a file is one that a system or Excel keeps beside the user's own."""
    return name.startswith((".", "~$"))


def is_aside(path: str) -> bool:
    """Tell whether no reader of a hub takes this file for data, so that it needs no check.

    hubData and hubdata pick submissions by extension alone, even hidden ones. In a folder of target
    data, Arrow reads every file whose name has no leading dot.

    >>> [is_aside(f"model-output/a-b/{name}") for name in ("README.md", ".DS_Store", "readme.csv", ".x.csv")]
    [True, True, False, False]
    """
    name = posixpath.basename(path).lower()
    if path.startswith(_DATASET_FOLDERS):
        return name.startswith(".")
    extension = _COMPRESSED.sub("", name).rpartition(".")[2]
    if is_hidden(name):
        return extension not in SUBMISSION_FORMATS
    return "readme" in name and extension not in _DATA_EXTENSIONS


def parse_file_name(name: str) -> SubmissionName:
    """Return the parts of ``<round_id>-<team>-<model>.<extension>``."""
    found = _FILE_NAME.fullmatch(name)
    if not found:
        raise HubcoreError(f"The name {name!r} {_NAME_RULE}")
    return SubmissionName(**found.groupdict())


def check_model_id(model_id: str) -> None:
    if not _MODEL_ID.fullmatch(model_id):
        raise HubcoreError(
            f"The model id {model_id!r} is not <team>-<model>, each of letters, digits and underscores. "
            "Use one such as myteam-baseline."
        )


def cannot_list(folder: str, error: OSError) -> ReadFailure:
    return ReadFailure(
        f"{folder}: cannot be listed ({error.strerror}), so its files would be missed. "
        "Check the folder and its rights."
    )


def list_submissions(root: Path, output_dir: str) -> tuple[list[SubmissionFile], list[str]]:
    """List the submissions by round and model, with warnings about the files that cannot be one."""
    top = inside(root, output_dir)

    def fail(error: OSError) -> None:
        if not isinstance(error, FileNotFoundError | NotADirectoryError):
            raise cannot_list(os.path.relpath(error.filename, root), error) from error

    found: dict[tuple[str, str], SubmissionFile] = {}
    skipped = []
    for folder, subfolders, names in os.walk(top, onerror=fail):
        subfolders[:] = sorted(name for name in subfolders if not name.startswith("."))
        relative = Path(folder).relative_to(root).as_posix()
        for name in (name for name in subfolders if Path(folder, name).is_symlink()):
            skipped.append(Skipped([f"{relative}/{name}"], "it is a link. Put the folder itself there."))
        # As in hubData, the folder says whose forecast it is, so a file cannot pose as another team's.
        model_id = "".join(Path(folder).relative_to(top).parts[:1]) if relative.isprintable() else ""
        # Of two files for one round, the one that is named after its folder counts.
        ending = f"-{Path(folder).name}."
        for _, name in sorted((ending not in name, name) for name in names if not is_aside(name)):
            path, parts = f"{relative}/{name}", _FILE_NAME.fullmatch(name)
            if not parts:
                cause = f"its name {_NAME_RULE}"
            elif not model_id:
                cause = "it is not in a folder named after a model. Move it."
            elif parts["extension"].lower() not in SUBMISSION_FORMATS:
                cause = "it is not CSV, parquet or Arrow."
            elif (key := (parts["round_id"], model_id)) in found:
                cause = "it is a second file for the same round and model. Remove one."
            else:
                found[key] = SubmissionFile(*key, path)
                continue
            skipped.append(Skipped([path], cause))
    return [file for _, file in sorted(found.items())], merge_warnings(skipped)


def name_of(path: str) -> SubmissionName | None:
    """Return the parts of a submission's name, or None if it has another form."""
    with suppress(HubcoreError):
        return parse_file_name(posixpath.basename(path))
    return None
