"""When each submission first arrived, as the hub's git history tells it."""

import datetime as dt
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from hubcore.hub.git import ask_git, is_shallow
from hubcore.hub.hub import Hub

TASKS_FILE = "hub-config/tasks.json"


@dataclass(frozen=True)
class Arrival:
    """Not ``exact`` for a file that was there when the history begins: it came then or earlier."""

    moment: dt.datetime
    exact: bool


@dataclass(frozen=True)
class History:
    arrivals: Mapping[str, Arrival]  # by the path less its extensions, so a change of format is no arrival
    shallow: bool

    def arrival(self, path: str) -> Arrival | None:
        """None for a file that has not been committed."""
        return self.arrivals.get(_without_extensions(path))


def git_history(hub: Hub) -> History | None:
    """None where git is not installed, or does not track the hub."""
    return hub.remember("git history", lambda: _read_history(hub))


def _read_history(hub: Hub) -> History | None:
    # The first parents are the branch itself: a pull request arrives when it is merged, whatever its dates.
    # Only exact renames are followed, as they need no file's content, which a partial clone would fetch.
    options = ["--first-parent", "-m", "--root", "--reverse", "--find-renames=100%", "--diff-filter=AR"]
    layout = ["--name-status", "--relative", "--no-show-signature", "-z", "--format=%x01%ct"]
    log = ask_git(hub, "log", *options, *layout, "--", hub.config.model_output_dir, TASKS_FILE)
    arrivals: dict[str, Arrival] = {}
    for commit in os.fsdecode(log).split("\x01")[1:]:
        seconds, *fields = commit.split("\0")
        added = dict(_added_paths(fields))
        moment = dt.datetime.fromtimestamp(int(seconds), dt.UTC)
        arrival = Arrival(moment, exact=TASKS_FILE not in added)
        for path, origin in added.items():
            arrivals.setdefault(_without_extensions(path), arrivals.get(_without_extensions(origin), arrival))
    if not arrivals:
        return None
    return History(arrivals, shallow=is_shallow(hub))


def _added_paths(fields: list[str]) -> Iterator[tuple[str, str]]:
    """Each new path of a commit with its former one, which is itself unless the file was renamed."""
    remaining = iter(fields)
    for status in map(str.strip, remaining):
        if status:
            origin = next(remaining)
            yield (next(remaining) if status.startswith("R") else origin), origin


def _without_extensions(path: str) -> str:
    folder, _, name = path.rpartition("/")
    return f"{folder}/{name.partition('.')[0]}"
