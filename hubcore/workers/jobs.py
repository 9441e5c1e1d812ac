"""One job, and the ways in which it can fail."""

from collections.abc import Callable
from typing import TypeVar

from hubcore.errors import HubcoreError

J = TypeVar("J")
R = TypeVar("R")


class JobLost(HubcoreError):
    """A job whose worker died or ran out of time."""


def attempt(function: Callable[[J], R], job: J) -> R | Exception:
    try:
        return function(job)
    except SystemExit:
        return JobLost("the plugin tried to end the process")
    except Exception as error:
        return error


def out_of_time(limit: float | None) -> JobLost:
    return JobLost(f"it ran past the time limit of {limit:g} s; raise --time-limit if it needs longer")
