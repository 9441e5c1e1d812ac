"""The forecasts of one target as the page draws them: a few quantiles each, or the probabilities."""

import datetime as dt
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hubcore.errors import describe
from hubcore.hub.config.tasks import NUMERIC_TYPES, OUTPUT_TYPES, OutputType, Target
from hubcore.hub.hub import Hub, SubmissionFile
from hubcore.hub.inferred import OpenQuestion
from hubcore.numerics import sorted_quantiles
from hubcore.numerics.grouping import dense_block, dense_groups
from hubcore.observations.targets import observations_of
from hubcore.observations.task_columns import TaskColumns
from hubcore.observations.vintages import Vintages, is_revised
from hubcore.plugin.invoke import build_request
from hubcore.plugin.model_kinds import Forecaster
from hubcore.plugin.registry import registry
from hubcore.report.encoding import NO_DATE, narrow, pack, packed_days, places_per_file, split_rows
from hubcore.report.folder import PendingSite
from hubcore.report.models import FeaturedModels
from hubcore.report.series import SeriesList
from hubcore.scoring.truth import MatchedTruth, truth_for
from hubcore.submissions.matrix import ForecastMatrix, as_number
from hubcore.tables.keys import group_codes, stack_rows

# Where a model gives a task in several output types, the first of these is drawn.
PREFERENCE = ("quantile", "sample", "median", "mean", "pmf", "cdf")

MOST_UNLISTED_IDS = 100  # such as last season's weeks, once tasks.json lists the next

DAYS_OF_CONTEXT = 120  # of observations before the first date that is forecast

_BAND_LEVELS = [0.025, 0.25, 0.5, 0.75, 0.975]
_BAND_COLUMNS = ("outerLow", "innerLow", "centre", "innerHigh", "outerHigh", "outerTail", "innerTail")
_NO_REPORTS = pd.DataFrame({"series": np.zeros(0, dtype=int)})


class ForecastCharts:
    """Collects what the page draws of one target's forecasts, and writes it to the site."""

    def __init__(self, hub: Hub, target: Target, files: Sequence[SubmissionFile]) -> None:
        self.hub, self.target = hub, target
        offered = hub.config.output_types(target)
        self.output_types: Sequence[OutputType] = [offered[name] for name in OUTPUT_TYPES if name in offered]
        self._columns = TaskColumns.of(hub, target)
        self._round_of = {file.path: file.round_id for file in files}
        self._series = SeriesList(hub, target)
        self._dates_are_implied = False
        self._ids: dict[str, dict[str, int]] = {}  # by output type, the column of each category
        self._parts: dict[str, list[pd.DataFrame]] = {}

    def collect(self, output_type: OutputType, matrix: ForecastMatrix) -> None:
        keys, truth = matrix.keys, MatchedTruth.of(truth_for(self.hub, self.target, output_type.name), matrix)
        if output_type.name in NUMERIC_TYPES:
            form, observed = "bands", truth.values
            values = bands_of(output_type, matrix, centre_on_mean=self._series.share_column is not None)
        else:
            form = output_type.name
            values, observed = self._probabilities(output_type, matrix, truth)
        self._keep(form, output_type, keys, {"observed": narrow(observed), **values})
        if output_type.name == "sample" and self._series.scenario_column and _is_incidence(self.target):
            totals, n_dates = _trajectory_totals(matrix, self._series.task_ids)
            self._keep(
                "totals", output_type, totals.keys, {"dates": n_dates, **bands_of(output_type, totals)}
            )

    def _keep(
        self, form: str, output_type: OutputType, keys: pd.DataFrame, values: Mapping[str, Any]
    ) -> None:
        horizons = self._columns.horizons(keys)
        ends = self._columns.end_dates(keys)
        if ends is not None and ends.isna().all() and horizons is not None and horizons.notna().all():
            ends = self._columns.implied_end_dates(keys)  # the date column belongs to other rounds
            self._dates_are_implied = True
        part = {
            "series": self._series.codes(keys),
            "model": keys["model_id"],
            "round": self._rounds(keys["file"].array),
            "end": packed_days(ends, len(keys)),
            "horizon": np.nan if horizons is None else horizons.to_numpy(dtype="f4", na_value=np.nan),
            "source": np.int8(PREFERENCE.index(output_type.name)),
            **values,
        }
        if len(keys):
            self._parts.setdefault(form, []).append(pd.DataFrame(part))

    def _rounds(self, files: pd.Categorical) -> pd.Categorical:
        codes, rounds = pd.factorize(pd.Index([self._round_of[path] for path in files.categories.tolist()]))
        return pd.Categorical.from_codes(codes[files.codes], rounds)

    def _probabilities(
        self, output_type: OutputType, matrix: ForecastMatrix, truth: MatchedTruth
    ) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """Return a column for each id in use, and the number of the column of each outcome."""
        known = self._ids.setdefault(output_type.name, {})
        used = ~np.isnan(matrix.values).all(axis=0)
        for label in matrix.ids[used]:
            if label in output_type.ids.position or len(known) < len(output_type.ids.all) + MOST_UNLISTED_IDS:
                known.setdefault(label, len(known))
        kept = sorted(
            np.flatnonzero([label in known for label in matrix.ids]),
            key=lambda at: _id_order(output_type, matrix.ids[at]),
        )
        numbers = np.array([*(known[matrix.ids[at]] for at in kept), np.nan])
        happened = np.pad(truth.outcomes[:, kept] == 1, ((0, 0), (0, 1)), constant_values=True)
        columns = {f"value{known[matrix.ids[at]]}": narrow(matrix.values[:, at]) for at in kept}
        return columns, numbers[happened.argmax(axis=1)]

    def _ids_in_order(self, form: str) -> list[tuple[str, int]]:
        by_name = {output_type.name: output_type for output_type in self.output_types}
        return sorted(self._ids.get(form, {}).items(), key=lambda item: _id_order(by_name[form], item[0]))

    def write(
        self, site: PendingSite, name: str, deadlines: Mapping[str, str | None], featured: FeaturedModels
    ) -> dict[str, Any] | None:
        """Write ``name`` (what there is to choose from), ``name-<n>`` (a few series) and ``name-week``."""
        form = next((form for form in ("bands", "pmf", "cdf") if form in self._parts), "bands")
        table, totals = self._take_table(form), self._take_table("totals")
        self._parts = {}
        vintages = self._vintages() if form == "bands" else None
        reports = _NO_REPORTS if vintages is None else self._reports(vintages)
        if not self._series:
            return None
        per_file = places_per_file(len(self._series), len(table) + len(reports))
        count = math.ceil(len(self._series) / per_file)
        dated = table["end"] != NO_DATE
        if form == "bands":
            runs_in_time = self.target.is_step_ahead or table["end"][dated].nunique() > 1
            form = "fan" if runs_in_time and (dated.any() or table.empty) else "intervals"
        table = table[dated] if form == "fan" else table
        week = _write_week(site, f"{name}-week", table, totals, reports, featured) if len(table) else None
        rounds, models = (table[column].array for column in ("round", "model"))
        table = table.assign(round=rounds.codes, model=models.codes)
        deadlines_shown = [deadlines[rounds.categories[at]] for at in (week["round"], -1)] if week else []
        index = {
            "form": form,
            "ids": self._ids_in_order(form),
            "models": models.categories.tolist(),
            "rounds": [[round_id, deadlines[round_id]] for round_id in rounds.categories],
            **self._series.describe(reports),
            "seriesPerFile": per_file,
            "versioned": vintages is not None and vintages.versioned,
            **self._nowcasts(vintages, deadlines_shown),
            "week": week,
        }
        site.add_data(name, index)
        chunks = (split_rows(frame["series"].to_numpy() // per_file, count) for frame in (table, reports))
        for number, (forecasts, seen) in enumerate(zip(*chunks, strict=True)):
            content = {"forecasts": pack(table.iloc[forecasts]), "reports": pack(reports.iloc[seen])}
            site.add_data(f"{name}-{number}", content)
        return {"file": name, "target": self.target.id, "submitted": len(table) > 0}

    def _take_table(self, form: str) -> pd.DataFrame:
        """Return the rows of one form, with each forecast once, in its preferred output type."""
        parts = self._parts.pop(form, None)
        if parts is None:
            nothing = pd.Categorical([])
            return pd.DataFrame({"series": np.zeros(0, int), "end": 0, "round": nothing, "model": nothing})
        table = stack_rows(parts)
        del parts
        if table["source"].nunique() > 1:
            table = table.sort_values("source", kind="stable")
            table = table.iloc[group_codes(table, ["series", "model", "round", "end", "horizon"])[1]]
        used = {name: table[name].cat.remove_unused_categories() for name in ("model", "round")}
        return table.drop(columns="source").assign(**used)

    def _vintages(self) -> Vintages | None:
        """Return the observations to draw, if there are any.

        Shares have none, since their reports are counts. Nor have tasks whose dates are only implied.
        """
        has_series = self.target.is_step_ahead and self._series.share_column is None
        has_series = has_series and not self._dates_are_implied
        try:
            return observations_of(self.hub, self.target, versions="available") if has_series else None
        except OpenQuestion:  # the oracle output gives its truth, and the report notes the question
            return None

    def _reports(self, vintages: Vintages) -> pd.DataFrame:
        """Return each report and revision of each series, the oldest first."""
        if not self._series:  # no forecasts yet, so show all that was observed
            self._series.add_observed(vintages.locations.tolist())
        log = vintages.log()
        if log is None:
            log = vintages.known_by().stack().dropna().rename("value").reset_index()
        return self._by_series(log)

    def _by_series(self, log: pd.DataFrame) -> pd.DataFrame:
        series = pd.DataFrame({"location": self._series.observed_as}).reset_index(names="series")
        log = log.astype({"location": str}).merge(series, on="location")
        days = {name: packed_days(log.get(name), len(log)) for name in ("date", "as_of")}
        return log[["series", "value"]].assign(**days)

    def _nowcasts(self, vintages: Vintages | None, deadlines: Iterable[str | None]) -> dict[str, Any]:
        """Return what the reports were expected to come to at each deadline, which is their ``as_of``."""
        parts, plugin = [], ""
        for due in dict.fromkeys(filter(None, deadlines)):
            if vintages and (found := still_to_come(self.hub, vintages, dt.date.fromisoformat(due))):
                plugin, expected = found
                rows = expected.stack().dropna().rename("value").reset_index()
                parts.append(self._by_series(rows.assign(as_of=pd.Timestamp(due))))
        return {"nowcast": pack(pd.concat(parts)), "nowcastBy": plugin} if parts else {}


def still_to_come(hub: Hub, vintages: Vintages, day: dt.date | None) -> tuple[str, pd.DataFrame] | None:
    """Return a plugin's name, and the final values that it expected on ``day`` (default: from all data).

    They are dates × locations, with NaN where a report was expected to stay. The first plugin that corrects
    reports gives them. It is not called unless some were revised lately.
    """
    if (log := vintages.log(day)) is None or log.empty:
        return None
    recent = log[log["date"] > log["date"].max() - pd.Timedelta(days=DAYS_OF_CONTEXT)]
    if not recent.duplicated(["location", "date"]).any():
        return None
    plugin = next((one for one in registry().all(Forecaster) if one.corrects), None)
    if plugin is None or plugin.corrects is None or (history := vintages.known_by(day)).empty:
        return None
    request = build_request(
        vintages,
        day,
        history.copy(),
        ("report", str(day)),
        steps=1,
        step_days=vintages.step_days,
        levels=np.array(_BAND_LEVELS),
        population={},
        with_vintages=True,
    )
    try:
        expected = plugin.corrects(request).reindex_like(history).astype(float)
    except Exception as error:  # a plugin's fault must not cost the chart
        hub.warn_once(f"No nowcast is drawn, as {plugin.name} failed: {describe(error)}")
        return None
    return plugin.name, expected.where(is_revised(history.to_numpy(), expected.to_numpy()))


def _write_week(
    site: PendingSite,
    name: str,
    forecasts: pd.DataFrame,
    totals: pd.DataFrame,
    reports: pd.DataFrame,
    featured: FeaturedModels,
) -> dict[str, Any]:
    """Write ``name`` (one model's forecasts, and recent reports) and ``name-others`` (the other models').

    ``totals`` are those of trajectories. The round is the last in which more than a
    baseline submitted. The model is the hub's ensemble, or else the one with the most forecasts.
    """
    models, rounds = forecasts["model"].array, forecasts["round"].array
    is_baseline = forecasts["model"].isin(featured.baselines).to_numpy()
    last = int(rounds.codes[is_baseline if is_baseline.all() else ~is_baseline].max())
    latest = forecasts[rounds.codes == last]
    counts = latest["model"].value_counts(sort=False)
    present = counts.index[counts > 0].tolist()
    busiest = max(present, key=lambda model: (model not in featured.baselines, counts[model]))
    shown = next((model for model in featured.ensembles if model in present), busiest)

    tables = {"forecasts": latest, "totals": totals[totals["round"].isin([rounds.categories[last]])]}
    ends = latest["end"][latest["end"] != NO_DATE]
    if len(reports) and len(ends):
        reports = reports[reports["date"].between(ends.min() - DAYS_OF_CONTEXT, ends.max())]

    def packed(wanted: list[str]) -> dict[str, Any]:
        chosen = {
            key: table[table["model"].isin(wanted)].drop(columns="round") for key, table in tables.items()
        }
        return {
            key: pack(rows.assign(model=models.categories.get_indexer(rows["model"])))
            for key, rows in chosen.items()
        }

    site.add_data(name, packed([shown]) | {"reports": pack(reports)})
    site.add_data(f"{name}-others", packed([model for model in present if model != shown]))
    numbers = models.categories.get_indexer([shown, *present])
    return {"round": last, "model": int(numbers[0]), "models": np.sort(numbers[1:]).tolist()}


def _is_incidence(target: Target) -> bool:
    """Whether the target counts new events, so that its values can be summed over time."""
    return bool(re.search(r"\b(inc|incident|incidence|new)\b", f"{target.id} {target.name}".lower()))


def _id_order(output_type: OutputType, label: str) -> tuple[float, str]:
    """Return a sort key: thresholds by size; categories as the hub lists them, then the others by name."""
    if output_type.name == "cdf" and not math.isnan(threshold := as_number(label)):
        return threshold, label
    return output_type.ids.position.get(label, math.inf), label


def bands_of(
    output_type: OutputType, matrix: ForecastMatrix, *, centre_on_mean: bool = False
) -> dict[str, np.ndarray]:
    """Return the centre and two central intervals of each forecast, with NaN where it gives none."""
    bands = np.full((len(matrix.values), len(_BAND_COLUMNS)), np.nan)
    for rows, present in dense_groups(matrix.values):
        values = dense_block(matrix.values, rows, present)
        if output_type.name == "quantile":
            given_levels = pd.Index(matrix.ids[present])
            levels = _band_levels(given_levels.tolist())
            found = np.pad(values, ((0, 0), (0, 1)), constant_values=np.nan)[
                :, given_levels.get_indexer(levels)
            ]
        elif output_type.name == "sample":
            levels = _BAND_LEVELS
            with np.errstate(invalid="ignore"):
                found = sorted_quantiles(np.sort(values, axis=1), np.array(levels))
            if centre_on_mean:
                found[:, levels.index(0.5)] = values.mean(axis=1)
        else:
            bands[rows, _BAND_COLUMNS.index("centre")] = values[:, 0]
            continue
        bands[rows, : len(levels)], bands[rows, len(levels) :] = found, levels[:2]
    return dict(zip(_BAND_COLUMNS, narrow(bands).T, strict=True))


def _band_levels(given: list[float]) -> list[float]:
    """Return the usual levels, or the nearest central intervals among the given ones; NaN if none."""
    mirror = {low: high for low in given if low < 0.5 and (high := as_number(str(1 - low))) in given}
    outer, inner = (
        min(mirror, key=lambda low: round(abs(low - usual), 6), default=np.nan) for usual in _BAND_LEVELS[:2]
    )
    outer = np.nan if outer == inner else outer
    return [outer, inner, 0.5, mirror.get(inner, np.nan), mirror.get(outer, np.nan)]


def _trajectory_totals(
    samples: ForecastMatrix, series_ids: Sequence[str]
) -> tuple[ForecastMatrix, np.ndarray]:
    """Return each file's samples of each series summed over their dates, and the number of dates.

    A series whose dates differ in their sample ids has no trajectories, and is left out.
    """
    assert samples.sample_ids is not None
    series, first = group_codes(samples.keys, ["file", *series_ids])
    totals = np.zeros((len(first), len(samples.ids)))
    np.add.at(totals, series, samples.values)
    linked = np.flatnonzero(np.bincount(series, samples.sample_ids != samples.sample_ids[first][series]) == 0)
    return replace(samples.take(first), values=totals).take(linked), np.bincount(series)[linked]
