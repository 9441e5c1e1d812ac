"""Whether a pull request may be merged without a person looking at it."""

from hubcore.errors import HubcoreError
from hubcore.validation.findings.results import Report
from hubcore.validation.github.event import Event
from hubcore.validation.pull_request import git
from hubcore.validation.pull_request.author import may_submit
from hubcore.validation.pull_request.changes import Base
from hubcore.validation.rules import Rules


def reason_to_review(report: Report, base: Base, event: Event) -> str | None:
    """None if the request is valid, and holds only punctual submissions that its author may make."""
    if not report.ok:
        return "A check failed."
    if event.is_draft:
        return "The request is a draft."
    if not all(event.accounts):
        return "The event does not name the request's author."
    rules = Rules(base.root, base.read)
    hub_folder = git.line(base.root, "rev-parse", "--show-prefix")
    statuses = {file.path: {check.name: check.status for check in file.checks} for file in report.files}
    for full_path, edit in base.edits(whole_repository=True).items():
        if not full_path.startswith(f"{hub_folder}{rules.output_dir}/") or edit.change == "removed":
            return f"The change to {full_path} is not a submission."
        path = full_path.removeprefix(hub_folder)
        checks = statuses.get(path, {})
        if checks.get("submission_time") != "success" or checks.get("valid_file_status") == "warning":
            return f"{full_path} was not found to be a punctual submission."
        try:
            refusals = [found.problem for name in event.accounts for found in may_submit(rules, path, name)]
        except HubcoreError as error:
            return str(error)
        if refusals:
            return refusals[0]
    return None
