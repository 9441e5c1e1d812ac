import datetime as dt
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hubcore
from hubcore_plugins.forecasters.auto import auto
from hubcore_plugins.forecasters.nowcast import corrected_history
from support.panels import MEDIAN, panel, panel_request, provisional, winters

BOOSTED = "hubcore_plugins.forecasters.auto.boosted"
SEIR = "hubcore_plugins.forecasters.auto.seir"


def test_it_is_the_weighted_mean_of_its_members_fourth_roots():
    def roots(**weights):
        return auto(panel_request(winters(30, locations=3)), weights=weights).values ** 0.25

    np.testing.assert_allclose(roots(boosted=3, seir=1), 0.75 * roots(boosted=1) + 0.25 * roots(seir=1))


def test_boosted_counts_for_more_as_the_data_grow(monkeypatch):
    def boosted_share(locations, weeks=30):
        request = panel_request(winters(weeks, locations))
        alone = auto(request, weights={"pretrained": 1}).values
        monkeypatch.setattr(BOOSTED, lambda request, **options: hubcore.Quantiles(1.2**4 * alone))
        return ((auto(request).values[0, 0, -1] / alone[0, 0, -1]) ** 0.25 - 1) / 0.2

    assert 0 < boosted_share(1) < 0.03
    assert 0.09 < boosted_share(40) < 0.125 / 1.125
    # After 45 weeks of so smooth a wave, pretrained's errors can be predicted, and the weight doubles.
    assert 0.17 < boosted_share(40, weeks=45) < 0.25 / 1.25


def test_seir_counts_for_more_on_a_daily_hub_with_few_data(monkeypatch):
    def seir_share(locations):
        request = panel_request(np.random.default_rng(0).poisson(50, (35, locations)), step_days=1)
        alone = auto(request, weights={"pretrained": 1}).values
        monkeypatch.setattr(BOOSTED, lambda request, **options: hubcore.Quantiles(alone))
        monkeypatch.setattr(SEIR, lambda request, **options: hubcore.Quantiles(1.2**4 * alone))
        return ((auto(request).values[0, 0, -1] / alone[0, 0, -1]) ** 0.25 - 1) / 0.2

    assert seir_share(1) > 0.45
    assert seir_share(200) < 0.3


def test_before_the_first_fit_it_goes_without_and_says_so():
    def request():
        return panel_request([120, 130], cutoff=dt.date(2015, 1, 7))

    answer = auto(request())
    assert answer.provenance == {"fit": "none"}
    np.testing.assert_allclose(answer.values, auto(request(), weights={"seir": 1}).values)


def test_a_member_that_explodes_moves_the_mean_little(monkeypatch):
    request = panel_request(winters(45, locations=40))
    sound = auto(request, weights={"pretrained": 1}).values
    exploded = hubcore.Quantiles(np.full_like(sound, 1e9))
    monkeypatch.setattr(BOOSTED, lambda request, **options: exploded)
    assert (auto(request).values < 1.3 * (sound + 1)).all()


def test_a_weekly_reporter_on_a_daily_hub_gets_its_total_on_its_day():
    counts = np.random.default_rng(0).poisson([140, 20], (84, 2))
    counts[np.arange(84) % 7 != 2, 0] = 0
    weekly, daily = auto(panel_request(counts, steps=7, step_days=1)).values[..., MEDIAN]
    np.testing.assert_allclose(weekly, [0, 0, 140, 0, 0, 0, 0], rtol=0.15)
    np.testing.assert_allclose(daily, 20, rtol=0.25)


def test_the_members_see_corrected_reports():
    def request():
        return provisional(np.full((30, 3), 500.0), [0.6])

    corrected = auto(request(), weights={"seir": 1}).values
    by_hand = replace(request(), history=corrected_history(request()), vintages=None)
    np.testing.assert_array_equal(corrected, auto(by_hand, weights={"seir": 1}).values)
    assert (auto(request(), nowcast=False).values[:, 0, MEDIAN] < 0.85 * corrected[:, 0, MEDIAN]).all()


def test_one_report_is_enough():
    quantiles = auto(panel_request([120])).values[0, 0]
    assert quantiles[1] < 120 < quantiles[3]


def test_a_location_is_refused_only_if_every_member_refuses_it():
    counts = winters(30, locations=2).astype(float)
    counts[:, 1] = -1
    assert list(auto(panel_request(counts)).refused) == ["01"]
    assert "7 weeks" in auto(panel_request([5, 6]), weights={"boosted": 1}).refused["00"]


@pytest.mark.parametrize("weights", [{}, {"seir": 0}])
def test_some_weight_must_be_positive(weights):
    with pytest.raises(hubcore.HubcoreError, match="above 0"):
        auto(panel_request([1, 2, 3]), weights=weights)


@settings(max_examples=30)
@given(
    seed=st.integers(0, 1000),
    weeks=st.integers(1, 30),
    locations=st.integers(1, 3),
    step_days=st.sampled_from([1, 7]),
    size=st.sampled_from([0.0, 1e-4, 1.0, 1e9]),
    broken=st.sampled_from([0.0, 0.2, 0.7]),
)
@pytest.mark.filterwarnings("error")
def test_any_reports_give_finite_ordered_quantiles(seed, weeks, locations, step_days, size, broken):
    rng = np.random.default_rng(seed)
    values = size * np.exp(rng.normal(0, 0.7, (weeks * 7 // step_days, locations)).cumsum(axis=0))
    values = np.where(rng.random(values.shape) < broken, rng.choice([np.nan, 0, -3], values.shape), values)
    signals = {"related": panel(values[::-1], rng.choice([1, 7]))}
    quantiles = auto(panel_request(values, step_days=step_days, signals=signals), history="related").values
    assert np.isfinite(quantiles).all()
    assert (quantiles >= 0).all()
    assert (np.diff(quantiles) >= -1e-9 * quantiles[..., 1:]).all()
