import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hubcore
from hubcore_plugins.forecasters.simple_growth import (
    estimated_r,
    generation_weights,
    growth_rate,
    simple_growth,
)
from support.forecasters import END, frame, request_for

KNOWN, AHEAD = 140, 21
SEVERITY, LAG, STAY = 0.05, 7, 10


def epidemic(r, noise=False):
    """Cases, admissions and census from a renewal process, whose R turns from 1 to ``r`` on day 70."""
    rng = np.random.default_rng(0)
    drawn = rng.poisson if noise else lambda mean: mean
    weights = stats.gamma.pdf(np.arange(1, 21), 6.25, scale=0.8)  # mean 5, sd 2
    cases = [50_000.0] * 20
    while len(cases) < KNOWN + AHEAD:
        cases.append(drawn((r if len(cases) >= 70 else 1) * np.dot(cases[:-21:-1], weights / weights.sum())))
    admissions = drawn(SEVERITY * np.array(cases[:LAG] + cases[:-LAG]))
    census = [admissions[0] * STAY]
    for admitted in admissions[1:]:
        census.append(census[-1] * (1 - 1 / STAY) + admitted)
    return np.array(cases), {"admissions": admissions.astype(float), "census": np.array(census)}


def median(history, step_days=1, options=(), **signals):
    request = request_for(history, steps=AHEAD // step_days, step_days=step_days, **signals)
    return simple_growth(request, **dict(options)).values[:, 1]


@pytest.mark.parametrize("r", [0.8, 1.0, 1.3])
def test_r_is_recovered_from_noisy_cases(r):
    means = pd.Series(epidemic(r, noise=True)[0]).rolling(7, min_periods=1).mean().to_numpy()
    assert estimated_r(means, generation_weights(5, 2))[-1] == pytest.approx(r, rel=0.03)


def test_the_growth_rate_follows_the_closed_form_for_a_gamma_interval():
    r = np.array([0.6, 1, 1.5, 2])
    np.testing.assert_allclose(
        growth_rate(r, generation_weights(5, 2)), (r ** (1 / 6.25) - 1) / 0.8, atol=1e-3
    )


@pytest.mark.parametrize("r", [0.85, 1.25])
@pytest.mark.parametrize("measure", ["census", "admissions"])
@pytest.mark.parametrize("source", ["cases", "late cases", "target", "signal", "fixed severity"])
def test_a_simulated_epidemic_is_recovered(r, measure, source):
    cases, targets = epidemic(r)
    options, signals = {"measure": measure}, {"cases": frame(cases[:KNOWN])}
    if source == "late cases":
        signals = {"cases": signals["cases"].iloc[:-9]}
    elif source == "target":
        signals = {}
    elif source == "signal":
        options["r_effective"], signals["r"] = "r", frame([r] * 3, 7)
    elif source == "fixed severity":
        options["severity"] = SEVERITY
    found = median(targets[measure][:KNOWN], options=options, **signals)
    np.testing.assert_allclose(found, targets[measure][KNOWN:], rtol=0.03)


@pytest.mark.parametrize("measure", ["census", "admissions"])
@pytest.mark.parametrize("severity", [None, SEVERITY])
def test_a_weekly_hub_recovers_it_too(measure, severity):
    cases, targets = epidemic(1.25)
    weekly = targets["census"][6::7] if measure == "census" else targets[measure].reshape(-1, 7).sum(axis=1)
    weekly_cases = frame(cases[:KNOWN].reshape(-1, 7).sum(axis=1), 7)
    found = median(weekly[: KNOWN // 7], 7, {"measure": measure, "severity": severity}, cases=weekly_cases)
    np.testing.assert_allclose(found, weekly[KNOWN // 7 :], rtol=0.02)


def test_the_signal_of_r_overrides_the_cases():
    steady = {"cases": frame([1000] * 60)}
    found = median([500] * 60, options={"r_effective": "r"}, r=frame([1.0, 1.4]), **steady)
    assert found[0] == pytest.approx(500)
    assert found[-1] > 800


def test_with_no_admissions_the_census_falls_by_the_length_of_stay():
    found = median([800] * 60, options={"severity": 0, "stay_days": 4}, cases=frame([1000] * 60))
    np.testing.assert_allclose(found, 800 * 0.75 ** np.arange(1, AHEAD + 1))


@pytest.mark.parametrize(
    "cases",
    [
        [3000, 1000, 1000, 1000, 1000, 0, 0] * 12,
        [1000] * 60 + [0] * 7 + [1000] * 8,
        [1000] * 60 + [-900, 1000],
    ],
)
def test_backlogs_gaps_and_corrections_in_cases_do_not_read_as_a_trend(cases):
    np.testing.assert_allclose(median([500] * 60, cases=frame(cases)), 500, rtol=0.01)


def test_a_sudden_jump_counts_as_growth_only_without_confirmation():
    cases = frame([1000] * 60 + [5000, 1000])
    assert (
        median([500] * 60, cases=cases)[-1]
        < 800
        < median([500] * 60, options={"confirm_days": 0}, cases=cases)[-1]
    )


def test_intervals_cover_what_follows():
    rng = np.random.default_rng(5)
    series = rng.poisson(300 * np.exp(rng.normal(0, 0.02, 700).cumsum()))
    covered = []
    for end in range(200, 690, 3):
        low, high = simple_growth(request_for(series[:end], levels=(0.1, 0.9)), measure="admissions").values.T
        covered.append((low <= series[end : end + 7]) & (series[end : end + 7] <= high))
    assert np.mean(covered) == pytest.approx(0.8, abs=0.07)


@pytest.mark.parametrize(
    ("options", "signals", "reason"),
    [
        ({"severity": 0.1}, {}, "needs a signal with recent cases"),
        (
            {"r_effective": "r"},
            {"r": frame([1.1], end=END - pd.Timedelta(days=60))},
            "the signal r has no report",
        ),
    ],
)
def test_what_was_asked_for_is_not_replaced_silently(options, signals, reason):
    with pytest.raises(hubcore.Refusal, match=reason):
        median([500] * 60, options=options, **signals)
