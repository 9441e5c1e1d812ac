"""What validation returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    import pandas as pd

Status = Literal["success", "skipped", "warning", "failure", "error"]

# Codes of findings that are narrower than the name of their check.
EXTRA_DATE = "extra_date"  # a time series has a date that no round lists
MORE_ROWS = "more_rows"  # the count of the faulty rows that follow the examples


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
        """A row for each check of each file: path, check, status, message."""
        import pandas as pd

        rows = [(file.path, c.name, c.status, c.message) for file in self.files for c in file.checks]
        return pd.DataFrame(rows, columns=["path", "check", "status", "message"])
