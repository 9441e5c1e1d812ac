"""Samples that extra columns name, as on scenario hubs."""

import pandas as pd
import pytest

import hubcore
from support import zoo
from support.hubs import put
from support.repository import commit
from support.shared import needs_shared
from support.small_hub import PATH, ROUND, failures, make_small_hub, model_task, tasks_config, valid_rows


def submit(hub, model="team-model", edit=lambda rows: rows, *, in_columns=True, scale=1):
    rows = pd.DataFrame(valid_rows(scale=scale), dtype=object)
    if in_columns:
        is_sample = rows["output_type"] == "sample"
        draws = rows["output_type_id"][is_sample].str[-1]
        rows = rows.assign(batch=draws.map({"0": "7", "1": "8"}), run=draws.map(lambda _: "1"))
        rows.loc[is_sample, "output_type_id"] = None
    put(hub, f"model-output/{model}/{ROUND}-{model}.csv", edit(rows).to_csv(index=False))
    put(hub, f"model-metadata/{model}.yml", {"model_id": model})


@pytest.fixture
def hub(tmp_path):
    submit(make_small_hub(tmp_path))
    return tmp_path


def test_the_columns_are_inferred_and_become_the_ids(hub):
    assert not failures(hubcore.validate(hub))
    rows = hubcore.read_forecasts(hub, output_type="sample")
    assert rows.groupby("output_type_id")["value"].agg(list).to_dict() == {
        "7-1": [1, 2] * 2,
        "8-1": [2, 3] * 2,
    }


@pytest.mark.parametrize(
    ("edit", "check"),
    [
        (lambda rows: rows.assign(batch=rows["run"]), "rows_unique"),
        (lambda rows: rows.drop(columns="run"), "colnames"),
        (lambda rows: rows.assign(note="x"), "colnames"),
        (lambda rows: rows.assign(batch=None, run=None), "valid_vals"),
        (lambda rows: rows[rows["batch"] != "8"], "spl_n"),
        (lambda rows: rows.drop(rows.index[rows["batch"] == "8"][0]), "spl_compound_taskid_set"),
    ],
)
def test_such_samples_are_held_to_the_usual_rules(hub, edit, check):
    put(hub, "hub-config/hubcore.yml", {"version": 1, "sample_id_columns": ["batch", "run"]})
    submit(hub, edit=edit)
    assert check in failures(hubcore.validate(hub, PATH))


def test_one_teams_extra_columns_are_no_habit(hub):
    submit(hub, "other-model", in_columns=False)
    assert list(failures(hubcore.validate(hub, PATH))) == ["colnames"]


def test_a_pull_request_cannot_bring_its_own_habit(tmp_path):
    hub = make_small_hub(tmp_path)
    commit(hub, "2024-12-31")
    submit(hub)
    commit(hub, "2024-12-31")
    assert "colnames" in failures(hubcore.validate(hub, PATH, since="HEAD~1", at="2024-12-31"))


def test_the_pool_keeps_trajectories_whole_and_is_written_as_the_teams_write(hub):
    submit(hub, "other-model", scale=10)
    hubcore.ensemble(hub, "hub-pool", plugin="linear_pool", target="hosp")
    rows = pd.read_parquet(next(hub.glob("model-output/hub-pool/*"))).query("output_type == 'sample'")
    paths = rows.query("location == 'US'").groupby(["batch", "run"])["value"].agg(list)
    assert rows["output_type_id"].isna().all() and sorted(paths) == [[1, 2], [1, 2], [2, 3], [11, 12]]


@needs_shared
def test_season_totals_of_the_rsv_hub(tmp_path):
    where = ["scenario_id=A-2023-10-27", "location=US", "age_group=0-130"]
    rows = hubcore.read_forecasts(zoo.unpack("rsv-scenarios", tmp_path), where=where)
    totals = rows.groupby(["model_id", "output_type_id"])["value"].sum().groupby("model_id")
    expected = zoo.figures("rsv-scenarios", "median_season_total").set_index("model_id")
    assert totals.median().to_dict() == pytest.approx(expected["value"].astype(float).to_dict(), rel=1e-9)
    assert totals.size().to_dict() == expected["count"].to_dict()


@needs_shared
def test_sample_medians_of_the_example_scenario_hub(tmp_path):
    where = ["scenario_id=A-2022-05-02", "location=NL", "age_group=0-130", "horizon=1"]
    rows = hubcore.read_forecasts(zoo.unpack("example-scenario", tmp_path), target="inc death", where=where)
    expected = zoo.figures("example-scenario", "sample_median").set_index("model_id")["value"].astype(float)
    assert rows.groupby("model_id")["value"].median().to_dict() == pytest.approx(expected.to_dict())


def test_one_run_may_give_two_targets(tmp_path):
    samples = {"sample": tasks_config()["rounds"][0]["model_tasks"][0]["output_type"]["sample"]}
    samples["sample"]["output_type_id_params"]["compound_taskid_set"] = ["reference_date", "location"]
    hub = make_small_hub(tmp_path, tasks_config([model_task(name, samples) for name in ("hosp", "death")]))

    def for_both(rows):
        rows = rows[rows["output_type"] == "sample"]
        return pd.concat([rows, rows.assign(target="death")])

    submit(hub, edit=for_both)
    assert not failures(hubcore.validate(hub, PATH))
    submit(hub, edit=for_both, in_columns=False)
    assert list(failures(hubcore.validate(hub, PATH))) == ["spl_mt_unique"]
