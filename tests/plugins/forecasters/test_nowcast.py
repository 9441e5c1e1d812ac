from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import gamma

import hubcore
from hubcore_plugins.forecasters.nowcast import corrected_history, nowcast, on_corrected_reports
from hubcore_plugins.forecasters.pretrained import pretrained
from support.panels import MEDIAN, panel, panel_request, provisional

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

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


def delayed(means, shares, *, step_days=7, seed=0, closed=(), **others):
    """A request on a simulated line list, and its final counts. No report comes on the ``closed`` steps."""
    rng, steps = np.random.default_rng(seed), len(means)
    shares = np.asarray(shares)[..., None]  # by delay, or by date and delay
    arrivals = rng.poisson(np.asarray(means, dtype=float).reshape(steps, 1, -1) * shares)
    truth, rows = panel(arrivals.sum(axis=1), step_days), []
    totals = np.pad(arrivals.cumsum(axis=1), ((0, 0), (0, steps), (0, 0)), "edge")
    for release in range(steps):
        last_open = max(step for step in range(-1, release + 1) if step not in closed)
        dates = np.arange(max(release - shares.shape[-2] - 3, 0), release + 1)
        values = totals[dates, last_open - dates] * (dates <= last_open)[:, None]
        rows += [
            (truth.index[release], location, truth.index[date], value)
            for date, row in zip(dates, values, strict=True)
            for location, value in zip(truth.columns, row, strict=True)
        ]
    log = pd.DataFrame(rows, columns=["as_of", "location", "date", "value"])
    known = log.pivot_table("value", "date", "location", aggfunc="last")
    return panel_request(known, step_days=step_days, vintages=log, **others), truth.to_numpy()


def coverage(quantiles, final):
    final = final[-quantiles.shape[1] :].T
    return ((quantiles[..., 0] <= final) & (final <= quantiles[..., -1])).mean()


def test_a_week_that_is_2_percent_complete_weighs_almost_nothing():
    request, _ = delayed(np.full(60, 300), [0.02, 0.48, 0.35, 0.15])

    def medians(newest):
        log, history = request.vintages.copy(), request.history.copy()
        log.iloc[-1, -1] = history.iloc[-1, 0] = newest
        answer = pretrained(replace(request, history=history, vintages=log))
        assert "less than half complete" in answer.notes["00"]
        return answer.nowcast[0, -1, MEDIAN], answer.values[0, 0, MEDIAN]

    np.testing.assert_allclose([medians(0), medians(12)], 300, rtol=0.15)


def test_a_delay_of_twenty_weeks_is_followed_to_its_end():
    request, final = delayed(np.full((70, 6), 2000), np.full(20, 0.05))
    quantiles = nowcast(request).nowcast
    assert 19 <= quantiles.shape[1] <= 21
    np.testing.assert_allclose(quantiles[..., MEDIAN].T, final[-quantiles.shape[1] :], rtol=0.1)
    assert coverage(quantiles, final) > 0.9


@pytest.mark.parametrize("days", [91, 92, 94])
def test_reports_that_wait_for_monday_are_expected(days):
    weekends = [day for day in range(days) if day % 7 > 4]
    request, final = delayed(np.full((days, 3), 400), [0.3, 0.3, 0.2, 0.2], step_days=1, closed=weekends)
    quantiles = nowcast(request).nowcast[:, -7:]
    np.testing.assert_allclose(quantiles[..., MEDIAN].T, final[-7:], rtol=0.2)


@pytest.mark.parametrize("closed", [[49], [48, 49]])
def test_releases_that_stall_over_a_holiday_are_no_fall(closed):
    request, final = delayed(np.full((50, 3), 1000), [0.7, 0.2, 0.1], closed=closed)
    answer = nowcast(request)
    np.testing.assert_allclose(answer.nowcast[..., MEDIAN].T, final[-4:], rtol=0.15)
    assert "less than half complete" in answer.notes["00"]


def test_intervals_hold_on_waves_and_never_fall_below_what_is_reported():
    phases = np.linspace(0, 6, 40)
    means = np.geomspace(3, 3000, 40) * np.exp(np.sin(np.arange(60)[:, None] / 6 + phases))
    request, final = delayed(means, [0.2, 0.4, 0.25, 0.1, 0.05])
    quantiles = nowcast(request).nowcast
    assert coverage(quantiles, final) > 0.92
    assert (request.history.iloc[-quantiles.shape[1] :] <= quantiles[..., 0].T).all(axis=None)
    assert (quantiles[20:, -4, -1] > quantiles[20:, -4, 0]).all()


def test_an_uncertain_nowcast_widens_the_forecast():
    means = 30 * np.exp(np.random.default_rng(0).normal(0, 0.25, 60).cumsum())
    request, _ = delayed(means, [0.03, 0.37, 0.4, 0.2])
    settled = replace(request, history=corrected_history(request), vintages=None)
    unsure, sure = (nowcast(asked).values[0, 0] for asked in (request, settled))
    assert unsure[MEDIAN] == pytest.approx(sure[MEDIAN])
    assert np.ptp(unsure) > 1.2 * np.ptp(sure)


@pytest.mark.parametrize(("first", "last"), [(16, 5), (4, 12)])
def test_a_delay_that_keeps_changing_is_followed(first, last, monkeypatch):
    mean_delays = np.geomspace(first, last, 70)[:, None]
    shares = np.diff(gamma.cdf(np.arange(36), 3, scale=mean_delays / 3))
    request, final = delayed(np.full(70, 2000), shares / shares.sum(axis=1, keepdims=True), step_days=1)

    def error():
        return abs(nowcast(request).nowcast[0, -10:-3, MEDIAN].mean() / final[-10:-3].mean() - 1)

    with_drift = error()
    monkeypatch.setattr("hubcore_plugins.forecasters.nowcast.model._LASTING_DRIFT", 0)
    assert with_drift < min(0.2, 0.7 * error())


def test_the_nowcasts_uncertainty_widens_later_weeks_more():
    request, _ = delayed(np.full(60, 10), [0.03, 0.57, 0.2, 0.2])

    def certain(asked, _):
        return hubcore.Quantiles(np.full((1, asked.steps, 5), 50.0))

    widths = np.ptp(on_corrected_reports(request, True, certain).values[0], axis=1)
    assert (np.diff(widths) > 0).all()


@pytest.mark.parametrize(("refused", "lowest", "highest"), [({}, 400, 600), ({"00": "no"}, 270, 330)])
def test_the_forecast_across_an_empty_week_is_mixed_into_its_nowcast(refused, lowest, highest):
    request, final = delayed(np.full(60, 300), [0.02, 0.68, 0.3])

    def doubled(asked, _):
        return hubcore.Quantiles(np.full((1, asked.steps, 5), 600.0), refused)

    earlier, newest = on_corrected_reports(request, True, doubled).nowcast[0, -2:, MEDIAN]
    assert earlier == pytest.approx(final[-2, 0], rel=0.1)
    assert lowest < newest < highest


def test_final_values_at_the_start_of_an_archive_are_no_first_reports():
    request = provisional(FINAL, [0.8], releases=4)
    early = request.history.iloc[:-4].reset_index().melt("date", var_name="location")
    early["as_of"] = early["date"] + pd.Timedelta(days=2)
    log = pd.concat([early, request.vintages]).drop_duplicates(["location", "date", "value"])
    quantiles = nowcast(replace(request, vintages=log.sort_values("as_of"))).nowcast
    np.testing.assert_allclose(quantiles[..., MEDIAN].T, FINAL[-4:], rtol=0.03)
    np.testing.assert_allclose(quantiles[:, :-1, -1].T, FINAL[-4:-1], rtol=0.005)
