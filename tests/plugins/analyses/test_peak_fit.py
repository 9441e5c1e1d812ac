from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, signal, special, stats

from hubcore_plugins.analyses.peaks.spline import Proposal, Spline, best_spline, diagnose, sample
from hubcore_plugins.analyses.peaks.waves import Quantity, Wave, detect, fit_event, usable_counts, weekly_mean
from support.analyses import day, wide

DAYS = np.arange(120)


def bump(top, height, width=15):
    return height * np.exp(-(((DAYS - top) / width) ** 2) / 2)


def noisy(mean, seed=1):
    return np.random.default_rng(seed).negative_binomial(20, 20 / (20 + mean)).astype(float)


def tops(values, min_peak=50):
    smooth = weekly_mean(usable_counts(wide(a=values)["a"], 1), 1)
    return [(top - day(0)).days for _, top in detect(smooth, 1, min_peak)]


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        (bump(60, 100), [60]),
        (bump(60, 45), []),
        (bump(110, 100), []),
        (bump(5, 100), []),
        (bump(30, 100, 8) + bump(90, 70, 8), [30, 90]),
        (bump(45, 100, 10) + bump(75, 90, 10), [45]),
        (np.where(DAYS == 60, 900, 10), []),
        (np.where(DAYS < 116, DAYS * 2, 0), []),
    ],
    ids=["wave", "low", "not over", "no rise", "two", "shallow dip", "backlog", "late reports"],
)
def test_detection_follows_the_three_rules(values, expected):
    assert tops(values) == expected


def test_weekly_batches_are_no_backlog():
    batches = wide(a=np.where(DAYS % 7 == 0, 700, 0))["a"]
    assert usable_counts(batches, 1).notna().all()


@given(st.lists(st.integers(0, 200), min_size=1, max_size=60))
def test_detected_waves_meet_the_rules_and_do_not_overlap(values):
    series = wide(7, a=values)["a"]
    found = detect(series, 7, 50)
    for event, top in found:
        assert series[top] == series[event.start : event.end].max() > 50
        assert max(series[event.start], series[event.end]) < series[top] / 2
    assert all(a.end <= b.start for (a, _), (b, _) in pairwise(found))


@pytest.fixture(scope="module")
def spline():
    return Spline(DAYS, noisy(5 + bump(55, 150)), 5)


def likelihoods(spline, parameters):
    mean, alpha = np.exp(parameters[:, :-1] @ spline.basis.T), np.exp(parameters[:, -1:])
    return stats.nbinom.logpmf(spline.counts, alpha, alpha / (alpha + mean))


@pytest.mark.parametrize("rows", [5, 400])
def test_density_matches_scipy(spline, rows):
    points = spline.mode + np.random.default_rng(0).normal(0, 0.3, (rows, len(spline.mode)))
    priors = stats.norm(*spline.prior).logpdf(points[:, :-1]).sum(axis=1)
    priors += stats.gamma(2, scale=1 / 2).logpdf(np.exp(points[:, -1])) + points[:, -1]
    assert np.ptp(spline.log_density(points) - likelihoods(spline, points).sum(axis=1) - priors) < 1e-4


def test_derivatives_match_differences(spline):
    point = spline.mode + 0.1
    gradient, curvature = spline.derivatives(point)
    assert gradient == pytest.approx(
        optimize.approx_fprime(point, lambda p: spline.log_density(p[None])[0], 1e-6), abs=0.01
    )
    assert -curvature == pytest.approx(
        optimize.approx_fprime(point, lambda p: spline.derivatives(p)[0], 1e-6), abs=0.01
    )
    assert np.abs(spline.derivatives(spline.mode)[0]).max() < 0.01


def test_leave_one_out_matches_importance_sampling(spline):
    draws = sample(
        spline.log_density, Proposal(spline.mode, spline.covariance), 1500, np.random.default_rng(0)
    )
    logs = likelihoods(spline, draws.reshape(-1, draws.shape[-1]))
    sampled = -(special.logsumexp(-logs, axis=0) - np.log(len(logs))).sum()
    # Holding alpha at its mode costs a point or two; scoring the fit on its own data would cost more.
    assert spline.leave_one_out() == pytest.approx(sampled, abs=2.5)
    assert spline.leave_one_out() < likelihoods(spline, spline.mode[None]).sum() - 1


def test_a_second_hump_earns_more_knots():
    one, two = (
        best_spline(DAYS, noisy(mean)).knots
        for mean in (bump(60, 150, 25), 5 + bump(30, 150, 8) + bump(85, 150, 8))
    )
    assert one <= 4 < two


def test_sampler_finds_a_skewed_target_from_a_poor_proposal():
    def log_gamma(points):
        return (3 * points - np.exp(points)).sum(axis=1)

    rng = np.random.default_rng(0)
    draws = sample(log_gamma, Proposal(np.zeros(2), np.eye(2)).adapted(log_gamma, rng), 4000, rng)
    assert stats.kstest(np.exp(draws[..., 0].ravel()), stats.gamma(3).cdf).statistic < 0.02


def test_diagnostics_match_theory_and_notice_a_stray_chain():
    chains = signal.lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=(4, 5000, 1)), axis=1)
    r_hat, ess = diagnose(chains)
    assert r_hat < 1.01
    assert ess == pytest.approx(20_000 * (1 - 0.8) / (1 + 0.8), rel=0.15)
    chains[0] += 1
    assert diagnose(chains)[0] > 1.02


def test_interval_is_the_shortest_and_its_window_has_a_least_width():
    draws = Quantity(stats.expon.ppf((np.arange(10_000) + 0.5) / 10_000))
    assert draws.interval == pytest.approx((0, np.log(100)), abs=0.01)
    assert Quantity(np.repeat([10, 11, 12], 100)).window(7) == (7.5, 14.5)


@pytest.mark.parametrize("step", [1, 7])
def test_intervals_hold_a_known_peak(step):
    counts = wide(step, a=noisy(2 + bump(55, 150, 18))[::step])["a"]
    fit = fit_event(Wave("a", day(0), day(119)), counts, np.random.default_rng(0))
    recovery = np.ceil(55 + 18 * np.sqrt(2 * np.log(1 / 0.4)))
    assert fit.converged
    for quantity, true in ((fit.date, 55), (fit.magnitude, 152), (fit.recovery, recovery)):
        assert quantity.interval[0] <= true <= quantity.interval[1]


def test_a_wave_that_stays_high_has_no_recovery():
    counts = wide(a=noisy(5 + bump(95, 150, 25)))["a"]
    fit = fit_event(Wave("a", day(0), day(119)), counts, np.random.default_rng(0))
    assert fit.recovery is None
    assert pd.isna(fit.row()["recovery_date"])
