"""What a submitter is told."""

import csv
import datetime as dt
import gzip
import io

import pandas as pd
import pyarrow as pa
import pyarrow.feather
import pytest

import hubcore
from support import small_hub as small
from support.hubs import listed, output_type, put
from support.small_hub import PATH, as_csv, failures, statuses, valid_rows

ROWS = valid_rows()
TEXT = as_csv(ROWS)


def spreadsheet():
    pd.DataFrame(ROWS).to_excel(buffer := io.BytesIO())
    return buffer.getvalue()


def changed(row, **cells):
    return [*ROWS[:row], ROWS[row] | cells, *ROWS[row + 1 :]]


@pytest.mark.parametrize(
    ("content", "check", "line", "words"),
    [
        (as_csv(ROWS, delimiter=";"), "file_read", 1, "semicolons"),
        (as_csv(ROWS, delimiter=";", quoting=csv.QUOTE_ALL), "file_read", 1, "semicolons"),
        (as_csv(ROWS, delimiter="\t"), "file_read", 1, "tabs"),
        ("".join(f'"{line}"\n' for line in TEXT.splitlines()), "file_read", 1, "one quoted cell"),
        (TEXT.encode("utf-16"), "file_read", 1, "UTF-16"),
        (TEXT.encode("utf-16-be"), "file_read", 1, "UTF-16"),
        (as_csv(changed(4, target="hôsp")).encode("cp1252"), "file_read", 6, "Windows code page"),
        (changed(3, value="12,5"), "file_read", 5, "decimal comma"),
        (TEXT.replace("12.5", "12,5"), "file_read", 5, "decimal comma"),
        (changed(3, value="1,234.5"), "file_read", 5, "thousands separators"),
        (changed(3, value="N/A"), "file_read", 5, "empty cell or NA"),
        (changed(2, target_end_date="1/11/2025"), "file_read", 4, "another date spelling"),
        (changed(2, horizon="1.0"), "file_read", 4, "Write 1:"),
        ("Our forecast\n" + TEXT, "file_read", 1, "title row"),
        (TEXT + TEXT, "file_read", len(ROWS) + 2, "header is repeated"),
        (TEXT[:-20], "file_read", len(ROWS) + 1, "cut short"),
        (spreadsheet, "file_read", None, "spreadsheet"),
        (gzip.compress(TEXT.encode()), "file_read", None, "gzip"),
        ("", "file_read", None, "empty"),
        (TEXT + ",,,,,,,\n", "unique_round_id", len(ROWS) + 2, "only empty cells"),
        (pd.read_csv(io.StringIO(TEXT), dtype=str).to_csv(), "colnames", 1, "index column"),
        (TEXT.replace("location", "Location "), "colnames", 1, "Rename the column 'Location '"),
        (changed(30, location="1"), "valid_vals", 32, "Write '01': the leading zero was lost"),
        (changed(1, output_type_id="0.50"), "valid_vals", 3, "Write '0.5'"),
        (changed(0, output_type_id=0.3 - 0.2), "valid_vals", 2, "floating-point noise"),
        (changed(0, output_type_id=0.8), "valid_vals", 2, "nearest allowed value is '0.9'"),
        (changed(0, target="hospp"), "valid_vals", 2, "nearest allowed value is 'hosp'"),
        (changed(0, location="us"), "valid_vals", 2, "Write 'US'"),
        (changed(2, value=49), "value_col_non_desc", 4, "quantile 0.9 is 49, less than quantile 0.5 (50)"),
        (changed(2, target_end_date="2025-01-18"), "horizon_timediff", 4, "Write 2025-01-11"),
        (ROWS[1:], "req_vals", 2, "horizon 1, location US: no row for quantile 0.1"),
        (ROWS[26:], "req_vals", 2, "location US is required, so the rows with location 01 need it too"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "-",
)
def test_a_refusal_names_its_cause_and_line(submit, content, check, line, words):
    found = failures(submit(content() if callable(content) else content))
    assert list(found) == [check]
    first = found[check].findings[0]
    assert words in f"{first.problem} {first.fix}"
    assert first.line == line


def test_lines_count_blank_lines_and_line_breaks_in_quotes(submit):
    rows = changed(20, value=-1)
    rows[8] = rows[8] | {"output_type_id": "two\nlines"}
    text = "\n" + as_csv(rows).replace("\n", "\r\n\r\n", 2)
    (finding,) = failures(submit(text))["value_col_valid"].findings
    assert text.splitlines()[finding.line - 1].endswith(",-1")
    assert finding.row == 21


def test_many_findings_fold_into_a_count_and_examples(submit):
    check = failures(submit([row | {"value": -1} for row in ROWS if row["output_type"] == "quantile"]))
    assert [finding.row_count for finding in check["value_col_valid"].findings] == [1, 1, 1, 9]
    assert "12 rows in all" in check["value_col_valid"].message


def test_rows_that_missing_rows_demand_are_listed_too(submit):
    rows = [row for row in valid_rows(["01"], [2]) if row["output_type"] == "quantile"]
    problems = [finding.problem for finding in failures(submit(rows))["req_vals"].findings]
    assert [problem.partition(":")[0].removeprefix("target hosp, ") for problem in problems] == [
        "horizon 1, location 01",
        "horizon 1, location US",
        "horizon 2, location US",
    ]


def test_a_sample_that_lacks_a_horizon_is_named(submit):
    rows = valid_rows(["US"], [1, 2, 3], draws=3)
    rows = [row for row in rows if (row["output_type_id"], row["horizon"]) != ("US_1", 3)]
    assert "'US_1' has 0 rows for horizon 3" in failures(submit(rows))["spl_non_compound_tid"].message


def test_coarser_samples_pass_with_a_warning(submit):
    report = submit(TEXT.replace("US_", "s").replace("01_", "s"))
    assert report.ok
    assert statuses(report)["spl_compound_taskid_set"] == "warning"


def test_a_sample_with_two_compound_values_is_caught_when_the_structure_is_not_checked(submit):
    rows = [row | {"output_type_id": "US_0"} if row["output_type_id"] == "01_0" else row for row in ROWS]
    assert list(failures(submit(rows, skip="spl_compound_taskid_set"))) == ["spl_compound_tid"]


def test_levels_listed_out_of_order_do_not_fail_a_correct_forecast(hub, submit):
    tasks = small.tasks_config()
    tasks["rounds"][0]["model_tasks"][0]["output_type"]["quantile"]["output_type_id"]["required"] = [
        0.5,
        0.1,
        0.9,
    ]
    put(hub, "hub-config/tasks.json", tasks)
    assert submit(ROWS).ok


@pytest.mark.parametrize("extension", ["parquet", "arrow"])
def test_a_binary_file_passes_whole_and_is_refused_cut_short_or_damaged(submit, extension):
    frame = pd.read_csv(io.StringIO(TEXT), dtype={"location": str, "output_type_id": str})
    for name in ("reference_date", "target_end_date"):
        frame[name] = pd.to_datetime(frame[name]).dt.date
    buffer = io.BytesIO()
    frame.to_parquet(buffer) if extension == "parquet" else pa.feather.write_feather(
        frame, buffer, chunksize=9
    )
    data, path = buffer.getvalue(), PATH.replace("csv", extension)
    assert submit(data, path).ok
    for broken in (data[:4], data[: len(data) // 2], data[:-1], data[:-910] + b"\xff" * 900 + data[-10:]):
        assert list(failures(submit(broken, path))) == ["file_read"]


def test_a_config_of_ten_billion_required_rows_is_never_expanded(tmp_path):
    wide = {f"factor{i}": listed([f"v{j}" for j in range(100)]) for i in range(5)}
    task = small.model_task("hosp", {"mean": output_type(None, required=True)}, **wide)
    hub = small.make_small_hub(tmp_path, small.tasks_config([task]))
    put(hub, PATH, as_csv([ROWS[3] | dict.fromkeys(wide, "v0")]))
    assert "factor0 v1" in failures(hubcore.validate(hub, PATH))["req_vals"].message


def test_metadata_faults_have_a_line_and_a_fix(hub):
    properties = {
        "model_id": {},
        "version": {"type": "string"},
        "site": {"format": "uri"},
        "day": {"type": "string"},
    }
    put(
        hub,
        "hub-config/model-metadata-schema.json",
        {"properties": properties, "additionalProperties": False},
    )
    put(hub, small.METADATA, "model_id: team-model\nversion: 1.0\nsite: not a url\nday: 2025-01-04\n7: x\n")
    findings = failures(hubcore.validate(hub, small.METADATA))["metadata_matches_schema"].findings
    assert sorted(finding.line for finding in findings) == [2, 3, 5]
    assert any("Put it in quotes" in finding.fix for finding in findings)


ODD_COLUMNS = [
    pa.array([None]),
    pa.array([b"\xff"]),
    pa.array([2**63], pa.uint64()),
    pa.array([2**31 - 1], pa.date32()),
    pa.array([2**62], pa.timestamp("s", "UTC")),
    pa.array([1], pa.duration("ns")),
    pa.array([1.5]).cast(pa.float32()).cast(pa.decimal128(5, 2)),
    pa.array(["1"], pa.large_string()).dictionary_encode(),
    pa.array([[1]]),
]


@pytest.mark.parametrize("name", ["reference_date", "location", "output_type_id", "value"])
def test_a_column_of_any_other_type_is_refused(submit, name):
    day = dt.date.fromisoformat
    row = ROWS[0] | {"reference_date": day(small.ROUND), "target_end_date": day(small.end_date(1))}
    columns = {key: [cell] for key, cell in (row | {"output_type_id": "0.1"}).items()}
    for odd in [None, *ODD_COLUMNS]:
        pa.feather.write_feather(
            pa.table(columns if odd is None else columns | {name: odd}), buffer := io.BytesIO()
        )
        assert submit(buffer.getvalue(), PATH.replace("csv", "arrow"), skip="req_vals").ok == (odd is None)


@pytest.mark.parametrize(
    "content",
    [
        as_csv(ROWS, delimiter=";").replace(".", ","),
        TEXT.encode("utf-16"),
        "Our forecast\n" + TEXT,
        spreadsheet,
        pd.read_csv(io.StringIO(TEXT), dtype=str).to_csv(),
        changed(2, target_end_date="2025/01/11"),
        changed(2, horizon="1.0"),
        changed(3, value="1,234.5"),
        changed(30, location="1"),
        changed(1, output_type_id="0.50"),
        changed(0, output_type_id=0.3 - 0.2),
    ],
    ids=lambda _: "",
)
def test_where_a_finding_points_to_fix_its_copy_passes(hub, submit, tmp_path, content):
    (check,) = failures(submit(content() if callable(content) else content)).values()
    assert f"hubcore fix {PATH}" in check.findings[0].fix
    assert submit(hubcore.fix(hub, PATH, out=tmp_path / "fixed").path.read_bytes()).ok


def test_a_finding_has_a_code(hub):
    put(hub, PATH, as_csv([row | {"value": -1} for row in valid_rows()]))
    put(
        hub,
        "target-data/time-series.csv",
        "target_end_date,target,location,observation\n2020-01-04,hosp,US,1\n",
    )
    failed = [check for file in hubcore.validate(hub).files for check in file.checks if not check.ok]
    codes = {check.name: {finding.code for finding in check.findings} for check in failed}
    assert codes["value_col_valid"] == {"value_col_valid", "more_rows"}
    assert codes["target_tbl_values"] == {"extra_date"}
