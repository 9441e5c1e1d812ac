"""Worker processes on this machine."""

import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from typing import Any

import cloudpickle

from hubcore.errors import HubcoreError
from hubcore.workers.jobs import JobLost, out_of_time


def _start_worker(parent: int) -> None:
    from threadpoolctl import threadpool_limits

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C
    if hasattr(os, "setpgid"):
        os.setpgid(0, 0)  # so that the programs a plugin starts can be ended with it
    os.environ["OMP_NUM_THREADS"] = "1"
    threadpool_limits(1)

    def end_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        _kill(os.getpid())

    threading.Thread(target=end_with_parent, daemon=True).start()


def _packed(function: Callable[[Any], Any], job: Any) -> bytes:
    try:
        return cloudpickle.dumps((function, job))
    except (pickle.PicklingError, TypeError) as error:
        raise HubcoreError(
            f"The plugin cannot be sent to a worker process ({error}). Open files and connections "
            "inside its function, or use jobs=1 without a time limit."
        ) from error


def _unpack_and_run(packed: bytes) -> Any:
    """Jobs travel by cloudpickle, as on Dask, so that a plugin may hold lambdas."""
    function, job = pickle.loads(packed)
    return function(job)


def _kill(worker: int) -> None:
    with suppress(ProcessLookupError, PermissionError):
        if hasattr(os, "killpg"):
            os.killpg(worker, signal.SIGKILL)
        else:
            os.kill(worker, signal.SIGTERM)


class _Process:
    """One worker in a pool of its own, so that its death costs one job and no other."""

    def __init__(self) -> None:
        # Forking skips the imports and needs no main guard in scripts; it is safe only on Linux.
        context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
        self.executor = ProcessPoolExecutor(1, context, _start_worker, (os.getpid(),))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*fork.*", DeprecationWarning)
            self.pid = self.executor.submit(os.getpid).result()
        self.started = 0.0

    def stop(self) -> None:
        _kill(self.pid)
        self.executor.shutdown(cancel_futures=True)


class Processes:
    def __init__(self, size: int, time_limit: float | None) -> None:
        self.size, self.time_limit = size, time_limit
        self.idle: list[_Process] = []
        self.busy: dict[Future[Any], _Process] = {}

    def has_room(self) -> bool:
        return len(self.busy) < self.size

    def submit(self, function: Callable[[Any], Any], job: Any) -> Future[Any]:
        packed = _packed(function, job)
        worker = self.idle.pop() if self.idle else _Process()
        try:
            future = worker.executor.submit(_unpack_and_run, packed)
        except BrokenProcessPool:  # it died while idle
            worker.stop()
            return self.submit(function, job)
        worker.started = time.monotonic()
        self.busy[future] = worker
        return future

    def finished(self) -> list[tuple[Future[Any], Any]]:
        wait(self.busy, timeout=0.25, return_when=FIRST_COMPLETED)
        results = []
        for future, worker in list(self.busy.items()):
            if future.done():
                result = future.exception() or future.result()
            elif self.time_limit and time.monotonic() - worker.started > self.time_limit:
                result = out_of_time(self.time_limit)
            else:
                continue
            if isinstance(result, BrokenProcessPool | SystemExit):
                result = JobLost("its worker process died, perhaps for lack of memory")
            del self.busy[future]
            if isinstance(result, JobLost):
                worker.stop()
            else:
                self.idle.append(worker)
            results.append((future, result))
        return results

    def close(self) -> None:
        for worker in [*self.idle, *self.busy.values()]:
            worker.stop()
