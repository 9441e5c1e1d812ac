"""What was released keeps working. Each folder of ``released`` was written by the commit that names it."""

import io
import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import hubcore
from support.shared import ROOT
from support.surface import surface

RELEASED = Path(__file__).with_name("released")


@pytest.fixture(params=["586824b", "a3633cf"])
def release(request):
    return RELEASED / request.param


@pytest.fixture
def promised(release):
    return json.loads((release / "surface.json").read_text(encoding="utf-8"))


@pytest.fixture
def stored_hub(release, tmp_path):
    return shutil.copytree(release / "hub", tmp_path / "hub")


@pytest.fixture
def live_hub(tmp_path):
    """A hub that a3633cf updated and ran each week, and then adopted."""
    return shutil.copytree(RELEASED / "a3633cf/hub", tmp_path / "hub")


def test_names_flags_and_options_are_all_there(promised):
    now = surface(ROOT)["names"]
    assert {name: set(before) - set(now.get(name, ())) for name, before in promised["names"].items()} == {
        name: set() for name in promised["names"]
    }


def test_calls_take_their_released_arguments_and_need_no_more(promised):
    calls = surface(ROOT)["calls"]
    for name, before in promised["calls"].items():
        now = calls[name]
        positional = [argument.rstrip("!") for argument in before if argument[0] != "*"]
        assert [argument.rstrip("!") for argument in now[: len(positional)]] == positional, name
        assert {argument.strip("*!") for argument in before} <= {argument.strip("*!") for argument in now}, (
            name
        )
        assert {argument for argument in now if argument[-1] == "!"} <= set(before), name


def test_a_stored_log_or_snapshots_give_the_same_versions(release, stored_hub):
    before = pd.read_csv(release / "observations.csv", index_col=[0, 1], parse_dates=[1])
    for as_of, known in before.groupby(level=0):
        now = hubcore.read_observations(stored_hub, as_of=as_of)
        assert now.to_dict() == known.droplevel(0).to_dict()


def test_a_stored_hub_gets_the_same_scores(release, stored_hub, cli):
    printed = cli("score", "--hub", stored_hub, "--baseline", "hub-baseline", "--format", "csv").stdout
    before = pd.read_csv(release / "scores.csv")
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(printed))[before.columns], before)


def test_a_stored_hub_runs_and_its_files_are_still_known_as_hubcores(stored_hub):
    before = hubcore.read_forecasts(stored_hub)
    result = hubcore.run(stored_hub)
    assert result.problems == []
    assert set(result.rounds["status"]) <= {"written", "unchanged"}
    # Backtests are redone, and the baseline's simulated quantiles may round the other way.
    pd.testing.assert_frame_equal(hubcore.read_forecasts(stored_hub), before, rtol=0, atol=1)


def test_validation_json_keeps_its_shape(release, stored_hub, cli):
    paths = ["hub-config", "target-data", "model-output/hub-baseline/2024-03-23-hub-baseline.csv"]
    now = json.loads(cli("validate", "--hub", stored_hub, "--format", "json", *paths).stdout)
    before = json.loads((release / "validation.json").read_text(encoding="utf-8"))

    def verdicts(report):
        return {(f["path"], c["name"], c["status"], *c) for f in report["files"] for c in f["checks"]}

    assert (now["version"], now["ok"]) == (before["version"], before["ok"])
    assert set(before) <= set(now) and verdicts(before) <= verdicts(now)


def test_real_time_forecasts_stay_frozen_and_real_time(live_hub):
    records = [json.loads(path.read_text()) for path in live_hub.glob(".hubcore/runs/*/*.json")]
    frozen = {r["file"]: (live_hub / r["file"]).read_bytes() for r in records if r["timing"] == "real_time"}
    settings = live_hub / "hub-config/hubcore.yml"
    settings.write_text(settings.read_text().replace("rolling_mean}", "baseline, seed: 1}"))
    result = hubcore.run(live_hub, skip="report")
    assert len(frozen) == 12 and frozen == {file: (live_hub / file).read_bytes() for file in frozen}
    assert (result.leaderboard["count"] - result.leaderboard["backtest_count"]).tolist() == [12, 12, 12]


def test_a_stored_release_is_still_compared_with_the_next(live_hub):
    assert not hubcore.update(live_hub, at="2024-04-02").files
    release = live_hub / "incoming/latest.csv"
    release.write_text("".join(line for line in release.read_text().splitlines(True) if "south" not in line))
    with pytest.raises(hubcore.HubcoreError, match="surveillance"):
        hubcore.update(live_hub, at="2024-04-09")


def test_a_stored_report_is_replaced(live_hub):
    """Only the index and one data file of the report are stored, since the rest is large."""
    index = hubcore.build_report(live_hub)
    (folder,) = live_hub.glob("site/report-*")
    assert folder.name in index.read_text(encoding="utf-8") and (folder / "plotly.min.js").exists()


def test_a_stored_fit_gives_the_same_forecast(live_hub):
    """The medians are those of a3633cf itself, without the nowcast, which is no part of a fit."""
    options = {"fit": str(RELEASED / "a3633cf/fit.parquet"), "nowcast": False}
    rows = hubcore.backtest(live_hub, "pretrained", options=options, where="reference_date=2024-03-30")
    before = pd.read_csv(RELEASED / "a3633cf/fit-medians.csv")
    assert rows["value"][rows["output_type_id"] == "0.5"].tolist() == pytest.approx(before["value"], rel=0.01)
