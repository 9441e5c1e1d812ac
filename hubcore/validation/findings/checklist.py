"""Run the checks of one file in order, and keep their results."""

import re
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Self, TypeVar

import numpy as np

from hubcore.errors import HubcoreError, Refusal
from hubcore.plugin.evaluation_kinds import Finding
from hubcore.validation.findings.catalogue import CHECKS
from hubcore.validation.findings.results import CheckResult, Detail, FileReport, Status
from hubcore.validation.findings.wording import counted, with_path

T = TypeVar("T")
MOST_DETAILS = 12


@dataclass(frozen=True, kw_only=True)
class FindingIn(Finding):
    """A finding in another file than the one being reported on."""

    path: str


class Unusable(HubcoreError):
    """A check cannot be carried out, for the reasons found."""

    def __init__(self, *findings: Finding) -> None:
        super().__init__(*findings)
        self.findings = findings

    def __str__(self) -> str:
        return f"{self.findings[0].problem} {self.findings[0].fix}".strip()


def finding_from(error: HubcoreError, path: str) -> Finding:
    """An error about ``path``, with the place that it starts with taken out of its text."""
    start = re.match(rf"{re.escape(path)}(?::(\d+))?: (?:(is|has|not|cannot|leads|nested) )?", str(error))
    if not start:
        return FindingIn(str(error), path=path)
    subject = {None: "", "not": "The file is not ", "nested": "The file is nested "}.get(
        start[2], f"The file {start[2]} "
    )
    return FindingIn(subject + str(error)[start.end() :], path=path, line=int(start[1]) if start[1] else None)


class _Stopped(Exception):
    pass


@cache
def _plain(name: str, status: Status, message: str) -> CheckResult:
    """Shared between files, so that the report on a large hub stays small."""
    return CheckResult(name, status, message)


class Checklist:
    """A check that stops the run leaves the ``with`` block.

    A check is a lazy iterable of findings. It raises ``Refusal`` where it does not apply, and
    ``HubcoreError`` where it cannot be carried out.
    """

    def __init__(self, path: str, skip: Collection[str] = ()) -> None:
        self.path, self.skip = path, skip
        self.results: list[CheckResult] = []
        self.rows_at_fault: dict[str, np.ndarray] = {}
        self.lines_of: Callable[[Sequence[int]], Sequence[int | None]] = lambda rows: [None] * len(rows)
        self.stopped = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> bool:
        return error_type is _Stopped

    def stop(self) -> None:
        self.stopped = True
        raise _Stopped

    def check(self, name: str, findings: Iterable[Finding], severity: Status = "failure") -> CheckResult:
        """Run a check after which the others run in any case."""
        if name in self.skip:
            return self.note(name, "skipped", "Skipped on request.")
        return self._run(name, findings, severity)

    def gate(self, name: str, findings: Iterable[Finding]) -> None:
        """Run a check that stops the run if it fails."""
        if not self.check(name, findings, "error").ok:
            self.stop()

    def require(self, name: str, findings: Iterable[Finding]) -> None:
        """A gate that cannot be skipped, since later checks would mean nothing without it."""
        result = self._run(name, findings, "error")
        if not result.ok:
            if name in self.skip:
                self.results[-1] = replace(result, message=f"{result.message} This check cannot be skipped.")
            self.stop()

    def obtain(self, name: str, compute: Callable[[], T]) -> T:
        """A required check that consists in computing something."""
        computed: list[T] = []

        def findings() -> Iterable[Finding]:
            computed.append(compute())
            yield from ()

        self.require(name, findings())
        return computed[0]

    def note(self, name: str, status: Status, message: str = "") -> CheckResult:
        self.results.append(_plain(name, status, message or CHECKS.get(name, "The check passed.")))
        return self.results[-1]

    def report(self) -> FileReport:
        return FileReport(self.path, tuple(self.results))

    def _run(self, name: str, findings: Iterable[Finding], severity: Status) -> CheckResult:
        try:
            found = list(findings)
        except Refusal as reason:
            return self.note(name, "skipped", str(reason))
        except Unusable as error:
            found, severity = list(error.findings), "error"
        except HubcoreError as error:
            found, severity = [finding_from(error, self.path)], "error"
        if not found:
            return self.note(name, "success")
        faults = [finding for finding in found if not finding.warning]
        found = faults or found
        rows = np.sort(np.concatenate([np.asarray(finding.rows, dtype=np.int64) for finding in found]))
        rows = rows[np.diff(rows, prepend=rows[:1] - 1) > 0]  # np.unique hashes, at ten times the cost
        self.rows_at_fault[name] = rows
        details = self._details(name, found)
        message = f"{details[0].path}: " * (details[0].path != self.path) + found[0].problem
        if len(found) > 1:
            total = counted(len(rows), "row") if len(rows) > 1 else counted(len(found), "finding")
            message += f" ({total} in all)"
        result = CheckResult(name, severity if faults else "warning", message, details)
        self.results.append(result)
        return result

    def _details(self, name: str, found: list[Finding]) -> tuple[Detail, ...]:
        if len(found) > MOST_DETAILS + 1:
            found = [*found[:MOST_DETAILS], Finding(f"And {len(found) - MOST_DETAILS:,} more findings.")]
        firsts = {i: int(np.min(finding.rows)) for i, finding in enumerate(found) if len(finding.rows)}
        lines = dict(zip(firsts, self.lines_of(list(firsts.values())), strict=True))
        return tuple(
            Detail(
                path=finding.path if isinstance(finding, FindingIn) else self.path,
                line=finding.line or lines.get(i),
                row=firsts[i] + 1 if i in firsts else None,
                row_count=len(finding.rows),
                problem=finding.problem,
                fix=with_path(finding.fix, self.path),
                code=finding.code or name,
            )
            for i, finding in enumerate(found)
        )
