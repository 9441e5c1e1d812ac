"""Ask git about the repository that a hub lies in."""

import os
import subprocess
from pathlib import Path

from hubcore.hub.hub import Hub

HOW_TO_DEEPEN = "Deepen it with `git fetch --unshallow`; in GitHub Actions, use fetch-depth: 0."
_OPTIONS = ("-c", "core.fsmonitor=false", "-c", f"core.hooksPath={os.devnull}", "--literal-pathspecs")


def run_git(root: Path, *arguments: str) -> subprocess.CompletedProcess[bytes]:
    """No hook runs. Raises ``OSError`` if git does not start."""
    return subprocess.run(["git", *_OPTIONS, *arguments], cwd=root, capture_output=True, check=False)


def ask_git(hub: Hub, *arguments: str) -> bytes:
    """What git prints; nothing if it fails."""
    try:
        done = run_git(hub.root, *arguments)
    except OSError:
        return b""
    return b"" if done.returncode else done.stdout


def with_unix_line_ends(data: bytes) -> bytes:
    """Undo what git may do to a text file on Windows."""
    return data.replace(b"\r\n", b"\n")


def is_shallow(hub: Hub) -> bool:
    return ask_git(hub, "rev-parse", "--is-shallow-repository").strip() == b"true"
