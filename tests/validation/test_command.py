"""The commands ``validate`` and ``template`` as a whole."""

import io
import subprocess
import sys

import pandas as pd
import pytest

import hubcore
from hubcore.hub.hub import Hub
from hubcore.validation.before_write import problems_in
from support import small_hub as small
from support.hubs import listed, output_type, put
from support.shared import FLUSIGHT, SHARED, needs_shared
from support.small_hub import PATH, ROUND, as_csv, failures, valid_rows


def test_text_gives_place_problem_and_fix(cli, hub):
    rows = valid_rows()
    rows[30]["location"] = "1"
    put(hub, PATH, as_csv(rows))
    result = cli("validate", "--hub", hub)
    assert result.exit_code == 1
    assert result.stdout == (
        f"{PATH}:32: error [valid_vals]\n"
        "  location '1' is not allowed for target hosp.\n"
        "  Fix: Write '01': the leading zero was lost, as when codes are read as numbers. "
        f"`hubcore fix {PATH}` writes a corrected copy.\n\n"
        "2 passed, 1 failed\n"
    )


def test_paths_are_relative_to_the_hub_or_the_current_folder(hub, monkeypatch):
    put(hub, PATH, as_csv(valid_rows()))
    monkeypatch.chdir(hub / "model-output/team-model")
    for given in (PATH, hub / PATH, PATH.split("/")[-1], "model-output", PATH.partition("/")[2]):
        assert [file.path for file in hubcore.validate(hub, given).files] == [PATH]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--skip", "req_val"], "Did you mean 'req_vals'"),
        (["--at", "Tuesday"], "is not a time"),
        (["auxiliary-data/locations.csv"], "nothing that validate checks"),
    ],
)
def test_unusable_arguments(cli, hub, arguments, words):
    result = cli("validate", "--hub", hub, *arguments)
    assert (result.exit_code, words in result.stderr) == (2, True)


def test_skipping_cannot_pass_a_file_that_was_not_checked(submit):
    assert submit(valid_rows()[1:], skip="req_vals").ok
    assert "cannot be skipped" in failures(submit(b"\0", skip="file_read"))["file_read"].message


def test_the_report_as_a_table(submit):
    table = submit(valid_rows()[1:]).to_frame()
    assert list(table) == ["path", "check", "status", "message"]
    assert table.loc[table["status"] == "failure", "check"].tolist() == ["req_vals"]


@pytest.fixture
def busy_hub(hub):
    for number in range(40):
        put(hub, PATH.replace("team-model", f"team-m{number}"), as_csv(valid_rows()[number % 3 :]))
    return hub


def test_workers_change_nothing(busy_hub):
    assert hubcore.validate(busy_hub, jobs=2) == hubcore.validate(busy_hub)


def test_a_cluster_changes_nothing(busy_hub):
    distributed = pytest.importorskip("distributed")
    options = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(n_workers=1, **options) as cluster:
        assert hubcore.validate(busy_hub, scheduler=cluster.scheduler_address) == hubcore.validate(busy_hub)


def test_validate_loads_nothing_heavy(hub):
    put(hub, PATH, as_csv(valid_rows()[1:]))
    script = "import sys, hubcore; hubcore.validate(sys.argv[1]); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script, hub], capture_output=True, text=True, check=True)
    heavy = {"pandas", "numba", "scipy", "statsmodels", "sklearn", "plotly", "hubcore_plugins"}
    assert heavy & set(loaded.stdout.split()) == set()


def filled(text):
    """A template with values that any of the hubs here accepts."""
    rows = pd.read_csv(io.StringIO(text), dtype=str, keep_default_na=False)
    tasks = [name for name in rows if name not in ("output_type_id", "value")]
    shares = 1 / rows.groupby(tasks)["value"].transform("size")
    return rows.assign(value=shares.where(rows["output_type"] == "pmf", 1)).to_csv(index=False)


@pytest.mark.parametrize(
    ("arguments", "rows"),
    [
        ([], 9 * 13),
        (["--required"], 3),
        (["--target", "hosp", "--where", "horizon<3", "--where", "location=US"], 20),
    ],
)
def test_a_filled_template_passes(cli, hub, submit, arguments, rows):
    text = cli("template", ROUND, "--hub", hub, *arguments).stdout
    assert text.count("\n") == rows + 1
    assert submit(filled(text)).ok


@needs_shared
@pytest.mark.parametrize(
    ("source", "round_id"),
    [
        (FLUSIGHT, "2025-01-11"),
        (SHARED / "conformance/mutations/named-round", "wave_1"),
        (SHARED / "conformance/mutations/v3", ROUND),
    ],
)
def test_a_filled_template_of_a_real_hub_passes(cli, source, round_id):
    text = cli("template", round_id, "--hub", source).stdout
    assert problems_in(Hub(source), PATH.replace(ROUND, round_id), filled(text).encode()) == []


def test_a_template_is_typed_and_defaults_to_the_last_round(hub):
    rows = hubcore.template(hub, output_type="pmf", where="horizon=3")
    assert set(rows["target_end_date"]) == {pd.Timestamp("2025-02-01")}
    assert set(rows["location"]) == {"US", "01", "02"}


def test_a_template_too_large_to_build_is_refused(tmp_path):
    wide = {f"factor{i}": listed(optional=list(range(100))) for i in range(5)}
    task = small.model_task("hosp", {"mean": output_type(None)}, **wide)
    hub = small.make_small_hub(tmp_path, small.tasks_config([task]))
    with pytest.raises(hubcore.HubcoreError, match="Narrow them"):
        hubcore.template(hub)
    assert len(hubcore.template(hub, where=[f"{name}=7" for name in wide])) == 9


def test_a_template_replaces_no_file(cli, hub):
    put(hub, PATH, "a forecast")
    assert cli("template", "--hub", hub, "--out", hub / PATH).exit_code == 2
    assert (hub / PATH).read_text() == "a forecast"


def test_a_config_file_that_does_not_exist_does_not_pass(cli, hub):
    result = cli("validate", "--hub", hub, "hub-config/validation.yml")
    assert (result.exit_code, "does not exist" in result.stderr) == (2, True)


def test_a_submission_outside_its_place_gets_the_data_checks(hub):
    put(hub, draft := f"drafts/{ROUND}-team-model.csv", as_csv(valid_rows() * 2))
    assert "rows_unique" in failures(hubcore.validate(hub, draft))


def test_a_template_is_not_written_as_csv_under_another_extension(cli, hub):
    assert cli("template", "--hub", hub, "--out", hub / "rows.parquet").exit_code == 2
    assert not (hub / "rows.parquet").exists()
