"""Ask git about a hub's past: when its files arrived, and what they held before.

None or an empty answer means that git has nothing. If git cannot answer, that is a ``ReadFailure``.
"""

import datetime as dt
import hashlib
import io
import itertools
import os
import re
import subprocess
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from hubcore.errors import HubcoreError, ReadFailure
from hubcore.hub.hub import Hub
from hubcore.hub.rounds import DAY
from hubcore.tables.files import MAX_FILE_BYTES

HOW_TO_DEEPEN = "Deepen it with `git fetch --unshallow`; in GitHub Actions, use fetch-depth: 0."
MAIN_BRANCHES = ("main", "master")
REWRITTEN_AFTER = dt.timedelta(days=3)

_OPTIONS = ("-c", "core.fsmonitor=false", "-c", f"core.hooksPath={os.devnull}", "--literal-pathspecs")
_LFS_POINTER = re.compile(rb"version https://git-lfs\S+\r?\noid sha256:([0-9a-f]{64})\r?\nsize (\d+)\s*")
# Git records the direction of a merge only in the subject that it proposes, and never translates that.
_MERGE = re.compile(
    r"Merge (?:branch '(?:[^':]+:)?|remote-tracking branch '(?:refs/remotes/)?(?:origin|upstream)/)"
    r"(?P<branch>[^']+)'(?: of (?P<address>.+?))?(?: into (?P<into>\S+))?"
)
_USUAL_SUBJECTS = ("Merge branch '", "Merge remote-tracking branch '", "Merge pull request #")
_GITHUB = "noreply@github.com"  # the committer of what is merged on its site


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
        stream, found = (
            io.BytesIO(self.ask("cat-file", "--batch", given="\n".join([*small, ""]).encode())),
            {},
        )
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


class Commit(NamedTuple):
    id: str
    parent: str  # the commit before it on the hub's own line; empty for the first
    moment: dt.datetime  # when it was committed, which for a rebased or squashed change is when it was merged
    authored: dt.datetime


class _Change(NamedTuple):
    """What a commit made of one file. ``blob`` is None if it removed the file."""

    position: int  # of the commit in the line
    blob: str | None


class Arrival(NamedTuple):
    """When a file came. If not ``exact``, it was there when the history begins, so it may be older."""

    moment: dt.datetime
    exact: bool


class Blob(NamedTuple):
    """One version of a file."""

    git: Git
    id: str
    file: str

    def read(self) -> bytes:
        return self.git.read(self.id, self.file)


class Release(NamedTuple):
    """A commit that changed a source's files, and those of them that it has."""

    commit: Commit
    blobs: list[Blob]


class History:
    """The hub's own line of commits, oldest first. Its queries take paths from the hub's folder."""

    def __init__(self, git: Git, head: str, root: Path) -> None:
        self._git, self._root = git, root
        self._prefixes: dict[str, str] = {}
        self._listed: dict[str, list[str]] = {}
        self.shallow = git.is_shallow()
        self.commits = _own_line(git, head)

    def arrival(self, file: str) -> Arrival | None:
        """Return when a submission first arrived, in any format or under a former name."""
        folder, _, name = file.rpartition("/")
        return self._arrivals.get(_without_extensions(f"{self._prefix(folder)}{name}"))

    def files_at(self, folder: str, moment: dt.datetime) -> dict[str, Blob] | None:
        """Return the files below a folder as they were at a moment; None if the hub was not yet in git."""
        prefix, found = self._prefix(folder), {}
        if self.commits[self._hub_added].moment > moment:
            return None
        for path in self._below(prefix):
            blob = None
            for change in self._changes[path]:
                if self.commits[change.position].moment > moment:
                    break
                blob = change.blob
            if blob:
                file = f"{folder}/{path.removeprefix(prefix)}"
                found[file] = Blob(self._git, blob, file)
        return found

    def versions(self, files: Sequence[str]) -> Iterator[Release]:
        """Yield each commit that changed the files, with those that it has, former names included."""
        paths = [self._in_repository(os.path.realpath(self._root / file)) for file in files]
        for path in paths:  # which grows, so a file that was moved twice is followed
            paths += [name for name in self._former_names(path) if name not in paths]
        changes: dict[int, dict[str, str | None]] = {}
        for path in paths:
            for position, blob in self._changes.get(path, ()):
                changes.setdefault(position, {})[path] = blob
        blobs: dict[str, str | None] = dict.fromkeys(paths)
        names = {path: self._in_hub(path) for path in paths}
        latest = dt.datetime.min.replace(tzinfo=dt.UTC)
        for position in sorted(changes):
            blobs |= changes[position]
            latest = max(latest, self.commits[position].moment)  # whatever its clock said, it came later
            present = [Blob(self._git, blob, names[path]) for path, blob in blobs.items() if blob]
            yield Release(self.commits[position]._replace(moment=latest), present)

    def _in_repository(self, path: str) -> str:
        return os.path.relpath(self._root / path, self._git.folder).replace(os.sep, "/")

    def _prefix(self, folder: str) -> str:
        if folder not in self._prefixes:
            self._prefixes[folder] = f"{self._in_repository(folder)}/".removeprefix("./")
        return self._prefixes[folder]

    def _in_hub(self, path: str) -> str:
        """Return a path from the hub's folder, or as it is if it dates from before the hub was moved."""
        full = self._git.folder / path
        return full.relative_to(self._root).as_posix() if full.is_relative_to(self._root) else path

    def _below(self, prefix: str) -> list[str]:
        if prefix not in self._listed:
            self._listed[prefix] = [path for path in self._changes if path.startswith(prefix)]
        return self._listed[prefix]

    @cached_property
    def _edits(self) -> dict[int, dict[str, tuple[str | None, str | None]]]:
        """For each commit, the blob of each file before and after. Reads no file, which git might fetch."""
        pairs = "".join(f"{commit.id} {commit.parent}".strip() + "\n" for commit in self.commits)
        options = ("--stdin", "-r", "--root", "--raw", "--no-abbrev", "--no-renames", "-z")
        fields = iter(os.fsdecode(self._git.ask("diff-tree", *options, given=pairs.encode())).split("\0"))
        positions = {commit.id: position for position, commit in enumerate(self.commits)}
        edits: dict[int, dict[str, tuple[str | None, str | None]]] = {}
        for field in filter(None, fields):
            if not field.startswith(":"):
                of_commit = edits[positions[field]] = {}
                continue
            old_mode, new_mode, old, new, _ = field[1:].split()
            is_file = old_mode.startswith("100"), new_mode.startswith("100")
            of_commit[next(fields)] = old if is_file[0] else None, new if is_file[1] else None
        return edits

    @cached_property
    def _changes(self) -> dict[str, list[_Change]]:
        changes: dict[str, list[_Change]] = {}
        for position, edits in self._edits.items():
            for path, (_, blob) in edits.items():
                changes.setdefault(path, []).append(_Change(position, blob))
        return changes

    @cached_property
    def _hub_added(self) -> int:
        """The position of the commit that put the hub where it is."""
        tasks = self._in_repository("hub-config/tasks.json")
        return next((position for position, edits in self._edits.items() if tasks in edits), 0)

    @cached_property
    def _arrivals(self) -> dict[str, Arrival]:
        arrivals: dict[str, Arrival] = {}
        for position, edits in self._edits.items():
            arrival = Arrival(self.commits[position].moment, exact=position not in (0, self._hub_added))
            removed = {old: _without_extensions(path) for path, (old, new) in edits.items() if not new}
            for path, (old, new) in edits.items():
                if new and not old:
                    arrivals.setdefault(
                        _without_extensions(path), arrivals.get(removed.get(new, ""), arrival)
                    )
        return arrivals

    def _former_names(self, path: str) -> Iterator[str]:
        """Yield the paths from which a file was moved, as when a season went into an archive."""
        for position, _ in self._changes.get(path, ()):
            edits, commit = self._edits[position], self.commits[position]
            old, blob = edits[path]
            removed = {name: was for name, (was, now) in edits.items() if was and not now} if not old else {}
            if same := [name for name, was in removed.items() if was == blob]:
                yield min(same, key=lambda name: Path(name).name != Path(path).name)
            elif removed:  # it may have been moved and updated at once
                options = ("-r", "--find-renames", "--diff-filter=R", "--name-status", "-z")
                fields = os.fsdecode(self._git.ask("diff-tree", *options, commit.parent, commit.id)).split(
                    "\0"
                )
                yield from (was for was, now in zip(fields[1::3], fields[2::3], strict=True) if now == path)


def history_of(hub: Hub, path: str) -> History | None:
    """Return the history of the repository that holds a path; None if git does not track the hub."""

    def read() -> History | None:
        if (head := git.commit_of("HEAD")) is None:
            return None
        ours = [hub.root / "hub-config", hub.root / path] if hub.root.is_relative_to(git.folder) else []
        is_tracked = git.ask("ls-tree", head, "--", *map(str, ours))
        return (
            hub.remember_read(("git history", top), lambda: History(git, head, hub.root))
            if is_tracked
            else None
        )

    if not hub.has_history:
        return None
    if (top := hub.remember_read(("repository", path), lambda: repository_of(hub.path(path)))) is None:
        return None
    git = Git(top)
    return hub.remember_read(("history of", path), read)


def is_shallow(hub: Hub, path: str) -> bool:
    """Tell whether this clone lacks the earlier history of a path."""
    return (history := history_of(hub, path)) is not None and history.shallow


def git_releases(hub: Hub, files: Sequence[str]) -> dict[dt.date, Release]:
    """Return the files' last version of each day on which they changed, oldest first.

    The last counts because a broken release is often mended within minutes. Nothing after ``--at`` does.
    """
    if (history := history_of(hub, files[0])) is None:
        return {}
    releases = [one for one in history.versions(files) if hub.at is None or one.commit.moment <= hub.at]
    by_day = {hub.rounds.release_day(release.commit.moment): release for release in releases}
    rewritten = [
        earlier.commit
        for earlier, later in itertools.pairwise(releases)
        if later.commit.moment - earlier.commit.moment < DAY
        and later.commit.authored - earlier.commit.authored > REWRITTEN_AFTER
        and earlier.commit.moment - earlier.commit.authored > REWRITTEN_AFTER
    ]
    if rewritten:
        hub.warn_once(
            f"{files[0]}: {len(rewritten)} of its versions were rebased on {rewritten[-1].moment:%Y-%m-%d}, "
            "and count as published only then. If they were public before, restore their dates with "
            "`git rebase --committer-date-is-author-date`."
        )
    return by_day


def modified_at(hub: Hub, file: str) -> dt.datetime:
    """Return when a file was last written, which is the only evidence of what has not been committed."""
    if not hub.has_history:  # all that is known is that the file is there now
        return hub.now
    return hub.rounds.local(dt.datetime.fromtimestamp(hub.path(file).stat().st_mtime, dt.UTC))


def git_state(hub: Hub, *folders: str) -> list[tuple[str | None, bool]]:
    """Return, for a cache key, the commit and depth of the repositories that hold the hub's folders."""
    tops = {repository_of(hub.root / folder) for folder in (".", *folders)}
    return [(git.commit_of("HEAD"), git.is_shallow()) for git in map(Git, sorted(filter(None, tops)))]


class _LogEntry(NamedTuple):
    parents: list[str]
    committer: str
    committed: dt.datetime
    authored: dt.datetime
    subject: str


def _own_line(git: Git, head: str) -> list[Commit]:
    """Follow first parents, so that a pull request arrives when it is merged, whatever its own dates.

    A merge made by ``git pull`` has them the other way round: the hub is its second parent.
    """
    options = ("--no-show-signature", "--encoding=UTF-8", "-z", "--format=%H%n%P%n%ce%n%ct%n%at%n%s")
    log = {}
    for text in filter(None, git.ask("log", *options, head, "--").decode(errors="replace").split("\0")):
        commit, parents, committer, *times, subject = text.split("\n", 5)
        committed, authored = (dt.datetime.fromtimestamp(int(time or 0), dt.UTC) for time in times)
        log[commit] = _LogEntry(parents.split(" "), committer, committed, authored, subject)
    line, commit = [], head
    while commit:
        entry = log[commit]
        first, *others = entry.parents
        parent = others[0] if others and _merges_the_hub_in(git, entry, log) else first
        line.append(Commit(commit, parent, entry.committed, entry.authored))
        commit = parent
    return line[::-1]


def _merges_the_hub_in(git: Git, merge: _LogEntry, log: Mapping[str, _LogEntry]) -> bool:
    """Tell whether a merge's second parent is the hub's line.

    The subject decides, unless it was written by hand, or names an address that may be a team's fork.
    Then the two sides do: unpushed work is one person's, and weekly releases are the hub's.
    """
    named = _MERGE.fullmatch(merge.subject)
    names_main = named is not None and named["branch"] in (*MAIN_BRANCHES, named["into"])
    may_be_fork = named is not None and names_main and named["address"] is not None
    if merge.committer == _GITHUB or (merge.subject.startswith(_USUAL_SUBJECTS) and not may_be_fork):
        return names_main
    first_side, second_side = _sides(git, *merge.parents[:2])
    committers, commit = set(), merge.parents[0]
    while commit in first_side:
        committers.add(log[commit].committer)
        commit = log[commit].parents[0]
    ours, theirs = ([log[one] for one in side if side[one]] for side in (first_side, second_side))
    if may_be_fork:
        return bool(theirs) or not (committers - {merge.committer} or _span_a_week(ours))
    by_others = [release for release in theirs if release.committer != merge.committer]
    return committers == {merge.committer} and not ours and _span_a_week(by_others)


def _sides(git: Git, first: str, second: str) -> tuple[dict[str, bool], dict[str, bool]]:
    """Return the commits that each parent has and the other lacks, and whether they change target data."""
    options = ("--no-show-signature", "--left-right", "--name-only", "--no-renames", "--format=%x00%m%H")
    sides: dict[str, dict[str, bool]] = {"<": {}, ">": {}}
    for text in os.fsdecode(git.ask("log", *options, f"{first}...{second}", "--")).split("\0")[1:]:
        commit, _, files = text[1:].partition("\n")
        sides[text[0]][commit] = "target-data/" in files
    return sides["<"], sides[">"]


def _span_a_week(commits: Sequence[_LogEntry]) -> bool:
    moments = [commit.committed for commit in commits]
    return bool(moments) and max(moments) - min(moments) >= 6 * DAY  # one release may come a little late


def _without_extensions(path: str) -> str:
    folder, _, name = path.rpartition("/")
    return f"{folder}/{name.partition('.')[0]}"
