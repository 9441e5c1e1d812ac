"""``run`` on hubs that were not made for hubcore."""

import json
import shutil

import pytest

import hubcore
from support.hubs import edit_tasks
from support.tiny_hub import ROUNDS, make_tiny_hub, quantile_rows, submit

FIRST = ROUNDS[0]


def members(hub):
    record = json.loads((hub / f".hubcore/runs/hubcore-ensemble/{FIRST}.json").read_text())
    return list(record["targets"]["cases"]["output_types"]["quantile"]["members"])


@pytest.mark.parametrize(("uses_designation", "teams"), [(True, ["a-one"]), (False, ["a-one", "b-trial"])])
def test_the_default_ensemble_takes_the_teams_alone(tmp_path, caplog, uses_designation, teams):
    hub = make_tiny_hub(tmp_path)
    for model in ("a-one", "b-trial", "state-baseline", "state-ensemble"):
        submit(hub, model, quantile_rows(FIRST))
        with (hub / f"model-metadata/{model}.yml").open("a") as file:
            file.write(f"designated_model: {model != 'b-trial'}\n" * uses_designation)
    with caplog.at_level("INFO", "hubcore"):
        result = hubcore.run(hub, skip="report")
    assert result.ok
    assert members(hub) == teams
    assert (
        result.rounds.query("model_id == 'hubcore-ensemble'").status.tolist() == ["written"] + ["skipped"] * 5
    )
    assert result.leaderboard.set_index("model_id").wis_scaled_relative_skill["state-baseline"] == 1
    assert "the baseline is state-baseline" in caplog.text


def test_early_history_and_hubcores_own_files_do_not_fail_a_run(tmp_path, caplog):
    def ask_for_later_dates(config):
        dates = config["rounds"][0]["model_tasks"][0]["task_ids"]["target_end_date"]
        dates["optional"] = [day for day in dates["optional"] if day >= FIRST]

    hub = make_tiny_hub(tmp_path)
    edit_tasks(hub, ask_for_later_dates)
    submit(hub, "a-one", quantile_rows(FIRST))
    earlier = "team_abbr: hubcore\n# model_abbr: required, still to fill in\n"
    (hub / "model-metadata/hubcore-ensemble.yml").write_text(earlier)
    assert not hubcore.validate(hub, "target-data").ok
    assert [hubcore.run(hub, skip=["score", "report"]).problems for _ in range(2)] == [[], []]
    assert "only for dates that no round asks for: target-data/time-series.csv" in caplog.text

    series = hub / "target-data/time-series.csv"
    series.write_text(series.read_text() + f"{FIRST},99,1,{FIRST},cases\n")
    assert "time-series.csv" in hubcore.run(hub, skip=["forecast", "score", "report"]).problems[0]


def test_steps_that_cannot_apply_are_notes(tmp_path, cli):
    hub = make_tiny_hub(tmp_path)
    shutil.rmtree(hub / "target-data")
    submit(hub, "a-one", quantile_rows(FIRST))
    result = cli("run", "--hub", hub, "--jobs", 1)
    assert result.exit_code == 0
    assert "Note: hubcore-baseline is left out" in result.stderr
    assert "Note: score is left out" in result.stderr
    assert (hub / "site/index.html").exists()
    assert cli("score", "--hub", hub).exit_code == 2


def test_a_hub_without_a_usable_row_has_nothing_to_score(tmp_path):
    hub = make_tiny_hub(tmp_path)
    path = submit(hub, "a-one", quantile_rows(ROUNDS[1]))
    path.rename(path.with_name(f"{FIRST}-a-one.csv"))
    result = hubcore.run(hub, skip=["validate", "forecast", "report"])
    assert result.problems == []
    assert "is left to score" in result.notes[-1]


def test_submissions_are_checked_without_a_metadata_schema(tmp_path):
    hub = make_tiny_hub(tmp_path)
    (hub / "hub-config/model-metadata-schema.json").unlink()
    path = submit(hub, "a-one", quantile_rows(FIRST, width=-10))
    (file,) = hubcore.validate(hub, path).files
    assert [check.name for check in file.checks if not check.ok] == ["valid_config", "value_col_non_desc"]
