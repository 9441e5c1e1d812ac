import numpy as np
import pandas as pd
import pytest

import hubcore
from hubcore_plugins.forecasters.boosted import boosted
from support.forecasters import END
from support.panels import MEDIAN, panel, panel_request, pinball, winters


def test_intervals_cover_a_random_walk_at_their_nominal_rate():
    rng = np.random.default_rng(1)
    walks = (10 + rng.normal(0, 0.15, (64, 400)).cumsum(axis=0)) ** 4
    quantiles = boosted(panel_request(walks[:60]), trees=0).values
    below = walks[60:].T[..., None] < quantiles
    np.testing.assert_allclose(below.mean(axis=(0, 1)), [0.025, 0.25, 0.5, 0.75, 0.975], atol=0.05)


def test_trees_learn_the_season_that_the_linear_model_misses():
    counts, now = winters(52 * 4), 52 * 3 + 18
    loss = {
        trees: pinball(boosted(panel_request(counts[:now]), trees=trees).values, counts[now : now + 4])
        for trees in (0, None)
    }
    assert loss[None] < 0.6 * loss[0]


@pytest.mark.parametrize("signal_step", [1, 7])
def test_a_related_history_teaches_the_peak_of_a_first_season(signal_step):
    counts, now = winters(52), 26
    past = panel(winters(52 * 6, seed=1) / 100, end=END - pd.Timedelta(weeks=now))
    signal = past.asfreq(f"{signal_step}D").bfill()
    request = panel_request(counts[:now], signals={"ili": signal})
    alone, taught = (boosted(request, history=name, trees=30).values for name in (None, "ili"))
    assert pinball(taught, counts[now : now + 4]) < 0.5 * pinball(alone, counts[now : now + 4])


def test_a_signal_without_values_changes_nothing():
    counts, signals = winters(40), {"ili": panel(np.full((30, 8), np.nan))}
    np.testing.assert_array_equal(
        boosted(panel_request(counts, signals=signals), history="ili").values,
        boosted(panel_request(counts)).values,
    )


def test_the_weekday_pattern_continues():
    expected = np.tile([600, 560, 520, 500, 480, 300, 260], 16)[:-3]
    counts = np.random.default_rng(0).poisson(np.tile(expected[:, None], 4))
    medians = boosted(panel_request(counts[:-14], steps=14, step_days=1)).values[..., MEDIAN]
    np.testing.assert_allclose(medians.mean(axis=0), expected[-14:], rtol=0.07)


def test_population_units_do_not_matter():
    counts = winters(70)
    people = {f"{i:02}": 1e4 * (i + 1) for i in range(6)}  # two locations have none
    thousands = {name: count / 1000 for name, count in people.items()}
    first, second = (boosted(panel_request(counts, population=p), trees=0) for p in (people, thousands))
    np.testing.assert_allclose(first.values, second.values, rtol=1e-6)


def test_a_late_location_is_forecast_from_its_last_report_and_a_silent_one_is_refused():
    counts = np.tile(winters(80, locations=1), 3).astype(float)
    counts[-2:, 1] = counts[-6:, 2] = np.nan
    answer = boosted(panel_request(counts), trees=0)
    widths = np.ptp(answer.values[:2, 0] ** 0.25, axis=-1)
    assert widths[1] > 1.3 * widths[0]
    assert list(answer.refused) == ["02"]


def test_a_history_too_short_to_learn_from_is_refused():
    with pytest.raises(hubcore.Refusal, match="7 weeks"):
        boosted(panel_request(winters(6)))
    assert not boosted(panel_request(winters(7))).refused


def test_a_horizon_as_long_as_the_history_stays_within_reason():
    wave = np.random.default_rng(0).poisson(np.outer(np.geomspace(0.1, 300, 84).clip(max=200), [1, 2, 4]))
    quantiles = boosted(panel_request(wave, steps=120, step_days=1)).values
    assert (quantiles[:, -1, MEDIAN] < 30 * wave.max(axis=0)).all()


def test_a_sparse_series_beside_exact_ones_gets_small_quantiles():
    weeks = np.arange(60)
    counts = np.column_stack([np.full(60, 7), weeks + 1, np.zeros(60), weeks % 13 == 5])
    for seed in range(3):
        assert boosted(panel_request(counts, seed=seed)).values[3].max() < 10
