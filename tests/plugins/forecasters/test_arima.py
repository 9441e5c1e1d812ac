import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.tsa.statespace.sarimax import SARIMAX

import hubcore
from hubcore_plugins.forecasters.arima import arima
from hubcore_plugins.forecasters.thief import thief
from support.arima import LEVELS, WEEK, admissions, request_for


def test_the_season_is_a_week_on_a_daily_hub_and_absent_on_a_weekly_one():
    values = np.random.default_rng(0).poisson(5000 * np.resize(WEEK, 140))
    np.testing.assert_allclose(arima(request_for(values)).values[:, 2], 5000 * np.resize(WEEK, 14), rtol=0.02)
    weekly = request_for(values, step_days=7)
    np.testing.assert_array_equal(arima(weekly).values, arima(weekly, season=1).values)


@pytest.mark.parametrize(
    ("transform", "curve"),
    [
        ("none", lambda t: 5 + 3 * t),
        ("sqrt", lambda t: (2 + t / 5) ** 2),
        ("fourth_root", lambda t: (2 + t / 20) ** 4),
        ("log", lambda t: np.expm1(2 + t / 20)),
    ],
)
def test_a_line_on_the_transformed_scale_goes_on(transform, curve):
    values = curve(np.arange(74.0))
    answer = arima(request_for(values[:60]), transform=transform)
    np.testing.assert_allclose(answer.values, np.repeat(values[60:, None], 5, axis=1), rtol=1e-6)


@pytest.mark.filterwarnings("ignore:::statsmodels")
def test_a_fixed_order_with_a_gap_gives_the_intervals_of_sarimax():
    values = admissions(200)
    values[100:104] = np.nan
    fit = SARIMAX(values**0.25, order=(1, 1, 0), seasonal_order=(0, 1, 1, 7)).fit(disp=False)
    answer = arima(request_for(values), order=(1, 1, 0, 0, 1, 1))
    np.testing.assert_allclose(answer.values[:, [0, -1]], fit.get_forecast(14).conf_int() ** 4, rtol=0.001)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": (1, 1, 0, 1, 0, 0), "season": 1}, "Set season to 2 or more"),
        ({"order": (7, 1, 0, 1, 0, 0)}, "has lag 7 twice"),
        ({"order": (1, 1, 0, 4, 1, 0)}, "needs 40 usable reports and has 30"),
    ],
)
def test_an_order_that_cannot_be_fitted_says_why(options, message):
    with pytest.raises(hubcore.HubcoreError, match=message):
        arima(request_for(admissions(30)), **options)


def test_paths_have_the_exact_quantiles_and_persist():
    request = request_for(admissions(200))
    paths = arima(request, paths=20_000).values
    np.testing.assert_allclose(np.quantile(paths, LEVELS, axis=0).T, arima(request).values, rtol=0.015)
    assert np.corrcoef(paths[:, -1], paths[:, -2])[0, 1] > 0.5


def test_the_unit_of_the_values_does_not_matter():
    values = admissions(200)
    usual = arima(request_for(values), transform="none").values
    for unit in (1e-12, 1e6):
        np.testing.assert_allclose(
            arima(request_for(values * unit), transform="none").values, usual * unit, 1e-4
        )


def test_the_levels_0_and_1_are_finite():
    low, middle, high = arima(request_for(admissions(100), levels=np.array([0, 0.5, 1]))).values[0]
    assert 0 < low < middle < high < 2 * middle


def fixed(request, **options):
    return arima(request, order=(1, 1, 1), **options)


@pytest.mark.parametrize("forecaster", [arima, fixed, thief])
class TestDirtyData:
    @pytest.mark.parametrize("level", [0, 7])
    def test_a_constant_goes_on(self, forecaster, level):
        np.testing.assert_allclose(forecaster(request_for(np.full(200, level))).values, level, atol=1e-6)

    def test_false_zeros_at_the_end_are_forecast_across(self, forecaster):
        values = admissions(200)
        answer = forecaster(request_for([*values, 0, 0, -5]))
        np.testing.assert_array_equal(answer.values, forecaster(request_for(values, steps=17)).values[3:])

    def test_too_little_data_is_refused(self, forecaster):
        with pytest.raises(hubcore.Refusal, match="needs 3 usable reports and has 2"):
            forecaster(request_for([4, -1, 5]))
        with pytest.raises(hubcore.Refusal, match="after 2021-11-26 and stay there"):
            forecaster(request_for([*admissions(100), *[0] * 36]))

    @given(
        st.lists(st.sampled_from([0, 0, 1, 2, 40, 45, 1e9, -3, np.nan]), max_size=60),
        st.sampled_from(["none", "fourth_root", "log"]),
        st.sampled_from([1, 7]),
    )
    def test_any_series_gives_ordered_finite_quantiles(self, forecaster, values, transform, step_days):
        request = request_for([3, 1, 4, 1, 5, 9, *values, 2], step_days=step_days)
        quantiles = forecaster(request, transform=transform).values
        assert quantiles.shape == (14, 5)
        assert np.isfinite(quantiles).all()
        assert (np.diff(quantiles, prepend=0) >= 0).all()
