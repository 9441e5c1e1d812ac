"""What validation returns, and the checklist that runs one file's checks in order."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TYPE_CHECKING, Literal, Self, TypeVar

import numpy as np

from hubcore.errors import HubcoreError, Refusal
from hubcore.plugin.evaluation_kinds import Finding
from hubcore.validation.wording import counted, with_path

if TYPE_CHECKING:
    import pandas as pd

CHECKS = {
    "valid_config": "The hub's config is valid.",
    "valid_file_status": "The change to this file is allowed.",
    "author_designated": "The model's metadata in the base names the author.",
    "file_exists": "The file exists.",
    "file_name": "The name is <round_id>-<team>-<model>.<extension>.",
    "file_location": "The file is in its model's folder.",
    "round_id_valid": "The round is one of the hub's.",
    "file_format": "The hub accepts this format.",
    "file_n": "It is the model's only file for the round.",
    "metadata_exists": "The model has a metadata file.",
    "submission_time": "The round's window is open.",
    "file_read": "The file can be read.",
    "valid_round_id_col": "The round id column is present.",
    "unique_round_id": "The round id column has one value.",
    "match_round_id": "That value is the round id in the name.",
    "colnames": "The columns are those of the round.",
    "col_types": "Each column has the hub's type.",
    "valid_vals": "Every row belongs to a model task.",
    "derived_task_id_vals": "Derived task ids hold listed values.",
    "rows_unique": "No row repeats another.",
    "req_vals": "No required row is missing.",
    "value_col_valid": "Values have their type and lie within bounds.",
    "value_col_non_desc": "Quantiles and cdf values never fall.",
    "value_col_sum1": "Each pmf sums to 1.",
    "spl_mt_unique": "Each sample lies in one model task.",
    "spl_compound_taskid_set": "Samples are no finer than the compound task ids allow.",
    "spl_compound_tid": "Each sample has one value in each compound task id.",
    "spl_non_compound_tid": "All samples cover the same tasks.",
    "spl_n": "The number of samples is allowed and the same throughout.",
    "value_cap": "No value is above its target's cap.",
    "spl_sum1": "Each sample sums to 1 across the task id.",
    "metadata_schema_exists": "The hub has a metadata schema.",
    "metadata_file_exists": "The file exists.",
    "metadata_file_ext": "The extension is yml or yaml.",
    "metadata_file_location": "The file is directly in model-metadata.",
    "metadata_matches_schema": "The metadata meets the hub's schema.",
    "metadata_file_name": "The file is named after the model.",
    "target_dataset_exists": "The dataset exists.",
    "target_dataset_unique": "It is one file or one folder.",
    "target_dataset_file_ext_unique": "Its files have one format.",
    "target_dataset_rows_unique": "No row repeats across its files.",
    "target_file_exists": "The file exists.",
    "target_partition_file_name": "Partition folders are named key=value.",
    "target_file_ext": "The format is allowed.",
    "target_file_read": "The file can be read.",
    "target_tbl_colnames": "The columns are the expected ones.",
    "target_tbl_coltypes": "Each column has the hub's type.",
    "target_tbl_ts_targets": "Every target can have a time series.",
    "target_tbl_rows_unique": "No observation repeats.",
    "target_tbl_values": "Every row fits a model task.",
    "target_tbl_output_type_ids": "Each cdf and pmf has all its ids.",
    "target_tbl_oracle_value": "Each cdf and pmf describes one outcome.",
}


Status = Literal["success", "skipped", "warning", "failure", "error"]


@dataclass(frozen=True, slots=True)
class Detail:
    """A finding with its place: a line of a text file, a row (from 1) of a table, or neither."""

    path: str
    line: int | None
    row: int | None
    row_count: int
    problem: str
    fix: str
    code: str = ""  # the check's name, or a narrower one; unlike the wording, it does not change


@dataclass(frozen=True, slots=True)
class CheckResult:
    name: str
    status: Status
    message: str
    findings: tuple[Detail, ...] = ()

    @property
    def ok(self) -> bool:
        return self.status not in ("failure", "error")


@dataclass(frozen=True, slots=True)
class FileReport:
    """The checks of one file, in running order. A file that no check applies to has none."""

    path: str
    checks: tuple[CheckResult, ...]

    @property
    def ok(self) -> bool:
        return all(check.ok for check in self.checks)


@dataclass(frozen=True, repr=False)
class Report:
    """The verdict ``ok``, and in ``files`` the checks behind it."""

    files: tuple[FileReport, ...]

    @property
    def ok(self) -> bool:
        return all(file.ok for file in self.files)

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        return f"<Report: {self.summary}>"

    @property
    def summary(self) -> str:
        """One line with the counts of files."""
        checked = sum(bool(file.checks) for file in self.files)
        failed = sum(not file.ok for file in self.files)
        unchecked = f", {len(self.files) - checked:,} not checked" if checked < len(self.files) else ""
        return f"{checked - failed:,} passed, {failed:,} failed{unchecked}"

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each check of each file: path, check, status, message."""
        import pandas as pd

        rows = [(file.path, c.name, c.status, c.message) for file in self.files for c in file.checks]
        return pd.DataFrame(rows, columns=["path", "check", "status", "message"])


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
    """Turn an error about ``path`` into a finding, moving the leading path and line out of its text."""
    start = re.match(rf"{re.escape(path)}(?::(\d+))?: (?:(is|has|not|cannot|leads|nested) )?", str(error))
    if not start:
        return FindingIn(str(error), path=path)
    subject = {None: "", "not": "The file is not ", "nested": "The file is nested "}.get(
        start[2], f"The file {start[2]} "
    )
    return FindingIn(subject + str(error)[start.end() :], path=path, line=int(start[1]) if start[1] else None)


class _Stopped(Exception):
    pass


@lru_cache(maxsize=1024)
def plain_result(name: str, status: Status, message: str) -> CheckResult:
    """Return a result without findings. Files share these, so that the report on a large hub stays small."""
    return CheckResult(name, status, message)


class Checklist:
    """Runs one file's checks in order. A check that stops the others leaves the ``with`` block.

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
        """Run a gate that cannot be skipped, since later checks would mean nothing without it."""
        result = self._run(name, findings, "error")
        if not result.ok:
            if name in self.skip:
                self.results[-1] = replace(result, message=f"{result.message} This check cannot be skipped.")
            self.stop()

    def obtain(self, name: str, compute: Callable[[], T]) -> T:
        """Compute a value as a required check, which fails if the computation raises an error."""
        computed: list[T] = []

        def findings() -> Iterable[Finding]:
            computed.append(compute())
            yield from ()

        self.require(name, findings())
        return computed[0]

    def note(self, name: str, status: Status, message: str = "") -> CheckResult:
        self.results.append(plain_result(name, status, message or CHECKS.get(name, "The check passed.")))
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
