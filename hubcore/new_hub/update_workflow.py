"""The scheduled GitHub workflow that updates a hub, runs it, commits and publishes the report."""

import datetime as dt
import json
import posixpath
from importlib import resources

from hubcore.hub.config.settings import Settings
from hubcore.hub.rounds import in_zone

WORKFLOW_FILE = ".github/workflows/update.yml"  # from the top of the repository
LEAD_TIME = dt.timedelta(hours=2)


def update_workflow(timezone: str, settings: Settings, hub_folder: str = ".") -> bytes:
    """``hub_folder`` is where the hub lies in its repository."""
    due_time = settings.validation.deadline_time
    # cron knows no summer time, so take the season in which the deadline comes earlier in UTC.
    winter, summer = (in_zone(dt.datetime.combine(dt.date(2025, m, 1), due_time), timezone) for m in (1, 7))
    due = max(winter, summer, key=lambda moment: moment.utcoffset() or dt.timedelta(0))
    paths = {
        "HUB_FOLDER": hub_folder,
        "REPORT_IN_HUB": settings.report.out,
        "REPORT_IN_REPOSITORY": posixpath.normpath(f"{hub_folder}/{settings.report.out}"),
    }
    text = (resources.files("hubcore.new_hub") / "templates/update_workflow.yml").read_text("utf-8")
    for placeholder, path in paths.items():
        text = text.replace(placeholder, json.dumps(path))
    return text.replace("CRON_HOUR", str((due - LEAD_TIME).astimezone(dt.UTC).hour)).encode()
