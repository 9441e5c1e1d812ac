"""Run git, and read files and changes from it. ``git_history`` builds a hub's past on this.

None or an empty answer means that git has nothing. If git cannot answer, that is a ``ReadFailure``.
"""

import hashlib
import io
import os
import re
import subprocess
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Literal, NamedTuple

from hubcore.errors import HubcoreError, ReadFailure
from hubcore.tables.files import MAX_FILE_BYTES

Change = Literal["added", "modified", "removed"]

_CHANGES: dict[str, Change] = {"A": "added", "D": "removed"}
_OPTIONS = ("-c", "core.fsmonitor=false", "-c", f"core.hooksPath={os.devnull}", "--literal-pathspecs")
_LFS_POINTER = re.compile(rb"version https://git-lfs\S+\r?\noid sha256:([0-9a-f]{64})\r?\nsize (\d+)\s*")


@dataclass(frozen=True)
class Git:
    """Runs git in a folder, with no hooks and no prompt for a password."""

    folder: Path

    def run(self, *arguments: str, given: bytes = b"") -> subprocess.CompletedProcess[bytes]:
        """Run a command whose exit status is an answer."""
        command, environment = ["git", *_OPTIONS, *arguments], os.environ | {"GIT_TERMINAL_PROMPT": "0"}
        try:
            return subprocess.run(
                command, cwd=self.folder, env=environment, input=given, capture_output=True, check=False
            )
        except (OSError, ValueError) as error:
            raise ReadFailure(
                f"git is needed to read the history of {self.folder}, and did not start ({error}). "
                "Install it."
            ) from error

    def ask(self, *arguments: str, otherwise: str = "", given: bytes = b"") -> bytes:
        """Return what a command prints. ``otherwise`` is the problem and its fix, should it fail."""
        done = self.run(*arguments, given=given)
        if done.returncode:
            raise self._failure(done, otherwise)
        return done.stdout

    def line(self, *arguments: str, otherwise: str = "") -> str:
        return os.fsdecode(self.ask(*arguments, otherwise=otherwise)).rstrip("\n")

    def commit_of(self, ref: str) -> str | None:
        """Return the commit that a ref names; None if there is no such ref, as before the first commit."""
        done = self.run("rev-parse", "--verify", "--quiet", "--end-of-options", f"{ref}^{{commit}}")
        if done.returncode and (done.returncode != 1 or done.stderr or self._names_an_object(ref)):
            raise self._failure(done)
        return done.stdout.decode().strip() or None

    def _names_an_object(self, ref: str) -> bool:
        return ref == "HEAD" and bool(self.run("rev-parse", "--verify", "--quiet", ref).stdout)

    def is_shallow(self) -> bool:
        return self.line("rev-parse", "--is-shallow-repository") == "true"

    def prefix(self) -> str:
        """Return the folder's path from the top of the repository, with a slash at the end."""
        return self.line("rev-parse", "--show-prefix")

    def diff(self, *commits: str, whole_repository: bool = False) -> dict[str, "Edit"]:
        """Return the edits from one commit to another, or to the working tree. Renames are not detected."""
        options = ("--raw", "--no-abbrev", "--no-renames", "--no-ext-diff", "--ignore-submodules=none", "-z")
        scope = "--no-relative" if whole_repository else "--relative"
        fields = self.ask("diff", *options, scope, *commits, "--").split(b"\0")
        return {
            os.fsdecode(path): Edit(*record.decode().removeprefix(":").split())
            for record, path in zip(fields[::2], fields[1::2], strict=False)
        }

    def fetch(self, commit: str) -> bool:
        """Tell whether a commit is here, or could be fetched from ``origin``."""
        if self.run("cat-file", "-e", "--end-of-options", f"{commit}^{{commit}}").returncode == 0:
            return True
        options = ("--quiet", "--no-tags", "--no-recurse-submodules", "--end-of-options")
        return self.run("fetch", *options, "origin", commit).returncode == 0

    def read(self, blob: str, name: str) -> bytes:
        """Return a version of the file ``name``, also if it is kept in Git LFS."""
        _check_size(name, int(self.ask("cat-file", "-s", blob)))
        return self._out_of_lfs(self.ask("cat-file", "blob", blob), name)

    def read_small(self, blobs: Sequence["Blob"], limit: int) -> dict[str, bytes]:
        """Return many files at once, by their blob's id. Those over ``limit`` bytes are left out."""
        names = {blob.id: blob.file for blob in blobs}
        done = self.run("cat-file", "--batch-check=%(objectsize)", given="\n".join([*names, ""]).encode())
        sizes = done.stdout.decode().splitlines()
        if done.returncode or not all(map(str.isdigit, sizes)):
            raise self._failure(done)
        small = {blob: int(size) for blob, size in zip(names, sizes, strict=True) if int(size) <= limit}
        stream = io.BytesIO(self.ask("cat-file", "--batch", given="\n".join([*small, ""]).encode()))
        found = {}
        for blob, size in small.items():
            stream.readline()
            found[blob] = self._out_of_lfs(stream.read(size + 1)[:-1], names[blob])
        return found

    def _out_of_lfs(self, data: bytes, name: str) -> bytes:
        if not (pointer := _LFS_POINTER.fullmatch(data)):
            return data
        _check_size(name, int(pointer[2]))
        key = pointer[1].decode()
        try:
            data = (self._lfs_objects / key[:2] / key[2:4] / key).read_bytes()
            cause = None if hashlib.sha256(data).hexdigest() == key else "it is damaged"
        except OSError as error:
            cause = error.strerror
        if cause:
            raise ReadFailure(
                f"{name}: an earlier version is in Git LFS, and this clone cannot read it ({cause}). "
                "Get all versions with `git lfs fetch --all`; `git lfs pull` gets only the latest."
            )
        return data

    @cached_property
    def _lfs_objects(self) -> Path:
        storage = self.line("config", "--default", "lfs", "--type", "path", "--get", "lfs.storage")
        return self.folder / self.line("rev-parse", "--git-common-dir") / storage / "objects"

    def _failure(self, done: subprocess.CompletedProcess[bytes], problem: str = "") -> ReadFailure:
        lines = dict.fromkeys(done.stderr.decode(errors="replace").splitlines())
        said = " ".join(" ".join(lines).split())[:1000]
        return ReadFailure((problem or self._diagnosis()) + f" (git: {said})" * bool(said))

    def _diagnosis(self) -> str:
        if self.run("rev-parse", "--git-dir").returncode:
            top = repository_of(self.folder) or self.folder
            return (
                f"git cannot open the repository {top}, whose history hubcore needs. If it belongs to "
                f"another user and you trust it, run `git config --global --add safe.directory {top}`. "
                "Otherwise repair it, or clone it again."
            )
        if self.run("config", "--get-regexp", r"^(remote\..*\.promisor|extensions\.partialclone)$").stdout:
            return (
                f"{self.folder} is a partial clone, and git could not fetch an earlier version of a file. "
                "Give git access to the remote, or clone without --filter; in GitHub Actions, remove "
                "`filter: blob:none` from the checkout."
            )
        return f"git could not read the history of {self.folder}. Run `git fsck`, or clone it again."


def _check_size(name: str, size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise HubcoreError(f"{name}: has over {MAX_FILE_BYTES:,} bytes.")


def with_unix_line_ends(data: bytes) -> bytes:
    """Undo what git may do to a text file on Windows."""
    return data.replace(b"\r\n", b"\n")


def repository_of(path: Path) -> Path | None:
    """Return the top of the repository, worktree or submodule that holds a path, without running git."""
    for folder in (path, *path.parents):
        mark = folder / ".git"
        if os.path.isfile(mark) or (os.path.isdir(mark) and not _is_empty(mark)):  # noqa: PTH112, PTH113
            return folder
    return None


def _is_empty(folder: Path) -> bool:
    return os.access(folder, os.R_OK) and not any(folder.iterdir())


class Blob(NamedTuple):
    """One version of a file."""

    git: Git
    id: str
    file: str

    def read(self) -> bytes:
        return self.git.read(self.id, self.file)

    def holds(self, data: bytes) -> bool:
        """Tell whether this version has that content, line ends apart. The usual case needs no git."""
        object_id = hashlib.sha1(b"blob %d\0" % len(data) + data, usedforsecurity=False).hexdigest()
        return object_id == self.id or with_unix_line_ends(self.read()) == with_unix_line_ends(data)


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
