"""Read the models' metadata files tolerantly, and tell which models their teams have designated."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from hubcore.errors import HubcoreError
from hubcore.hub.config.tasks import Target
from hubcore.hub.hub import Hub
from hubcore.hub.layout import METADATA_DIR
from hubcore.tables.documents import parse_yaml
from hubcore.tables.files import MAX_YAML_BYTES

Metadata = Mapping[str, Any]

DESIGNATED_RANKS = ("primary", "secondary")
_FLAGS = {"true": True, "yes": True, "false": False, "no": False}
_parsed = lru_cache(maxsize=512)(parse_yaml)


def read_metadata(hub: Hub) -> dict[str, Metadata]:
    """The fields of each model that has metadata. A file that cannot be read is named, and has none."""
    return hub.remember_briefly("metadata", lambda: _read_all(hub))


def _read_all(hub: Hub) -> dict[str, Metadata]:
    paths = sorted(path for path in hub.path(METADATA_DIR).glob("*") if path.suffix in (".yml", ".yaml"))
    return {path.stem: _fields(hub, f"{METADATA_DIR}/{path.name}") for path in paths}


def _fields(hub: Hub, path: str) -> Metadata:
    try:
        data = hub.read(path, MAX_YAML_BYTES)
        fields = _parsed(data, path)
        if not isinstance(fields, dict):
            raise HubcoreError(f"{path}: is not a list of `field: value` lines. Correct it.")
    except HubcoreError as error:
        hub.warn_once(f"Skipped {error}")
        return {}
    return fields


def flag(fields: Metadata, name: str) -> bool | None:
    """A yes-or-no field, in any of YAML's spellings; None if it is not given."""
    return _FLAGS.get(str(fields.get(name)).strip().lower())


def rank(fields: Metadata) -> str:
    """``team_model_designation``, such as primary or other; empty if it is not given."""
    return str(fields.get("team_model_designation") or "").strip().lower()


def stated_designation(fields: Metadata) -> bool | None:
    """Whether the team offers the model for the hub's ensemble; None if its metadata does not say."""
    stated = flag(fields, "designated_model")
    if stated is None and rank(fields):
        return rank(fields) in DESIGNATED_RANKS
    return stated


class Designations:
    """Which models are designated. One that does not say counts only in a hub where none says yes."""

    def __init__(self, metadata: Mapping[str, Metadata]) -> None:
        self._metadata = metadata
        self._silence_counts = not any(map(stated_designation, metadata.values()))

    def has(self, model_id: str) -> bool:
        stated = stated_designation(self._metadata.get(model_id, {}))
        return self._silence_counts if stated is None else stated

    def covers(self, model_id: str, target: Target) -> bool:
        """``designated_targets`` narrows a designation, unless it is empty."""
        listed = self._metadata.get(model_id, {}).get("designated_targets") or []
        names = {str(name) for name in (listed if isinstance(listed, list) else [listed])}
        return self.has(model_id) and (not names or bool(names & {target.id, *target.keys.values()}))
