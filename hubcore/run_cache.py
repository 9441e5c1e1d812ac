"""Cache the result of ``run``, which holds for as long as nothing that decides it has changed."""

import base64
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
import pyarrow as pa

from hubcore.cache import CacheEntry, file_digests, store
from hubcore.errors import HubcoreError, ReadFailure, Transcript
from hubcore.hub.git_history import git_state
from hubcore.hub.hub import Hub
from hubcore.hub.rounds import is_after
from hubcore.plugin.fingerprint import all_plugins_digest, named_files
from hubcore.plugin.registry import registry
from hubcore.tables.buffers import table_bytes, table_from


class RunCache:
    """The cached result of ``run``, for a hub as it is now."""

    def __init__(self, hub: Hub, circumstances: object) -> None:
        self._hub, self._circumstances, self._files = hub, circumstances, hub.file_states()

    @classmethod
    def of(cls, hub: Hub, arguments: object) -> "RunCache | None":
        """Return None if nothing can be cached, or something that decides the result cannot be told."""
        if not (store().limit and all(entry.package for entry in registry().entries)):
            return None
        try:
            commits = git_state(hub, "target-data", hub.config.model_output_dir)
        except ReadFailure:  # the steps that need git report it
            return None
        sections = hub.stated.model_dump(include={"forecasters", "ensembles", "analyses"})
        inputs = commits, all_plugins_digest(), named_files(sections, hub.root)
        return cls(hub, (str(hub.root), arguments, _clock(hub), inputs))

    def get(self) -> dict[str, Any] | None:
        """Return the fields of the cached result, and repeat that run's warnings."""
        entry = self._entry(self._files).get(self._hub.shown)
        return entry and entry["plain"] | {name: _unpacked(text) for name, text in entry["tables"].items()}

    def put(self, fields: Mapping[str, Any], transcript: Transcript, own_paths: Sequence[str]) -> None:
        """Store a result, unless a file changed during the run that starts with none of ``own_paths``."""
        files = self._hub.file_states()
        if all(path.startswith(tuple(own_paths)) for path, _ in files.items() ^ self._files.items()):
            tables = {name: _packed(one) for name, one in fields.items() if isinstance(one, pd.DataFrame)}
            plain = {name: value for name, value in fields.items() if name not in tables}
            self._entry(files).put({"tables": tables, "plain": plain}, transcript)

    def _entry(self, files: Mapping[str, tuple[int, ...]]) -> CacheEntry[Any]:
        # A file's time counts too: it dates a submission or a release that git does not have.
        states = "\n".join(f"{path} {files[path]} {self._digest(path)}" for path in sorted(files))
        file_digests(self._hub.root).save()
        return CacheEntry("run", (self._circumstances, states))

    def _digest(self, path: str) -> str:
        try:
            return file_digests(self._hub.root).of(path, self._hub.read)
        except HubcoreError as error:  # a step that needs the file reports it
            return type(error).__name__


def _clock(hub: Hub) -> tuple[object, ...]:
    """Return what matters of the time: the day, and which deadlines and cut-offs have passed."""
    now, rules = hub.now, hub.stated.validation
    passed = [(is_after(now, one.deadline), is_after(now, one.cutoff)) for one in hub.rounds]
    return hub.at, hub.today, passed, now.time() > rules.deadline_time  # an inferred cut-off has that time


def _packed(frame: pd.DataFrame) -> list[Any]:
    return [base64.b64encode(table_bytes(pa.Table.from_pandas(frame))).decode(), frame.attrs]


def _unpacked(packed: list[Any]) -> pd.DataFrame:
    frame = table_from(base64.b64decode(packed[0])).to_pandas()
    frame.attrs = packed[1]
    return frame
