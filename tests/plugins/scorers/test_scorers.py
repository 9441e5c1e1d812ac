import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sklearn.metrics import mean_pinball_loss

import hubcore
from hubcore.plugin.registry import registry
from support.shared import GOLDEN, needs_shared

LEVELS = np.array([0.025, 0.25, 0.5, 0.75, 0.975])
seeds = st.integers(0, 2**32 - 1)


def scorer(name, output_type="quantile"):
    return next(
        s.function for s in registry().all(hubcore.Scorer) if (s.name, s.output_type) == (name, output_type)
    )


@needs_shared
def test_quantile_edge_cases_of_scoringutils():
    cases = pd.read_csv(GOLDEN / "quantile-edge-cases.csv").replace({"TRUE": 1, "FALSE": 0})
    predicted = cases.filter(regex="^q0").to_numpy(float)
    for name in cases.columns[7:]:
        ours = scorer(name)(cases.observed.to_numpy(float), predicted, LEVELS)
        np.testing.assert_allclose(ours, cases[name].astype(float), atol=1e-9, err_msg=name)


@given(seeds, st.sampled_from([[0.5], [0.1, 0.9], [0, 0.3, 0.5, 0.7, 1], list(LEVELS)]))
def test_wis_is_twice_the_pinball_loss_and_the_sum_of_its_parts(seed, levels):
    rng, levels = np.random.default_rng(seed), np.array(levels, dtype=float)
    observed, predicted = (
        rng.poisson(9, 6).astype(float),
        np.sort(rng.poisson(8, (6, len(levels))).astype(float)),
    )
    score = scorer("wis")(observed, predicted, levels)
    losses = [mean_pinball_loss(observed, predicted[:, i], alpha=level) for i, level in enumerate(levels)]
    assert score.mean() == pytest.approx(2 * np.mean(losses))
    parts = sum(
        scorer(name)(observed, predicted, levels)
        for name in ("overprediction", "underprediction", "dispersion")
    )
    np.testing.assert_allclose(parts, score, atol=1e-12)


def test_a_level_without_its_mirror_is_refused():
    with pytest.raises(hubcore.Refusal, match="mirror"):
        scorer("wis")(np.array([1.0]), np.array([[1.0, 2, 3]]), np.array([0.1, 0.5, 0.8]))


def test_bias_interpolates_a_missing_median():
    predicted = np.tile([2.0, 6.0], (3, 1))
    assert scorer("bias")(np.array([3.0, 4.0, 7.0]), predicted, np.array([0.25, 0.75])).tolist() == [
        0.5,
        0,
        -1,
    ]


def test_all_three_forms_approach_the_crps_of_a_normal():
    z = 0.8
    exact = 3 * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - 1 / np.sqrt(np.pi))
    truth, normal = np.array([20 + 3 * z]), stats.norm(20, 3)
    levels, thresholds = (np.arange(2000) + 0.5) / 2000, np.linspace(0, 40, 8001)
    quantiles = normal.ppf(levels)[None]
    assert scorer("wis")(truth, quantiles, levels) == pytest.approx(exact, rel=2e-3)
    assert scorer("crps", "sample")(truth, quantiles, levels) == pytest.approx(exact, rel=2e-3)
    steps = (thresholds >= truth)[None].astype(float)
    assert scorer("crps", "cdf")(steps, normal.cdf(thresholds)[None], thresholds) == pytest.approx(
        exact, rel=2e-3
    )


@given(seeds)
def test_the_energy_score_of_one_task_is_its_crps(seed):
    rng = np.random.default_rng(seed)
    observed, draws = rng.normal(5, 2, 4), rng.normal(4, 3, (4, 15))
    energy = scorer("energy_score", "sample")(observed[:, None], draws[:, None], np.arange(15))
    np.testing.assert_allclose(energy, scorer("crps", "sample")(observed, draws, np.arange(15)))


@given(seeds)
def test_a_pmf_and_its_cdf_have_the_same_rps(seed):
    rng = np.random.default_rng(seed)
    pmf, outcome = rng.dirichlet(np.ones(5), 3), np.eye(5)[rng.integers(5, size=3)]
    of_cdf = scorer("rps", "cdf")(outcome.cumsum(axis=1), pmf.cumsum(axis=1), np.arange(5.0))
    np.testing.assert_allclose(scorer("rps", "pmf")(outcome, pmf, np.arange(5)), of_cdf, atol=1e-12)
