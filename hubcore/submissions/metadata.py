"""Read the models' metadata files tolerantly, and tell which models their teams have designated."""

import datetime as dt
from collections.abc import Mapping
from contextlib import suppress
from functools import lru_cache
from pathlib import Path, PurePosixPath
from typing import Any

from hubcore.errors import HubcoreError, ReadFailure, Skipped
from hubcore.hub.config.tasks import Target
from hubcore.hub.git_history import history_of, modified_at
from hubcore.hub.hub import Hub
from hubcore.hub.layout import METADATA_DIR, METADATA_SUFFIXES
from hubcore.tables.documents import parse_yaml
from hubcore.tables.files import MAX_YAML_BYTES

Metadata = Mapping[str, Any]

DESIGNATED_RANKS = ("primary", "secondary")
_FLAGS = {"true": True, "yes": True, "false": False, "no": False}
_parsed = lru_cache(maxsize=512)(parse_yaml)


def read_metadata(hub: Hub) -> dict[str, Metadata]:
    """Return the fields of each model that has metadata. A defective file is named, and has none."""
    return hub.remember_briefly("metadata", lambda: _read_all(hub))


def _paths(hub: Hub) -> list[Path]:
    folder = hub.path(METADATA_DIR)
    return [folder / name for name in hub.names_in(METADATA_DIR) if name.endswith(METADATA_SUFFIXES)]


def _read_all(hub: Hub) -> dict[str, Metadata]:
    hub.fetch(paths := _paths(hub))
    return {path.stem: _fields(hub, f"{METADATA_DIR}/{path.name}") for path in paths}


def _fields(hub: Hub, path: str) -> Metadata:
    try:
        if isinstance(fields := _parsed(hub.read(path, MAX_YAML_BYTES), path), dict):
            return fields
        cause = "it is not a list of `field: value` lines. Correct it."
    except ReadFailure:
        raise
    except HubcoreError:
        cause = f"it cannot be read as YAML. `hubcore validate {METADATA_DIR}` says why."
    hub.warn_once(Skipped([path], cause))
    return {}


def flag(fields: Metadata, name: str) -> bool | None:
    """Return a yes-or-no field, in any of YAML's spellings; None if it is not given."""
    return _FLAGS.get(str(fields.get(name)).strip().lower())


def rank(fields: Metadata) -> str:
    """Return ``team_model_designation``, such as primary or other; empty if it is not given."""
    return str(fields.get("team_model_designation") or "").strip().lower()


def stated_designation(fields: Metadata) -> bool | None:
    """Tell whether the team offers the model for the hub's ensemble; None if its metadata does not say."""
    stated = flag(fields, "designated_model")
    if stated is None and rank(fields):
        return rank(fields) in DESIGNATED_RANKS
    return stated


class Designations:
    """Which models are designated. One that does not say counts only in a hub where none says yes."""

    def __init__(self, metadata: Mapping[str, Metadata], later: Mapping[str, Metadata] | None = None) -> None:
        """``later`` answers for the models that had no metadata at the time of ``metadata``."""
        self._metadata = {**(later or {}), **metadata}
        self._silence_counts = not any(map(stated_designation, metadata.values()))

    def has(self, model_id: str) -> bool:
        stated = stated_designation(self._metadata.get(model_id, {}))
        return self._silence_counts if stated is None else stated

    def covers(self, model_id: str, target: Target) -> bool:
        """Tell whether a model is designated for a target. An empty ``designated_targets`` means all."""
        listed = self._metadata.get(model_id, {}).get("designated_targets") or []
        names = {str(name) for name in (listed if isinstance(listed, list) else [listed])}
        return self.has(model_id) and (not names or bool(names & {target.id, *target.keys.values()}))


def designations_of(hub: Hub, round_id: str) -> Designations:
    """Return the designations as of the time when a round's ensemble was due, or today's without git."""
    current, due = read_metadata(hub), hub.rounds[round_id].ensemble_due
    history = history_of(hub, METADATA_DIR) if due < hub.now else None
    if history is None or not (blobs := history.files_at(METADATA_DIR, due)):
        return Designations(current)
    known: dict[str, Metadata | None] = hub.remember_read("metadata by blob", dict)
    blobs = {file: blob for file, blob in blobs.items() if PurePosixPath(file).suffix in METADATA_SUFFIXES}
    if unread := [blob for blob in blobs.values() if blob.id not in known]:
        contents = unread[0].git.read_small(unread, MAX_YAML_BYTES)
        for blob in unread:
            known[blob.id] = None
            with suppress(HubcoreError):  # a version that is no YAML states nothing, so today's answers
                fields = _parsed(contents.get(blob.id, b""), blob.file)
                known[blob.id] = fields if isinstance(fields, dict) else None
    then = {PurePosixPath(file).stem: one for file, blob in blobs.items() if (one := known[blob.id])}
    written = hub.remember_briefly("metadata times", lambda: _times_written(hub))
    then |= {model: current[model] for model, moment in written.items() if moment <= due}
    return Designations(then or current, current)


def _times_written(hub: Hub) -> dict[str, dt.datetime]:
    paths = (path for path in _paths(hub) if path.is_file() and not path.is_symlink())
    return {path.stem: modified_at(hub, f"{METADATA_DIR}/{path.name}") for path in paths}
