import numpy as np
import pandas as pd
import pytest
from statsmodels.nonparametric.smoothers_lowess import lowess as statsmodels_lowess

import hubcore
from hubcore_plugins.forecasters.covidnearterm import covidnearterm, fit, lowess
from support.forecasters import paper_series, request_for
from support.shared import SHARED, needs_shared

COUNTIES = SHARED / "data/ca-counties"


def noisy_wave(seed=0):
    return 300 * np.exp(np.sin(np.arange(150) / 20)) * np.random.default_rng(seed).lognormal(0, 0.01, 150)


@pytest.mark.parametrize(("distinct", "tolerance"), [(30, 1e-6), (400, 0.02)])
def test_lowess_agrees_with_statsmodels(distinct, tolerance):
    rng = np.random.default_rng(1)
    x = rng.choice(rng.lognormal(4, 0.8, distinct), 300)
    y = x * rng.chisquare(1, 300) + 20
    expected = statsmodels_lowess(y, x, frac=2 / 3, it=3, return_sorted=False)
    np.testing.assert_allclose(np.interp(x, *lowess(x, y)), expected, rtol=tolerance)


@pytest.mark.parametrize("weighting", ["unweighted", "equal", "triangular"])
@pytest.mark.parametrize(("shrinkage", "ratio"), [(None, 1.02), (0.5, 1.01), (1, 1)])
def test_steady_growth_goes_on_as_far_as_shrinkage_lets_it(weighting, shrinkage, ratio):
    history = 100 * 1.02 ** np.arange(100)
    paths = covidnearterm(request_for(history, steps=21), weighting=weighting, shrinkage=shrinkage).values
    np.testing.assert_allclose(np.median(paths, axis=0), history[-1] * ratio ** np.arange(1, 22), rtol=0.015)


@pytest.mark.parametrize(
    ("weighting", "first", "second"),
    [
        ("equal", 1.15, (1.2 + 1.15) / 2),
        ("triangular", 3.5 / 3, (1.2 + 2 * 3.5 / 3) / 3),
        ("unweighted", 1.15, (1.15 + 1.15) / 2),  # on average: either of the two ratios may stay
    ],
)
def test_two_steps_of_each_weighting_by_hand(weighting, first, second):
    request = request_for([100] * 200 + [110, 132], steps=2)  # the last ratios are 1.1 and 1.2
    paths = covidnearterm(request, window=2, weighting=weighting, shrinkage=0, paths=20_000).values
    np.testing.assert_allclose(paths.mean(axis=0), 132 * np.cumprod([first, second]), rtol=1e-3)


def test_shrinkage_is_the_grid_point_with_the_least_squared_residuals():
    values = np.random.default_rng(3).poisson(noisy_wave()).astype(float)
    ratios = pd.Series([1.0] * 14 + list(values[1:] / values[:-1])).rolling(14).mean().to_numpy()[13:-1]
    grid = np.linspace(0, 1, 21)
    squares = [((values[1:] - (s + (1 - s) * ratios) * values[:-1]) ** 2).sum() for s in grid]
    assert 0 < fit(values, 14, "equal", None).shrinkage == grid[np.argmin(squares)] < 1


@pytest.mark.parametrize("gap", [slice(60, 67), slice(-10, -3), slice(-3, None)])
def test_false_zeros_hardly_move_the_forecast(gap):
    clean, dirty = noisy_wave(), noisy_wave()
    dirty[gap] = 0
    medians = [np.median(covidnearterm(request_for(values)).values, axis=0) for values in (clean, dirty)]
    np.testing.assert_allclose(*medians, rtol=0.07)
    assert medians[1][-1] > 1.05 * medians[1][0]


def test_a_small_county_with_true_zeros_keeps_some_chance_of_patients():
    paths = covidnearterm(
        request_for([0] * 30 + [1, 1, 2, 1] + [0] * 30 + [1, 1] + [0] * 20, steps=28)
    ).values
    assert np.median(paths[:, -1]) < 0.1 < np.quantile(paths[:, -1], 0.95) < 5


def test_a_backlog_that_would_explode_the_paths_is_refused():
    with pytest.raises(hubcore.Refusal, match="explodes"):
        covidnearterm(request_for([3, 4, 2] * 20 + [1, 90, 5], steps=28), shrinkage=0.9)


@needs_shared
def test_medians_are_near_those_that_the_authors_published():
    census = paper_series(COUNTIES / "hospital_cdph_2024.parquet", "06085", "confirmed")["2020-05-04":]
    archive = pd.read_parquet(COUNTIES / "forecasts.parquet", filters=[("location", "==", "06085")])
    archive = archive[(archive["model"] == "COVIDNearTerm") & np.isclose(archive["quantile"], 0.5)]
    ours, flat = [], []
    for day, rows in list(archive.groupby("forecast_date"))[:200:5]:
        history = census[: pd.Timestamp(day)]
        theirs = rows.sort_values("target_end_date")["value"].iloc[13]
        ours.append(abs(np.median(covidnearterm(request_for(history, steps=14)).values[:, -1]) / theirs - 1))
        flat.append(abs(history.iloc[-1] / theirs - 1))
    assert np.median(ours) < min(0.05, np.median(flat) / 3)
