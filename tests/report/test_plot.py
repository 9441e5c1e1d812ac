import shutil

import pandas as pd
import pytest

import hubcore
from hubcore import HubcoreError
from support import tiny_hub
from support.tiny_hub import PROBABILITY, QUANTILE, ROUNDS, make_tiny_hub, quantile_rows, snapshot, submit


@pytest.fixture(scope="module")
def hub(tmp_path_factory):
    types = {"quantile": QUANTILE, "cdf": tiny_hub.optional_type([10, 100, 1000], PROBABILITY)}
    types["pmf"] = tiny_hub.optional_type(["low", "high"], PROBABILITY)
    root = make_tiny_hub(tmp_path_factory.mktemp("plot") / "hub", output_types=types)
    for number, round_id in enumerate(ROUNDS):
        submit(root, "team-a", quantile_rows(round_id, 100 + number))
        submit(root, "hub-ensemble", quantile_rows(round_id, 500))
    return root


def values(figure, name, **looks):
    traces = figure.select_traces({"name": name, **looks})
    return [value for trace in traces for value in trace.y if value is not None]


def legend(figure):
    return [trace.name for trace in figure.data if trace.showlegend]


def test_a_table_is_drawn_with_its_own_numbers_over_the_hubs_data(hub):
    rows, before = quantile_rows(ROUNDS[2], 300), snapshot(hub, ".")
    figure = hubcore.plot(hub, forecasts=rows, where="location=06")
    at_level = rows.groupby(rows["output_type_id"].astype(float))["value"].first()
    assert values(figure, "my-model", mode="lines+markers") == [300] * 3
    assert sorted(set(values(figure, "my-model", fill="toself"))) == pytest.approx(
        at_level.drop(0.5).tolist()
    )
    data = next(figure.select_traces({"name": "observed"}))
    assert list(data.y) == hubcore.read_observations(hub)["06"][pd.to_datetime(data.x)].tolist()
    assert snapshot(hub, ".") == before


def test_the_models_are_the_ensemble_or_the_table_and_those_named(hub):
    rows = quantile_rows(ROUNDS[0]).assign(model_id="me-x")
    assert legend(hubcore.plot(hub)) == ["hub-ensemble", "observed"]
    figure = hubcore.plot(hub, forecasts=rows, where="model_id=team-a")
    assert legend(figure) == ["me-x", "team-a", "observed"]
    assert [heading.text for heading in figure.layout.annotations] == ["<b>01</b>", "<b>02</b>", "<b>06</b>"]


def test_overlapping_rounds_get_a_line_unless_they_are_picked(hub):
    where = ["model_id=team-a", "location=01"]
    figure = hubcore.plot(hub, where=where)
    assert set(values(figure, "team-a", mode="lines+markers")) == {102, 105}
    assert set(values(figure, "team-a", mode="lines")) == {100, 101, 103, 104}
    picked = hubcore.plot(hub, where=[*where, f"reference_date={ROUNDS[0]},{ROUNDS[1]}"])
    assert set(values(picked, "team-a", mode="lines+markers")) == {100, 101}


def test_categories_are_bars_and_thresholds_are_curves_that_mark_the_outcome(hub):
    bars = hubcore.plot(hub, forecasts=tiny_hub.probability_rows("pmf", {"high": 0.3, "low": 0.7}))
    assert legend(bars) == ["low", "high"]
    assert set(values(bars, "high", type="bar")) == {0.3}
    rows = tiny_hub.probability_rows("cdf", {10: 0.1, 100: 0.6, 1000: 1.0})
    curves = hubcore.plot(hub, forecasts=rows, where=["location=06", "horizon=0"])
    assert values(curves, "my-model") == [0.1, 0.6, 1.0]
    assert next(curves.select_traces({"name": "observed"})).x == ("1000", "1000")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"where": "model_id=team-b"}, "Did you mean 'team-a'"),
        ({"where": "location=99"}, "No forecast matches"),
        ({"output_type": "pmf"}, "no pmf forecast"),
    ],
)
def test_nothing_to_draw_is_explained(hub, arguments, message):
    with pytest.raises(HubcoreError, match=message):
        hubcore.plot(hub, **arguments)


def test_a_bar_leads_from_a_late_report_to_its_expected_final_value(untidy_hub, tmp_path):
    assert values(hubcore.plot(untidy_hub, target="hosp"), "still to come") == []  # all reports are final
    hub = shutil.copytree(untidy_hub, tmp_path / "hub")
    series = pd.read_csv(path := hub / "target-data/time-series.csv", dtype=str)
    series[series["as_of"] < series["as_of"].max()].to_csv(path, index=False)
    figure = hubcore.plot(hub, target="hosp", where="location=US")
    reported, expected = values(figure, "still to come")
    assert reported == values(figure, "observed")[-1] == pytest.approx(0.8 * expected, rel=0.02)
    assert "the plugin nowcast expects" in figure.layout.title.subtitle.text.replace("<br>", " ")
