"""Two hubs get the same edits. One is run with a cache, and the other without."""

import datetime as dt
import itertools
import json
import logging
import os
import random
import re
import shutil

import pandas as pd
import pytest

import hubcore
from hubcore import cache, pipeline
from hubcore.hub import hub as hub_module
from hubcore.hub.rounds import parse_moment
from hubcore.submissions import reader, sample_ids
from hubcore.validation import runner, strict
from support.hubs import edit_tasks
from support.repository import commit
from support.tiny_hub import (
    ROUNDS,
    make_tiny_hub,
    observations,
    quantile_rows,
    snapshot,
    submit,
    write_series,
)

PROGRESS = re.compile(
    r"^(Validating the hub|Running \S+|Scoring|Building the report|Nothing has changed.*)\n", re.M
)


def add_file(hub, rng):
    submit(
        hub,
        rng.choice(["a-one", "b-two", "c-new"]),
        quantile_rows(rng.choice(ROUNDS[:2]), rng.randint(50, 99)),
    )


def some_file(hub, rng):
    return rng.choice(sorted(hub.glob("model-output/?-*/*.csv")))


def break_file(hub, rng):
    path = some_file(hub, rng)
    path.write_text(path.read_text().replace(",02,", ",99,"))


def remove_file(hub, rng):
    some_file(hub, rng).unlink()


def revise_truth(hub, rng):
    rows = observations()
    write_series(hub, rows.assign(observation=rows.observation + rng.randint(1, 9) * (rows.index % 5 == 0)))


def unlist_date(hub, rng):
    def edit(tasks):
        dates = tasks["rounds"][0]["model_tasks"][0]["task_ids"]["target_end_date"]["optional"]
        dates.remove(ROUNDS[3]) if ROUNDS[3] in dates else dates.append(ROUNDS[3])

    edit_tasks(hub, edit)


def change_settings(hub, rng):
    settings = {
        "version": 1,
        "ensembles": {"hub-mix": {"plugin": rng.choice(["mean", "median"])}},
        "score": {"scale": rng.choice(["log", "natural"])},
        "validation": {"caps": {"cases": {"maximum": rng.choice([70, 500])}}},
    }
    (hub / "hub-config/hubcore.yml").write_text(json.dumps(settings))


def remove_report(hub, rng):
    shutil.rmtree(hub / "site", ignore_errors=True)


def nothing(hub, rng):
    pass


EDITS = [
    add_file,
    break_file,
    remove_file,
    revise_truth,
    unlist_date,
    change_settings,
    remove_report,
    nothing,
]


def two_round_hub(root):
    def two_rounds(task):
        task["task_ids"]["reference_date"]["optional"] = ROUNDS[:2]
        return task

    hub = make_tiny_hub(root, edit_task=two_rounds)
    for model, centre in (("a-one", 80), ("b-two", 120)):
        for round_id in ROUNDS[:2]:
            submit(hub, model, quantile_rows(round_id, centre))
    return hub


def all_output(hub, cli):
    ran, checked = cli("run", "--hub", hub, "--jobs", 1), cli("validate", "--hub", hub, "--format", "json")
    printed = [
        (result.exit_code, PROGRESS.sub("", result.output.replace(str(hub), ""))) for result in (ran, checked)
    ]
    return printed, snapshot(hub), snapshot(hub, "site")


@pytest.mark.parametrize("seed", [0])
def test_the_cache_changes_no_output(tmp_path, monkeypatch, cli, seed):
    cached, plain = two_round_hub(tmp_path / "cached/hub"), two_round_hub(tmp_path / "plain/hub")
    monkeypatch.setenv("HUBCORE_CACHE_DIR", str(tmp_path / "cache"))
    edits = [nothing, nothing, *random.Random(seed).sample(EDITS, len(EDITS))]
    for turn, edit in enumerate(edits):
        for hub in (cached, plain):
            edit(hub, random.Random(f"{seed} {turn}"))
        if turn == 5:
            for entry in sorted((tmp_path / "cache").glob("*/*/*"))[::2]:
                entry.write_bytes(entry.read_bytes()[:-3])
        monkeypatch.setattr(cache, "SETTLING_SECONDS", 0.02)
        monkeypatch.setenv("HUBCORE_CACHE_MB", "100")
        with_cache = all_output(cached, cli)
        monkeypatch.setenv("HUBCORE_CACHE_MB", "0")
        assert with_cache == all_output(plain, cli), (turn, edit.__name__)


@pytest.fixture
def work(monkeypatch, tmp_path):
    """The paths that are parsed, and those whose rows are checked."""
    monkeypatch.setenv("HUBCORE_CACHE_DIR", str(tmp_path / "cache"))
    parsed, checked, parse, check = [], [], reader.parse, runner.check_data

    def counted(data, path, *rest):
        parsed.extend([path] * path.startswith("model-output"))
        return parse(data, path, *rest)

    for module in (reader, sample_ids, strict):
        monkeypatch.setattr(module, "parse", counted)
    monkeypatch.setattr(runner, "check_data", lambda *given: checked.append(given[0].path) or check(*given))
    return parsed, checked


def test_work_follows_what_changed(tmp_path, work):
    hub, (parsed, checked) = two_round_hub(tmp_path / "hub"), work
    first = hubcore.run(hub)
    # Inference reads the last round's two files before validation does. The others are parsed once.
    assert len(set(parsed)) == 8 and len(parsed) <= 8 + 2
    parsed.clear()
    again = hubcore.run(hub)
    assert not parsed and set(again.rounds["status"]) == {"unchanged"}
    pd.testing.assert_frame_equal(again.leaderboard, first.leaderboard)

    hubcore.validate(hub)
    checked.clear()
    task_ids = lambda tasks: tasks["rounds"][0]["model_tasks"][0]["task_ids"]  # noqa: E731
    edit_tasks(hub, lambda tasks: task_ids(tasks)["reference_date"]["optional"].append(ROUNDS[2]))
    path = submit(hub, "a-one", quantile_rows(ROUNDS[2]))
    assert hubcore.validate(hub, "model-output").ok
    assert checked == [path.relative_to(hub).as_posix()]


def test_run_parses_each_submission_once_apart_from_the_few_that_inference_samples(
    tmp_path, work, monkeypatch
):
    hub, (parsed, _) = make_tiny_hub(tmp_path / "hub"), work
    for team, round_id in itertools.product("abcdefgh", ROUNDS):
        submit(hub, f"{team}-one", quantile_rows(round_id, ord(team)))
    sampled, judge = [], pipeline.judge

    def start_validating(*given, **named):
        sampled.extend(parsed)
        parsed.clear()
        return judge(*given, **named)

    monkeypatch.setattr(pipeline, "judge", start_validating)
    result = hubcore.run(hub)
    assert result.ok and result.report.exists()
    assert sorted(parsed) == sorted(f"model-output/{path}" for path in snapshot(hub))
    assert len(set(sampled)) == len(sampled) <= 12  # four files of three rounds, however large the hub


def test_a_pull_request_is_checked_afresh(tmp_path, work):
    hub, (_, checked) = two_round_hub(tmp_path / "hub"), work

    commit(hub, "2024-01-29")
    path = submit(hub, "c-new", quantile_rows(ROUNDS[0])).relative_to(hub).as_posix()
    hubcore.validate(hub, path)
    hubcore.validate(hub, path)
    assert checked == [path]
    hubcore.validate(hub, path, since="HEAD", at="2024-01-30")
    assert checked == [path, path]


def test_a_run_is_repeated_only_while_nothing_that_decides_it_has_changed(tmp_path, monkeypatch, caplog):
    hub, table = two_round_hub(tmp_path / "hub"), tmp_path / "exclusions.csv"
    table.write_text("model_id,location\na-one,01\n")
    entry = {"plugin": "mean", "exclusions": str(table)}
    settings = {"version": 1, "ensembles": {"hub-mix": entry}, "validation": {"deadline_time": "17:00:00"}}
    (hub / "hub-config/hubcore.yml").write_text(json.dumps(settings))
    caplog.set_level(logging.INFO, "hubcore")

    def is_repeated(time):
        now = dt.datetime.fromisoformat(f"2024-02-07T{time}")  # the second round is due on this day
        monkeypatch.setattr(hub_module, "parse_moment", lambda at: now if at == "now" else parse_moment(at))
        caplog.clear()
        hubcore.run(hub, skip=["validate", "score", "report"])
        claims_work = "Running hub-mix" in caplog.messages
        assert claims_work != ("Nothing has changed" in caplog.text)
        return not claims_work

    assert [is_repeated("09:00"), is_repeated("10:00")] == [False, True]
    os.utime(some_file(hub, random.Random(0)), (1e9, 1e9))
    assert [is_repeated("11:00"), is_repeated("12:00")] == [False, True]
    table.write_text("model_id,location\na-one,02\n")
    assert [is_repeated("13:00"), is_repeated("14:00"), is_repeated("17:01")] == [False, True, False]
