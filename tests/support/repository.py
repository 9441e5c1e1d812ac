"""A git repository whose commits have the dates that a test gives them."""

import os
import subprocess


def git(folder, *arguments, at=None):
    identity = ["-c", "user.name=Test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=false"]
    dates = dict.fromkeys(["GIT_AUTHOR_DATE", "GIT_COMMITTER_DATE"], f"{at}T17:00:00Z") if at else {}
    command = ["git", *identity, *map(str, arguments)]
    return subprocess.run(command, cwd=folder, env=os.environ | dates, check=True, capture_output=True).stdout


def commit(folder, at):
    if not (folder / ".git").exists():
        git(folder, "init", "-b", "main")
    git(folder, "add", "--all")
    git(folder, "commit", "--allow-empty", "-m", "Change", at=at)
