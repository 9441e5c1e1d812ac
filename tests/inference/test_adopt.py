"""``adopt`` on small hubs whose ensembles were made here, with pandas, by a known rule."""

import json

import numpy as np
import pandas as pd
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

import hubcore
from hubcore.hub.inferred import InferredSetting, Question
from hubcore.inference.adopt import settings_text
from hubcore.inference.ensemble_search import roundest
from hubcore.inference.steps import Step
from hubcore.tables.documents import parse_yaml
from support.kept_hubs import add_deaths
from support.shared import needs_shared
from support.tiny_hub import LEVELS, LOCATIONS, ROUNDS, make_tiny_hub, quantile_rows, snapshot, submit
from support.zoo import figures, unpack

TEAMS = ["ash-one", "elm-two", "fir-three", "oak-four", "yew-five"]
TRIAL, BASELINE, ENSEMBLE = "ash-trial", "state-baseline", "state-ensemble"
ONLY_VALIDATE = ["forecast", "ensemble", "score", "report"]


def publishing_hub(root, combine, edit=lambda rows: rows):
    """Two rounds. ``combine`` gets a round's rows with their ``model``, and gives the ensemble's."""
    hub, rng = make_tiny_hub(root), np.random.default_rng(3)
    for round_id in ROUNDS[:2]:
        parts = []
        for model in [*TEAMS, TRIAL, BASELINE]:
            rows = quantile_rows(round_id, width=rng.uniform(20, 60))
            shifts = rng.uniform(0, 90, len(rows) // len(LEVELS)).repeat(len(LEVELS))
            parts.append(rows.assign(model=model, value=rows.value + shifts))
        everything = edit(pd.concat(parts, ignore_index=True))
        for model, rows in everything.groupby("model"):
            submit(hub, model, rows.drop(columns="model"))
        submit(hub, ENSEMBLE, combine(everything))
    for path in (hub / "model-metadata").iterdir():
        path.write_text(path.read_text() + f"designated_model: {path.stem in TEAMS}\n")
    return hub


def average(rows, how="median", models=TEAMS):
    tasks = [name for name in rows if name not in ("model", "value")]
    return rows[rows.model.isin(models)].groupby(tasks, as_index=False).value.agg(how)


def outward(rows):
    return rows.assign(value=np.where(rows.output_type_id < 0.5, np.floor(rows.value), np.ceil(rows.value)))


def with_a_wild_model(rows):
    wild = (rows.model == TEAMS[0]) & (rows.location == "02") & (rows.horizon == 2)
    return rows.assign(value=rows.value + 900 * wild)


def with_a_lonely_location(rows):
    return rows[(rows.location != "06") | (rows.model == TEAMS[0])]


def ensemble_habit(adoption):
    return next(habit for habit in adoption.habits if habit.key[0] == "ensembles")


def values(hub, model):
    rows = hubcore.read_forecasts(hub, where=f"model_id={model}")
    return rows.set_index(
        ["target", "reference_date", "location", "horizon", "output_type_id"]
    ).value.sort_index()


RULES = {
    "designated": (average, None, {"plugin": "median", "designated": True}),
    "everyone": (
        lambda rows: average(rows, "mean", [*TEAMS, TRIAL, BASELINE]),
        None,
        {"plugin": "mean", "designated": False},
    ),
    "rounded": (lambda rows: outward(average(rows)), None, {"options": {"rounding": "outward"}}),
    "to the nearest": (
        lambda rows: average(rows).round({"value": 0}),
        None,
        {"options": {"rounding": "nearest"}},
    ),
    "capped": (
        lambda rows: average(rows[(rows.model != TEAMS[0]) | (rows.location != "02")]),
        with_a_wild_model,
        {"max_value": 1000},
    ),
    "some horizons": (lambda rows: average(rows[rows.horizon > 0]), None, {"where": ["horizon!=0"]}),
    "enough members": (
        lambda rows: average(rows[rows.location != "06"]),
        with_a_lonely_location,
        {"min_members": 2},
    ),
    "two never in": (
        lambda rows: average(rows, "mean", TEAMS[:3]),
        None,
        {"exclude": ["hubcore-*", "oak-four", BASELINE, ENSEMBLE, "yew-five"]},
    ),
    "one came late": (
        lambda rows: average(rows[(rows.model != TEAMS[1]) | (rows.reference_date == ROUNDS[0])]),
        None,
        {"exclusions": [{"model_id": TEAMS[1], "round_id": ROUNDS[1]}]},
    ),
}


@pytest.mark.parametrize(("combine", "edit", "expected"), RULES.values(), ids=RULES)
def test_the_adopted_rule_makes_the_hubs_ensemble_again(tmp_path, combine, edit, expected):
    hub = publishing_hub(tmp_path, combine, *[edit] * bool(edit))
    habit = ensemble_habit(hubcore.adopt(hub))
    assert {key: habit.value.get(key) for key in expected} == expected
    hubcore.ensemble(hub, "hubcore-ensemble")
    published = values(hub, ENSEMBLE)
    pd.testing.assert_series_equal(values(hub, "hubcore-ensemble"), published, rtol=1e-9)
    count = len(published) // 2
    assert f"In round {ROUNDS[1]}, {count} of {count} values agree" in habit.evidence


def test_each_target_has_its_own_rounding_horizons_and_members(tmp_path):
    def combine(rows):
        deaths = average(rows.query("target == 'deaths' and horizon > 0"), models=[*TEAMS, TRIAL])
        return pd.concat([outward(average(rows.query("target == 'cases'"))), deaths])

    hub = publishing_hub(
        tmp_path, combine, lambda rows: pd.concat([rows, rows.assign(target="deaths", value=rows.value / 7)])
    )
    add_deaths(hub)
    own = ensemble_habit(hubcore.adopt(hub)).value["targets"]
    assert own["cases"] == {"options": {"rounding": "outward"}, "designated": True}
    assert own["deaths"] == {"designated": False, "where": ["horizon!=0"]}
    hubcore.ensemble(hub, "hubcore-ensemble")
    pd.testing.assert_series_equal(values(hub, "hubcore-ensemble"), values(hub, ENSEMBLE), rtol=1e-9)


def test_an_ensemble_by_no_usual_rule_is_not_passed_off_as_one(tmp_path):
    hub = publishing_hub(tmp_path, lambda rows: average(rows).eval("value = value * 1.07"))
    habit = ensemble_habit(hubcore.adopt(hub, dry_run=True))
    assert "could not reproduce the hub's ensemble" in habit.evidence
    assert (
        f"{ENSEMBLE} is made by no usual rule. With the closest one, 0 of 45 values agree" in habit.evidence
    )
    assert (habit.value["plugin"], habit.value["designated"]) == ("median", True)


def test_run_leaves_the_hubs_files_alone_even_under_hubcores_names(tmp_path, cli):
    hub = publishing_hub(tmp_path, average)
    submit(hub, "hubcore-ensemble", quantile_rows(ROUNDS[0]))
    (hub / "site").mkdir()
    (hub / "site/index.html").write_text("ours")
    before = snapshot(hub, ".")
    assert "Nothing was written" in cli("adopt", "--hub", hub, "--dry-run").stdout
    assert snapshot(hub, ".") == before
    assert f"score.baseline: {BASELINE}" in cli("adopt", "--hub", hub).stdout
    result = hubcore.run(hub, force=True)
    assert (result.problems, result.report) == ([], hub / "hubcore-site/index.html")
    assert set(result.rounds.model_id) == {"hubcore-ensemble2"}
    assert before.items() <= snapshot(hub, ".").items()


def test_old_findings_are_warnings_in_run_and_new_ones_are_not(tmp_path, caplog):
    hub = make_tiny_hub(tmp_path)
    old = submit(hub, "a-old", quantile_rows(ROUNDS[0], width=-10))
    admin = hub / "hub-config/admin.json"
    admin.write_text(json.dumps(json.loads(admin.read_text()) | {"colour": "red"}))
    assert not hubcore.run(hub, skip=ONLY_VALIDATE).ok
    hubcore.adopt(hub)
    assert hubcore.run(hub, skip=ONLY_VALIDATE).ok
    assert "were there when the hub was adopted: hub-config, model-output/a-old" in caplog.text
    assert not hubcore.validate(hub).ok

    submit(hub, "b-new", quantile_rows(ROUNDS[0], width=-10))
    (problem,) = hubcore.run(hub, skip=ONLY_VALIDATE).problems
    assert ("b-new" in problem, "a-old" in problem) == (True, False)
    old.write_text(old.read_text().replace("100.0", "101.0"))
    assert "a-old" in hubcore.run(hub, skip=ONLY_VALIDATE).problems[0]


def test_a_past_round_that_cannot_be_made_is_a_note_and_a_new_one_a_problem(tmp_path):
    def require_all_locations(task):
        task["task_ids"]["location"] = {"required": LOCATIONS, "optional": None}
        return task

    hub = make_tiny_hub(tmp_path, edit_task=require_all_locations)
    submit(hub, "a-one", quantile_rows(ROUNDS[1], locations=["01"]))
    baseline = next(habit for habit in hubcore.adopt(hub).habits if habit.key[0] == "forecasters")
    assert baseline.value == {"plugin": "baseline", "where": [f"reference_date>={ROUNDS[1]}"]}
    steps = ["validate", "forecast", "report"]
    result = hubcore.run(hub, skip=steps)
    assert result.problems == []
    assert "hubcore-ensemble from before the hub was adopted" in " ".join(result.notes)
    submit(hub, "a-one", quantile_rows(ROUNDS[2], locations=["01"]))
    assert hubcore.run(hub, skip=steps).problems == [
        "Some rounds of hubcore-ensemble failed, in part or whole."
    ]


def test_settings_are_replaced_only_by_force_and_nothing_is_lost(tmp_path):
    stated = "report: {title: Ours}\nscore: {baseline: wrong-one}\n"
    hub = make_tiny_hub(tmp_path, settings=stated)
    submit(hub, BASELINE, quantile_rows(ROUNDS[0]))
    with pytest.raises(hubcore.HubcoreError, match=r"force=True. replaces it"):
        hubcore.adopt(hub)
    text = hubcore.adopt(hub, force=True, workflow=True).text
    assert (yaml.safe_load(text)["report"], yaml.safe_load(text)["score"]) == (
        {"title": "Ours"},
        {"baseline": BASELINE},
    )
    assert (hub / ".hubcore/replaced-hubcore.yml").read_text().endswith(stated)
    assert (hub / ".github/workflows/update.yml").exists()
    assert yaml.safe_load(hubcore.adopt(hub, force=True).text) == yaml.safe_load(text)


def test_an_open_question_is_printed_and_its_answer_is_kept(tmp_path, cli, monkeypatch):
    asking = Step(
        "time_unit", lambda hub: [] if hub.settings.time_unit else [Question(("time_unit",), "Day or week?")]
    )
    monkeypatch.setattr("hubcore.inference.adopt.EVERYTHING", [asking])
    hub, path = make_tiny_hub(tmp_path), tmp_path / "hub-config/hubcore.yml"
    result = cli("adopt", "--hub", hub)
    assert (result.exit_code, "Day or week?" in result.stdout) == (1, True)
    assert "# Open: time_unit: Day or week?" in path.read_text()
    path.write_text(path.read_text() + "time_unit: week\n")
    assert cli("adopt", "--hub", hub, "--force").exit_code == 0
    assert "time_unit: week" in path.read_text()


@given(st.text(min_size=1, max_size=30), st.text(max_size=30), st.text(max_size=200))
def test_any_names_and_evidence_read_back_as_they_were(key, value, evidence):
    document = {"section": {key: value, "list": [value] * 5}}
    text = settings_text(document, [InferredSetting(("section", key), value, evidence)])
    assert parse_yaml(text, "hubcore.yml") == document


@given(st.floats(1e-3, 1e9), st.floats(1.001, 100))
def test_a_cap_lies_between_what_was_kept_and_what_was_dropped(kept, ratio):
    assert kept <= roundest(kept, kept * ratio) < kept * ratio


@needs_shared
@pytest.mark.parametrize("name", ["wnv"])
def test_real_ensembles_are_reproduced(tmp_path, name):
    evidence = ensemble_habit(hubcore.adopt(unpack(name, tmp_path), dry_run=True)).evidence
    rows = figures(name, "ensemble_values_reproduced")
    assert len(rows)
    for target, count in zip(rows.target, rows["count"].astype(int), strict=True):
        assert f"{count} of {count} values agree for {target!r}" in evidence
