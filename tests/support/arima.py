"""Series and requests for the tests of arima and thief."""

import numpy as np
import pandas as pd

import hubcore

LEVELS = np.array([0.025, 0.25, 0.5, 0.75, 0.975])
WEEK = np.array([1.1, 1.15, 1.1, 1.05, 1.0, 0.8, 0.8])


def request_for(values, *, steps=14, step_days=1, levels=LEVELS):
    dates = pd.date_range(end="2022-01-01", periods=len(values), freq=f"{step_days}D")
    return hubcore.ForecastRequest(
        history=pd.DataFrame({"a": np.asarray(values, dtype=float)}, index=dates),
        steps=steps,
        levels=levels,
        rng=np.random.default_rng(0),
        step_days=step_days,
    )


def admissions(days, seed=0):
    """Counts with a wandering level and a weekend dip."""
    rng = np.random.default_rng(seed)
    return rng.poisson(300 * np.exp(rng.normal(0, 0.03, days).cumsum()) * np.resize(WEEK, days)).astype(float)
