"""``hubcore.analyze``: hand a hub's forecasts and truth to an analysis plugin."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from hubcore.errors import HubcoreError, ReadFailure, listing, unknown
from hubcore.forecasting.spec import prepare_options
from hubcore.hub.config.settings import SETTINGS_FILE, AnalysisSettings
from hubcore.hub.config.tasks import OUTPUT_TYPES, OutputType, Target
from hubcore.hub.hub import Hub, HubLike, open_hub
from hubcore.hub.where import Condition, Where, as_list, matches, nothing_matches, parse_where, typed
from hubcore.observations.signals import per_location, read_locations, read_signal, signal_names
from hubcore.observations.targets import observations_of
from hubcore.observations.task_columns import TaskColumns
from hubcore.plugin.evaluation_kinds import Analysis, AnalysisResult
from hubcore.plugin.invoke import random_stream
from hubcore.plugin.registry import PluginLike, find_plugin, registry
from hubcore.scoring.truth import scorable_targets, truth_for
from hubcore.submissions.batches import choose_files, matrix_of, read_rows
from hubcore.submissions.matrix import ForecastMatrix, as_number, id_values, target_mask
from hubcore.tables.documents import parse_json
from hubcore.tables.keys import group_codes, stack_rows

# Where a point forecast comes from, in order of preference.
POINT_TYPES = ("quantile", "median", "mean", "sample")

KEYS = ["model_id", "reference_date", "location", "horizon", "target_end_date"]


def analyze(
    hub: HubLike,
    name: PluginLike,
    *,
    options: Mapping[str, Any] | None = None,
    target: str | None = None,
    where: Where = None,
    seed: int = 0,
) -> AnalysisResult:
    """Run an analysis on a hub's forecasts and truth. Nothing is written.

    Parameters
    ----------
    name
        An analysis (its name, declaration or function), or an entry of ``analyses`` in ``hubcore.yml``.
    options, target
        These override the entry's. The target may be left out if only one has truth.
    where
        Filters on task ids or ``model_id``, which apply together with the entry's.
    seed
        The same seed gives the same result.

    Returns
    -------
    AnalysisResult
        Tables by name, the main one first; figures; and notes on what was left out.
    """
    hub = open_hub(hub)
    entry = _entry(hub, name) if isinstance(name, str) else AnalysisSettings()
    plugin = find_plugin(Analysis, entry.plugin or name)
    resolved, signals = prepare_options(hub, plugin, entry.options, options)
    conditions = parse_where([*entry.where, *as_list(where)], hub.config.task_id_types)
    chosen = _choose_target(hub, target or entry.target)
    request = HubRequest(hub, chosen, conditions, signals, random_stream(seed, plugin.name))
    result = plugin.function(request, **resolved)
    tables = result.tables if isinstance(result, AnalysisResult) else None
    frames = tables.values() if isinstance(tables, Mapping) else ()
    if not frames or not all(isinstance(frame, pd.DataFrame) for frame in frames):
        raise HubcoreError(
            f"The analysis {plugin.name} must return a hubcore.AnalysisResult with one or more DataFrames. "
            f"`hubcore plugins check {plugin.name}` says more."
        )
    if unused := request.unused_conditions():
        hub.warn_once(f"{plugin.name} reads no forecasts, so these filters do nothing: {listing(unused)}.")
    return result


def _entry(hub: Hub, name: str) -> AnalysisSettings:
    """Return the entry of ``hubcore.yml`` that has this name, or an empty one for a plugin's name."""
    installed = [plugin.name for plugin in registry().all(Analysis)]
    if name not in (*hub.settings.analyses, *installed, *registry().broken):
        raise unknown("analysis", name, [*hub.settings.analyses, *installed])
    return hub.settings.analyses.get(name, AnalysisSettings())


def _choose_target(hub: Hub, name: str | None) -> Target:
    if name is not None:
        return hub.config.target(name)
    known = {
        t.id: t for type_name in POINT_TYPES for t in scorable_targets(hub, type_name) if t.is_step_ahead
    }
    if not known:
        raise HubcoreError(
            "target-data has no truth for a numeric step-ahead target, which an analysis needs. "
            "Add a time series with `hubcore import`."
        )
    if len(known) == 1:
        return known.popitem()[1]
    if hub.settings.score.target:
        return hub.config.target(hub.settings.score.target)
    raise HubcoreError(f"The hub has several targets. Pick one with --target: {listing(known)}.")


class HubRequest:
    """The ``AnalysisRequest`` for one target of a hub. It reads forecasts a batch of files at a time."""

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
        self._hub, self._target = hub, target
        self._conditions, self._signal_names = tuple(conditions), signals
        self._columns, self._output_types = TaskColumns.of(hub, target), hub.config.output_types(target)
        self._read_forecasts = False

    @cached_property
    def signals(self) -> dict[str, pd.DataFrame]:
        return {name: _signal_by_location(self._hub, name, self._labels()) for name in self._signal_names}

    def truth(self) -> pd.DataFrame:
        series = observations_of(self._hub, self._target, versions="available")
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
        return _read_geojson(self._hub, self._labels())

    def unused_conditions(self) -> list[str]:
        """Return the filters that had nothing to act on, as the analysis read no forecasts."""
        of_truth = (*self._columns.series, self._hub.roles.target_end_date)
        return [c.text for c in self._conditions if not self._read_forecasts and c.column not in of_truth]

    def _labels(self) -> list[str]:
        """Return the name of each series: its location, and any further task id such as an age group."""
        series = observations_of(self._hub, self._target, versions="available")
        return list(self.points()["location"].unique() if series is None else series.locations)

    def _by_series(self, facts: Any) -> Any:
        """Repeat each location's facts for each of its series, such as its age groups."""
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
            if found := [part for kind in point_types if len(part := self._points_of(rows, kind))]:
                both = stack_rows(found)
                parts.append(both.iloc[group_codes(both, KEYS)[1]] if len(found) > 1 else both)
        if not parts:
            what = f"median, mean or sample forecast of {self.target!r}"
            if self._conditions:
                raise nothing_matches(self._conditions, what)
            raise HubcoreError(f"The hub has no {what}. Choose another --target.")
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
                f"{repeated['model_id'].iloc[0]} has several forecasts for one date and location, which "
                f"differ in {listing(names)}. Pick one, as in --where {names[0]}=VALUE."
            )


def _signal_by_location(hub: Hub, name: str, labels: Sequence[str]) -> pd.DataFrame:
    """Return a signal as dates × locations. A region's signal holds for each of its locations.

    The name of a column of numbers gives one row, dated before any observation.
    """
    places = read_locations(hub).reindex([label.split("/")[0] for label in labels])
    columns = pd.Index(labels, name="location")
    if name in places.select_dtypes("number") and name not in signal_names(hub):
        always = pd.DatetimeIndex(["1900-01-01"], name="date").as_unit("ns")
        return pd.DataFrame([places[name].to_numpy(dtype=float)], always, columns)
    signal = read_signal(hub, name)
    wide = signal.known_by(None, labels)
    for _, groups in places.items() if wide.isna().all(axis=None) else ():
        if groups.astype(str).isin(signal.data.locations).any():
            return signal.data.known_by().reindex(columns=groups.astype(str)).set_axis(columns, axis=1)
    return wide


def _read_geojson(hub: Hub, labels: Sequence[str]) -> dict[str, Any] | None:
    """Return the first ``auxiliary-data/*.geojson`` whose ids, or some property, name the locations."""
    for path in sorted(hub.path("auxiliary-data").glob("*.geojson")):
        file = f"auxiliary-data/{path.name}"
        try:
            return _keyed(parse_json(hub.read(file), file), set(labels), file)
        except ReadFailure:
            raise
        except HubcoreError as error:
            hub.warn_once(f"No map is drawn from {error}")
    return None


def _keyed(document: Any, labels: set[str], file: str) -> dict[str, Any]:
    """Return a GeoJSON document's polygons, with their location codes as ids."""
    try:
        features = [feature for feature in document["features"] if _is_area(feature.get("geometry") or {})]
        fields = [{"id": feature.get("id"), **(feature.get("properties") or {})} for feature in features]
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise HubcoreError(f"{file}: it is not a FeatureCollection of polygons. Export it again.") from error
    names = dict.fromkeys(name for properties in fields for name in properties)
    matched = {name: len(labels & {str(properties.get(name)) for properties in fields}) for name in names}
    if not any(matched.values()):
        raise HubcoreError(
            f"{file}: no id or property of its polygons holds the hub's location codes. Add one."
        )
    best = max(matched, key=matched.__getitem__)
    keyed = [
        feature | {"id": str(properties.get(best))}
        for feature, properties in zip(features, fields, strict=True)
    ]
    return {"type": "FeatureCollection", "features": keyed}


def _is_area(geometry: dict[str, Any]) -> bool:
    """Tell whether a geometry is made of polygons. Raise ``ValueError`` if their outlines are damaged."""
    if geometry.get("type") not in ("Polygon", "MultiPolygon"):
        return False
    for polygon in [geometry["coordinates"]] if geometry["type"] == "Polygon" else geometry["coordinates"]:
        if not np.isfinite(np.array(polygon[0], dtype=float)[:, [0, 1]]).all():
            raise ValueError("a position is not a number")
    return True
