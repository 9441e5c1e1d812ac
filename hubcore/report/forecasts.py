"""The forecasts of one target as the page draws them: a few quantiles each, or the probabilities."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hubcore.evaluation.scoring.metrics import truth_for
from hubcore.evaluation.scoring.share_truth import ShareTruth
from hubcore.evaluation.scoring.truth import NUMERIC_TYPES, Truth
from hubcore.hub.config.tasks import OutputType, Target
from hubcore.hub.hub import Hub, SubmissionFile
from hubcore.hub.observations.signals import read_locations
from hubcore.hub.observations.target_data import target_series
from hubcore.hub.submissions.matrix import ForecastMatrix, as_number
from hubcore.hub.task_columns import TaskColumns
from hubcore.numerics.grouping import dense_groups
from hubcore.report.folder import Draft
from hubcore.report.packing import NO_DATE, narrow, pack, packed_days, places_per_file, split_rows
from hubcore.report.places import place_names
from hubcore.tables.cells.types import cell_text
from hubcore.tables.keys import group_codes, stack_rows

# Where a model gives a task in several output types, the first of these is drawn.
PREFERENCE = ("quantile", "sample", "median", "mean", "pmf", "cdf")
MOST_UNLISTED_IDS = 100  # such as last season's weeks, once tasks.json lists the next
USUAL_LEVELS = [0.025, 0.25, 0.5, 0.75, 0.975]
_BAND_COLUMNS = ("outerLow", "innerLow", "centre", "innerHigh", "outerHigh", "outerTail", "innerTail")
_NO_REPORTS = pd.DataFrame({"series": np.zeros(0, dtype=int)})


class Outlook:
    """A *series* is a location with any other task id, such as an age group, that is not about time."""

    def __init__(self, hub: Hub, target: Target, files: Sequence[SubmissionFile]) -> None:
        self.hub, self.target = hub, target
        offered = hub.config.output_types(target)
        self.output_types: Sequence[OutputType] = [offered[name] for name in PREFERENCE if name in offered]
        self._columns = TaskColumns.of(hub, target)
        self._round_of = {file.path: file.round_id for file in files}
        roles = hub.roles
        timing = {roles.reference_date, roles.horizon, roles.target_end_date, roles.location, *target.keys}
        timing |= {spec.id_column for spec in hub.config.rounds}
        others = [name for name in hub.config.task_id_types if name not in timing]
        self._series_ids = [*filter(None, [roles.location]), *others]
        self._series: dict[tuple[str | None, ...], int] = {}
        self._observed_as: list[str] = []  # each series' name in the time series
        self._ids: dict[str, dict[str, int]] = {}  # by output type, the column of each category
        self._parts: dict[str, list[pd.DataFrame]] = {}

    def collect(self, output_type: OutputType, matrix: ForecastMatrix) -> None:
        keys, truth = matrix.keys, truth_for(self.hub, self.target, output_type.name)
        if output_type.name in NUMERIC_TYPES:
            form, values, observed = "bands", _bands(output_type, matrix), truth.values(keys)
        else:
            form = output_type.name
            values, observed = self._probabilities(output_type, matrix, truth)
        horizons = self._columns.horizons(keys)
        part = {
            "series": self._series_codes(keys),
            "model": keys["model_id"],
            "round": keys["file"].map(self._round_of).astype("category"),
            "end": packed_days(self._columns.end_dates(keys), len(keys)),
            "horizon": np.nan if horizons is None else horizons.to_numpy(dtype="f4", na_value=np.nan),
            "source": np.int8(PREFERENCE.index(output_type.name)),
            "observed": narrow(observed),
            **values,
        }
        self._parts.setdefault(form, []).append(pd.DataFrame(part))

    def _probabilities(
        self, output_type: OutputType, matrix: ForecastMatrix, truth: Truth | ShareTruth
    ) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """A column for each id in use, and the number of the column that each outcome falls in."""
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
        happened = np.pad(
            truth.outcomes(matrix.keys, matrix.ids)[:, kept] == 1, ((0, 0), (0, 1)), constant_values=True
        )
        columns = {f"value{known[matrix.ids[at]]}": narrow(matrix.values[:, at]) for at in kept}
        return columns, numbers[happened.argmax(axis=1)]

    def _ids_in_order(self, form: str) -> list[tuple[str, int]]:
        by_name = {output_type.name: output_type for output_type in self.output_types}
        return sorted(self._ids.get(form, {}).items(), key=lambda item: _id_order(by_name[form], item[0]))

    def _series_codes(self, keys: pd.DataFrame) -> np.ndarray:
        groups, first = group_codes(keys, self._series_ids)
        distinct = keys.iloc[first]
        cells = distinct[self._series_ids].astype(object).to_numpy().tolist()
        codes = []
        for row, label in zip(cells, self._columns.labels(distinct).tolist(), strict=True):
            key = tuple(None if pd.isna(cell) else cell_text(cell) for cell in row)
            if key not in self._series:
                self._series[key] = len(self._series)
                self._observed_as.append(str(label))
            codes.append(self._series[key])
        return np.array(codes, dtype=np.int32)[groups]

    def write(self, draft: Draft, name: str, deadlines: Mapping[str, str | None]) -> dict[str, Any] | None:
        """Write ``name`` (what there is to choose from) and ``name-<n>`` (the data of a few series)."""
        form = next((form for form in ("bands", "pmf", "cdf") if form in self._parts), "bands")
        table = self._take_table(form)
        reports, versioned = self._reports() if form == "bands" else (_NO_REPORTS, False)
        if not self._series:
            return None
        per_file = places_per_file(len(self._series), len(table) + len(reports))
        count = math.ceil(len(self._series) / per_file)
        dated = table["end"] != NO_DATE
        if form == "bands":
            form = "fan" if self.target.is_step_ahead and (dated.any() or table.empty) else "intervals"
        table = table[dated] if form == "fan" else table
        rounds, models = (table[column].array for column in ("round", "model"))
        table = table.assign(round=rounds.codes, model=models.codes)
        index = {
            "form": form,
            "ids": self._ids_in_order(form),
            "models": models.categories.tolist(),
            "rounds": [[round_id, deadlines[round_id]] for round_id in rounds.categories],
            "series": self._series_names(),
            "largest": self._largest_series(reports),
            "seriesPerFile": per_file,
            "versioned": versioned,
        }
        draft.add_data(name, index)
        chunks = (split_rows(frame["series"].to_numpy() // per_file, count) for frame in (table, reports))
        for number, (forecasts, seen) in enumerate(zip(*chunks, strict=True)):
            content = {"forecasts": pack(table.iloc[forecasts]), "reports": pack(reports.iloc[seen])}
            draft.add_data(f"{name}-{number}", content)
        return {"file": name, "target": self.target.id, "submitted": len(table) > 0}

    def _take_table(self, form: str) -> pd.DataFrame:
        parts, self._parts = self._parts.get(form), {}
        if parts is None:
            nothing = pd.Categorical([])
            return pd.DataFrame({"series": np.zeros(0, int), "end": 0, "round": nothing, "model": nothing})
        table = stack_rows(parts)
        del parts
        if table["source"].nunique() > 1:
            table = table.sort_values("source", kind="stable")
            table = table.iloc[group_codes(table, ["series", "model", "round", "end", "horizon"])[1]]
        return table.drop(columns="source")

    def _reports(self) -> tuple[pd.DataFrame, bool]:
        """Each report and revision of each series, the oldest first, and whether they are dated."""
        vintages = target_series(self.hub, self.target) if self.target.is_step_ahead else None
        if vintages is None:
            return _NO_REPORTS, False
        if not self._series:  # no forecasts yet, so show all that was observed
            self._observed_as = vintages.locations.tolist()
            self._series = {(label,): code for code, label in enumerate(self._observed_as)}
        log = vintages.log()
        if log is None:
            log = vintages.known_by().stack().dropna().rename("value").reset_index()
        series = pd.DataFrame({"location": self._observed_as}).reset_index(names="series")
        log = log.astype({"location": str}).merge(series, on="location")
        days = {name: packed_days(log.get(name), len(log)) for name in ("date", "as_of")}
        return log[["series", "value"]].assign(**days), vintages.versioned

    def _largest_series(self, reports: pd.DataFrame) -> int:
        """The series to show first: that of the most people, or else of the highest observation."""
        people = read_locations(self.hub).get("population", pd.Series(dtype=float))
        sizes = people.reindex([key[0] if key else None for key in self._series]).reset_index(drop=True)
        if sizes.isna().any() and len(reports):
            sizes = reports.groupby("series")["value"].max()
        return int(sizes.fillna(0).idxmax())

    def _series_names(self) -> list[tuple[str, str]]:
        """A key and a name for each series. The key of a plain location is its code."""
        names = place_names(self.hub, (key[0] for key in self._series if key and key[0] is not None))
        parts = [[cell for cell in key if cell is not None] for key in self._series]
        return [
            ("/".join(part), ", ".join([names.get(part[0], part[0]), *part[1:]])) if part else ("", "All")
            for part in parts
        ]


def _id_order(output_type: OutputType, label: str) -> tuple[float, str]:
    """Thresholds by size; categories as the hub lists them, then the others by name."""
    if output_type.name == "cdf" and not math.isnan(threshold := as_number(label)):
        return threshold, label
    return output_type.ids.position.get(label, math.inf), label


def _bands(output_type: OutputType, matrix: ForecastMatrix) -> dict[str, np.ndarray]:
    """The centre and two central intervals of each forecast, NaN where it has none. Nothing is made up."""
    bands = np.full((len(matrix.values), len(_BAND_COLUMNS)), np.nan)
    for rows, present in dense_groups(matrix.values):
        values = matrix.values[rows][:, present]
        if output_type.name == "quantile":
            given_levels = pd.Index(matrix.ids[present])
            levels = _band_levels(given_levels.tolist())
            found = np.pad(values, ((0, 0), (0, 1)), constant_values=np.nan)[
                :, given_levels.get_indexer(levels)
            ]
        elif output_type.name == "sample":
            levels = USUAL_LEVELS
            with np.errstate(invalid="ignore"):
                found = np.quantile(values, levels, axis=1).T
        else:
            bands[rows, _BAND_COLUMNS.index("centre")] = values[:, 0]
            continue
        bands[rows, : len(levels)], bands[rows, len(levels) :] = found, levels[:2]
    return dict(zip(_BAND_COLUMNS, narrow(bands).T, strict=True))


def _band_levels(given: list[float]) -> list[float]:
    """The usual levels, or the nearest central intervals among the given ones; NaN for a missing one."""
    mirror = {low: high for low in given if low < 0.5 and (high := as_number(str(1 - low))) in given}
    outer, inner = (
        min(mirror, key=lambda low: round(abs(low - usual), 6), default=np.nan) for usual in USUAL_LEVELS[:2]
    )
    outer = np.nan if outer == inner else outer
    return [outer, inner, 0.5, mirror.get(inner, np.nan), mirror.get(outer, np.nan)]
