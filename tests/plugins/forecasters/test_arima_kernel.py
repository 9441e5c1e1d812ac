"""The compiled numerics, held to statsmodels."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter
from statsmodels.tsa.arima.model import ARIMA
from statsmodels.tsa.seasonal import STL
from statsmodels.tsa.stattools import kpss as statsmodels_kpss

from hubcore_plugins.forecasters.arima import compiling, kernel
from hubcore_plugins.forecasters.arima.differencing import differencing_lags, kpss, seasonal_strength
from hubcore_plugins.forecasters.arima.search import ArmaTerms, Differenced, best_fit
from support.arima import WEEK, admissions

pytestmark = pytest.mark.filterwarnings("ignore:::statsmodels", "ignore:The test statistic", "ignore:kpss")

reflections = st.lists(st.floats(-0.9, 0.9), max_size=2)


def stable(reflections):
    """Coefficients c of 1 + c₁B + ..., with every root outside the unit circle."""
    c = np.zeros(0)
    for reflection in reflections:
        c = np.append(c + reflection * c[::-1], reflection)
    return c


@given(st.lists(st.floats(-0.9, 0.9), max_size=4), reflections, reflections, reflections)
def test_likelihood_and_forecast_equal_the_kalman_filter_of_statsmodels(ar, ma, seasonal_ar, seasonal_ma):
    factors = [stable(factor) for factor in (ar, ma, seasonal_ar, seasonal_ma)]
    p, q, seasonal_p, seasonal_q = map(len, factors)
    series = np.random.default_rng(1).normal(2, 1, 40)
    parameters, order, ahead = (
        np.concatenate([*factors, [1.5]]),
        (p, q, seasonal_p, seasonal_q, 1, 5),
        np.empty(12),
    )
    errors, deviation = kernel.innovations(series, parameters, order, ahead)
    theirs = ARIMA(series, order=(p, 0, q), seasonal_order=(seasonal_p, 0, seasonal_q, 5)).filter(
        np.concatenate([[1.5], -factors[0], factors[1], -factors[2], factors[3], [1.0]]), cov_type="none"
    )
    assert -(errors @ errors) / 2 - 40 * np.log(deviation * np.sqrt(2 * np.pi)) == pytest.approx(theirs.llf)
    np.testing.assert_allclose(ahead, theirs.forecast(12), rtol=1e-6, atol=1e-6)
    np.testing.assert_allclose(
        kernel.response(parameters, order, 12), theirs.impulse_responses(11), atol=1e-9
    )


@pytest.mark.parametrize(
    ("order", "seasonal", "constant"),
    [
        ((1, 1, 1), (0, 0, 0), 0),
        ((2, 1, 0), (1, 0, 0), 1),
        ((0, 1, 1), (1, 1, 0), 0),
        ((1, 0, 1), (1, 1, 0), 1),
        ((2, 0, 0), (1, 0, 0), 1),
        ((3, 2, 0), (0, 0, 2), 0),
    ],
)
def test_fixed_orders_agree_with_statsmodels(order, seasonal, constant):
    values = np.sqrt(admissions(250))
    lags = (7,) * seasonal[1] + (1,) * order[1]
    series = Differenced.of(values, 7, lags)
    terms = ArmaTerms(order[0], order[2], seasonal[0], seasonal[2], constant)
    rough = series.fit(terms, series.start(terms), exact=False, tolerance=0.02)
    fit = series.fit(terms, rough.parameters, exact=True, tolerance=1e-3)
    ours = series.forecast(fit, 28)

    trend = ("t" if lags else "c") if constant else "n"
    theirs = ARIMA(values, order=order, seasonal_order=(*seasonal, 7), trend=trend).fit(cov_type="none")
    coefficients = [-theirs.arparams, theirs.maparams, -theirs.seasonalarparams, theirs.seasonalmaparams]
    np.testing.assert_allclose(fit.parameters[: sum(terms[:4])], np.concatenate(coefficients), atol=0.005)
    count = len(series.changes)
    surcharge = np.log(count) - 2 if trend == "t" else 0
    assert fit.aicc + count * np.log(2 * np.pi * np.e * series.scale**2) == pytest.approx(
        theirs.aicc + surcharge, abs=0.02
    )
    forecast = theirs.get_forecast(28)
    np.testing.assert_allclose(ours.mean, forecast.predicted_mean, atol=0.001 * values.mean())
    # We divide the squared errors by the degrees of freedom, as R's forecast package does.
    spread = forecast.se_mean * np.sqrt(count / (count - sum(terms)))
    np.testing.assert_allclose(ours.deviation, spread, rtol=0.01)


@pytest.mark.parametrize("season", [2, 3, 7, 42])
def test_seasonal_strength_agrees_with_statsmodels(season):
    values = admissions(300) + 30 * np.resize(np.arange(season) / season, 300)
    parts = STL(values, period=season, seasonal=11, seasonal_deg=0).fit(inner_iter=2)
    expected = 1 - parts.resid.var() / (parts.resid + parts.seasonal).var()
    assert seasonal_strength(values, season) == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize(("days", "lags"), [(10, 0), (100, 2), (700, 6)])
def test_kpss_equals_statsmodels(days, lags):
    assert kpss(admissions(days)) == pytest.approx(statsmodels_kpss(admissions(days), nlags=lags)[0])


def test_differencing_matches_how_the_series_was_made():
    noise = np.random.default_rng(2).normal(size=400)
    assert differencing_lags(noise, 7) == ()
    assert differencing_lags(noise.cumsum(), 7) == (1,)
    assert differencing_lags(noise.cumsum().cumsum(), 1) == (1, 1)
    assert differencing_lags(noise + 50 * np.resize(WEEK, 400), 7) == (7,)


def test_search_recovers_a_seasonal_process():
    ar = np.convolve([1, -0.6], [1, 0, 0, 0, 0, 0, 0, -0.5])
    values = 20 + lfilter([1], ar, np.random.default_rng(3).normal(size=3000))
    series = Differenced.of(values, 7, ())
    forecast = series.forecast(best_fit(series), 200)
    np.testing.assert_allclose(forecast.response[:20], lfilter([1], ar, np.eye(20)[0]), atol=0.06)
    assert forecast.deviation[0] == pytest.approx(1, abs=0.05)
    assert forecast.mean[-1] == pytest.approx(20, abs=0.3)


def test_a_fit_with_a_root_near_the_unit_circle_is_refused():
    noise = np.random.default_rng(4).normal(size=5000)
    terms = ArmaTerms(seasonal_p=1)
    for coefficient, refused in [(0.9, False), (0.96, True)]:  # the limit is 1 / 1.01⁷ = 0.933
        series = Differenced.of(lfilter([1], [1, *[0] * 6, -coefficient], noise), 7, ())
        assert np.isinf(series.fit(terms, series.start(terms), exact=True, tolerance=1e-3).aicc) == refused


@pytest.mark.skipif(sys.platform != "linux", reason="sets the user's cache folder as Linux does")
@pytest.mark.parametrize(("blocked", "cached"), [("", 1), ("__pycache__", 1), ("__pycache__ home", 0)])
def test_compiled_code_is_cached_wherever_a_folder_is_writable(tmp_path, blocked, cached):
    shutil.copy(compiling.__file__, tmp_path)
    Path(tmp_path, "toy.py").write_text(
        "from compiling import compiled\n@compiled\ndef double(x):\n    return 2 * x\n"
        "print(double(21), len(double.stats.cache_hits))\n"
    )
    for name in blocked.split():
        Path(tmp_path, name).touch()  # a file in the folder's place stops even the root user
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment["XDG_CACHE_HOME"] = str(tmp_path / "home/cache")
    first, second = (
        subprocess.run([sys.executable, tmp_path / "toy.py"], env=environment, capture_output=True, text=True)
        for _ in range(2)
    )
    assert (first.stdout, second.stdout) == ("42 0\n", f"42 {cached}\n")
    assert ("NUMBA_CACHE_DIR" in second.stderr) == (not cached)


def cut_short(file):
    file.write_bytes(file.read_bytes()[:40])


def zero_the_machine_code(file):
    data = file.read_bytes()
    file.write_bytes(data[:300] + bytes(300) + data[600:])


def make_unusable(file):
    file.unlink()
    file.mkdir()  # stops even the root user


@pytest.mark.parametrize(
    ("pattern", "damage", "mended"),
    [
        ("*.nbi", cut_short, True),
        ("*.nbc", cut_short, True),
        ("*.nbc", zero_the_machine_code, True),
        ("*.nbi", make_unusable, False),
    ],
)
def test_a_damaged_cache_is_mended_or_done_without(tmp_path, monkeypatch, caplog, pattern, damage, mended):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    compiling._warn_of_no_cache.cache_clear()

    def doubled_and_hits():
        double = compiling.compiled(lambda x: 2 * x)
        return double(21), len(double.stats.cache_hits)

    doubled_and_hits()
    damage(*tmp_path.rglob(pattern))
    assert [doubled_and_hits(), doubled_and_hits()] == [(42, 0), (42, int(mended))]
    assert caplog.text.count("NUMBA_CACHE_DIR") == (not mended)
