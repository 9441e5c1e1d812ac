"""The truth of a derived target: its derivation, applied to the source's final observations."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hubcore.derived.derived_target import DerivedTarget, Span
from hubcore.hub.hub import Hub
from hubcore.numerics import day_numbers
from hubcore.observations.targets import observations_of


@dataclass(frozen=True)
class DerivedTruth:
    """``observed`` is the source's dates × locations as of ``version``."""

    derived: DerivedTarget
    observed: pd.DataFrame
    version: pd.Timestamp

    @classmethod
    def of(cls, hub: Hub, derived: DerivedTarget) -> "DerivedTruth | None":
        series = observations_of(hub, derived.source, versions="latest")
        if series is None or (wide := series.known_by()).empty:
            return None
        return cls(derived, wide, series.versions.index.max())

    def trajectories(
        self, tasks: pd.DataFrame
    ) -> Iterator[tuple[Span, np.ndarray, np.ndarray, np.ndarray, np.ndarray]]:
        """Each span with the rows of its tasks, their labels, its days and what was observed (rows, days)."""
        labels = self.derived.columns.labels(tasks).astype(str).to_numpy(dtype=object)
        columns = self.observed.columns.get_indexer(labels)
        observed_days = pd.Index(day_numbers(self.observed.index).astype(int))
        padded = np.pad(self.observed.to_numpy().T, ((0, 1), (0, 1)), constant_values=np.nan)
        for span, rows in self.derived.spans(tasks):
            if len(days := span.days(observed_days[-1], self.derived.step_days)):
                values = padded[np.ix_(columns[rows], observed_days.get_indexer(days))]
                yield span, rows, labels[rows], days, values

    def values(self, tasks: pd.DataFrame) -> np.ndarray:
        """The result for each task; NaN where there is none."""
        results, last_day = np.full(len(tasks), np.nan), day_numbers(self.observed.index)[-1]
        for span, rows, labels, days, values in self.trajectories(tasks):
            if days[-1] <= last_day:
                results[rows] = self.derived.results(span, days, values, labels)
        return results

    def outcomes(self, tasks: pd.DataFrame, ids: Iterable[Any], *, cumulative: bool) -> np.ndarray:
        """(tasks, ids): 1 at the outcome, or if ``cumulative`` from it on. NaN where there is no truth."""
        results, meant = self.values(tasks)[:, None], self.derived.on_result_scale(ids)
        outcomes = np.where(
            np.isnan(results + meant), np.nan, results <= meant if cumulative else results == meant
        )
        if self.derived.plugin.returns == "date" and not cumulative:  # other seasons' dates are not owed
            for span, rows in self.derived.spans(tasks):
                outcomes[np.ix_(rows, (meant < span.first) | (meant > span.last))] = np.nan
        return outcomes

    def last_dates(self, tasks: pd.DataFrame) -> pd.Series:
        """The last date that each task rests on."""
        days = np.full(len(tasks), np.nan)
        for _, rows, _, its_days, _ in self.trajectories(tasks):
            days[rows] = its_days[-1]
        return pd.Series(pd.to_datetime(days, unit="D"), tasks.index)

    def causes(self, tasks: pd.DataFrame) -> np.ndarray:
        """Why each of these tasks, whose dates have come, has no result."""
        name = self.derived.plugin.name
        causes = np.full(len(tasks), f"{name} is not defined for the task", dtype=object)
        for _, rows, _, _, values in self.trajectories(tasks):
            causes[rows] = np.where(
                np.isnan(values).any(axis=1),
                f"the observations of {self.derived.source.id!r} have a gap",
                f"{name} has no result, as for a tie or for want of a threshold or a population",
            )
        return causes
