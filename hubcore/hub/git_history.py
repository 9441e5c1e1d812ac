"""Read a hub's past from git: when its files arrived, and what they held before."""

import datetime as dt
import itertools
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from hubcore.hub.git import Blob, Git, repository_of
from hubcore.hub.hub import Hub
from hubcore.hub.rounds import DAY

HOW_TO_DEEPEN = "Deepen it with `git fetch --unshallow`; in GitHub Actions, use fetch-depth: 0."
MAIN_BRANCHES = ("main", "master")
REWRITTEN_AFTER = dt.timedelta(days=3)
# Git records the direction of a merge only in the subject that it proposes, and never translates that.
_MERGE = re.compile(
    r"Merge (?:branch '(?:[^':]+:)?|remote-tracking branch '(?:refs/remotes/)?(?:origin|upstream)/)"
    r"(?P<branch>[^']+)'(?: of (?P<address>.+?))?(?: into (?P<into>\S+))?"
)
_USUAL_SUBJECTS = ("Merge branch '", "Merge remote-tracking branch '", "Merge pull request #")
_GITHUB = "noreply@github.com"  # the committer of what is merged on its site


class Commit(NamedTuple):
    id: str
    parent: str  # the commit before it on the hub's own line; empty for the first
    moment: dt.datetime  # when it was committed, which for a rebased or squashed change is when it was merged
    authored: dt.datetime


class _FileVersion(NamedTuple):
    """What a commit made of one file. ``blob`` is None if it removed the file."""

    position: int  # of the commit in the line
    blob: str | None


class Arrival(NamedTuple):
    """When a file came. If not ``exact``, it was there when the history begins, so it may be older."""

    moment: dt.datetime
    exact: bool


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
    def _changes(self) -> dict[str, list[_FileVersion]]:
        changes: dict[str, list[_FileVersion]] = {}
        for position, edits in self._edits.items():
            for path, (_, blob) in edits.items():
                changes.setdefault(path, []).append(_FileVersion(position, blob))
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
                renames = self._git.ask("diff-tree", *options, commit.parent, commit.id)
                fields = os.fsdecode(renames).split("\0")
                yield from (was for was, now in zip(fields[1::3], fields[2::3], strict=True) if now == path)


def history_of(hub: Hub, path: str) -> History | None:
    """Return the history of the repository that holds a path; None if git does not track the hub."""

    def read() -> History | None:
        if (head := git.commit_of("HEAD")) is None:
            return None
        ours = [hub.root / "hub-config", hub.root / path] if hub.root.is_relative_to(git.folder) else []
        if not git.ask("ls-tree", head, "--", *map(str, ours)):
            return None
        return hub.remember_read(("git history", top), lambda: History(git, head, hub.root))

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
