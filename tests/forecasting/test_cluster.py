"""A real Dask scheduler and two workers, on loopback."""

import json
import subprocess
import sys
import threading
import time

import pytest

import hubcore
from hubcore.workers import Workers
from support.probes import install
from support.tiny_hub import make_tiny_hub, snapshot

pytestmark = pytest.mark.usefixtures("probes")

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
        yield json.loads(file.read_text())["address"], *processes[:2]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_lost_worker_changes_no_file_and_a_lost_scheduler_is_one_message(tmp_path, hub, cluster, caplog):
    address, scheduler, worker = cluster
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
    local = make_tiny_hub(tmp_path / "local")
    hubcore.forecast(local, "t-slow", options={"seconds": 0})
    hubcore.ensemble(local, "t-mean")
    hubcore.ensemble(hub, "t-mean", scheduler=address)
    assert snapshot(hub) == snapshot(local)
    assert hubcore.score(hub, scheduler=address).equals(hubcore.score(local))
    assert hubcore.validate(hub, scheduler=address).ok

    results = Workers(scheduler=address).map(time.sleep, ((job, 0.2) for job in range(20)))
    next(results)
    scheduler.kill()
    scheduler.wait()
    with pytest.raises(
        hubcore.HubcoreError, match=f"scheduler at {address} was lost. Finished files are kept"
    ):
        list(results)
    assert not any(record.exc_info for record in caplog.records)
