"""What a forecaster says of its forecast, what hubcore says of an implausible one, and rounding."""

import json

import numpy as np
import pandas as pd
import pytest

import hubcore
from hubcore.plugin.registry import temporarily
from support.probes import flat
from support.tiny_hub import LOCATIONS, QUANTILE, ROUNDS, make_tiny_hub, optional_type, sample_rule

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
