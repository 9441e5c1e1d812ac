"""The names of a hub's files."""

import posixpath
import re
from dataclasses import dataclass

from hubcore.errors import HubcoreError

STATE_DIR = ".hubcore"
SCRATCH_DIR = f"{STATE_DIR}/tmp"
METADATA_DIR = "model-metadata"
METADATA_SCHEMA = "hub-config/model-metadata-schema.json"
SUBMISSION_FORMATS = ("csv", "parquet", "arrow")
COMPRESSIONS = ("snappy", "gzip", "gz", "brotli", "zstd", "lz4", "lzo", "bz2")
_DATA_EXTENSIONS = (*SUBMISSION_FORMATS, "tsv", "xlsx", "json", "yml", "yaml")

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


def is_aside(path: str) -> bool:
    """What neither validation nor reading takes for data: hidden files, Excel's lock files and READMEs."""
    name = posixpath.basename(path).lower()
    is_note = "readme" in name and name.rpartition(".")[2] not in _DATA_EXTENSIONS
    return is_note or name.startswith((".", "~$"))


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
