"""``hubcore analyze`` on a copy of the example hub."""

import io
import json
import shutil

import pandas as pd
import pytest

import hubcore
from hubcore.plugin.registry import temporarily
from hubcore.report.style import COLOURS
from hubcore_plugins.analyses._plots import PALETTE
from support.shared import EXAMPLE_COMPLEX, ROOT, needs_shared

OPTIONS = {
    "ranks": {},
    "tournament": {},
    "winners": {"trees": 10, "repeats": 1},
    "lead_lag": {"signals": "cases"},
    "peaks": {},
}
SQUARE = {"type": "Polygon", "coordinates": [[[0, 0], [1, 0], [1, 1], [0, 0]]]}


@pytest.fixture
def hub(tmp_path):
    for folder in (
        "hub-config",
        "target-data",
        "auxiliary-data",
        "model-output/sim-trend",
        "model-output/sim-cases",
    ):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    (tmp_path / "hub-config/hubcore.yml").write_text("version: 1\n")
    return tmp_path


def ask(hub, question, **arguments):
    """What ``question(request)`` gives inside an analysis."""
    answers = []

    def probe(request):
        answers.append(question(request))
        return hubcore.AnalysisResult({"nothing": pd.DataFrame()})

    with temporarily(hubcore.Analysis("probe", probe)):
        hubcore.analyze(hub, "probe", **arguments)
    return answers[0]


@pytest.mark.parametrize("name", OPTIONS)
def test_keeps_the_contract(name):
    results = hubcore.check_plugin(name, options=OPTIONS[name]).set_index("case")
    assert (results.loc[["daily", "weekly"], "status"] == "passed").all()


@pytest.mark.parametrize("name", OPTIONS)
def test_figures_are_small_plain_and_valid(hub, name):
    from plotly.graph_objects import Figure

    figures = hubcore.analyze(hub, name, options=OPTIONS[name]).figures
    assert figures
    for figure in figures:
        assert len(json.dumps(figure.spec, allow_nan=False)) < 200_000
        assert {trace["type"] for trace in figure.spec["data"]} <= {"scatter", "bar", "heatmap"}
        assert Figure(figure.spec).layout.width is None


def test_points_are_what_score_scores(hub):
    points = ask(hub, lambda request: request.points(), where="horizon<=3")
    ours = (points["predicted"] - points["observed"]).abs().groupby(points["model_id"], observed=True).mean()
    scored = hubcore.score(hub, metrics="ae_median", where="horizon<=3").set_index("model_id")["ae_median"]
    assert ours.to_dict() == pytest.approx(scored.to_dict())


def test_forecasts_are_the_submitted_rows(hub):
    rows, none = ask(
        hub, lambda request: (request.forecasts(), request.forecasts("cdf")), where="location=02"
    )
    submitted = hubcore.read_forecasts(hub, output_type="quantile", where="location=02")
    assert rows["value"].tolist() == submitted["value"].tolist()
    assert rows["output_type_id"].tolist() == submitted["output_type_id"].astype(float).tolist()
    assert none.empty


@needs_shared
def test_a_hub_with_several_output_types_gives_one_point_a_forecast():
    where = ["location=25", "reference_date=2022-11-19"]
    points, samples = ask(
        EXAMPLE_COMPLEX, lambda r: (r.points(), r.forecasts("sample")), where=where, target="wk inc flu hosp"
    )
    medians = hubcore.read_forecasts(EXAMPLE_COMPLEX, output_type="quantile", where=where).query(
        "output_type_id == '0.5'"
    )
    assert sorted(points["predicted"]) == sorted(medians["value"])
    assert len(samples) == 100 * len(points)


def test_truth_follows_the_filters_and_an_idle_filter_is_named(hub, caplog):
    truth = ask(
        hub, lambda r: r.truth(), where=["location=01,03", "target_end_date<=2024-04-01", "horizon=1"]
    )
    assert (list(truth.columns), truth.index[-1]) == (["01", "03"], pd.Timestamp("2024-04-01"))
    assert "these filters do nothing: horizon=1." in caplog.text


def test_a_configured_entry_and_its_overrides(hub, cli):
    entry = "{plugin: ranks, options: {days: 3, capacity: capacity}, where: location=01}"
    (hub / "hub-config/hubcore.yml").write_text(f"version: 1\nanalyses:\n  coast: {entry}")
    run = cli("analyze", "coast", "--hub", hub, "--set", "days=1", "--table", "errors", "--format", "csv")
    errors = pd.read_csv(io.StringIO(run.stdout)).groupby("model_id")["mae"].mean()
    scored = hubcore.score(hub, metrics="ae_median", where=["horizon=1", "location=01"], per="capacity")
    assert errors.to_dict() == pytest.approx((100 * scored.set_index("model_id")["ae_median"]).to_dict())
    assert "percentage of each location's capacity" in run.stderr


def test_a_regional_signal_holds_for_its_locations(hub):
    cases = pd.read_csv(hub / "auxiliary-data/cases.csv", dtype={"location": str})
    cases.query("location == '01'").assign(location="Coast").to_csv(
        hub / "auxiliary-data/coast.csv", index=False
    )
    best = hubcore.analyze(hub, "lead_lag", options={"signals": "coast"}).tables["best"]
    assert best["location"].tolist() == ["01", "02"]


def write_outlines(hub, features):
    (hub / "auxiliary-data/map.geojson").write_text(json.dumps({"features": features}))


def test_outlines_are_matched_by_any_property(hub):
    write_outlines(
        hub, [{"id": 7, "properties": {"fips": code}, "geometry": SQUARE} for code in ("02", "01")]
    )
    assert [feature["id"] for feature in ask(hub, lambda r: r.geojson())["features"]] == ["02", "01"]
    assert len(hubcore.analyze(hub, "ranks").figures) == 3


@pytest.mark.parametrize(
    "features",
    [
        3,
        [{"id": "99", "geometry": SQUARE}],
        [{"id": "01", "geometry": {"type": "Polygon", "coordinates": [[1]]}}],
    ],
)
def test_unusable_outlines_cost_only_the_map(hub, caplog, features):
    write_outlines(hub, features)
    assert len(hubcore.analyze(hub, "ranks").figures) == 2
    assert "No map is drawn from auxiliary-data/map.geojson" in caplog.text


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["rank"], "Did you mean 'ranks'?"),
        (["ranks", "--table", "x"], "Choose from: by_location, by_region, errors, summary, winners."),
        (["ranks", "--set", "days=90"], "The nearest is --set days="),
        (["ranks", "--set", "capacity=beds"], "Unknown signal 'beds'"),
        (["ranks", "--set", "region=zone"], "has no column 'zone'"),
        (["ranks", "--where", "location=99"], 'matches --where "location=99"'),
        (["tournament", "--where", "model_id=sim-trend"], "needs two models"),
        (["lead_lag"], "needs the option 'signals'"),
        (["peaks", "--set", "events=[1]"], "each as [location, first date, last date]"),
    ],
)
def test_bad_input_gets_a_way_out(hub, cli, arguments, message):
    run = cli("analyze", *arguments, "--hub", hub)
    assert (run.exit_code, run.stdout) == (2, "")
    assert message in run.stderr


def test_a_plugin_that_returns_no_tables_is_named(hub):
    with (
        temporarily(hubcore.Analysis("idle", lambda request: None)),
        pytest.raises(hubcore.HubcoreError, match="idle must"),
    ):
        hubcore.analyze(hub, "idle")


def test_figures_have_the_colours_of_the_report():
    assert COLOURS[: len(PALETTE)] == PALETTE
