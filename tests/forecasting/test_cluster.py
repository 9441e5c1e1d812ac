"""A real Dask scheduler and two workers, on loopback."""

import json
import subprocess
import sys
import threading
import time

import pytest

import hubcore
from support.probes import install
from support.tiny_hub import make_hub, snapshot

distributed = pytest.importorskip("distributed", reason="needs the extra `cluster`")


@pytest.fixture
def cluster(tmp_path):
    environment, file = install(tmp_path / "plugins"), tmp_path / "scheduler.json"
    shared = [
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
        "--scheduler-file",
        file,
    ]

    def start(*arguments):
        command = [sys.executable, "-m", "dask", *arguments, *shared]
        return subprocess.Popen(command, env=environment, cwd=tmp_path / "plugins", stderr=subprocess.DEVNULL)

    processes = [
        start("scheduler", "--port", "0"),
        *(start("worker", "--nthreads", "1", "--no-nanny") for _ in "ab"),
    ]
    try:
        with distributed.Client(scheduler_file=file, timeout=120, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield json.loads(file.read_text())["address"], processes[1]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_cluster_that_loses_a_worker_gives_the_files_of_a_local_run(tmp_path, hub, cluster):
    address, worker = cluster
    written_at_the_kill = []

    def kill_midway():
        while not snapshot(hub):
            time.sleep(0.01)
        worker.kill()
        written_at_the_kill.append(len(snapshot(hub)))

    threading.Thread(target=kill_midway, daemon=True).start()
    outcome = hubcore.forecast(hub, "t-slow", options={"seconds": 0.3}, scheduler=address)
    assert set(outcome.status) == {"written"}
    assert written_at_the_kill[0] < len(outcome)
    local = make_hub(tmp_path / "local")
    hubcore.forecast(local, "t-slow", options={"seconds": 0})
    hubcore.ensemble(local, "t-mean")
    hubcore.ensemble(hub, "t-mean", scheduler=address)
    assert snapshot(hub) == snapshot(local)
    assert hubcore.score(hub, scheduler=address).equals(hubcore.score(local))
    assert hubcore.validate(hub, scheduler=address).ok
