"""What the last ``run`` said and gave, which holds for as long as nothing that it saw has changed."""

import base64
import logging
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import pandas as pd
import pyarrow as pa

from hubcore.cache.file_digests import file_digests
from hubcore.cache.store import cache_key, source_digest, store
from hubcore.errors import HubcoreError, log
from hubcore.hub.git import ask_git
from hubcore.hub.hub import Hub
from hubcore.hub.layout import SCRATCH_DIR
from hubcore.plugin.kinds.declaration import package_name
from hubcore.plugin.registry import registry
from hubcore.tables.buffers import table_bytes, table_from


class LastRun(logging.Handler):
    """``arguments`` are those of the run that decide its result."""

    def __init__(self, hub: Hub, *arguments: object) -> None:
        super().__init__()
        self._hub, self._messages = hub, list[tuple[int, str]]()
        plugins = sorted({(entry.package, package_name(entry.plugin)) for entry in registry().entries})
        # Nothing tells when the code of a plugin from outside a package changes.
        self._usable = bool(store().limit) and all(
            package and source_digest(name) for package, name in plugins
        )
        self._key = cache_key("last run", str(hub.root), arguments, log.getEffectiveLevel())
        self._circumstances = cache_key(
            hub.today,
            hub.at,
            [(package, source_digest(name, "*.*")) for package, name in plugins],
            registry().broken,
            ask_git(hub, "rev-parse", "--is-shallow-repository", "HEAD"),
        )
        self._files = _listing(hub) if self._usable else {}

    def recall(self) -> dict[str, Any] | None:
        """The fields that were kept, after saying again what that run said."""
        entry = store().get_json(self._key) if self._usable else None
        if entry is None or entry["circumstances"] != self._circumstances:
            return None
        if entry["files"].keys() != self._files.keys():
            return None
        if any(self._digest(path) != digest for path, digest in entry["files"].items()):
            return None
        file_digests(self._hub.root).save()
        for level, message in entry["messages"]:
            log.log(level, message)
        return entry["plain"] | {name: _unpacked(text) for name, text in entry["tables"].items()}

    @contextmanager
    def listening(self) -> Iterator[None]:
        log.addHandler(self)
        try:
            yield
        finally:
            log.removeHandler(self)

    def emit(self, record: logging.LogRecord) -> None:
        if not getattr(record, "once", False):
            self._messages.append((record.levelno, record.getMessage()))

    def keep(self, fields: Mapping[str, Any], written: Sequence[str]) -> None:
        """Keep tables and plain values, unless a path has changed that starts with none of ``written``."""
        if not self._usable:
            return
        files = _listing(self._hub)
        if not all(path.startswith(tuple(written)) for path, _ in files.items() ^ self._files.items()):
            return
        tables = {name: _packed(value) for name, value in fields.items() if isinstance(value, pd.DataFrame)}
        entry = {
            "circumstances": self._circumstances,
            "files": {path: self._digest(path) for path in files},
            "messages": self._messages,
            "tables": tables,
            "plain": {name: value for name, value in fields.items() if name not in tables},
        }
        store().put_json(self._key, entry)
        file_digests(self._hub.root).save()

    def _digest(self, path: str) -> str:
        try:
            return file_digests(self._hub.root).of(path, self._hub.read)
        except HubcoreError as error:
            return str(error)


def _listing(hub: Hub) -> dict[str, tuple[int, ...]]:
    """Each file and link with its size and times. Git's own files and installed packages feed no run."""
    found: dict[str, tuple[int, ...]] = {}
    folders = [""]
    while folders:
        folder = folders.pop()
        try:
            with os.scandir(hub.root / folder) as entries:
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


def _packed(frame: pd.DataFrame) -> list[Any]:
    return [base64.b64encode(table_bytes(pa.Table.from_pandas(frame))).decode(), frame.attrs]


def _unpacked(packed: list[Any]) -> pd.DataFrame:
    frame = table_from(base64.b64decode(packed[0])).to_pandas()
    frame.attrs = packed[1]
    return frame
