"""Run the checks that a hub has switched on."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from hubcore.errors import HubcoreError, describe, listing
from hubcore.plugin.evaluation_kinds import CheckRequest, Finding
from hubcore.validation.config.r_expressions import NeedsR
from hubcore.validation.findings.checklist import Checklist
from hubcore.validation.strict.coded_table import Table
from hubcore.validation.strict.frames import typed_frame
from hubcore.validation.submission.contents import Submission


@dataclass(frozen=True)
class Subject:
    """What a stage has to offer its checks. ``siblings`` are the names of all metadata files."""

    path: str
    hub: Path
    round_id: str | None = None
    model_id: str | None = None
    table: Table | None = None
    submission: Submission | None = None
    metadata: Mapping[str, Any] | None = None
    siblings: Sequence[str] = ()


@dataclass(frozen=True)
class Configured:
    """A check under the hub's name for it: ready to run, or the reason why it cannot be."""

    name: str
    run: Callable[[Subject], Iterable[Finding]] | HubcoreError

    @property
    def needs_r(self) -> bool:
        return isinstance(self.run, NeedsR)

    @property
    def is_plugin(self) -> bool:
        return getattr(self.run, "func", None) is call_plugin

    def findings(self, subject: Subject) -> Iterator[Finding]:
        if isinstance(self.run, HubcoreError):
            raise HubcoreError(str(self.run))
        yield from self.run(subject)


def run_configured(checklist: Checklist, checks: Sequence[Configured], subject: Subject) -> None:
    """An error ends the list, except that a check which needs R does not hold up those that can run."""
    for check in checks:
        if checklist.check(check.name, check.findings(subject)).status == "error" and not check.needs_r:
            checklist.stop()


def on_submission(
    function: Callable[..., Iterable[Finding]], options: Mapping[str, Any], subject: Subject
) -> Iterable[Finding]:
    if subject.submission is None:
        raise HubcoreError("The check needs a submission's rows. List it under validate_model_data.")
    return function(subject.submission, **options)


def team_size(n_max: int, subject: Subject) -> Iterator[Finding]:
    if subject.metadata is None:
        raise HubcoreError("The check needs a metadata file. List it under validate_model_metadata.")
    file_name = subject.path.rpartition("/")[2]
    team = file_name.partition("-")[0]
    models = sorted(name for name in {file_name, *subject.siblings} if name.partition("-")[0] == team)
    if len(models) > n_max:
        yield Finding(
            f"The team {team} has {len(models)} models, and the hub allows {n_max}: {listing(models)}.",
            "Withdraw a model, or ask the hub's maintainers.",
        )


def call_plugin(function: Callable[..., Any], options: Mapping[str, Any], subject: Subject) -> list[Finding]:
    """Call a check plugin, and hold its answer to the contract."""
    request = CheckRequest(
        path=subject.path,
        round_id=subject.round_id,
        model_id=subject.model_id,
        table=None if subject.table is None else typed_frame(subject.table),
        metadata=subject.metadata,
        hub=subject.hub,
    )
    try:
        return [_sound(found, len(subject.table or ())) for found in function(request, **options) or ()]
    except HubcoreError:
        raise
    except (Exception, SystemExit) as error:
        raise HubcoreError(f"The check's plugin failed with {describe(error)}. Tell its author.") from error


def _sound(finding: object, length: int) -> Finding:
    if not isinstance(finding, Finding):
        raise TypeError(f"it gave {type(finding).__name__}, not hubcore.Finding")
    rows = np.atleast_1d(finding.rows)
    rows = np.flatnonzero(rows) if rows.dtype == bool else rows.astype(np.int64)
    if ((rows < 0) | (rows >= length)).any():
        raise IndexError("it named a row that the table does not have")
    line = None if finding.line is None else int(finding.line)
    problem, fix, code = map(str, (finding.problem, finding.fix, finding.code))
    return replace(finding, problem=problem, fix=fix, code=code, rows=rows, line=line)
