"""A report as text, JSON, GitHub annotations or Markdown. In each, submitted text stays text."""

import json
import posixpath
import re
from collections.abc import Iterator
from dataclasses import asdict, replace
from itertools import chain, zip_longest

from hubcore.errors import listing, printable
from hubcore.submissions.table import clipped
from hubcore.validation.findings import CheckResult, Detail, FileReport, Report
from hubcore.validation.wording import MORE_ROWS, counted

JSON_VERSION = 1
MOST_MARKDOWN_CHARACTERS = 60_000  # within the limit for a comment on GitHub


def inert(text: str) -> str:
    """Return the text as one line without control characters or ``##[``, which a CI runner obeys."""
    return printable(text).replace("\n", "\\n").replace("##[", "##\\[")


def _findings(file: FileReport) -> Iterator[tuple[CheckResult, Detail]]:
    for check in file.checks:
        if check.status not in ("success", "skipped"):
            for detail in check.findings or [Detail(file.path, None, None, 0, check.message, "", check.name)]:
                yield check, detail


def _place(detail: Detail) -> str:
    return detail.path + (f":{detail.line}" if detail.line else f" row {detail.row}" if detail.row else "")


def _problem(detail: Detail) -> str:
    untold = detail.row_count > 1 and detail.code != MORE_ROWS
    return detail.problem + f" ({counted(detail.row_count, 'row')})" * untold


def _unchecked(report: Report) -> list[str]:
    return [file.path for file in report.files if not file.checks]


def _line_start(text: str) -> str:
    """Escape a leading colon, since a CI runner takes a line that starts with two for a command."""
    return re.sub(r"^(\s*):", r"\1\\:", inert(text))


def as_text(report: Report) -> str:
    lines = []
    for file in report.files:
        fixes = set()
        for check, detail in _findings(file):
            lines.append(f"{_line_start(_place(detail))}: {check.status} [{inert(check.name)}]")
            lines.append(f"  {_line_start(_problem(detail))}")
            if detail.fix and detail.fix not in fixes:
                lines.append(f"  Fix: {inert(detail.fix)}")
                fixes.add(detail.fix)
    if unchecked := _unchecked(report):
        lines.append(f"Not checked: {inert(listing(unchecked))}")
    return "\n".join([*lines, *[""] * bool(lines), report.summary]) + "\n"


def as_json(report: Report) -> str:
    def entry(check: CheckResult) -> dict[str, object]:
        findings = [asdict(detail) for detail in check.findings]
        return {"name": check.name, "status": check.status, "message": check.message, "findings": findings}

    files = [
        json.dumps({"path": f.path, "ok": f.ok, "checks": list(map(entry, f.checks))}) for f in report.files
    ]
    body = ",\n".join(files).replace("##[", "##\\u005b")
    return f'{{"version": {JSON_VERSION}, "ok": {json.dumps(report.ok)}, "files": [\n{body}\n]}}\n'


def as_github(report: Report, folder: str = "") -> str:
    """Write GitHub annotations. They name files from the repository's top, so ``folder`` is the hub's path.

    GitHub shows ten annotations of a kind, and of the others only the message, in the log. So every
    file's first finding comes before any file's second, and each message ends with its place.
    """

    def data(text: str) -> str:
        return inert(text).replace("%", "%25")

    def property_value(text: str) -> str:
        return data(text).replace(":", "%3A").replace(",", "%2C")

    lines = []
    for check, detail in filter(None, chain.from_iterable(zip_longest(*map(_findings, report.files)))):
        detail = replace(detail, path=posixpath.join(folder, detail.path))
        where = f"file={property_value(detail.path)}" + f",line={detail.line}" * bool(detail.line)
        row = f"Row {detail.row}: " * bool(detail.row and not detail.line)
        message = data(row + _problem(detail)) + f"%0AFix: {data(detail.fix)}" * bool(detail.fix)
        message += "%0A" + data(f"In {_place(detail)} [{check.name}]")
        lines.append(
            f"::{'warning' if check.ok else 'error'} {where},title={property_value(check.name)}::{message}"
        )
    if unchecked := _unchecked(report):
        lines.append(f"Not checked: {inert(listing(unchecked))}")
    return "\n".join([*lines, report.summary]) + "\n"


def _code(text: str) -> str:
    """Put text in a code span, where Markdown makes no link of a URL, a mention or an issue number."""
    return "`" + inert(text).replace("`", "'") + "`" if text.strip() else ""


def as_markdown(report: Report) -> str:
    text = f"## Validation {'passed' if report.ok else 'failed'}\n\n{report.summary}.\n"
    if unchecked := _unchecked(report):
        text += f"\nNot checked: {listing(_code(clipped(path, 200)) for path in unchecked)}\n"
    noted = sorted((file for file in report.files if any(_findings(file))), key=lambda file: file.ok)
    for position, file in enumerate(noted):
        section = f"\n### {_code(file.path)}\n\n"
        for check, detail in _findings(file):
            place = (
                _place(detail).removeprefix(file.path).replace(":", "line ", detail.path == file.path).strip()
            )
            section += f"- **{check.status}** {_code(check.name)} {_code(place)}".rstrip()
            section += (
                f"\\\n  {_code(_problem(detail))}"
                + f"\\\n  Fix: {_code(detail.fix)}" * bool(detail.fix)
                + "\n"
            )
        if len(text) + len(section) > MOST_MARKDOWN_CHARACTERS:
            return f"{text}\nAnd {counted(len(noted) - position, 'more file')} with findings.\n"
        text += section
    return text
