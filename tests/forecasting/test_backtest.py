import numpy as np
import pandas as pd
import pytest

import hubcore
from hubcore import HubcoreError
from support.tiny_hub import QUANTILE, ROUNDS, make_tiny_hub, quantile_rows, sample_rule, snapshot, submit


def walk(request, *, spread=3.0):
    steps = request.rng.normal(0, spread, (50, request.steps))
    return hubcore.Paths(request.series.iloc[-1] + steps.cumsum(axis=1))


@pytest.fixture
def hub(tmp_path):
    settings = "forecasters:\n  hub-flat: {plugin: baseline}\n"
    types = {"quantile": QUANTILE, "sample": sample_rule()}
    return make_tiny_hub(tmp_path / "hub", output_types=types, settings=settings)


@pytest.mark.parametrize("jobs", [1, 2])
def test_the_rows_are_those_that_forecast_writes_and_nothing_is_written(hub, tmp_path, monkeypatch, jobs):
    monkeypatch.setenv("HUBCORE_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.chdir(tmp_path)
    before = sorted(tmp_path.rglob("*")), snapshot(hub, ".")
    rows = hubcore.backtest(hub, walk, options={"spread": 5}, jobs=jobs)
    assert (sorted(tmp_path.rglob("*")), snapshot(hub, ".")) == before
    hubcore.forecast(hub, "my-walk", plugin=walk, options={"spread": 5})
    pd.testing.assert_frame_equal(rows, hubcore.read_forecasts(hub))
    assert rows.attrs["failures"] == []


def test_names_listed_models_and_filters(hub):
    where = [f"reference_date={ROUNDS[1]}", "location=06"]
    for plugin, model_id in (("baseline", "my-baseline"), ("hub-flat", "hub-flat")):
        rows = hubcore.backtest(hub, plugin, where=where)
        tasks = rows[["model_id", "reference_date", "location"]].astype(str).drop_duplicates()
        assert tasks.to_numpy().tolist() == [[model_id, ROUNDS[1], "06"]]


def test_an_ensemble_is_tried_with_a_model_that_is_not_in_the_hub(hub):
    submit(hub, "team-a", quantile_rows(ROUNDS[0], 100))
    for plugin in (
        "mean",
        hubcore.Ensemble("own", lambda r: hubcore.Combined(r.members.values.mean(axis=0))),
    ):
        rows = hubcore.backtest(hub, plugin, forecasts=quantile_rows(ROUNDS[0], 300))
        assert set(rows.query("output_type_id == '0.5'")["value"]) == {200}


def test_failures_are_named_and_cost_only_their_own_rows(hub, caplog):
    def fragile(request):
        return walk(request) if request.series.name != "02" else 1 / 0

    rows = hubcore.backtest(hub, fragile)
    assert set(rows["location"]) == {"01", "06"}
    assert [failure["round_id"] for failure in rows.attrs["failures"]] == ROUNDS
    assert f"ZeroDivisionError: division by zero: location 02, in {ROUNDS[0]}" in caplog.text
    with pytest.raises(ZeroDivisionError):
        hubcore.backtest(hub, fragile, debug=True)


def test_a_model_that_always_fails_is_an_error(hub):
    with pytest.raises(HubcoreError, match=r"(?s)my-lambda made no forecast.*not hubcore\.Quantiles or"):
        hubcore.backtest(hub, lambda request: np.zeros(3))
