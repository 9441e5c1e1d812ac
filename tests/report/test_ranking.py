"""Who gets a place on the leaderboard, and how backtests show."""

import io
import shlex
import shutil

import pandas as pd
import pytest

import hubcore
from support.hubs import submission_path
from support.report import BASELINE, ROUNDS, configure


def add_ensemble(hub):
    """A copy of a-steady with a pause of one round, which has horizon 0 only in its first round."""
    for round_id in [*ROUNDS[:4], *ROUNDS[5:]]:
        rows = pd.read_csv(hub / submission_path("a-steady", round_id), dtype=str)
        path = hub / submission_path("hub-ensemble", round_id)
        path.parent.mkdir(exist_ok=True)
        rows[(rows["horizon"] != "0") | (round_id == ROUNDS[0])].to_csv(path, index=False)


def test_participation_counts_what_the_hub_evaluates(reader, cli, hub):
    add_ensemble(hub)
    tasks = hubcore.score(hub, per_forecast=True).query("horizon > 0")
    expected = tasks["model_id"][tasks["reference_date"] != ROUNDS[4]].value_counts() / (12 * 2 * 3)
    printed = cli("run", "--hub", hub, "--skip", "validate", "--jobs", 1).stdout
    shown = reader.open(hub / "site/index.html").download("leaderboard").set_index("model_id")
    assert shown["participation"].to_dict() == pytest.approx(expected.to_dict(), rel=1e-5)
    assert expected["hub-ensemble"] == 1
    unranked = {"b-patchy", "c-rare", "old-baseline"}
    assert set(shown.index[shown["rank"].isna()]) == unranked
    assert set(reader.page.locator("tbody.apart a").all_text_contents()) == unranked
    above, below = printed.split("Not ranked")
    assert {model for model in shown.index if model in below and model not in above} == unranked
    assert "hub-ensemble" in set(hubcore.score(hub, min_participation=1)["model_id"])


def test_backtests_are_marked_and_can_be_left_out(reader, cli, hub):
    for round_id in ROUNDS[:6]:
        for path in hub.glob(f"model-output/*/{round_id}-*"):
            path.unlink()
    shutil.rmtree(hub / "model-output/old-baseline")
    hubcore.forecast(hub, "our-flat", plugin="baseline", target="hosp", at=f"{ROUNDS[-3]}T00:00")
    configure(hub, score={"baseline": BASELINE})
    index = hubcore.build_report(hub)
    shown = reader.open(index).download("leaderboard").set_index("model_id")
    assert 0 < shown.loc["our-flat", "backtest_count"] < shown.loc["our-flat", "count"]
    assert shown.loc["a-steady", "participation"] == 1  # though the backtest covers earlier rounds
    assert reader.page.locator("tr:has(.backtest) a").all_text_contents() == ["our-flat"]
    reader.switch(backtests="out")
    printed = cli(*shlex.split(reader.text("#command"))[1:], "--hub", hub, "--format", "csv").stdout
    expected = pd.read_csv(io.StringIO(printed)).set_index("model_id").sort_index()
    kept = reader.download("leaderboard").set_index("model_id").sort_index()
    assert kept.loc["our-flat", "count"] < shown.loc["our-flat", "count"]
    pd.testing.assert_frame_equal(kept[expected.columns], expected, check_dtype=False, rtol=1e-5)
    by_place = hubcore.score(hub, by="location", baseline=BASELINE, backtests=False)
    skills = reader.open(index, "skill", backtests="out").download("locations")
    both = skills.merge(by_place, on=["location", "model_id"]).filter(like="wis_scaled")
    assert len(both) == len(by_place) and list(both.iloc[:, 0]) == pytest.approx(
        list(both.iloc[:, 1]), rel=1e-5
    )


def test_no_column_is_cut_off_at_1280_pixels(reader, hub):
    folder = hub / "model-output/a-steady"
    folder.rename(folder.with_name("A_Team_With_A_Long_Name-and_a_longer_model_name"))
    reader.open(hubcore.build_report(hub))
    assert (
        reader.page.eval_on_selector("#leaderboard-scroll", "box => box.scrollWidth - box.clientWidth") == 0
    )
