"""What forecasts are scored against: the oracle output, else the time series, else a derived value."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from hubcore.derived.targets import DerivedTruth, derived_targets
from hubcore.errors import HubcoreError, ReadFailure
from hubcore.hub.config.settings import SETTINGS_FILE
from hubcore.hub.config.tasks import NUMERIC_TYPES, Target
from hubcore.hub.hub import Hub
from hubcore.hub.inferred import despite_questions
from hubcore.observations.oracle import END_DATE, oracle_dates, oracle_of
from hubcore.observations.targets import observations_of, series_rounds
from hubcore.observations.task_columns import (
    Rule,
    TaskColumns,
    categories_by_round,
    is_left_out,
    left_out_rules,
    share_column,
)
from hubcore.observations.vintages import Vintages, look_up
from hubcore.submissions.grid import task_grid
from hubcore.submissions.matrix import ForecastMatrix, as_number, canonical_id, target_mask
from hubcore.tables.keys import group_codes, match_rows, without_categoricals
from hubcore.tables.types import cell_text

_ID = "output_type_id"


@dataclass(frozen=True)
class Truth:
    """The truth for one target and output type. It is small, so that it can go to a worker.

    Attributes
    ----------
    series
        Dates × locations: for each value of ``round_column``, or else for None.
    last_date, settled_until
        The last date that has been observed, and the last whose truth has had time to settle.
    derived
        Takes the place of ``series`` for a derived target. ``is_cdf`` says that its outcomes cumulate.
    """

    columns: TaskColumns
    oracle: pd.DataFrame | None
    series: Mapping[str | None, pd.DataFrame] = field(default_factory=dict)
    round_column: str | None = None
    left_out: Sequence[Rule] = ()
    last_date: pd.Timestamp | None = None
    settled_until: pd.Timestamp | None = None
    derived: DerivedTruth | None = None
    is_cdf: bool = False

    @classmethod
    def of(cls, hub: Hub, target: Target, output_type: str) -> "Truth":
        """Read the truth that the hub states, without deriving any."""
        oracle = oracle_of(hub, target, output_type)
        if hub.at and oracle is not None:
            oracle = _without_unreported_dates(hub, target, oracle)
        versions = [] if oracle is None or "as_of" not in oracle else [oracle.pop("as_of").max()]
        truth = cls(TaskColumns.of(hub, target), oracle, left_out=left_out_rules(hub, "scores"))
        if output_type != "pmf" and target.is_step_ahead and not _is_stated_derived(hub, target):
            round_column, vintages = _series_beyond_oracle(hub, target, truth)
            versions += [series.versions.index.max() for series in vintages.values()]
            frames = {key: wide for key, series in vintages.items() if len(wide := series.known_by())}
            truth = replace(truth, series=frames, round_column=round_column)
        dates = [wide.index[-1] for wide in truth.series.values()]
        stated = None if oracle is None else oracle_dates(hub, oracle.dropna(subset="oracle_value"))
        last = max(filter(pd.notna, dates if stated is None else [*dates, stated.max()]), default=None)
        return replace(truth, last_date=last, settled_until=_settled_until(hub, versions))

    def with_derived(self, hub: Hub, target: Target, output_type: str) -> "Truth":
        """Return a copy that derives the truth of tasks that the oracle lacks, if the target is derived."""
        if self.series or (derived := _derived_truth(hub, target, output_type, self.oracle)) is None:
            return self
        last = max(filter(None, [self.last_date, derived.observed.index[-1]]))
        until = _settled_until(hub, [derived.version]) if self.oracle is None else self.settled_until
        is_cdf = output_type == "cdf"
        return replace(self, derived=derived, is_cdf=is_cdf, last_date=last, settled_until=until)

    @property
    def exists(self) -> bool:
        return self.oracle is not None or bool(self.series) or self.derived is not None

    def values(self, tasks: pd.DataFrame) -> np.ndarray:
        """Return the observed value of each task; NaN where there is none."""
        covered, stated = self._from_oracle(tasks)
        observed = np.where(covered, stated, self._from_series(tasks))
        return np.where(self._is_held_back(tasks), np.nan, observed)

    def outcomes(self, tasks: pd.DataFrame, ids: np.ndarray) -> np.ndarray:
        """Return (tasks, ids): 1 at a pmf's outcome, or from a cdf's outcome on; NaN without truth."""
        labels = np.tile(np.arange(len(ids)), len(tasks))
        cells = tasks.iloc[np.repeat(np.arange(len(tasks)), len(ids))]
        cells = cells.assign(**{_ID: pd.Categorical.from_codes(labels, list(map(canonical_id, ids)))})
        covered, stated = (array.reshape(len(tasks), len(ids)) for array in self._from_oracle(cells))
        if self.derived:
            derived = self.derived.outcomes(tasks, ids, cumulative=self.is_cdf)
        else:
            thresholds = np.array([as_number(label) for label in ids])
            observed = self._from_series(tasks)[:, None]
            derived = np.where(np.isnan(thresholds + observed), np.nan, thresholds >= observed)
        outcomes = np.where(covered.any(axis=1, keepdims=True), stated, derived)
        return np.where(self._is_held_back(tasks)[:, None], np.nan, outcomes)

    def causes(self, tasks: pd.DataFrame) -> np.ndarray:
        """Return why each of these tasks has no truth; an empty text where its date has not come."""
        dates = self._last_dates(tasks)
        dates = pd.Series(pd.NaT, tasks.index, "datetime64[ns]") if dates is None else dates
        found = {"": (dates > (self.last_date or pd.Timestamp.max)).to_numpy()}  # the first that holds counts
        for rule in self.left_out:
            cause = f"{SETTINGS_FILE} leaves the task out{f' ({rule[1]})' if rule[1] else ''}"
            found[cause] = found.get(cause, False) | is_left_out([rule], tasks)
        found["the truth has not had time to settle"] = self._is_unsettled(tasks)
        found["the oracle output is blank"] = self.oracle_covers(tasks)
        if wide := [frame for frame in self.series.values() if len(frame) > 1]:
            first, second = wide[0].index[:2]
            if second - first == pd.Timedelta(weeks=1):
                for day in set(dates.dropna().drop_duplicates().dt.day_name()) - {first.day_name()}:
                    cause = f"the forecast's week ends on a {day} and the observed weeks on a {first:%A}"
                    found[cause] = (dates.dt.day_name() == day).to_numpy()
            observed = self.columns.labels(tasks).astype(str).isin([n for frame in wide for n in frame])
            found[f"target-data lacks the {' and '.join(self.columns.series)}"] = ~observed.to_numpy()
        otherwise = self.derived.causes(tasks) if self.derived else "target-data has no value for the task"
        return np.select(list(found.values()), list(found), otherwise)

    def oracle_covers(self, tasks: pd.DataFrame) -> np.ndarray:
        """Return which tasks have a row in the oracle output, even a blank one."""
        return self._oracle_rows(tasks) >= 0

    def _last_dates(self, tasks: pd.DataFrame) -> pd.Series | None:
        return self.derived.last_dates(tasks) if self.derived else self.columns.end_dates(tasks)

    def _is_held_back(self, tasks: pd.DataFrame) -> np.ndarray:
        return is_left_out(self.left_out, tasks) | self._is_unsettled(tasks)

    def _is_unsettled(self, tasks: pd.DataFrame) -> np.ndarray:
        dates = None if self.settled_until is None else self._last_dates(tasks)
        return np.zeros(len(tasks), dtype=bool) if dates is None else (dates > self.settled_until).to_numpy()

    def _oracle_rows(self, tasks: pd.DataFrame) -> np.ndarray:
        if self.oracle is None:
            return np.full(len(tasks), -1)
        if END_DATE in self.oracle:
            tasks = tasks.assign(**{END_DATE: self.columns.end_dates(tasks)})
        keys = [name for name in self.oracle if name != "oracle_value" and name in tasks]
        return match_rows(tasks, self.oracle, keys)

    def _from_oracle(self, tasks: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """Return which tasks the oracle output covers, and their values."""
        if self.oracle is None or (_ID in self.oracle) != (_ID in tasks):
            return np.zeros(len(tasks), dtype=bool), np.full(len(tasks), np.nan)
        rows = self._oracle_rows(tasks)
        return rows >= 0, np.append(self.oracle["oracle_value"].to_numpy(), np.nan)[rows]

    def _from_series(self, tasks: pd.DataFrame) -> np.ndarray:
        if self.derived:
            return self.derived.values(tasks)
        observed = np.full(len(tasks), np.nan)
        if not self.series or (dates := self.columns.end_dates(tasks)) is None:
            return observed
        labels = self.columns.labels(tasks)
        if self.round_column is None:
            return look_up(self.series[None], dates, labels)
        for round_id, rows in tasks.groupby(self.round_column, observed=True).indices.items():
            if (wide := self.series.get(cell_text(round_id) or "")) is not None:
                observed[rows] = look_up(wide, dates.iloc[rows], labels.iloc[rows])
        return observed


@dataclass(frozen=True)
class ShareTruth:
    """The truth of a compositional target: each observed count divided by the total of its set.

    A set is the tasks that differ only in ``across``. ``categories`` lists each round's values of it.
    """

    counts: Truth
    across: str
    categories: pd.DataFrame

    @property
    def exists(self) -> bool:
        return self.counts.exists

    @property
    def columns(self) -> TaskColumns:
        return self.counts.columns

    def values(self, tasks: pd.DataFrame) -> np.ndarray:
        """Return the observed share of each task; NaN where nothing was counted."""
        totals = self.totals(tasks)[0]
        return self.counts.values(tasks) / np.where(totals > 0, totals, np.nan)

    def outcomes(self, tasks: pd.DataFrame, ids: np.ndarray) -> np.ndarray:
        """Return (tasks, ids) for a cdf of shares: 1 from the observed share on."""
        shares, thresholds = self.values(tasks)[:, None], pd.to_numeric(ids, errors="coerce").astype(float)
        return np.where(np.isnan(shares + thresholds), np.nan, thresholds >= shares)

    def causes(self, tasks: pd.DataFrame) -> np.ndarray:
        return self.counts.causes(tasks)

    def totals(self, tasks: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """Return for each task its set's total count (NaN if any is unknown) and number of categories.

        The total is over all categories of the round, whichever of them ``tasks`` holds.
        """
        names = [name for name in tasks if name not in ("model_id", "file", self.across)]
        set_of_task, first = group_codes(tasks, names)
        sets = without_categoricals(tasks[names].iloc[first]).rename_axis("_set").reset_index()
        round_column = [name for name in self.categories if name in names]
        if round_column:
            cells = sets.merge(self.categories.astype(sets[round_column].dtypes), on=round_column)
        else:
            cells = sets.merge(self.categories[[self.across]].drop_duplicates(), how="cross")
        sizes = np.bincount(cells["_set"], minlength=len(sets))
        totals = np.bincount(cells["_set"], self.counts.values(cells), len(sets))
        return np.where(sizes > 0, totals, np.nan)[set_of_task], sizes[set_of_task]


class MatchedTruth:
    """The truth of each forecast of a matrix, looked up once for each task however many models have it."""

    def __init__(self, truth: Truth | ShareTruth, matrix: ForecastMatrix) -> None:
        rules = (truth if isinstance(truth, Truth) else truth.counts).left_out
        named = {condition.column for conditions, _ in rules for condition in conditions}
        columns = [name for name in matrix.keys if name not in {"model_id", "file"} - named]
        self._task_of, first = group_codes(matrix.keys, columns)
        self._tasks = matrix.keys.iloc[first].reset_index(drop=True)
        self._truth, self._ids = truth, matrix.ids

    @classmethod
    def of(cls, truth: Truth | ShareTruth, matrix: ForecastMatrix) -> "MatchedTruth":
        """Return the matrix's matched truth, which the leaderboards and charts of a report share."""
        if (key := ("truth", id(truth))) not in matrix.found:
            matrix.found[key] = cls(truth, matrix)
        return matrix.found[key]

    @cached_property
    def values(self) -> np.ndarray:
        return self._truth.values(self._tasks)[self._task_of]

    @cached_property
    def outcomes(self) -> np.ndarray:
        return self._truth.outcomes(self._tasks, self._ids)[self._task_of]

    def causes(self, unobserved: np.ndarray) -> np.ndarray:
        """Return why each forecast that the mask picks has no truth."""
        return self._causes[self._task_of[unobserved]] if unobserved.any() else np.zeros(0, dtype=str)

    @cached_property
    def _causes(self) -> np.ndarray:
        return self._truth.causes(self._tasks).astype(object)


def truth_for(hub: Hub, target: Target, output_type: str, *, derive: bool = True) -> Truth | ShareTruth:
    """Return the truth of a target and output type. Without ``derive``, only what the hub states."""

    def find() -> Truth | ShareTruth:
        across = None if output_type == "pmf" else share_column(hub, target)
        if across is None:
            return Truth.of(hub, target, output_type)
        counts = Truth.of(hub, target, "mean" if output_type == "cdf" else output_type)
        return ShareTruth(counts, across, categories_by_round(hub, target, across))

    key = ("truth", target.id, output_type)
    stated = hub.remember(key, find)
    if not derive or isinstance(stated, ShareTruth):
        return stated
    return hub.remember((*key, "derived"), lambda: stated.with_derived(hub, target, output_type))


def with_truth(hub: Hub, offered: Sequence[tuple[str, Target]]) -> list[tuple[str, Target]]:
    """Keep the output types and targets whose truth the hub states, or else those with derived truth."""
    stated = despite_questions(lambda pair: truth_for(hub, pair[1], pair[0], derive=False).exists, offered)
    return stated or despite_questions(lambda pair: truth_for(hub, pair[1], pair[0]).exists, offered)


def scorable_targets(hub: Hub, output_type: str) -> list[Target]:
    """Return the targets with this output type and some truth; derived ones only if no other has any."""
    offered = [t for t in hub.config.targets.values() if output_type in hub.config.output_types(t)]
    return [target for _, target in with_truth(hub, [(output_type, target) for target in offered])]


def _without_unreported_dates(hub: Hub, target: Target, oracle: pd.DataFrame) -> pd.DataFrame:
    """Drop the oracle's rows for dates that the time series had not reached by ``--at``."""
    if (dates := oracle_dates(hub, oracle)) is None or not target.is_step_ahead:
        return oracle
    series = observations_of(hub, target, versions="latest")
    if series is None or (reported := series.known_by().index).empty:
        return oracle
    return oracle[~((dates > reported[-1]) & (dates <= series.dates[-1]))].copy()


def _settled_until(hub: Hub, versions: Sequence[pd.Timestamp]) -> pd.Timestamp | None:
    """Return the last date that is at least ``truth.settle_days`` older than the data."""
    today, days = pd.Timestamp(hub.today), hub.settings.truth.settle_days
    return min(today, next(filter(pd.notna, versions), today)) - pd.Timedelta(days=days) if days else None


def _is_stated_derived(hub: Hub, target: Target) -> bool:
    return target.id in hub.stated.derived and target.id in derived_targets(hub)


def _derived_truth(
    hub: Hub, target: Target, output_type: str, oracle: pd.DataFrame | None
) -> DerivedTruth | None:
    is_observed = oracle is not None and output_type in NUMERIC_TYPES and target.is_step_ahead
    if is_observed and not _is_stated_derived(hub, target):
        return None
    if oracle is None:
        hub.require("derived", target.id)
    derived, offered = derived_targets(hub).get(target.id), hub.config.output_types(target).get(output_type)
    return DerivedTruth.of(hub, derived) if derived and offered and derived.gives(offered) else None


def oracle_is_complete(hub: Hub, target: Target, output_type: str) -> bool:
    """Tell whether the oracle output has every task whose date has come, so that no time series is needed."""
    return _covers_all(hub, target, Truth(TaskColumns.of(hub, target), oracle_of(hub, target, output_type)))


def _covers_all(hub: Hub, target: Target, truth: Truth) -> bool:
    return truth.oracle is not None and all(_is_covered(hub, target, truth, one.id) for one in hub.rounds)


def _series_beyond_oracle(
    hub: Hub, target: Target, truth: Truth
) -> tuple[str | None, dict[str | None, Vintages]]:
    """Return the time series for tasks without an oracle row, and its round column if it has one."""
    if _covers_all(hub, target, truth):
        return None, {}
    try:
        column, rounds = series_rounds(hub, target) or (None, [])
        wanted = [key for key in rounds if not _is_covered(hub, target, truth, key)] if column else [None]
        found = {key: observations_of(hub, target, key, versions="latest") for key in wanted}
        return column, {key: series for key, series in found.items() if series}
    except HubcoreError as error:
        if truth.oracle is None or isinstance(error, ReadFailure):
            raise
        hub.warn_once(f"Only the oracle output gives the truth, as the time series is unusable. {error}")
        return None, {}


def _is_covered(hub: Hub, target: Target, truth: Truth, round_id: str) -> bool:
    """Tell whether the oracle has a row for each of a round's tasks whose date has come."""
    if truth.oracle is None or round_id not in hub.rounds:
        return False
    round_ = hub.rounds[round_id]
    for task in (task for task in round_.spec.model_tasks if task.has(target)):
        try:
            tasks = task_grid(hub, round_, task, truth.columns, ())
        except ReadFailure:
            raise
        except HubcoreError:  # too many tasks to list, so the time series is read as well
            return False
        tasks = tasks[target_mask(tasks, target)]
        dates = truth.columns.end_dates(tasks, round_.reference)
        if dates is not None and not truth.oracle_covers(tasks[dates <= pd.Timestamp(hub.today)]).all():
            return False
    return True
