"""Deadlines, caps, configured checks and check plugins."""

from typing import Annotated

import pandas as pd
import pytest

import hubcore
from hubcore.hub.hub import Hub
from hubcore.plugin.registry import temporarily
from hubcore.validation.before_write import metadata_problems, problems_in
from support import small_hub as small
from support.hubs import put
from support.small_hub import PATH, as_csv, configure, failures, settings, statuses, valid_rows

ROWS = valid_rows()


@pytest.mark.parametrize(
    ("rules", "at", "status"),
    [
        ("{}", None, "skipped"),
        ("{}", "2024-12-28T23:59:59", "failure"),
        ("{}", "2024-12-29", "success"),
        ("{}", "2025-01-02T04:59:59.5Z", "success"),  # still 1 January in New York
        ("{}", "2025-01-02T05:00:00Z", "failure"),
        ("{deadline_time: 17:00}", "2025-01-01T17:00:00-05:00", "success"),
        ("{deadline_time: 17:00}", "2025-01-01T22:00:01Z", "failure"),
        ("{extensions: {2025-01-04: 2025-01-03}}", "2025-01-03T23:00", "success"),
        ("{extensions: {2025-01-04: 2025-01-03}, deadline_time: 17:00}", "2025-01-03T18:00", "failure"),
        ("{extensions: {2025-01-04: 2025-01-03 09:30}}", "2025-01-03T09:31", "failure"),
        ("{extensions: {2025-01-11: 2025-01-30}}", "2025-01-03", "failure"),
        ("{deadline_exempt: [team-*]}", "2026-01-01", "skipped"),
        ("{deadline_exempt: [team-mode]}", "2026-01-01", "failure"),
    ],
)
def test_the_deadline(hub, submit, rules, at, status):
    settings(hub, rules)
    assert statuses(submit(ROWS, at=at))["submission_time"] == status


def test_a_window_relative_to_another_column_takes_its_date_from_the_file(hub, submit):
    tasks = small.tasks_config()
    tasks["rounds"][0]["submissions_due"] = {"relative_to": "target_end_date", "start": 0, "end": 0}
    put(hub, "hub-config/tasks.json", tasks)
    assert submit(valid_rows(horizons=[1]), at="2025-01-11").ok
    assert list(failures(submit(valid_rows(horizons=[1]), at="2025-01-04"))) == ["submission_time"]


@pytest.mark.parametrize(
    ("cap", "rows"),
    [("maximum: 90", 0), ("maximum: 89.9", 4), ("population_share: 0.01", 2), ("maximum: 0.01", 28)],
)
def test_caps_apply_to_values_in_the_units_of_the_target(hub, submit, cap, rows):
    settings(hub, f"{{caps: {{hosp: {{{cap}}}}}}}")
    found = failures(submit(ROWS))
    assert list(found) == ["value_cap"] * bool(rows)
    assert sum(finding.row_count for check in found.values() for finding in check.findings) == rows


def test_samples_sum_to_one_across_a_task_id(hub, submit):
    settings(hub, "{samples_sum_to_one: {hosp: horizon}}")
    rows = [row | {"value": row["horizon"] / 3} if row["output_type"] == "sample" else row for row in ROWS]
    assert submit(rows).ok
    rows[8]["value"] = 0.5
    assert "US_0: the values across horizon sum to 1.1666" in failures(submit(rows))["spl_sum1"].message


@pytest.mark.parametrize(
    "entry",
    [
        "{fn: mine, source: src/mine.R}",
        "{fn: mine, pkg: someRpackage}",
        "{fn: opt_check_tbl_counts_lt_popn, pkg: hubValidations, args: {targets: !expr system('ls')}}",
    ],
)
def test_a_check_that_needs_r_is_reported_and_holds_up_nothing_else(hub, submit, entry):
    later = "{fn: opt_check_tbl_counts_lt_popn, pkg: hubValidations}"
    put(
        hub,
        "hub-config/validations.yml",
        f"default: {{validate_model_data: {{own: {entry}, later: {later}}}}}",
    )
    report = submit(ROWS)
    assert failures(report)["own"].message.startswith("Not run")
    assert statuses(report)["later"] == "success"
    assert submit(ROWS, skip=["own"]).ok
    assert problems_in(Hub(hub), PATH, as_csv(ROWS).encode()) == []


@pytest.mark.parametrize(
    ("args", "words"),
    [
        ({"t0_colname": "horizon"}, "needs horizon to be Date"),
        ({"timedif": 1}, "Did you mean 'timediff'"),
        ({"timediff": 7}, "a period"),
    ],
)
def test_a_misconfigured_check_is_an_error_that_ends_the_list(hub, submit, args, words):
    configure(
        hub,
        first=small.HORIZON_CHECK | {"args": small.HORIZON_CHECK["args"] | args},
        second=small.HORIZON_CHECK,
    )
    report = submit(ROWS)
    assert (statuses(report)["first"], "second" in statuses(report)) == ("error", False)
    assert words in failures(report)["first"].message


def above_share(request, *, sizes: Annotated[pd.DataFrame, hubcore.Option(table=True)], share: float = 0.5):
    table = request.table
    assert table["reference_date"].dtype.kind == "M"
    high = table["value"] > share * table["location"].map(sizes.set_index("location")["population"])
    if high.any():
        yield hubcore.Finding(f"{request.model_id} is too high.", "Lower it.", rows=high)


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_plugin_gets_the_typed_table_and_its_options(hub, submit, jobs):
    args = {"sizes": "auxiliary-data/locations.csv", "share": 0.01}
    configure(hub, own={"fn": "above_share", "pkg": "hubcore", "args": args})
    with temporarily(hubcore.Check("above_share", above_share)):
        (finding,) = failures(submit(ROWS, jobs=jobs))["own"].findings
    assert (finding.problem, finding.line, finding.row_count) == ("team-model is too high.", 30, 2)


@pytest.mark.parametrize(
    "stage", ["model_file", "model_data", "model_metadata", "target_file", "target_data", "target_dataset"]
)
def test_each_stage_calls_its_plugins(hub, stage):
    put(hub, PATH, as_csv(ROWS))
    put(hub, "target-data/time-series.csv", "date,target,observation\n2025-01-04,hosp,3\n")
    configure(hub, f"validate_{stage}", own={"fn": "spy"})
    requests = []
    with temporarily(hubcore.Check("spy", requests.append)):
        assert hubcore.validate(hub).ok
    (request,) = requests
    assert (request.table is not None) == stage.endswith("_data")
    assert (request.metadata is not None) == stage.endswith("_metadata")


@pytest.mark.parametrize(
    "function", [lambda _: 1 / 0, lambda _: ["text"], lambda _: [hubcore.Finding("x", rows=[999])]]
)
def test_a_plugin_that_breaks_is_an_error(hub, submit, function):
    configure(hub, own={"fn": "broken"})
    with temporarily(hubcore.Check("broken", function)):
        assert "plugin failed" in failures(submit(ROWS))["own"].message


def test_outgoing_files_get_all_their_rows_at_fault(hub):
    rows = [row | {"value": -1} if row["output_type"] == "mean" else row for row in ROWS]
    ((message, at_fault),) = problems_in(Hub(hub), PATH, as_csv(rows).encode())
    assert message.startswith("value_col_valid: ")
    assert at_fault.tolist() == [3, 16, 29, 42]
    assert metadata_problems(Hub(hub), "model-metadata/a-b.yml", b"model_id: a-b") == []
    assert "metadata_file_name" in metadata_problems(Hub(hub), "model-metadata/a-b.yml", b"model_id: a-c")[0]


def test_other_dates_in_a_time_series_need_the_setting(hub):
    put(
        hub,
        "target-data/time-series.csv",
        "target_end_date,target,horizon,observation\n2020-01-04,hosp,01,3\n",
    )
    assert "allow_extra_dates" in failures(hubcore.validate(hub))["target_tbl_values"].findings[0].fix
    settings(hub, "{allow_extra_dates: true}")
    assert hubcore.validate(hub).ok


def test_settings_as_people_first_write_them(hub, submit):
    settings(hub, "{deadline_time: 9:00}")
    assert "09:00:00" in failures(submit(ROWS, at="2025-02-01"))["submission_time"].message
    settings(hub, "{caps: {hosp: 30}}")
    assert "write it as {maximum: 1000}" in failures(submit(ROWS))["valid_config"].message
