"""The mark on observations that had no versions when their file got its first.

They are kept as one snapshot under their last date. When each was really published is unknown, so
they are read like data without versions.
"""

import datetime as dt
import json

from hubcore.errors import HubcoreError
from hubcore.hub.hub import Hub
from hubcore.hub.layout import STATE_DIR

BACK_DATED_FILE = f"{STATE_DIR}/back-dated.json"
FORMAT_VERSION = 1


def back_dated_version(hub: Hub, file: str) -> dt.date | None:
    """The ``as_of`` under which a file keeps its back-dated rows, if it has any."""
    return _marks(hub).get(file)


def with_mark(hub: Hub, versions: dict[str, dt.date]) -> dict[str, bytes]:
    """What to write so that these files' versions are marked too."""
    document = {"version": FORMAT_VERSION, "files": _marks(hub) | versions}
    return {BACK_DATED_FILE: (json.dumps(document, indent=2, sort_keys=True, default=str) + "\n").encode()}


def _marks(hub: Hub) -> dict[str, dt.date]:
    if not hub.path(BACK_DATED_FILE).exists():
        return {}
    document = hub.read_json(BACK_DATED_FILE)
    try:
        if document["version"] != FORMAT_VERSION:
            raise HubcoreError(f"{BACK_DATED_FILE}: is from a newer hubcore. Upgrade hubcore.")
        return {file: dt.date.fromisoformat(day) for file, day in document["files"].items()}
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise HubcoreError(f"{BACK_DATED_FILE}: is damaged. Restore it from git.") from error
