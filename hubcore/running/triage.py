"""Sort findings and failures into what fails ``hubcore run`` and what it only warns of."""

from collections import defaultdict
from contextlib import suppress

import pandas as pd

from hubcore.errors import HubcoreError
from hubcore.forecasting.model_metadata import is_generated
from hubcore.hub.hub import Hub
from hubcore.hub.layout import METADATA_DIR, parse_file_name
from hubcore.hub.records import find_existing
from hubcore.submissions.hub_models import HUBCORE_TEAM
from hubcore.tables.documents import decode_text
from hubcore.validation.findings import FileReport, Report
from hubcore.validation.inherited import Inherited
from hubcore.validation.paths import within
from hubcore.validation.wording import EXTRA_DATE


def triage(hub: Hub, report: Report) -> tuple[list[str], dict[str, list[str]]]:
    """The paths that fail the run; and the other failing paths, by the reason why they do not."""
    inherited = Inherited.read(hub)
    failing, excused = [], defaultdict(list)
    for file in (file for file in report.files if not file.ok):
        if _has_only_extra_dates(file):
            excused["only for dates that no round asks for"].append(file.path)
        elif inherited and inherited.covers(hub, file):
            excused["and were there when the hub was adopted"].append(file.path)
        elif _written_by_hubcore(hub, file.path):
            excused["and were written by hubcore"].append(file.path)
        else:
            failing.append(file.path)
    return failing, excused


def inherited_rounds(hub: Hub, outcomes: pd.DataFrame) -> pd.Series:
    """Which outcomes are of the models that ``adopt`` set up, in rounds from before the adoption.

    What such a round lacks will never come, so it must not fail every later run.
    """
    inherited = Inherited.read(hub)
    is_past = outcomes["round_id"] <= (inherited.last_round if inherited else "")
    return is_past & outcomes["model_id"].str.startswith(f"{HUBCORE_TEAM}-")


def _has_only_extra_dates(file: FileReport) -> bool:
    """A time series that begins before the first round, as any useful one does."""
    failed = [check for check in file.checks if not check.ok]
    return all(
        check.findings and all(finding.code == EXTRA_DATE for finding in check.findings) for check in failed
    )


def _written_by_hubcore(hub: Hub, path: str) -> bool:
    """A submission was valid when written, so the rules have changed since."""
    with suppress(HubcoreError):
        if within(path, METADATA_DIR):
            return is_generated(decode_text(hub.read(path)))
        name = parse_file_name(path.rpartition("/")[2])
        existing = find_existing(hub, name.model_id, name.round_id)
        return existing.path == path and existing.ours
    return False
