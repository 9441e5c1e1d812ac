"""The versions of files that are overwritten with each release, from the hub's git history."""

import datetime as dt
import os
from collections.abc import Sequence

from hubcore.errors import HubcoreError
from hubcore.hub.git import ask_git
from hubcore.hub.hub import Hub
from hubcore.hub.rounds import in_zone
from hubcore.tables.files import MAX_FILE_BYTES


def with_former_names(hub: Hub, files: Sequence[str]) -> list[str]:
    """The files, and then the paths that they had before, as when a season was moved to an archive."""
    names = list(files)
    for file in files:
        options = ["--first-parent", "-m", "--follow", "--diff-filter=R", "--name-status", "--relative", "-z"]
        log = ask_git(hub, "log", *options, "--no-show-signature", "--format=", "--", file)
        names += os.fsdecode(log).split("\0")[1::3]  # each rename is a status, the old path and the new
    return list(dict.fromkeys(names))


def releases(hub: Hub, files: Sequence[str]) -> dict[dt.date, str]:
    """For each day on which the files changed, the last commit of the branch itself, oldest first.

    A broken release is often mended within minutes. A commit that comes after the time of day at
    which submissions are due counts for the next day.
    """
    log = ask_git(
        hub, "log", "--first-parent", "--reverse", "--no-show-signature", "--format=%ct %H", "--", *files
    )
    commits, latest = {}, 0
    for seconds, commit in map(str.split, log.decode().splitlines()):
        latest = max(latest, int(seconds))  # no commit was there before its parent, whatever its clock said
        moment = in_zone(dt.datetime.fromtimestamp(latest, dt.UTC), hub.config.timezone)
        if hub.at is None or moment <= hub.at:
            too_late = moment.time() > hub.settings.validation.deadline_time
            commits[moment.date() + dt.timedelta(too_late)] = commit
    return commits


def blob_id(hub: Hub, commit: str, file: str) -> str | None:
    """What names a file's content in a commit; None if the commit lacks the file."""
    fields = ask_git(hub, "ls-tree", "--long", commit, "--", file).split()
    if not fields or fields[1] != b"blob":
        return None
    if int(fields[3]) > MAX_FILE_BYTES:
        raise HubcoreError(f"{file}: has over {MAX_FILE_BYTES:,} bytes.")
    return fields[2].decode()


def read_blob(hub: Hub, blob: str) -> bytes:
    return ask_git(hub, "cat-file", "blob", blob)
