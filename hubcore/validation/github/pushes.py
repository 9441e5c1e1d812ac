"""When a pull request came to hold each change.

Reopening a request, "Update branch" and a push of other files all start a job with a new time. A
commit's date is its author's choice, so the earlier times come from GitHub's list of workflow runs.
"""

import datetime as dt
import os
from http.client import HTTPException
from urllib.parse import urlencode
from urllib.request import Request, urlopen

from pydantic import AliasPath, AwareDatetime, BaseModel, Field, ValidationError

from hubcore.errors import HubcoreError, log
from hubcore.validation.github.event import COMMIT_ID, Event
from hubcore.validation.pull_request import git
from hubcore.validation.pull_request.changes import Base, Edit

PAGE_SIZE, MOST_PAGES = 100, 10  # GitHub lists no more than 1,000 runs


class _Run(BaseModel):
    event: str
    created_at: AwareDatetime
    head_sha: str = Field(pattern=COMMIT_ID)
    repository: str | None = Field(None, validation_alias=AliasPath("head_repository", "full_name"))


class _Page(BaseModel):
    workflow_runs: list[_Run]


def times_seen(base: Base, event: Event) -> dict[str, list[dt.datetime]]:
    """For each path, the times of the runs since its change last differed from what it is now.

    A file that was replaced and then put back counts from its return, or a team could push several
    forecasts in time and choose among them afterwards.
    """
    unchanged = base.edits(event.head)
    seen: dict[str, list[dt.datetime]] = {path: [] for path in unchanged}
    commit = event.head
    for run in _earlier_runs(event):
        if run.head_sha != commit:
            commit = run.head_sha
            then = _edits_at(base, commit)
            unchanged = {path: edit for path, edit in unchanged.items() if then.get(path) == edit}
        if not unchanged:
            break
        for path in unchanged:
            seen[path].append(run.created_at)
    return seen


def _edits_at(base: Base, commit: str) -> dict[str, Edit]:
    """Nothing for a commit that is lost, or has no history in common with the base."""
    try:
        return base.edits(commit) if git.fetch(base.root, commit) else {}
    except HubcoreError:
        return {}


def _earlier_runs(event: Event) -> list[_Run]:
    """The runs that this request started before this event, the latest first."""
    if event.action == "opened" or not (event.opened_at and event.time and event.head_repository):
        return []
    try:
        runs = _listed_runs(event.head_branch, event.opened_at)
    except (OSError, HTTPException, ValidationError) as error:
        cause = "its answer is no list of runs" if isinstance(error, ValidationError) else error
        log.warning(
            f"GitHub did not say when the request's files were pushed ({cause}), so all count as pushed "
            "now. Give the workflow the permission `actions: read`, or run the job again."
        )
        return []
    ours = [
        run
        for run in runs
        if run.event in ("pull_request", "pull_request_target")
        and run.repository == event.head_repository  # every fork has a branch named main
        and event.opened_at <= run.created_at <= event.time
    ]
    return sorted(ours, key=lambda run: run.created_at, reverse=True)


def _listed_runs(branch: str, since: dt.datetime) -> list[_Run]:
    api, repository = os.environ.get("GITHUB_API_URL"), os.environ.get("GITHUB_REPOSITORY")
    if not api or not repository:
        return []
    query = {"branch": branch, "created": f">={since.isoformat()}", "per_page": PAGE_SIZE}
    runs: list[_Run] = []
    for page in range(1, MOST_PAGES + 1):
        request = Request(f"{api}/repos/{repository}/actions/runs?{urlencode(query | {'page': page})}")
        if token := os.environ.get("GITHUB_TOKEN"):
            request.add_unredirected_header("Authorization", f"Bearer {token}")
        with urlopen(request, timeout=30) as response:
            listed = _Page.model_validate_json(response.read()).workflow_runs
        runs += listed
        if len(listed) < PAGE_SIZE:
            break
    return runs
