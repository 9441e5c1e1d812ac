"""What a forecaster says of its forecast, what hubcore says of an implausible one, and rounding."""

import json

import numpy as np
import pandas as pd
import pytest

import hubcore
from hubcore.plugin.registry import temporarily
from support.kept_hubs import requests_of
from support.probes import flat
from support.tiny_hub import (
    LOCATIONS,
    QUANTILE,
    ROUNDS,
    make_tiny_hub,
    optional_type,
    quantile_rows,
    sample_rule,
    submit,
)

NOTE = "The last report was set aside"


def picky(request):
    return hubcore.Quantiles(flat(request, 50).values, notes={"01": NOTE, "06": NOTE})


def picky_at_once(request):
    values = np.stack([flat(request, 50).values] * request.history.shape[1])
    return hubcore.Quantiles(values, notes={"01": NOTE, "06": NOTE})


def wild(request, *, times: float = 1e4):
    return hubcore.Paths(np.full((100, request.steps), times * request.series.max()))


def table():
    dates = pd.date_range("2024-01-06", periods=10, freq="7D")
    rows = [(date, place, 50 + date.day) for date in dates for place in LOCATIONS]
    return pd.DataFrame(rows, columns=["date", "location", "value"])


COMMANDS = {
    "forecast": lambda hub, plugin, **how: hubcore.forecast(hub, "my-model", plugin=plugin, **how),
    "backtest": lambda hub, plugin, **how: hubcore.backtest(hub, plugin, **how),
    "predict": lambda hub, plugin, **how: hubcore.predict(table(), plugin=plugin, **how),
}


@pytest.mark.parametrize("command", COMMANDS)
@pytest.mark.parametrize("plugin", [picky, hubcore.Forecaster("picky", picky_at_once, per_location=False)])
def test_equal_notes_are_one_warning_with_a_count(hub, caplog, command, plugin):
    COMMANDS[command](hub, plugin)
    (warning,) = [message for message in caplog.messages if NOTE in message]
    assert "2 locations (01, 06)" in warning
    assert command == "predict" or f"{len(ROUNDS)} rounds" in warning


@pytest.mark.parametrize("command", COMMANDS)
@pytest.mark.parametrize(("times", "warnings"), [(39, 0), (41, 1)])
def test_a_forecast_past_the_limit_is_named_with_its_plugin(hub, caplog, command, times, warnings):
    COMMANDS[command](hub, wild, options={"times": times})
    assert sum("wild gave implausible quantiles" in message for message in caplog.messages) == warnings


@pytest.mark.parametrize(
    ("output_type", "derive"), [("quantile", False), ("quantile", True), ("sample", False)]
)
@pytest.mark.parametrize(("times", "warnings"), [(0.99, 0), (1.01, 1)])
def test_an_ensemble_has_the_limit_of_a_forecaster(tmp_path, caplog, output_type, derive, times, warnings):
    hub = make_tiny_hub(tmp_path, output_types={"quantile": QUANTILE, "sample": sample_rule(count=5)})
    where = f"reference_date={ROUNDS[0]}"
    largest = requests_of(hub, where)[0].history["02"].max()
    rows = quantile_rows(ROUNDS[0], 50, width=0)
    rows.loc[rows.location == "02", "value"] = times * 40 * largest  # horizon 0 is a week after the data
    if output_type == "sample":
        draws = rows.groupby(["location", "horizon"]).cumcount() + 5 * rows.location.astype(int)
        rows = rows.assign(output_type="sample", output_type_id=draws)
    submit(hub, "a-one", rows)
    plugin = "mean" if output_type == "quantile" else "linear_pool"
    hubcore.ensemble(hub, "my-model", plugin=plugin, members="a-one", where=where, derive=derive)
    found = [message for message in caplog.messages if f"{plugin} gave implausible quantiles" in message]
    assert ["1 location (02)" in message for message in found] == [True] * warnings


def test_an_ensemble_needs_no_readable_observations(hub):
    submit(hub, "a-one", quantile_rows(ROUNDS[0]))
    (hub / "target-data/time-series.csv").write_bytes(b"\x1f\x8b packed")
    assert len(hubcore.backtest(hub, "mean")) == len(quantile_rows(ROUNDS[0]))


def paths(request):
    return hubcore.Paths(np.full((100, request.steps), 50.0))


@pytest.mark.parametrize("command", ["forecast", "backtest", "exceedance"])
@pytest.mark.parametrize(("added", "warnings"), [(0, 0), (5, 1)])
def test_a_corrector_that_changes_reports_is_named(hub, caplog, command, added, warnings):
    def corrects(request):
        return request.history.assign(**{"02": request.history["02"] + added})

    corrector = hubcore.Forecaster("topping_up", paths, corrects=corrects)
    if command == "exceedance":
        hubcore.exceedance(hub, "my-model", plugin=paths, correct=corrector, threshold=9, within=14)
    else:
        COMMANDS[command](hub, paths, correct=corrector)
    found = [message for message in caplog.messages if "topping_up corrected some reports" in message]
    assert ["1 location (02)" in message for message in found] == [True] * warnings


def test_a_correctors_own_notes_come_with_its_nowcast(tmp_path, caplog):
    def with_last_week(task):
        task["task_ids"]["horizon"]["optional"] = [-1, 0, 1]
        return task

    hub = make_tiny_hub(tmp_path, edit_task=with_last_week)
    corrector = hubcore.Forecaster("picky", picky, corrects=lambda request: request.history)
    hubcore.backtest(hub, paths, correct=corrector)
    (warning,) = [message for message in caplog.messages if f"picky: {NOTE}" in message]
    assert "2 locations (01, 06)" in warning


def test_notes_stay_in_the_run_record(hub):
    hubcore.forecast(hub, "my-model", plugin=picky, where=f"reference_date={ROUNDS[0]}")
    (record,) = hub.glob(".hubcore/runs/**/*.json")
    assert json.loads(record.read_text())["targets"]["cases"]["notes"] == {NOTE: ["01", "06"]}


@pytest.mark.parametrize("command", COMMANDS)
def test_debug_shows_a_forecasters_own_exception(hub, command):
    with pytest.raises(ZeroDivisionError):
        COMMANDS[command](hub, lambda request: 1 / 0, debug=True)


def test_rounding_makes_counts_whole_and_leaves_proportions(tmp_path):
    sample = sample_rule() | {"value": {"type": "double", "minimum": 0}}
    output_types = {"quantile": QUANTILE, "sample": sample, "mean": optional_type()}
    hub = make_tiny_hub(tmp_path, output_types=output_types, targets=("cases", "prop visits"))

    def fractional(request):
        return hubcore.Paths(np.full((100, request.steps), 10.4))

    options, where = {"rounding": "outward"}, f"reference_date={ROUNDS[0]}"
    rows = hubcore.backtest(hub, fractional, options=options, where=where)
    assert rows[rows["target"] == "prop visits"]["value"].round(6).unique().tolist() == [10.4]
    values = dict(list(rows[rows["target"] == "cases"].groupby("output_type")["value"]))
    assert values["quantile"].tolist()[:5] == [10, 10, 11, 11, 11]
    assert set(values["sample"]) == {10} and set(values["mean"].round(6)) == {10.4}
    with pytest.raises(hubcore.HubcoreError, match="Choose from: none, outward"):
        hubcore.backtest(hub, fractional, options={"rounding": "up"})


def test_the_debug_flag_of_predict_reaches_the_forecaster(tmp_path, cli):
    table().to_csv(tmp_path / "table.csv", index=False)
    with temporarily(hubcore.Forecaster("crashing", lambda request: 1 / 0)):
        arguments = ("predict", tmp_path / "table.csv", "--plugin", "crashing")
        assert cli(*arguments).exit_code == 2
        with pytest.raises(ZeroDivisionError):
            raise cli(*arguments, "--debug").exception
