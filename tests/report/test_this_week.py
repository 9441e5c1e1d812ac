"""The page that the report opens on."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import hubcore
from support import shares
from support.hubs import COLUMNS, listed, put, submission_path
from support.report import LEVELS, PLACES, ROUNDS, TRENDS, configure, final_value
from support.small_hub import end_date, model_task, tasks_config

ENSEMBLE, SPREAD = "hub-ensemble", 0.1


def add_ensemble(hub, shifts):
    """Normal forecasts, some standard deviations from what each place's last report will come to."""
    rows = [
        [ROUNDS[-1], "hosp", horizon, place, end_date(horizon, ROUNDS[-1]), "quantile", level, value]
        for place, shift in shifts.items()
        for horizon in range(3)
        for level in LEVELS
        for value in [final_value(ROUNDS[-2], place) * (1 + SPREAD * (shift + norm.ppf(level)))]
    ]
    rows = pd.DataFrame(rows, columns=COLUMNS)
    put(hub, submission_path(ENSEMBLE, ROUNDS[-1]), rows.to_csv(index=False))
    return rows


def tiles(reader):
    texts = reader.page.eval_on_selector_all(
        ".tile", "tiles => tiles.map(tile => tile.innerText.split('\\n'))"
    )
    return {name: " ".join(rest) for name, *rest in texts}


def test_the_report_opens_on_the_ensemble_with_each_places_direction(reader, hub):
    rows = add_ensemble(hub, {"US": 2.5, "01": norm.ppf(0.125), "02": norm.ppf(0.675)})
    reader.open(hubcore.build_report(hub), "")
    assert not any("plotly" in url for url in reader.requests)
    shown = tiles(reader)
    assert "Very likely up" in shown["Whole country"]
    assert "Likely down 85%" in shown["Alder"]
    assert "Unclear 65% up" in shown["Birch"]  # chances are rounded down
    assert reader.text(".verdict") == "Up in 1, down in 1 and unclear in 1 of 3 locations."
    numbers = reader.download("forecast").set_index(["location", "date"]).sort_index()
    submitted = rows.pivot(index=["location", "target_end_date"], columns="output_type_id", values="value")
    names = ["lower_95", "lower_50", "median", "upper_50", "upper_95"]
    np.testing.assert_allclose(numbers[names], submitted[[0.025, 0.25, 0.5, 0.75, 0.975]], rtol=1e-5)
    submitters = {path.parent.name for path in hub.glob(f"model-output/*/{ROUNDS[-1]}*")}
    assert set(reader.page.locator("#submitted a").all_text_contents()) == submitters
    reader.click(".tile:has-text('Alder')")
    assert "Alder" in reader.text("h2")
    reader.open(hub / "site/index.html", "forecasts")
    assert {trace["name"] for trace in reader.traces("Forecasts") if "-" in trace["name"][:5]} == {ENSEMBLE}


def test_without_an_ensemble_any_model_and_its_categories_are_shown(reader, index, untidy_hub):
    reader.open(index, "week", target="trend", horizon=2)
    assert "has no ensemble" in reader.text(".notice")
    reader.switch(of="b-patchy")
    rows = pd.read_csv(untidy_hub / submission_path("b-patchy", ROUNDS[-1]), dtype={"location": str})
    rows = rows[rows["target"] == "trend"]
    assert sorted(reader.download("forecast")["probability"]) == pytest.approx(
        sorted(rows["value"]), rel=1e-5
    )
    likeliest = rows.query("horizon == 2").sort_values("value").groupby("location").last()
    assert len(likeliest) and set(likeliest["output_type_id"]) <= set(TRENDS)
    for place, row in likeliest.iterrows():
        assert f"{row['output_type_id'].capitalize()}: {row['value']:.0%}" in tiles(reader)[PLACES[place]]


def test_no_line_crosses_missing_weeks(reader, hub):
    series = pd.read_csv(hub / "target-data/time-series.csv", dtype=str)
    series[~series["target_end_date"].isin(ROUNDS[8:10])].to_csv(
        hub / "target-data/time-series.csv", index=False
    )
    add_ensemble(hub, {"US": 0})
    index = hubcore.build_report(hub)
    assert reader.open(index, "week").page.get_attribute(".line.reported", "d").count("M") == 2
    final = reader.open(index, "forecasts", intervals="none", span="all").traces("Forecasts")[0]
    after = final["x"].index(ROUNDS[7]) + 1
    assert np.isnan(final["y"][after]) and final["x"][after + 1] == ROUNDS[10]


def test_shares_are_stacked_and_scored_as_sets(reader, tmp_path):
    hub = shares.make_shares_hub(tmp_path)
    shares.submit(hub, "a-exact", [0.6, 0.3, 0.1])
    shares.submit(hub, "b-draws", [0.9, 0.1, 0], [0.1, 0.3, 0.6], [0.2, 0.2, 0.6])
    index = hubcore.build_report(hub)
    assert "alpha: 60%" in tiles(reader.open(index, "week"))["US"]
    means = reader.open(index, "week", of="b-draws").download("forecast").query("location == 'US'")
    assert dict(means[["strain", "mean"]].values) == pytest.approx({"alpha": 0.4, "beta": 0.2, "rest": 0.4})
    shown, expected = reader.open(index).download("leaderboard"), hubcore.score(hub)
    assert list(shown["model_id"]) == list(expected["model_id"])
    assert list(shown["brier"]) == pytest.approx(list(expected["brier"]), rel=1e-5)


def test_scenarios_stand_side_by_side_with_the_totals_of_their_trajectories(reader, hub):
    params = {"type": "integer", "min_samples_per_task": 3, "max_samples_per_task": 3}
    samples = {"sample": {"output_type_id_params": params, "is_required": True, "value": {"type": "double"}}}
    task = model_task("inc hosp", samples, scenario_id=listed(["mild", "severe"]))
    put(hub, "hub-config/tasks.json", json.dumps(tasks_config([task])))
    configure(hub)
    paths = {"mild": [[1, 9], [2, 1], [7, 2]], "severe": [[10, 90], [20, 10], [70, 20]]}
    rows = [
        [ROUNDS[0], "inc hosp", horizon, "01", end_date(horizon), "sample", draw, value, scenario]
        for scenario, draws in paths.items()
        for draw, path in enumerate(draws)
        for horizon, value in enumerate(path, 1)
    ]
    for path in hub.glob("model-output/*/*"):
        path.unlink()
    put(
        hub,
        submission_path("a-steady", ROUNDS[0]),
        pd.DataFrame(rows, columns=[*COLUMNS, "scenario_id"]).to_csv(index=False),
    )
    reader.open(hubcore.build_report(hub), "week")
    assert "2 to 20 In all: 9 to 90" in tiles(reader)["Alder"]  # not the sum of the medians, which is 4
    assert reader.page.locator(".tile .line.centre").count() == 2


def test_a_daily_forecast_is_compared_with_the_mean_of_the_last_week(reader, hub):
    days = pd.date_range(end=pd.Timestamp(ROUNDS[-1]) - pd.Timedelta(days=3), periods=9)
    series = pd.DataFrame({"target": "hosp", "location": "US", "date": days, "observation": [*[70] * 8, 0]})
    series.to_csv(hub / "target-data/time-series.csv", index=False)
    add_ensemble(hub, {"US": 0})
    assert "60 →" in tiles(reader.open(hubcore.build_report(hub), "week"))["Whole country"]


def test_each_tile_draws_what_is_still_to_come_up_to_the_expected_final_value(reader, index):
    reader.open(index, "week", of="a-steady")
    assert "Still to come, as expected by the plugin nowcast" in reader.text("#view")
    bar = reader.page.locator(".tile:has(h3:text-is('Whole country')) .to-come").get_attribute("d")
    reported, expected = (100 - float(y) for y in re.findall(r"[ML][\d.]+ ([\d.]+)", bar))
    assert reported / expected == pytest.approx(0.8, abs=0.02)  # a fifth always comes a week late
