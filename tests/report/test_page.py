"""Using the page: forecasts, controls, models, ensembles, and hubs that have little to show."""

import json
import shutil

import pandas as pd
import pytest

import hubcore
from support.hubs import listed, output_type, put, schema_url, submission_path
from support.report import BASELINE, MODELS, ROUNDS, TRENDS, WEEKS, final_value
from support.shared import ROOT
from support.small_hub import model_task


def submitted(hub, model, round_id, query):
    return pd.read_csv(hub / submission_path(model, round_id), dtype={"location": str}).query(query)


def visit_every_section(reader):
    sections = reader.page.eval_on_selector_all("nav a", "links => links.map(link => link.dataset.view)")
    for section in sections:
        reader.click(f"nav a[data-view={section}]")
        assert reader.page.locator("#view .card, #view .notice").count() > 0
        assert "cannot be drawn" not in reader.text("#view")
        assert reader.page.evaluate("document.documentElement.scrollWidth <= innerWidth"), section
    return sections


def test_every_section_fits_a_phone(reader, index):
    reader.page.set_viewport_size({"width": 360, "height": 740})
    assert len(visit_every_section(reader.open(index))) == 8


def test_fan_chart_shows_the_submission_over_both_versions_of_the_data(reader, index, untidy_hub):
    reader.open(index, "forecasts", model="a-steady").switch(location="US", round=ROUNDS[5])
    outer, inner, final, then, median = reader.traces("Forecasts")
    rows = submitted(untidy_hub, "a-steady", ROUNDS[5], "location == 'US' and target == 'hosp'")
    at = rows.groupby("output_type_id")["value"].agg(list)
    assert (median["x"], median["y"]) == (ROUNDS[5:8], pytest.approx(at["0.5"]))
    assert outer["y"] == pytest.approx(at["0.025"] + at["0.975"][::-1])
    assert inner["y"] == pytest.approx(at["0.25"] + at["0.75"][::-1])
    assert final["y"] == [final_value(week, "US") for week in final["x"]] and ROUNDS[7] in final["x"]
    assert (then["name"], then["x"][-1]) == ("As known on 2025-02-05", ROUNDS[4])
    assert then["y"][-2:] == [final_value(ROUNDS[3], "US"), round(0.8 * final_value(ROUNDS[4], "US"))]


def test_the_last_round_shows_what_was_still_to_come_at_its_deadline(reader, index):
    reader.open(index, "forecasts", model="a-steady", location="US", round=ROUNDS[-1])
    (bars,) = (trace for trace in reader.traces("Forecasts") if trace["name"] == "Still to come")
    final = final_value(ROUNDS[-2], "US")  # of which a fifth always comes a week late
    assert bars["x"] == [ROUNDS[-2]] * 3
    assert bars["y"][:2] == [round(0.8 * final), pytest.approx(final, rel=0.02)]
    assert "the plugin nowcast expected" in reader.text("#view")


def test_a_model_that_forecasts_a_reported_week_says_what_is_still_to_come(reader, hub, tmp_path):
    tasks = json.loads((hub / "hub-config/tasks.json").read_text())
    tasks["rounds"][0]["model_tasks"][0]["task_ids"]["horizon"]["optional"].append(-1)
    put(hub, "hub-config/tasks.json", json.dumps(tasks))
    with (hub / submission_path("a-steady", ROUNDS[5])).open("a") as file:
        file.write(f"{ROUNDS[5]},hosp,-1,US,{ROUNDS[4]},quantile,0.5,1234\n")
    index = hubcore.build_report(hub, out=tmp_path / "site")
    reader.open(index, "forecasts", model="a-steady", location="US", round=ROUNDS[5])
    (bars,) = (trace for trace in reader.traces("Forecasts") if trace["name"] == "Still to come")
    assert (bars["x"][0], bars["y"][:2]) == (ROUNDS[4], [round(0.8 * final_value(ROUNDS[4], "US")), 1234])


def test_clicking_a_date_goes_to_its_round(reader, index):
    reader.open(index, "forecasts", round=ROUNDS[9], span="rounds", intervals="none")
    clicked = reader.traces("Forecasts")[0]["x"][8]
    point = reader.page.locator(".scatterlayer .trace:has(.point)").first.locator(".point").nth(8)
    point.hover(force=True)
    reader.page.wait_for_selector(".hoverlayer .legend")
    point.click(force=True)
    reader.page.wait_for_url(lambda url: ROUNDS[9] not in url)
    assert reader.settled().text("h2").endswith(WEEKS[WEEKS.index(clicked) + 1])


def test_category_forecast_and_its_outcome(reader, index, untidy_hub):
    reader.open(
        index, "forecasts", target="trend", location="01", round=ROUNDS[2], horizon=2, model="a-steady"
    )
    (bars,) = reader.traces("Forecasts")
    rows = submitted(
        untidy_hub, "a-steady", ROUNDS[2], "location == '01' and target == 'trend' and horizon == 2"
    )
    assert (bars["x"], bars["y"]) == (TRENDS, pytest.approx(list(rows["value"])))
    marked = reader.page.eval_on_selector(".plot", "plot => plot.layout.annotations[0].x")
    assert marked == WEEKS.index(ROUNDS[4]) % 3


def test_categories_that_the_config_no_longer_lists_are_drawn(reader, hub):
    path = hub / submission_path("a-steady", ROUNDS[0])
    path.write_text(path.read_text().replace("flat", "level"))
    reader.open(hubcore.build_report(hub), "forecasts", target="trend", round=ROUNDS[0], model="a-steady")
    (bars,) = reader.traces("Forecasts")
    drawn = pd.Series(bars["y"], bars["x"]).dropna()
    assert (list(drawn.index), drawn.sum()) == (["down", "up", "level"], pytest.approx(1))


def test_models_are_added_and_removed_and_keep_their_colours(reader, index):
    reader.open(index, "forecasts", model=["a-steady", BASELINE])
    colour = reader.page.get_attribute(f"#chip-{BASELINE} .swatch", "style")
    reader.click("#chip-a-steady")
    assert reader.page.get_attribute(f"#chip-{BASELINE} .swatch", "style") == colour
    reader.page.select_option("#add-model", "b-patchy")
    drawn = {trace["name"] for trace in reader.settled().traces("Forecasts")}
    assert drawn & set(MODELS) == {"b-patchy", BASELINE}


def test_keyboard_sorts_and_switches_without_losing_its_place(reader, index):
    def press(key):
        reader.page.keyboard.press(key)
        return reader.settled().page.evaluate("document.activeElement.id")

    reader.open(index).page.focus("#sort-leaderboard-count")
    assert press("Enter") == "sort-leaderboard-count"
    counts = reader.leaderboard()["count"].astype(int)
    assert counts.is_monotonic_decreasing and counts.nunique() == 5
    press("Space")
    assert reader.leaderboard()["count"].astype(int).is_monotonic_increasing
    reader.page.focus("#switch-horizon")
    assert [press("ArrowDown"), press("ArrowDown")] == ["switch-horizon"] * 2
    assert reader.text("h2").endswith("horizon 1")
    reader.click("nav a[data-view=forecasts]")
    reader.page.focus("input[type=range]")
    press("ArrowLeft")
    assert reader.text("h2").endswith(ROUNDS[-2])


def test_the_baseline_is_picked_by_its_name(reader, index):
    assert f"beats {BASELINE} (picked as the baseline by its name)" in reader.open(index).text()


def test_an_address_from_another_hub_falls_back(reader, index):
    reader.open(index, "constructor", target="gone", location="99", horizon="x", **{"sort-leaderboard": "-y"})
    assert reader.page.locator(".tile").count() == 3
    reader.click("nav a[data-view=leaderboard]")
    assert len(reader.leaderboard()) == len(MODELS)


def test_corrupt_submissions_are_named_and_skipped(reader, cli, hub):
    cut, garbled = submission_path("a-steady", ROUNDS[0]), submission_path("a-steady", ROUNDS[1])
    put(hub, cut, (hub / cut).read_bytes()[:160])
    put(hub, garbled, bytes(range(256)))
    result = cli("report", "--hub", hub)
    reader.open(hub / "site/index.html")
    assert result.exit_code == 0
    warning = f"Skipped 2 files ({cut}, {garbled})"
    assert warning in result.stderr and warning in reader.text("#build-notes")
    assert reader.leaderboard().loc["a-steady", "count"] == str(11 * 9)
    reader.click("nav a[data-view=submissions]")
    usable, skipped = reader.traces("Submissions")
    assert (usable["z"][0], skipped["z"][0]) == ([None] * 2 + [3] * 11, [1] * 2 + [None] * 11)


@pytest.mark.parametrize("lacking", [["target-data"], ["model-output"], ["target-data", "model-output"]])
def test_a_hub_with_nothing_to_score(reader, hub, lacking):
    for folder in lacking:
        shutil.rmtree(hub / folder)
    reader.open(hubcore.build_report(hub))
    assert "Nothing to score yet" in reader.text()
    reader.click("nav a[data-view=forecasts]")
    assert reader.page.locator(".js-plotly-plot").count() == (len(lacking) == 1)
    assert "skill" not in visit_every_section(reader)


def test_other_task_ids_tell_series_apart(reader, hub):
    tasks = json.loads((hub / "hub-config/tasks.json").read_text())
    for task in tasks["rounds"][0]["model_tasks"]:
        task["task_ids"]["age"] = listed(optional=["young", "old"])
    put(hub, "hub-config/tasks.json", tasks)
    for path in [*hub.glob("model-output/*/*.csv"), hub / "target-data/time-series.csv"]:
        young = pd.read_csv(path, dtype={"location": str}).assign(age="young")
        old = young.assign(age="old", **{name: 3 * young[name] for name in {"observation"} & set(young)})
        pd.concat([young, old]).to_csv(path, index=False)
    index = hubcore.build_report(hub)
    final = reader.open(index, "forecasts", location="01/old", intervals="none").traces("Forecasts")[0]
    assert "Alder, old" in reader.text("h2")
    assert final["y"] == [3 * final_value(week, "01") for week in final["x"]]
    shown, expected = (
        reader.open(index, location="01").download("leaderboard"),
        hubcore.score(hub, where="location=01"),
    )
    assert dict(shown[["model_id", "wis"]].values) == pytest.approx(
        dict(expected[["model_id", "wis"]].values), rel=1e-5
    )


def test_a_hub_with_one_named_round_and_no_dates_or_locations(reader, tmp_path):
    task = model_task("peak", {"quantile": output_type([0.25, 0.5, 0.75])})
    task["task_ids"] = {"target": listed(["peak"])}
    task["target_metadata"][0]["is_step_ahead"] = False
    due = {"start": "2025-01-01", "end": "2025-01-05"}
    only = {
        "round_id_from_variable": False,
        "round_id": "first",
        "model_tasks": [task],
        "submissions_due": due,
    }
    put(tmp_path, "hub-config/tasks.json", {"schema_version": schema_url("tasks"), "rounds": [only]})
    put(tmp_path, "target-data/oracle-output.csv", "target,oracle_value\npeak,10\n")
    for model, middle in (("a-near", 11), ("b-far", 20)):
        rows = "".join(f"peak,quantile,{level},{middle + 4 * level - 2}\n" for level in (0.25, 0.5, 0.75))
        put(tmp_path, submission_path(model, "first"), f"target,output_type,output_type_id,value\n{rows}")
    reader.open(hubcore.build_report(tmp_path))
    assert reader.leaderboard()["ae_median"].astype(float).to_dict() == {"a-near": 1, "b-far": 10}
    reader.click("nav a[data-view=forecasts]")
    assert [trace["x"] for trace in reader.traces("Forecasts")] == [[10, 12], [11], [19, 21], [20]]
    visit_every_section(reader)


def test_example_hub_after_run_shows_ensemble_weights(reader, cli, tmp_path):
    for folder in ("hub-config", "model-metadata", "model-output", "target-data", "auxiliary-data"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    put(tmp_path, "hub-config/hubcore.yml", {"version": 1, "ensembles": {"hub-fixed": {
        "plugin": "mean", "options": {"weights": {"sim-cases": 3, "sim-trend": 1}}, "members": "sim-*",
    }}})  # fmt: skip
    result = cli("run", "--hub", tmp_path, "--skip", "validate", "--jobs", 1)
    assert f"Report: {tmp_path / 'site/index.html'}" in result.stdout
    bars = reader.open(tmp_path / "site/index.html", "ensembles").traces("Ensemble weights")
    assert {own["name"]: own["y"][0] for own in bars} == {"sim-cases": 0.75, "sim-trend": 0.25}
    assert "ensembles" in visit_every_section(reader)
