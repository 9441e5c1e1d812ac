"""A git repository whose commits have the dates that a test gives them."""

import datetime as dt
import os
import subprocess


def git(folder, *arguments, at=None, by="test"):
    """Run git as the user ``by``. ``at`` is a moment, or a day's text for 17:00 UTC on that day."""
    identity = ["-c", f"user.name={by}", "-c", f"user.email={by}@example.org", "-c", "commit.gpgsign=false"]
    moment = at.isoformat() if isinstance(at, dt.datetime) else f"{at}T17:00:00Z"
    dates = dict.fromkeys(["GIT_AUTHOR_DATE", "GIT_COMMITTER_DATE"], moment) if at else {}
    command = ["git", *identity, *map(str, arguments)]
    return subprocess.run(command, cwd=folder, env=os.environ | dates, check=True, capture_output=True).stdout


def commit(folder, at, by="test"):
    if not (folder / ".git").exists():
        git(folder, "init", "-b", "main")
    git(folder, "add", "--all")
    git(folder, "commit", "--allow-empty", "-m", "Change", at=at, by=by)
