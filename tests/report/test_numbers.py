"""What the page shows is what ``hubcore score`` prints."""

import io
import itertools
import shlex
import shutil

import numpy as np
import pandas as pd
import pytest

import hubcore
from support.hubs import submission_path
from support.report import BASELINE, LEVELS, ROUNDS, configure, final_value, make_untidy_hub
from support.shared import EXAMPLE_COMPLEX, FLUSIGHT, GOLDEN, needs_shared

SKILL = "wis_scaled_relative_skill"


def assert_same(shown, expected, keys=("model_id",)):
    shown, expected = (table.set_index(list(keys)).sort_index() for table in (shown, expected))
    expected = expected.drop(columns="levels", errors="ignore")
    empty = expected.columns[expected.isna().all()]  # the page leaves out a metric that no model has
    expected = expected.drop(columns=[*empty, *(f"{name}_count" for name in empty)], errors="ignore")
    pd.testing.assert_frame_equal(shown[expected.columns], expected, check_dtype=False, rtol=1e-5, atol=1e-7)


def assert_cells_read_as(cells, expected):
    """Each cell is the expected number to its last digit."""
    names = {"relative": next(name for name in expected if name.endswith("_scaled_relative_skill"))}
    for column in cells.columns.drop("participation"):
        for model, text in cells[column].items():
            digits = text.replace(",", "").replace("−", "-").removesuffix("%")
            value = expected.loc[model, names.get(column, column)] * (100 if text.endswith("%") else 1)
            assert float(digits) == pytest.approx(value, abs=0.501 * 10 ** -len(digits.partition(".")[2]))


def run_shown_command(reader, cli, hub):
    result = cli(*shlex.split(reader.text("#command"))[1:], "--hub", hub, "--format", "csv")
    assert result.exit_code == 0, result.stderr
    return pd.read_csv(io.StringIO(result.stdout))


@pytest.mark.parametrize(
    ("target", "output_type", "scale"),
    [("hosp", "quantile", "natural"), ("hosp", "quantile", "log"), ("trend", "pmf", "natural")],
)
def test_every_combination_of_switches(reader, index, untidy_hub, target, output_type, scale):
    reader.open(index).switch(target=target, **({"scale": scale} if target == "hosp" else {}))
    for period, horizon, location in itertools.product(["", "early"], ["", "0", "2"], ["", "01", "US"]):
        reader.switch(location=location, **({} if location else {"period": period, "horizon": horizon}))
        where = [f"{name}={value}" for name, value in (("horizon", horizon), ("location", location)) if value]
        expected = hubcore.score(
            untidy_hub, target=target, output_type=output_type, scale=scale, period=period or None,
            where=where, baseline=BASELINE, interval=0.9, participation=True,
        )  # fmt: skip
        assert_same(reader.download("leaderboard"), expected)
        cells = reader.leaderboard()
        ranked = (expected["participation"] >= 0.75) | (expected["model_id"] == BASELINE)
        assert list(cells.index) == [*expected["model_id"][ranked], *expected["model_id"][~ranked]]
        assert_cells_read_as(cells, expected.set_index("model_id"))


def test_interval_and_participation_as_they_read(reader, index, untidy_hub):
    expected = (
        hubcore.score(untidy_hub, baseline=BASELINE, interval=0.9).set_index("model_id").loc["b-patchy"]
    )
    cell = reader.open(index).text("tr:has-text('b-patchy') [data-column=relative] small")
    assert cell == f"{expected[f'{SKILL}_lower']:.2f}–{expected[f'{SKILL}_upper']:.2f}"
    assert reader.leaderboard().loc["b-patchy", "participation"] == f"{expected['count'] / (13 * 9):.0%}"


def test_settings_shape_the_first_view(reader, cli, hub):
    stated = {"metrics": ["ae_median", "medape"], "baseline": "c-rare", "scale": "log"}
    stated |= {"where": ["horizon>=1"], "min_participation": 0.55}
    configure(hub, score=stated)
    index = hubcore.build_report(hub)
    shown = reader.open(index).download("leaderboard")
    assert_same(shown, hubcore.score(hub, **stated, interval=0.9))
    assert "under 55% of the tasks: b-patchy, old-baseline." in reader.text()
    reader.switch(period="early", location="02")
    assert_same(reader.download("leaderboard"), run_shown_command(reader, cli, hub))
    by_place = hubcore.score(hub, **stated, by="location", period="early")
    shown = reader.open(index, "skill", period="early").download("locations")
    assert_same(shown, by_place[shown.columns].dropna(), ["location", "model_id"])


def test_a_selection_without_the_baseline_is_not_scaled(reader, hub):
    configure(hub, periods={"gap": {"start": ROUNDS[3], "end": ROUNDS[3]}})
    reader.open(hubcore.build_report(hub), period="gap")
    assert f"{BASELINE} has no forecast here" in reader.text()
    assert "too few rounds for an interval" in reader.text()
    assert_same(reader.download("leaderboard"), hubcore.score(hub, period="gap", relative="wis"))


@pytest.mark.parametrize(
    ("levels", "first_rule", "said"),
    [([0.1, 0.5, 0.9], "interpolate", "the same 7 levels"), ([0.5], "common", "that they share (0.5)")],
)
def test_different_levels_are_made_comparable(reader, cli, tmp_path, levels, first_rule, said):
    hub = make_untidy_hub(tmp_path, levels_of={"a-steady": levels, "c-rare": levels})
    shown = reader.open(hubcore.build_report(hub)).download("leaderboard")
    assert said in reader.text(".notice") and "a-steady" in reader.text(".notice")
    assert_same(shown, hubcore.score(hub, levels=first_rule, baseline=BASELINE, interval=0.9))
    if first_rule == "common":
        reader.switch(levels="interpolate")
        assert "a-steady" not in reader.leaderboard().index
        assert "one quantile cannot be interpolated" in reader.text()
    assert_same(reader.download("leaderboard"), run_shown_command(reader, cli, hub))


def test_perfect_huge_and_undated_forecasts(reader, hub):
    for path in hub.glob("model-output/c-rare/*.csv"):
        rows = pd.read_csv(path, dtype=str).query("target == 'hosp'")
        exact = map(final_value, rows["target_end_date"], rows["location"])
        rows.assign(value=list(exact)).to_csv(path, index=False)
    path = hub / submission_path("a-steady", ROUNDS[6])
    rows = pd.read_csv(path, dtype=str)
    rows.loc[(rows["output_type_id"] == "0.975") & (rows["location"] == "01"), "value"] = "1e300"
    rows.loc[rows["location"] == "02", "target_end_date"] = None
    rows.to_csv(path, index=False)
    index = hubcore.build_report(hub)
    for location, where in (("", None), ("01", "location=01")):
        expected = hubcore.score(hub, where=where, baseline=BASELINE, interval=0.9)
        assert_same(reader.open(index, location=location).download("leaderboard"), expected)
    assert "Final data" in reader.open(index, "forecasts", round=ROUNDS[6], location="02").text()


def lines_as_table(traces, across, value):
    rows = [(own["name"], *point) for own in traces for point in zip(own["x"], own["y"], strict=True)]
    return pd.DataFrame(rows, columns=["model_id", across, value]).dropna()


@pytest.mark.parametrize("metric", ["", "interval_coverage_95"])
def test_skill_by_horizon_and_round(reader, index, untidy_hub, metric):
    reader.open(index, "skill", location="01", metric=metric)
    for figure, by in (("Skill by horizon", "horizon"), ("Skill over time", "reference_date")):
        expected = hubcore.score(untidy_hub, by=by, baseline=BASELINE, where="location=01")
        shown = lines_as_table(reader.traces(figure), by, metric or SKILL)
        assert_same(shown, expected[shown.columns].dropna().astype({by: shown[by].dtype}), ["model_id", by])


def test_skill_by_location(reader, index, untidy_hub):
    shown = reader.open(index, "skill", period="early", horizon=1, model="b-patchy").download("locations")
    expected = hubcore.score(untidy_hub, by="location", baseline=BASELINE, period="early", where="horizon=1")
    assert_same(shown, expected[shown.columns], ["location", "model_id"])
    own = expected[expected["model_id"] == "b-patchy"].sort_values("location")[SKILL]
    assert np.ravel(reader.traces("Skill by location")[0]["z"]) == pytest.approx(
        np.log2(own).clip(-1, 1), abs=1e-5
    )


def test_calibration(reader, index, untidy_hub):
    reader.open(index, "calibration", horizon=2, model="b-patchy")
    metrics = ["quantile_coverage", *(f"interval_coverage_{width}" for width in (50, 80, 95))]
    expected = hubcore.score(untidy_hub, metrics=metrics, where=["horizon=2", "model_id=b-patchy"]).iloc[0]
    (quantiles,), (intervals,) = reader.traces("Quantile coverage"), reader.traces("Interval coverage")
    assert (quantiles["x"], intervals["x"]) == (LEVELS, [0.5, 0.8, 0.95])
    assert quantiles["y"] == pytest.approx([expected[f"quantile_coverage_{level}"] for level in LEVELS])
    assert intervals["y"] == pytest.approx(list(expected[metrics[1:]]))


def test_pairwise_matrix(reader, index, untidy_hub):
    shown = reader.open(index, "pairwise", scale="log", location="US").download("pairwise")
    expected = hubcore.score(untidy_hub, scale="log", where="location=US", pairwise=True)
    assert_same(shown, expected.drop(columns=["pval", "adj_pval"]), ["model_id", "compare_against"])
    drawn = np.ravel(reader.traces("Pairwise score ratios")[0]["z"])
    assert drawn == pytest.approx(np.log2(shown["mean_scores_ratio"]).clip(-1, 1), abs=1e-4)


@needs_shared
def test_every_output_type_of_the_hubverse_example(reader, tmp_path):
    index = hubcore.build_report(EXAMPLE_COMPLEX, out=tmp_path)
    boards = [("wk inc flu hosp", kind) for kind in ("quantile", "sample", "mean", "median")]
    for target, kind in [*boards, ("wk flu hosp rate", "cdf"), ("wk flu hosp rate category", "pmf")]:
        expected = hubcore.score(
            EXAMPLE_COMPLEX, target=target, output_type=kind, baseline="Flusight-baseline"
        )
        assert_same(reader.open(index, target=target, type=kind).download("leaderboard"), expected)


@needs_shared
def test_flusight_matches_the_r_packages_and_loads_little(reader, tmp_path):
    hub = shutil.copytree(FLUSIGHT, tmp_path / "hub", copy_function=shutil.copyfile)
    (hub / "hub-config").chmod(0o755)
    configure(hub, score={"where": ["horizon>=0", "location!=US"]})
    reader.open(hubcore.build_report(hub, out=tmp_path / "site"))
    sizes = {path.as_uri(): path.stat().st_size for path in (tmp_path / "site").rglob("*")}
    assert 100_000 < sum(sizes.get(url, 0) for url in reader.requests) < 6_000_000
    assert not any("plotly" in url for url in reader.requests)
    for scale, expected in pd.read_csv(GOLDEN / "flusight/summary-quantile.csv").groupby("scale"):
        reader.switch(scale=scale)
        assert_same(reader.download("leaderboard"), expected.drop(columns="scale"))
