import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import null_space

from hubcore_plugins.forecasters.arima import Gaussian, arima
from hubcore_plugins.forecasters.thief import (
    base_forecasts,
    joint_paths,
    level_spans,
    level_variances,
    reconciled,
    summed,
    thief,
)
from support.arima import admissions, request_for


def test_the_levels_are_those_of_the_paper():
    assert level_spans(1, 1) == [1, 7]
    assert level_spans(6, 1) == [1, 7, 14, 21, 42]
    assert level_spans(12, 1) == [1, 7, 14, 21, 28, 42, 84]
    assert level_spans(12, 7) == [1, 2, 3, 4, 6, 12]


def test_sums_end_at_the_last_observation():
    assert summed(np.array([100, 1, 2, 3, 4, 5, 6]), 3).tolist() == [6, 15]


def test_worked_example():
    # Weeks of 10 and 20 against a fortnight of 38: with variances 1, 1 and 2, half the gap of 8 is closed.
    base = {1: np.array([[10.0], [20.0]]), 2: np.array([[38.0]])}
    np.testing.assert_allclose(reconciled(base, {1: 1, 2: 2}), [[12], [22]])


@given(st.sampled_from([1, 2, 3, 4, 6, 8, 12]), st.sampled_from([1, 7]), st.integers(0, 1000))
def test_reconciled_means_add_up_to_the_nearest_coherent_forecast_at_every_level(weeks, step_days, seed):
    rng = np.random.default_rng(seed)
    spans = level_spans(weeks, step_days)
    steps = 2 * spans[-1]
    base = {span: rng.normal(10 * span, span, (steps // span, 1)) for span in spans}
    variances = {span: rng.uniform(0.5, 50) for span in spans}
    bottom = reconciled(base, variances)

    # The other form of the problem: move all levels as little as possible, subject to adding up.
    summing = np.vstack([np.kron(np.eye(steps // span), np.ones(span)) for span in spans])
    constraints = null_space(summing.T)
    spread = (
        np.concatenate([np.full(steps // span, variances[span]) for span in spans])[:, None] * constraints
    )
    stacked = np.vstack(list(base.values()))
    expected = stacked - spread @ np.linalg.solve(constraints.T @ spread, constraints.T @ stacked)
    np.testing.assert_allclose(np.vstack([summed(bottom, span) for span in spans]), expected, rtol=1e-10)


def test_weights_come_from_the_span_or_the_fit():
    forecasts = {
        span: Gaussian(np.zeros(1), np.array([deviation]), np.ones(1))
        for span, deviation in [(1, 2), (7, 20)]
    }
    assert level_variances(forecasts, "structural") == {1: 1, 7: 7}
    assert level_variances(forecasts, "variance") == pytest.approx({1: 0.01, 7: 1})


def test_variance_weights_stay_nearer_to_the_daily_model():
    request = request_for(admissions(300))
    daily = arima(request).values
    structural, variance = (thief(request, top_weeks=1, weights=w).values for w in ("structural", "variance"))
    assert 0 < np.abs(variance - daily).sum() < np.abs(structural - daily).sum()


def test_a_weekly_hub_with_one_level_is_plain_arima():
    request = request_for(admissions(80), step_days=7, steps=4)
    np.testing.assert_allclose(thief(request, top_weeks=1).values, arima(request).values)


def test_levels_with_too_few_sums_are_left_out():
    forecasts = base_forecasts(admissions(63), [1, 7, 14, 21, 42], 43)
    assert {span: len(forecast.mean) for span, forecast in forecasts.items()} == {1: 84, 7: 12, 14: 6, 21: 4}


def test_joint_paths_keep_each_level_s_distribution_and_move_together():
    forecasts = base_forecasts(admissions(400), [1, 7, 14], 28)
    paths = joint_paths(forecasts, np.random.default_rng(0).standard_normal((28, 40_000)))
    levels = np.array([0.1, 0.5, 0.9])
    for span, forecast in forecasts.items():
        np.testing.assert_allclose(
            np.quantile(paths[span], levels, axis=1).T,
            forecast.quantiles(levels),
            atol=0.03 * forecast.deviation.max(),
        )
        assert np.corrcoef(summed(paths[1], span)[0], paths[span][0])[0, 1] == pytest.approx(1)


def test_paths_share_the_median_of_the_quantiles():
    request = request_for(admissions(300))
    paths = thief(request, reconcile="paths", paths=20_000).values
    np.testing.assert_allclose(np.median(paths, axis=0), thief(request).values[:, 2], rtol=0.01)


def test_paths_are_calibrated_on_a_random_walk():
    walks = 1000 + np.random.default_rng(5).normal(size=(120, 300)).cumsum(axis=1)
    covered = []
    for walk in walks:
        paths = thief(request_for(walk[:-14]), top_weeks=2, transform="none", reconcile="paths").values
        low, high = np.quantile(paths, [0.1, 0.9], axis=0)
        covered.append((low < walk[-14:]) & (walk[-14:] < high))
    assert np.mean(covered) == pytest.approx(0.8, abs=0.07)
