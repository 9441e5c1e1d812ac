"""A DataFrame of forecasts must act as the same rows in files do."""

import numpy as np
import pandas as pd
import pytest

import hubcore
from hubcore import HubcoreError
from support import small_hub
from support.hubs import put
from support.tiny_hub import ROUNDS, make_tiny_hub, quantile_rows, snapshot, submit

DATES = ["reference_date", "target_end_date"]
FORMS = {
    "as read": lambda rows: rows,
    "dates as text": lambda rows: rows.astype(dict.fromkeys(DATES, str)),
    "date objects": lambda rows: rows.assign(**{name: rows[name].dt.date for name in DATES}),
    "zoned times": lambda rows: rows.assign(**{n: rows[n].dt.tz_localize("Asia/Tokyo") for n in DATES}),
    "integer locations": lambda rows: rows.astype({"location": int, "horizon": float}),
    "categoricals": lambda rows: rows.astype({name: "category" for name in rows if name != "value"}),
    "objects": lambda rows: rows.astype(object),
    "levels by arithmetic": lambda rows: rows.assign(
        output_type_id=rows.output_type_id.astype(float) + 2e-16
    ),
    "single precision": lambda rows: rows.astype({"output_type_id": np.float32}),
    "extra columns": lambda rows: rows.assign(note="x", notes=[[1]] * len(rows)),
    "shuffled": lambda rows: rows.sample(frac=1, random_state=0).iloc[:, ::-1],
    "task ids as index": lambda rows: rows.set_index(["location", "reference_date"]),
    "repeated index": lambda rows: rows.set_axis([0] * len(rows)),
    "implied columns": lambda rows: rows.drop(columns=["target", "target_end_date"]),
}


def filled_hub(root, **arguments):
    hub = make_tiny_hub(root, **arguments)
    for round_id in ROUNDS[:2]:
        submit(hub, "team-a", quantile_rows(round_id, 100))
        submit(hub, "team-b", quantile_rows(round_id, 200))
    return hub


@pytest.fixture
def hub(tmp_path):
    return filled_hub(tmp_path / "hub")


@pytest.fixture
def rows(hub):
    return hubcore.read_forecasts(hub, where="model_id=team-a").assign(model_id="me-copy")


@pytest.mark.parametrize("form", FORMS)
def test_a_copy_scores_validates_and_imports_as_its_original(hub, rows, form):
    given, before = FORMS[form](rows), snapshot(hub, ".")
    table = hubcore.score(hub, forecasts=given).set_index("model_id")
    assert table.loc["me-copy", "wis"] == pytest.approx(table.loc["team-a", "wis"])
    assert table["backtest_count"].to_dict() == {"me-copy": 18, "team-a": 0, "team-b": 0}
    assert hubcore.validate(hub, given).summary == "2 passed, 0 failed"
    assert snapshot(hub, ".") == before
    hubcore.import_data(hub, given)
    stored = hubcore.read_forecasts(hub, where="model_id=me-copy")
    pd.testing.assert_frame_equal(*(t.sort_values(list(rows), ignore_index=True) for t in (stored, rows)))


def test_rows_without_a_model_get_a_name_and_a_known_id_hides_the_hubs_files(hub, rows, caplog):
    caplog.set_level("INFO", "hubcore")
    unnamed = rows.rename(columns={"model_id": "model"})
    assert "my-model" in set(hubcore.score(hub, forecasts=unnamed)["model_id"])
    assert "Not used: model." in caplog.text
    table = hubcore.score(hub, forecasts=rows.head(5).assign(model_id="team-b"))
    assert table.set_index("model_id")["count"].to_dict() == {"team-a": 18, "team-b": 1}
    assert "stands in for the hub's own files" in caplog.text


def test_a_table_that_gets_no_score_is_named(hub, rows, caplog):
    assert "me-copy" not in set(hubcore.score(hub, forecasts=rows.assign(location="99"))["model_id"])
    assert "location 99, which the hub does not list" in caplog.text
    assert "me-copy is not among the scores" in caplog.text


def test_an_ensemble_takes_the_tables_models_and_notices_when_they_change(hub, rows):
    for shift in (200, 500):
        hubcore.ensemble(hub, "me-mean", forecasts=rows.assign(value=rows.value + shift))
        medians = hubcore.read_forecasts(hub, where="model_id=me-mean").query("output_type_id == '0.5'")
        assert medians["value"].to_numpy() == pytest.approx((100 + 200 + 100 + shift) / 3)
    assert not (hub / "model-output/me-copy").exists()


@pytest.mark.parametrize("extension", ["csv", "parquet"])
def test_a_fault_is_found_at_its_row_of_the_table_and_stops_the_whole_import(tmp_path, rows, extension):
    hub = make_tiny_hub(tmp_path / "other", formats=[extension])
    rows.loc[50, "value"] = -1
    report = hubcore.validate(hub, forecasts=rows)
    assert [file.ok for file in report.files] == [True, False]
    assert {found.row for check in report.files[1].checks if not check.ok for found in check.findings} == {51}
    with pytest.raises(HubcoreError, match=f"me-copy, round {ROUNDS[1]}, from row 51"):
        hubcore.import_data(hub, rows)
    assert not (hub / "model-output").exists()
    assert not (hub / "model-metadata").exists()


def test_the_command_splits_a_file_and_replaces_nothing_without_force(cli, hub, tmp_path):
    other, file = make_tiny_hub(tmp_path / "other"), tmp_path / "all.csv"
    rows = hubcore.read_forecasts(hub)
    rows.to_csv(file)
    assert "180 rows of team-a, team-b for 2 rounds" in cli("import", file, "--hub", other).stdout
    pd.testing.assert_frame_equal(hubcore.read_forecasts(other), rows)
    assert "has all of this already" in cli("import", file, "--hub", other).stdout
    changed = pd.concat([rows.assign(value=rows.value + 1), rows.head(45).assign(model_id="team-new")])
    changed.to_csv(file, index=False)
    before = snapshot(other)
    refused = cli("import", file, "--hub", other)
    assert (refused.exit_code, snapshot(other)) == (2, before)
    assert cli("import", file, "--hub", other, "--force").exit_code == 0
    assert hubcore.read_forecasts(other)["value"].sum() == pytest.approx(changed["value"].sum())


def test_every_output_type_survives_the_way_through_a_table(tmp_path):
    hub = tmp_path / "small"
    small_hub.make_small_hub(hub)
    put(hub, small_hub.PATH, small_hub.as_csv(small_hub.valid_rows()))
    rows = hubcore.read_forecasts(hub)
    hubcore.import_data(hub, rows, model_id="me-copy")
    stored = hubcore.read_forecasts(hub, where="model_id=me-copy")
    assert stored["output_type"].nunique() == 6
    pd.testing.assert_frame_equal(stored.assign(model_id="team-model"), rows)


@pytest.mark.parametrize(
    ("spoil", "arguments", "message"),
    [
        (lambda rows: rows.drop(columns="location"), {}, "has no column location"),
        (lambda rows: rows.drop(columns="reference_date"), {}, "which round it is for"),
        (lambda rows: rows.drop(columns="model_id"), {}, "names no model"),
        (lambda rows: rows.assign(model_id="../a-b"), {}, "is not <team>-<model>"),
        (lambda rows: rows.assign(model_id=["a-a", "b-b"] * 45), {"model_id": "c-c"}, "cannot all be c-c"),
        (lambda rows: rows.assign(reference_date="2030-01-05"), {}, "Unknown round"),
        (lambda rows: rows.assign(value="many"), {}, "'many' in the column value"),
        (lambda rows: rows, {"round_id": ROUNDS[0]}, f"has the reference_date {ROUNDS[1]}"),
    ],
)
def test_an_unusable_table_is_explained(hub, rows, spoil, arguments, message):
    with pytest.raises(HubcoreError, match=message):
        hubcore.import_data(hub, spoil(rows), **arguments)
