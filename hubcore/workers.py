"""Run independent jobs in this process, in worker processes, or on a Dask cluster."""

import logging
import os
import pickle
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any, Protocol, TypeVar

from hubcore.errors import HubcoreError, log

K = TypeVar("K")
J = TypeVar("J")
R = TypeVar("R")


@dataclass(frozen=True)
class Workers:
    """Where jobs run. One job at a time with no time limit runs in this process."""

    jobs: int = 1
    scheduler: str | None = None
    time_limit: float | None = None

    @property
    def run_here(self) -> bool:
        return self.jobs == 1 and self.time_limit is None and not self.scheduler

    def map(
        self, function: Callable[[J], R], jobs: Iterable[tuple[K, J]]
    ) -> Iterator[tuple[K, R | Exception]]:
        """Yield each key with its job's result or exception, in the order in which they finish.

        Jobs are drawn only as workers fall free, so memory does not grow with their number. The
        function and the job are pickled, and must hold all that the worker needs.
        """
        if self.jobs < 1:
            raise HubcoreError(f"jobs is {self.jobs}. Use 1 or more.")
        if self.scheduler:
            return _spread(Cluster(self.scheduler, self.time_limit), function, jobs)
        if self.run_here:
            return ((key, attempt(function, job)) for key, job in jobs)
        return _spread(Processes(self.jobs, self.time_limit), function, jobs)


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _WorkerPool(Protocol):
    def has_room(self) -> bool: ...
    def submit(self, function: Callable[[Any], Any], job: Any) -> Future[Any]: ...
    def finished(self) -> list[tuple[Future[Any], Any]]: ...
    def close(self) -> None: ...


def _spread(
    pool: _WorkerPool, function: Callable[[J], R], jobs: Iterable[tuple[K, J]]
) -> Iterator[tuple[K, R | Exception]]:
    keys: dict[Future[Any], K] = {}
    try:
        for key, job in jobs:
            done = []
            while not pool.has_room():
                done += [(keys.pop(future), result) for future, result in pool.finished()]
            keys[pool.submit(function, job)] = key  # before yielding, so that no worker waits for the caller
            yield from done
        while keys:
            yield from [(keys.pop(future), result) for future, result in pool.finished()]
    finally:
        pool.close()


@contextmanager
def progress(label: str, total: int) -> Iterator[Callable[..., None]]:
    """Show a progress bar on standard error, if that is a terminal. Call the result after each step."""
    if not sys.stderr.isatty() or total < 2 or not find_spec("rich"):  # the commit hook's install has none
        yield lambda steps=1: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import MofNCompleteColumn, Progress

    # No refresh thread: workers are forked while the bar is up.
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True, auto_refresh=False) as bar:
        task = bar.add_task(escape(label), total=total)
        yield lambda steps=1: bar.update(task, advance=steps, refresh=True)


class JobLost(HubcoreError):
    """A job whose worker died or ran out of time."""


def attempt(function: Callable[[J], R], job: J) -> R | Exception:
    """Run one job, and return its result or the exception that it raised."""
    try:
        return function(job)
    except SystemExit:
        return JobLost("the plugin tried to end the process")
    except Exception as error:
        return error


def out_of_time(limit: float | None) -> JobLost:
    return JobLost(f"it ran past the time limit of {limit:g} s; raise --time-limit if it needs longer")


# Worker processes on this machine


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
    import cloudpickle

    try:
        return cloudpickle.dumps((function, job))
    except (pickle.PicklingError, TypeError) as error:
        raise HubcoreError(
            f"The plugin cannot be sent to a worker process ({error}). Open files and connections "
            "inside its function, or use jobs=1 without a time limit."
        ) from error


def _unpack_and_run(packed: bytes) -> Any:
    """Unpickle and run a job. Jobs are sent by cloudpickle, as on Dask, so that a plugin may hold lambdas."""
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
        import multiprocessing
        from concurrent.futures import ProcessPoolExecutor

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
    """A pool of worker processes, each of which can be ended when it passes the time limit."""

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
        except BrokenExecutor:  # it died while idle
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
            if isinstance(result, BrokenExecutor | SystemExit):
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


# The workers of a Dask cluster


def _limited(function: Callable[[J], R], job: J, time_limit: float | None) -> R | Exception:
    """Run a job on a Dask worker. A thread cannot be killed, so one past its limit is left behind."""
    results: list[R | Exception] = []
    thread = threading.Thread(target=lambda: results.append(attempt(function, job)), daemon=True)
    thread.start()
    thread.join(time_limit)
    return results[0] if results else out_of_time(time_limit)


class Cluster:
    """A pool of the workers of a Dask scheduler."""

    def __init__(self, address: str, time_limit: float | None) -> None:
        try:
            from distributed import Client
        except ImportError as error:
            raise HubcoreError("--scheduler needs Dask. Install hubcore with the extra `cluster`.") from error
        try:
            self.client = Client(address, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise HubcoreError(
                f"No Dask scheduler answers at {address} ({error}). Start one with `dask scheduler`."
            ) from error
        self.address, self.time_limit = address, time_limit
        self.executor = self.client.get_executor(pure=False)
        self.busy: set[Future[Any]] = set()
        self.size = 2 * max(1, self._threads())

    def _threads(self) -> int:
        with self._connected():
            return sum(self.client.nthreads().values())

    @contextmanager
    def _connected(self) -> Iterator[None]:
        """Turn the many kinds of error by which Dask reports a lost scheduler into one message."""
        lost = HubcoreError(
            f"The connection to the Dask scheduler at {self.address} was lost. Finished files are kept: "
            "start the scheduler and run the command again, or run it without --scheduler."
        )
        if self.client.status != "running":
            raise lost
        try:
            yield
        except Exception as error:
            if isinstance(error, OSError) or self.client.status != "running":
                raise lost from error
            raise

    def has_room(self) -> bool:
        return len(self.busy) < self.size

    def submit(self, function: Callable[[Any], Any], job: Any) -> Future[Any]:
        with self._connected(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")  # sending the data is the point
            future = self.executor.submit(_limited, function, job, self.time_limit)
        self.busy.add(future)
        return future

    def finished(self) -> list[tuple[Future[Any], Any]]:
        done, self.busy = wait(self.busy, timeout=30, return_when=FIRST_COMPLETED)
        threads = self._threads()
        if not threads and not done:
            log.warning("The Dask scheduler has no worker. Start one with `dask worker`.")
        self.size = 2 * max(1, threads)
        lost = JobLost("the cluster dropped it")
        return [(f, lost if f.cancelled() else f.exception() or f.result()) for f in done]

    def close(self) -> None:
        with suppress(HubcoreError), self._connected():
            self.executor.shutdown(wait=False)
        # A client that is closed while it tries to reconnect logs the attempt's tracebacks.
        client_log = logging.getLogger("distributed.client")
        was_disabled, client_log.disabled = client_log.disabled, True
        try:
            self.client.close()
        finally:
            client_log.disabled = was_disabled
