"""Forecasts of a number, reduced to what a chart draws: a centre and two central intervals."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from hubcore.hub.config.tasks import OutputType
from hubcore.numerics import sorted_quantiles
from hubcore.numerics.grouping import dense_block, dense_groups
from hubcore.report.packing import narrow
from hubcore.submissions.matrix import ForecastMatrix, as_number
from hubcore.tables.keys import group_codes

USUAL_LEVELS = [0.025, 0.25, 0.5, 0.75, 0.975]
_BAND_COLUMNS = ("outerLow", "innerLow", "centre", "innerHigh", "outerHigh", "outerTail", "innerTail")


def bands_of(
    output_type: OutputType, matrix: ForecastMatrix, *, centre_on_mean: bool = False
) -> dict[str, np.ndarray]:
    """The centre and two central intervals of each forecast, NaN where it has none. Nothing is made up."""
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
            levels = USUAL_LEVELS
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
    """The usual levels, or the nearest central intervals among the given ones; NaN for a missing one."""
    mirror = {low: high for low in given if low < 0.5 and (high := as_number(str(1 - low))) in given}
    outer, inner = (
        min(mirror, key=lambda low: round(abs(low - usual), 6), default=np.nan) for usual in USUAL_LEVELS[:2]
    )
    outer = np.nan if outer == inner else outer
    return [outer, inner, 0.5, mirror.get(inner, np.nan), mirror.get(outer, np.nan)]


def trajectory_totals(
    samples: ForecastMatrix, series_ids: Sequence[str]
) -> tuple[ForecastMatrix, np.ndarray]:
    """Each file's samples of each series, summed over their dates; and the number of those dates.

    A series whose dates differ in their sample ids has no trajectories, and is left out.
    """
    assert samples.draw_sets is not None
    series, first = group_codes(samples.keys, ["file", *series_ids])
    totals = np.zeros((len(first), len(samples.ids)))
    np.add.at(totals, series, samples.values)
    linked = np.flatnonzero(np.bincount(series, samples.draw_sets != samples.draw_sets[first][series]) == 0)
    return replace(samples.take(first), values=totals).take(linked), np.bincount(series)[linked]
