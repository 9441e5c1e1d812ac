"""What the core does for every ensemble: who is in, at which levels, and the record of it."""

import json

import numpy as np
import pytest
from scipy import stats

import hubcore
from hubcore.hub.hub import Hub
from support.hubs import edit_tasks, schema_url
from support.tiny_hub import (
    COUNTS,
    LEVELS,
    PROBABILITY,
    QUANTILE,
    ROUNDS,
    make_tiny_hub,
    probability_rows,
    quantile_rows,
    submit,
)


def record(hub, round_id=ROUNDS[0]):
    text = (hub / f".hubcore/runs/hub-mean/{round_id}.json").read_text()
    return json.loads(text)["targets"]["cases"]["output_types"]["quantile"]


def medians(hub):
    rows = hubcore.read_forecasts(
        hub, where=["model_id=hub-mean", "horizon=0", f"reference_date={ROUNDS[0]}"]
    )
    return rows[rows.output_type_id == "0.5"].set_index("location").value.to_dict()


def test_the_record_says_who_was_in_and_why_others_were_not(hub):
    submit(hub, "a-all", quantile_rows(ROUNDS[0], 100))
    submit(hub, "b-some", quantile_rows(ROUNDS[0], 200, locations=["06", "77"]))
    submit(hub, "c-later", quantile_rows(ROUNDS[1]))
    submit(hub, "d-crossed", quantile_rows(ROUNDS[0], width=-10))
    submit(hub, "e-excluded", quantile_rows(ROUNDS[0], 900))
    outcome = hubcore.ensemble(hub, "hub-mean", exclude="e-*")
    assert outcome.status.tolist() == ["written"] * 2 + ["skipped"] * 4
    assert medians(hub) == {"01": 100, "02": 100, "06": 150}
    assert record(hub)["members"] == {"a-all": 9, "b-some": 3}
    assert record(hub)["notes"] == {
        "b-some": ["left out: the round has no such task (3 tasks)"],
        "c-later": ["left out: it did not submit"],
        "d-crossed": ["left out: its quantiles cross (9 tasks)"],
    }


@pytest.mark.parametrize(
    ("rule", "levels", "centre"),
    [("interpolate", LEVELS, 150), ("common", LEVELS[1:4], 150), ("complete", LEVELS, 100)],
)
def test_members_with_different_levels(tmp_path, rule, levels, centre):
    optional = {"output_type_id": {"required": None, "optional": LEVELS}, "value": COUNTS}
    hub = make_tiny_hub(tmp_path, output_types={"quantile": optional})
    edit_tasks(hub, lambda tasks: tasks.update(schema_version=schema_url("tasks", "3.0.1")))
    for model, mean, own in [("a-five", 100, LEVELS), ("b-three", 200, LEVELS[1:4])]:
        rows = quantile_rows(ROUNDS[0], levels=own)
        submit(hub, model, rows.assign(value=stats.norm.ppf(rows.output_type_id, mean, 10)))
    hubcore.ensemble(hub, "hub-mean", levels=rule)
    rows = hubcore.read_forecasts(hub, where=["model_id=hub-mean", "horizon=0", "location=01"])
    np.testing.assert_allclose(rows.value, stats.norm.ppf(levels, centre, 10))


def test_ensembles_do_not_feed_on_one_another_unless_named(hub):
    for model, centre in [("a-x", 100), ("b-x", 110), ("c-x", 390)]:
        submit(hub, model, quantile_rows(ROUNDS[0], centre))
    for model in ("hub-median", "hub-mean"):
        hubcore.ensemble(hub, model)
    assert medians(hub)["01"] == 200
    assert hubcore.ensemble(hub, "hub-median").status[0] == "unchanged"
    hubcore.ensemble(hub, "hub-mean", members=["hub-median", "a-*"])
    assert medians(hub)["01"] == 105


def test_a_changed_member_makes_its_round_stale(hub):
    for round_id in ROUNDS[:2]:
        submit(hub, "a-x", quantile_rows(round_id))
    hubcore.ensemble(hub, "hub-mean")
    submit(hub, "a-x", quantile_rows(ROUNDS[1], 120))
    assert hubcore.ensemble(hub, "hub-mean").status.tolist()[:2] == ["unchanged", "written"]


def test_a_trained_ensemble_reads_each_file_once(hub, monkeypatch):
    for round_id in ROUNDS:
        for model in ("a-x", "b-x"):
            submit(hub, model, quantile_rows(round_id))
    # Unless it is stated, two files are read beforehand for the offset.
    (hub / "hub-config/hubcore.yml").write_text("version: 1\nhorizon_offset_days: 0")
    reads, read = [], Hub.read
    monkeypatch.setattr(Hub, "read", lambda self, path, *rest: reads.append(path) or read(self, path, *rest))
    assert set(hubcore.ensemble(hub, "hub-trained").status) == {"written"}
    submissions = [path for path in reads if path.startswith("model-output")]
    assert len(submissions) == len(set(submissions)) == 12


@pytest.mark.parametrize("centre", [-1e6, 1e11])
def test_a_member_outside_the_hubs_bounds_is_left_out(tmp_path, centre):
    whole = QUANTILE | {"value": {"type": "integer", "minimum": 0}}
    hub = make_tiny_hub(tmp_path, output_types={"quantile": whole}, formats=["parquet"])
    submit(hub, "a-x", quantile_rows(ROUNDS[0], 100))
    submit(hub, "b-odd", quantile_rows(ROUNDS[0], centre))
    hubcore.ensemble(hub, "hub-mean")
    assert set(medians(hub).values()) == {100}
    assert "outside the hub's bounds" in record(hub)["notes"]["b-odd"][0]


def test_a_large_misdated_member_does_not_outvote_small_ones(hub):
    submit(hub, "a-x", quantile_rows(ROUNDS[0], 100, locations=["01"]))
    late = quantile_rows(ROUNDS[1], 900).assign(reference_date=ROUNDS[0])
    submit(hub, "b-late", late)
    hubcore.ensemble(hub, "hub-mean")
    assert medians(hub) == {"01": 100}


def test_one_members_optional_threshold_does_not_shut_out_the_others(tmp_path):
    cdf = {"output_type_id": {"required": [50, 150], "optional": [300]}, "value": PROBABILITY}
    hub = make_tiny_hub(tmp_path, output_types={"cdf": cdf})
    edit_tasks(hub, lambda c: c.update(schema_version=c["schema_version"].replace("v5.0.0", "v3.0.1")))
    submit(hub, "a-x", probability_rows("cdf", {50: 0.1, 150: 0.5}))
    submit(hub, "b-more", probability_rows("cdf", {50: 0.3, 150: 0.9, 300: 1}))
    hubcore.ensemble(hub, "hub-mean")
    rows = hubcore.read_forecasts(hub, where="model_id=hub-mean")
    assert rows.groupby("output_type_id").value.max().to_dict() == pytest.approx({"50": 0.2, "150": 0.7})


def test_a_file_in_a_round_that_has_lost_its_members_is_named(hub, caplog):
    submit(hub, "a-x", quantile_rows(ROUNDS[0]))
    submit(hub, "b-x", quantile_rows(ROUNDS[1]))
    hubcore.ensemble(hub, "hub-mean")
    assert "earlier run" not in caplog.text
    hubcore.ensemble(hub, "hub-mean", members="a-x")
    assert f"nothing to do in {ROUNDS[1]}, where an earlier run left a file" in caplog.text
