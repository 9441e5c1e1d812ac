"""Validation inside a GitHub Actions job: the event, the request's files and pushes, and the outputs."""

import datetime as dt
import json
import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from http.client import HTTPException
from pathlib import Path
from urllib.parse import urlencode
from urllib.request import Request, urlopen

from pydantic import AliasPath, AwareDatetime, BaseModel, Field, ValidationError

from hubcore.errors import HubcoreError, ReadFailure, log
from hubcore.hub.git import Git
from hubcore.hub.hub import open_hub
from hubcore.hub.rounds import parse_moment
from hubcore.validation.api import judge
from hubcore.validation.findings import Report
from hubcore.validation.pull_request import Base, Edit, PullRequest, known_commit, may_submit
from hubcore.validation.render import as_markdown
from hubcore.validation.rules import Rules
from hubcore.workers import Workers

COMMIT_ID = "^[0-9a-f]{40,64}$"
MOST_SUMMARY_BYTES = 1 << 20  # GitHub drops a step's whole summary if it is larger
_IDENTITY = ("-c", "user.name=hubcore", "-c", "user.email=hubcore@example.org")
PAGE_SIZE, MOST_PAGES = 100, 10  # GitHub lists no more than 1,000 runs


class Event(BaseModel, frozen=True):
    """A pull request as GitHub describes it. A field that is missing never counts in its favour."""

    name: str
    action: str = ""
    head: str = Field(validation_alias=AliasPath("pull_request", "head", "sha"), pattern=COMMIT_ID)
    head_branch: str = Field("", validation_alias=AliasPath("pull_request", "head", "ref"))
    head_repository: str = Field("", validation_alias=AliasPath("pull_request", "head", "repo", "full_name"))
    base_branch: str = Field("", validation_alias=AliasPath("pull_request", "base", "ref"))
    opened_at: dt.datetime | None = Field(None, validation_alias=AliasPath("pull_request", "created_at"))
    time: dt.datetime | None = Field(None, validation_alias=AliasPath("pull_request", "updated_at"))
    is_draft: bool = Field(False, validation_alias=AliasPath("pull_request", "draft"))
    opener: str = Field("", validation_alias=AliasPath("pull_request", "user", "login"))
    sender: str = Field("", validation_alias=AliasPath("sender", "login"))

    @property
    def accounts(self) -> list[str]:
        """Who answers for the files: whoever opened the request, and whoever has just pushed to it."""
        return [self.opener, self.sender] if self.action == "synchronize" else [self.opener]


def current_event() -> Event | None:
    """Return the pull request that started this job; None if something else did."""
    name, path = os.environ.get("GITHUB_EVENT_NAME", ""), os.environ.get("GITHUB_EVENT_PATH", "")
    if not name.startswith("pull_request"):
        return None
    try:
        return Event.model_validate(json.loads(Path(path).read_bytes()) | {"name": name})
    except (OSError, TypeError, ValueError) as error:
        raise HubcoreError(
            f"The {name} event in GITHUB_EVENT_PATH ({path}) names no head commit, so the request's changes "
            "cannot be seen. Leave that variable as the runner sets it."
        ) from error


def judge_event(
    event: Event,
    hub: Path,
    paths: Sequence[str],
    *,
    skip: Sequence[str],
    since: str | None,
    at: str | None,
    author: str | None,
    workers: Workers,
) -> tuple[Report, str | None]:
    """Validate the request's files, whatever the job has checked out, and say why it needs a review."""
    if author and not since:
        raise HubcoreError("--author needs --since, as that branch says who may submit.")
    opened = open_hub(hub)
    opened.require_clone("judging a pull request")
    root = opened.root
    now = parse_moment(at) if at else None
    with ExitStack() as stack:
        in_place = is_checked_out(root, event)
        base_commit = Base.at(root, since).commit if since else None
        if not in_place:
            target = base_commit or known_commit(root, f"origin/{event.base_branch}")
            root = stack.enter_context(merged(root, event, target))
        if base_commit is None:
            return judge(root, paths, skip, now, None, workers), "The changes were not judged (no --since)."
        base = Base(root, base_commit)
        if not base.edits(whole_repository=True):
            raise HubcoreError(
                f"--since: the request changes nothing since {since}, so there is nothing to check. "
                "Give the branch that it has yet to be merged into."
            )
        now = now or event.time or parse_moment("now")
        # Comparing the temporary folder with git's copy would call the filters that its checkout avoided.
        changes = base.changes() if in_place else base.committed_changes()
        seen_at = times_seen(base, event) if now == event.time else {}  # another time is the workflow's wish
        report = judge(root, paths, skip, now, PullRequest(base, changes, author, seen_at), workers)
        return report, reason_to_review(report, base, event)


def write_results(report: Report, *, mergeable: bool) -> None:
    if summary := os.environ.get("GITHUB_STEP_SUMMARY"):
        with Path(summary).open("ab") as file:
            room = MOST_SUMMARY_BYTES - file.tell()  # a step may validate several hubs
            text = as_markdown(report).encode()
            file.write(text if len(text) <= room else text[: text.rfind(b"\n", 0, max(room, 0)) + 1])
    if outputs := os.environ.get("GITHUB_OUTPUT"):
        with Path(outputs).open("ab") as file:
            file.write(b"mergeable=true\n" if mergeable else b"mergeable=false\n")


def is_checked_out(root: Path, event: Event) -> bool:
    """Tell whether the job stands on the merge that GitHub made of the request, or on its head."""
    if event.name == "pull_request_target":  # GITHUB_SHA is the default branch
        return False
    return known_commit(root, "HEAD") in (event.head, os.environ.get("GITHUB_SHA"))


@contextmanager
def merged(root: Path, event: Event, base: str) -> Iterator[Path]:
    """Yield the hub as it would be after the merge, in a temporary folder. No file of the request is run."""
    if not Git(root).fetch(event.head):
        raise HubcoreError(
            f"The request's commit {event.head} cannot be fetched from origin, so its changes cannot be "
            "seen. In a private repository, let actions/checkout keep its credentials."
        )
    unmergeable = (
        "The request cannot be merged into its base. Resolve its conflicts. If it has none, check out "
        "with fetch-depth: 0, and use git 2.38 or later."
    )
    tree = Git(root).line("merge-tree", "--write-tree", base, event.head, otherwise=unmergeable)
    parents = ("-p", base, "-p", event.head)
    merge = Git(root).line(*_IDENTITY, "commit-tree", "--no-gpg-sign", *parents, "-m", "Merge", tree)
    hub_folder = Git(root).prefix()
    with tempfile.TemporaryDirectory(prefix="hubcore-") as temporary:
        top = Path(temporary).resolve() / "request"
        Git(root).ask(*_plain_checkout(root), "worktree", "add", "--detach", str(top), merge)
        try:
            hub = top / hub_folder
            if not hub.is_dir() or hub.resolve() != hub:
                raise HubcoreError(f"The request removes the hub's folder {hub_folder}. Restore it.")
            yield hub
        finally:
            Git(root).run("worktree", "remove", "--force", str(top))


def _plain_checkout(root: Path) -> list[str]:
    """Return options for a checkout of every file, through no filter that .gitattributes can call."""
    keys = Git(root).run("config", "--null", "--name-only", "--get-regexp", r"^filter\.").stdout
    settings = ["core.sparseCheckout=false", *(f"{os.fsdecode(key)}=" for key in keys.split(b"\0") if key)]
    return [word for setting in settings for word in ("-c", setting)]


def reason_to_review(report: Report, base: Base, event: Event) -> str | None:
    """Say why a person must look; None for valid, punctual submissions that the author may make."""
    if not report.ok:
        return "A check failed."
    if event.is_draft:
        return "The request is a draft."
    if not all(event.accounts):
        return "The event does not name the request's author."
    rules = Rules(base.root, base.read)
    hub_folder = Git(base.root).prefix()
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


class _WorkflowRun(BaseModel):
    event: str
    created_at: AwareDatetime
    head_sha: str = Field(pattern=COMMIT_ID)
    repository: str | None = Field(None, validation_alias=AliasPath("head_repository", "full_name"))


class _Page(BaseModel):
    workflow_runs: list[_WorkflowRun]


def times_seen(base: Base, event: Event) -> dict[str, list[dt.datetime]]:
    """Return, for each path, the times of the workflow runs since its change last differed from now.

    Reopening a request or pushing other files starts a job with a new time, and a commit's date is
    its author's choice, so the earlier times come from GitHub's list of runs.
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
    """Return what an earlier push changed; nothing, with a warning, if its commit cannot be had."""
    try:
        if Git(base.root).fetch(commit):
            return base.edits(commit)
        cause = "It cannot be fetched from origin."
    except ReadFailure as error:
        cause = str(error)
    log.warning(f"The earlier push {commit[:10]} does not count towards the deadline. {cause}")
    return {}


def _earlier_runs(event: Event) -> list[_WorkflowRun]:
    """Return the runs that this request started before this event, the latest first."""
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


def _listed_runs(branch: str, since: dt.datetime) -> list[_WorkflowRun]:
    api, repository = os.environ.get("GITHUB_API_URL"), os.environ.get("GITHUB_REPOSITORY")
    if not api or not repository:
        return []
    query = {"branch": branch, "created": f">={since.isoformat()}", "per_page": PAGE_SIZE}
    runs: list[_WorkflowRun] = []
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
