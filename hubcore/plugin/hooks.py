"""The six hooks. Each hands a plugin a ``register`` function to call with its declarations."""

from collections.abc import Callable
from typing import Any

import pluggy

hookimpl = pluggy.HookimplMarker("hubcore")
hookspec = pluggy.HookspecMarker("hubcore")

Register = Callable[[Any], None]


@hookspec
def register_forecasters(register: Register) -> None:
    """Register ``hubcore.Forecaster`` declarations."""


@hookspec
def register_derivations(register: Register) -> None:
    """Register ``hubcore.Derivation`` declarations."""


@hookspec
def register_ensembles(register: Register) -> None:
    """Register ``hubcore.Ensemble`` declarations."""


@hookspec
def register_scorers(register: Register) -> None:
    """Register ``hubcore.Scorer`` declarations."""


@hookspec
def register_analyses(register: Register) -> None:
    """Register ``hubcore.Analysis`` declarations."""


@hookspec
def register_checks(register: Register) -> None:
    """Register ``hubcore.Check`` declarations."""
