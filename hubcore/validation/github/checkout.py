"""The files of a pull request, where the job has checked out something else, as on pull_request_target."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hubcore.errors import HubcoreError
from hubcore.validation.github.event import Event
from hubcore.validation.pull_request import git

_IDENTITY = ("-c", "user.name=hubcore", "-c", "user.email=hubcore@example.org")


def is_checked_out(root: Path, event: Event) -> bool:
    """Whether the job stands on the merge that GitHub made of the request, or on its head."""
    if event.name == "pull_request_target":  # GITHUB_SHA is the default branch
        return False
    return git.commit_of(root, "HEAD") in (event.head, os.environ.get("GITHUB_SHA"))


@contextmanager
def merged(root: Path, event: Event, base: str) -> Iterator[Path]:
    """The hub as it would be after the merge, in a temporary folder. No file of the request is run."""
    if not git.fetch(root, event.head):
        raise HubcoreError(
            f"The request's commit {event.head} cannot be fetched from origin, so its changes cannot be "
            "seen. In a private repository, let actions/checkout keep its credentials."
        )
    unmergeable = (
        "the request cannot be merged into its base. Resolve its conflicts. If it has none, check out "
        "with fetch-depth: 0, and use git 2.38 or later."
    )
    tree = git.line(root, "merge-tree", "--write-tree", base, event.head, otherwise=unmergeable)
    parents = ("-p", base, "-p", event.head)
    merge = git.line(root, *_IDENTITY, "commit-tree", "--no-gpg-sign", *parents, "-m", "Merge", tree)
    hub_folder = git.line(root, "rev-parse", "--show-prefix")
    with tempfile.TemporaryDirectory(prefix="hubcore-") as temporary:
        top = Path(temporary).resolve() / "request"
        git.answer(root, *_plain_checkout(root), "worktree", "add", "--detach", str(top), merge)
        try:
            hub = top / hub_folder
            if not hub.is_dir() or hub.resolve() != hub:
                raise HubcoreError(f"The request removes the hub's folder {hub_folder}. Restore it.")
            yield hub
        finally:
            git.run(root, "worktree", "remove", "--force", str(top))


def _plain_checkout(root: Path) -> list[str]:
    """Options for a checkout of every file, through none of the filters that .gitattributes can call."""
    keys = git.run(root, "config", "--null", "--name-only", "--get-regexp", r"^filter\.").stdout
    settings = ["core.sparseCheckout=false", *(f"{os.fsdecode(key)}=" for key in keys.split(b"\0") if key)]
    return [word for setting in settings for word in ("-c", setting)]
