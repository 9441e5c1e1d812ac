"""Requests for calling a forecaster directly."""

import numpy as np
import pandas as pd

import hubcore

END = pd.Timestamp("2024-03-30")
QUARTILES = (0.25, 0.5, 0.75)


def frame(values, step_days=1, end=END):
    """One location, 01, with its last value on ``end``."""
    dates = pd.date_range(end=end, periods=len(values), freq=f"{step_days}D", name="date")
    return pd.DataFrame({"01": np.asarray(values, dtype=float)}, index=dates)


def request_for(values, *, steps=7, step_days=1, levels=QUARTILES, seed=0, **signals):
    return hubcore.ForecastRequest(
        history=frame(values, step_days),
        steps=steps,
        levels=np.array(levels),
        rng=np.random.default_rng(seed),
        step_days=step_days,
        signals=signals,
    )


def paper_series(path, location, column="value", **equal):
    """A daily series from one of the reference tables."""
    rows = pd.read_parquet(
        path, filters=[(key, "==", value) for key, value in {"location": location, **equal}.items()]
    )
    return rows.set_index(pd.to_datetime(rows["date"]))[column].astype(float).sort_index().asfreq("D")
