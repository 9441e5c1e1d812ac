import datetime as dt

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hubcore
from hubcore_plugins.forecasters.sarix import SarixOrder, model_inputs, sample_posterior, sarix
from support.forecasters import END, frame, paper_series, request_for
from support.shared import SHARED, needs_shared


def wandering(length=300, seed=0):
    return (5 + np.random.default_rng(seed).normal(0, 0.03, length).cumsum()) ** 4


def test_lags_are_those_of_the_paper():
    assert SarixOrder(2, 0, 2, 0, 7).lags.tolist() == [1, 2, 7, 8, 9, 14, 15, 16]
    assert SarixOrder(0, 1, 1, 1, 7).lags.tolist() == [7]


@pytest.mark.parametrize("effect", [0.0, 0.6])
def test_the_posterior_agrees_with_numerical_integration(effect):
    """Two short regressions, where the priors matter. With β integrated out, y is multivariate normal."""
    rng = np.random.default_rng(2)
    designs = [rng.normal(size=(15, k)) for k in (2, 4)]
    regressions = [
        (x, x.sum(axis=1) * effect + rng.normal(0, sd, 15)) for x, sd in zip(designs, (0.5, 2), strict=True)
    ]
    scales = np.exp(np.linspace(-9, 4, 400))
    prior = stats.halfcauchy.pdf(scales) * scales
    tau, sigma = scales[:, None, None], scales[None, :, None]
    joint, means = [], []
    for x, y in regressions:
        eigenvalues, basis = np.linalg.eigh(x @ x.T)
        variances = tau**2 * eigenvalues.clip(0) + sigma**2
        joint.append(np.exp(stats.norm.logpdf(y @ basis, scale=np.sqrt(variances)).sum(axis=2)) * prior)
        means.append(tau**2 * ((y @ basis) / variances) @ (basis.T @ x))
    of_tau = prior * joint[0].sum(axis=1) * joint[1].sum(axis=1)
    of_tau /= of_tau.sum()

    drawn = sample_posterior(regressions, 40_000, rng)
    assert drawn.prior_scale.mean() == pytest.approx(of_tau @ scales, rel=0.05)
    for index, table in enumerate(joint):
        weights = of_tau[:, None] * table / np.maximum(table.sum(axis=1, keepdims=True), 1e-300)
        assert drawn.noise_scales[index].mean() == pytest.approx(weights.sum(axis=0) @ scales, rel=0.01)
        expected = np.einsum("ts,tsk->k", weights, means[index])
        np.testing.assert_allclose(drawn.coefficients[index].mean(axis=1), expected, atol=0.01)


def test_a_random_walk_gets_the_intervals_of_one():
    history = wandering(2000)
    roots = sarix(request_for(history, steps=16), order=(1, 1, 0, 0), paths=4000).values ** 0.25
    np.testing.assert_allclose(roots.std(axis=0), 0.03 * np.sqrt(np.arange(1, 17)), rtol=0.08)
    np.testing.assert_allclose(roots.mean(axis=0), history[-1] ** 0.25, atol=0.01)


@pytest.mark.parametrize("order", [(1, 0, 0, 1), (1, 1, 1, 1), (0, 0, 1, 0), (1, 1, 2, 0)])
def test_seasonal_orders_carry_on_the_weekday_pattern(order):
    pattern = np.tile([500.0, 520, 510, 490, 480, 300, 280], 42)
    history = pattern[:-14] * np.random.default_rng(0).lognormal(0, 0.003, len(pattern) - 14)
    paths = sarix(request_for(history, steps=14), order=order).values
    np.testing.assert_allclose(np.median(paths, axis=0), pattern[-14:], rtol=0.03)


def test_an_indicator_that_leads_by_three_days_foretells_three_days():
    cases = wandering(303)
    history = cases[:-3] * np.random.default_rng(1).lognormal(0, 0.001, 300)
    request = request_for(history, steps=3, cases=frame(cases[3:]))
    paths = sarix(request, order=(3, 0, 0, 0), indicator="cases", smooth=False).values
    np.testing.assert_allclose(np.quantile(paths, [0.05, 0.95], axis=0), [cases[-3:]] * 2, rtol=0.005)


def test_preprocessing_by_hand():
    cases = frame([7] * 7 + [0, 0, 42, -5, 0])  # becomes 7 seven times, then 14 five times
    series, silent = model_inputs(request_for([16] * 12, cases=cases), "cases", True, None)
    np.testing.assert_allclose(series**4, [[7, 8, 9, 10, 11, 12], [16] * 6])
    assert silent == 0


def test_a_stray_zero_becomes_one_but_common_zeros_stay():
    for values, lowest in [([5.0] * 20 + [0, 5], 1), ([0, 0, 1, 0, 2.0], 0)]:
        assert model_inputs(request_for(values), None, True, None)[0].min() == lowest


def test_a_daily_indicator_serves_a_weekly_hub():
    request = request_for([10, 20, 30], step_days=7, cases=frame(np.arange(1, 22)))
    np.testing.assert_allclose(model_inputs(request, "cases", True, None)[0][0] ** 4, [4, 11, 18])


def test_start_leaves_out_earlier_data():
    history = wandering()
    cut = sarix(request_for(history), start=END.date() - dt.timedelta(99)).values
    np.testing.assert_array_equal(cut, sarix(request_for(history[-100:])).values)


@pytest.mark.parametrize(
    "cases", [frame([np.nan] * 300), frame(wandering(), end=END - pd.Timedelta(days=40))]
)
def test_a_missing_or_stale_indicator_is_refused(cases):
    with pytest.raises(hubcore.Refusal, match="the signal cases has no report"):
        sarix(request_for(wandering(), cases=cases), indicator="cases")


@pytest.mark.parametrize("order", [(0, 1, 0, 1), (-1, 0, 2, 0), (1, 3, 0, 0)])
def test_an_impossible_order_is_named(order):
    with pytest.raises(hubcore.HubcoreError, match=r"order=\[.*is not valid"):
        sarix(request_for(wandering()), order=order)


def test_an_explosive_fit_is_refused():
    with pytest.raises(hubcore.Refusal, match="explodes"):
        sarix(request_for(1.5 ** np.arange(30), steps=28), order=(1, 0, 0, 0))


def test_the_odd_explosive_path_is_capped():
    history = wandering(24)
    paths = sarix(request_for(history, steps=28), order=(3, 1, 0, 0), paths=20_000).values
    assert paths.max() == pytest.approx(100 * history.max())


@needs_shared
@pytest.mark.parametrize(
    ("location", "model", "indicator", "order"),
    [
        ("06", "HospOnly", None, (1, 1, 1, 0)),
        ("06", "TestCase", "cases_test_dph", (2, 0, 0, 1)),
        ("25", "ReportCase-CSSE", "cases_report_csse", (4, 1, 0, 0)),
    ],
)
def test_quantiles_are_near_those_of_the_authors(location, model, indicator, order):
    data, day = SHARED / "data/us-hosp", "2021-12-06"

    def known(name):
        return paper_series(data / "ca_ma_series.parquet", location, series=name)["2020-10-01":day]

    signals = {indicator: frame(known(indicator))} if indicator else {}
    paths = sarix(
        request_for(known("admissions"), steps=28, **signals), order=order, indicator=indicator, paths=5000
    )
    rows = pd.read_parquet(
        data / "sarix_forecasts.parquet", filters=[("forecast_date", "==", dt.date.fromisoformat(day))]
    )
    rows = rows.query("location == @location and model == @model and target == 'inc hosp'")
    theirs = rows.pivot(index="quantile", columns="target_end_date", values="value").iloc[[3, 11, 19]]
    ours = np.quantile(paths.values, theirs.index.astype(float), axis=0)
    assert np.abs(ours / theirs.to_numpy() - 1).mean() < 0.03
