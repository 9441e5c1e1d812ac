"""The round calendar. The second round is due on Wednesday 2024-02-07, and data come on Mondays."""

import datetime as dt
import json
import os

import pandas as pd
import pytest

import hubcore
from hubcore.forecasting.timing import backtest_files
from hubcore.hub.hub import Hub
from support.hubs import edit_tasks
from support.repository import commit
from support.tiny_hub import ROUNDS, make_tiny_hub, observations, quantile_rows, submit, write_series

ROUND = ROUNDS[1]
ONLY = f"reference_date={ROUND}"


def moments(root, round_id=ROUND):
    round_ = Hub(root).rounds[round_id]
    return [
        f"{moment:%m-%d %H:%M}" for moment in (round_.opens, round_.deadline, round_.cutoff, round_.closes)
    ]


@pytest.mark.parametrize(
    ("settings", "deadline", "cutoff", "closes"),
    [
        ("", "02-07 23:59", "02-07 23:59", "02-14"),
        ("validation: {deadline_time: '17:00'}", "02-07 17:00", "02-07 17:00", "02-14"),
        (f"validation: {{extensions: {{{ROUND}: 2024-02-09}}}}", "02-09 23:59", "02-09 23:59", "02-14"),
        (
            f"validation: {{extensions: {{{ROUND}: '2024-02-16T02:00Z'}}}}",
            "02-15 21:00",
            "02-15 21:00",
            "02-16",
        ),
        (f"validation: {{extensions: {{{ROUNDS[2]}: 2024-02-16}}}}", "02-07 23:59", "02-07 23:59", "02-14"),
        ("cutoff_days: -4", "02-07 23:59", "02-06 23:59", "02-14"),
        (
            f"cutoff_days: -4\nvalidation: {{extensions: {{{ROUND}: 2024-02-09}}}}",
            *("02-09 23:59", "02-08 23:59", "02-14"),
        ),
    ],
)
def test_a_rounds_moments(tmp_path, settings, deadline, cutoff, closes):
    assert moments(make_tiny_hub(tmp_path, settings=settings)) == [
        "02-04 00:00",
        deadline,
        cutoff,
        f"{closes} 00:00",
    ]


def test_a_window_that_never_ends_closes_by_the_cutoff(tmp_path):
    root = make_tiny_hub(tmp_path, settings="cutoff_days: -3")
    never = {"start": "2024-01-01", "end": "9999-12-31"}
    edit_tasks(root, lambda tasks: tasks["rounds"][0].update(submissions_due=never))
    assert moments(root)[2:] == ["02-07 23:59", "02-14 00:00"]


@pytest.mark.parametrize(
    ("moment", "day"),
    [
        ("2024-02-07T22:00:00Z", 7),
        ("2024-02-07T22:00:01Z", 8),
        ("2024-02-07T04:59:00Z", 6),
        ("2024-02-09T04:59:00Z", 8),
    ],
)
def test_a_release_counts_for_the_next_day_only_if_it_missed_a_cutoff(tmp_path, moment, day):
    rounds = Hub(make_tiny_hub(tmp_path, settings="validation: {deadline_time: '17:00'}")).rounds
    assert rounds.release_day(dt.datetime.fromisoformat(moment)) == dt.date(2024, 2, day)


def test_an_extension_moves_the_data_the_label_and_the_list(tmp_path, cli):
    root = make_tiny_hub(tmp_path, settings=f"validation: {{extensions: {{{ROUND}: 2024-02-09 12:00}}}}")
    rows = observations()
    write_series(root, rows.replace({"as_of": {pd.Timestamp("2024-02-05"): pd.Timestamp("2024-02-09")}}))
    hubcore.forecast(root, "t-flat", plugin="baseline", where=ONLY, at="2024-02-10")
    record = json.loads((root / f".hubcore/runs/t-flat/{ROUND}.json").read_text())
    assert (record["timing"], record["targets"]["cases"]["data_until"]) == ("real_time", "2024-02-03")
    assert (
        f"{ROUND},2024-02-04,2024-02-09 12:00"
        in cli("rounds", "list", "--hub", root, "--format", "csv").stdout
    )


@pytest.mark.parametrize(("time", "last_date"), [("16:59", "2024-02-03"), ("17:01", "2024-01-27")])
def test_an_update_after_the_deadlines_hour_stays_out_of_the_round(tmp_path, time, last_date):
    feed = "{path: feed.csv, columns: {date: target_end_date, location: location, value: observation}}"
    root = make_tiny_hub(
        tmp_path, settings=f"validation: {{deadline_time: '17:00'}}\nupdate: {{sources: {{a: {feed}}}}}"
    )
    rows = observations()
    write_series(root, rows.query("as_of < '2024-02-05'"))
    latest = rows.query("as_of <= '2024-02-05'").sort_values("as_of").drop(columns=["as_of", "target"])
    latest.drop_duplicates(["target_end_date", "location"], keep="last").to_csv(
        root / "feed.csv", index=False
    )
    hubcore.update(root, at=f"2024-02-07T{time}")
    assert not hubcore.update(root, at="2024-02-07T19:00").files
    seen = hubcore.read_observations(root, as_of=Hub(root).rounds[ROUND].cutoff_day)
    assert str(seen.index[-1].date()) == last_date
    assert str(hubcore.read_observations(root).index[-1].date()) == "2024-02-03"


def send(root, model_id, centre, round_id=ROUND):
    return submit(root, model_id, quantile_rows(round_id, centre))


def mean_at(root, at, round_id=ROUND, **arguments):
    where = f"reference_date={round_id}"
    hubcore.ensemble(root, "hub-mean", plugin="mean", where=where, at=at, **arguments)
    rows = hubcore.read_forecasts(root, where=["model_id=hub-mean", where])
    return rows.query("output_type_id == '0.5'")["value"].unique().item()


@pytest.mark.parametrize("change", ["edit", "arrival", "removal"])
@pytest.mark.parametrize(
    "evidence", ["git", "git, uncommitted", "git, first made late", "file times", "none"]
)
def test_a_late_change_does_not_reach_a_real_time_ensemble(tmp_path, change, evidence):
    root = make_tiny_hub(tmp_path)
    files = [send(root, "a-a", 100), send(root, "b-b", 200)]
    if evidence.startswith("git"):
        commit(root, "2024-02-07")
    if evidence != "git, first made late":
        assert mean_at(root, "2024-02-08") == 150
    if evidence == "file times":
        for path in [*files, *root.glob("model-metadata/*")]:
            os.utime(path, (0, dt.datetime(2024, 2, 7).timestamp()))
    if change == "removal":
        files[1].unlink()
    else:
        send(root, "b-b" if change == "edit" else "c-c", 900)
    if evidence in ("git", "git, first made late"):
        commit(root, "2024-02-10")
    assert mean_at(root, "2024-02-11") == 150
    assert "hub-mean" not in {file.model_id for file in backtest_files(Hub(root))}
    assert mean_at(root, "2024-03-01") == 150


def test_a_punctual_member_joins_although_the_next_run_comes_days_later(tmp_path, caplog):
    root = make_tiny_hub(tmp_path)
    send(root, "a-a", 100)
    commit(root, "2024-02-06")
    assert mean_at(root, "2024-02-06T20:00") == 100
    send(root, "b-b", 200)
    commit(root, "2024-02-07")
    send(root, "b-b", 900)
    commit(root, "2024-02-10")
    assert mean_at(root, "2024-02-11") == 150
    assert f"ignores later changes to model-output/b-b/{ROUND}-b-b.csv" in caplog.text


@pytest.mark.parametrize("is_committed_in_time", [False, True])
def test_an_uncommitted_edit_that_is_overwritten_stays_in_the_ensemble(
    tmp_path, caplog, is_committed_in_time
):
    root = make_tiny_hub(tmp_path)
    send(root, "a-a", 100), send(root, "b-b", 200)
    commit(root, "2024-02-06")
    os.utime(send(root, "b-b", 400), (0, dt.datetime(2024, 2, 7).timestamp()))
    assert mean_at(root, "2024-02-07T09:00") == 250
    if is_committed_in_time:  # a further edit, which git can show
        send(root, "b-b", 600)
        commit(root, "2024-02-07")
    send(root, "b-b", 900)
    assert mean_at(root, "2024-02-11") == (350 if is_committed_in_time else 250)
    said = f"an edit of model-output/b-b/{ROUND}-b-b.csv that came in time, was never committed"
    assert (said in caplog.text) != is_committed_in_time


def test_designations_are_read_as_of_each_round(tmp_path):
    root = make_tiny_hub(tmp_path)
    for round_id, day, designated in [(ROUNDS[1], "2024-02-07", "a"), (ROUNDS[2], "2024-02-14", "b")]:
        for team, centre in [("a", 100), ("b", 200)]:
            send(root, f"{team}-m", centre, round_id)
            with (root / f"model-metadata/{team}-m.yml").open("a") as file:
                file.write(f"designated_model: {team == designated}\n")
        commit(root, day)
    assert [mean_at(root, None, round_id, designated=True) for round_id in ROUNDS[1:3]] == [100, 200]
