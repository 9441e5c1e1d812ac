"""The derivation contract: a pure function of a trajectory, such as its peak."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, ClassVar, Literal

from hubcore.errors import Refusal
from hubcore.plugin.kinds.declaration import Declaration

if TYPE_CHECKING:
    import numpy as np


@dataclass(frozen=True, kw_only=True)
class Trajectories:
    """Courses of the source target over one span: sample paths, or what was observed. Read-only.

    Attributes
    ----------
    values
        (trajectories, dates), NaN where nothing was reported.
    dates
        Every day or week of the span, as ``datetime64[D]``.
    horizon
        The task's horizon; None if it has none.
    locations
        The numeric columns of ``auxiliary-data/locations.csv``, each with a value for every trajectory.
    """

    values: np.ndarray
    dates: np.ndarray
    horizon: int | None = None
    locations: Mapping[str, np.ndarray] = field(default_factory=dict)

    def of_location(self, column: str) -> np.ndarray:
        """One column of ``locations``, such as ``population``; a refusal if the hub lacks it."""
        if column not in self.locations:
            raise Refusal(f"auxiliary-data/locations.csv has no column of numbers named {column}")
        return self.locations[column]


@dataclass(frozen=True)
class Derivation(Declaration):
    """Declares ``function(trajectories: Trajectories, *, options...) -> array``, a result for each.

    On sample paths the results make a forecast, and on the observations the truth. The function
    returns NaN for a trajectory that has no result, such as one with a gap.

    Attributes
    ----------
    returns
        A ``number``; a ``category``, counted from 0 in the hub's order; or a ``date``, as a position
        in ``trajectories.dates``.
    span
        The dates that it is given. ``target_date``: that one alone. ``change``: from the step
        before the reference date to the target date. ``season``: the season, or for a target with
        horizons, all steps up to the target date.
    example_options
        For the contract check, where some options have no default.
    """

    kind: ClassVar[str] = "derivation"
    _: KW_ONLY
    returns: Literal["number", "category", "date"] = "number"
    span: Literal["target_date", "change", "season"] = "season"
    example_options: Mapping[str, object] = field(default_factory=dict)
