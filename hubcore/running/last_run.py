"""What the last ``run`` said and gave, which holds for as long as nothing that it saw has changed."""

import base64
import os
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
import pyarrow as pa

from hubcore.cache import CacheEntry, file_digests, store
from hubcore.errors import HubcoreError, Transcript
from hubcore.hub.git import git_state
from hubcore.hub.hub import Hub
from hubcore.hub.layout import SCRATCH_DIR
from hubcore.plugin.fingerprint import plugin_digest
from hubcore.plugin.registry import registry
from hubcore.tables.buffers import table_bytes, table_from


class LastRun:
    """``arguments`` are those of the run that decide its result."""

    def __init__(self, hub: Hub, *arguments: object) -> None:
        self._hub = hub
        self._usable = bool(store().limit) and all(entry.package for entry in registry().entries)
        self._key = (
            str(hub.root),
            arguments,
            hub.today,
            hub.at,
            [plugin_digest(entry.plugin) for entry in registry().entries if self._usable],
            registry().broken,
            git_state(hub, "target-data", "model-output"),
        )
        self._files = _listing(hub) if self._usable else {}

    def _entry(self, files: Mapping[str, object]) -> CacheEntry[Any]:
        contents = [(path, self._digest(path)) for path in sorted(files)]
        file_digests(self._hub.root).save()
        return CacheEntry("run", (self._key, contents))

    def recall(self) -> dict[str, Any] | None:
        """The fields that were kept, after saying again what that run said."""
        entry = self._entry(self._files).get(self._hub.shown) if self._usable else None
        return entry and entry["plain"] | {name: _unpacked(text) for name, text in entry["tables"].items()}

    def keep(self, fields: Mapping[str, Any], written: Sequence[str], transcript: Transcript) -> None:
        """Keep tables and plain values, unless a path has changed that starts with none of ``written``."""
        if not self._usable:
            return
        files = _listing(self._hub)
        if not all(path.startswith(tuple(written)) for path, _ in files.items() ^ self._files.items()):
            return
        tables = {name: _packed(value) for name, value in fields.items() if isinstance(value, pd.DataFrame)}
        plain = {name: value for name, value in fields.items() if name not in tables}
        self._entry(files).put({"tables": tables, "plain": plain}, transcript)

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
