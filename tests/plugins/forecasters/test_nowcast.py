from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from hubcore_plugins.forecasters.nowcast import corrected_history, nowcast
from support.panels import MEDIAN, panel, panel_request, provisional

FINAL = np.random.default_rng(0).poisson(1000, (140, 10)).astype(float)


@pytest.mark.parametrize("step_days", [1, 7])
@pytest.mark.parametrize("shares", [(0.7, 0.9), (1.25,)])
def test_a_steady_reporting_bias_is_undone(step_days, shares):
    request = provisional(FINAL, shares, step_days=step_days)
    corrected = corrected_history(request).to_numpy()
    np.testing.assert_allclose(corrected, FINAL, rtol=0.03)
    np.testing.assert_array_equal(corrected[: -len(shares)], FINAL[: -len(shares)])


def test_only_the_late_location_is_raised():
    shares = np.r_[0.6, np.ones(9)]
    ratios = corrected_history(provisional(FINAL, [shares])).iloc[-1] / (FINAL[-1] * shares)
    assert ratios["00"] > 1.2
    np.testing.assert_allclose(ratios[1:], 1, atol=0.03)


def test_one_restatement_of_the_whole_past_is_not_expected_again():
    request = provisional(FINAL, [])
    log = request.vintages
    doubled = request.history * 2
    restated = doubled.reset_index().melt("date", var_name="location").assign(as_of=log["as_of"].max())
    log = pd.concat([log[log["as_of"] < log["as_of"].max()], restated])
    corrected = corrected_history(replace(request, history=doubled, vintages=log))
    np.testing.assert_allclose(corrected, doubled, rtol=0.25)


@pytest.mark.parametrize("releases", [2, 3, 4, 12])
@pytest.mark.parametrize("factor", [15, 1 / 15])
def test_one_location_whose_mistake_is_put_right_does_not_move_the_forecasts(releases, factor):
    request = provisional(FINAL / 20, [], releases=releases)
    log = request.vintages
    mistaken = (log["location"] == "00") & (log["as_of"] < log["as_of"].max())
    put_right = log[mistaken].assign(as_of=log["as_of"].max())
    log = pd.concat([log.assign(value=log["value"].mask(mistaken, log["value"] * factor)), put_right])
    np.testing.assert_allclose(corrected_history(replace(request, vintages=log)), request.history, rtol=0.06)


@pytest.mark.parametrize(
    "request_", [panel_request(FINAL), provisional(FINAL, [0.5], releases=1), provisional(FINAL, [])]
)
def test_nothing_changes_without_revisions_to_learn_from(request_):
    pd.testing.assert_frame_equal(corrected_history(request_), request_.history)


def test_correcting_twice_is_correcting_once():
    request = provisional(FINAL, [0.7])
    once = corrected_history(request)
    pd.testing.assert_frame_equal(corrected_history(replace(request, history=once)), once)


def test_gaps_zeros_and_negative_reports_stay():
    final = FINAL.copy()
    final[-1, :3] = np.nan, 0, -10
    corrected = corrected_history(provisional(final, [0.5]))
    np.testing.assert_array_equal(corrected.iloc[-1, :3], [np.nan, 0, -5])


def test_the_forecast_holds_the_corrected_level():
    medians = nowcast(provisional(FINAL, [0.7])).values[..., MEDIAN]
    np.testing.assert_allclose(medians, np.tile(FINAL[-1][:, None], 4), rtol=0.03)


def test_a_reported_week_gets_the_corrected_value_with_a_spread_like_past_revisions():
    rng = np.random.default_rng(0)
    shares = rng.uniform(0.6, 0.9, (13, 40))
    final = panel(np.full((30, 40), 1000.0))
    first = final.iloc[-13:] * shares
    rows = [
        frame.melt(var_name="location", ignore_index=False).reset_index().assign(delay=delay)
        for frame, delay in [(first, pd.Timedelta(days=2)), (final.iloc[:-1], pd.Timedelta(days=9))]
    ]
    known = np.vstack([final.iloc[:-1], first.iloc[-1:]])
    vintages = pd.concat(rows).assign(as_of=lambda log: log["date"] + log["delay"]).sort_values("as_of")
    quantiles = nowcast(panel_request(known, vintages=vintages, reported_steps=1)).nowcast[:, -1]
    np.testing.assert_allclose(quantiles[:, MEDIAN].mean(), 1000, rtol=0.05)
    assert ((quantiles[:, 0] < 1000) & (quantiles[:, -1] > 1000)).mean() > 0.85
    assert (quantiles[:, -1] < 2 * quantiles[:, 0]).all()


def test_without_vintages_the_reports_stand():
    assert nowcast(panel_request([5, 6, 7], reported_steps=1)).nowcast is None
