"""All that is known of a pull request, and the checks on what it does to a file."""

import datetime as dt
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

from hubcore.errors import HubcoreError
from hubcore.hub.config.validation_settings import Severity
from hubcore.plugin.evaluation_kinds import Finding
from hubcore.validation.findings.checklist import Checklist
from hubcore.validation.pull_request.changes import Base, Change
from hubcore.validation.rules import Rules
from hubcore.validation.submission.deadline import in_time, outside_window
from hubcore.validation.submission.file_name import name_of
from hubcore.validation.tree import Tree


@dataclass(frozen=True)
class PullRequest:
    """``seen_at`` has, for a path, the earlier times since which the request has held this same change."""

    base: Base
    changes: Mapping[str, Change]
    author: str | None = None
    seen_at: Mapping[str, Sequence[dt.datetime]] = field(default_factory=dict)

    def submitted_at(self, rules: Rules, tree: Tree, path: str, now: dt.datetime) -> dt.datetime:
        """A time within the file's window at which the request already held it, or else now."""
        for moment in self.seen_at.get(path, ()):
            with suppress(HubcoreError):  # submission_time says why the window is unknown
                if not any(in_time(rules, name_of(path), moment, path, lambda: tree.read(path))):
                    return moment
        return now


def check_status(checklist: Checklist, severity: Severity, findings: Iterator[Finding]) -> None:
    if severity == "message":
        checklist.check("valid_file_status", (replace(finding, warning=True) for finding in findings))
    elif severity != "none":
        checklist.check("valid_file_status", findings, severity)


def submission_status(rules: Rules, path: str, change: Change, now: dt.datetime) -> Iterator[Finding]:
    if change == "added":
        return
    name, why = name_of(path), "The hub allows no changes to submissions."
    if (
        rules.settings.validation.allow_submit_window_mods
        and name
        and name.round_id in rules.config.round_by_id
    ):
        closed = outside_window(rules, name.round_id, now)
        if closed is None:
            return
        why = closed
    yield Finding(f"An earlier submission is {change}. {why}", "Restore the file as the base branch has it.")


def removal(change: Change) -> Iterator[Finding]:
    if change == "removed":
        yield Finding("The file is removed or renamed.", "Restore it as the base branch has it.")
