"""The contracts of the plugins that make forecasts: forecasters, ensembles and derivations.

These classes are public. They import no numeric library, so that registering a plugin is cheap.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import TYPE_CHECKING, Any, ClassVar, Literal

from hubcore.errors import Refusal
from hubcore.plugin.declaration import Declaration

if TYPE_CHECKING:
    import datetime as dt

    import numpy as np
    import pandas as pd


Continuation = Callable[[str, "np.ndarray", int, "np.random.Generator"], "np.ndarray"]


@dataclass(frozen=True, kw_only=True)
class ForecastRequest:
    """Everything known at a round's deadline. Treat it as read-only.

    Attributes
    ----------
    history
        Dates × locations, a row for every day or week, NaN where nothing was reported. Values are
        as published: zeros may be false and corrections negative.
    steps
        Forecast this many steps after the last row of ``history``.
    levels
        The quantile levels wanted, ascending.
    rng
        The only source of randomness to use.
    step_days
        1 on a daily hub, 7 on a weekly one.
    signals
        The signals that the options name, each dates × locations on its own dates. A signal has
        every column of ``history``, all NaN where it lacks a location.
    population
        By location, where ``auxiliary-data/locations.csv`` gives it; NaN otherwise.
    vintages
        For a forecaster declared with ``vintages=True``: a row (as_of, location, date, value) for
        each first report and each revision up to the deadline, in order of ``as_of``. None where
        the hub keeps no vintages.
    reported_steps
        The hub also asks for this many of the last dates of ``history``. They get the reported values,
        unless the answer has a ``nowcast``.
    cutoff
        The last day whose releases the round may use. A model that was fitted beforehand must not
        have seen later data. None outside a round, where the last date of ``history`` stands for it.
    """

    history: pd.DataFrame
    steps: int
    levels: np.ndarray
    rng: np.random.Generator
    step_days: int = 1
    signals: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    population: Mapping[str, float] = field(default_factory=dict)
    vintages: pd.DataFrame | None = None
    reported_steps: int = 0
    cutoff: dt.date | None = None

    @property
    def series(self) -> pd.Series:
        """The history of a request for one location. Its first and last values are not NaN."""
        return self.history.iloc[:, 0]

    def for_location(self, location: str) -> ForecastRequest:
        """Return the request for one location, cut to its reports; ``steps`` reach the same date."""
        import numpy as np

        history = _one_column(self.history, location)
        reported = np.flatnonzero(~np.isnan(history.to_numpy()))
        if not len(reported):
            raise Refusal("no value has been reported")
        vintages, silent_steps = self.vintages, len(history) - 1 - int(reported[-1])
        return replace(
            self,
            history=history
            if len(reported) == len(history)
            else history.iloc[reported[0] : reported[-1] + 1],
            steps=self.steps + silent_steps,
            reported_steps=max(0, self.reported_steps - silent_steps),
            signals={name: _one_column(signal, location) for name, signal in self.signals.items()},
            vintages=None if vintages is None else vintages[vintages["location"] == location],
        )


def _one_column(wide: pd.DataFrame, location: str) -> pd.DataFrame:
    """Return ``wide.reindex(columns=[location])``, which itself takes ten times as long for each forecast."""
    import numpy as np
    import pandas as pd

    values = np.full((len(wide), 1), np.nan)
    if location in wide.columns:
        values[:, 0] = wide.to_numpy(dtype=float)[:, wide.columns.get_loc(location)]
    return pd.DataFrame(values, wide.index, pd.Index([location], object, name=wide.columns.name), copy=False)


@dataclass(frozen=True)
class Quantiles:
    """Quantiles at ``request.levels``: (steps, levels), or (locations, steps, levels) for all at once.

    ``refused`` gives the reason for each location without a forecast; its values are ignored.
    ``nowcast`` is shaped like ``values``, with a row for each of the history's last dates (any number
    of them) in place of the steps: the quantiles of their final values. A row of NaN keeps the report.
    ``provenance`` goes into the round's run record, such as which stored fit was used.
    ``notes`` has a sentence for each location whose forecast needs a warning, such as that reports were
    set aside. Equal sentences are shown as one warning with a count.
    """

    values: np.ndarray
    refused: Mapping[str, str] = field(default_factory=dict)
    nowcast: np.ndarray | None = field(default=None, kw_only=True)
    provenance: Mapping[str, str] = field(default_factory=dict, kw_only=True)
    notes: Mapping[str, str] = field(default_factory=dict, kw_only=True)


@dataclass(frozen=True)
class Paths:
    """Sample paths: (draws, steps), or (locations, draws, steps) for all at once.

    The core takes quantiles, means and probabilities from all draws, and samples from the first
    ones, so their order must be random. If you give ``quantiles``, they replace those of the draws.
    They, ``refused``, ``nowcast``, ``provenance`` and ``notes`` have the same form as in ``Quantiles``.
    """

    values: np.ndarray
    refused: Mapping[str, str] = field(default_factory=dict)
    quantiles: np.ndarray | None = field(default=None, kw_only=True)
    nowcast: np.ndarray | None = field(default=None, kw_only=True)
    provenance: Mapping[str, str] = field(default_factory=dict, kw_only=True)
    notes: Mapping[str, str] = field(default_factory=dict, kw_only=True)


@dataclass(frozen=True)
class Forecaster(Declaration):
    """Declares ``function(request: ForecastRequest, *, options...) -> Quantiles | Paths``.

    The function raises ``hubcore.Refusal`` for data that it cannot forecast.

    Attributes
    ----------
    per_location
        Called once for each location (use ``request.series``), or else once with all of them.
    vintages
        Ask for ``request.vintages``.
    corrects
        A function from a request for all locations, with vintages, to a corrected ``history``.
        Any forecaster can then run on that history, with ``--correct NAME``.
    reach_days
        How far ahead it can look, if that is beyond the hub's horizons. Peaks need the season's end.
    continues
        For a forecaster that gets so far by another method: a function of a request for all locations
        and the options, which returns ``continuation(location, paths, steps, rng)``. That takes paths
        (draws, ``request.reported_steps + request.steps``) and returns their next steps (draws, steps).
    """

    kind: ClassVar[str] = "forecaster"
    _: KW_ONLY
    per_location: bool = True
    vintages: bool = False
    corrects: Callable[[ForecastRequest], pd.DataFrame] | None = None
    reach_days: int | None = None
    continues: Callable[[ForecastRequest, Mapping[str, Any]], Continuation] | None = None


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
        How many days of reports ``Members.history`` holds, in the present round and in past ones.
    """

    kind: ClassVar[str] = "ensemble"
    _: KW_ONLY
    output_types: tuple[str, ...] = ("quantile",)
    lookback_days: int | Callable[[Mapping[str, Any]], int] = 0
    history_days: int = 0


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
        """Return one column of ``locations``, such as ``population``, or refuse if the hub lacks it."""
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
