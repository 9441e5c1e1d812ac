"""Submitted rows of one output type as a matrix: a row a forecast, a column an id."""

from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from hubcore.hub.config.tasks import OUTPUT_COLUMNS, OutputType, Target
from hubcore.hub.where import Condition, matches
from hubcore.numerics import at_levels
from hubcore.numerics.grouping import sorting
from hubcore.submissions.runs import Runs
from hubcore.tables.keys import column_codes, group_codes
from hubcore.tables.types import cell_text

PMF_SUM_TOLERANCE = 1e-4  # as in scoringutils; validation is stricter
LEVEL_DECIMALS = 10  # levels made by arithmetic are off in the last bit
MAX_CELLS_PER_ROW = 1000  # a file with thousands of its own ids must not blow up the matrix
MAX_IDS_PER_FILE = 1000
FEWEST_PATTERN_ROWS = 50_000  # fewer are quicker to pivot one by one


@dataclass(frozen=True)
class ForecastMatrix:
    """``values`` is (forecasts, ids), NaN where absent; ``keys`` has each forecast's model and task ids.

    For samples the ids are draw numbers, in order of the sample ids, and two forecasts with the
    same ``draw_sets`` value have the same sample ids.
    """

    keys: pd.DataFrame
    ids: np.ndarray
    values: np.ndarray
    draw_sets: np.ndarray | None = None

    @cached_property
    def found(self) -> dict[Hashable, Any]:
        """What has been worked out about these forecasts, for those who look at them next."""
        return {}

    def take(self, rows: np.ndarray) -> "ForecastMatrix":
        return replace(
            self,
            keys=self.keys.iloc[rows].reset_index(drop=True),
            values=self.values[rows],
            draw_sets=None if self.draw_sets is None else self.draw_sets[rows],
        )

    def only(self, keep: np.ndarray) -> "ForecastMatrix":
        if not keep.all() and keep.tobytes() not in self.found:
            self.found[keep.tobytes()] = self.take(np.flatnonzero(keep))
        return self.found.get(keep.tobytes(), self)

    def at_levels(
        self, levels: np.ndarray, output_type: OutputType, *, interpolate: bool = True
    ) -> tuple["ForecastMatrix", np.ndarray]:
        """Quantile forecasts at these levels, and which of them were interpolated within the hub's bounds."""
        values = at_levels(self.values, self.ids, levels, interpolate=interpolate)
        n_given = (~np.isnan(self.values[:, np.isin(self.ids, levels)])).sum(axis=1)
        filled = (n_given < len(levels)) & ~np.isnan(values).any(axis=1)
        values[filled] = np.clip(values[filled], output_type.minimum, output_type.maximum)
        return replace(self, ids=levels, values=values), filled


def target_mask(rows: pd.DataFrame, target: Target) -> np.ndarray:
    keep = np.ones(len(rows), dtype=bool)
    for column, value in target.keys.items():
        codes, labels = column_codes(rows[column])
        keep &= np.array([*(cell_text(label) == value for label in labels.tolist()), False])[codes]
    return keep


def pivot(
    rows: Runs | pd.DataFrame, target: Target, output_type: OutputType, conditions: Sequence[Condition] = ()
) -> tuple[ForecastMatrix, list[str]]:
    """One target and output type of the reader's rows, and a warning for each file left out."""
    runs, key = rows if isinstance(rows, Runs) else Runs.of(rows), (target.id, output_type, *conditions)
    if key not in runs.found:
        runs.found[key] = _without_faulty_files(runs, target, output_type, conditions)
    return runs.found[key]


def _without_faulty_files(
    runs: Runs, target: Target, output_type: OutputType, conditions: Sequence[Condition]
) -> tuple[ForecastMatrix, list[str]]:
    of_type = (runs.keys["output_type"] == output_type.name).to_numpy()
    runs, warnings = runs.only(of_type & target_mask(runs.keys, target) & matches(conditions, runs.keys)), []
    if (empty := np.isnan(runs.values)).any():
        warnings = [f"Skipped the rows of {path} that have no value." for path in runs.files_of(empty)]
        runs = runs.only_rows(~empty)
    while True:
        matrix, faulty, cause = _pivot(runs, output_type)
        if matrix is not None:
            return matrix, warnings
        paths = runs.files_of(faulty)
        warnings += [f"Skipped {path}: {cause}. `hubcore validate {path}` says more." for path in paths]
        runs = runs.only(~runs.keys["file"].isin(paths).to_numpy())


def _pivot(runs: Runs, output_type: OutputType) -> tuple[ForecastMatrix | None, np.ndarray, str]:
    """The matrix; or else which rows are at fault, and why."""
    key_columns = [name for name in runs.keys.columns if name not in OUTPUT_COLUMNS]
    of_runs, first = group_codes(runs.keys, [name for name in key_columns if name != "model_id"])
    keys = runs.keys[key_columns]
    if len(first) == len(keys) and (matrix := _by_patterns(runs, output_type)):
        return replace(matrix, keys=keys.reset_index(drop=True)), first, ""
    forecasts = runs.spread(of_runs)
    ids, columns = _id_columns(runs, output_type)
    if (columns < 0).any():
        return None, columns < 0, f"a {output_type.name} row has no usable output_type_id"
    draw_sets = None
    if output_type.name == "sample":
        columns, repeated, draw_sets = _draw_numbers(forecasts, columns)
        if repeated.any():
            return None, repeated, "it has two rows for one task and sample id"
        ids = np.arange(columns.max(initial=-1) + 1)
    sparse = len(first) * len(ids) > MAX_CELLS_PER_ROW * len(forecasts)
    if sparse or len(ids) > MAX_IDS_PER_FILE + len(output_type.ids.all):
        widths = (
            pd.Series(columns)
            .groupby(runs.spread(runs.keys["file"].array.codes))
            .transform("nunique")
            .to_numpy()
        )
        allowed = output_type.samples.maximum if output_type.samples else len(output_type.ids.all)
        if (widest := widths.max()) > allowed + MAX_IDS_PER_FILE:
            return (
                None,
                widths == widest,
                f"it has {widest:,} {output_type.name} ids, far more than the hub's",
            )
    values = np.full((len(first), len(ids)), np.nan)
    values.reshape(-1)[forecasts * len(ids) + columns] = runs.values
    if np.count_nonzero(~np.isnan(values)) < len(forecasts):
        repeated = pd.Series(forecasts * len(ids) + columns).duplicated().to_numpy()
        return None, repeated, "it has two rows for one task and output_type_id"
    return ForecastMatrix(keys.iloc[first].reset_index(drop=True), ids, values, draw_sets), first, ""


def _by_patterns(runs: Runs, output_type: OutputType) -> ForecastMatrix | None:
    """The matrix of runs that are whole forecasts of one size, most with the ids of the one before.

    Only the first of each such stretch is pivoted, with its rows' positions as values.
    """
    if len(runs.values) < FEWEST_PATTERN_ROWS or np.ptp(runs.sizes):
        return None
    codes, values = (cells.reshape(len(runs.sizes), -1) for cells in (runs.id_codes, runs.values))
    is_new = np.r_[True, (codes[1:] != codes[:-1]).any(axis=1)]
    if is_new.mean() > 0.5:
        return None
    positions = np.arange(codes.shape[1], dtype=float)
    patterns = _pivot(replace(runs.only(is_new), values=np.tile(positions, is_new.sum())), output_type)[0]
    if patterns is None or len(patterns.ids) > len(positions):
        return None
    pattern_of = np.cumsum(is_new) - 1
    if (patterns.values != positions).any():
        values = np.take_along_axis(values, patterns.values.astype(np.intp)[pattern_of], axis=1)
    draw_sets = None if patterns.draw_sets is None else patterns.draw_sets[pattern_of]
    return replace(patterns, values=values, draw_sets=draw_sets)


def _id_columns(runs: Runs, output_type: OutputType) -> tuple[np.ndarray, np.ndarray]:
    """The ids in use, and each row's position among them: -1 if it has none. Samples get numbers."""
    if output_type.name in ("mean", "median"):
        return np.array([None]), np.zeros(len(runs.values), dtype=int)
    codes, cells = runs.ids()
    if output_type.name == "sample":
        return np.arange(len(cells)), codes
    labels, used = cells.to_pylist(), range(len(cells))
    meant: dict[int, float | str]
    order: Sequence[float | str]
    if output_type.name == "quantile":
        meant = {code: level for code in used if 0 <= (level := as_number(labels[code])) <= 1}
        order = sorted(set(meant.values()))
    else:
        listed = [label for label in output_type.ids.all if label is not None]
        spelling = {canonical_id(label): label for label in listed}
        meant = {code: spelling.get(canonical := canonical_id(labels[code]), canonical) for code in used}
        meant |= {code: labels[code] for code in used if labels[code] in listed}
        order = [*listed, *sorted(set(map(str, meant.values())) - set(listed))]
    position = {value: number for number, value in enumerate(order)}
    mapping = np.full(len(labels) + 1, -1)
    mapping[list(meant)] = [position[value] for value in meant.values()]
    in_order = np.array_equal(mapping[:-1], used)
    ids = np.array(order, dtype=float if output_type.name == "quantile" else object)
    return ids, codes if in_order else mapping[codes]


def as_number(label: str | None) -> float:
    with suppress(ValueError):
        return round(float(label or ""), LEVEL_DECIMALS)
    return float("nan")


def canonical_id(label: str) -> str:
    """One spelling for each number, so that 0.50 is 0.5. Other text stays as it is."""
    number = as_number(label)
    return label if np.isnan(number) else str(cell_text(number + 0.0))


def id_values(labels: Sequence[str | None]) -> np.ndarray:
    """Ids as plugins get them: numbers if all are numbers, else text."""
    numbers = np.array([as_number(label) for label in labels])
    return np.array(labels, dtype=object) if np.isnan(numbers).any() else numbers


def _draw_numbers(forecasts: np.ndarray, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    n_samples, sizes = int(samples.max(initial=0)) + 1, np.bincount(forecasts)
    order, ordered = sorting(forecasts * n_samples + samples, len(sizes) * n_samples)
    starts, draws = np.cumsum(sizes) - sizes, np.empty(len(order), dtype=int)
    draws[order] = np.arange(len(order)) - np.repeat(starts, sizes)
    repeated = np.zeros(len(order), dtype=bool)
    repeated[order[1:][ordered[1:] == ordered[:-1]]] = True
    return draws, repeated, np.add.reduceat(pd.util.hash_array(np.arange(n_samples))[samples[order]], starts)
