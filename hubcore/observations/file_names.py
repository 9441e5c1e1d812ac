"""The files that a setting's globs match, and the dates in their paths."""

import datetime as dt
import re
from collections.abc import Sequence
from contextlib import suppress

from hubcore.errors import HubcoreError
from hubcore.hub.config.settings import SETTINGS_FILE
from hubcore.hub.hub import Hub

_DATE_IN_NAME = re.compile(r"(?<!\d)((?:19|20)\d\d)([-_]?)(\d\d)\2(\d\d)(?!\d)")


def date_in_name(path: str) -> tuple[dt.date, str] | None:
    """The last date in a file's path, and the glob of all paths that differ from it in that date alone.

    >>> date_in_name("snapshots/2025-01-24-ILI.csv")
    (datetime.date(2025, 1, 24), 'snapshots/????-??-??-ILI.csv')
    """
    for found in reversed(list(_DATE_IN_NAME.finditer(path))):
        with suppress(ValueError):
            day = dt.date(int(found[1]), int(found[3]), int(found[4]))
            literal = re.sub(r"[*?[]", r"[\g<0>]", path)
            return day, literal.replace(found[0], re.sub(r"\d", "?", found[0]))
    return None


def matching_files(hub: Hub, patterns: Sequence[str], setting: str) -> list[str]:
    files: list[str] = []
    for pattern in patterns:
        hub.path(pattern)  # refuses one that leads out of the hub
        found = [] if pattern.startswith("/") else sorted(hub.root.glob(pattern))
        if not found:
            raise HubcoreError(f"{SETTINGS_FILE}: {setting}: no file matches {pattern}. Correct the path.")
        files += [path.relative_to(hub.root).as_posix() for path in found]
    return list(dict.fromkeys(files))
