"""The findings that a hub had when it was adopted. ``run`` warns of them, and ``validate`` never looks here.

A submission or metadata file is known by its content, so it is inherited until it changes, even if a
later config faults it. Config and target data change all the time, so there the findings are known.
"""

import hashlib
from collections.abc import Iterator

from pydantic import Field

from hubcore.errors import HubcoreError, ReadFailure
from hubcore.hub.git import with_unix_line_ends
from hubcore.hub.hub import Hub
from hubcore.hub.layout import METADATA_DIR, STATE_DIR
from hubcore.hub.state import State, read_state
from hubcore.validation.api import validate
from hubcore.validation.findings import FileReport
from hubcore.validation.paths import CONFIG_DIR, TARGET_DIR, Tree, dataset_of, within

INHERITED_FILE = f"{STATE_DIR}/adopted.json"


class Inherited(State):
    files: dict[str, str] = Field(default_factory=dict)  # the digest of each submission and metadata file
    findings: list[str] = Field(default_factory=list)  # those in config and target data
    last_round: str = ""  # the last with a submission; in a hub without any, the last that had closed

    @classmethod
    def of(cls, hub: Hub) -> "Inherited":
        """Record the hub as it is now."""
        tree, checked = Tree(hub.root), validate(hub, CONFIG_DIR).files
        if tree.is_folder(TARGET_DIR):
            checked += validate(hub, TARGET_DIR, skip="valid_config").files
        folders = [top for top in (hub.config.model_output_dir, METADATA_DIR) if tree.is_folder(top)]
        return cls(
            files={path: mark for top in folders for path in tree.walk(top) if (mark := _digest(hub, path))},
            last_round=_last_round(hub),
            findings=sorted({mark for file in checked for mark in _finding_marks(file)}),
        )

    @classmethod
    def read(cls, hub: Hub) -> "Inherited | None":
        return read_state(hub, INHERITED_FILE, cls, if_damaged="all findings count")

    def covers(self, hub: Hub, file: FileReport) -> bool:
        if file.path == CONFIG_DIR or within(file.path, TARGET_DIR):
            return set(_finding_marks(file)) <= set(self.findings)
        return file.path in self.files and self.files[file.path] == _digest(hub, file.path)


def _last_round(hub: Hub) -> str:
    if files := hub.submissions():
        return files[-1].round_id
    return max((round_.id for round_ in hub.rounds if round_.deadline < hub.now), default="")


def _finding_marks(file: FileReport) -> Iterator[str]:
    """Yield names for findings that outlast a new round or a new release of the data."""
    for check in (check for check in file.checks if not check.ok):
        if file.path == CONFIG_DIR:
            yield from (f"{finding.path}: {finding.problem}" for finding in check.findings)
        else:
            yield f"{dataset_of(file.path)}: {check.name}"


def _digest(hub: Hub, path: str) -> str | None:
    """Return a digest of a file; None if the disk fails, so that such a finding is never inherited."""
    try:
        return hashlib.sha256(with_unix_line_ends(hub.read(path))).hexdigest()[:16]
    except ReadFailure:
        return None
    except HubcoreError:  # such as its size, which is the file's finding
        return "unreadable"
