"""Killed, or on a full disk, the commands that write lose nothing, and a rerun gives a clean run's bytes."""

import errno
import itertools
import os
import resource
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import hubcore
from support.onboarding import contents

SERIES = "date,location,value\n2025-01-04,01,5\n2025-01-11,01,6\n2025-01-18,01,7\n"
SUBMISSION = "2025-01-18-team-model.csv"
WIDE = "date,location," + ",".join(f"{level}%" for level in (1, 2.5, *range(5, 100, 5), 97.5, 99)) + "\n"
# Each command, and how many files it writes.
COMMANDS = {
    "import observations": (["import", "../later.csv", "--as-of", "2025-01-29", "--oracle"], 3),
    "import a forecast": (["import", "../wide.csv", "--model", "team-wide", "--round", "2025-01-18"], 2),
    "rounds add": (["rounds", "add", "--until", "2025-02-08"], 1),
    "fix": (["fix", f"../{SUBMISSION}", "--out", "model-output/team-model", "--force"], 1),
    "init": (["init", "another", "--from", "../series.csv"], 13),
}
each_command = pytest.mark.parametrize(("command", "files"), COMMANDS.values(), ids=COMMANDS)


@pytest.fixture
def enter_hub(tmp_path, monkeypatch):
    """Change to a new copy of a small hub."""
    (tmp_path / "series.csv").write_text(SERIES)
    (tmp_path / "later.csv").write_text("date,location,value\n2025-01-18,01,8\n2025-01-25,01,9\n")
    (tmp_path / "wide.csv").write_text(WIDE + "2025-01-25,01," + ",".join(map(str, range(23))) + "\n")
    first = hubcore.init(tmp_path / "first", tmp_path / "series.csv").path
    rows = hubcore.template(first, "2025-01-18", required=True).assign(value=1.5)
    rows.to_csv(tmp_path / SUBMISSION, sep=";", index=False)
    (first / "model-output/team-model").mkdir()
    rows.assign(value=1).to_csv(first / "model-output/team-model" / SUBMISSION, index=False)

    def enter():
        shutil.rmtree(tmp_path / "hub", ignore_errors=True)
        monkeypatch.chdir(shutil.copytree(first, tmp_path / "hub"))
        return contents(Path())

    return enter


@pytest.fixture
def states(cli, enter_hub, command):
    """The hub's files before and after a run that nothing disturbs."""
    before = enter_hub()
    assert cli(*command).exit_code == 0
    return before, contents(Path())


def failing_at(step, real, fail):
    calls = itertools.count()
    return lambda *arguments: fail() if next(calls) == step else real(*arguments)


@each_command
def test_death_before_each_rename(cli, enter_hub, states, command, files):
    before, after = states
    assert len(after.items() - before.items()) == files
    for step in range(files):
        enter_hub()
        if (child := os.fork()) == 0:
            Path.replace = failing_at(step, Path.replace, lambda: os._exit(9))
            try:
                cli(*command)
            finally:
                os._exit(0)
        assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 9
        left = contents(Path())
        assert left.keys() >= before.keys()
        assert left.items() <= before.items() | after.items()
        assert cli(*command).exit_code == 0
        assert contents(Path()) == after


@each_command
def test_a_disk_that_fills_up_at_any_file_changes_none(cli, enter_hub, states, monkeypatch, command, files):
    def no_space():
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    before, after = states
    enter_hub()
    for step in range(files):
        with monkeypatch.context() as patch:
            patch.setattr(os, "fsync", failing_at(step, os.fsync, no_space))
            done = cli(*command)
        assert (done.exit_code, contents(Path())) == (2, before)
        assert "Nothing was changed" in done.stderr
        assert not list(Path().rglob(".*.tmp"))
    assert cli(*command).exit_code == 0
    assert contents(Path()) == after


def test_a_write_that_the_system_cuts_short(enter_hub):
    before = enter_hub()
    done = subprocess.run(
        [sys.executable, "-B", "-m", "hubcore", *COMMANDS["import observations"][0]],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (300, 300)),  # the time series fits
        capture_output=True,
        text=True,
    )
    assert (done.returncode, contents(Path())) == (2, before)
    assert "target-data.json: cannot be written" in done.stderr
