"""``run``: its plan, its exit status, and hubs that were not made for hubcore."""

import json

import pytest

import hubcore
from support.hubs import edit_tasks
from support.tiny_hub import (
    ROUNDS,
    make_tiny_hub,
    observations,
    quantile_rows,
    sample_rule,
    submit,
    write_series,
)

FIRST = ROUNDS[0]


@pytest.fixture
def hub(tmp_path):
    root = make_tiny_hub(tmp_path)
    for round_id in ROUNDS:
        submit(root, "a-one", quantile_rows(round_id))
    return root


def test_run_without_settings_makes_a_baseline_an_ensemble_and_a_report(cli, hub):
    result = cli("run", "--hub", hub)
    assert result.exit_code == 0, result.stderr
    assert all(model in result.stdout for model in ("a-one", "hubcore-baseline", "hubcore-ensemble"))
    assert result.stdout.endswith(f"Report: {hub / 'site/index.html'}\n")
    again = hubcore.run(hub, skip="report")
    assert again.ok
    assert set(again.rounds.status) == {"unchanged"}


def test_run_checks_its_whole_plan_before_it_starts(cli, hub):
    plan = "version: 1\nforecasters: {t-a: {plugin: baseline}}\n"
    plan += "ensembles: {t-b: {plugin: mean, options: {x: 1}}}"
    (hub / "hub-config/hubcore.yml").write_text(plan)
    result = cli("run", "--hub", hub)
    assert result.exit_code == 2
    assert "hubcore.yml: t-b: Unknown option" in result.stderr
    assert not (hub / "model-output/t-a").exists()


def test_run_goes_on_after_findings_and_ends_with_status_1(cli, hub):
    submit(hub, "b-bad", quantile_rows(ROUNDS[0], centre=0))
    result = cli("run", "--hub", hub, "--skip", "report")
    assert result.exit_code == 1
    assert "Leaderboard" in result.stdout
    assert "2024-02-03-b-bad.csv" in result.stderr


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        ("forecasters: {t-a: {plugin: baseline, correct: nowcas}}", "Did you mean 'nowcast'"),
        ("score: {metrics: wiss}", "Did you mean 'wis'"),
        ("score: {where: place=06}", "Unknown column"),
        ("selection: {metric: wis}", "Unknown period 'validation'"),
        ("forecasters: {t-a: {plugin: baseline}}\nensembles: {t-a: {plugin: mean}}", "both a forecaster"),
    ],
)
def test_run_finds_mistakes_in_its_later_steps_first(cli, hub, plan, message):
    (hub / "hub-config/hubcore.yml").write_text(f"version: 1\n{plan}")
    result = cli("run", "--hub", hub)
    assert (result.exit_code, result.stderr.count("\n")) == (2, 1)
    assert message in result.stderr


@pytest.mark.parametrize(
    ("shape", "metric"),
    [({"targets": ("cases", "deaths")}, "wis"), ({"output_types": {"sample": sample_rule()}}, "crps")],
)
def test_run_without_settings_has_a_leaderboard_on_other_hubs(tmp_path, shape, metric):
    result = hubcore.run(make_tiny_hub(tmp_path, **shape), skip=["validate", "report"])
    assert result.problems == []
    assert result.leaderboard[f"{metric}_scaled_relative_skill"].tolist() == [1]


def test_run_has_a_leaderboard_where_the_baseline_cannot_be_made(hub):
    (hub / "target-data/time-series.csv").unlink()
    oracle = "location,target_end_date,oracle_value\n06,2024-02-03,104\n"
    (hub / "target-data/oracle-output.csv").write_text(oracle)
    result = hubcore.run(hub, skip=["validate", "report"])
    assert set(result.leaderboard.model_id) == {"a-one", "hubcore-ensemble"}


def test_run_in_a_hubs_first_week_has_no_leaderboard_and_no_problem(tmp_path):
    hub, rows = make_tiny_hub(tmp_path), observations()
    write_series(hub, rows[rows.as_of <= "2024-01-31"])
    result = hubcore.run(hub)
    assert (result.problems, result.leaderboard) == ([], None)
    assert result.report.exists()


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
    hub = make_tiny_hub(tmp_path, series=None)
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
    hub = make_tiny_hub(tmp_path, metadata_schema=None)
    path = submit(hub, "a-one", quantile_rows(FIRST, width=-10))
    (file,) = hubcore.validate(hub, path).files
    assert [check.name for check in file.checks if not check.ok] == ["valid_config", "value_col_non_desc"]
