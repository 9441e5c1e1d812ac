"""A hub on disk: its config, its settings and the list of its submissions."""

import copy
import datetime as dt
import logging
import os
import re
import time
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

from hubcore.errors import HubcoreError, Message, NotApplicable, Transcript, log, recording
from hubcore.hub.config.parser import parse_config
from hubcore.hub.config.roles import Roles, find_roles
from hubcore.hub.config.settings import SETTINGS_FILE, Settings, parse_settings
from hubcore.hub.config.tasks import HubConfig, Target
from hubcore.hub.inferred import Inferences, InferredSetting, OpenQuestion
from hubcore.hub.layout import SCRATCH_DIR, SubmissionFile, cannot_list, list_submissions
from hubcore.hub.rounds import Moment, Rounds, in_zone, parse_moment
from hubcore.tables.documents import first_comment_line, parse_json
from hubcore.tables.files import (
    MAX_CONFIG_BYTES,
    MAX_FILE_BYTES,
    MAX_YAML_BYTES,
    cannot_read,
    inside,
    read_bytes,
)

T = TypeVar("T")
_Memory = dict[Hashable, tuple[Any, Transcript]]  # each value, with the warnings that came with it


@dataclass
class _Reads:
    """What a hub has read. The hubs that are made from it with other settings share this."""

    lasting: _Memory = field(default_factory=dict)
    brief: _Memory | None = None


class Hub:
    """A hub's files, read when they are first needed. It remembers all but the list of submissions.

    Its config and settings never change: the ``with_`` methods return another hub.
    With ``at``, it shows the data and the rounds as they stood at that time.
    """

    has_history = True  # whether git and the files' times can tell when things happened

    def __init__(self, root: str | os.PathLike[str], at: Moment | None = None) -> None:
        self.root = Path(root).resolve()
        if not (self.root / "hub-config").is_dir():
            cause = "has no hub-config folder" if self.root.is_dir() else "is not a folder"
            raise HubcoreError(
                f"{self.root} is not a hub: it {cause}. Point --hub at a hub, or start one "
                "with `hubcore init`."
            )
        self.opened = time.time()  # what it remembers of a file that changed later may be out of date
        self._remembered: _Memory = {}
        self._reads = _Reads()
        self.inferences = Inferences()
        self.shown: set[str] = set()  # the warnings that were given once
        self.unsaved: frozenset[SubmissionFile] = frozenset()  # submissions that a caller gave as a table
        self.at = None if at is None else in_zone(parse_moment(at), self.config.timezone)

    def __setattr__(self, name: str, value: object) -> None:
        if name in ("config", "stated", "settings"):
            raise AttributeError(
                f"A hub's {name} cannot be changed. Make another hub with its with_ methods."
            )
        super().__setattr__(name, value)

    def with_inferences(self, inferences: Inferences) -> "Hub":
        """Return the hub with other inferred settings and questions."""
        known = self.inferences
        if (inferences.settings, inferences.questions) == (known.settings, known.questions):
            return self._copy(inferences=inferences)
        return self._copy("settings", "rounds", inferences=inferences, _remembered={})

    def with_settings(self, stated: Settings) -> "Hub":
        """Return the hub as if ``hubcore.yml`` had these settings, with nothing inferred."""
        fresh = {"inferences": Inferences(), "_remembered": {}, "_reads": _Reads()}
        return self._copy("settings", "rounds", "roles", stated=stated, **fresh)

    def with_config(self, config: HubConfig) -> "Hub":
        """Return the hub as if its files gave this config."""
        return self._copy("rounds", "roles", config=config, _remembered={}, _reads=_Reads())

    def with_unsaved(self, files: Iterable[SubmissionFile]) -> "Hub":
        """Return the hub with a caller's forecasts among its submissions."""
        return self._copy(unsaved=frozenset(files), _remembered={}, _reads=_Reads(self._reads.lasting))

    def reopened(self, at: Moment | None = None) -> "Hub":
        """Return a hub that reads the files afresh, and keeps what was inferred and said."""
        return self._afresh(at or self.at)._copy(inferences=self.inferences, shown=self.shown)

    def _afresh(self, at: Moment | None) -> "Hub":
        return Hub(self.root, at)

    def _copy(self, *outdated: str, **changes: object) -> "Hub":
        hub = copy.copy(self)
        for name in outdated:
            vars(hub).pop(name, None)
        vars(hub).update(changes)
        return hub

    @cached_property
    def now(self) -> dt.datetime:
        """The time in the hub's time zone. It stays the same through a run."""
        return self.at or in_zone(parse_moment("now"), self.config.timezone)

    @property
    def today(self) -> dt.date:
        return self.now.date()

    @cached_property
    def rounds(self) -> Rounds:
        """The round calendar."""
        return Rounds(self.config, self.settings, self.now)

    def path(self, relative: str | Path) -> Path:
        """Return a path of the hub; an error if it leads outside.

        Open each file by this path, also one that a glob found: a hub in a bucket downloads it here.
        """
        return inside(self.root, relative)

    def fetch(self, paths: Iterable[str | Path]) -> None:
        """Announce files that are about to be read, so that a hub in a bucket downloads them together."""

    def names_in(self, folder: str) -> list[str]:
        """List a folder in order; nothing if it is absent. Unlike a glob, this fails if it cannot be read."""
        try:
            return sorted(os.listdir(self.path(folder)))  # noqa: PTH208
        except (FileNotFoundError, NotADirectoryError):
            return []
        except OSError as error:
            raise cannot_list(folder, error) from error

    def file_states(self) -> dict[str, tuple[int, ...]]:
        """Return the size and times of each file and link, apart from git's and installed packages."""
        found: dict[str, tuple[int, ...]] = {}
        folders = [""]
        while folders:
            folder = folders.pop()
            try:
                with os.scandir(self.root / folder) as entries:
                    listed = {folder + entry.name: entry for entry in entries}
                if folder and f"{folder}pyvenv.cfg" in listed:
                    continue
                for path, entry in listed.items():
                    if not entry.is_dir(follow_symlinks=False):
                        status = entry.stat(follow_symlinks=False)
                        found[path] = (status.st_size, status.st_mtime_ns, status.st_ctime_ns)
                    elif path not in (".git", "node_modules", SCRATCH_DIR):
                        folders.append(f"{path}/")
            except OSError:
                found[folder] = ()
        return found

    def size_of(self, relative: str) -> int:
        """Return a file's size in bytes, without downloading it."""
        try:
            return self.path(relative).stat().st_size
        except OSError as error:
            raise cannot_read(relative, error) from error

    def folder_to_validate(self, paths: Iterable[str]) -> Path:
        """Return a folder that has these paths as they were submitted, and all that checking them needs."""
        return self.root

    def require_clone(self, purpose: str) -> None:
        """Raise if the hub is in a bucket. ``purpose`` names what needs a folder, such as ``forecast``."""

    def read(self, relative: str, limit: int = MAX_FILE_BYTES) -> bytes:
        return read_bytes(self.path(relative), limit, name=relative)

    def read_json(self, relative: str) -> Any:
        data = self.read(relative, MAX_CONFIG_BYTES)
        document = parse_json(data, relative)
        if line := first_comment_line(data):
            self.warn_once(
                f"{relative}:{line}: has a comment. hubcore and R skip it, but other readers fail."
            )
        return document

    def remember(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Compute a value once for these settings."""
        return self._recall(self._remembered, key, compute)

    def remember_read(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Compute a value once, whatever the settings. The key must hold every setting that it uses."""
        return self._recall(self._reads.lasting, key, compute)

    @contextmanager
    def unchanging(self) -> Iterator[None]:
        """Promise that the block writes no submission, metadata or record, so that each is read once."""
        outer = self._reads.brief
        self._reads.brief = {} if outer is None else outer
        try:
            yield
        finally:
            self._reads.brief = outer

    def remember_briefly(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Compute a value once within an ``unchanging`` block, and each time outside one."""
        return compute() if self._reads.brief is None else self._recall(self._reads.brief, key, compute)

    def _recall(self, memory: _Memory, key: Hashable, compute: Callable[[], T]) -> T:
        if key not in memory:
            with recording() as transcript:
                memory[key] = compute(), transcript
        else:
            memory[key][1].reuse()
        return memory[key][0]

    def warn_once(self, message: str) -> None:
        log.show(Message(logging.WARNING, message, once_per_hub=True), self.shown)

    @cached_property
    def config(self) -> HubConfig:
        return self.read_config()

    def read_config(self) -> HubConfig:
        """Return ``config``, and add its warnings to any transcript that is being recorded."""
        return self.remember_read("config", self._parse_config)

    def _parse_config(self) -> HubConfig:
        admin, tasks, target_data = (f"hub-config/{name}.json" for name in ("admin", "tasks", "target-data"))
        return parse_config(
            self.read_json(admin) if self.path(admin).exists() else {},
            self.read_json(tasks),
            self.read_json(target_data) if self.path(target_data).exists() else None,
        )

    @cached_property
    def stated(self) -> Settings:
        """The settings that ``hubcore.yml`` gives."""
        if not self.path(SETTINGS_FILE).exists():
            return Settings()
        return parse_settings(self.read(SETTINGS_FILE, MAX_YAML_BYTES))

    @cached_property
    def settings(self) -> Settings:
        """The stated settings, and the inferred ones where those are silent."""
        return self.inferences.complete(self.stated)

    @property
    def assumptions(self) -> list[InferredSetting]:
        """The inferred settings that nothing could test."""
        return [setting for setting in self.inferences.settings if setting.assumed and setting.summary]

    def require(self, *key: str) -> None:
        """Raise ``OpenQuestion`` if a setting at, above or below this key is left open."""
        if questions := [question for question in self.inferences.questions if question.concerns(key)]:
            raise OpenQuestion.of(questions)

    @cached_property
    def roles(self) -> Roles:
        return find_roles(self.config, self.stated)

    def time_unit(self, target: Target) -> str | None:
        """Return the unit of a target's horizons, such as ``week``."""
        return self.stated.time_unit or target.time_unit

    def days_per_step(self, target: Target) -> int | None:
        """Return the length of one horizon, or None unless that is a day or a week."""
        return {"day": 1, "week": 7}.get(self.time_unit(target) or "")

    def step_days(self, target: Target) -> int:
        """Return the length of one horizon, for a target that must step by day or week."""
        if (days := self.days_per_step(target)) is None:
            unit = self.time_unit(target)
            raise NotApplicable(
                f"The target {target.id!r} has {f'the time unit {unit!r}' if unit else 'no time unit'}, and "
                "forecasters step by day or week. Its submissions can still be combined and scored. If its "
                f"steps are days or weeks, set time_unit in {SETTINGS_FILE}."
            )
        return days

    def submissions(self) -> list[SubmissionFile]:
        """Return every submission, by round and model. Files that cannot be one are named in a warning."""
        return list(self.remember_briefly("submissions", self._list_submissions))

    def _list_submissions(self) -> list[SubmissionFile]:
        files, warnings = list_submissions(self.root, self.config.model_output_dir)
        for warning in warnings:
            self.warn_once(warning)
        hidden = {file.model_id for file in self.unsaved}  # so that two versions of a model are never mixed
        kept = (
            file for file in files if file.model_id not in hidden and not self._opens_later(file.round_id)
        )
        return sorted([*kept, *self.unsaved], key=lambda file: (file.round_id, file.model_id))

    def _opens_later(self, round_id: str) -> bool:
        spec = self.config.round_by_id.get(round_id) if self.at else None
        return spec is not None and spec.window(round_id)[0] > self.today


HubLike = Hub | str | os.PathLike[str]


def open_hub(hub: HubLike, at: Moment | None = None) -> Hub:
    """Return the hub in a folder, or at an address such as ``s3://BUCKET``."""
    if isinstance(hub, Hub):
        return hub if at in (None, hub.at) else hub.reopened(at)
    # A Path makes one slash of the two.
    if address := re.fullmatch(r"s3:(?:/+|$)(.*?)/*", os.fspath(hub).replace(os.sep, "/"), re.IGNORECASE):
        from hubcore.hub.remote import open_bucket

        return open_bucket(address[1], at)
    return Hub(hub, at)
