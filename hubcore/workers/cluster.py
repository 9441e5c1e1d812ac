"""The workers of a Dask cluster."""

import logging
import threading
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

from hubcore.errors import HubcoreError, log
from hubcore.workers.jobs import JobLost, attempt, out_of_time

J = TypeVar("J")
R = TypeVar("R")


def _limited(function: Callable[[J], R], job: J, time_limit: float | None) -> R | Exception:
    """Run a job on a Dask worker. A thread cannot be killed, so one past its limit is left behind."""
    results: list[R | Exception] = []
    thread = threading.Thread(target=lambda: results.append(attempt(function, job)), daemon=True)
    thread.start()
    thread.join(time_limit)
    return results[0] if results else out_of_time(time_limit)


class Cluster:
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
        """Dask reports a lost scheduler by many kinds of error, depending on what it was doing."""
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
