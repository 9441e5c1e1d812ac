import numpy as np
import pytest
from scipy.stats import norm

from hubcore.numerics import error_correlation, paths_from_quantiles

LEVELS = np.array([0.05, 0.25, 0.5, 0.75, 0.95])


@pytest.mark.parametrize("rho", [0.0, 0.6, 0.95])
def test_paths_have_the_given_quantiles_and_correlation(rho):
    quantiles = norm.ppf(LEVELS, [[10], [50]], [[1], [8]])
    correlation = np.array([[1, rho], [rho, 1]])
    paths = paths_from_quantiles(quantiles, LEVELS, correlation, 1000, np.random.default_rng(1))
    assert np.allclose(np.quantile(paths, LEVELS, axis=0, method="hazen").T, quantiles, rtol=1e-4)
    assert np.corrcoef(paths.T)[0, 1] == pytest.approx(rho, abs=0.01)


@pytest.mark.parametrize("step_days", [1, 7])
def test_errors_go_together_in_a_drifting_series_and_less_in_a_noisy_one(step_days):
    shocks = np.random.default_rng(2).normal(0, 0.02, (300, 20))
    drifting, noisy = (1000 * np.exp(logs) for logs in (shocks.cumsum(axis=0), shocks))
    assert (
        error_correlation(drifting, 4, step_days)[2, 3] > error_correlation(noisy, 4, step_days)[2, 3] + 0.05
    )


@pytest.mark.parametrize("seed", range(8))
def test_any_history_gives_a_correlation_matrix(seed):
    rng = np.random.default_rng(seed)
    history = rng.choice([np.nan, -3, 0, 5, 80, 81, 82, 1e9], (rng.integers(1, 90), 3))
    steps, reported = rng.integers(1, 9), rng.integers(0, 4)
    correlation = error_correlation(history, steps, 7, reported)
    assert np.allclose(np.diag(correlation), np.ones(steps + reported))
    assert np.linalg.eigvalsh(correlation).min() > 0
