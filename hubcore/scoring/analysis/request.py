"""The ``AnalysisRequest`` that reads a hub."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from hubcore.errors import HubcoreError, listing, unknown
from hubcore.hub.config.settings import SETTINGS_FILE
from hubcore.hub.config.tasks import OUTPUT_TYPES, OutputType, Target
from hubcore.hub.hub import Hub
from hubcore.hub.where import Condition, matches, nothing_matches, typed
from hubcore.observations.signals import per_location, read_locations
from hubcore.observations.target_data import available_series
from hubcore.observations.task_columns import TaskColumns
from hubcore.scoring.analysis.geography import read_geojson, signal_by_location
from hubcore.scoring.metrics import truth_for
from hubcore.submissions.batches import choose_files, matrix_of, read_rows
from hubcore.submissions.matrix import ForecastMatrix, as_number, id_values, target_mask
from hubcore.tables.keys import group_codes, stack_rows

# Where a point forecast comes from, in order of preference.
POINT_TYPES = ("quantile", "median", "mean", "sample")
KEYS = ["model_id", "reference_date", "location", "horizon", "target_end_date"]


class HubRequest:
    """One target of a hub. Forecasts are read a batch of files at a time, keeping only what is asked for."""

    def __init__(
        self,
        hub: Hub,
        target: Target,
        conditions: Sequence[Condition],
        signals: Sequence[str],
        rng: np.random.Generator,
    ) -> None:
        if not target.is_step_ahead:
            raise HubcoreError(
                f"The target {target.id!r} has no horizons, which an analysis needs. Choose another --target."
            )
        self.target, self.step_days, self.rng = target.id, hub.step_days(target), rng
        self._hub, self._target, self._conditions, self._signal_names = (
            hub,
            target,
            tuple(conditions),
            signals,
        )
        self._columns, self._output_types = TaskColumns.of(hub, target), hub.config.output_types(target)
        self._read_forecasts = False

    @cached_property
    def signals(self) -> dict[str, pd.DataFrame]:
        return {name: signal_by_location(self._hub, name, self._labels()) for name in self._signal_names}

    def truth(self) -> pd.DataFrame:
        series = available_series(self._hub, self._target)
        if series is None:
            raise HubcoreError(
                f"target-data/time-series has no observations of {self.target!r}. "
                "Add them with `hubcore import`."
            )
        wide, types = series.known_by(), self._hub.config.task_id_types
        parts = [label.split("/", len(self._columns.series) - 1) for label in wide.columns]
        ids = {
            name: [typed(part[at], types[name]) for part in parts]
            for at, name in enumerate(self._columns.series)
        }
        dates = pd.DataFrame({self._hub.roles.target_end_date: wide.index})
        wide = wide.loc[
            matches(self._conditions, dates), matches(self._conditions, pd.DataFrame(ids, wide.columns))
        ]
        if wide.empty:
            raise nothing_matches(self._conditions, "observation")
        return wide

    def points(self) -> pd.DataFrame:
        self._read_forecasts = True
        # A report runs several analyses on the same forecasts.
        key = ("points", self.target, self._conditions, *choose_files(self._hub, self._conditions))
        return self._hub.remember(key, self._read_points).copy(deep=False)

    def forecasts(self, output_type: str = "quantile") -> pd.DataFrame:
        if output_type not in OUTPUT_TYPES:
            raise unknown("output type", output_type, OUTPUT_TYPES)
        parts = []
        for rows in self._rows() if output_type in self._output_types else ():
            of_type = rows[rows["output_type"] == output_type]
            parts.append(
                self._keys(of_type).assign(output_type_id=of_type["output_type_id"], value=of_type["value"])
            )
        if not parts:
            return pd.DataFrame(columns=[*KEYS, "output_type_id", "value"])
        table = stack_rows(parts)
        if output_type in ("quantile", "cdf"):
            ids = table["output_type_id"].cat.remove_unused_categories().array
            table["output_type_id"] = np.append(id_values(ids.categories), np.nan)[ids.codes]
        return table

    def locations(self) -> pd.DataFrame:
        return self._by_series(read_locations(self._hub))

    def per_location(self, name: str) -> pd.Series:
        return self._by_series(per_location(self._hub, name))

    def geojson(self) -> dict[str, Any] | None:
        return read_geojson(self._hub, self._labels())

    def unused_conditions(self) -> list[str]:
        """The filters that had nothing to act on."""
        of_truth = (*self._columns.series, self._hub.roles.target_end_date)
        return [c.text for c in self._conditions if not self._read_forecasts and c.column not in of_truth]

    def _labels(self) -> list[str]:
        series = available_series(self._hub, self._target)
        return list(self.points()["location"].unique() if series is None else series.locations)

    def _by_series(self, facts: Any) -> Any:
        """Where a location has several series, such as age groups, each gets the location's row."""
        if len(self._columns.series) < 2 or facts.index.isin(self._labels()).any():
            return facts.copy()
        labels = pd.Index(self._labels(), name="location")
        return facts.reindex(labels.str.split("/").str[0]).set_axis(labels)

    def _rows(self) -> Iterator[pd.DataFrame]:
        self._read_forecasts = True
        for rows in read_rows(self._hub, choose_files(self._hub, self._conditions)):
            keep = target_mask(rows, self._target) & matches(self._conditions, rows)
            yield rows if keep.all() else rows[keep]

    def _keys(self, tasks: pd.DataFrame) -> pd.DataFrame:
        standard = self._columns.standard(tasks)
        if missing := [name for name in KEYS if name != "location" and name not in standard]:
            raise HubcoreError(
                f"An analysis needs to know which task id is the {missing[0]}. "
                f"Name it under columns in {SETTINGS_FILE}."
            )
        return standard.assign(location=self._columns.labels(tasks).astype("category"))[KEYS]

    def _read_points(self) -> pd.DataFrame:
        point_types = [self._output_types[name] for name in POINT_TYPES if name in self._output_types]
        parts, submitting = [], set()
        for rows in self._rows():
            submitting.update(rows["model_id"].unique())
            if found := [
                part for point_type in point_types if len(part := self._points_of(rows, point_type))
            ]:
                both = stack_rows(found)
                parts.append(both.iloc[group_codes(both, KEYS)[1]] if len(found) > 1 else both)
        if not parts:
            what = f"median, mean or sample forecast of {self.target!r}"
            raise (
                nothing_matches(self._conditions, what)
                if self._conditions
                else HubcoreError(f"The hub has no {what}. Choose another --target.")
            )
        points = stack_rows(parts)
        if without := sorted(submitting - set(points["model_id"].unique())):
            self._hub.warn_once(f"Left out {listing(without)}: no median, mean or sample forecast.")
        return points

    def _points_of(self, rows: pd.DataFrame, point_type: OutputType) -> pd.DataFrame:
        is_point = rows["output_type"] == point_type.name
        if point_type.name == "quantile":
            ids = rows["output_type_id"].array
            is_point &= np.array([*(as_number(label) == 0.5 for label in ids.categories), False])[ids.codes]
        if not is_point.any():
            return pd.DataFrame()
        matrix = matrix_of(self._hub, rows[is_point], self._target, point_type)
        keys = self._keys(matrix.keys)
        self._refuse_repeats(matrix, keys)
        single = matrix.values.shape[1] == 1
        return keys.assign(
            predicted=matrix.values[:, 0] if single else np.nanmedian(matrix.values, axis=1),
            observed=truth_for(self._hub, self._target, point_type.name).values(matrix.keys),
        ).dropna(subset=KEYS)

    def _refuse_repeats(self, matrix: ForecastMatrix, keys: pd.DataFrame) -> None:
        groups, first = group_codes(keys, KEYS)
        if len(first) < len(keys):
            repeated = matrix.keys[groups == np.bincount(groups).argmax()].drop(columns="file")
            names = [name for name in repeated if repeated[name].nunique(dropna=False) > 1] or ["round"]
            raise HubcoreError(
                f"{repeated['model_id'].iloc[0]} has several forecasts for one date and location, "
                "which differ in "
                f"{listing(names)}. Pick one, as in --where {names[0]}=VALUE."
            )
