"""A hub's derived targets, from the entries of ``derived`` in its settings, and their truth."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from hubcore.derived.derived_target import DerivedTarget, Span, Terms
from hubcore.derived.seasons import Season, day_number, listed_seasons
from hubcore.errors import HubcoreError, ReadFailure, listing, unknown
from hubcore.hub.config.settings import SETTINGS_FILE, DerivedPeriod, DerivedSettings
from hubcore.hub.config.tasks import NUMERIC_TYPES, Target
from hubcore.hub.hub import Hub
from hubcore.numerics import day_numbers
from hubcore.observations.codes import listed_values
from hubcore.observations.signals import LOCATIONS_FILE, read_locations
from hubcore.observations.targets import observations_of
from hubcore.observations.task_columns import TaskColumns
from hubcore.plugin.declaration import resolve_options
from hubcore.plugin.model_kinds import Derivation
from hubcore.plugin.registry import registry
from hubcore.submissions.matrix import as_number

NO_DERIVATION = "none"
_HUGE = 1e15


def derived_targets(hub: Hub) -> dict[str, DerivedTarget]:
    """Return the hub's derived targets by their id."""

    def find() -> dict[str, DerivedTarget]:
        for name in sorted(hub.settings.derived.keys() - hub.config.targets.keys()):
            raise HubcoreError(f"{SETTINGS_FILE}: derived: {unknown('target', name, hub.config.targets)}")
        entries, found = hub.settings.derived, {}
        for name, target in hub.config.targets.items():
            if name in entries and entries[name].derivation != NO_DERIVATION:
                try:
                    found[name] = derived_target(hub, target, entries)
                except ReadFailure:
                    raise
                except HubcoreError as error:
                    raise HubcoreError(f"{SETTINGS_FILE}: derived.{name}: {error}") from error
        return found

    return hub.remember("derived targets", find)


def derived_target(hub: Hub, target: Target, entries: Mapping[str, DerivedSettings]) -> DerivedTarget:
    """Build a derived target from its entry. Another of the ``entries`` may give the season."""
    entry = entries[target.id]
    plugin = registry().get(Derivation, entry.derivation)
    if entry.source is None:
        raise HubcoreError("Name the target that it follows from, as source.")
    source = hub.config.target(entry.source)
    if source == target or (source.id in entries and entries[source.id].derivation != NO_DERIVATION):
        raise HubcoreError(f"Its source {source.id!r} is derived itself. Name an observed target.")
    siblings = [
        hub.config.target(name)
        for name, other in entries.items()
        if other.source and hub.config.target(other.source) == source
    ]
    seasons = next(filter(None, (listed_seasons(hub, dated) for dated in (target, *siblings))), [])
    step_days = hub.step_days(source)
    columns = TaskColumns.of(hub, target)
    derived = DerivedTarget(
        target,
        source,
        plugin,
        [_terms(hub, plugin, entry, period, seasons) for period in (*entry.periods, DerivedPeriod())],
        replace(columns, step_days=columns.step_days or step_days),
        step_days,
        _categories(hub, target, entry) if plugin.returns == "category" else (),
    )
    derived = replace(derived, from_horizon=_first_horizon(hub, derived, entry))
    _check(hub, derived)
    return derived


def listed_categories(hub: Hub, target: Target) -> list[str]:
    """Return the ids of a target's pmf, or else of its cdf."""
    output_types = hub.config.output_types(target)
    listed = output_types.get("pmf") or output_types.get("cdf")
    return [] if listed is None else [label for label in listed.ids.all if label is not None]


def listed_horizons(hub: Hub, target: Target) -> list[int]:
    numbers = set(map(as_number, listed_values(hub, hub.roles.horizon, target)))
    return sorted(int(number) for number in numbers if np.isfinite(number))


def _terms(
    hub: Hub, plugin: Derivation, entry: DerivedSettings, period: DerivedPeriod, seasons: Sequence[Season]
) -> Terms:
    season, file = period.season or entry.season, period.locations or entry.locations
    if file and not hub.path(file).is_file():
        raise HubcoreError(f"The hub has no file {file}. Correct locations.")
    locations = read_locations(hub, file or LOCATIONS_FILE).select_dtypes("number").astype(float)
    return Terms(
        day_number(period.start),
        day_number(period.end),
        resolve_options(plugin, entry.options | period.options),
        [(day_number(season[0]), day_number(season[1]))] if season else seasons,
        locations,
    )


def _categories(hub: Hub, target: Target, entry: DerivedSettings) -> list[str]:
    listed = listed_categories(hub, target)
    if entry.categories and sorted(entry.categories) != sorted(listed):
        raise HubcoreError(f"categories must put the hub's own in order: {listing(listed)}.")
    return entry.categories or listed


def _first_horizon(hub: Hub, derived: DerivedTarget, entry: DerivedSettings) -> int | None:
    if not derived.ends_on_target_date:
        return None
    if entry.from_horizon is not None:
        return entry.from_horizon
    if derived.plugin.span == "change":
        return -1
    has_season = entry.season or any(period.season for period in entry.periods)
    return None if has_season else min(listed_horizons(hub, derived.target), default=None)


def _check(hub: Hub, derived: DerivedTarget) -> None:
    plugin, offered = derived.plugin, hub.config.output_types(derived.target)
    if not any(map(derived.gives, offered.values())):
        raise HubcoreError(
            f"{plugin.name} gives a {plugin.returns}, which does not fit the hub's {listing(offered)}. "
            "Choose another derivation."
        )
    if plugin.span == "season" and derived.from_horizon is None and not derived.terms[-1].seasons:
        raise HubcoreError("No target's ids tell the season. Add season: [FIRST DATE, LAST DATE].")
    if derived.ends_on_target_date and derived.columns.step_days != derived.step_days:
        raise HubcoreError(f"It has another time unit than its source, {derived.source.id!r}.")
    if plugin.returns == "category" and "thresholds" in derived.terms[-1].options:
        for period in range(len(derived.terms)):
            _check_thresholds(derived, period, listed_horizons(hub, derived.target) or [0])


def _check_thresholds(derived: DerivedTarget, period: int, horizons: Sequence[int]) -> None:
    """Refuse too few thresholds, which would silently give every result the wrong label."""
    labels = derived.terms[period].locations.index[:1].tolist() or [""]
    for horizon in horizons:
        span = Span(0, derived.step_days, horizon, period)
        steepest = np.array([[0, _HUGE], [_HUGE, 0]])
        highest = derived.results(span, span.days(0, derived.step_days), steepest, labels).max()
        if highest + 1 < len(derived.categories):
            raise HubcoreError(
                f"Its thresholds make {highest + 1:.0f} categories, not the hub's {len(derived.categories)}."
            )


@dataclass(frozen=True)
class DerivedTruth:
    """The truth of a derived target. ``observed`` is its source's dates × locations as of ``version``."""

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
        """Yield each span with its tasks' rows and labels, its days, and what was observed (rows, days)."""
        labels = self.derived.columns.labels(tasks).astype(str).to_numpy(dtype=object)
        columns = self.observed.columns.get_indexer(labels)
        observed_days = pd.Index(day_numbers(self.observed.index).astype(int))
        padded = np.pad(self.observed.to_numpy().T, ((0, 1), (0, 1)), constant_values=np.nan)
        for span, rows in self.derived.spans(tasks):
            if len(days := span.days(observed_days[-1], self.derived.step_days)):
                values = padded[np.ix_(columns[rows], observed_days.get_indexer(days))]
                yield span, rows, labels[rows], days, values

    def values(self, tasks: pd.DataFrame) -> np.ndarray:
        """Return the result for each task; NaN where there is none."""
        results, last_day = np.full(len(tasks), np.nan), day_numbers(self.observed.index)[-1]
        for span, rows, labels, days, values in self.trajectories(tasks):
            if days[-1] <= last_day:
                results[rows] = self.derived.results(span, days, values, labels)
        return results

    def outcomes(self, tasks: pd.DataFrame, ids: Iterable[Any], *, cumulative: bool) -> np.ndarray:
        """Return (tasks, ids) with 1 at the outcome, or from it on if ``cumulative``; NaN without truth."""
        results, meant = self.values(tasks)[:, None], self.derived.on_result_scale(ids)
        outcomes = np.where(
            np.isnan(results + meant), np.nan, results <= meant if cumulative else results == meant
        )
        if self.derived.plugin.returns == "date" and not cumulative:  # other seasons' dates are not owed
            for span, rows in self.derived.spans(tasks):
                outcomes[np.ix_(rows, (meant < span.first) | (meant > span.last))] = np.nan
        return outcomes

    def oracle_values(self, rows: pd.DataFrame, output_type: str) -> np.ndarray:
        """Return the value that each row of an oracle output should have; NaN where there is no truth."""
        if output_type in NUMERIC_TYPES:
            return self.values(rows)
        codes, ids = pd.factorize(rows["output_type_id"], use_na_sentinel=False)
        return self.outcomes(rows, list(ids), cumulative=output_type == "cdf")[np.arange(len(rows)), codes]

    def last_dates(self, tasks: pd.DataFrame) -> pd.Series:
        """Return the last date that each task rests on."""
        days = np.full(len(tasks), np.nan)
        for _, rows, _, its_days, _ in self.trajectories(tasks):
            days[rows] = its_days[-1]
        return pd.Series(pd.to_datetime(days, unit="D"), tasks.index)

    def causes(self, tasks: pd.DataFrame) -> np.ndarray:
        """Say why each of these tasks, whose dates have come, has no result."""
        name = self.derived.plugin.name
        causes = np.full(len(tasks), f"{name} is not defined for the task", dtype=object)
        for _, rows, _, _, values in self.trajectories(tasks):
            causes[rows] = np.where(
                np.isnan(values).any(axis=1),
                f"the observations of {self.derived.source.id!r} have a gap",
                f"{name} has no result, because of a tie or a missing threshold or population",
            )
        return causes
