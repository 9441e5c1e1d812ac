"""A pull request as git shows it, the checks on what it does to a file, and who may make it."""

import datetime as dt
import os
import posixpath
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from hubcore.errors import HubcoreError, Refusal, listing
from hubcore.hub.config.sections import Severity
from hubcore.hub.git import Change, Edit, Git, repository_of, with_unix_line_ends
from hubcore.hub.layout import METADATA_DIR, name_of
from hubcore.plugin.evaluation_kinds import Finding
from hubcore.tables.documents import Yaml11Loader, parse_yaml
from hubcore.tables.files import MAX_FILE_BYTES, MAX_YAML_BYTES
from hubcore.validation.file_checks import in_time, outside_window
from hubcore.validation.findings import Checklist
from hubcore.validation.metadata import METADATA_SUFFIXES
from hubcore.validation.paths import Tree
from hubcore.validation.rules import Rules, is_below_hub

FETCH_HISTORY = "Fetch the base with its history; in GitHub Actions, check out with fetch-depth: 0."
KEY = "designated_github_users"


def known_commit(root: Path, ref: str) -> str:
    """Return the commit that a ref names; an error if there is none."""
    if repository_of(root) is None:
        raise HubcoreError(f"--since: {root} is not in a git repository. Leave it out, or work in a clone.")
    if (commit := Git(root).commit_of(ref)) is None:
        raise HubcoreError(f"--since: git knows no commit {ref!r}. {FETCH_HISTORY}")
    return commit


@dataclass(frozen=True)
class Base:
    """The commit that a pull request would be merged into."""

    root: Path
    commit: str

    @classmethod
    def at(cls, root: Path, ref: str) -> "Base":
        commit = known_commit(root, ref)
        if not Git(root).ask("ls-tree", commit, "--", "hub-config"):
            raise HubcoreError(
                f"--since: {ref} has no hub-config in this folder, so it has no rules to judge by. "
                "Until the hub is merged, check all of it, without --since."
            )
        return cls(root, commit)

    def read(self, path: str, limit: int) -> bytes | None:
        if not is_below_hub(path):
            raise HubcoreError(f"{path}: leads outside the hub. Put the file itself inside the hub.")
        arguments = ("ls-tree", "-l", self.commit, "--", posixpath.normpath(path))
        listed = Git(self.root).line(*arguments)
        if not listed:
            return None
        mode, _, blob, size = listed.split()[:4]
        if not mode.startswith("100") or int(size) > limit:
            raise HubcoreError(
                f"{path}: is not a regular file of at most {limit:,} bytes in the base. Make it one."
            )
        return Git(self.root).read(blob, path)

    def edits(self, head: str = "HEAD", *, whole_repository: bool = False) -> dict[str, Edit]:
        """Return the edits since ``head`` left the base. A rename is a removal and an addition."""
        return Git(self.root).diff(self._fork(head), head, whole_repository=whole_repository)

    def committed_changes(self) -> dict[str, Change]:
        return {path: edit.change for path, edit in self.edits().items()}

    def changes(self) -> dict[str, Change]:
        """Return the working tree's changes since the branch left the base, untracked files included."""
        committed = self.edits()
        untracked = Git(self.root).ask("ls-files", "--others", "--exclude-standard", "-z").split(b"\0")
        changes: dict[str, Change] = {os.fsdecode(path): "added" for path in untracked if path}
        # git converts the working tree before it compares, which can both hide a change and invent one.
        changes |= {path: "modified" for path, edit in committed.items() if edit.change == "modified"}
        for path, edit in Git(self.root).diff(self._fork("HEAD")).items():
            if path in committed or not self._only_converted(path, edit):
                changes[path] = edit.change
        return dict(sorted(changes.items()))

    def _fork(self, head: str) -> str:
        unrelated = f"--since: {head} shares no commit with the base. {FETCH_HISTORY}"
        return Git(self.root).line("merge-base", self.commit, head, otherwise=unrelated)

    def _only_converted(self, path: str, edit: Edit) -> bool:
        """Tell whether a file that no commit touched differs from the base in its line endings at most."""
        file = self.root / path
        if edit.old_mode != edit.new_mode or not edit.new_mode.startswith("100"):
            return False
        if not file.is_file() or file.stat().st_size > MAX_FILE_BYTES:
            return False
        stored = Git(self.root).ask("cat-file", "blob", edit.old_blob)
        return with_unix_line_ends(file.read_bytes()) == with_unix_line_ends(stored)


@dataclass(frozen=True)
class PullRequest:
    """A request's changes. ``seen_at`` has, for each path, the earlier times at which it held that change."""

    base: Base
    changes: Mapping[str, Change]
    author: str | None = None
    seen_at: Mapping[str, Sequence[dt.datetime]] = field(default_factory=dict)

    def submitted_at(self, rules: Rules, tree: Tree, path: str, now: dt.datetime) -> dt.datetime:
        """Return a time within the file's window at which the request already held it, or else now."""
        for moment in self.seen_at.get(path, ()):
            with suppress(HubcoreError):  # submission_time says why the window is unknown
                if not any(in_time(rules, name_of(path), moment, path, lambda: tree.read(path))):
                    return moment
        return now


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


def may_submit(rules: Rules, path: str, author: str) -> Iterator[Finding]:
    """Check that the author may submit for the model of a file's folder, and for that of its name."""
    models = [path.removeprefix(f"{rules.output_dir}/").partition("/")[0]]
    if name := name_of(path):
        models.append(name.model_id)
    for model_id in dict.fromkeys(models):
        accounts = _designated(rules, model_id)
        if accounts is None:
            yield Finding(
                f"The base has no metadata for {model_id}, so nobody is designated to submit for it.",
                f"Have a maintainer merge {METADATA_DIR}/{model_id}.yml, with {KEY}, first.",
            )
        else:
            yield from _among(author, accounts, model_id)


def may_describe(rules: Rules, path: str, author: str) -> Iterator[Finding]:
    """Check that the account may change a metadata file."""
    model_id = posixpath.splitext(posixpath.basename(path))[0]
    accounts = _designated(rules, model_id)
    if accounts is None:
        raise Refusal("The model is new, so a maintainer has to merge it.")
    yield from _among(author, accounts, model_id)


def _designated(rules: Rules, model_id: str) -> list[str] | None:
    """Return the accounts that the base's metadata names; None if the model has no metadata."""
    for extension in METADATA_SUFFIXES:
        path = f"{METADATA_DIR}/{model_id}{extension}"
        if (data := rules.source(path, MAX_YAML_BYTES)) is not None:
            document = parse_yaml(data, path, Yaml11Loader)
            accounts = document.get(KEY) if isinstance(document, dict) else None
            listed = accounts if isinstance(accounts, list) else [accounts]
            # YAML reads a bare `no` as False, which is not the account "False".
            return [str(account) for account in listed if type(account) in (str, int)]
    return None


def _among(author: str, accounts: list[str], model_id: str) -> Iterator[Finding]:
    if _login(author) not in map(_login, accounts):
        named = listing(accounts) or "it has none"
        yield Finding(
            f"{author} is not among the {KEY} of {model_id} in the base: {named}.",
            "Submit from a designated account, or have a maintainer add this one to the model's metadata.",
        )


def _login(account: str) -> str:
    """Return an account's name in lower case, as GitHub ignores its case."""
    return account.strip().removeprefix("@").lower()
