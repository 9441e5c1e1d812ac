"""Run independent jobs in this process, in worker processes, or on a Dask cluster.

Knows nothing of hubs, and uses only ``errors``.
"""

import os
import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any, Protocol, TypeVar

from hubcore.errors import HubcoreError
from hubcore.workers.cluster import Cluster
from hubcore.workers.jobs import JobLost, attempt
from hubcore.workers.processes import Processes

__all__ = ["JobLost", "Workers", "available_cores", "progress"]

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


class _Pool(Protocol):
    def has_room(self) -> bool: ...
    def submit(self, function: Callable[[Any], Any], job: Any) -> Future[Any]: ...
    def finished(self) -> list[tuple[Future[Any], Any]]: ...
    def close(self) -> None: ...


def _spread(
    pool: _Pool, function: Callable[[J], R], jobs: Iterable[tuple[K, J]]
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
    """A progress bar on standard error, if that is a terminal. Call the result after each step."""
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
