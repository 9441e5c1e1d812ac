import json

import numpy as np
import pandas as pd
import pytest

import hubcore
from hubcore.plugin.registry import temporarily
from support import tiny_hub
from support.probes import flat
from support.tiny_hub import (
    QUANTILE,
    ROUNDS,
    make_tiny_hub,
    observations,
    optional_type,
    quantile_rows,
    snapshot,
    submit,
    write_series,
)

pytestmark = pytest.mark.usefixtures("probes")

FIRST = f"reference_date={ROUNDS[0]}"
ALL_TYPES = {
    "quantile": QUANTILE,
    "mean": optional_type(),
    "median": optional_type(),
    "cdf": optional_type([10, 60.5, 500], {"type": "double", "minimum": 0, "maximum": 1}),
    "sample": tiny_hub.sample_rule(),
}


def statuses(*arguments, **keywords):
    return hubcore.forecast(*arguments, **keywords).status.tolist()


@pytest.mark.parametrize("extension", ["csv", "parquet", "arrow"])
def test_paths_become_every_output_type_in_every_format(tmp_path, extension):
    hub = make_tiny_hub(tmp_path, output_types=ALL_TYPES, formats=[extension])
    assert statuses(hub, "t-ramp", where=FIRST) == ["written"]
    assert hubcore.validate(hub).ok
    rows = hubcore.read_forecasts(hub, where="location=06")
    first = rows[rows.horizon == 0].groupby("output_type").value.agg(list)
    assert first["quantile"] == [12.5, 35, 60, 85, 107.5]
    assert first["mean"] == first["median"] == [60]
    assert first["cdf"] == pytest.approx([1 / 101, 51 / 101, 1])
    paths = rows[rows.output_type == "sample"].pivot(
        index="output_type_id", columns="horizon", values="value"
    )
    assert paths.shape == (20, 3)
    assert (paths[2] - paths[0] == 20).all()


def test_quantiles_give_samples_and_other_types_only_where_the_hub_requires_them(tmp_path):
    hub = make_tiny_hub(tmp_path, output_types=ALL_TYPES | {"mean": optional_type() | {"is_required": True}})
    hubcore.forecast(hub, "t-slow", options={"seconds": 0}, where=FIRST)
    assert set(hubcore.read_forecasts(hub).output_type) == {"quantile", "median", "mean", "sample"}


def test_a_horizon_that_is_already_observed_gets_the_report(tmp_path):
    def with_hindcast(task):
        task["task_ids"]["horizon"]["optional"] = [-1, 0]
        return task

    hub = make_tiny_hub(tmp_path, edit_task=with_hindcast)
    hubcore.forecast(hub, "t-ramp", where=FIRST)
    reported = hubcore.read_observations(hub, as_of="2024-01-31").iloc[-1]
    hindcast = hubcore.read_forecasts(hub, where="horizon=-1")
    assert hindcast.value.tolist() == reported.repeat(5).tolist()


def test_task_ids_may_have_any_names_and_split_the_series(tmp_path):
    names = {"reference_date": "origin", "horizon": "lead", "location": "district"}

    def with_ages(task):
        del task["task_ids"]["target_end_date"]
        task["task_ids"]["age"] = {"required": ["young", "old"], "optional": None}
        return task

    hub = make_tiny_hub(tmp_path, edit_task=with_ages, settings="columns: {location: district}")
    config = hub / "hub-config/tasks.json"
    for old, new in names.items():
        config.write_text(config.read_text().replace(f'"{old}"', f'"{new}"'))
    rows = observations().rename(columns={"target_end_date": "date", **names})
    write_series(
        hub, pd.concat([rows.assign(age="young", observation=3), rows.assign(age="old", observation=70)])
    )
    assert set(statuses(hub, "t-baseline")) == {"written"}
    assert hubcore.read_forecasts(hub).groupby("age").value.max().to_dict() == {"old": 70, "young": 3}
    scores = hubcore.score(hub, by="lead")
    assert scores[["lead", "wis", "count"]].values.tolist() == [[0, 0, 36], [1, 0, 36], [2, 0, 36]]


def test_bytes_depend_on_the_seed_and_not_on_workers_or_other_locations(tmp_path):
    hubs = [make_tiny_hub(tmp_path / name) for name in "abcd"]
    for hub, arguments in zip(hubs, [{}, {"jobs": 2}, {"seed": 1}, {"where": "location=06"}], strict=True):
        hubcore.forecast(hub, "t-echo", **arguments)
    assert snapshot(hubs[0]) == snapshot(hubs[1]) != snapshot(hubs[2])
    assert hubcore.read_forecasts(hubs[3]).equals(hubcore.read_forecasts(hubs[0], where="location=06"))


def test_a_rerun_redoes_only_what_is_stale(hub):
    assert statuses(hub, "t-echo") == ["written"] * 6
    assert statuses(hub, "t-echo") == ["unchanged"] * 6
    rows = observations()
    write_series(hub, rows.assign(observation=rows.observation + (rows.as_of == "2024-02-26")))
    (hub / f"model-output/t-echo/{ROUNDS[0]}-t-echo.csv").unlink()
    assert statuses(hub, "t-echo") == ["written", "unchanged", "unchanged", "unchanged", "written", "written"]
    assert statuses(hub, "t-echo", seed=5) == ["written"] * 6


@pytest.mark.parametrize("edited", [False, True])
def test_a_file_that_hubcore_did_not_write_needs_force(hub, cli, edited):
    if edited:
        hubcore.forecast(hub, "t-echo", where=FIRST)
    path = submit(hub, "t-echo", quantile_rows(ROUNDS[0]))
    theirs = path.read_bytes()
    result = cli("forecast", "t-echo", "--hub", hub)
    assert result.exit_code == 1
    assert "5 written, 1 failed" in result.stdout
    assert "--force" in result.stdout
    assert path.read_bytes() == theirs
    assert cli("forecast", "t-echo", "--hub", hub, "--force").exit_code == 0
    assert path.read_bytes() != theirs


def test_forecasting_one_target_keeps_the_rows_of_the_others(tmp_path):
    together, apart = (
        make_tiny_hub(tmp_path / name, targets=["cases", "deaths"], output_types=ALL_TYPES) for name in "ab"
    )
    hubcore.forecast(together, "t-ramp", where=FIRST)
    for target in ("deaths", "cases"):
        hubcore.forecast(apart, "t-ramp", where=FIRST, target=target)
    for hub in (together, apart):
        assert hubcore.validate(hub).ok
    values = [
        hubcore.read_forecasts(hub).groupby(["target", "output_type"]).value.agg(sorted)
        for hub in (together, apart)
    ]
    assert values[0].equals(values[1])
    assert statuses(apart, "t-ramp", where=FIRST) == ["unchanged"]


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("refuse", "too odd"),
        ("nan", "NaN"),
        ("crossing", "cross"),
        ("shape", "shape"),
        ("typo", "KeyError"),
        ("huge", "not valid"),
    ],
)
def test_a_failing_location_is_named_and_the_rest_is_written(hub, cli, fault, cause):
    (hub / "auxiliary-data").mkdir()
    (hub / "auxiliary-data/locations.csv").write_text("location,population\n01,9000\n02,9000\n06,9000\n")
    check = "{fn: opt_check_tbl_counts_lt_popn, pkg: hubValidations}"
    (hub / "hub-config/validations.yml").write_text(
        f"default: {{validate_model_data: {{plausible: {check}}}}}"
    )
    result = cli("forecast", "t-faulty", "--hub", hub, "--set", f"fault={fault}")
    assert result.exit_code == 1
    assert "5 written, 1 partial" in result.stdout
    assert "2024-02-10: location 02" in result.stdout
    assert cause in result.stdout
    assert set(hubcore.read_forecasts(hub, where="reference_date=2024-02-10").location) == {"01", "06"}
    assert hubcore.validate(hub).ok


def test_rounds_without_fresh_data_are_skipped_unless_named(hub):
    rows = observations()
    write_series(hub, rows[rows.as_of <= "2024-02-05"])
    assert statuses(hub, "t-ramp") == ["written"] * 3 + ["skipped"] * 3
    assert statuses(hub, "t-ramp", where="reference_date=2024-02-24") == ["written"]


def test_the_metadata_file_says_what_is_still_owed(hub, caplog):
    schema = hub / "hub-config/model-metadata-schema.json"
    schema.write_text(
        json.dumps(json.loads(schema.read_text()) | {"required": ["team_abbr", "license", "url"]})
    )
    (hub / "hub-config/hubcore.yml").write_text(
        "version: 1\nforecasters: {NO-06: {plugin: ramp, metadata: {url: x}}}"
    )
    hubcore.forecast(hub, "NO-06", where=FIRST)
    assert "placeholders to check: license." in caplog.text
    assert (
        (hub / "model-metadata/NO-06.yml")
        .read_text()
        .startswith("team_abbr: 'NO'\nmodel_abbr: '06'\nurl: x\n")
    )


def test_a_grid_expands_into_models(tmp_path):
    def constant(request, *, order: tuple[int, int], scale: float = 1):
        return flat(request, sum(order) * scale)

    hub = make_tiny_hub(
        tmp_path,
        settings="forecasters: {t-c: {plugin: constant, grid: {order: [[1, 0], [2, 1]], scale: [0.5, 2]}}}",
    )
    with temporarily(hubcore.Forecaster("constant", constant)):
        hubcore.forecast(hub, "t-c", where=FIRST)
        assert statuses(hub, "t-c_2_1_2", where=FIRST) == ["unchanged"]
    values = hubcore.read_forecasts(hub).groupby("model_id").value.max().to_dict()
    assert values == {"t-c_1_0_0p5": 0.5, "t-c_1_0_2": 2, "t-c_2_1_0p5": 1.5, "t-c_2_1_2": 6}


def test_any_forecaster_can_run_on_corrected_reports(hub):
    doubling = hubcore.Forecaster("double", flat, corrects=lambda request: request.history * 2)
    with temporarily(doubling):
        hubcore.forecast(
            hub, "t-fixed", plugin="faulty", options={"fault": "nan"}, correct="double", where=FIRST
        )
    latest = hubcore.read_observations(hub, as_of="2024-01-31").iloc[-1]
    assert hubcore.read_forecasts(hub).groupby("location").value.max().tolist() == (2 * latest).tolist()


def test_exceedance_counts_the_paths_that_ever_pass(tmp_path, cli):
    hub = make_tiny_hub(tmp_path, output_types=ALL_TYPES)
    for days, passing in [(0, 11), (7, 21), (13, 21), (14, 31)]:
        table = hubcore.exceedance(hub, "t-ramp", threshold=99.5, within=days)
        assert table.probability.tolist() == [passing / 101] * 3
    assert set(table.reference_date) == {pd.Timestamp(ROUNDS[-1])}
    assert not (hub / "model-output").exists()

    hubcore.forecast(hub, "t-mine", plugin="ramp", where=FIRST)
    samples = hubcore.read_forecasts(hub, output_type="sample", where="horizon=1")
    result = cli("exceedance", "t-mine", "--hub", hub, "--threshold", 80, "--within", 7, "--format", "json")
    expected = (samples.value > 80).groupby(samples.location).mean()
    assert [row["probability"] for row in json.loads(result.stdout)] == expected.tolist()
    assert cli("exceedance", "t-echo", "--hub", hub, "--threshold", 1, "--within", 7).exit_code == 2


def test_a_file_that_an_option_names_is_an_input_even_outside_the_hub(hub, tmp_path):
    def stored(request, *, fit: str):
        return hubcore.Paths(np.full((100, request.steps), np.loadtxt(fit)))

    def status_with(level):
        (tmp_path / "fit.txt").write_text(level)
        options, where = {"fit": str(tmp_path / "fit.txt")}, "reference_date=2024-02-03"
        return hubcore.forecast(hub, "my-model", plugin=stored, options=options, where=where)["status"][0]

    assert list(map(status_with, ["10", "10", "200"])) == ["written", "unchanged", "written"]
