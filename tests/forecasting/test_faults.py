"""Whatever goes wrong, model-output holds only whole files, and a rerun gives the bytes of a clean run."""

import errno
import itertools
import os
import resource
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

import hubcore
from support.probes import install
from support.tiny_hub import make_tiny_hub, snapshot

pytestmark = pytest.mark.usefixtures("probes")

SLOW = ["forecast", "t-slow", "--jobs", "2"]


@pytest.fixture
def clean(tmp_path):
    hub = make_tiny_hub(tmp_path / "clean")
    hubcore.forecast(hub, "t-slow", options={"seconds": 0})
    return snapshot(hub)


@pytest.fixture
def start(tmp_path, hub):
    environment = install(tmp_path / "plugins")

    def start(*arguments, **keywords):
        command = [sys.executable, "-m", "hubcore", *arguments, "--hub", hub]
        return subprocess.Popen(
            command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **keywords
        )

    return start


def wait_until(condition):
    for _ in range(6000):
        if condition():
            return
        time.sleep(0.01)
    pytest.fail("it never happened")


def assert_whole_then_finished(hub, clean):
    assert snapshot(hub).items() <= clean.items()
    assert set(hubcore.forecast(hub, "t-slow", options={"seconds": 0}).status) <= {"written", "unchanged"}
    assert snapshot(hub) == clean


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
def test_a_stopped_run_leaves_whole_files_and_no_worker(hub, start, stop):
    # One location of the second round hangs, so the run can end only by our signal.
    hanging = ["forecast", "t-hang", "--plugin", "faulty", "--set", "fault=hang", "--jobs", "2"]
    # Tests that a shell runs in the background inherit SIGINT as ignored.
    process = start(*hanging, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
    wait_until(lambda: len(snapshot(hub)) == 5)
    workers = psutil.Process(process.pid).children()
    process.send_signal(stop)
    _, stderr = process.communicate(timeout=60)
    assert process.returncode == (130 if stop == signal.SIGINT else -stop)
    assert "Traceback" not in stderr
    assert len(workers) == 2
    wait_until(lambda: not any(w.is_running() and w.status() != psutil.STATUS_ZOMBIE for w in workers))
    assert hubcore.validate(hub).ok


def test_death_at_each_step_of_writing_loses_nothing(tmp_path, clean):
    """Replaces older forecasts, and dies just before the n-th rename, for every n."""
    where = "reference_date<=2024-02-10"
    for step in itertools.count():
        hub = make_tiny_hub(tmp_path / f"hub{step}")
        hubcore.forecast(hub, "t-slow", options={"seconds": 0}, seed=7, where=where)
        older = snapshot(hub)
        if (child := os.fork()) == 0:
            renames, replace = itertools.count(), Path.replace
            Path.replace = lambda *paths, n=renames, at=step, real=replace: (
                os._exit(9) if next(n) == at else real(*paths)
            )
            try:
                hubcore.forecast(hub, "t-slow", options={"seconds": 0}, where=where)
            finally:
                os._exit(0)
        died = os.waitpid(child, 0)[1]
        assert snapshot(hub).keys() == older.keys()
        assert all(data in (older[name], clean[name]) for name, data in snapshot(hub).items())
        hubcore.forecast(hub, "t-slow", options={"seconds": 0})
        assert snapshot(hub) == clean
        if not died:
            break
    assert step == 6


def test_a_full_disk(hub, clean, start):
    limit = len(next(iter(clean.values()))) // 2
    hubcore.forecast(hub, "t-slow", options={"seconds": 0}, where="reference_date=2024-02-03")
    process = start(*SLOW, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit)))
    _, stderr = process.communicate(timeout=120)
    assert process.returncode == 2
    assert "cannot be written" in stderr
    assert len(snapshot(hub)) == 1
    assert_whole_then_finished(hub, clean)


def test_a_read_only_folder(hub, clean, cli, monkeypatch):
    def refuse(path, *arguments, **keywords):
        raise PermissionError(errno.EACCES, "Permission denied", str(path))

    with monkeypatch.context() as patch:  # permission bits do not bind root, as whom CI runs
        patch.setattr(Path, "mkdir", refuse)
        result = cli(*SLOW, "--hub", hub)
    assert result.exit_code == 2
    assert "cannot be written (Permission denied)" in result.stderr
    assert_whole_then_finished(hub, clean)


@pytest.mark.parametrize(("fault", "cause"), [("die", "worker process died"), ("hang", "time limit")])
def test_a_lost_worker_costs_one_round(hub, tmp_path, fault, cause):
    options = {"fault": fault, "marker": str(tmp_path / "mended")}
    outcome = hubcore.forecast(hub, "t-faulty", options=options, jobs=2, time_limit=4)
    assert outcome.status.tolist() == ["written", "failed", *["written"] * 4]
    assert cause in outcome.detail[1]
    (tmp_path / "mended").mkdir()  # a file that an option names would make every round stale
    assert hubcore.forecast(hub, "t-faulty", options=options).status.tolist() == [
        "unchanged",
        "written",
        *["unchanged"] * 4,
    ]


def test_two_runs_at_once(hub, clean, start):
    processes = [start(*SLOW), start(*SLOW)]
    outputs = [process.communicate(timeout=120) for process in processes]
    assert [process.returncode for process in processes] == [0, 0], outputs
    assert snapshot(hub) == clean


@pytest.mark.parametrize("link", ["model-output/t-slow", ".hubcore", "model-metadata"])
def test_a_link_cannot_make_a_run_write_outside_the_hub(hub, tmp_path, cli, link):
    (tmp_path / "outside").mkdir()
    (hub / link).parent.mkdir(exist_ok=True)
    (hub / link).symlink_to(tmp_path / "outside")
    result = cli(*SLOW, "--hub", hub)
    assert result.exit_code == 2
    assert "outside the hub" in result.stderr
    assert not any((tmp_path / "outside").iterdir())


def test_a_plugin_that_cannot_be_imported_stops_nothing_else(hub, tmp_path):
    environment = install(tmp_path / "plugins", wrecked="no_such_module")
    command = [sys.executable, "-m", "hubcore", "forecast", "--hub", hub]
    working, wrecked = (
        subprocess.run([*command, model], env=environment, capture_output=True, text=True)
        for model in ("t-ramp", "t-wrecked")
    )
    assert working.returncode == 0
    assert wrecked.returncode == 2
    assert "No module named 'no_such_module'" in wrecked.stderr
