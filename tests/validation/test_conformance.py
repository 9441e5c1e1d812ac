"""The hubverse conformance cases, and the real files of one FluSight round."""

import csv
import json

import pytest

import hubcore
from support.shared import FLUSIGHT, SHARED, needs_shared

pytestmark = needs_shared
FOLDER = SHARED / "conformance"
CASES = list(csv.DictReader((FOLDER / "cases.csv").read_text().splitlines())) if SHARED.is_dir() else []


@pytest.mark.parametrize("case", CASES, ids=[case["id"] for case in CASES])
def test_case_fails_exactly_the_listed_checks(cli, case):
    skip = ["--skip", "valid_config"] if "(config check off)" in case["evidence"] else []
    result = cli("validate", "--hub", FOLDER / case["hub"], case["path"], "--format", "json", *skip)
    report = json.loads(result.stdout)
    checks = [check for file in report["files"] for check in file["checks"]]
    failed = [check["name"] for check in checks if check["status"] in ("failure", "error")]
    assert ";".join(failed) == case["failing_checks"]
    assert report["files"][0]["path"] == case["path"]
    assert (result.exit_code, report["ok"]) == ((0, True) if case["expect"] == "pass" else (1, False))


def test_of_a_real_round_only_files_with_outdated_peak_weeks_are_refused():
    paths = sorted(FLUSIGHT.glob("model-output/*/2025-01-11-*"))
    refused = {file.path: file for file in hubcore.validate(FLUSIGHT, paths).files if not file.ok}
    assert len(paths) == 51
    models = ["FluSight-base_seasonal", "FluSight-ensemble", "PSI-PROF", "PSI-PROF_beta", "VTSanghani-PRIME"]
    assert sorted(path.split("/")[1] for path in refused) == models
    for path, file in refused.items():
        # The hub has since moved its peak weeks on to the next season: just these rows are at fault.
        rows = list(csv.DictReader((FLUSIGHT / path).read_text().splitlines()))
        outdated = [i for i, row in enumerate(rows) if row["target"] == "peak week inc flu hosp"]
        assert all(rows[i]["output_type_id"] < "2025-11-22" for i in outdated)
        (check,) = [check for check in file.checks if not check.ok]
        assert check.name == "valid_vals"
        assert sum(finding.row_count for finding in check.findings) == len(outdated)
        assert check.findings[0].line == outdated[0] + 2
