"""The GitHub workflows that hubcore writes for a hub: one validates requests, one runs the week."""

import datetime as dt
import json
import os
import posixpath
import re
from importlib import resources
from pathlib import Path

from hubcore.hub.config.settings import Settings
from hubcore.hub.git import repository_of
from hubcore.hub.rounds import in_zone

WORKFLOWS_DIR = ".github/workflows"  # GitHub reads it only at the top of the repository
HOURS_AHEAD = (8, 4, 2, 1)  # of the deadline, as GitHub may delay or drop any one run


def hub_folder(root: Path) -> str:
    """Return where a hub lies in its repository; "." at the top, or if there is none yet."""
    return root.relative_to(repository_of(root) or root).as_posix()


def workflow_file(root: Path, kind: str) -> str:
    """Return the path of a workflow from the hub's folder. Hubs that share a repository get a name each."""
    if (folder := hub_folder(root)) == ".":
        return f"{WORKFLOWS_DIR}/{kind}.yml"
    top = Path(os.path.relpath(".", folder)).as_posix()
    return f"{top}/{WORKFLOWS_DIR}/{kind}-{re.sub(r'[^A-Za-z0-9]+', '-', folder)}.yml"


def validate_workflow(folder: str = ".") -> bytes:
    """Return the workflow that checks pull requests, for a hub in this folder of its repository."""
    inputs = "" if folder == "." else f"        with:\n          hub: {json.dumps(folder)}\n"
    return (_template("validate.yml") + inputs).encode()


def update_workflow(timezone: str, settings: Settings, folder: str = ".") -> bytes:
    """Return the scheduled workflow that updates a hub, runs it, commits and publishes the report."""
    due_time = settings.validation.deadline_time
    # cron knows no summer time, so take the season in which the deadline comes earlier in UTC.
    winter, summer = (in_zone(dt.datetime.combine(dt.date(2025, m, 1), due_time), timezone) for m in (1, 7))
    due = max(winter, summer, key=lambda moment: moment.utcoffset() or dt.timedelta(0)).astimezone(dt.UTC)
    hours = sorted((due.hour - ahead) % 24 for ahead in HOURS_AHEAD)
    paths = {
        "HUB_FOLDER": folder,
        "REPORT_IN_HUB": settings.report.out,
        "REPORT_IN_REPOSITORY": posixpath.normpath(f"{folder}/{settings.report.out}"),
        "QUEUE": "update" if folder == "." else f"update {folder}",
    }
    text = _template("update.yml").replace("CRON_HOURS", ",".join(map(str, hours)))
    return re.sub("|".join(paths), lambda found: json.dumps(paths[found[0]]), text).encode()


def _template(name: str) -> str:
    return (resources.files("hubcore.importing.updating") / name).read_text("utf-8")
