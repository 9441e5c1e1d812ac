"""The covariates of each round and location."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

import hubcore

from .._words import some

WEEK = pd.Timedelta(days=7)


def covariates_of(
    request: hubcore.AnalysisRequest,
    contests: pd.DataFrame,
    signals: Sequence[str],
    per_capita: Sequence[str],
    table: object,
) -> pd.DataFrame:
    """A row for each contest. No value is dated on or after its round."""
    dates, places = contests["reference_date"] - pd.Timedelta(days=1), contests["location"]
    level = request.truth().rolling(7 // request.step_days, min_periods=1).mean().clip(lower=0)
    now, before = _latest(level, dates, places), _latest(level, dates - WEEK, places)
    columns = {"target_level": now, "target_growth": np.log((now + 1) / (before + 1))}
    for name in (*signals, *per_capita):
        wide = request.signals[name]
        if name in per_capita:
            population = request.per_location("population")
            wide = wide / population[population > 0]
        columns[name] = _latest(wide, dates, places)
        if np.isnan(columns[name]).all():
            raise hubcore.Refusal(
                f"The signal {name} has no value before any round at a forecast location. "
                "Check its dates and codes."
            )
        columns[f"{name}_change"] = columns[name] - _latest(wide, dates - WEEK, places)
    for static in (request.locations(), *([] if table is None else [_by_location(table, places)])):
        for name, values in static.select_dtypes("number").items():
            columns[str(name)] = places.map(values).to_numpy(dtype=float, na_value=np.nan)
    return pd.DataFrame(columns, index=contests.index).replace([np.inf, -np.inf], np.nan)


def _latest(wide: pd.DataFrame, dates: pd.Series, places: pd.Series) -> np.ndarray:
    """The last value on or before each date."""
    codes, names = pd.factorize(places)
    filled = np.vstack([np.full(len(names), np.nan), wide.reindex(columns=names).ffill().to_numpy()])
    return filled[wide.index.searchsorted(dates, side="right"), codes]


def _by_location(table: object, places: pd.Series) -> pd.DataFrame:
    if not isinstance(table, pd.DataFrame) or "location" not in table:
        raise hubcore.Refusal("The option covariates must name a table file with a column called location.")
    rows = table.set_index(table["location"].astype(str)).drop(columns="location")
    if rows.index.has_duplicates:
        repeated = some(rows.index[rows.index.duplicated()].unique())
        raise hubcore.Refusal(
            f"The covariates have several rows for {repeated}. Give what changes in time as a signal."
        )
    if not places.isin(rows.index).any():
        raise hubcore.Refusal(
            f"The covariates are for {some(rows.index)}, and the forecasts for {some(places.unique())}."
        )
    return rows
