"""Check a table of forecasts as the files that importing it would write."""

import datetime as dt
import posixpath
from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from hubcore.hub.hub import Hub
from hubcore.hub.layout import parse_file_name
from hubcore.submissions.drafts import Draft, drafts_of
from hubcore.validation.findings.checklist import Checklist
from hubcore.validation.findings.results import Detail, FileReport
from hubcore.validation.rules import Rules
from hubcore.validation.submission.deadline import in_time
from hubcore.validation.submission.file_name import known_round, name_of
from hubcore.validation.submission.sequence import check_data


def check_drafts(
    hub: Hub, forecasts: pd.DataFrame, rules: Rules, skip: frozenset[str], now: dt.datetime | None
) -> Iterator[FileReport]:
    """The checks on a file's place and its model's metadata do not apply: importing sees to both."""
    for draft in drafts_of(hub, forecasts):
        path = draft.path_in(hub)
        checklist = _checked(path, draft.to_bytes(hub, path.rpartition(".")[2]), rules, skip, now)
        checks = [
            replace(check, findings=tuple(_in_table(draft, detail) for detail in check.findings))
            for check in checklist.results
        ]
        yield FileReport(path, tuple(checks))


def _checked(
    path: str, data: bytes, rules: Rules, skip: frozenset[str], now: dt.datetime | None
) -> Checklist:
    checklist = Checklist(path, skip)
    with checklist:
        name = checklist.obtain("file_name", lambda: parse_file_name(posixpath.basename(path)))
        checklist.require("round_id_valid", known_round(rules, name))
    checklist.check("submission_time", in_time(rules, name_of(path), now, path, lambda: data))
    if not checklist.stopped:
        check_data(checklist, rules.for_data(name.round_id), name, data)
    return checklist


def _in_table(draft: Draft, detail: Detail) -> Detail:
    """The finding at its row of the caller's table, since the file does not exist."""
    row = detail.row or (detail.line or 1) - 1
    return replace(detail, line=None, row=int(draft.row_numbers[row - 1]) if row else None)
