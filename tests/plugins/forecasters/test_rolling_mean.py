import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hubcore
from hubcore_plugins.forecasters._series import quantiles_from_past_errors
from hubcore_plugins.forecasters.rolling_mean import rolling_mean
from support.forecasters import request_for

LEVELS = np.array([0.01, 0.1, 0.45, 0.5, 0.55, 0.9, 0.99])


def test_the_median_is_exactly_the_mean_of_the_last_seven_days():
    answer = rolling_mean(request_for([900, 800, 700, 11, 12, 13, 14, 15, 16, 24], steps=28))
    assert (answer.values[:, 1] == 15).all()


def test_intervals_of_a_worked_example():
    # With a window of 1 the roots are 1, 2, 4, 5, 8, 10, so the errors a step ahead are 1, 2, 1, 3, 2.
    # Their upper quartile, with both signs, is 1.75. Two steps ahead there are too few errors.
    answer = rolling_mean(request_for([1, 4, 16, 25, 64, 100], steps=2), window=1)
    wider = 1.75 * np.sqrt(2)
    np.testing.assert_allclose(
        answer.values, [[8.25**2, 100, 11.75**2], [(10 - wider) ** 2, 100, (10 + wider) ** 2]]
    )


@pytest.mark.parametrize(("window", "mean"), [(7, 60), (14, 50), (15, 40)])
def test_a_weekly_window_is_whole_weeks(window, mean):
    assert rolling_mean(request_for([10, 20, 40, 60], step_days=7), window=window).values[0, 1] == mean


@pytest.mark.parametrize("dirt", [np.nan, 0, -500])
def test_gaps_false_zeros_and_corrections_are_left_out(dirt):
    assert rolling_mean(request_for([50] * 10 + [dirt, 40, 60, 50])).values[0, 1] == 50


def test_true_zeros_count():
    assert rolling_mean(request_for([1, 0, 2, 0, 0, 3, 0, 2, 0])).values[0, 1] == 1


def test_one_report_is_refused():
    with pytest.raises(hubcore.Refusal, match="past errors"):
        rolling_mean(request_for([5]))


@given(st.integers(0, 1000), st.integers(9, 40))
def test_intervals_are_numpys_quantiles_of_the_errors_with_both_signs(seed, length):
    rng = np.random.default_rng(seed)
    observed, predicted = rng.uniform(400, 900, length), rng.uniform(400, 900, (length, 3))
    found = quantiles_from_past_errors(observed, predicted, LEVELS)
    for step in (1, 2, 3):
        errors = np.sqrt(observed[step:]) - np.sqrt(predicted[:-step, step - 1])
        expected = (np.sqrt(predicted[-1, step - 1]) + np.quantile([*errors, *-errors], LEVELS)) ** 2
        np.testing.assert_allclose(found[step - 1], expected)
