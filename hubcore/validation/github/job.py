"""Judge the pull request that started a job, and write the job's summary and outputs."""

import os
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from hubcore.errors import HubcoreError
from hubcore.hub.hub import open_hub
from hubcore.hub.rounds import parse_moment
from hubcore.validation.api import judge
from hubcore.validation.findings.render import as_markdown
from hubcore.validation.findings.results import Report
from hubcore.validation.github import checkout
from hubcore.validation.github.event import Event
from hubcore.validation.github.merging import reason_to_review
from hubcore.validation.github.pushes import times_seen
from hubcore.validation.pull_request import git
from hubcore.validation.pull_request.changes import Base
from hubcore.validation.pull_request.request import PullRequest
from hubcore.workers import Workers

MOST_SUMMARY_BYTES = 1 << 20  # GitHub drops a step's whole summary if it is larger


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
    """The report on the request's files, whatever the job has checked out, and why it needs a review."""
    if author and not since:
        raise HubcoreError("--author needs --since: the base says who may submit.")
    root = open_hub(hub).root
    now = parse_moment(at) if at else None
    with ExitStack() as stack:
        in_place = checkout.is_checked_out(root, event)
        base_commit = Base.at(root, since).commit if since else None
        if not in_place:
            target = base_commit or git.commit_of(root, f"origin/{event.base_branch}")
            root = stack.enter_context(checkout.merged(root, event, target))
        if base_commit is None:
            return judge(root, paths, skip, now, None, workers), "The changes were not judged (no --since)."
        base = Base(root, base_commit)
        if not base.edits(whole_repository=True):
            raise HubcoreError(
                f"--since: the request changes nothing since {since}, so there is nothing to pass. "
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
