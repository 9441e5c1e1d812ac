"""The errors meant for users, and help in wording them."""

import difflib
import logging
from collections.abc import Iterable

log = logging.getLogger("hubcore")
ONCE = {"once": True}
"""The ``extra`` of a log message about something done, which a run with nothing to do must not repeat."""


class HubcoreError(Exception):
    """Input that cannot be used. The message names the file or value, the cause and the fix."""


class Refusal(HubcoreError):
    """Raised by a plugin that cannot answer for the data it was given; the message says why."""


class NotApplicable(HubcoreError):
    """A step has nothing to work on in this hub, such as scoring without truth. ``run`` only notes it."""


class ReadFailure(HubcoreError):
    """Git, a server or the disk failed to answer, which does not mean that nothing is there.

    Pass it on with its cause. Do not fall back, and do not write or cache anything that depends on it.
    """


def listing(values: Iterable[object], most: int = 8) -> str:
    """Join values with commas, folding a long tail into a count."""
    texts = [str(value) for value in values]
    shown = ", ".join(texts[:most])
    return shown if len(texts) <= most else f"{shown} and {len(texts) - most:,} more"


def unknown(noun: str, name: object, valid: Iterable[str]) -> HubcoreError:
    """The error for a name that is not among the valid ones, with the nearest match."""
    choices = sorted(set(valid))
    nearest = difflib.get_close_matches(str(name), choices, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    tail = f"Choose from: {listing(choices, 30)}." if choices else "There are none to choose from."
    return HubcoreError(f"Unknown {noun} {name!r}.{hint} {tail}")


def describe(error: BaseException) -> str:
    """One line for any exception: our own message as it is, anything else with its type."""
    return str(error) if isinstance(error, HubcoreError) else f"{type(error).__name__}: {error}"


def printable(text: str) -> str:
    """Escape control characters, so that other people's text cannot drive a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else c.encode("unicode_escape").decode() for c in text)
