"""What commit 586824b released keeps working. All in ``released`` was written by that commit."""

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
PROMISED = json.loads((RELEASED / "surface.json").read_text(encoding="utf-8"))


@pytest.fixture
def stored_hub(tmp_path):
    return shutil.copytree(RELEASED / "hub", tmp_path / "hub")


def test_names_flags_and_options_are_all_there():
    now = surface(ROOT)["names"]
    assert {name: set(before) - set(now.get(name, ())) for name, before in PROMISED["names"].items()} == {
        name: set() for name in PROMISED["names"]
    }


def test_calls_take_their_released_arguments_and_need_no_more():
    calls = surface(ROOT)["calls"]
    for name, before in PROMISED["calls"].items():
        now = calls[name]
        positional = [argument.rstrip("!") for argument in before if argument[0] != "*"]
        assert [argument.rstrip("!") for argument in now[: len(positional)]] == positional, name
        assert {argument.strip("*!") for argument in before} <= {argument.strip("*!") for argument in now}, (
            name
        )
        assert {argument for argument in now if argument[-1] == "!"} <= set(before), name


def test_a_stored_revision_log_gives_the_same_versions(stored_hub):
    before = pd.read_csv(RELEASED / "observations.csv", index_col=[0, 1], parse_dates=[1])
    for as_of, known in before.groupby(level=0):
        now = hubcore.read_observations(stored_hub, as_of=as_of)
        assert now.to_dict() == known.droplevel(0).to_dict()


def test_a_stored_hub_gets_the_same_scores(stored_hub, cli):
    printed = cli("score", "--hub", stored_hub, "--baseline", "hub-baseline", "--format", "csv").stdout
    before = pd.read_csv(RELEASED / "scores.csv")
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(printed))[before.columns], before)


def test_a_stored_hub_runs_and_its_files_are_still_known_as_hubcores(stored_hub):
    before = hubcore.read_forecasts(stored_hub)
    result = hubcore.run(stored_hub)
    assert result.problems == []
    assert set(result.rounds["status"]) <= {"written", "unchanged"}
    # Backtests are redone, and the baseline's simulated quantiles may round the other way.
    pd.testing.assert_frame_equal(hubcore.read_forecasts(stored_hub), before, rtol=0, atol=1)


def test_validation_json_keeps_its_shape(stored_hub, cli):
    paths = ["hub-config", "target-data", "model-output/hub-baseline/2024-03-23-hub-baseline.csv"]
    now = json.loads(cli("validate", "--hub", stored_hub, "--format", "json", *paths).stdout)
    before = json.loads((RELEASED / "validation.json").read_text(encoding="utf-8"))

    def verdicts(report):
        return {(f["path"], c["name"], c["status"], *c) for f in report["files"] for c in f["checks"]}

    assert (now["version"], now["ok"]) == (before["version"], before["ok"])
    assert set(before) <= set(now) and verdicts(before) <= verdicts(now)
