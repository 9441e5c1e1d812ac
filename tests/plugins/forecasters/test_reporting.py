import numpy as np
import pandas as pd
import pytest

import hubcore
from hubcore.numerics import day_numbers
from hubcore_plugins.forecasters._cadence import WeeklyCadence
from hubcore_plugins.forecasters._reporting import holiday_dip, mask_anomalies, outliers
from hubcore_plugins.forecasters.auto import auto
from hubcore_plugins.forecasters.baseline import baseline
from hubcore_plugins.forecasters.boosted import boosted
from hubcore_plugins.forecasters.nowcast import nowcast
from hubcore_plugins.forecasters.rolling_mean import rolling_mean
from hubcore_plugins.forecasters.sarix import sarix
from hubcore_plugins.forecasters.seasonal import seasonal
from hubcore_plugins.forecasters.seir import seir
from support.forecasters import request_for

NAN = np.nan


@pytest.mark.parametrize(
    ("values", "marked"),
    [
        ([12, 9, 14, 11, 8, 10, 1e5, 1e5, 1e5, 1e5, 1e5, 0, NAN, 7], [6, 7, 8, 9, 10]),
        ([9e4, 12, 9, 14, 9e4, 11, 9e4, 8], [0, 4, 6]),
        ([0.012, 0.009, 1.4, 0.011], [2]),
        ([12, 9, 14, 11e3], [3]),
        ([12, 9, 14, 600], []),  # perhaps an outbreak
        ([1] * 40 + [5, 40, 300, 2000, 900, 100, 3], []),
        ([1] * 40 + [400, 300, 150, 60, 3], []),
        ([10] * 40 + [1e4] * 12, []),  # a new unit
        (([0] * 29 + [600]) * 3, []),
        ([100] * 20 + [0] * 6 + [700, 100], []),
        ([0, 0, NAN], []),
    ],
)
def test_absurd_values_are_told_from_outbreaks_and_backlogs(values, marked):
    assert np.flatnonzero(outliers(np.array(values, dtype=float))).tolist() == marked


@pytest.mark.parametrize(
    ("last", "values", "marked"),
    [
        ("2024-12-28", [400, 420, 450, 200], [3]),
        ("2025-01-11", [420, 450, 200, 250, 260], [2, 3]),
        ("2024-11-16", [400, 420, 450, 200], []),
        ("2024-12-28", [900, 650, 450, 200], []),
        ("2024-12-28", [8, 9, 9, 4], []),
        ("2024-12-28", [450, 200], []),
    ],
)
def test_a_dip_is_marked_only_at_christmas_and_only_if_it_is_news(last, values, marked):
    days = day_numbers([last])[0] + 7 * np.arange(1 - len(values), 1)
    assert np.flatnonzero(holiday_dip(np.array(values, dtype=float), days)).tolist() == marked


@pytest.mark.parametrize("days_since", [0, 2, 6])
@pytest.mark.parametrize("before", [[0, 0, 0, 0, 0, 0, 140] * 8, [20] * 59])
def test_a_weekly_total_is_forecast_on_its_weekday(before, days_since):
    values = before + [0, 0, 0, 0, 0, 0, 140] * 4 + [0] * days_since
    request = request_for(values, steps=10)
    expected = [140 * ((days_since + step) % 7 == 0) for step in range(1, 11)]
    assert pytest.approx(np.array([expected] * 3)) == rolling_mean(request).values.T
    answer = baseline(request)
    assert answer.quantiles[:, 1].tolist() == expected and answer.values[0].tolist() == expected


@pytest.mark.parametrize("seed", range(20))
def test_a_table_is_masked_for_every_outlier_of_its_columns(seed):
    rng = np.random.default_rng(seed)
    values = 50 * np.exp(rng.normal(0, 0.7, (30, 20)).cumsum(axis=0))
    values[rng.random(values.shape) < 0.04] *= 1000
    values[rng.random(values.shape) < 0.1] = np.nan
    expected = np.column_stack([outliers(column) for column in values.T])
    assert expected.any()
    np.testing.assert_array_equal(np.isnan(mask_anomalies(values)), expected | np.isnan(values))


def test_a_weekly_reading_holds_for_every_day():
    request = request_for([50] + ([NAN] * 6 + [50]) * 8, steps=9)
    assert baseline(request).quantiles[:, 1].tolist() == [50] * 9


def test_too_few_weekly_reports_are_refused_as_such():
    with pytest.raises(hubcore.Refusal, match="reports once a week"):
        sarix(request_for([0, 0, 0, 0, 0, 0, 140, 0, 0, 0, 0, 0, 0, 150] * 3))


@pytest.mark.parametrize("mean", [0.05, 0.15, 0.5, 30])
def test_daily_counts_have_no_weekly_rhythm(mean):
    counts = np.random.default_rng(0).poisson(mean, (500, 40)).astype(float)
    assert not any(map(WeeklyCadence.of, counts))


@pytest.mark.parametrize(
    ("values", "step_days", "is_gap"),
    [
        ([3, 12, 25, 40, 31, 22, 14, 0], 7, True),
        ([3, 12, 25, 40, 31, 22, 14, 0, 0], 7, False),
        ([12, 45, 60, 41, 22, 11, 4, 0], 7, False),
        ([380, 410, 439] + [0] * 30, 7, True),
        ([15, 12, 18, 14, 0, 0, 0], 1, True),
        ([40, 31, 22, 14] + [0] * 20 + [3, 12, 25, 40], 7, False),
    ],
)
def test_an_outbreak_may_end_but_not_from_a_high_level(values, step_days, is_gap):
    assert np.isnan(mask_anomalies(np.array(values, dtype=float), step_days)).any() == is_gap


@pytest.mark.parametrize("forecaster", [baseline, rolling_mean, auto, boosted, nowcast, seasonal, seir])
def test_a_forecaster_says_which_recent_reports_it_set_aside(forecaster):
    def notes(*last):
        return forecaster(request_for([410, 400, 439] * 7 + list(last), steps=2, step_days=7)).notes

    assert not notes(420, 415)
    assert "zeros" in notes(420, 0)["01"]
    assert "negative" in notes(-5, 415)["01"]
    assert "20 times" in notes(90_000, 415)["01"]


def test_only_a_forecaster_that_skips_a_holiday_dip_mentions_it():
    request = request_for([400, 420, 450, 200], step_days=7)
    request.history.index = pd.date_range(end="2024-12-28", periods=4, freq="7D")
    assert "Christmas" in rolling_mean(request).notes["01"]
    assert not baseline(request).notes
