"""The public commands that work on a hub. Each is a step of a lower package, bound to the settings it needs.

A step takes a resolved hub, and never infers anything itself. There is a module for each group of
commands, so that a command imports only its own group.
"""

import inspect
from collections.abc import Callable, Sequence
from functools import wraps
from typing import ParamSpec, TypeVar

from hubcore.errors import merging_warnings
from hubcore.hub.hub import open_hub
from hubcore.inference.resolve import resolve
from hubcore.inference.steps import Step

P = ParamSpec("P")
T = TypeVar("T")


def command(
    step: Callable[P, T], *, needs: Sequence[Step] | Callable[..., Sequence[Step]], writes: bool = False
) -> Callable[P, T]:
    """Return the step as a command that opens the hub and completes its settings first.

    ``needs`` may be a function, which is given the open hub and the command's other arguments.
    A command that ``writes`` refuses a hub in a bucket, except in a dry run.
    """
    signature = inspect.signature(step)

    @wraps(step)
    @merging_warnings()
    def resolved(*positional: P.args, **keywords: P.kwargs) -> T:
        bound = signature.bind(*positional, **keywords)
        bound.apply_defaults()
        arguments = bound.arguments
        hub = arguments["hub"] = open_hub(arguments["hub"], arguments.get("at"))
        if writes and not arguments.get("dry_run"):
            hub.require_clone("a command that writes")
        if "at" in arguments:
            arguments["at"] = hub.at  # "now" would be another moment when the step looks
        steps = needs(**arguments) if callable(needs) else needs
        arguments["hub"] = resolve(hub, steps, arguments.get("target"))
        return step(*bound.args, **bound.kwargs)

    return resolved
