"""Ask git about the repository that a hub lies in."""

import subprocess

from hubcore.hub.hub import Hub

HOW_TO_DEEPEN = "Deepen it with `git fetch --unshallow`; in GitHub Actions, use fetch-depth: 0."


def ask_git(hub: Hub, *arguments: str) -> bytes:
    """What git prints; nothing if it fails."""
    command = ["git", "-c", "core.fsmonitor=false", "--literal-pathspecs", *arguments]
    try:
        return subprocess.run(command, cwd=hub.root, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        return b""


def is_shallow(hub: Hub) -> bool:
    return ask_git(hub, "rev-parse", "--is-shallow-repository").strip() == b"true"
