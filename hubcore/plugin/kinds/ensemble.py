"""The ensemble contract: what one is given, and what it returns."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

from hubcore.plugin.kinds.declaration import Declaration

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd


@dataclass(frozen=True, kw_only=True)
class Members:
    """The members' forecasts for one round, target and output type.

    Attributes
    ----------
    models
        Model ids, sorted.
    tasks
        A row a task, with the hub's task ids, and whatever the hub calls them also ``location``,
        ``horizon``, ``reference_date`` and ``target_end_date`` where it has them.
    ids
        Quantile levels, ascending; cdf thresholds or pmf categories in the hub's order; draw
        numbers for samples; one None for mean and median.
    values
        (models, tasks, ids). A member has all ids of a task or is NaN throughout it, and every task
        has a member. Samples are padded with NaN where a member has fewer draws; draw k of a member
        is one trajectory over the tasks that share a ``groups`` value.
    groups
        (tasks,) for samples: the number of each task's compound task.
    observed
        (tasks,) in past rounds: the truth as known at the present deadline, NaN where unknown.
    history
        For an ensemble that declares ``history_days``: dates × series, the target's latest reports as
        they stood at the deadline of these forecasts. None where nothing had been reported.
    series
        (tasks,) with ``history``: the number of each task's column in it.
    is_count
        Whether the values count something, unlike a proportion or a rate. Round nothing else.
    """

    output_type: str
    models: tuple[str, ...]
    tasks: pd.DataFrame
    ids: np.ndarray
    values: np.ndarray
    groups: np.ndarray | None = None
    observed: np.ndarray | None = None
    history: pd.DataFrame | None = None
    series: np.ndarray | None = None
    is_count: bool = True


@dataclass(frozen=True, kw_only=True)
class EnsembleRequest:
    """Everything known at a round's deadline. Treat it as read-only.

    Attributes
    ----------
    past
        For an ensemble that declares ``lookback_days``: earlier rounds, oldest first, with
        ``observed``. Their models and levels may differ. They hold this output type where it is
        quantile, mean or median; for other types they hold the same target's quantiles, if any.
    step_days
        The length of one horizon: 1 or 7.
    n_samples
        For samples: the least and the most draws that the hub accepts for a task.
    forecasters
        For each member that hubcore ran in this hub, the name of its forecaster plugin.
    """

    members: Members
    rng: np.random.Generator
    past: Sequence[Members] = ()
    step_days: int = 7
    n_samples: tuple[int, int] | None = None
    forecasters: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Combined:
    """An ensemble's answer.

    Attributes
    ----------
    values
        (tasks, ids), or (tasks, draws) padded with NaN for samples.
    weights
        Saved in the run record: columns ``model_id`` and ``weight``, and any task ids they vary by.
    left_out
        The reason for each member that was not used.
    refused
        The reason for each task, by its row number, that has no answer; its values are ignored.
    """

    values: np.ndarray
    _: KW_ONLY
    weights: pd.DataFrame | None = None
    left_out: Mapping[str, str] = field(default_factory=dict)
    refused: Mapping[int, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Ensemble(Declaration):
    """Declares ``function(request: EnsembleRequest, *, options...) -> Combined``.

    The function raises ``hubcore.Refusal`` for members that it cannot combine, which fails that
    round, and ``hubcore.HubcoreError`` for options that it cannot use, which stops the run.

    Attributes
    ----------
    output_types
        The output types that it can combine.
    lookback_days
        How far back ``request.past`` reaches: a number of days, or a function of the options.
    history_days
        The days of reports that ``Members.history`` holds, in the present round and in past ones.
    """

    kind: ClassVar[str] = "ensemble"
    _: KW_ONLY
    output_types: tuple[str, ...] = ("quantile",)
    lookback_days: int | Callable[[Mapping[str, Any]], int] = 0
    history_days: int = 0
