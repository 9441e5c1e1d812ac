"""Frozen real-time forecasts and redoable backtests.

The first round is due on Wednesday 2024-01-31, and the next round's data come on Monday 02-05.
"""

import datetime as dt
import json
import os

import pytest

import hubcore
from hubcore.errors import ReadFailure
from hubcore.forecasting.timing import backtest_files, has_closed
from hubcore.hub.hub import Hub
from support.repository import commit, git
from support.tiny_hub import ROUNDS, observations, quantile_rows, snapshot, submit, write_series

pytestmark = pytest.mark.usefixtures("probes")

FILE = f"model-output/t-echo/{ROUNDS[0]}-t-echo.csv"
RECORD = f".hubcore/runs/t-echo/{ROUNDS[0]}.json"
FIRST_ROUND = f"reference_date<={ROUNDS[0]}"


def forecast(hub, **arguments):
    return hubcore.forecast(hub, "t-echo", where=FIRST_ROUND, **arguments)["status"].item()


def revise(hub):
    rows = observations()
    write_series(hub, rows.assign(observation=rows["observation"] * 2))


def backtests(hub):
    return {(file.model_id, file.round_id) for file in backtest_files(Hub(hub))}


def as_format_1(hub):
    record = json.loads((hub / RECORD).read_text())
    older = {key: record[key] for key in ("kind", "model_id", "round_id", "file", "sha256", "targets")}
    (hub / RECORD).write_text(json.dumps(older | {"version": 1}))


@pytest.mark.parametrize(
    ("round_id", "day", "with_data", "closed"),
    [
        (ROUNDS[0], "2024-02-04", True, False),
        (ROUNDS[0], "2024-02-05", True, True),
        (ROUNDS[0], "2024-02-06", False, False),
        (ROUNDS[0], "2024-02-07", False, True),
        (ROUNDS[-1], "2024-03-12", False, False),
        (ROUNDS[-1], "2024-03-13", False, True),
    ],
)
def test_a_round_closes_with_the_next_data_or_deadline(hub, round_id, day, with_data, closed):
    if not with_data:
        write_series(hub, observations().query("as_of < '2024-01-31'"))
    assert has_closed(Hub(hub), round_id, dt.date.fromisoformat(day)) == closed


def test_a_real_time_forecast_is_redone_only_while_its_round_is_current(hub):
    assert forecast(hub, at="2024-01-30") == "written"
    assert forecast(hub, at="2024-01-31", seed=1) == "written"
    before = snapshot(hub, ".")
    revise(hub)
    for at in ("2024-02-05", None):
        assert forecast(hub, at=at, seed=2) == "unchanged"
    assert (hub / FILE).read_bytes() == before[FILE] and (hub / RECORD).read_bytes() == before[RECORD]
    assert not backtests(hub)
    assert forecast(hub, force=True) == "written"
    assert backtests(hub) == {("t-echo", ROUNDS[0])}


def test_force_that_gives_the_same_bytes_leaves_a_forecast_real_time(hub):
    forecast(hub, at="2024-01-31")
    assert forecast(hub, force=True) == "written" and not backtests(hub)
    assert forecast(hub, seed=1) == "unchanged"


def test_a_backtest_is_redone_after_a_revision(hub):
    forecast(hub)
    revise(hub)
    assert forecast(hub) == "written"


def test_an_earlier_time_reopens_no_round(hub):
    for at in ("2024-01-31", "2024-02-07"):
        outcome = hubcore.forecast(hub, "t-echo", at=at)
    assert outcome["status"].tolist() == ["unchanged", "written", *["skipped"] * 4]
    assert forecast(hub, at="2024-01-31", seed=1) == "unchanged"


def test_an_ensemble_takes_late_members_only_until_the_round_closes(hub):
    statuses = []
    for number, day in enumerate(["2024-01-31", "2024-02-01", "2024-02-07"]):
        submit(hub, f"team{number}-a", quantile_rows(ROUNDS[0], 100.0 * (number + 1)))
        statuses.append(hubcore.ensemble(hub, "hub-mean", at=day)["status"][0])
    assert statuses == ["written", "written", "unchanged"] and not backtests(hub)


@pytest.mark.parametrize(("arrived", "status"), [("2024-02-01", "unchanged"), ("2024-03-01", "written")])
@pytest.mark.parametrize("evidence", ["git", "file time"])
def test_format_1_is_judged_by_when_the_file_arrived(hub, evidence, arrived, status):
    forecast(hub)
    as_format_1(hub)
    if evidence == "git":
        commit(hub, arrived)
    else:
        os.utime(hub / FILE, (0, dt.datetime.fromisoformat(f"{arrived}T17:00Z").timestamp()))
    assert forecast(hub) == "unchanged"
    revise(hub)
    assert forecast(hub) == status


def test_a_shallow_clone_keeps_what_it_cannot_date(hub, tmp_path, caplog):
    forecast(hub)
    as_format_1(hub)
    commit(hub, "2024-01-31")
    revise(hub)
    commit(hub, "2024-06-01")
    git(tmp_path, "clone", "--depth", "1", hub.as_uri(), "clone")
    assert forecast(tmp_path / "clone") == "unchanged"
    assert "git fetch --unshallow" in caplog.text


def test_a_teams_file_is_dated_by_its_merge_and_keeps_that_date_when_renamed(hub):
    submit(hub, "old-a", quantile_rows(ROUNDS[0], 1))
    commit(hub, "2024-02-06")  # the history begins after the first round, so it says nothing of that file
    punctual = submit(hub, "punctual-a", quantile_rows(ROUNDS[1], 2))
    commit(hub, "2024-02-07")
    git(hub, "switch", "-c", "request")
    submit(hub, "late-a", quantile_rows(ROUNDS[1], 3))
    commit(hub, "2024-02-07")
    git(hub, "switch", "main")
    git(hub, "merge", "--no-ff", "request", "-m", "Merge", at="2024-03-01")
    punctual.rename(submit(hub, "renamed-a", quantile_rows(ROUNDS[1])))
    commit(hub, "2024-04-01")
    assert backtests(hub) == {("late-a", ROUNDS[1])}


@pytest.mark.parametrize("format_1", [False, True])
def test_windows_line_ends_leave_a_file_hubcores_own(hub, tmp_path, format_1):
    forecast(hub)
    if format_1:
        as_format_1(hub)
    commit(hub, "2024-06-01")
    git(tmp_path, "clone", "-c", "core.autocrlf=true", hub, "clone")
    clone = tmp_path / "clone"
    assert b"\r\n" in (clone / FILE).read_bytes()
    assert [forecast(clone), forecast(clone, seed=1)] == ["unchanged", "written"]
    (clone / FILE).write_bytes((clone / FILE).read_bytes().replace(b",01,", b",02,", 1))
    assert forecast(clone) == "failed"


def test_the_leaderboard_counts_backtests_and_can_leave_them_out(hub, cli):
    hubcore.forecast(hub, "t-echo", at="2024-01-31")
    submit(hub, "team-a", quantile_rows(ROUNDS[1]))
    assert "backtest_count" not in hubcore.score(hub)
    real_time = hubcore.score(hub)
    hubcore.forecast(hub, "t-echo")
    board = hubcore.score(hub, by="horizon").set_index("model_id")
    assert board["backtest_count"].to_dict() == {"team-a": 0, "t-echo": 15}
    rows = hubcore.score(hub, per_forecast=True).query("model_id == 't-echo'")
    assert (rows["backtest"] == (rows["reference_date"] > ROUNDS[0])).all()
    assert hubcore.score(hub, backtests=False).equals(real_time)
    hubcore.forecast(hub, "t-ramp")
    refused = cli("score", "--hub", hub, "--no-backtests", "--baseline", "t-ramp")
    assert refused.exit_code == 2 and "has only backtests" in refused.stderr


@pytest.mark.parametrize("folder", ["model-metadata", ".hubcore/runs/hub-mean", "model-output/hub-mean"])
def test_a_folder_that_cannot_be_listed_is_not_taken_for_empty(hub, monkeypatch, folder):
    submit(hub, "team-a", quantile_rows(ROUNDS[0]))
    hubcore.ensemble(hub, "hub-mean", at="2024-01-31")
    submit(hub, "team-b", quantile_rows(ROUNDS[0], 200))
    before = snapshot(hub)

    def refusing(list_folder):
        def refuse(path="."):
            if str(path) == str(hub / folder):
                raise PermissionError(13, "Permission denied", str(path))
            return list_folder(path)

        return refuse

    with monkeypatch.context() as patch, pytest.raises(ReadFailure, match=f"{folder}: cannot be listed"):
        for name in ("listdir", "scandir"):
            patch.setattr(os, name, refusing(getattr(os, name)))
        hubcore.ensemble(hub, "hub-mean", at="2024-01-31")
    assert snapshot(hub) == before
