"""A pull request, from git alone: the changed paths, and the hub's files as the base has them."""

import os
import posixpath
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple

from hubcore.errors import HubcoreError
from hubcore.tables.files import MAX_FILE_BYTES
from hubcore.validation.pull_request import git
from hubcore.validation.rules import is_below_hub

Change = Literal["added", "modified", "removed"]
_CHANGES: dict[str, Change] = {"A": "added", "D": "removed"}


class Edit(NamedTuple):
    """What became of one path, in the fields of ``git diff --raw``."""

    old_mode: str
    new_mode: str
    old_blob: str
    new_blob: str
    letter: str

    @property
    def change(self) -> Change:
        return _CHANGES.get(self.letter, "modified")


@dataclass(frozen=True)
class Base:
    """The commit that a pull request would be merged into."""

    root: Path
    commit: str

    @classmethod
    def at(cls, root: Path, ref: str) -> "Base":
        commit = git.commit_of(root, ref)
        if not git.answer(root, "ls-tree", commit, "--", "hub-config"):
            raise HubcoreError(
                f"--since: {ref} has no hub-config in this folder, so it has no rules to judge by. "
                "Until the hub is merged, check all of it, without --since."
            )
        return cls(root, commit)

    def read(self, path: str, limit: int) -> bytes | None:
        if not is_below_hub(path):
            raise HubcoreError(f"{path}: leads outside the hub. Put the file itself inside the hub.")
        arguments = ("ls-tree", "-l", self.commit, "--", posixpath.normpath(path))
        listed = git.line(self.root, *arguments, otherwise=f"{path} cannot be listed.")
        if not listed:
            return None
        mode, _, blob, size = listed.split()[:4]
        if not mode.startswith("100") or int(size) > limit:
            raise HubcoreError(
                f"{path}: is not a regular file of at most {limit:,} bytes in the base. Make it one."
            )
        return self._blob(blob, path)

    def edits(self, head: str = "HEAD", *, whole_repository: bool = False) -> dict[str, Edit]:
        """From where ``head`` left the base to ``head``. A rename is a removal and an addition."""
        return self._diff("--no-relative" if whole_repository else "--relative", self._fork(head), head)

    def committed_changes(self) -> dict[str, Change]:
        return {path: edit.change for path, edit in self.edits().items()}

    def changes(self) -> dict[str, Change]:
        """From where the branch left the base to the working tree, untracked files included."""
        committed = self.edits()
        untracked = git.answer(self.root, "ls-files", "--others", "--exclude-standard", "-z").split(b"\0")
        changes: dict[str, Change] = {os.fsdecode(path): "added" for path in untracked if path}
        # git converts the working tree before it compares, which can both hide a change and invent one.
        changes |= {path: "modified" for path, edit in committed.items() if edit.change == "modified"}
        for path, edit in self._diff("--relative", self._fork("HEAD")).items():
            if path in committed or not self._only_converted(path, edit):
                changes[path] = edit.change
        return dict(sorted(changes.items()))

    def _fork(self, head: str) -> str:
        unrelated = f"{head} shares no commit with the base. {git.FETCH_HISTORY}"
        return git.line(self.root, "merge-base", self.commit, head, otherwise=unrelated)

    def _diff(self, *arguments: str) -> dict[str, Edit]:
        options = ("--raw", "--no-abbrev", "--no-renames", "--no-ext-diff", "--ignore-submodules=none", "-z")
        fields = git.answer(self.root, "diff", *options, *arguments, "--").split(b"\0")
        return {
            os.fsdecode(path): Edit(*record.decode().removeprefix(":").split())
            for record, path in zip(fields[::2], fields[1::2], strict=False)
        }

    def _only_converted(self, path: str, edit: Edit) -> bool:
        """Whether a file that no commit touched differs from the base in its line endings at most."""
        file = self.root / path
        if edit.old_mode != edit.new_mode or not edit.new_mode.startswith("100"):
            return False
        if not file.is_file() or file.stat().st_size > MAX_FILE_BYTES:
            return False
        stored = self._blob(edit.old_blob, path)
        return file.read_bytes().replace(b"\r\n", b"\n") == stored.replace(b"\r\n", b"\n")

    def _blob(self, blob: str, path: str) -> bytes:
        unreadable = f"{path} cannot be read from the base."
        return git.answer(self.root, "cat-file", "blob", blob, otherwise=unreadable)
