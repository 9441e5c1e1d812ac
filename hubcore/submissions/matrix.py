"""Submitted rows of one output type as a matrix: a row a forecast, a column an id."""

from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from hubcore.hub.config.tasks import OutputType, Target
from hubcore.hub.layout import Skipped
from hubcore.hub.where import Condition, matches
from hubcore.numerics import at_levels
from hubcore.numerics.grouping import sorting
from hubcore.submissions.reader import SEE_VALIDATE, SubmittedRows
from hubcore.tables.keys import column_codes, group_codes
from hubcore.tables.types import cell_text

PMF_SUM_TOLERANCE = 1e-4  # as in scoringutils; validation is stricter
LEVEL_DECIMALS = 10  # levels made by arithmetic are off in the last bit
MAX_CELLS_PER_ROW = 1000  # a file with thousands of its own ids must not blow up the matrix
MAX_IDS_PER_FILE = 1000


@dataclass(frozen=True)
class ForecastMatrix:
    """``values`` is (forecasts, ids), NaN where absent; ``keys`` has each forecast's model and task ids.

    For samples the ids are draw numbers, in order of the sample ids, and ``sample_ids`` has a digest of each
    forecast's ids. Two forecasts with the same digest can be joined into trajectories.
    """

    keys: pd.DataFrame
    ids: np.ndarray
    values: np.ndarray
    sample_ids: np.ndarray | None = None

    @cached_property
    def found(self) -> dict[Hashable, Any]:
        """What has been worked out about these forecasts, for those who look at them next."""
        return {}

    def take(self, rows: np.ndarray) -> "ForecastMatrix":
        return replace(
            self,
            keys=self.keys.iloc[rows].reset_index(drop=True),
            values=self.values[rows],
            sample_ids=None if self.sample_ids is None else self.sample_ids[rows],
        )

    def only(self, keep: np.ndarray) -> "ForecastMatrix":
        if not keep.all() and keep.tobytes() not in self.found:
            self.found[keep.tobytes()] = self.take(np.flatnonzero(keep))
        return self.found.get(keep.tobytes(), self)

    def at_levels(
        self, levels: np.ndarray, output_type: OutputType, *, interpolate: bool = True
    ) -> tuple["ForecastMatrix", np.ndarray]:
        """Return the quantiles at these levels, and which forecasts were interpolated and clipped."""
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
    rows: SubmittedRows | pd.DataFrame,
    target: Target,
    output_type: OutputType,
    conditions: Sequence[Condition] = (),
) -> tuple[ForecastMatrix, list[str]]:
    """Arrange one target and output type of the rows as a matrix, with warnings about files left out."""
    rows = rows if isinstance(rows, SubmittedRows) else SubmittedRows.of(rows)
    if (key := (target.id, output_type, *conditions)) not in rows.matrices:
        of_type = (rows.keys["output_type"] == output_type.name).to_numpy()
        chosen = rows.only(of_type & target_mask(rows.keys, target) & matches(conditions, rows.keys))
        rows.matrices[key] = _without_faulty_files(chosen, output_type)
    return rows.matrices[key]


class _FaultyRows(Exception):
    def __init__(self, rows: np.ndarray, cause: str) -> None:
        self.rows, self.cause = rows, cause


def _without_faulty_files(rows: SubmittedRows, output_type: OutputType) -> tuple[ForecastMatrix, list[str]]:
    warnings: list[str] = []
    if (empty := np.isnan(rows.values)).any():
        warnings.append(Skipped(rows.files_of(empty), "it has rows without a value.", only_rows=True))
        rows = rows.only_rows(~empty)
    while True:
        try:
            return _pivot(rows, output_type), warnings
        except _FaultyRows as fault:
            paths = rows.files_of(fault.rows)
            warnings.append(Skipped(paths, f"{fault.cause}. {SEE_VALIDATE}"))
        rows = rows.only(~rows.keys["file"].isin(paths).to_numpy())


def _pivot(rows: SubmittedRows, output_type: OutputType) -> ForecastMatrix:
    keys = rows.keys.drop(columns="output_type")
    forecast_of_task, first = group_codes(keys, [name for name in keys if name != "model_id"])
    ids, columns = _id_columns(rows, output_type)
    if columns.min(initial=0) < 0:
        raise _FaultyRows(columns < 0, f"it has a {output_type.name} row without a usable output_type_id")
    sample_ids = None
    if output_type.name == "sample":
        columns, repeated, sample_ids = _draw_numbers(rows.by_row(forecast_of_task), columns)
        if repeated.any():
            raise _FaultyRows(repeated, "it has two rows for one task and sample id")
        ids = np.arange(columns.max(initial=-1) + 1)
    sparse = len(first) * len(ids) > MAX_CELLS_PER_ROW * len(columns)
    if sparse or len(ids) > MAX_IDS_PER_FILE + len(output_type.ids.all):
        files = rows.by_row(keys["file"].array.codes)
        widths = pd.Series(columns).groupby(files).transform("nunique").to_numpy()
        allowed = output_type.samples.maximum if output_type.samples else len(output_type.ids.all)
        if (widest := widths.max()) > allowed + MAX_IDS_PER_FILE:
            cause = f"it has {widest:,} {output_type.name} ids, far more than the hub's"
            raise _FaultyRows(widths == widest, cause)
    cells = rows.by_row(forecast_of_task * len(ids))
    cells += columns
    values = np.full((len(first), len(ids)), np.nan)
    values.reshape(-1)[cells] = rows.values
    if values.size - np.count_nonzero(np.isnan(values)) < len(cells):
        repeated = pd.Series(cells).duplicated().to_numpy()
        raise _FaultyRows(repeated, "it has two rows for one task and output_type_id")
    keys = keys if len(first) == len(keys) else keys.iloc[first]
    return ForecastMatrix(keys.reset_index(drop=True), ids, values, sample_ids)


def _id_columns(rows: SubmittedRows, output_type: OutputType) -> tuple[np.ndarray, np.ndarray]:
    """Return the ids in use, and each row's position among them, or -1. Samples get numbers."""
    if output_type.name in ("mean", "median"):
        return np.array([None]), np.zeros(len(rows.values), dtype=int)
    used, codes = rows.ids_in_use().tolist(), rows.ids.codes
    labels = dict(zip(used, rows.ids.categories[used].tolist(), strict=True))
    meant: dict[int, Any]
    if output_type.name == "sample":
        meant, order = dict(zip(used, range(len(used)), strict=True)), list[Any](range(len(used)))
    elif output_type.name == "quantile":
        meant = {code: level for code, label in labels.items() if 0 <= (level := as_number(label)) <= 1}
        order = sorted(set(meant.values()))
    else:
        listed = [label for label in output_type.ids.all if label is not None]
        spelling = {canonical_id(label): label for label in listed}
        meant = {code: spelling.get(same := canonical_id(label), same) for code, label in labels.items()}
        meant |= {code: label for code, label in labels.items() if label in listed}
        order = [*listed, *sorted(set(meant.values()) - set(listed))]
    position = {value: number for number, value in enumerate(order)}
    mapping = np.full(len(rows.ids.categories) + 1, -1, np.int32)  # the last place is for null
    mapping[list(meant)] = [position[value] for value in meant.values()]
    return np.array(order, dtype=float if output_type.name == "quantile" else object), mapping.take(codes)


def as_number(label: str | None) -> float:
    with suppress(ValueError):
        return round(float(label or ""), LEVEL_DECIMALS)
    return float("nan")


def canonical_id(label: str) -> str:
    """Return the one spelling of a number, so that 0.50 is 0.5. Other text stays as it is."""
    number = as_number(label)
    return label if np.isnan(number) else str(cell_text(number + 0.0))


def id_values(labels: Sequence[str | None]) -> np.ndarray:
    """Return ids as plugins get them: numbers if all are numbers, else text."""
    numbers = np.array([as_number(label) for label in labels])
    return np.array(labels, dtype=object) if np.isnan(numbers).any() else numbers


def _draw_numbers(forecasts: np.ndarray, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each row's rank among its forecast's sample ids, the repeated rows, and ``sample_ids``."""
    n_samples, sizes = int(samples.max(initial=0)) + 1, np.bincount(forecasts)
    if len(sizes) and not np.ptp(sizes) and (forecasts[1:] >= forecasts[:-1]).all():
        # The horizons of a trajectory have the same ids, so one of them is ranked for all.
        table = samples.reshape(len(sizes), -1)
        is_new = np.r_[True, (table[1:] != table[:-1]).any(axis=1)]
        if not is_new.all():
            ranked = _draw_numbers(np.arange(is_new.sum()).repeat(sizes[0]), table[is_new].ravel())
            source = np.cumsum(is_new) - 1
            draws, repeated, digests = (one.reshape(is_new.sum(), -1)[source].ravel() for one in ranked)
            return draws, repeated, digests
    order, ordered = sorting(forecasts * n_samples + samples, len(sizes) * n_samples)
    starts, draws = np.cumsum(sizes) - sizes, np.empty(len(order), dtype=int)
    draws[order] = np.arange(len(order)) - np.repeat(starts, sizes)
    repeated = np.zeros(len(order), dtype=bool)
    repeated[order[1:][ordered[1:] == ordered[:-1]]] = True
    return draws, repeated, np.add.reduceat(pd.util.hash_array(np.arange(n_samples))[samples[order]], starts)
