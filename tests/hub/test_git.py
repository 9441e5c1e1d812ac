"""What git tells of a hub's past, and what happens when it cannot."""

import shutil

import pandas as pd
import pytest

import hubcore
from hubcore.errors import ReadFailure
from hubcore.forecasting.timing import backtest_files
from hubcore.hub.hub import Hub
from support.repository import commit, git
from support.tiny_hub import ROUNDS, WEEKS, make_tiny_hub, quantile_rows, snapshot, submit, write_series

pytestmark = pytest.mark.usefixtures("probes")

SERIES = "target-data/time-series.csv"
DEADLINES = [str((pd.Timestamp(round_id) - pd.Timedelta(days=3)).date()) for round_id in ROUNDS]
LAST_WEEKS = [str((pd.Timestamp(round_id) - pd.Timedelta(weeks=1)).date()) for round_id in ROUNDS]
IN_GIT = "time_series: {history: git}"


def release(root, number):
    """Overwrite the series with the release of a round, whose number is each of its values."""
    weeks = WEEKS[LAST_WEEKS[number] >= WEEKS]
    rows = pd.DataFrame({"target_end_date": weeks, "location": "01", "target": "cases"})
    write_series(root, rows.assign(observation=[*range(100, 99 + len(rows)), number]))


def week(root, number, top=None):
    release(root, number)
    submit(root, "team-a", quantile_rows(ROUNDS[number]))
    commit(top or root, DEADLINES[number])


def live_hub(root, weeks=4, settings=IN_GIT, top=None):
    make_tiny_hub(root, settings=settings)
    for number in range(weeks):
        week(root, number, top)
    return root


def seen(root, weeks=4):
    """The number of the release that each round sees."""
    hub = Hub(root)
    return [hubcore.read_observations(hub, as_of=day)["01"].iloc[-1] for day in DEADLINES[:weeks]]


def late(root):
    return {file.model_id for file in backtest_files(Hub(root))}


@pytest.mark.parametrize(
    "pull",
    [
        [("pull", "--no-rebase", "--no-edit")],
        [("pull", "--rebase")],
        [("fetch",), ("merge", "--no-edit", "origin/main")],
    ],
)
def test_a_pull_hides_no_release_and_makes_no_file_late(tmp_path, pull):
    root, laptop = live_hub(tmp_path / "hub", 1), tmp_path / "laptop"
    git(tmp_path, "clone", root, laptop)
    for number in (1, 2, 3):
        week(root, number)
    submit(laptop, "unpushed-a", quantile_rows(ROUNDS[1], 7))
    commit(laptop, DEADLINES[1])
    for command in pull:
        git(laptop, *command, at="2024-04-01")
    assert seen(laptop) == [0, 1, 2, 3] and late(laptop) == {"unpushed-a"}


@pytest.mark.parametrize("how", ["merge", "squash", "rebase", "updated branch"])
def test_a_request_arrives_when_it_is_merged(tmp_path, how):
    root = live_hub(tmp_path / "hub", 1)
    git(root, "switch", "-c", "request")
    submit(root, "slow-a", quantile_rows(ROUNDS[1], 7))
    commit(root, DEADLINES[1])
    git(root, "switch", "main")
    for number in (1, 2, 3):
        week(root, number)
    for command in {
        "merge": ["merge --no-edit request"],
        "squash": ["merge --squash request", "commit -m Squash"],
        "rebase": ["rebase main request", "switch main", "merge request"],
        "updated branch": ["switch request", "merge --no-edit main", "switch main", "merge request"],
    }[how]:
        git(root, *command.split(), at="2024-04-01")
    assert seen(root) == [0, 1, 2, 3] and late(root) == {"slow-a"}


def test_a_pull_with_its_own_message_is_known_by_the_weekly_releases(tmp_path):
    root, laptop = live_hub(tmp_path / "hub", 1), tmp_path / "laptop"
    git(tmp_path, "clone", root, laptop)
    for number in (1, 2, 3):
        week(root, number)
    submit(laptop, "unpushed-a", quantile_rows(ROUNDS[1], 7))
    commit(laptop, DEADLINES[1], by="maintainer")
    git(laptop, "fetch")
    git(laptop, "merge", "-m", "Catch up", "origin/main", at="2024-04-01", by="maintainer")
    assert seen(laptop) == [0, 1, 2, 3] and late(laptop) == {"unpushed-a"}


@pytest.mark.parametrize(("weeks", "merger"), [(2, "maintainer"), (4, "test")])
@pytest.mark.parametrize("message", [None, "Add a team"])
def test_a_fork_arrives_when_its_main_branch_is_pulled(tmp_path, weeks, merger, message):
    root, fork = live_hub(tmp_path / "hub", 1), tmp_path / "fork"
    git(tmp_path, "clone", root, fork)
    submit(fork, "slow-a", quantile_rows(ROUNDS[1], 7))
    commit(fork, DEADLINES[1], by="team")
    for number in range(1, weeks):
        week(root, number)
    git(root, "pull", "--no-rebase", "--no-edit", fork, "main", at="2024-04-01", by=merger)
    if message:
        git(root, "commit", "--amend", "-m", message, at="2024-04-01", by=merger)
    assert seen(root, weeks) == list(range(weeks)) and late(root) == {"slow-a"}


def test_a_data_branch_with_its_own_message_counts_from_its_merge(tmp_path):
    root = live_hub(tmp_path / "hub", 1)
    git(root, "switch", "-c", "data")
    for number in (1, 2, 3):
        week(root, number)
    git(root, "switch", "main")
    commit(root, DEADLINES[1])
    git(root, "merge", "-m", "Add the new data", "data", at="2024-04-01")
    assert seen(root) == [0] * 4


def test_a_clone_that_cannot_see_a_round_close_keeps_its_ensemble(tmp_path, caplog):
    root, clone = live_hub(tmp_path / "hub", 1), tmp_path / "clone"
    submit(root, "team-b", quantile_rows(ROUNDS[0], 200))
    submit(root, "team-c", quantile_rows(ROUNDS[0], 900))
    hubcore.ensemble(root, "hub-all", plugin="mean", at=DEADLINES[0])
    commit(root, DEADLINES[0])
    release(root, 1)
    commit(root, "2024-02-05")
    git(tmp_path, "clone", "--depth", "2", root.as_uri(), clone)
    for hub in (root, clone):
        assert hubcore.ensemble(hub, "hub-all", plugin="median", at="2024-02-06")["status"][0] == "unchanged"
    assert "nothing shows when new data came" in caplog.text


def test_a_rewritten_history_is_named(tmp_path, caplog):
    root = live_hub(tmp_path / "hub")
    git(root, "rebase", "--force-rebase", "HEAD~3", at="2024-04-01")
    assert seen(root) == [0] * 4 and "rebased on 2024-04-01" in caplog.text


def test_a_hub_keeps_its_past_in_a_worktree_and_when_moved_to_a_subfolder(tmp_path):
    top = live_hub(tmp_path / "top", 3)
    submit(top, "slow-a", quantile_rows(ROUNDS[0], 7))
    commit(top, DEADLINES[2])
    (top / "flu").mkdir()
    git(top, "mv", "hub-config", "target-data", "model-output", "model-metadata", "flu")
    week(top / "flu", 3, top)
    git(top, "worktree", "add", tmp_path / "tree")
    assert seen(tmp_path / "tree/flu") == [0, 1, 2, 3] and late(tmp_path / "tree/flu") == {"slow-a"}


def test_target_data_may_be_a_submodule(tmp_path):
    root = make_tiny_hub(tmp_path / "hub", settings=IN_GIT)
    for number in range(4):
        release(root, number)
        commit(root / "target-data", DEADLINES[number])
    git(root, "init")
    git(root, "submodule", "add", "./target-data", "target-data")
    git(root, "submodule", "absorbgitdirs")
    commit(root, "2024-04-01")
    assert seen(root) == [0, 1, 2, 3]


def test_a_repository_that_does_not_track_the_hub_says_nothing(tmp_path):
    git(tmp_path, "init")
    root = make_tiny_hub(tmp_path / "hub")
    submit(root, "team-a", quantile_rows(ROUNDS[0]))
    assert not late(root)
    git(tmp_path, "commit", "--allow-empty", "-m", "Other work")
    assert not late(root)


def break_git(root, fault, monkeypatch):
    if fault == "safe.directory":
        monkeypatch.setenv("GIT_TEST_ASSUME_DIFFERENT_OWNER", "1")
        monkeypatch.setenv("GIT_CONFIG_GLOBAL", str(root / "none"))
        monkeypatch.setenv("GIT_CONFIG_NOSYSTEM", "1")
    elif fault == "Install":
        monkeypatch.setenv("PATH", str(root))
    elif fault == "partial clone":
        git(root, "config", "uploadpack.allowFilter", "true")
        origin = root.rename(root.with_name("origin"))
        git(root.parent, "clone", "--filter=blob:none", origin.as_uri(), root)
        origin.rename(root.with_name("away"))
    else:
        name = git(root, "rev-parse", fault.split()[1]).decode().strip()
        (path := root / f".git/objects/{name[:2]}/{name[2:]}").chmod(0o600)
        path.unlink()


@pytest.mark.parametrize(
    "fault",
    ["safe.directory", "Install", "partial clone", f"fsck HEAD~2:{SERIES}", "fsck HEAD~2", "fsck HEAD"],
)
def test_a_git_that_cannot_answer_stops_the_work_and_says_why(tmp_path, monkeypatch, fault):
    root = live_hub(tmp_path / "hub", settings="")
    hubcore.forecast(root, "t-flat", plugin="baseline", where=f"reference_date={ROUNDS[1]}")
    commit(root, "2024-04-01")
    before = snapshot(root)
    break_git(root, fault, monkeypatch)
    with pytest.raises(ReadFailure, match=fault.split()[0]):
        hubcore.forecast(root, "t-flat", plugin="baseline")
    assert snapshot(root) == before


@pytest.mark.skipif(shutil.which("git-lfs") is None, reason="needs git-lfs")
def test_versions_in_lfs_are_read_or_asked_for(tmp_path):
    root = tmp_path / "hub"
    git(tmp_path, "init", root)
    git(root, "lfs", "install", "--local", "--skip-repo")
    (root / ".gitattributes").write_text("target-data/*.csv filter=lfs -text\n")
    live_hub(root, 3)
    assert git(root, "show", f"HEAD:{SERIES}").startswith(b"version") and seen(root, 3) == [0, 1, 2]
    shutil.rmtree(root / ".git/lfs/objects")
    with pytest.raises(ReadFailure, match="git lfs fetch --all"):
        seen(root)


@pytest.mark.parametrize("dated_by", ["last_date", "release_day", "reference_date"])
@pytest.mark.parametrize(("days_late", "expected"), [(0, [0, 1, 2, 3, 4, 5]), (1, [0, 1, 1, 3, 4, 5])])
def test_git_fills_a_gap_in_the_snapshots_with_what_was_out_in_time(tmp_path, dated_by, days_late, expected):
    names = {"last_date": LAST_WEEKS, "release_day": DEADLINES, "reference_date": ROUNDS}[dated_by]
    settings = f"time_series: {{snapshots: archive/*.csv, version_dates: {dated_by}, lag_days: 1}}"
    root = make_tiny_hub(tmp_path / "hub", settings=settings)
    (root / "archive").mkdir()
    for number, day in enumerate(map(pd.Timestamp, DEADLINES)):
        release(root, number)
        if number != 2:
            shutil.copy(root / SERIES, root / f"archive/{names[number]}.csv")
        commit(root, (day + pd.Timedelta(days=days_late * (number == 2))).date())
    assert seen(root, 6) == expected
