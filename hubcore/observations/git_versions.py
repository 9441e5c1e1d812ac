"""Former ways to ask for a file's versions. Use ``git_releases``."""

import datetime as dt
from collections.abc import Sequence

from hubcore.hub.git import git_releases
from hubcore.hub.hub import Hub


def with_former_names(hub: Hub, files: Sequence[str]) -> list[str]:
    return list(files)


def releases(hub: Hub, files: Sequence[str]) -> list[dt.date]:
    return list(git_releases(hub, files))
