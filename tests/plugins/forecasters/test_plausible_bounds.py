"""On awkward series, every built-in forecaster stays within the core's plausible limit, or refuses."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

import hubcore
from hubcore.numerics import plausible_limit
from hubcore.numerics.quantiles import USUAL_LEVELS
from hubcore.plugin.registry import registry
from support.forecasters import END, request_for

LEVELS = np.array(USUAL_LEVELS)
LOCATIONS = ["01", "02", "03"]
REPORTED_STEPS = 3
FORECASTERS = {
    entry.plugin.name: entry.plugin
    for entry in registry().entries
    if isinstance(entry.plugin, hubcore.Forecaster)
    and entry.package.startswith("hubcore ")
    and entry.plugin.name != "command"  # its numbers are the user's program's
}


def sparse(weeks, rng):
    return rng.poisson(10 ** rng.uniform(-1.7, -0.3), len(weeks))


def steady(weeks, rng):
    return rng.poisson(10 ** rng.uniform(0.5, 4) * rng.lognormal(0, rng.uniform(0, 0.4), len(weeks)))


def exploding(weeks, rng):
    """A quiet series that starts to double every three to ten days, two to five weeks before its end."""
    doublings = np.maximum(weeks + rng.uniform(2, 5), 0) * 7 / rng.uniform(3, 10)
    return rng.poisson(10 ** rng.uniform(-1, 1.5) * 2**doublings)


def waves(weeks, rng):
    return rng.poisson(10 ** rng.uniform(0, 3) * np.exp(2 * np.sin(weeks / 5 + rng.uniform(0, 7))))


def complete(shape, rng):
    return np.ones(shape)


def revised(shape, rng):
    """Early versions are too high or too low, by up to a factor of three."""
    return 3 ** (rng.uniform(-1, 1, shape) * np.linspace(1, 0, shape[1]))


def delayed(shape, rng):
    """The first version holds about 2% of the cases, and the rest arrive unevenly."""
    return rng.dirichlet([0.4, 4, 8, 5, 3], shape[0]).cumsum(axis=1)


# The final counts by the weeks to the last date, and the share of them in each of five weekly versions.
KINDS = {
    "sparse": (sparse, complete),
    "steady": (steady, complete),
    "exploding": (exploding, complete),
    "revised": (waves, revised),
    "delayed": (waves, delayed),
    "sparse and delayed": (sparse, delayed),
}


@cache
def random_request(kind, step_days, length, seed):
    rng, (counts, shares) = np.random.default_rng(seed), KINDS[kind]
    dates = pd.date_range(end=END, periods=length, freq=f"{step_days}D", name="date")
    first_release = dates + pd.to_timedelta((END - dates).days % 7, "D")
    versions = []
    for location in LOCATIONS:
        values = counts((dates - END).days.to_numpy() / 7, rng)[:, None] * shares((len(dates), 5), rng)
        for age, value in enumerate(values.round().T):
            as_of = first_release + pd.Timedelta(weeks=age)
            versions.append(
                pd.DataFrame({"as_of": as_of, "location": location, "date": dates, "value": value})
            )
    vintages = pd.concat(versions).query("as_of <= @END").sort_values("as_of", kind="stable")
    changed = vintages.groupby(["location", "date"])["value"].diff() != 0
    return hubcore.ForecastRequest(
        history=vintages.pivot_table("value", "date", "location", aggfunc="last"),
        steps=28 // step_days,
        levels=LEVELS,
        rng=np.random.default_rng(seed),
        step_days=step_days,
        vintages=vintages[changed.to_numpy()].reset_index(drop=True),
        reported_steps=REPORTED_STEPS,
    )


def quantiles_by_location(plugin, request):
    """Each location that is not refused, with its quantiles and its nowcast, both (steps, levels)."""
    for part in map(request.for_location, LOCATIONS) if plugin.per_location else [request]:
        try:
            answer = plugin.function(part)
        except hubcore.Refusal:
            continue
        quantiles = answer.values if isinstance(answer, hubcore.Quantiles) else answer.quantiles
        if quantiles is None:
            quantiles = np.moveaxis(np.quantile(answer.values, LEVELS, axis=-2), 0, -1)
        locations = part.history.columns
        shape = (len(locations), -1, len(LEVELS))
        nowcast = np.zeros((len(locations), 1, len(LEVELS))) if answer.nowcast is None else answer.nowcast
        for found in zip(locations, quantiles.reshape(shape), nowcast.reshape(shape), strict=True):
            if found[0] not in answer.refused:
                yield found


@pytest.mark.parametrize("step_days", [1, 7])
@pytest.mark.parametrize("name", FORECASTERS)
def test_quantiles_stay_within_what_the_history_allows(name, step_days):
    answered, beyond = set(), []
    for seed, kind in enumerate(KINDS, start=4):
        request = random_request(kind, step_days, 60 if seed % 2 else 15, seed)
        request = replace(request, rng=np.random.default_rng(seed))
        days_ahead = step_days * np.arange(1, request.steps + 1)
        for location, quantiles, nowcast in quantiles_by_location(FORECASTERS[name], request):
            answered.add(kind)
            reports = request.history[location].to_numpy()
            fits = np.abs(quantiles).max(axis=1) <= plausible_limit(reports, days_ahead)
            if not fits.all() or (np.abs(nowcast) > plausible_limit(reports, np.zeros(1))).any():
                highest = np.nanmax([quantiles.max(), *nowcast.ravel()])
                beyond.append(f"{kind}, {location}: {highest:.4g} after reports up to {reports.max():g}")
    assert not beyond
    assert "steady" in answered


@pytest.mark.parametrize(("name", "options"), [("arima", {}), ("arima", {"paths": 500}), ("thief", {})])
def test_an_exploding_arima_tail_is_capped_with_a_note(name, options):
    answer = FORECASTERS[name].function(
        request_for([7, 2, 4, 2, 2, 5, 5, 1, 1, 0, 0, 1, 0, 0, 2], steps=28, levels=LEVELS), **options
    )
    assert answer.values.max() == 7 * 320  # the largest report, times the limit at four weeks
    assert "capped" in answer.notes["01"]
