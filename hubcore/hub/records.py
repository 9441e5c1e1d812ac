"""Write submissions so that nothing is lost, and keep a record of each one that hubcore wrote.

The record is written before the file and remembers the file that it replaces, so a run that is
killed between the two leaves a file that the next run still knows as its own.
"""

import datetime as dt
import hashlib
import json
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from pydantic import Field

from hubcore.errors import HubcoreError
from hubcore.hub.git import with_unix_line_ends
from hubcore.hub.hub import Hub
from hubcore.hub.layout import SCRATCH_DIR, STATE_DIR, name_of, parse_file_name
from hubcore.hub.state import State, read_state
from hubcore.tables.files import write_atomic

RECORD_VERSION = 2  # version 1 lacks ``timing``, ``made_on``, ``values`` and ``added_targets``
REAL_TIME, BACKTEST = "real_time", "backtest"
LOCK_WAIT_SECONDS = 600
ABANDONED_AFTER_SECONDS = 3600


@contextmanager
def write_lock(hub: Hub) -> Iterator[None]:
    """Keep other hubcore processes from writing to the hub. The lock ends with its process."""
    import filelock

    hub.require_clone("writing to it")
    path = hub.path(f"{SCRATCH_DIR}/lock")
    with ExitStack() as held:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            held.enter_context(filelock.FileLock(path, timeout=LOCK_WAIT_SECONDS, is_singleton=True))
            if not (ignore := hub.path(f"{SCRATCH_DIR}/.gitignore")).exists():
                ignore.write_text("*\n")
        except filelock.Timeout as error:
            raise HubcoreError(
                f"Another hubcore process is still writing to {hub.root}. End it, or wait."
            ) from error
        except OSError as error:
            raise HubcoreError(
                f"{hub.root}: cannot be written ({error.strerror}). Make it writable, or work on a copy."
            ) from error
        for leftover in path.parent.glob(".*.tmp"):
            with suppress(OSError):
                if time.time() - leftover.stat().st_mtime > ABANDONED_AFTER_SECONDS:
                    leftover.unlink()
        yield


def write_file(hub: Hub, relative: str, data: bytes) -> None:
    """Write a file of the hub whole or not at all, leaving no temporary file beside it."""
    write_atomic(hub.path(relative), data, scratch=hub.path(SCRATCH_DIR))


def _sha256(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def _has_digest(path: str, data: bytes, recorded: object) -> bool:
    """Tell whether a file has the recorded digest, even if git has given it Windows line ends."""
    if recorded is None:
        return False
    return _sha256(data) == recorded or (
        path.endswith(".csv") and _sha256(with_unix_line_ends(data)) == recorded
    )


@dataclass(frozen=True)
class Existing:
    """What is on disk for one model and round.

    ``targets`` holds the records that still describe the file. ``added`` names the targets whose rows
    someone else put there.
    """

    path: str | None = None
    data: bytes = b""
    ours: bool = True
    targets: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    added: tuple[str, ...] = ()


class Contents(NamedTuple):
    """For a run record: how each target was made, a digest of its values, and the added targets."""

    targets: Mapping[str, Mapping[str, Any]]
    values: Mapping[str, str]
    added: tuple[str, ...]


def _record_path(model_id: str, round_id: str) -> str:
    return f"{STATE_DIR}/runs/{model_id}/{round_id}.json"


def read_record(hub: Hub, model_id: str, round_id: str) -> dict[str, Any] | None:
    """Return the run record of one round; None if there is none, or it is damaged."""
    path = _record_path(model_id, round_id)
    has_any = hub.remember_briefly(("has records", model_id), lambda: hub.path(path).parent.exists())
    return hub.remember_briefly(path, lambda: _read_record(hub, path)) if has_any else None


class _RunRecord(State, extra="allow"):
    """The keys that decisions rest on. ``store_submission`` has them all."""

    version: int = RECORD_VERSION
    targets: dict[str, dict[str, Any]]
    values: dict[str, str] = Field(default_factory=dict)
    added_targets: list[str] = Field(default_factory=list)
    made_on: dt.date | None = None


def _read_record(hub: Hub, path: str) -> dict[str, Any] | None:
    record = read_state(hub, path, _RunRecord, if_damaged="its submission counts as not written by hubcore")
    return {key: value for key, value in record if key in record.model_fields_set} if record else None


def read_records(hub: Hub, model_id: str) -> list[dict[str, Any]]:
    """Return a model's run records, in order of round."""
    rounds = _recorded_rounds(hub, model_id)
    return [record for round_id in rounds if (record := read_record(hub, model_id, round_id))]


def _recorded_rounds(hub: Hub, model_id: str) -> list[str]:
    names = hub.names_in(f"{STATE_DIR}/runs/{model_id}")
    return sorted(name.removesuffix(".json") for name in names if name.endswith(".json"))


def made_by_ensemble(hub: Hub, model_id: str) -> bool:
    rounds = _recorded_rounds(hub, model_id)
    record = read_record(hub, model_id, rounds[0]) if rounds else None
    return record is not None and record.get("kind") == "ensemble"


def find_existing(hub: Hub, model_id: str, round_id: str) -> Existing:
    """Return a model's file for a round, and whether its run record shows that hubcore wrote it."""
    folder = f"{hub.config.model_output_dir}/{model_id}"
    names = [
        name for name in hub.names_in(folder) if name.startswith(f"{round_id}-{model_id}.") and name_of(name)
    ]
    if not names:
        return Existing()
    relative = f"{folder}/{names[0]}"
    data, record = hub.read(relative), read_record(hub, model_id, round_id) or {}
    added = tuple(record.get("added_targets", ()))
    if _has_digest(relative, data, record.get("sha256")):
        return Existing(relative, data, targets=record["targets"], added=added)
    return Existing(relative, data, ours=_has_digest(relative, data, record.get("replaces")), added=added)


def store_submission(
    hub: Hub,
    path: str,
    data: bytes,
    existing: Existing,
    kind: str,
    contents: Contents,
    *,
    real_time: bool,
) -> None:
    """Write a submission and its record. Call this under ``write_lock``."""
    name = parse_file_name(path.rpartition("/")[2])
    record = {
        "version": RECORD_VERSION,
        "kind": kind,
        "model_id": name.model_id,
        "round_id": name.round_id,
        "file": path,
        "sha256": _sha256(data),
        "targets": contents.targets,
        "values": contents.values,
        "added_targets": contents.added,
        "timing": REAL_TIME if real_time else BACKTEST,
    }
    if real_time:  # a backtest's record holds no clock, so the same inputs give the same bytes
        record["made_on"] = hub.today

    def write_record(**extra: str) -> None:
        text = json.dumps(record | extra, sort_keys=True, default=str) + "\n"
        write_file(hub, _record_path(name.model_id, name.round_id), text.encode())

    replacing = existing.path is not None and existing.ours
    write_record(**({"replaces": _sha256(existing.data)} if replacing else {}))
    write_file(hub, path, data)
    if existing.path not in (None, path):
        hub.path(existing.path).unlink(missing_ok=True)
    if replacing:
        write_record()
