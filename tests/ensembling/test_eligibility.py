"""Members as hubs choose them."""

import json

import pandas as pd
import pytest

import hubcore
from support.tiny_hub import COUNTS, QUANTILE, ROUNDS, make_tiny_hub, quantile_rows, submit

FIRST = ROUNDS[0]


def describe(hub, model_id, fields):
    with (hub / f"model-metadata/{model_id}.yml").open("a") as file:
        file.write(fields + "\n")


def medians(hub, target="cases", horizon=0):
    rows = hubcore.read_forecasts(hub, target=target, where=["model_id=hub-mean", f"horizon={horizon}"])
    return rows[rows.output_type_id == "0.5"].set_index("location").value.to_dict()


def notes(hub):
    record = json.loads((hub / f".hubcore/runs/hub-mean/{FIRST}.json").read_text())
    return record["targets"]["cases"]["output_types"]["quantile"]["notes"]


def both_targets(centre):
    rows = quantile_rows(FIRST, centre)
    return pd.concat([rows, rows.assign(target="deaths")], ignore_index=True)


@pytest.mark.parametrize(
    ("yes", "no"),
    [
        ("designated_model: true", "designated_model: false"),
        ("designated_model: yes", ""),
        ("", "designated_model: False"),
        ("team_model_designation: secondary", "team_model_designation: other"),
    ],
)
def test_undesignated_models_are_named_or_left_out(hub, cli, yes, no):
    for model, centre, fields in [("a-one", 100, yes), ("b-two", 200, yes), ("c-trial", 900, no)]:
        submit(hub, model, quantile_rows(FIRST, centre))
        describe(hub, model, fields)
    taken = cli("ensemble", "hub-mean", "--hub", hub, "--jobs", 1)
    assert "does not designate: c-trial." in taken.stderr
    assert medians(hub)["01"] == 400
    chosen = cli("ensemble", "hub-mean", "--hub", hub, "--jobs", 1, "--designated")
    assert "c-trial" not in chosen.stderr
    assert medians(hub)["01"] == 150


def test_designated_targets_narrow_a_designation_unless_empty(tmp_path):
    hub = make_tiny_hub(tmp_path, targets=("cases", "deaths"))
    for model, centre, targets in [("a-one", 100, "[]"), ("b-two", 200, "[deaths]")]:
        submit(hub, model, both_targets(centre))
        describe(hub, model, f"designated_model: true\ndesignated_targets: {targets}")
    hubcore.ensemble(hub, "hub-mean", designated=True)
    assert (medians(hub)["01"], medians(hub, "deaths")["01"]) == (100, 150)


def test_tasks_with_too_few_members_are_left_out(hub, caplog):
    submit(hub, "a-one", quantile_rows(FIRST, 100))
    submit(hub, "a-one", quantile_rows(ROUNDS[1], 100))
    submit(hub, "b-two", quantile_rows(FIRST, 200, locations=["06"]))
    outcome = hubcore.ensemble(hub, "hub-mean", min_members=2)
    assert outcome.status.tolist()[:2] == ["written", "skipped"]
    assert medians(hub) == {"06": 150}
    assert notes(hub)["a-one"] == ["left out: the task has fewer than 2 members (6 tasks)"]
    assert "under 2 members" in caplog.text


def test_a_value_over_the_cap_drops_the_location_for_all_targets(tmp_path):
    hub = make_tiny_hub(tmp_path, targets=("cases", "deaths"))
    wild = both_targets(200)
    wild.loc[wild.index[-1], "value"] = 5001  # deaths at 06
    submit(hub, "a-one", both_targets(100))
    submit(hub, "b-wild", wild)
    hubcore.ensemble(hub, "hub-mean", max_value=5000)
    assert medians(hub) == {"01": 150, "02": 150, "06": 100}
    hubcore.ensemble(hub, "hub-mean", max_value=5001)
    assert medians(hub)["06"] == 150


def test_a_series_needs_all_of_the_named_horizons(hub, cli):
    short = quantile_rows(FIRST, 200).query("not (location == '01' and horizon == 1)")
    submit(hub, "a-one", quantile_rows(FIRST, 100))
    submit(hub, "b-short", short.query("not (location == '02' and horizon == 2)"))
    assert cli("ensemble", "hub-mean", "--hub", hub, "--jobs", 1, "--complete-horizons", "0,1").exit_code == 0
    assert medians(hub) == {"01": 100, "02": 150, "06": 150}


def test_exclusions_come_from_a_table_or_from_the_settings(hub):
    submit(hub, "a-one", quantile_rows(FIRST, 100))
    submit(hub, "b-two", quantile_rows(FIRST, 200))
    rows = f"b-*,{FIRST},6,a unit error\n,,02,\nb-two,{ROUNDS[1]},,\n"
    (hub / "out.csv").write_text("model_id,round_id,location,reason\n" + rows)
    hubcore.ensemble(hub, "hub-mean", exclusions="out.csv")
    assert medians(hub) == {"01": 150, "06": 100}
    assert "left out: a unit error (3 tasks)" in notes(hub)["b-two"]
    entry = "{plugin: mean, exclusions: [{model_id: a-one, horizon: 0}]}"
    (hub / "hub-config/hubcore.yml").write_text(f'version: "1"\nensembles:\n  hub-mean: {entry}\n')
    hubcore.ensemble(hub, "hub-mean")
    assert (medians(hub)["01"], medians(hub, horizon=1)["01"]) == (200, 150)


@pytest.mark.parametrize(
    ("arguments", "table", "message"),
    [
        ({"min_members": 0}, "", "min_members is 0"),
        ({"exclusions": "out.csv"}, "model_id,place\na-one,01\n", "exclusion 1: Unknown column 'place'"),
        ({"exclusions": "out.csv"}, "model_id,reason\n,oops\n", "would exclude everything"),
    ],
)
def test_an_unusable_rule_is_refused(hub, arguments, table, message):
    submit(hub, "a-one", quantile_rows(FIRST))
    (hub / "out.csv").write_text(table)
    with pytest.raises(hubcore.HubcoreError, match=message):
        hubcore.ensemble(hub, "hub-mean", **arguments)


def test_a_new_team_leaves_the_rounds_that_it_missed_unchanged(hub):
    for round_id in ROUNDS[:2]:
        submit(hub, "a-one", quantile_rows(round_id))
    hubcore.ensemble(hub, "hub-mean")
    submit(hub, "b-new", quantile_rows(ROUNDS[1], 200))
    assert hubcore.ensemble(hub, "hub-mean").status.tolist()[:2] == ["unchanged", "written"]


@pytest.mark.parametrize(
    ("units", "maximum", "is_rounded"),
    [
        ("count", None, True),
        ("admissions per week", None, True),
        ("count", 1, False),
        ("proportion", None, False),
        ("cases per 100,000 population", None, False),
        ("%", 100, False),
    ],
)
def test_only_counts_are_rounded(tmp_path, units, maximum, is_rounded):
    def set_units(task):
        task["target_metadata"][0]["target_units"] = units
        return task

    quantile = QUANTILE | {"value": COUNTS | ({"maximum": maximum} if maximum else {})}
    hub = make_tiny_hub(tmp_path, output_types={"quantile": quantile}, edit_task=set_units)
    submit(hub, "a-one", quantile_rows(FIRST, 0.25, width=0.1))
    hubcore.ensemble(hub, "hub-mean", options={"rounding": "outward"})
    assert medians(hub)["01"] == (1 if is_rounded else 0.25)


def test_faulty_forecasts_can_be_kept_and_the_ensemble_stays_valid(tmp_path):
    entry = "{plugin: mean, keep_faulty: [crossing, out_of_bounds]}"
    hub = make_tiny_hub(tmp_path, settings=f"ensembles:\n  hub-mean: {entry}")
    submit(hub, "a-one", quantile_rows(FIRST, 100))
    submit(hub, "b-odd", quantile_rows(FIRST, -20, width=-80))
    assert hubcore.ensemble(hub, "hub-mean").status[0] == "written"
    assert medians(hub)["01"] == 40
