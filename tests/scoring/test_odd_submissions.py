"""One team's odd file must not stop, skew or silently thin out the scores of the others."""

import json
import shutil

import numpy as np
import pytest

import hubcore
from support.hubs import edit_tasks
from support.tiny_hub import (
    PROBABILITY,
    ROUNDS,
    make_tiny_hub,
    observations,
    optional_type,
    probability_rows,
    quantile_rows,
    submit,
    write_series,
)


@pytest.fixture
def hub(tmp_path):
    root = make_tiny_hub(
        tmp_path, settings="periods: {validation: {end: 2024-02-03}, test: {start: 2024-02-10}}"
    )
    write_series(root, observations().assign(observation=100.0))
    for round_id in ROUNDS[:2]:
        submit(root, "a-near", quantile_rows(round_id, 110))
        submit(root, "b-far", quantile_rows(round_id, 130))
    return root


def errors(hub):
    table = hubcore.score(hub, metrics="ae_median")
    return {row["model_id"]: (row["ae_median"], row["count"]) for row in table.to_dict("records")}


CLEAN = {"a-near": (10, 18), "b-far": (30, 18)}


@pytest.mark.parametrize(
    "path",
    [
        "2024-02-03-b-far.csv",
        "b-far/2024-02-04-b-far.csv",
        "b-far/2024-13-45-b-far.csv",
        "b-far/2024-02-03-a-aaa.csv",
        "b-far\x07/2024-02-03-b-far.csv",
    ],
    ids=["no folder", "unlisted round", "no date", "another name", "odd folder"],
)
def test_a_misplaced_file_neither_replaces_nor_doubles_a_forecast(hub, caplog, path):
    file = hub / "model-output" / path
    file.parent.mkdir(exist_ok=True)
    quantile_rows(ROUNDS[0], 9000).to_csv(file, index=False)
    assert errors(hub) == CLEAN
    assert path in caplog.text


def test_selection_takes_a_folder_of_any_name(hub):
    shutil.copytree(hub / "model-output/b-far", hub / "model-output/b-far, old")
    assert hubcore.select(hub, models="b-*").model_id.tolist() == ["b-far", "b-far, old"]


def test_a_round_that_the_config_no_longer_lists_is_still_scored(hub):
    submit(hub, "a-near", quantile_rows("2024-01-27", 110))
    assert errors(hub)["a-near"] == (10, 27)


def test_rounds_with_fixed_ids_keep_only_their_own_dates(hub, caplog):
    def fix_rounds(config):
        rounds = []
        for number, date in enumerate(ROUNDS[:2]):
            own = json.loads(json.dumps(config["rounds"][0]))
            own["model_tasks"][0]["task_ids"]["reference_date"]["optional"] = [date]
            rounds.append(own | {"round_id_from_variable": False, "round_id": f"round_{number}"})
        config["rounds"] = rounds

    edit_tasks(hub, fix_rounds)
    shutil.rmtree(hub / "model-output")
    (hub / "model-output/a-near").mkdir(parents=True)
    for name in ("round_0", "round_1", "round_9"):
        quantile_rows(ROUNDS[0], 110).to_csv(hub / f"model-output/a-near/{name}-a-near.csv", index=False)
    assert errors(hub) == {"a-near": (10, 9)}
    assert "round_1-a-near.csv" in caplog.text


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"value": np.nan}, "c-odd.csv: it has rows without a value"),
        ({"value": np.inf}, "a value is infinite: 9 forecasts of c-odd"),
        ({"location": lambda rows: "x" + rows.location}, "lacks the location: 9 forecasts of c-odd"),
        ({"target": "flu"}, "c-odd.csv: it has the target 'flu'"),
        ({"output_type": "quantiles"}, "c-odd.csv: it has the output_type 'quantiles'"),
    ],
)
def test_a_model_that_gets_no_row_is_named(hub, caplog, change, message):
    submit(hub, "c-odd", quantile_rows(ROUNDS[0]).assign(**change))
    table = hubcore.score(hub, metrics="ae_median", baseline="a-near")
    assert table.ae_median_scaled_relative_skill.tolist() == pytest.approx([1, 3])
    assert message in caplog.text


def test_a_readme_is_passed_over_and_a_model_of_that_name_is_not(hub, caplog):
    submit(hub, "c-readme", quantile_rows(ROUNDS[0]).assign(output_type="Quantile"))
    (hub / "model-output/README.md").write_text("About")
    assert errors(hub) == CLEAN | {"c-readme": (0, 9)}
    assert "README" not in caplog.text


@pytest.mark.parametrize("extra", [["300"], ["300", "300.0"]])
def test_a_threshold_of_ones_own_costs_the_others_nothing(tmp_path, extra):
    hub = make_tiny_hub(tmp_path, output_types={"cdf": optional_type([50, 150], PROBABILITY)})
    write_series(hub, observations().assign(observation=100.0))
    submit(hub, "a-near", probability_rows("cdf", {50: 0.1, 150: 0.8}))
    submit(hub, "c-odd", probability_rows("cdf", {50: 0.5, 150: 0.5} | dict.fromkeys(extra, 1)))
    submit(hub, "d-short", probability_rows("cdf", {50: 0}))
    table = hubcore.score(hub, output_type="cdf").set_index("model_id")
    assert table.rps["a-near"] == pytest.approx(0.1**2 + 0.2**2)
    assert "d-short" not in table.index


@pytest.mark.parametrize("where", ["location!=6", "location=01,6", "model_id!=b-fra"])
def test_a_mistyped_value_in_a_filter_is_named(hub, caplog, where):
    hubcore.score(hub, where=where)
    assert f'`where="{where}"`: Unknown' in caplog.text


def test_means_over_different_tasks_come_with_a_note(hub, cli):
    assert cli("score", "--hub", hub).stderr == ""
    submit(hub, "c-once", quantile_rows(ROUNDS[0]))
    assert "means do not compare" in cli("score", "--hub", hub).stderr
    assert "means do not compare" not in cli("score", "--hub", hub, "--relative", "wis").stderr


def test_a_filter_can_pick_the_target(tmp_path):
    hub = make_tiny_hub(tmp_path, targets=("deaths", "cases"))
    submit(hub, "a-near", quantile_rows(ROUNDS[0]))
    assert hubcore.score(hub, where="target=cases")["count"].tolist() == [9]


def test_an_oracle_is_joined_by_date_where_tasks_have_only_a_horizon(tmp_path):
    def undated(task):
        del task["task_ids"]["target_end_date"]
        return task

    hub = make_tiny_hub(tmp_path, edit_task=undated)
    oracle = "location,target_end_date,oracle_value\n06,2024-02-03,104\n06,2024-02-10,107\n"
    (hub / "target-data/oracle-output.csv").write_text(oracle)
    (hub / "target-data/time-series.csv").unlink()
    submit(hub, "a-near", quantile_rows(ROUNDS[0]).drop(columns="target_end_date"))
    assert hubcore.score(hub, per_forecast=True).ae_median.tolist() == [4, 7]


def test_scores_that_cannot_rank_models_are_refused(hub):
    with pytest.raises(hubcore.HubcoreError, match="cannot rank"):
        hubcore.select(hub, metric="quantile_coverage")
    with pytest.raises(hubcore.HubcoreError, match="no relative skill"):
        hubcore.score(hub, metrics="medape", relative="medape")


def test_selection_says_which_levels_it_used(hub):
    assert hubcore.select(hub, levels="common").levels[0].startswith("common: 0.025")
