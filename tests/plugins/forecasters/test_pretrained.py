import datetime as dt
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hubcore
from hubcore_plugins.forecasters.pretrained import pretrained
from hubcore_plugins.forecasters.pretrained.calibration import calibrated, tail_stretch, widening
from hubcore_plugins.forecasters.pretrained.features import described
from hubcore_plugins.forecasters.pretrained.fits import SHIPPED, shipped_cuts
from hubcore_plugins.forecasters.pretrained.panel import WeeklyPanel, panel_of
from support.panels import MEDIAN, panel, panel_request, pinball, provisional, winters

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def test_the_shipped_fits_are_small_and_credited():
    assert sum(path.stat().st_size for path in SHIPPED.glob("*.parquet")) < 8e6
    credit = (SHIPPED / "README.md").read_text(encoding="utf-8")
    assert all(str(cut) in credit for cut in shipped_cuts())


@pytest.mark.parametrize("position", range(1, len(shipped_cuts())))
def test_a_fit_is_used_from_its_cut_and_not_a_day_sooner(position):
    earlier, cut = shipped_cuts()[position - 1 : position + 1]
    for cutoff, expected in [(cut - dt.timedelta(days=1), earlier), (cut, cut)]:
        assert str(expected) in pretrained(panel_request([50, 60], cutoff=cutoff)).provenance["fit"]


def test_it_refuses_a_round_before_the_first_fit():
    with pytest.raises(hubcore.Refusal, match="looking ahead from 2015-01-07"):
        pretrained(panel_request([50, 60], cutoff=dt.date(2015, 1, 7)))


def test_features_do_not_depend_on_later_weeks():
    counts, origin = winters(190, locations=3).astype(float), np.array([150])
    days, indicator = 19_000 + 7 * np.arange(190), 1.0 * winters(191, locations=3, seed=1)
    whole = described(WeeklyPanel(counts, days, indicator), origin, indicator_weeks_ahead=0)
    indicator[151] = np.nan
    cut = described(WeeklyPanel(counts[:151], days[:151], indicator[:152]), origin)
    np.testing.assert_allclose(whole.inputs, cut.inputs, atol=1e-4)


def test_the_unit_of_a_rate_does_not_matter():
    shares = (winters(70) + 0.5) / 1e4
    np.testing.assert_allclose(
        pretrained(panel_request(shares / 100)).values * 100,
        pretrained(panel_request(shares)).values,
        rtol=1e-3,
    )


@pytest.mark.parametrize("week", [18, 26, 30])
def test_it_beats_a_flat_line_on_the_rise_at_the_peak_and_on_the_fall(week):
    counts = winters(200)
    known, later = counts[: 157 + week], counts[157 + week :][:4]
    flat = np.broadcast_to(known[-1][:, None, None], (8, 4, 5))
    assert pinball(pretrained(panel_request(known)).values, later) < 0.5 * pinball(flat, later)


def test_history_foretells_a_wave_that_the_hub_has_not_seen():
    counts = winters(172)
    request = panel_request(counts[-10:], signals={"ili": panel(counts / 1e3 + 0.0001)[:-10]})
    with_history, without = (
        pretrained(request, history=name).values[:, -1, MEDIAN] for name in ("ili", None)
    )
    assert with_history.sum() > 1.03 * without.sum()


def test_only_a_history_of_the_same_quantity_is_put_in_front():
    counts = winters(104).astype(float)
    last_day = (panel(counts).index[-1] - pd.Timestamp(0)).days
    same, other = (
        panel_of(counts[52:], last_day, None, panel(values)[:52]) for values in (counts, counts * 50)
    )
    np.testing.assert_array_equal(same.reports, counts)
    assert same.related is None
    assert np.isnan(other.reports[:52]).all()
    np.testing.assert_array_equal(other.related[:52], 50 * counts[:52])


@pytest.mark.parametrize("signal_days", [1, 7])
def test_it_follows_an_indicator_that_turns_first(signal_days):
    logs = np.random.default_rng(0).normal(0, 0.1, 81).cumsum()

    def median(last_change):
        visits = np.outer(np.exp(np.append(logs[1:-1], logs[-2] + last_change)), np.full(6, 5000))
        signals = {"ed": panel(np.repeat(visits, 7 // signal_days, axis=0), signal_days)}
        request = panel_request(np.outer(np.exp(logs[:-1]), np.full(6, 900)).round(), signals=signals)
        return pretrained(request, indicator="ed").values[0, 0, MEDIAN]

    assert median(0.25) > 1.15 * median(-0.25)


def test_an_empty_indicator_is_as_good_as_none():
    request = panel_request(winters(30), signals={"ed": panel(np.full((30, 8), np.nan))})
    np.testing.assert_array_equal(pretrained(request, indicator="ed").values, pretrained(request).values)


def test_daily_forecasts_keep_the_weekday_pattern_and_the_noise_of_single_days():
    means = np.tile([120, 120, 120, 120, 120, 60, 40], 24)[:, None] * np.ones(20)
    counts = np.random.default_rng(0).poisson(means)
    quantiles = pretrained(panel_request(counts[:-7], steps=7, step_days=1)).values
    np.testing.assert_allclose(quantiles[..., MEDIAN].mean(axis=0), means[-7:, 0], rtol=0.1)
    covered = (quantiles[..., 0] <= counts[-7:].T) & (quantiles[..., -1] >= counts[-7:].T)
    assert covered.mean() > 0.9


def test_a_jump_in_a_first_report_is_believed_only_if_others_share_it():
    def median(last_week):
        return pretrained(panel_request([[500] * 6, last_week])).values[0, 0, MEDIAN]

    assert median([3500] + [500] * 5) < 1200
    assert median([3500] * 6) > 2500


def test_reports_are_corrected_first():
    request = provisional(np.full((30, 3), 500.0), [0.6])
    corrected, raw = (pretrained(request, nowcast=choice).values[:, 0, MEDIAN] for choice in (True, False))
    np.testing.assert_allclose(corrected, 500, rtol=0.12)
    assert (raw < 0.85 * corrected).all()


def test_intervals_widen_where_errors_were_large_and_narrow_where_small():
    terms = np.broadcast_to([0.0, 1, 1, 0, 0], (27, 30, 8, 5))
    errors = np.random.default_rng(0).normal(size=terms.shape[:-1])
    unseen = widening(terms, errors * np.nan)
    np.testing.assert_allclose(widening(terms, errors).mean(), unseen, rtol=0.05)
    factors = widening(terms, errors * np.repeat([0.4, 1, 3], 10)[:, None]) / unseen
    assert factors[:10].max() < 0.95
    assert factors[20:].min() > 1.12


def test_the_seed_changes_nothing():
    request = panel_request(winters(30))
    other = replace(request, rng=np.random.default_rng(1))
    np.testing.assert_array_equal(pretrained(request).values, pretrained(other).values)


@settings(max_examples=40)
@given(
    seed=st.integers(0, 1000),
    rows=st.integers(1, 130),
    step_days=st.sampled_from([1, 7]),
    steps=st.sampled_from([1, 4, 70]),
    size=st.sampled_from([0.0, 1e-4, 1.0, 1e9]),
    broken=st.sampled_from([0.0, 0.2, 0.9]),
)
def test_any_reports_and_signals_give_finite_ordered_quantiles(seed, rows, step_days, steps, size, broken):
    rng = np.random.default_rng(seed)

    def reports():
        values = size * np.exp(rng.normal(0, 0.5, (rows, 3)).cumsum(axis=0))
        return np.where(rng.random(values.shape) < broken, rng.choice([np.nan, 0, -3], values.shape), values)

    signals = {name: panel(reports(), rng.choice([1, 7])) for name in ("ed", "ili")}
    request = panel_request(reports(), steps=steps, step_days=step_days, signals=signals)
    quantiles = pretrained(request, indicator="ed", history="ili").values
    assert quantiles.shape == (3, steps, 5)
    assert np.isfinite(quantiles).all()
    assert (quantiles >= 0).all()
    assert (np.diff(quantiles) >= -1e-9 * quantiles[..., 1:]).all()


def test_it_learns_a_lead_of_three_weeks_and_nothing_from_an_unrelated_indicator():
    rng = np.random.default_rng(0)
    cases, unrelated = 3000 * np.exp(rng.normal(0, 0.2, (2, 84, 20)).cumsum(axis=1))
    deaths = rng.poisson(cases / 10)
    led, blind = (
        pretrained(
            panel_request(deaths[:77], steps=3, signals={"cases": panel(signal[3:80])}), indicator="cases"
        )
        for signal in (cases, unrelated)
    )
    assert "medians moved" in led.provenance
    assert pinball(led.values, deaths[77:80]) < 0.6 * pinball(blind.values, deaths[77:80])


def test_it_keeps_its_medians_where_its_errors_are_noise():
    terms = np.broadcast_to([0.0, 1, 1, 0, 0], (60, 20, 8, 5))
    walks = (300 * np.exp(np.random.default_rng(0).normal(0, 0.1, (80, 20)).cumsum(axis=0))).round()
    origins = described(WeeklyPanel(walks, 19_000 + 7 * np.arange(80)), np.arange(20, 80))
    present, is_shifted = calibrated(terms, origins)
    assert not is_shifted
    assert not present[..., 0].any()


def test_tails_stretch_only_where_the_95_percent_interval_keeps_missing():
    terms = np.broadcast_to([0.0, 1, 1, 0, 0], (27, 30, 8, 5))
    errors = np.random.default_rng(0).normal(size=terms.shape[:-1]) * np.repeat([1, 1.6], 4)
    np.testing.assert_allclose(tail_stretch(terms, errors, 0.12), np.repeat([1, 1.75], 4), rtol=0.08)
