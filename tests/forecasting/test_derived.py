import numpy as np
import pandas as pd
import pytest

import hubcore
from support.derived_hub import (
    CHANGE,
    LEVEL,
    LEVEL_ENTRY,
    PEAK,
    SEASON,
    WEEK,
    make_derived_hub,
    waves,
    write_waves,
)
from support.hubs import edit_tasks
from support.tiny_hub import ROUNDS, quantile_rows, submit

pytestmark = pytest.mark.usefixtures("probes")

FIRST, LAST = (f"reference_date={ROUNDS[place]}" for place in (0, -1))
FILE = f"model-output/t-slow/{ROUNDS[0]}-t-slow.csv"


def table(hub, target, output_type):
    """(location, horizon) × ids."""
    rows = hubcore.read_forecasts(hub).query("target == @target and output_type == @output_type")
    rows = rows.astype({"location": str, "output_type_id": str}).fillna({"horizon": 0})
    return rows.pivot_table(index=["location", "horizon"], columns="output_type_id", values="value")


def test_all_targets_tell_one_story(tmp_path):
    hub = make_derived_hub(tmp_path, {LEVEL: LEVEL_ENTRY})
    outcome = hubcore.forecast(hub, "t-auto", where=FIRST, options={"weights": {"seir": 1}}, debug=True)
    assert outcome[["status", "detail"]].values.tolist() == [["written", ""]]
    assert hubcore.validate(hub, FILE.replace("slow", "auto")).ok
    quantiles, levels = table(hub, "cases", "quantile"), table(hub, LEVEL, "pmf")
    for level in quantiles:
        assert ((quantiles[level] < 149.5) == (levels["low"] > float(level))).all()
    assert (table(hub, PEAK, "quantile").to_numpy() >= 0.999 * quantiles.groupby("location").max()).all(
        axis=None
    )
    assert table(hub, WEEK, "pmf")[SEASON[:2]].max(axis=None) < 0.001  # the reports have risen since
    assert np.allclose(table(hub, CHANGE, "pmf").sum(axis=1), 1)
    samples = table(hub, "cases", "sample").loc["06"].dropna(axis=1)
    assert np.allclose(samples.median(axis=1), quantiles.loc["06"]["0.5"], rtol=0.03)
    assert 0.2 < samples.T.corr("spearman").iloc[0, 1] < 0.99


def test_a_peak_is_at_least_what_has_been_seen(tmp_path):
    hub = make_derived_hub(tmp_path)
    hubcore.forecast(hub, "t-seasonal", where=LAST, target=PEAK, debug=True)
    assert set(hubcore.read_forecasts(hub).target) == {PEAK}
    assert (table(hub, PEAK, "quantile").min(axis=1).to_numpy() >= waves()["2024":"2024-03-02"].max()).all()


def test_later_data_change_no_derived_forecast(tmp_path):
    hubs = [make_derived_hub(tmp_path / name) for name in "ab"]
    write_waves(hubs[1], waves()[:"2024-01-27"])
    for hub in hubs:
        hubcore.forecast(hub, "t-seasonal", where=FIRST)
    assert len({(hub / FILE.replace("slow", "seasonal")).read_bytes() for hub in hubs}) == 1


def test_each_target_that_is_left_out_is_named_with_the_reason(tmp_path, caplog):
    hub = make_derived_hub(tmp_path)
    assert hubcore.forecast(hub, "t-slow", where=FIRST).status.tolist() == ["written"]
    assert set(hubcore.read_forecasts(hub).target) == {"cases", CHANGE}
    assert f"leaves out {PEAK!r} in the rounds where the season ends further ahead than slow" in caplog.text
    assert f"leaves out {LEVEL!r}: it is not a numeric step-ahead target" in caplog.text


def test_a_location_without_a_population_costs_only_its_own_rates(tmp_path):
    hub = make_derived_hub(tmp_path)
    (hub / "auxiliary-data/locations.csv").write_text("location,population\n01,2000000\n06,8000000\n")
    outcome = hubcore.forecast(hub, "t-slow", where=FIRST).iloc[0]
    assert outcome.status == "written"
    assert f"left out {CHANGE!r} at 02" in outcome.detail


def test_a_derived_target_that_spoils_the_file_is_dropped_from_it(tmp_path):
    def require_an_undefined_horizon(config):
        task_ids = config["rounds"][0]["model_tasks"][1]["task_ids"]
        task_ids["horizon"] = {"required": [-1, 0, 1, 2], "optional": None}
        config["derived_task_ids"] = ["target_end_date"]

    hub = make_derived_hub(tmp_path)
    edit_tasks(hub, require_an_undefined_horizon)
    outcome = hubcore.forecast(hub, "t-slow", where=FIRST).iloc[0]
    assert outcome.status == "partial"
    assert set(hubcore.read_forecasts(hub).target) == {"cases"}


def add_rows(hub, target=LEVEL, labels=("low", "mid", "high"), values=(0.2, 0.3, 0.5)):
    """As a team would, with pandas."""
    rows = pd.read_csv(hub / FILE, dtype={"location": str, "horizon": "Int64", "output_type_id": str})
    added = rows.iloc[[0] * len(labels)].assign(target=target, output_type="pmf")
    pd.concat([added.assign(output_type_id=labels, value=values), rows]).to_csv(hub / FILE, index=False)


@pytest.mark.parametrize("force", [False, True])
def test_rows_that_a_team_added_survive_reruns(tmp_path, force):
    hub = make_derived_hub(tmp_path)
    hubcore.forecast(hub, "t-slow", where=FIRST)
    add_rows(hub)
    assert hubcore.forecast(hub, "t-slow", where=FIRST).status.item() == "unchanged"
    for seed in (1, 2):
        before = table(hub, "cases", "quantile")
        assert hubcore.forecast(hub, "t-slow", where=FIRST, seed=seed, force=force).status.item() == "written"
        assert not before.equals(table(hub, "cases", "quantile"))
        assert table(hub, LEVEL, "pmf")[["low", "mid", "high"]].values.tolist() == [[0.2, 0.3, 0.5]]


def test_a_team_s_rows_are_preferred_to_derived_ones_until_forced(tmp_path):
    hub = make_derived_hub(tmp_path, {LEVEL: LEVEL_ENTRY})
    hubcore.forecast(hub, "t-slow", where=FIRST, target="cases")
    add_rows(hub)
    assert "hubcore did not write" in hubcore.forecast(hub, "t-slow", where=FIRST).detail.item()
    assert len(table(hub, LEVEL, "pmf")) == 1
    assert hubcore.forecast(hub, "t-slow", where=FIRST).status.item() == "unchanged"
    hubcore.forecast(hub, "t-slow", where=FIRST, force=True)
    assert len(table(hub, LEVEL, "pmf")) == 9


@pytest.mark.parametrize(
    "faulty", [{"values": (0.2, 0.3, 0.9)}, {"labels": ("low", "low", "high")}, {"target": "misspelt"}]
)
def test_faulty_added_rows_stop_the_rerun_and_are_not_lost(tmp_path, faulty):
    hub = make_derived_hub(tmp_path)
    hubcore.forecast(hub, "t-slow", where=FIRST)
    add_rows(hub, **faulty)
    theirs = (hub / FILE).read_bytes()
    assert hubcore.forecast(hub, "t-slow", where=FIRST, seed=1).status.item() == "failed"
    assert (hub / FILE).read_bytes() == theirs


def test_an_ensemble_s_quantiles_give_its_samples_and_categories_on_request(tmp_path):
    hub = make_derived_hub(tmp_path, {LEVEL: LEVEL_ENTRY})
    for model, centre in (("a-one", 130), ("b-two", 170)):
        submit(hub, model, quantile_rows(ROUNDS[0], centre, locations=["01", "06"]))
    hubcore.ensemble(hub, "hub-mean", where=FIRST)
    assert set(hubcore.read_forecasts(hub).output_type) == {"quantile"}
    outcome = hubcore.ensemble(hub, "hub-mean", where=FIRST, derive=True, debug=True)
    assert outcome[["status", "detail"]].values.tolist() == [["written", ""]]
    assert np.allclose(table(hub, LEVEL, "pmf")["low"], 0.5, atol=0.02)  # the median is at the threshold
    assert np.allclose(table(hub, "cases", "sample").median(axis=1), 150, atol=1)
    assert hubcore.ensemble(hub, "hub-mean", where=FIRST, derive=True).status.item() == "unchanged"


def test_the_backtest_of_a_listed_ensemble_that_derives_is_what_it_writes(tmp_path):
    hub = make_derived_hub(tmp_path, {LEVEL: LEVEL_ENTRY})
    with (hub / "hub-config/hubcore.yml").open("a") as file:
        file.write("\nensembles: {hub-mean: {plugin: mean, derive: true}}\n")
    for round_id in ROUNDS[:2]:
        for model, centre in (("a-one", 130), ("b-two", 170)):
            submit(hub, model, quantile_rows(round_id, centre, locations=["01", "06"]))
    returned = hubcore.backtest(hub, "hub-mean")
    assert {"quantile", "sample", "pmf"} <= set(returned.output_type)
    hubcore.ensemble(hub, "hub-mean")
    pd.testing.assert_frame_equal(returned, hubcore.read_forecasts(hub, where="model_id=hub-mean"))


def test_the_command_draws_every_target_of_the_file(tmp_path, cli):
    hub, page = make_derived_hub(tmp_path / "hub"), tmp_path / "week.html"
    result = cli("forecast", "t-seasonal", "--hub", hub, "--where", FIRST, "--jobs", 1, "--plot", page)
    assert result.exit_code == 0
    assert all(f"{name}" in page.read_text(encoding="utf-8") for name in (CHANGE, PEAK, WEEK))
