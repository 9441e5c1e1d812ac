"""Ask git about a pull request. A failure is an error that names --since."""

import os
import subprocess
from pathlib import Path

from hubcore.errors import HubcoreError
from hubcore.hub.git import run_git

FETCH_HISTORY = "Fetch the base with its history; in GitHub Actions, check out with fetch-depth: 0."


def run(root: Path, *arguments: str) -> subprocess.CompletedProcess[bytes]:
    try:
        return run_git(root, *arguments)
    except (OSError, ValueError) as error:
        raise HubcoreError(f"--since needs git, which did not start ({error}). Install it.") from error


def answer(root: Path, *arguments: str, otherwise: str = "git failed.") -> bytes:
    done = run(root, *arguments)
    if done.returncode:
        said = done.stderr.decode(errors="replace").strip()
        raise HubcoreError(f"--since: {otherwise}" + f" (git: {said})" * bool(said))
    return done.stdout


def line(root: Path, *arguments: str, otherwise: str = "git failed.") -> str:
    return os.fsdecode(answer(root, *arguments, otherwise=otherwise)).rstrip("\n")


def commit_of(root: Path, ref: str) -> str:
    answer(root, "rev-parse", "--git-dir", otherwise=f"{root} is not in a git repository.")
    arguments = ("rev-parse", "--verify", "--quiet", "--end-of-options", f"{ref}^{{commit}}")
    return line(root, *arguments, otherwise=f"git knows no commit {ref!r}. {FETCH_HISTORY}")


def fetch(root: Path, commit: str) -> bool:
    """Whether the commit is here, or could be had from ``origin``."""
    if run(root, "cat-file", "-e", "--end-of-options", f"{commit}^{{commit}}").returncode == 0:
        return True
    options = ("--quiet", "--no-tags", "--no-recurse-submodules", "--end-of-options")
    return run(root, "fetch", *options, "origin", commit).returncode == 0
