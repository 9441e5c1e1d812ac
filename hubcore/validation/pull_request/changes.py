"""A pull request, from git alone: the changed paths, and the hub's files as the base has them."""

import datetime as dt
import os
import posixpath
import subprocess
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from hubcore.errors import HubcoreError
from hubcore.hub.config.validation_settings import Severity
from hubcore.plugin.kinds.check import Finding
from hubcore.validation.findings.checklist import Checklist
from hubcore.validation.rules import Rules, is_below_hub
from hubcore.validation.submission.deadline import outside_window
from hubcore.validation.submission.file_name import name_of

Change = Literal["added", "modified", "removed"]
_CHANGES: dict[bytes, Change] = {b"A": "added", b"D": "removed"}
_FETCH = "Fetch the base with its history; in GitHub Actions, check out with fetch-depth: 0."


def _git(root: Path, *arguments: str) -> subprocess.CompletedProcess[bytes]:
    try:
        command = ["git", "-c", "core.fsmonitor=false", "--literal-pathspecs", *arguments]
        return subprocess.run(command, cwd=root, capture_output=True, check=False)
    except (OSError, ValueError) as error:
        raise HubcoreError(f"--since needs git, which did not start ({error}). Install it.") from error


def _answer(root: Path, *arguments: str, otherwise: str) -> bytes:
    done = _git(root, *arguments)
    if done.returncode:
        said = done.stderr.decode(errors="replace").strip()
        raise HubcoreError(f"--since: {otherwise}" + f" (git: {said})" * bool(said))
    return done.stdout


@dataclass(frozen=True)
class Base:
    """The commit that a pull request would be merged into."""

    root: Path
    commit: str

    @classmethod
    def at(cls, root: Path, ref: str) -> "Base":
        _answer(root, "rev-parse", "--git-dir", otherwise=f"{root} is not in a git repository.")
        arguments = ("rev-parse", "--verify", "--quiet", "--end-of-options", f"{ref}^{{commit}}")
        commit = (
            _answer(root, *arguments, otherwise=f"git knows no commit {ref!r}. {_FETCH}").decode().strip()
        )
        if not _answer(root, "ls-tree", commit, "--", "hub-config", otherwise="git ls-tree failed."):
            raise HubcoreError(
                f"--since: {ref} has no hub-config in this folder, so it has no rules to judge by. "
                "Until the hub is merged, check all of it, without --since."
            )
        return cls(root, commit)

    def read(self, path: str, limit: int) -> bytes | None:
        if not is_below_hub(path):
            raise HubcoreError(f"{path}: leads outside the hub. Put the file itself inside the hub.")
        listed = _answer(
            self.root,
            "ls-tree",
            "-l",
            self.commit,
            "--",
            posixpath.normpath(path),
            otherwise=f"{path} cannot be listed.",
        )
        if not listed:
            return None
        mode, _, blob, size = listed.decode(errors="replace").split()[:4]
        if not mode.startswith("100") or int(size) > limit:
            raise HubcoreError(
                f"{path}: is not a regular file of at most {limit:,} bytes in the base. Make it one."
            )
        return _answer(self.root, "cat-file", "blob", blob, otherwise=f"{path} cannot be read from the base.")

    def changes(self) -> dict[str, Change]:
        """From where the branch left the base to the working tree. A rename is a removal and an addition."""
        fork = _answer(
            self.root,
            "merge-base",
            self.commit,
            "HEAD",
            otherwise=f"HEAD shares no commit with the base. {_FETCH}",
        )
        options = (
            "--name-status",
            "--no-renames",
            "--no-ext-diff",
            "--ignore-submodules=none",
            "--relative",
            "-z",
        )
        fields = _answer(
            self.root, "diff", *options, fork.decode().strip(), "--", otherwise="git diff failed."
        ).split(b"\0")
        new = _answer(
            self.root, "ls-files", "--others", "--exclude-standard", "-z", otherwise="git ls-files failed."
        )
        changes: dict[bytes, Change] = {path: "added" for path in new.split(b"\0") if path}
        for letter, path in zip(fields[::2], fields[1::2], strict=False):
            changes[path] = _CHANGES.get(letter, "modified")
        return {os.fsdecode(path): changes[path] for path in sorted(changes)}


def check_status(checklist: Checklist, severity: Severity, findings: Iterator[Finding]) -> None:
    if severity == "message":
        checklist.check("valid_file_status", (replace(finding, warning=True) for finding in findings))
    elif severity != "none":
        checklist.check("valid_file_status", findings, severity)


def submission_status(rules: Rules, path: str, change: Change, now: dt.datetime) -> Iterator[Finding]:
    if change == "added":
        return
    name, why = name_of(path), "The hub allows no changes to submissions."
    if (
        rules.settings.validation.allow_submit_window_mods
        and name
        and name.round_id in rules.config.round_by_id
    ):
        closed = outside_window(rules, name.round_id, now)
        if closed is None:
            return
        why = closed
    yield Finding(f"An earlier submission is {change}. {why}", "Restore the file as the base branch has it.")


def removal(change: Change) -> Iterator[Finding]:
    if change == "removed":
        yield Finding("The file is removed or renamed.", "Restore it as the base branch has it.")
