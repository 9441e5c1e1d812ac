"""The names of a hub's files."""

import posixpath
import re
from dataclasses import dataclass
from functools import lru_cache

from hubcore.errors import HubcoreError

STATE_DIR = ".hubcore"
SCRATCH_DIR = f"{STATE_DIR}/tmp"
METADATA_DIR = "model-metadata"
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


@dataclass(frozen=True)
class SubmissionName:
    round_id: str
    model_id: str
    extension: str


def is_hidden(name: str) -> bool:
    """A file that a system or Excel keeps beside the user's own."""
    return name.startswith((".", "~$"))


def is_aside(path: str) -> bool:
    """Whether no reader of a hub takes this file for data, so that it needs no check.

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


@lru_cache(maxsize=1 << 15)  # a run lists the submissions many times
def parse_file_name(name: str) -> SubmissionName:
    """The parts of ``<round_id>-<team>-<model>.<extension>``."""
    found = _FILE_NAME.fullmatch(name)
    if not found:
        raise HubcoreError(
            f"The name {name!r} is not <round_id>-<team>-<model>.<extension>, with only letters, digits and "
            "underscores in team and model. Rename the file."
        )
    return SubmissionName(**found.groupdict())


def check_model_id(model_id: str) -> None:
    if not _MODEL_ID.fullmatch(model_id):
        raise HubcoreError(
            f"The model id {model_id!r} is not <team>-<model>, each of letters, digits and underscores. "
            "Use one such as myteam-baseline."
        )
