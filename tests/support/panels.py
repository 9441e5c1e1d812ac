"""Simulated hubs of several locations, for the forecasters that see them all at once."""

import numpy as np
import pandas as pd

import hubcore
from support.forecasters import END

LEVELS = np.array([0.025, 0.25, 0.5, 0.75, 0.975])
MEDIAN = 2


def panel(values, step_days=7, end=END):
    """Dates × locations, which are named 00, 01 and so on."""
    values = np.asarray(values, dtype=float).reshape(len(values), -1)
    dates = pd.date_range(end=end, periods=len(values), freq=f"{step_days}D", name="date")
    return pd.DataFrame(values, index=dates, columns=[f"{i:02}" for i in range(values.shape[1])])


def panel_request(values, *, steps=4, step_days=7, seed=0, **others):
    return hubcore.ForecastRequest(
        history=panel(values, step_days),
        steps=steps,
        levels=LEVELS,
        rng=np.random.default_rng(seed),
        step_days=step_days,
        **others,
    )


def winters(weeks, locations=8, seed=0):
    """Poisson counts with a sharp wave every 52 weeks, in locations of different sizes."""
    shape = 0.02 + np.exp(-(((np.arange(weeks) % 52 - 26) / 4) ** 2))
    return np.random.default_rng(seed).poisson(np.outer(shape, np.geomspace(300, 3000, locations)))


def provisional(final, shares, *, step_days=7, releases=12, **others):
    """A request with weekly vintages, in which a report of age a is ``shares[a]`` of its final value."""
    truth, week, rows = panel(final, step_days), 7 // step_days, []
    for ago in reversed(range(releases)):
        known = truth.iloc[: len(truth) - ago * week].copy()
        for age, share in enumerate(shares):
            known.iloc[-1 - age] *= share
        long = known.reset_index().melt("date", var_name="location")
        rows.append(long.assign(as_of=known.index[-1] + pd.Timedelta(days=2)))
    log = pd.concat(rows).drop_duplicates(["location", "date", "value"])
    return panel_request(known, step_days=step_days, vintages=log, **others)


def pinball(quantiles, observed):
    """The mean loss of quantiles (locations, steps, levels) against values (steps, locations)."""
    excess = quantiles - np.asarray(observed).T[..., None]
    return (((excess >= 0) - LEVELS) * excess).mean()
